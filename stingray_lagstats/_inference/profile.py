"""The profile of the posterior: its maximum with one parameter held."""

from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

from .._common.arrays import Floats
from .posterior import Posterior

# Without a bound, an end is sought within this many first steps, or times the parameter's value.
_FURTHEST = 32
_ACCURACY = 0.01


def profile_end(
    posterior: Posterior, theta: Floats, index: int, step: Floats, floor: float, reach: float | None
) -> float:
    """Return the value of one parameter at which its profile falls to a floor (Eq. M15).

    Parameters
    ----------
    theta : numpy.ndarray
        A maximum that lies above the floor.
    step : numpy.ndarray
        The change of all the parameters, shape ``(p,)``, that would reach the floor if the
        posterior were Gaussian. Its sign picks the end.
    reach : float or None
        If given, only whether the end lies within this distance is wanted, and not where.

    Returns
    -------
    float
        The parameter's bound, which may be infinite, if the profile stays above the floor.
    """
    summit, bound = posterior(theta), posterior.bounds[int(step[index] > 0), index]
    solved = {0.0: theta}

    @cache
    def excess(length: float) -> Any:
        """Return the fall in σ over the wanted one, less one; linear for a Gaussian."""
        if not length:
            return -1.0
        inner = max(known for known in solved if known < length)
        followed, alone = solved[inner] + (length - inner) * step, solved[inner].copy()
        alone[index] = followed[index]
        start = max(np.clip([followed, alone], *posterior.bounds), key=posterior)
        solved[length], height, _ = posterior.maximise(start, held=index)
        return min(np.sqrt(max(summit - height, 0) / (summit - floor)), 10.0) - 1

    # On a ripple of the likelihood the first step is tiny, so it alone cannot limit the search.
    room = min(abs(bound - theta[index]), reach or np.inf) / abs(step[index])
    if np.isinf(room):
        room = _FURTHEST * max(abs(theta[index] / step[index]), 1)
    inside = 0.0
    while inside < room:
        outside = min(max(2 * inside, 1.0), room)
        if excess(outside) > 0:
            if reach is None:
                outside = optimize.brentq(excess, inside, outside, xtol=_ACCURACY * outside)
            return float(theta[index] + outside * step[index])
        inside = outside
    return float(bound)

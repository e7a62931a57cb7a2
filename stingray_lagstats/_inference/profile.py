"""The profile of the posterior: its maximum with one parameter held."""

from functools import cache
from typing import Any

import numpy as np
from scipy import optimize

from .._arrays import Floats
from .posterior import Posterior

# The search for an end doubles its distance so many times before it gives up.
_DOUBLINGS = 5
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

    room, inside = min(abs(bound - theta[index]), reach or np.inf) / abs(step[index]), 0.0
    for outside in np.minimum(2.0 ** np.arange(_DOUBLINGS + 1), room):
        if excess(outside) > 0:
            if reach is None:
                outside = optimize.brentq(excess, inside, outside, xtol=_ACCURACY * outside)
            return float(theta[index] + outside * step[index])
        inside = outside
    return float(bound)

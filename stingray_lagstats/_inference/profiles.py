"""Where a parameter's profile likelihood falls to a level, and a quick forecast of that place."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, optimize

from .._common.arrays import Floats
from .curves import BinnedDelays, ModelCurve
from .posterior import Posterior
from .spectral_model import LAG

# Without a bound, an end is sought within this many first steps, or times the parameter's value.
_FURTHEST = 32
ACCURACY = 0.01
# The forecast's bins reach this many times the Nyquist frequency, since aliases carry phases too.
_PHASE_BINS, _ALIASES = 64, 4


def profile_end(
    posterior: Posterior,
    theta: Floats,
    index: int,
    step: Floats,
    floor: float,
    reach: float | None,
    accuracy: float = ACCURACY,
) -> Floats:
    """Return the parameters at which the profile of one falls to a floor.

    Parameters
    ----------
    theta : numpy.ndarray
        A maximum that lies above the floor.
    step : numpy.ndarray
        The change of all the parameters, shape ``(p,)``, that would reach the floor if the
        posterior were Gaussian. Its sign picks the end.
    reach : float or None
        If given, the end is sought only within this distance.
    accuracy : float, optional
        The share by which the fall in σ may miss the wanted one; the rest is extrapolated.

    Returns
    -------
    numpy.ndarray
        That one is at its bound, which may be infinite, if the profile stays above the floor.
    """
    summit, bound = posterior(theta), posterior.bounds[int(step[index] > 0), index]
    solved, sigmas = {0.0: theta}, dict[float, float]()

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
        sigmas[length] = min(np.sqrt(max(summit - height, 0) / (summit - floor)), 10.0)
        return sigmas[length] - 1 if abs(sigmas[length] - 1) > accuracy else 0.0

    # On a ripple of the likelihood the first step is tiny, so it alone cannot limit the search.
    room = min(abs(bound - theta[index]), reach or np.inf) / abs(step[index])
    if np.isinf(room):
        room = _FURTHEST * max(abs(theta[index] / step[index]), 1)
    inside = 0.0
    while inside < room:
        outside = min(max(2 * inside, 1.0), room)
        if excess(outside) >= 0:
            length = optimize.brentq(excess, inside, outside, rtol=accuracy / 4)
            # At a jump in the profile there is nothing to extrapolate.
            stretch = 1.0 if excess(length) else 1 / sigmas[length]
            return np.clip(theta + (solved[length] - theta) * stretch, *posterior.bounds)
        inside = outside
    return np.where(np.arange(theta.size) == index, bound, solved[inside])


def with_lag(
    posterior: Posterior, theta: Floats, curve: ModelCurve
) -> tuple[Posterior, Floats, slice]:
    """Return the posterior with a further lag, some parameters in it, and that lag's place."""
    key = (0, "further lag")
    wider = posterior.with_model(posterior.model.with_curve(key, curve))
    rows = wider.model.slices[key]
    return wider, np.insert(theta, rows.start, curve.start), rows


@dataclass(frozen=True, eq=False)
class QuadraticInPhase(Posterior):
    """A posterior expanded about a maximum in the phases, and not in the lag's parameters.

    It is ``s·z - zᵀ I z / 2``, where z holds the changes of the phase in narrow bins and then those
    of all other parameters. So it keeps the lag model's curved valleys, and never sees the data.
    """

    centre: Floats
    freq: Floats
    score: Floats
    information: Floats

    @classmethod
    def of(cls, posterior: Posterior, theta: Floats, nyquist: float) -> "QuadraticInPhase":
        """Expand a posterior whose only lag model is that of its first component."""
        inner = np.geomspace(0.5 / posterior.data.duration, _ALIASES * nyquist, _PHASE_BINS - 1)
        bins = BinnedDelays(np.append(0, inner), np.append(inner, np.inf), np.zeros(_PHASE_BINS))
        wider, at, rows = with_lag(posterior, theta, bins)
        score, information = wider.derivatives(at, expected=True)
        information[rows, rows] -= wider.prior_information[rows, rows]
        order = np.r_[rows, posterior.model.slices[LAG].stop : rows.start, rows.stop : at.size]
        return cls(
            posterior.model,
            posterior.data,
            theta,
            bins.centres,
            score[order],
            information[np.ix_(order, order)],
        )

    def _change(self, theta: Floats) -> Floats:
        lag, own = self.model.curves[LAG], self.model.slices[LAG]
        delays = lag.values(theta[own], self.freq) - lag.values(self.centre[own], self.freq)
        return np.append(2 * np.pi * self.freq * delays, (theta - self.centre)[own.stop :])

    def __call__(self, theta: Floats) -> float:
        with np.errstate(all="ignore"):
            change = self._change(theta)
            value = change @ (self.score - self.information @ change / 2)
        return float(value) if np.isfinite(value) else -np.inf

    def derivatives(self, theta: Floats, expected: bool = False) -> tuple[Floats, Floats]:
        """Return the score and the information."""
        lag, own = self.model.curves[LAG], self.model.slices[LAG]
        of_phases = np.nan_to_num(2 * np.pi * self.freq * lag.derivatives(theta[own], self.freq))
        chain = linalg.block_diag(of_phases, np.eye(theta.size - own.stop))
        score = self.score - self.information @ self._change(theta)
        return chain @ score, chain @ self.information @ chain.T

"""A fit's white noise: whether the data refute a held level, and what trades off against it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from .._common.arrays import Floats
from .._common.errors import InputError
from .._common.units import format_freq, one_of
from .maximise import inverse_information
from .priors import FALSE_ALARM
from .solution import Solution

NOISE_RULES = ("free", "poisson")
# A level with a larger relative error is within 3σ of zero.
_UNDETECTED = 1 / 3


def holds_noise(rule: Any, is_stated: bool) -> bool:
    """Tell whether the keyword ``noise`` asks to hold it, and refuse that if it is not known."""
    is_held = one_of(rule, NOISE_RULES, "noise") == "poisson"
    if is_held and not is_stated:
        raise InputError(
            "`noise='poisson'` needs error bars or whole counts in both bands, and these lags hold "
            "neither. Measure them from light curves that do, or leave the noise free."
        )
    return is_held


def _with_two_levels(solution: Solution) -> tuple[Floats, Floats]:
    """Return directions among the parameters as columns, and the information along them.

    They are the free parameters but for the noise, and last ln N of each band in all observations.
    """
    posterior, found = solution.posterior, solution.uncertainty
    size, count = solution.theta.size, posterior.data.observations.noise.size
    is_noise, identity = np.arange(size) >= size - count, np.eye(size)
    levels = identity[:, is_noise].reshape(size, -1, 2).sum(axis=1)
    directions = np.hstack([identity[:, (found.inverse.diagonal() > 0) & ~is_noise], levels])
    # The prior on ln N would make a level that has run down to zero look well determined.
    information = found.information - posterior.prior_information * is_noise
    return directions, directions.T @ information @ directions


def _refuted(solution: Solution) -> list[str]:
    """Test the held noise against a free factor on it in each band, by the score test."""
    directions, information = _with_two_levels(solution)
    inverse = inverse_information(information)[0]
    change = inverse[-2:] @ (solution.posterior.derivatives(solution.theta)[0] @ directions)
    chance = stats.chi2.sf(change @ inverse_information(inverse[-2:, -2:])[0] @ change, 2)
    if not chance < FALSE_ALARM:
        return []
    band, reference = 1 + change
    sizes = f", and prefer about {band:.3g} times the band's and {reference:.3g} the reference's"
    # This is one step of scoring, which overshoots along a degeneracy.
    sizes *= bool(min(band, reference) > 0)
    return [
        f"With this model the data reject the fixed noise levels (p = {max(chance, 1e-99):.1g})"
        f"{sizes}. Dead time lowers it, and a missing broad component or small error bars raise "
        "it. Add a component, or use `noise='free'`."
    ]


def _lorentzians(solution: Solution) -> Iterator[tuple[int, float, float]]:
    """Yield the component, the centre and the half-width of each of the user's Lorentzians."""
    for key in solution.curves:
        curve, places = solution.posterior.model.with_ties[key]
        yield from (
            (key[0], centre, width) for centre, width in curve.lines(solution.theta[places])
        )


def _confused(solution: Solution, nyquist: float) -> list[str]:
    """Name any Lorentzian that is almost white up to `nyquist`, if the noise is then unknown."""
    broad = {str(number) for number, _, width in _lorentzians(solution) if width > nyquist / 2}
    if not broad:
        return []
    inverse, is_lost = inverse_information(_with_two_levels(solution)[1])
    if not (is_lost[-2:].any() or inverse.diagonal()[-2:].max() > _UNDETECTED**2):
        return []
    return [
        f"Component {' and '.join(sorted(broad))} is too broad to be told from the white noise, so "
        "neither is known. Fix the noise with `noise='poisson'`, or use shorter time bins."
    ]


def _unseen(solution: Solution, nyquist: float) -> list[str]:
    """Name the Lorentzians that have most of their variance outside the data's frequencies."""
    # The first Fourier frequency stands for those down to half of it.
    ends, found = np.array([0, 0.5 / solution.posterior.data.duration, nyquist, np.inf]), {}
    for number, centre, half_width in _lorentzians(solution):
        parts = np.diff(np.arctan2(ends - centre, half_width))
        if (share := parts[1] / parts.sum()) < 0.5:
            found[number] = f"{share:.0%} for component {number}"
    if not found:
        return []
    return [
        f"The data show from {format_freq(ends[1])} to {format_freq(nyquist)}, which holds under "
        f"half of a Lorentzian's variance: {', '.join(found.values())}. Its rms is mostly an "
        "extrapolation; bound its width, or widen that range."
    ]


def noise_concerns(solution: Solution, nyquist: float) -> list[str]:
    """Return the concerns about a fit's noise, and about Lorentzians that may stand in for it."""
    is_held = solution.posterior.data.observations.holds_noise
    of_noise = _refuted(solution) if is_held else _confused(solution, nyquist)
    return of_noise + _unseen(solution, nyquist)

"""The noise that a band has in common with the reference: as counted, and as measured."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._averaging.estimate import Estimate
from ..._averaging.subtraction import without_shared_noise
from ..._common.arrays import Floats
from ..._common.errors import InputError
from ..._curves.points import Points
from ..._inference.observations import MOST_CORRELATION
from ..._inputs.time_bins import scatter_variance
from ..._likelihood.shared_noise import short_segments
from .inputs import BandCurves, have_same_times


class Sharing(NamedTuple):
    """Shared noise, as correlations between the noise of simultaneous points.

    Attributes
    ----------
    correlations : numpy.ndarray
        What is to be taken out, for each light curve.
    error : float
        Their error, if they were measured.
    left : float
        What the cross spectrum shows beyond that, if it is significant.
    floor, rates
        That, or what was measured, as fractional power; and the mean rates that it refers to.
    """

    correlations: Floats
    error: float = 0.0
    left: float = 0.0
    floor: float = 0.0
    rates: tuple[float, ...] = (0.0,)


def _variance(points: Points) -> float:
    usual = points.ordinary
    return scatter_variance(usual.flux) if usual.error is None else float(np.mean(usual.error**2))


def _without(whole: Points, part: Points) -> Points:
    error = None
    if whole.error is not None and part.error is not None:
        error = np.sqrt(np.maximum(whole.error**2 - part.error**2, 0))
    return replace(whole, flux=whole.flux - part.flux, error=error)


def is_copy(first: list[Points], second: list[Points]) -> bool:
    """Tell whether light curves are the same, up to the rounding of a file."""
    return have_same_times(first, second) and all(
        np.allclose(a.flux, b.flux, rtol=1e-5, atol=0) for a, b in zip(first, second, strict=True)
    )


def _short_spectrum(
    band: BandCurves, references: list[Points], step: float | None
) -> Estimate | str:
    """Return the spectrum of the two bands, with the shared part out of the one that has more."""
    sides = [band.curves, references]
    if band.shared:
        wider = int(not is_copy(band.shared, references))
        sides[wider] = list(map(_without, sides[wider], band.shared))
    return short_segments([[one for one in side if np.ptp(one.flux)] for side in sides], step)


def find_sharing(
    band: BandCurves, references: list[Points], step: float | None, policy: str
) -> Sharing:
    """Return the counted shared noise, and test for or measure any more as `policy` says."""
    counted = np.zeros(len(band.curves))
    for k, part in enumerate(band.shared or []):
        product = _variance(band.curves[k]) * _variance(references[k])
        counted[k] = min(_variance(part) / np.sqrt(product), MOST_CORRELATION) if product else 0.0
    if policy == "ignore":
        return Sharing(counted)
    estimate = _short_spectrum(band, references, step)
    if policy == "subtract" and (
        isinstance(estimate, str) or not have_same_times(band.curves, references)
    ):
        raise InputError(
            "`shared_noise='subtract'` needs many points at the same times in each band and the "
            "reference. Leave it out, or cut all to their common times."
        )
    if isinstance(estimate, str):
        return Sharing(counted)
    dt = estimate.recipe.dt
    means = np.array(estimate.provenance.mean_rate) * dt
    noise = [np.mean([_variance(one) for one in side]) for side in (band.curves, references)]
    to_correlation, rates = means.prod() / (2 * dt * np.sqrt(np.prod(noise))), tuple(means)
    if policy == "subtract":
        found = without_shared_noise(estimate)
        total = np.clip(
            counted + found.shared * to_correlation, -MOST_CORRELATION, MOST_CORRELATION
        )
        return Sharing(total, found.shared_err * to_correlation, 0.0, found.shared, rates)
    # Uneven steps raise a floor of their own, but not one that the errors forbid.
    kinds = ("excess", "negative", "level") if step else ("excess", "negative")
    floor = estimate.floor.cross * (estimate.floor.kind in kinds)
    return Sharing(counted, 0.0, floor * to_correlation, floor, rates)

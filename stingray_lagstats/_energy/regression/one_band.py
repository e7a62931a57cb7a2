"""From a band's light curves to all that is kept of its fit."""

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Floats
from ..._curves.points import Points
from ..._inputs.time_bins import DENSER, binned, cadence
from ..measurement import NO_GOOD_TIME, NO_REFERENCE, constant_band
from .band_lag import Transfer, best_frequency, transfer_of
from .between_bands import Influence, influence_of
from .delays import fit_with_delay
from .inputs import BandCurves, Inputs
from .pieces import BandPieces, cut_into_pieces
from .reference import Reference
from .sharing import Sharing, find_sharing


class FittedBand(NamedTuple):
    """A band's fit, without its large arrays or its reference, so that workers send little back.

    Attributes
    ----------
    noise_power, shared_power : float
        The band's stated noise per Hz, and what was taken out of its cross spectrum.
    is_correlated, n_trials, is_settled, is_opposed
        As for `DelayedFit`.
    worst_outlier : float
        In σ, among the band's `n_points`.
    """

    transfer: Transfer
    influence: Influence
    sharing: Sharing
    noise_power: float
    shared_power: float
    is_fractional: bool
    has_errors: bool
    is_correlated: bool
    n_trials: float
    is_settled: bool
    is_opposed: bool
    converged: bool
    worst_outlier: float
    n_points: int


def mean_flux(curves: list[Points]) -> float:
    """Return the mean of the points without a huge error; NaN if there are none."""
    return float(np.concatenate([one.ordinary.flux for one in curves]).mean()) if curves else np.nan


def _binned(curves: list[Points], reference: Reference, inputs: Inputs) -> list[Points]:
    dt, finest = inputs.dt, reference.campaign.cadence / DENSER
    # A band gains nothing by being sampled far more densely than the reference.
    if (
        dt is None
        and sum(one.time.size for one in curves) > DENSER * reference.campaign.band.time.size
    ):
        dt = finest if cadence(curves) < finest else None
    return [binned(one, dt, inputs.step is not None) for one in curves]


def _pieces(
    band: BandCurves, correlations: Floats, reference: Reference, inputs: Inputs
) -> BandPieces | None:
    varies = [bool(np.ptp(one.flux)) for one in band.curves]
    if reference.campaign.is_joined:
        curves = [Points.joined(_binned(band.curves, reference, inputs))]
        correlations = correlations.mean(keepdims=True)
    else:
        kept = [one for one, used in zip(band.curves, varies, strict=True) if used]
        curves, correlations = _binned(kept, reference, inputs), correlations[varies]
    has_errors = all(one.error is not None for one in band.curves)
    return cut_into_pieces(reference, curves, correlations, has_errors)


def fault_of(band: BandCurves) -> str:
    """Say why a band can have no lag; nothing if it may have one."""
    if not band.curves:
        return NO_GOOD_TIME
    if not any(np.ptp(one.flux) > 1e-12 * np.abs(one.flux).max() for one in band.curves):
        return constant_band(any(one.flux.any() for one in band.curves))
    if band.reference and not any(np.ptp(one.flux) for one in band.reference):
        return NO_REFERENCE
    return ""


def fit_one_band(
    band: BandCurves, reference: Reference, inputs: Inputs, policy: str
) -> FittedBand | None:
    """Fit a band; None if too few of its points lie near the reference's."""
    sharing = find_sharing(band, band.reference or inputs.reference, inputs.step, policy)
    if (pieces := _pieces(band, sharing.correlations, reference, inputs)) is None:
        return None
    found = fit_with_delay(reference, pieces)
    transfer = transfer_of(found.fit, found.peak.delay)
    shared = np.average(
        [p.shared for p in pieces.pieces], weights=[p.values.size for p in pieces.pieces]
    )
    outliers, freq = found.fit.outliers, best_frequency([transfer])
    return FittedBand(
        transfer=transfer,
        influence=influence_of(found.fit, transfer.lag(freq).gradient, freq),
        sharing=sharing,
        noise_power=pieces.noise_power,
        shared_power=float(shared) * reference.noise_power,
        is_fractional=pieces.is_fractional,
        has_errors=pieces.has_errors,
        is_correlated=found.is_correlated,
        n_trials=found.n_trials,
        is_settled=found.is_settled,
        is_opposed=found.is_opposed,
        converged=found.fit.converged,
        worst_outlier=float(outliers.max()),
        n_points=outliers.size,
    )

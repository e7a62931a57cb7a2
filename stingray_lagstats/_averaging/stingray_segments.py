"""The segments behind a stingray cross spectrum, recovered from the light curves that it holds."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from stingray import Lightcurve
from stingray.gti import bin_intervals_from_gtis

from .._common.arrays import Floats, true_runs
from .._common.errors import InputError, warn
from .._curves.curve import STEP_TOLERANCE
from .._curves.intervals import merged
from .._inputs.reading import load_dataset
from .._statistics.periodograms import Coefficients
from .._statistics.recipe import Recipe
from .estimate import Estimate, SegmentLog
from .segment_transforms import estimate_spectrum

USE_OURS = "Use sl.lag_spectrum(band, reference, segment_size) or sl.LagCrossspectrum."
RATES_FAULT = (
    "When a light curve is made with input_counts=False, stingray takes its time stamps for "
    f"events. Make it from counts. {USE_OURS}"
)
# The coefficients are kept in single precision.
_AGREEMENT = 1e-4


def _segment_starts(lc: Any, gti: Floats, recipe: Recipe) -> Floats:
    """Return the first time of each segment that stingray cut, refusing any that spans a gap."""
    time = np.asarray(lc.time)
    first, stop = bin_intervals_from_gtis(gti, recipe.segment_size, time, dt=lc.dt)
    gaps = np.flatnonzero(np.diff(time) > 1.5 * recipe.dt)
    broken = np.searchsorted(gaps, first) < np.searchsorted(gaps, stop - 1)
    if broken.any():
        raise InputError(
            f"In {broken.sum()} of {broken.size} segments, the first from t = "
            f"{time[first[broken][0]]:.10g} s, stingray joined rows across gaps that no GTI "
            f"marks. {USE_OURS}"
        )
    return np.asarray(time[first], dtype=float)


def _remeasured(cs: Any, curves: list[Any], recipe: Recipe) -> Estimate | None:
    """Transform the segments that stingray took, with the checks that it skips."""
    if any(vars(lc).get("_counts") is None for lc in curves):
        raise InputError(f"stingray did not see the rates of these light curves. {RATES_FAULT}")
    epochs_apart = abs(np.longdouble(curves[0].mjdref) - np.longdouble(curves[1].mjdref)) * 86400
    are_apart = epochs_apart > STEP_TOLERANCE * recipe.dt
    if are_apart and not (curves[0].mjdref and curves[1].mjdref):
        # Zero is stingray's default, and so may only mean that no epoch was given.
        warn("Only one of data1 and data2 has an mjdref. Their times were taken as on one clock.")
    elif are_apart:
        raise InputError(f"data1 and data2 differ in mjdref, which stingray ignores. {USE_OURS}")
    if not np.allclose(curves[0].dt, curves[1].dt, STEP_TOLERANCE, 0):
        raise InputError(f"data1 and data2 differ in dt, which stingray ignores. {USE_OURS}")
    starts = [_segment_starts(lc, np.asarray(cs.gti), recipe) for lc in curves]
    count = min(map(len, starts))
    if (offset := np.abs(starts[0][:count] - starts[1][:count]).max()) > 0.01 * recipe.dt:
        raise InputError(
            f"The segments of data1 and data2 are offset by {offset:g} s, which stingray ignores. "
            + USE_OURS
        )
    spans = starts[0][:count, None] - recipe.dt / 2 + np.array([0, recipe.segment_size])
    cut = [copy.copy(lc) for lc in curves]
    for lc in cut:
        lc._gti, lc.mjdref = merged(spans, recipe.dt / 2), curves[0].mjdref
    try:
        data = load_dataset(cut[0], cut[1], None, {}, "lagstats")
        return estimate_spectrum(data, recipe.regrouped(None))
    except InputError:
        return None


def _warn_of_lost_segments(cs: Any, recipe: Recipe, n_segments: int) -> None:
    """Without the light curves, only the GTIs can show that rows were missing."""
    if getattr(cs, "gti", None) is None:
        return
    lengths = np.diff(np.asarray(cs.gti, dtype=float).reshape(-1, 2))
    # A GTI's ends may each cost a bin.
    room = int(np.sum(np.maximum(lengths - 2 * recipe.dt, 0) // recipe.segment_size))
    if n_segments < room:
        warn(
            f"The GTIs hold {room} segments, and stingray averaged {n_segments}. Either some have "
            f"no counts, or it joined rows across gaps that no GTI marks. {USE_OURS}"
        )


def segments_of(cs: Any, recipe: Recipe, n_segments: int) -> Estimate | None:
    """Return our own estimate from a spectrum's segments, if it still holds them."""
    if hasattr(cs, "_measured"):
        return cs._measured
    curves = [getattr(cs, name, None) for name in ("lc1", "lc2")]
    if all(isinstance(lc, Lightcurve) for lc in curves) and getattr(cs, "gti", None) is not None:
        return _remeasured(cs, curves, recipe)
    _warn_of_lost_segments(cs, recipe, n_segments)
    return None


def _without_empty_segments(measured: Estimate) -> Estimate:
    """Leave out, as stingray does, the segments in which a band has no counts."""
    log, coefficients = measured.log, measured.coefficients
    if log is None or coefficients is None or (kept := log.level.all(axis=0)).all():
        return measured
    means = log.level[:, kept].mean(axis=1, keepdims=True)
    coefficients = Coefficients(
        *(part[kept] / float(mean) for part, mean in zip(coefficients, means[:, 0], strict=True))
    )
    stretches = np.split(kept, np.cumsum(measured.runs)[:-1])
    runs = tuple(int(b - a) for stretch in stretches for a, b in true_runs(stretch))
    level, noise = log.level[:, kept] / means, log.noise[:, kept] / means**2
    log = SegmentLog(log.start[kept], log.observation[kept], level, noise)
    matrix = Coefficients(*(part.astype(complex) for part in coefficients)).average()
    source = measured.provenance
    if source.noise is not None:
        # Noise in counts goes as their number, and so its fractional power as the inverse.
        source = replace(source, noise=tuple((source.noise / means[:, 0]).tolist()))
    measured = replace(measured, runs=runs, coefficients=coefficients, log=log, occupied=1.0)
    return replace(measured, matrix=matrix, provenance=source)


def with_segments(averages: Estimate, measured: Estimate) -> Estimate:
    """Add the segments to stingray's averages, provided that they reproduce those."""
    measured = _without_empty_segments(measured)
    if (measured.n_segments, measured.recipe.n_bins) != (
        averages.n_segments,
        averages.recipe.n_bins,
    ):
        return averages
    measured, theirs = measured.regrouped(averages.recipe), averages.matrix
    scales = (*theirs[:2], np.sqrt(theirs.power * theirs.reference_power))
    for ours, part, scale in zip(measured.matrix, theirs, scales, strict=True):
        if np.any(np.abs(ours - part) > _AGREEMENT * scale):
            return averages
    source = replace(averages.provenance, noise=measured.provenance.noise)
    return replace(measured, matrix=theirs, provenance=source)

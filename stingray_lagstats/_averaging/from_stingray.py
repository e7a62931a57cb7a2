"""A stingray cross spectrum as an `Estimate`, with its segments and without its silent faults."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from stingray import Lightcurve
from stingray.gti import bin_intervals_from_gtis

from .._common.arrays import Floats
from .._common.errors import InputError, warn
from .._curves.curve import STEP_TOLERANCE
from .._curves.intervals import merged
from .._curves.remarks import DEAD_TIME_KEPT
from .._inputs.reading import load_dataset
from .._inputs.uncorrected import FOR_SPECTRA, Sign, of_noise, warn_of
from .._statistics.dead_time import power_ratio
from .._statistics.periodograms import SpectralMatrix
from .._statistics.recipe import FEWEST_BINS, Recipe, bins_from_centres
from .by_slice import of_some_segments
from .estimate import Estimate
from .provenance import Provenance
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


def on_one_epoch(pair: list[Any], dt: float, names: tuple[str, str], remedy: str) -> list[Any]:
    """Return two inputs on one clock, as stingray takes them; refuse epochs that truly differ."""
    (first, second), both = pair, " and ".join(names)
    if first.mjdref == second.mjdref:
        return pair
    epochs_apart = abs(np.longdouble(first.mjdref) - np.longdouble(second.mjdref)) * 86400
    are_apart = epochs_apart > STEP_TOLERANCE * dt
    if are_apart and not (first.mjdref and second.mjdref):
        # Zero is stingray's default, and so may only mean that no epoch was given.
        warn(f"Only one of {both} has an mjdref. Their times were taken as on one clock.")
    elif are_apart:
        raise InputError(f"{both} differ in mjdref, which stingray ignores. {remedy}")
    second = copy.copy(second)
    second.mjdref = first.mjdref
    return [first, second]


def _remeasured(cs: Any, curves: list[Any], recipe: Recipe) -> Estimate | None:
    """Transform the segments that stingray took, with the checks that it skips."""
    if any(vars(lc).get("_counts") is None for lc in curves):
        raise InputError(f"stingray did not see the rates of these light curves. {RATES_FAULT}")
    curves = on_one_epoch(curves, recipe.dt, ("data1", "data2"), USE_OURS)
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
        lc._gti = merged(spans, recipe.dt / 2)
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
    log = measured.log
    if log is None or measured.coefficients is None or log.level.all():
        return measured
    return of_some_segments(measured, np.asarray(log.level.all(axis=0)))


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


def unnormalised_matrix(cs: Any) -> SpectralMatrix:
    """Return the only powers that give Eq. 23 under every norm and power type."""
    if getattr(cs, "type", None) == "powerspectrum":
        raise InputError(f"This is a power spectrum, which has no lags. {USE_OURS}")
    if getattr(cs, "freq", None) is None or getattr(cs, "unnorm_power", None) is None:
        raise InputError(f"This {type(cs).__name__} holds no averaged cross spectrum. {USE_OURS}")
    powers: list[Any] = [getattr(cs, f"unnorm_pds{side}", None) for side in (1, 2)]
    if powers[0] is None:
        powers = [getattr(getattr(cs, f"pds{side}", None), "unnorm_power", None) for side in (1, 2)]
    if any(power is None or np.shape(power) != np.shape(cs.freq) for power in powers):
        raise InputError(
            "This cross spectrum lacks its power spectra (pds1 and pds2), and so its coherence; "
            "stingray drops them from slices and files. Make it again, and save it with "
            "cs.lagstats.write."
        )
    band, reference = (np.array(np.real(power), dtype=float) for power in powers)
    return SpectralMatrix(band, reference, np.array(cs.unnorm_power, dtype=complex))


def _require_signal(cs: Any, matrix: SpectralMatrix) -> None:
    if not all(np.isfinite(part).all() for part in matrix):
        raise InputError(
            f"This cross spectrum holds NaN, from gaps in its light curves. {USE_OURS}"
        )
    # Time stamps that are taken for events give one count per bin, and none in a gap.
    are_stamps = cs.nphots1 == cs.nphots2 <= cs.n + 2 and np.array_equal(*matrix[:2])
    for power, photons in zip(matrix[:2], (cs.nphots1, cs.nphots2), strict=True):
        if not photons > 0:
            raise InputError(
                "A light curve's mean is not positive. If it was subtracted, add it back."
            )
        if are_stamps or power[np.asarray(cs.freq) > 0].max() < 1e-24 * photons**2:
            raise InputError(
                f"stingray saw a constant light curve here, or the same one twice. {RATES_FAULT}"
            )


def _recipe_of(cs: Any, freq: Floats, m: Floats) -> Recipe | None:
    """Return the recipe that has these positive frequencies, if there is one."""
    dt = float(f"{float(cs.dt):.15g}")
    # stingray's FAD keeps no segment size, and takes n as twice the number of frequencies.
    sizes = [cs.n] if getattr(cs, "segment_size", None) else [cs.n + 2, cs.n + 1, cs.n]
    found = [bins_from_centres(Recipe(int(n), dt, dt), freq) for n in sizes]
    return min(filter(None, found), key=lambda r: np.ptp(m / r.widths), default=None)


def _dead_time_notes(
    cs: Any, matrix: SpectralMatrix, m: Floats, n_segments: int, measured: Estimate | None
) -> list[str]:
    """Return any note on dead time; without the light curves, only the powers can show it."""
    if measured is not None:
        return [note for note in measured.provenance.notes if note.startswith(DEAD_TIME_KEPT)]
    signs: list[Sign] = []
    for side, photons in enumerate((cs.nphots1, cs.nphots2)):
        total = photons * n_segments
        if getattr(cs, "err_dist", None) == "poisson" and abs(total - round(total)) < 1e-3:
            signs += of_noise(f"data{side + 1}", power_ratio(matrix[side].real / photons, m))
    return [f"{remark.what}: {remark.name}." for remark in warn_of(signs, FOR_SPECTRA)]


def estimate_from(cs: Any) -> Estimate:
    """Return the estimate in a stingray cross spectrum, recovering any rebinning."""
    matrix = unnormalised_matrix(cs)
    if np.max(cs.m) <= 1 or cs.n < FEWEST_BINS:
        raise InputError(
            f"This spectrum averages m = {np.max(cs.m):g} estimate of {cs.n} bins, so its "
            "coherence is one and its lags have no errors. Merge its frequencies with rebin_log, "
            "or use an AveragedCrossspectrum with 20 or more segments."
        )
    _require_signal(cs, matrix)
    kept = np.asarray(cs.freq) > 0
    m = np.broadcast_to(cs.m, kept.shape)[kept]
    recipe = _recipe_of(cs, np.asarray(cs.freq, dtype=float)[kept], m)
    if recipe is None or recipe.is_cut or (recipe.edges is not None and not kept.all()):
        raise InputError(
            "These frequencies are not the Fourier frequencies or a rebinning of them all. Take "
            "cs.lagstats from the original spectrum, and rebin that."
        )
    n_segments = round(float(np.median(m / recipe.widths)))
    measured = segments_of(cs, recipe, n_segments)
    matrix = SpectralMatrix._make(part[kept] for part in matrix)
    notes = _dead_time_notes(cs, matrix, m, n_segments, measured)
    if getattr(cs, "channels_overlap", False):
        notes.append(
            "The reference contains the band (channels_overlap). Their shared noise raises the "
            "coherence and pulls the lags towards zero: subtract the band from the reference."
        )
        warn(notes[-1])
    photons = np.array([cs.nphots1, cs.nphots2], dtype=float)
    scales = 2 * recipe.segment_size / np.append(photons**2, photons.prod())
    fractional = SpectralMatrix(*(part * scale for part, scale in zip(matrix, scales, strict=True)))
    rates = tuple((photons / recipe.segment_size).tolist())
    provenance = Provenance(("data1",), ("data2",), mean_rate=rates, notes=tuple(notes))
    averages = Estimate(recipe, fractional, (n_segments,), provenance)
    return averages if measured is None else with_segments(averages, measured)

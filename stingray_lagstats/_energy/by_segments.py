"""Lag against energy from averaged segments."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from .._averaging.estimate import Estimate, without_shared_noise
from .._averaging.provenance import Provenance, provenance_of
from .._averaging.segment_transforms import recipe_maker
from .._checks.shared_noise import (
    SHARED_NOISE,
    dead_share,
    distorts_lag,
    leftover_noise_verdict,
    warn_of_leftover_noise,
)
from .._inputs.aligning import align, shared_parts, step_for_events
from .._inputs.bands import NO_GOOD_TIME, NO_REFERENCE, constant_band
from .._inputs.reading import Given, constant_reference, require_a_lag
from .._models.cross_spectrum import describe
from .estimates import estimate_bands
from .measurement import Measurement, with_blanks
from .segments import BandSums, Segments, sum_band, transform_reference
from .verdicts import segment_verdicts


def _as_estimate(segments: Segments, sums: BandSums) -> Estimate:
    both = sums.band, sums.reference
    is_known = all(np.isfinite(side.noise_factor) for side in both)
    source = Provenance(
        mean_rate=sums.rates,
        noise=tuple(float(side.noise.mean()) for side in both) if is_known else None,
    )
    return Estimate(segments.coarse, sums.matrix.grouped(segments.coarse), segments.runs, source)


def _judged(segments: Segments, sums: BandSums) -> BandSums:
    """Mark a band whose lag is distorted by such a term."""
    floor, cross = _as_estimate(segments, sums).floor, sums.parts.sum(axis=1).mean()
    is_clean = floor.kind == "none" or not distorts_lag(floor.cross, cross, sums.rates)
    return sums._replace(is_clean=is_clean)


def _without_floor(segments: Segments, sums: BandSums) -> BandSums:
    """Measure any such term, and take it out."""
    found = without_shared_noise(_as_estimate(segments, sums))
    # It follows the noise from segment to segment.
    shares = np.sqrt(sums.band.noise * sums.reference.noise) + np.finfo(float).tiny
    cleaned = sums.less_noise(segments, found.shared * (shares / shares.mean()))
    return cleaned._replace(shared_err=found.shared_err)


def treat_leftover_noise(
    segments: Segments, bands: list[BandSums], names: Iterable[str], shared_noise: str
) -> list[BandSums]:
    """Mark the bands that show it or else take it out, and warn of what remains."""
    if shared_noise == "ignore":
        return bands
    treat = _without_floor if shared_noise == "subtract" else _judged
    treated = [band if band.is_reference else treat(segments, band) for band in bands]
    both = zip(treated, bands, strict=True)
    warn_of_leftover_noise(
        [name for name, band in zip(names, treated, strict=True) if not band.is_clean],
        [dead_share(new.shared_noise - old.shared_noise, new.rates) for new, old in both],
    )
    return treated


def _fault(sums: BandSums | None) -> str:
    """Say why a band has no lag; nothing if it has one."""
    if sums is None:
        return NO_GOOD_TIME
    if not sums.band.varies:
        return constant_band(sums.band.rate > 0)
    return "" if sums.reference.varies else NO_REFERENCE


def measure_segments(
    given: Given,
    span: tuple[float, float],
    segment_size: Any,
    *,
    shape: Any,
    weighting: str,
    shared_noise: str,
    rng: np.random.Generator,
    bar: Any,
    **recipe_keywords: Any,
) -> Measurement:
    """Average every band's cross spectrum with the reference; `shape` is that of the lag."""
    dt = step_for_events(given, span[1]) if given.is_unbinned else given.how.dt
    aligned = align(given, shared_parts(given, shared_noise == "subtract"), rng, bar, dt=dt)
    recipe = recipe_maker(aligned.data, **recipe_keywords)(segment_size)
    segments = Segments(aligned.data, recipe, span, weighting)
    reference = transform_reference(segments, aligned.reference)
    if not reference.powers.varies:
        raise constant_reference(given)

    sums, subtracted = [], []
    for series in bar(iterable=aligned.bands, total=len(given.bands), unit="band"):
        sums.append(series and sum_band(segments, series, reference))
        subtracted.append(bool(series and series.reference))
    faults = [_fault(band) for band in sums]
    is_measured = require_a_lag(given.names, faults)
    names = compress((band.name for band in given.bands), is_measured)
    measured = treat_leftover_noise(
        segments, list(compress(sums, is_measured)), names, shared_noise
    )
    for index, band in zip(np.flatnonzero(is_measured), measured, strict=True):
        faults[index] = "" if band.is_clean else SHARED_NOISE
    fields = with_blanks(estimate_bands(segments, measured, reference, shape), is_measured)
    fields["mean_rate"] = np.array([band.band.rate if band else np.nan for band in sums])
    fields["subtracted"] = np.array(subtracted)
    settings = recipe.settings | {
        "lag_shape": describe(shape),
        "n_segments": len(segments),
        "weighting": weighting,
        "freq_edges": (segments.edges / recipe.segment_size).tolist(),
    }
    source = provenance_of(aligned.data, recipe, [], weighting)
    source = replace(source, notes=(*given.notes, *aligned.notes), **given.described)
    of_noise = leftover_noise_verdict(faults.count(SHARED_NOISE), shared_noise)
    verdicts = (*segment_verdicts(segments), of_noise)
    return Measurement(fields, tuple(faults), verdicts, settings, source)

"""Lag against energy from averaged segments."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from .._averaging.provenance import provenance_of
from .._averaging.segment_transforms import recipe_maker
from .._checks.shared_noise import SHARED_NOISE, leftover_noise_verdict
from .._inputs.aligning import align, shared_parts, step_for_events
from .._inputs.bands import NO_GOOD_TIME, NO_REFERENCE, constant_band
from .._inputs.reading import Given, constant_reference, require_a_lag
from .._models.evaluation import describe
from .estimates import estimate_bands
from .leftover_noise import treat_leftover_noise
from .measurement import Measurement, with_blanks
from .segments import Segments
from .sums import BandSums, sum_band, transform_reference
from .verdicts import segment_verdicts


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

"""A data set's segments into an `Estimate`, a few segments at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Complexes, Floats
from .._curves.curve import Curve
from .._curves.dataset import Dataset, Pair
from .._curves.noise import variance_of
from .._curves.segmenting import require_segments
from .._errors import InputError
from .._settings import to_recipe
from .._statistics.bursts import Burst, find_burst
from .._statistics.periodograms import (
    Coefficients,
    SpectralMatrix,
    cut_segments,
    fourier_coefficients,
)
from .._statistics.recipe import Recipe
from .._units import one_of
from .estimate import ERROR_METHODS, Estimate, SegmentLog
from .provenance import provenance_of

# Small enough for a block of segments and its transforms to stay in the processor's cache.
_BINS_AT_ONCE = 2**15
_BINS_SAMPLED = 1024
# Briefer bursts than this share of a segment show in `Estimate.effective_segments`.
_BRIEFEST_BURST = 1 / 64


def recipe_maker(data: Dataset, **settings: Any) -> Callable[[Any], Recipe]:
    """Return the function from a segment size to the recipe for these data."""
    if data.is_rebinned and settings.get("sampling") == "sampled":
        raise InputError(
            "Averaging samples into longer bins leaves them neither sampled nor binned. Leave "
            "out `dt`, or `sampling` if many samples share a bin."
        )
    return partial(to_recipe, data.dt, cover=data.cover, **settings)


def _segments(curve: Curve, recipe: Recipe) -> list[Floats]:
    """Return each stretch's segments, as views."""
    return [cut_segments(s.counts, recipe) for s in curve.stretches if s.time.size >= recipe.n_bins]


def _mean(blocks: list[Floats], name: str) -> float:
    """Return the mean count per bin, refusing a band whose fractional spectrum is undefined."""
    mean = sum(float(block.sum(dtype=float)) for block in blocks) / sum(b.size for b in blocks)
    # A varying band shows it in the first segment or so.
    if not any(np.ptp(segment) for block in blocks for segment in block):
        raise InputError(
            f"{name} is constant, at {mean:g} counts per bin, so it has no lag. Check that the "
            "right column or energy range was read."
        )
    if not mean > 0:
        raise InputError(
            f"{name} has a mean of {mean:g} counts per bin, and fractional spectra need a "
            "positive one. If the mean was subtracted, add it back."
        )
    return mean


def _transform(
    blocks: list[tuple[Floats, Floats, float, float]], recipe: Recipe, n_segments: int
) -> tuple[SpectralMatrix, Coefficients]:
    """Return Eq. 18 in double precision, and the segments' coefficients in single."""
    kept: Complexes = np.empty((2, n_segments, recipe.n_fourier), dtype=np.complex64)
    totals = [np.zeros(recipe.n_fourier, dtype=kind) for kind in (float, float, complex)]
    at_once, done = max(_BINS_AT_ONCE // recipe.n_bins, 1), 0
    for band, reference, *means in blocks:
        for first in range(0, len(band), at_once):
            parts = Coefficients(
                *(
                    fourier_coefficients(
                        block[first : first + at_once].astype(float, copy=False), recipe, mean
                    )
                    for block, mean in zip((band, reference), means, strict=True)
                )
            )
            count = len(parts.band)
            for total, average in zip(totals, parts.average(), strict=True):
                total += average * (count / n_segments)
            kept[0, done : done + count], kept[1, done : done + count] = parts
            done += count
    return SpectralMatrix(*totals).grouped(recipe), Coefficients(*kept)


def _log(pairs: list[Pair], means: list[list[float]], recipe: Recipe) -> SegmentLog:
    """Return each segment's time, mean and noise, given each observation's divisors."""
    rows = []
    for index, ((band, reference), divisors) in enumerate(zip(pairs, means, strict=True)):
        for both in zip(band.stretches, reference.stretches, strict=True):
            if both[0].time.size < recipe.n_bins:
                continue
            start = cut_segments(both[0].time, recipe)[:, 0]
            level, noise = np.full((2, 2, start.size), np.nan)
            for side, (stretch, mean) in enumerate(zip(both, divisors, strict=True)):
                level[side] = cut_segments(stretch.counts, recipe).mean(axis=1, dtype=float) / mean
                if stretch.error is not None:
                    errors = cut_segments(stretch.error, recipe)
                    variance = np.einsum("ij,ij->i", errors, errors) / recipe.n_bins
                    noise[side] = 2 * recipe.dt * variance / mean**2
            rows.append((start, np.full(start.size, index), level, noise))
    return SegmentLog(*(np.concatenate(column, axis=-1) for column in zip(*rows, strict=True)))


def _stated_noise(
    log: SegmentLog, pairs: list[Pair], means: list[list[float]], recipe: Recipe
) -> tuple[float, ...] | None:
    """Return the noise powers that the errors give, or else Poisson's for whole counts."""
    noise = log.noise.copy()
    for index, pair in enumerate(pairs):
        for side, curve in enumerate(pair):
            rows = (log.observation == index) & np.isnan(noise[side])
            sample = (stretch.cut(0, _BINS_SAMPLED) for stretch in curve.stretches[:8])
            if rows.any() and all(variance_of(part) is not None for part in sample):
                noise[side, rows] = 2 * recipe.dt * log.level[side, rows] / means[index][side]
    levels = noise.mean(axis=1)
    return tuple(levels.tolist()) if np.all(levels > 0) else None


def _burst(pairs: list[Pair], means: list[list[float]], recipe: Recipe) -> Burst | None:
    """Look for a burst in the bins that the segments cover."""
    factor = int(np.ceil(_BRIEFEST_BURST * recipe.n_bins))
    bands: list[list[Floats]] = [[], []]
    for pair, divisors in zip(pairs, means, strict=True):
        for stretches, curve, mean in zip(bands, pair, divisors, strict=True):
            for stretch in curve.stretches:
                if count := recipe.segments_in(stretch.time.size):
                    used = stretch.counts[: recipe.span(count) // factor * factor]
                    stretches.append(used.reshape(-1, factor) @ np.full(factor, 1 / mean))
    return find_burst(bands, factor * recipe.dt, recipe.segment_size / 2)


def estimate_spectrum(
    data: Dataset,
    recipe: Recipe,
    errors: str = "analytic",
    weighting: str = "pooled",
    *,
    seek_burst: bool = True,
) -> Estimate:
    """Average the cross-periodograms of all segments (Eq. 18)."""
    one_of(errors, ERROR_METHODS, "errors")
    one_of(weighting, ("pooled", "fractional"), "weighting")
    runs = require_segments(data, recipe)
    pairs = [pair for pair in data.pairs if _segments(pair[0], recipe)]
    cut = [[_segments(curve, recipe) for curve in pair] for pair in pairs]
    pooled = [
        _mean(
            [block for both in cut for block in both[side]], f"The {role} ({data.names[side][0]})"
        )
        for side, role in enumerate(("band", "reference"))
    ]
    blocks, divisors = [], []
    for pair, both in zip(pairs, cut, strict=True):
        means = pooled
        if weighting == "fractional":
            means = [_mean(parts, curve.name) for parts, curve in zip(both, pair, strict=True)]
        divisors.append(means)
        blocks += [
            (band, reference, means[0], means[1]) for band, reference in zip(*both, strict=True)
        ]
    matrix, coefficients = _transform(blocks, recipe, sum(runs))
    log = _log(pairs, divisors, recipe)
    provenance = replace(
        provenance_of(data, recipe, pooled, weighting),
        noise=_stated_noise(log, pairs, divisors, recipe),
    )
    burst = _burst(pairs, divisors, recipe) if seek_burst else None
    return Estimate(recipe, matrix, runs, provenance, errors, coefficients, log=log, burst=burst)

"""A data set's segments into an `Estimate`, a few segments at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._common.arrays import Complexes, Floats
from .._common.errors import InputError
from .._common.units import one_of
from .._curves.curve import Curve, Stretch
from .._curves.dataset import Dataset, Pair
from .._curves.noise import variance_of
from .._curves.segmenting import require_segments
from .._curves.settings import to_recipe
from .._statistics.bursts import Burst, clearest, find_burst, timescales_of
from .._statistics.coherence_curve import occupied_share
from .._statistics.periodograms import (
    Coefficients,
    SpectralMatrix,
    cut_segments,
    fourier_coefficients,
)
from .._statistics.recipe import Recipe
from .estimate import ERROR_METHODS, Estimate, SegmentLog
from .provenance import provenance_of

# Small enough for a block of segments and its transforms to stay in the processor's cache.
_BINS_AT_ONCE = 2**16
_BINS_SAMPLED = 1024
# The shortest timescale at which bursts are sought, as a share of the longest.
_BRIEFEST_BURST = 1 / 32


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


def _levels(blocks: list[Floats]) -> Floats:
    """Return each segment's mean; einsum sums rows twice as fast as `mean` does."""
    sums = np.concatenate([np.einsum("ij->i", block, dtype=float) for block in blocks])
    return np.asarray(sums / blocks[0].shape[1])


def _mean(blocks: list[Floats], levels: list[Floats], name: str) -> float:
    """Return the mean of the segments' levels, refusing a band without a fractional spectrum."""
    mean = float(np.concatenate(levels).mean())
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
    # The powers are summed as the squares of real and imaginary parts, which alternate in memory.
    squares = np.zeros((2, 2 * recipe.n_fourier))
    cross: Complexes = np.zeros(recipe.n_fourier, dtype=complex)
    at_once, done = max(_BINS_AT_ONCE // recipe.n_bins, 1), 0
    for *both, band_mean, reference_mean in blocks:
        for first in range(0, len(both[0]), at_once):
            band, reference = (
                fourier_coefficients(
                    part[first : first + at_once].astype(float, copy=False), recipe, 1 / mean
                )
                for part, mean in zip(both, (band_mean, reference_mean), strict=True)
            )
            rows, done = slice(done, done + len(band)), done + len(band)
            for side, part in enumerate((band, reference)):
                kept[side, rows] = part
                squares[side] += np.einsum("ij,ij->j", part.view(float), part.view(float))
            reference *= np.conjugate(band, out=band)
            cross += reference.sum(axis=0)
    powers = (squares[:, ::2] + squares[:, 1::2]) / n_segments
    matrix = SpectralMatrix(powers[0], powers[1], cross / n_segments)
    return matrix.grouped(recipe), Coefficients(*kept)


def _mean_variance(stretch: Stretch, recipe: Recipe) -> Floats:
    """Return the mean square of each segment's error bars; NaN if there are none."""
    if stretch.error is None:
        return np.full(recipe.segments_in(stretch.time.size), np.nan)
    errors = cut_segments(stretch.error, recipe)
    return np.asarray(np.einsum("ij,ij->i", errors, errors) / recipe.n_bins)


def _log(
    pairs: list[Pair], levels: list[list[Floats]], means: list[list[float]], recipe: Recipe
) -> SegmentLog:
    """Return each segment's time, mean and noise, given each observation's levels and divisors."""
    rows = []
    for index, (pair, divisors) in enumerate(zip(pairs, np.array(means)[..., None], strict=True)):
        kept = [
            [stretch for stretch in curve.stretches if stretch.time.size >= recipe.n_bins]
            for curve in pair
        ]
        start = np.concatenate([cut_segments(stretch.time, recipe)[:, 0] for stretch in kept[0]])
        variance = [np.concatenate([_mean_variance(s, recipe) for s in side]) for side in kept]
        noise = 2 * recipe.dt * np.array(variance) / divisors**2
        level, rate = levels[index] / divisors, np.array(levels[index]) / recipe.dt
        rows.append((start, np.full(start.size, index), level, noise, rate))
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


def _counts(curve: Curve) -> list[tuple[Floats, Floats]]:
    return [(stretch.time, stretch.counts) for stretch in curve.stretches]


def burst_in_segments(
    observations: list[list[tuple[Floats, Floats]]],
    recipe: Recipe,
    freq_range: tuple[float, float] = (0.0, np.inf),
) -> Burst | None:
    """Look for a burst in the bins that segments cover, given each stretch's times and counts."""
    shortest, longest = timescales_of(freq_range, recipe.segment_size)
    briefest = max(shortest, _BRIEFEST_BURST * longest)
    factor = int(np.clip(np.ceil(briefest / recipe.dt - 1e-9), 1, recipe.n_bins // 2))
    columns = []
    for number, stretches in enumerate(observations):
        for time, counts in stretches:
            if count := recipe.segments_in(time.size):
                used = recipe.span(count) // factor * factor
                sums = counts[:used].reshape(-1, factor) @ np.ones(factor)
                middles = time[:used:factor] + (factor - 1) * recipe.dt / 2
                columns.append((middles, sums, np.full(sums.size, number)))
    time, sums, label = map(np.concatenate, zip(*columns, strict=True))
    return find_burst(time, sums, label, factor * recipe.dt, (0.0, longest))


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
    levels = [[_levels(side) for side in both] for both in cut]
    pooled = [
        _mean(
            [block for both in cut for block in both[side]],
            [both[side] for both in levels],
            f"The {role} ({data.names[side][0]})",
        )
        for side, role in enumerate(("band", "reference"))
    ]
    blocks, divisors = [], []
    for pair, both, own in zip(pairs, cut, levels, strict=True):
        means = pooled
        if weighting == "fractional":
            means = [_mean(both[side], [own[side]], pair[side].name) for side in (0, 1)]
        divisors.append(means)
        blocks += [
            (band, reference, means[0], means[1]) for band, reference in zip(*both, strict=True)
        ]
    matrix, coefficients = _transform(blocks, recipe, sum(runs))
    log = _log(pairs, levels, divisors, recipe)
    provenance = replace(
        provenance_of(data, recipe, pooled, weighting),
        noise=_stated_noise(log, pairs, divisors, recipe),
    )
    burst = None
    if seek_burst:
        sides = ([_counts(curve) for curve in side] for side in zip(*pairs, strict=True))
        burst = clearest(burst_in_segments(side, recipe) for side in sides)
    estimate = Estimate(recipe, matrix, runs, provenance, errors, coefficients, log=log)
    return replace(estimate, burst=burst, occupied=occupied_share(log.level))

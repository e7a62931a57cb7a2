"""The segments that all bands have in common, and the frequencies that are averaged."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._common.arrays import Complexes, Floats, Integers
from .._common.errors import InputError
from .._curves.curve import join
from .._curves.dataset import Dataset
from .._curves.segmenting import require_segments
from .._inference.averages import merged
from .._inputs.series import stretches_of
from .._statistics.fejer import FejerTransform
from .._statistics.periodograms import fourier_coefficients
from .._statistics.recipe import Recipe

_BINS_AT_ONCE = 2**15
# The range is split until segments times parts reach this, for the shape of the covariance.
_ENOUGH_SAMPLES = 400


class Segments:
    """Where the segments lie in a `Series`, and which of their frequencies are averaged.

    Attributes
    ----------
    bins, edges : slice, numpy.ndarray
        The Fourier frequencies in the range, and its two edges as in `Recipe.edges`.
    coarse : Recipe
        The recipe with close frequencies merged, for what needs the whole spectrum.
    m, inflation : float
        The number of estimates that the range is worth if its spectrum is flat, and the factor
        by which overlap raises the variance of their mean.
    """

    def __init__(
        self, data: Dataset, recipe: Recipe, freq_range: tuple[float, float], weighting: str
    ) -> None:
        low, high = np.array(freq_range) * (1 - 1e-9)
        self.bins = slice(*np.searchsorted(recipe.freq, [low, high]).tolist())
        self.recipe, self.freq = recipe, recipe.freq[self.bins]
        if not self.freq.size:
            raise InputError(
                f"`freq_range` {low:g} to {high:g} Hz holds no Fourier frequency: they run from "
                f"{recipe.freq[0]:.3g} to {recipe.freq[-1]:.3g} Hz. Widen it, or change "
                "`segment_size` or `dt`."
            )
        self.runs = require_segments(data, recipe)
        self.edges = recipe.bin_edges[[self.bins.start, self.bins.stop]]
        self.coarse, whole = merged(recipe), recipe.regrouped(self.edges)
        self.m = float(whole.effective_m(self.runs)[0])
        self.inflation = float(whole.effective_m((1,) * sum(self.runs))[0]) / self.m
        self.white = FejerTransform(recipe, 1).white_noise()

        counts = [recipe.segments_in(length) for length in data.lengths.tolist()]
        offsets = np.cumsum(data.lengths) - data.lengths
        self._starts = np.concatenate(
            [offset + recipe.step * np.arange(n) for offset, n in zip(offsets, counts, strict=True)]
        )
        observation = [i for i, (band, _) in enumerate(data.pairs) for _ in band.stretches]
        self._pool = np.repeat(observation, counts) * (weighting == "fractional")
        self._filled = join(stretches_of(data)).filled if data.max_gap else None
        n_parts = min(max(_ENOUGH_SAMPLES // len(self), 1), self.freq.size)
        self.part_starts: Integers = np.arange(n_parts) * self.freq.size // n_parts

    def __len__(self) -> int:
        return self._starts.size

    def blocks(self, values: Floats) -> Iterator[tuple[slice, Floats]]:
        """Yield a few segments at a time, with their rows."""
        windows = sliding_window_view(values, self.recipe.n_bins)
        at_once = max(_BINS_AT_ONCE // self.recipe.n_bins, 1)
        for first in range(0, len(self), at_once):
            rows = slice(first, first + at_once)
            starts, step = self._starts[rows], self.recipe.step
            # Within a stretch they are a view, which saves a copy.
            is_even = np.all(np.diff(starts) == step)
            yield rows, windows[slice(starts[0], starts[-1] + 1, step) if is_even else starts]

    def scales(self, counts: Floats) -> tuple[Floats, float]:
        """Return the factor that makes each segment fractional, and the mean count rate.

        The factor is zero where the counts are constant or their mean is not positive.
        """
        levels, varies = [], False
        for _, block in self.blocks(counts):
            levels.append(block.mean(axis=1))
            varies = varies or bool(np.any(np.ptp(block, axis=1) > 1e-12 * np.abs(levels[-1])))
        level = np.concatenate(levels)
        means = np.bincount(self._pool, level) / np.maximum(np.bincount(self._pool), 1)
        scale = varies / np.where(means > 0, means, np.inf)
        return scale[self._pool], float(level.mean()) / self.recipe.dt

    def noise(self, variance: Floats, measured_only: bool = False) -> Floats:
        """Return the white noise power in each segment, before it is made fractional."""
        if measured_only and self._filled is not None:
            variance = variance * (1 - self._filled)
        weights = 2 * self.recipe.dt / self.recipe.n_bins * self.recipe.window**2
        return np.concatenate([block @ weights for _, block in self.blocks(variance)])

    def transforms(self, counts: Floats, scale: Floats) -> Iterator[tuple[slice, Complexes]]:
        """Yield the fractional Fourier coefficients of a few segments at a time."""
        for rows, block in self.blocks(counts):
            yield rows, fourier_coefficients(block, self.recipe, scale[rows, None])

"""How many segments a data set gives, and what would give more."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.errors import InputError
from .._common.units import format_time
from .._statistics.recipe import FEWEST_BINS, Recipe
from .dataset import Dataset

ADVISED_SEGMENTS = 20
# Filling is advised only for gaps that are short against a segment and few in sum.
_LONGEST_ADVISED_GAP = 0.1
_MOST_ADVISED_FILL = 0.1


class GapAdvice(NamedTuple):
    """A value of ``max_gap``, and the number of segments that it gives."""

    max_gap: float
    n_segments: int


def segment_runs(lengths: np.ndarray, recipe: Recipe) -> tuple[int, ...]:
    """Return the number of segments in each stretch that holds any."""
    counts = (lengths[lengths >= recipe.n_bins] - recipe.n_bins) // recipe.step + 1
    return tuple(counts.tolist())


def longest_segment(data: Dataset, recipe: Recipe, m: float = ADVISED_SEGMENTS) -> float | None:
    """Return the longest segment in s that gives this m, or None if none does."""
    lengths = data.lengths

    def is_enough(n_bins: int) -> bool:
        trial = replace(recipe, n_bins=n_bins, edges=None)
        runs = segment_runs(lengths, trial)
        return sum(runs) >= m and (not recipe.overlap or trial.effective_m(runs)[0] >= m)

    low, high = FEWEST_BINS - 1, int(lengths.max(initial=0))
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if is_enough(middle) else (low, middle - 1)
    return low * data.dt if low >= FEWEST_BINS else None


def _segments_after_filling(data: Dataset, recipe: Recipe, max_gap: float) -> tuple[int, float]:
    """Return the number of segments that `max_gap` gives, and the time that it fills."""
    total, invented = 0, 0.0
    for lengths, gaps in data.layouts:
        bridged = np.where(gaps <= max_gap * (1 + 1e-9), gaps, 0.0)
        joined = np.bincount(
            np.append(0, np.cumsum(gaps > max_gap * (1 + 1e-9))), lengths + np.append(bridged, 0)
        )
        total += sum(segment_runs((joined / data.dt + 1e-6).astype(int), recipe))
        invented += bridged.sum()
    return total, invented


def gap_advice(data: Dataset, recipe: Recipe, exposure_used: float) -> GapAdvice | None:
    """Return the shortest ``max_gap`` that wins back most of what short gaps cost, if much."""
    gaps = np.unique(np.concatenate([gaps for _, gaps in data.layouts]))
    gaps = gaps[(gaps > data.max_gap) & (gaps <= _LONGEST_ADVISED_GAP * recipe.segment_size)]
    options = []
    for gap in gaps[:: -max(gaps.size // 64, 1)][::-1].tolist():
        # Rounded up, so that the printed value works.
        digit = 10.0 ** np.floor(np.log10(gap) - 2)
        rounded = float(f"{np.ceil(gap / digit - 1e-9) * digit:.3g}")
        n_segments, invented = _segments_after_filling(data, recipe, rounded)
        if invented <= _MOST_ADVISED_FILL * data.exposure:
            options.append(GapAdvice(rounded, n_segments))
    best = max((option.n_segments for option in options), default=0)
    gain = 1.1 if exposure_used < data.exposure / 2 else 1.5
    if best < max(gain * sum(segment_runs(data.lengths, recipe)), 2):
        return None
    return next(option for option in options if option.n_segments >= 0.9 * best)


def require_segments(data: Dataset, recipe: Recipe) -> tuple[int, ...]:
    """Return `segment_runs`, refusing fewer than two segments with what would give enough."""
    runs = segment_runs(data.lengths, recipe)
    if sum(runs) >= 2:
        return runs
    remedies = []
    for m in (ADVISED_SEGMENTS, 2):
        if longest := longest_segment(data, recipe, m):
            remedies.append(
                f"The longest segment that gives m = {m} is `segment_size={longest:.10g}`."
            )
            break
    if advice := gap_advice(data, recipe, 0.0):
        remedies.append(
            f"Filling gaps with `max_gap={advice.max_gap:g}` gives {advice.n_segments}."
        )
    starts = np.concatenate([np.diff(band.intervals[:, 0]) for band, _ in data.pairs])
    if data.cover == 1 and np.count_nonzero((starts > 5400) & (starts < 6100)) > starts.size / 3:
        remedies.append("For one bin per orbit, use `dt=5760` or the orbit's own period.")
    raise InputError(
        f"The data hold {sum(runs)} segment(s) of {format_time(recipe.segment_size)}, and a "
        "coherence needs at least two. The longest stretch that is unbroken in both bands lasts "
        f"{format_time(data.lengths.max(initial=0) * data.dt)}. "
        + (" ".join(remedies) or "Use a smaller `dt`, or more data.")
    )

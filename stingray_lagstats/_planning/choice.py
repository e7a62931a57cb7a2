"""The candidate segment lengths, and the choice among them (Sects. 10.5 and 11)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._common.errors import InputError
from .._common.units import format_time, to_seconds
from .._curves.segmenting import ADVISED_SEGMENTS, segment_runs
from .._curves.settings import whole_bins
from .._statistics.recipe import Recipe

RecipeMaker = Callable[[float], Recipe]

_LADDER = (1, 1.5, 2, 3, 5, 7)
_BINS_RANGE = (8, 2**14)
_SHOWN = (-5, 4)
_LEAST_EXPOSURE_SHARE = 2 / 3


class NoSegmentsError(InputError):
    """Data whose unbroken stretches are too short for any segment."""


class Candidate(NamedTuple):
    """A segment length, and how the data divide into it."""

    recipe: Recipe
    runs: tuple[int, ...]

    @property
    def m(self) -> float:
        """Effective number of segments."""
        return float(self.recipe.effective_m(self.runs)[0])

    @property
    def exposure(self) -> float:
        """Time in segments, in s."""
        return sum(map(self.recipe.span, self.runs)) * self.recipe.dt


def candidates(
    lengths: np.ndarray, dt: float, make: RecipeMaker, sizes: Any = None
) -> list[Candidate]:
    """Return the given or else round segment lengths that the stretches hold twice or more."""
    if sizes is None:
        longest = min(lengths.max(initial=0), _BINS_RANGE[1])
        decades = 10.0 ** np.arange(np.floor(np.log10(dt)), np.log10(dt) + 6)
        sizes = [
            s
            for s in np.outer(decades, _LADDER).ravel()
            if _BINS_RANGE[0] <= whole_bins(s, dt) <= longest
        ]
    recipes = {make(to_seconds(size, "segment_sizes")) for size in sizes}
    found = [
        Candidate(r, segment_runs(lengths, r)) for r in sorted(recipes, key=lambda r: r.n_bins)
    ]
    if found := [candidate for candidate in found if sum(candidate.runs) >= 2]:
        return found
    raise NoSegmentsError(
        f"No candidate length gives two segments: the longest unbroken stretch has "
        f"{lengths.max(initial=0)} bins of {dt:g} s. Use a smaller `dt`, or fill gaps "
        "with `max_gap`."
    )


def _by_segments(options: list[Candidate]) -> tuple[Candidate, str]:
    """Choose the longest segment, and so the least bias, that leaves enough of them."""
    for needed in (ADVISED_SEGMENTS, ADVISED_SEGMENTS // 2):
        if enough := [option for option in options if option.m >= needed - 1e-6]:
            most = max(option.exposure for option in enough)
            best = [o for o in enough if o.exposure >= _LEAST_EXPOSURE_SHARE * most][-1]
            reason = (
                f"{format_time(best.recipe.segment_size)} is the longest candidate, and so the "
                f"least biased, that gives m ≥ {needed}"
            )
            reason += " without losing over a third of the usable exposure" * (
                best is not enough[-1]
            )
            return best, reason + (
                "." if needed == ADVISED_SEGMENTS else f"; none gives {ADVISED_SEGMENTS}."
            )
    best = max(options, key=lambda option: option.m)
    return (
        best,
        f"{format_time(best.recipe.segment_size)} gives the most segments, but m = {best.m:.0f} is "
        "too few to trust the errors.",
    )


def recommend(
    options: list[Candidate], n_reliable: Callable[[Candidate], int], sizes: Any
) -> tuple[Candidate, str]:
    """Choose by the number of segments, unless noise leaves that length few reliable lags."""
    first, reason = _by_segments(options)
    index = options.index(first)
    counts = {first: n_reliable(first)}
    for option in reversed(options[:index]):
        # Shorter segments have too few frequencies to change the choice.
        if np.count_nonzero(option.recipe.unaliased) <= max(counts.values()):
            break
        counts[option] = n_reliable(option)
    if not any(counts.values()):
        longer = _SHOWN[1] - 1 if sizes is None else len(options)
        counts |= {option: n_reliable(option) for option in options[index + 1 :][:longer]}
    best = next(option for option in counts if 2 * counts[option] >= max(counts.values()))
    if best is first:
        return first, reason + " No candidate has a reliable lag." * (not counts[first])
    names = [format_time(option.recipe.segment_size) for option in (best, first)]
    reason = (
        f"{names[0]} gives {counts[best]} reliable lag(s) with m = {best.m:.0f}, where noise "
        f"leaves {counts[first] or 'none'} at {names[1]}."
    )
    return best, reason + " That m is too few to trust the errors." * (
        2 * best.m < ADVISED_SEGMENTS
    )


def shortlist(options: list[Candidate], best: Candidate, sizes: Any) -> list[Candidate]:
    """Return the candidates to show: all that were asked for, or those around the best."""
    index = options.index(best)
    return options if sizes is not None else options[max(index + _SHOWN[0], 0) : index + _SHOWN[1]]

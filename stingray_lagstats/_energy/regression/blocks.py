"""The reference's blocks, with those that are sampled alike in stacks that share their matrices."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.arrays import Floats, Integers, group_means
from ..._likelihood.campaign import Campaign, Samples
from .sampling import FrequencyGrid, Sampling

# Up to this many blocks each keep their own error bars.
_FEW_BLOCKS = 16
# Weights may ignore a pattern of variances whose mean is within this factor of the usual one.
_EVEN_ENOUGH = 1.5
_MOST_IN_STACK = 32


def is_even_enough(variance: Floats) -> bool:
    """Tell whether equal weights lose little, as they do unless some errors are far larger."""
    rank = 3 * variance.size // 4
    upper_quartile = np.partition(variance, rank, axis=None)[rank]
    return bool(variance.mean() < _EVEN_ENOUGH * upper_quartile)


@dataclass(frozen=True, eq=False)
class Pattern:
    """Blocks with the same times and weights.

    Attributes
    ----------
    first : Samples
        The points of one of them, with the variances that weight them all.
    blocks : numpy.ndarray of int
        Their numbers.
    values : numpy.ndarray
        Shape ``(n_blocks, n_points)``.
    """

    first: Samples
    sampling: Sampling
    blocks: Integers
    values: Floats

    @property
    def group(self) -> int:
        """The observations whose gain and noise they have."""
        return int(self.first.group[0])

    def stacks(self) -> Iterator[slice]:
        """Yield the blocks a few at a time, which bounds the memory that their spectra take."""
        for start in range(0, self.blocks.size, _MOST_IN_STACK):
            yield slice(start, start + _MOST_IN_STACK)


def find_patterns(campaign: Campaign, grid: FrequencyGrid) -> list[Pattern]:
    """Group the reference's blocks. Of many, those with ordinary errors get equal weights."""
    usual = campaign.ordinary[1]
    levels = group_means(usual.group, usual.variance)
    found: dict[Any, tuple[Samples, Sampling, list[int]]] = {}
    for number, (_, side) in enumerate(campaign.blocks):
        sampling, level = Sampling(grid, side.time - side.time[0]), levels[side.group[0]]
        key: Any = number
        is_usual = is_even_enough(side.variance) and abs(np.log2(side.variance.mean() / level)) < 1
        if len(campaign.blocks) > _FEW_BLOCKS and is_usual and not np.ptp(side.curve):
            key, side = (sampling.key, side.group[0]), side._replace(variance=0 * side.time + level)
        found.setdefault(key, (side, sampling, []))[2].append(number)
    return [
        Pattern(side, sampling, np.array(ks), np.array([campaign.blocks[k][1].value for k in ks]))
        for side, sampling, ks in found.values()
    ]

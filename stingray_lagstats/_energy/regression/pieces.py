"""A band's points, cut up as the reference's blocks are."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Floats, Integers, group_means
from ..._curves.points import Points
from ..._likelihood.campaign import (
    FEWEST_IN_ALL,
    FEWEST_IN_BLOCK,
    Samples,
    is_positive,
    renumbered,
    scaled,
)
from .blocks import is_even_enough
from .reference import Reference, Stack
from .sampling import Sampling

# A point belongs to the nearest block, if it lies within this share of the longest one from it.
_REACH = 0.25
# A band that is almost the whole reference keeps this share of its noise.
LEAST_OWN_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class Piece:
    """A band's points in some blocks of one stack, in which they have the same times.

    Attributes
    ----------
    rows : numpy.ndarray of int
        Those blocks' places in the stack.
    values, variance : numpy.ndarray
        The points less the noise that the reference shows them to have, and the variance of the
        noise that is theirs alone; shape ``(n_blocks, n_points)``.
    curve : numpy.ndarray of int
        The light curve that each point came from.
    shared : float
        κ of Eq. M30: how much of the reference's noise the band holds.
    correlation : float
        That between the band's noise and the reference's.
    """

    stack: Stack
    rows: Integers
    sampling: Sampling
    values: Floats
    variance: Floats
    curve: Integers
    shared: float
    correlation: float

    @property
    def is_simultaneous(self) -> bool:
        """Whether the times are the reference's."""
        return self.sampling is self.stack.pattern.sampling

    @cached_property
    def is_like_reference(self) -> bool:
        """Whether the reference's modes suit these points too."""
        if not (self.is_simultaneous and _same_curves(self.curve, self.stack.pattern.first.curve)):
            return False
        return is_even_enough(self.variance / self.stack.noise)


class BandPieces(NamedTuple):
    """A band in pieces.

    Attributes
    ----------
    noise_power : float
        Its stated noise per Hz, in the unit of its scaled points.
    """

    pieces: list[Piece]
    noise_power: float
    is_fractional: bool
    has_errors: bool


def _same_curves(first: Integers, second: Integers) -> bool:
    return np.array_equal(np.diff(first) == 0, np.diff(second) == 0)


def _in_blocks(reference: Reference, curves: list[Points], shares_bins: bool) -> Samples:
    """Return the points that lie in or near a block, with its observation as their group."""
    campaign = reference.campaign
    columns = [(p.time, p.flux, p.error, np.full(p.time.size, k)) for k, p in enumerate(curves)]
    time, flux, error, curve = (np.concatenate(column) for column in zip(*columns, strict=True))
    starts, stops = campaign.limits.T
    block = np.searchsorted((starts[1:] + stops[:-1]) / 2, time)
    distance = np.maximum(starts[block] - time, time - stops[block])
    reach = campaign.cadence * 0.9 if shares_bins else _REACH * campaign.spans.max()
    kept = np.flatnonzero(distance < reach)
    kept = kept[np.bincount(block[kept])[block[kept]] >= FEWEST_IN_BLOCK]
    side = Samples(time, flux, error**2, curve, campaign.observations[block], block)
    return side.where(kept[np.argsort(time[kept], kind="stable")])


def _alike(
    stack: Stack, side: Samples, reference: Reference, shares_bins: bool
) -> Iterator[tuple[Sampling, Any]]:
    """Yield each sampling of a band in a stack, with its blocks' places and first points."""
    found: dict[Any, tuple[Sampling, list[tuple[int, int]]]] = {}
    own, grid = stack.pattern.sampling, reference.basis.grid
    ends = np.searchsorted(side.block, [stack.blocks, stack.blocks + 1]).T
    for row, (first, stop) in enumerate(ends):
        is_same = stop - first == own.time.size
        if first == stop or (shares_bins and not is_same):
            continue
        time = side.time[first:stop] - reference.campaign.limits[stack.blocks[row], 0]
        # Bins that hold the same photons are the same, even if unequal errors moved their centres.
        is_same = is_same and (shares_bins or np.abs(time - own.time).max() < 1e-3 * grid.cadence)
        sampling = own if is_same else Sampling(grid, time)
        key = is_same, sampling.key, np.diff(side.curve[first:stop]).tobytes()
        found.setdefault(key, (sampling, []))[1].append((row, first))
    for sampling, members in found.values():
        yield sampling, np.transpose(members)


def _pieces(side: Samples, reference: Reference, correlations: Floats) -> Iterator[Piece]:
    usual, others = side.ordinary, reference.campaign.ordinary[1]
    levels = np.bincount(usual.curve, usual.variance) / np.maximum(np.bincount(usual.curve), 1)
    stated = group_means(others.curve, others.variance)
    for stack in reference.stacks:
        for sampling, (rows, firsts) in _alike(stack, side, reference, bool(correlations.any())):
            points = firsts[:, None] + np.arange(sampling.time.size)
            values, variance = side.value[points], side.variance[points]
            curves, shared, correlation = side.curve[points], 0.0, 0.0
            if sampling is stack.pattern.sampling:
                level, correlation = levels[curves].mean(), float(correlations[curves].mean())
                shared = correlation * np.sqrt(level / stated[stack.pattern.first.curve].mean())
                values = values - shared * stack.noise * stack.alpha[rows]
                # With under one count per bin, the error bars show chance and not the rate.
                if level > 1 and reference.campaign.is_fractional:
                    variance = np.broadcast_to(
                        level * stack.noise / stack.noise.mean(), points.shape
                    )
            variance = variance * max(1 - correlation**2, LEAST_OWN_NOISE)
            yield Piece(stack, rows, sampling, values, variance, curves[0], shared, correlation)


def cut_into_pieces(
    reference: Reference, curves: list[Points], correlations: Floats, has_errors: bool
) -> BandPieces | None:
    """Return a band's binned light curves in pieces; None if too few points are near the blocks.

    `correlations` has that of each light curve's noise with the reference's.
    """
    side = _in_blocks(reference, curves, bool(correlations.any()))
    if side.time.size < FEWEST_IN_ALL or not np.ptp(side.value):
        return None
    correlations = correlations[np.unique(side.curve)]
    side = side._replace(curve=renumbered(side.curve), group=renumbered(side.group))
    is_fractional = is_positive(side)
    side = scaled(side, is_fractional, "band")
    noise = 2 * reference.campaign.cadence * float(side.ordinary.variance.mean())
    pieces = list(_pieces(side, reference, correlations))
    return BandPieces(pieces, noise, is_fractional, has_errors) if pieces else None

"""The choice of time bins, blocks and frequency bins for some light curves."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError
from .._curves.points import Points
from .._curves.settings import to_bin_width
from .._inputs.time_bins import binned, cadence, tidy_step
from .campaign import Campaign, in_blocks, observation_starts

# Points per band in a block: by default, when one block holds all, for low edges, and at most.
_USUAL_BLOCK, _ONLY_BLOCK, _LONG_BLOCK, _LARGEST_BLOCK = 400, 600, 1500, 2500
# A block may span this many times the cadences that its points would fill without gaps.
_SPARSEST = 4
_MOST_CADENCES = 10_000
# Points per band in usual blocks, which take some minutes.
MOST_WORK = 300_000
FEWEST_PER_OBSERVATION = 8
# A QPO's bin reaches this many half-widths to each side, and so holds 70% of its variance.
_QPO_HALF_WIDTHS = 2.0
# A bin beside a QPO's is at least this wide, as a ratio of its edges.
_LEAST_RATIO = 1.25


class Choices(NamedTuple):
    """What the user gave, in s and Hz, or None for the default."""

    dt: float | None
    edges: Floats | None
    block_size: float | None


class TooManyPointsError(InputError):
    """Data for which the exact likelihood would take hours or too much memory."""


def require_no_finer(dt: float | None, step: float | None) -> None:
    """Refuse time bins that are shorter than the step of even data."""
    if dt and step and dt < step * (1 - 1e-3):
        raise InputError(f"`dt` is {dt:g} s, under the data's {step:g} s. Leave it out.")


def require_feasible(
    n_points: float,
    dt: float,
    in_block: float = _USUAL_BLOCK,
    most_work: float = MOST_WORK,
    block_size: float | None = None,
) -> None:
    """Refuse more work than that of `most_work` points in usual blocks.

    `block_size` is the user's, if that is what put so many points in a block.
    """
    work = n_points * max(in_block / _USUAL_BLOCK, 1) ** 2 / most_work
    if max(work, in_block / _LARGEST_BLOCK) <= 1:
        return
    # Longer bins shrink the blocks too, unless those are of the usual size.
    factor = max(n_points / most_work, work ** (1 / 3), in_block / _LARGEST_BLOCK)
    enough = tidy_step(1.05 * factor * dt, dt, up=True)
    remedy = f"Use `dt={enough:.6g}` or more; for the higher frequencies, use segments."
    if block_size is not None and in_block > _USUAL_BLOCK:
        remedy = (
            f"`block_size={block_size:.6g}` makes the blocks so large: use a smaller one or leave "
            f"it out, or else use `dt={enough:.6g}` or more."
        )
    raise TooManyPointsError(
        f"{n_points:,.0f} points per band in blocks of {in_block:,.0f} are too many for the exact "
        f"likelihood. {remedy}"
    )


def _are_snapshots(curves: list[Points], starts: Floats, edges: Floats | None) -> bool:
    """Tell whether the observations are too short to show the wanted frequencies one by one."""
    time = np.sort(np.concatenate([points.time for points in curves]))
    parts = np.split(time, np.searchsorted(time, starts[1:]))
    sizes = np.array([part.size for part in parts])
    if np.average(sizes, weights=sizes) < 2 * FEWEST_PER_OBSERVATION:
        return True
    return edges is not None and edges[1] * max(np.ptp(part) for part in parts) < 0.5


def _most_within(sides: list[list[Points]], duration: float) -> float:
    """Return the most points per band that any stretch of this duration holds."""
    time = np.sort(np.concatenate([points.time for side in sides for points in side]))
    return float(np.max(np.searchsorted(time, time + duration) - np.arange(time.size))) / 2


def lay_out(
    curves: list[list[Points]], step: float | None, choices: Choices, most_work: float = MOST_WORK
) -> tuple[Campaign, list[str]]:
    """Bin the band's and the reference's curves and cut them into blocks; also return notes."""
    dt, edges, block_size = choices
    sides = [[binned(points, dt, step is not None) for points in side] for side in curves]
    starts, notes = observation_starts(sides[0] + sides[1]), []
    if is_joined := starts.size > 1 and _are_snapshots(sides[0] + sides[1], starts, edges):
        notes.append(f"The {starts.size} observations were joined, on one scale of flux.")
        sides, starts = [[Points.joined(side)] for side in sides], starts[:1]
    typical = max(map(cadence, sides))
    if not typical:
        raise InputError("All the points are at one time. Use a smaller `dt`, or check the times.")
    if (nominal := dt or step) and abs(typical / nominal - 1) < 0.3:
        typical = nominal
    n_points = sum(points.time.size for side in sides for points in side) / 2
    most = float(_ONLY_BLOCK if n_points <= _ONLY_BLOCK else _USUAL_BLOCK)
    longest = _SPARSEST * most * typical
    if block_size is not None:
        most, longest = _most_within(sides, block_size) + 1, block_size
    elif edges is not None:
        most = float(np.clip(_most_within(sides, 2 / edges[0]), most, _LONG_BLOCK))
        longest = max(longest, 2 / edges[0])
    require_feasible(n_points, dt or typical, min(most, n_points), most_work, block_size)
    longest = min(longest, _MOST_CADENCES * typical)
    band, reference, is_fractional = in_blocks(sides, starts, most, longest)
    if lost := int(2 * n_points) - band.time.size - reference.time.size:
        notes.append(f"{lost} points were left out, being far from any of the other band.")
    width = min(float(np.median(np.concatenate([p.width for p in side]))) for side in sides)
    has_errors = all(points.error is not None for side in curves for points in side)
    sampling = typical, min(width, 1.5 * typical)
    return Campaign(
        band, reference, *sampling, is_fractional, has_errors, is_joined=is_joined
    ), notes


def with_stated_sampling(campaign: Campaign, sampling: str, bin_width: Any) -> Campaign:
    """Return the campaign with the points' width that the user stated, if any."""
    if sampling == "binned" and bin_width is None:
        return campaign
    return replace(campaign, width=to_bin_width(campaign.cadence, sampling, bin_width))


def aliasing_limit(campaign: Campaign) -> float:
    """Return half the Nyquist frequency of the typical step (Sect. 5.1)."""
    return 0.25 / campaign.cadence


def default_edges(campaign: Campaign) -> Floats:
    """Return octaves from the aliasing limit down to the slowest variation that blocks show."""
    top = aliasing_limit(campaign)
    lowest = max(0.7 / campaign.spans.max(), 2.5 / campaign.spans.sum())
    return top / 2.0 ** np.arange(max(int(np.log2(top / lowest)), 1), -1, -1)


def with_qpo_bins(edges: Floats, lines: Floats, duration: float) -> Floats:
    """Return edges that give each QPO a bin, for rows of centre and half-width."""
    centres, half_widths = lines[np.argsort(lines[:, 0])].T
    reach = np.clip(_QPO_HALF_WIDTHS * half_widths, 1 / duration, centres / 2)
    low, high = centres - reach, centres + reach
    # Neighbours that all but touch meet half-way.
    touch = low[1:] < _LEAST_RATIO * high[:-1]
    low[1:][touch] = high[:-1][touch] = ((centres[1:] + centres[:-1]) / 2)[touch]
    is_near = (edges[:, None] > low / _LEAST_RATIO) & (edges[:, None] < high * _LEAST_RATIO)
    return np.unique(np.concatenate([edges[~is_near.any(axis=1)], low, high]))


def with_outer_bins(edges: Floats, campaign: Campaign) -> tuple[Floats, slice]:
    """Return edges from zero to infinity, and where the given bins lie among them."""
    below = np.arange(int(np.log2(edges[0] * campaign.spans.max()) + 0.5), 0, -1)
    above = np.arange(1, int(np.log2(aliasing_limit(campaign) / edges[-1]) + 0.5) + 1)
    # A narrow neighbour keeps the faster variations, whose lag may differ, out of the top bin.
    above = np.append(0.5, above)
    every = np.concatenate([[0], edges[0] / 2.0**below, edges, edges[-1] * 2.0**above, [np.inf]])
    return every, slice(below.size + 1, below.size + edges.size)

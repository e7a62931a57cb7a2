"""The choice of time bins, blocks and frequency bins for some light curves."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._curves.points import Points
from .._errors import InputError
from .binning import binned
from .campaign import Campaign, in_blocks, observation_starts
from .resolution import cadence, tidy_step

# Points per band in a block: by default, when one block holds all, for low edges, and at most.
_USUAL_BLOCK, _ONLY_BLOCK, _LONG_BLOCK, _LARGEST_BLOCK = 400, 600, 1500, 2500
# A block may span this many times the cadences that its points would fill without gaps.
_SPARSEST = 4
_MOST_CADENCES = 10_000
# Points per band in usual blocks, which take some minutes.
MOST_WORK = 300_000
FEWEST_PER_OBSERVATION = 8


class Choices(NamedTuple):
    """What the user gave, in s and Hz, or None for the default."""

    dt: float | None
    edges: Floats | None
    block_size: float | None


def require_feasible(n_points: float, dt: float, in_block: float = _USUAL_BLOCK) -> None:
    """Refuse a problem that would take hours or too much memory."""
    work = n_points * max(in_block / _USUAL_BLOCK, 1) ** 2 / MOST_WORK
    if max(work, in_block / _LARGEST_BLOCK) <= 1:
        return
    # Longer bins shrink the blocks too, unless those are of the usual size.
    factor = max(n_points / MOST_WORK, work ** (1 / 3), in_block / _LARGEST_BLOCK)
    enough = tidy_step(1.05 * factor * dt, dt, up=True)
    raise InputError(
        f"{n_points:,.0f} points per band in blocks of {in_block:,.0f} are too many for the exact "
        f"likelihood. Use `dt={enough:.6g}` or more; for the higher frequencies, use segments."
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
    curves: list[list[Points]], step: float | None, choices: Choices
) -> tuple[Campaign, list[str]]:
    """Bin the band's and the reference's curves and cut them into blocks; also return notes."""
    dt, edges, block_size = choices
    sides = [[binned(points, dt, step is not None) for points in side] for side in curves]
    starts, notes = observation_starts(sides[0] + sides[1]), []
    if starts.size > 1 and _are_snapshots(sides[0] + sides[1], starts, edges):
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
    require_feasible(n_points, dt or typical, min(most, n_points))
    longest = min(longest, _MOST_CADENCES * typical)
    band, reference, is_fractional = in_blocks(sides, starts, most, longest)
    if lost := int(2 * n_points) - band.time.size - reference.time.size:
        notes.append(f"{lost} points were left out, being far from any of the other band.")
    width = min(float(np.median(np.concatenate([p.width for p in side]))) for side in sides)
    has_errors = all(points.error is not None for side in curves for points in side)
    sampling = typical, min(width, 1.5 * typical)
    return Campaign(band, reference, *sampling, is_fractional, has_errors), notes


def aliasing_limit(campaign: Campaign) -> float:
    """Return half the Nyquist frequency of the typical step (Sect. 5.1)."""
    return 0.25 / campaign.cadence


def default_edges(campaign: Campaign) -> Floats:
    """Return octaves from the aliasing limit down to the slowest variation that blocks show."""
    top = aliasing_limit(campaign)
    lowest = max(0.7 / campaign.spans.max(), 2.5 / campaign.spans.sum())
    return top / 2.0 ** np.arange(max(int(np.log2(top / lowest)), 1), -1, -1)

"""Light curves that follow one another in the same columns, so that time starts again."""

import numpy as np

from .._common.arrays import Floats, Integers
from .._common.errors import warn
from .._curves.remarks import OTHER_CURVES
from .options import chosen_band
from .rows import Rows

_FEWEST_ROWS = 5
# Between two copies of one curve, values change no more than between a curve's own rows.
_MOST_CONTRAST = 2.0


def _n_within(time: Floats, other: Floats) -> int:
    return int(np.count_nonzero((time >= other.min()) & (time <= other.max())))


def _after_counts(rows: Rows, announced: int | None) -> list[Integers]:
    """Return the curves of a file that gives the number of rows before each of them."""
    is_blank, size = np.isnan(rows.flux), rows.flux.size
    if not (announced and _FEWEST_ROWS <= announced < size):
        return []
    curves: list[Integers] = [np.arange(announced)]
    start = announced
    # A count that is not a comment was read as a row with a time and nothing else.
    while start < size and is_blank[start] and rows.stamps[start] in range(1, size - start):
        curves.append(start + 1 + np.arange(int(rows.stamps[start])))
        start = curves[-1][-1] + 1
    return curves if start == size else []


def _where_time_restarts(stamps: Floats) -> list[Integers]:
    """Return the rows of each curve. Shuffled rows, and parts in any order, are one curve."""
    if np.all(stamps[1:] >= stamps[:-1]):
        return []
    timed = np.flatnonzero(np.isfinite(stamps))
    steps = np.diff(stamps[timed])
    turns = min(np.flatnonzero(steps < 0), np.flatnonzero(steps > 0), key=len) + 1
    if _FEWEST_ROWS * turns.size >= timed.size:
        return []
    first, *runs = np.split(timed, turns)
    found = [[first]]
    for run in runs:
        last, new = stamps[np.concatenate(found[-1])], stamps[run]
        if min(_n_within(last, new), _n_within(new, last)) >= _FEWEST_ROWS:
            found.append([])
        found[-1].append(run)
    return [np.concatenate(parts) for parts in found]


def _typical_change(changes: Floats) -> float:
    return float(np.quantile(np.abs(changes), 0.75)) if changes.size else 0.0


def _are_one_source(rows: Rows, curves: list[Integers]) -> bool:
    """Tell whether each curve takes turns with the others, or else falls in line with them.

    Two readout modes do the first, and two telescopes the second.
    """
    number = np.full(rows.flux.size, -1)
    for index, members in enumerate(curves):
        number[members] = index
    used = np.flatnonzero((number >= 0) & np.isfinite(rows.flux))
    used = used[np.argsort(rows.stamps[used], kind="stable")]
    time, flux = rows.stamps[used], rows.flux[used]
    for index in range(len(curves)):
        is_own = number[used] == index
        crossings = np.flatnonzero(np.diff(is_own))
        if 2 * crossings.size < min(np.count_nonzero(is_own), np.count_nonzero(~is_own)):
            continue
        across = np.diff(flux)[crossings]
        within = max(_typical_change(np.diff(flux[part])) for part in (is_own, ~is_own))
        n_clashes = np.count_nonzero((np.diff(time)[crossings] == 0) & (across != 0))
        if _typical_change(across) > _MOST_CONTRAST * within or 3 * n_clashes > crossings.size:
            return False
    return True


def keep_curve(
    rows: Rows, curves: list[Integers], index: int | None, titles: list[str] | None = None
) -> None:
    """Keep the rows of the chosen one of several curves, which go by their titles or sizes."""
    labels = titles or [f"{members.size} rows" for members in curves]
    index = chosen_band(index, labels, rows.name)
    kept = np.zeros(rows.flux.size, dtype=bool)
    kept[curves[index]] = True
    is_row = np.isin(np.arange(kept.size), np.concatenate(curves))
    rows.keep(is_row, None)
    rows.keep(kept[is_row], OTHER_CURVES)


def choose_or_merge(
    rows: Rows, curves: list[Integers], index: int | None, are_telescopes: bool = False
) -> None:
    """Keep the chosen curve; without a choice, all of them if they may be one source's."""
    starts, stops = np.sort([(rows.stamps[c].min(), rows.stamps[c].max()) for c in curves], 0).T
    if index is None and np.all(starts[1:] > stops[:-1]):
        return
    if index is not None or not _are_one_source(rows, curves):
        keep_curve(rows, curves, index)
        return
    what = "Parts that overlap in time were read as one light curve"
    if are_telescopes:
        rows.remark(what)
        return
    rows.doubt(
        what,
        f"{rows.name} has {len(curves)} parts that overlap in time. They "
        "were read as one light curve. If they are different bands, choose one with "
        "`band_index`; if not, sort the rows by time.",
    )


def warn_of_unused_index(index: int | None, name: str) -> None:
    """Say that a table of one band was read, whichever was asked for."""
    if index:
        warn(f"{name} holds one band, which was read although `band_index` is {index}.")


def choose_stacked(
    rows: Rows, index: int | None, announced: int | None = None, are_telescopes: bool = False
) -> None:
    """Keep one curve of a table that may hold several, one after another.

    Parameters
    ----------
    index : int or None
        The user's ``band_index``.
    announced : int, optional
        A number on the line above the first row, which may count the first curve's rows.
    are_telescopes : bool, optional
        Whether a column names each row's telescope, by which the rows may be sorted.
    """
    curves = _after_counts(rows, announced) or _where_time_restarts(rows.stamps)
    if len(curves) < 2:
        warn_of_unused_index(index, rows.name)
    elif curves[0].size == announced:
        keep_curve(rows, curves, index)
    else:
        choose_or_merge(rows, curves, index, are_telescopes)

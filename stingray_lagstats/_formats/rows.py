"""A light curve as any reader found it, and several that follow each other in its columns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common.arrays import Booleans, Floats, Integers
from .._common.errors import warn
from .._curves.bands import EnergyRange, Instrument
from .._curves.frames import TimeFrame
from .._curves.remarks import OTHER_CURVES, Reading, Remark, left_out
from .options import chosen_band
from .times import SECONDS, Hint, TimeUnit

_FEWEST_ROWS = 5
# Between two copies of one curve, values change no more than between a curve's own rows.
_MOST_CONTRAST = 2.0


@dataclass(eq=False)
class Rows:
    """One band of a table, in the file's order. It owns its arrays, which are changed in place.

    Attributes
    ----------
    stamps : numpy.ndarray
        The middle of each bin in `unit`, which is None if the file does not state it.
    unit_hint : {"seconds", "days", "ogip"} or None
        What the file suggests without stating it: count rates come in seconds, and OGIP's
        standard says so.
    is_dated : bool
        Whether the stamps were dates before they became seconds.
    is_counts : bool
        Whether `flux` and `error` are per bin, and not per second.
    magnitudes : float or None
        If `flux` and `error` are magnitudes, the size of their unit in mag.
    is_unlabelled, filter, live_fraction
        As for `Curve`.
    step : float or None
        The bin size in s. Without it the stamps are taken as printed, and so rounded.
    is_step_stated : bool
        False if `step` is only the usual distance between stamps, and so no exposure.
    widths : numpy.ndarray or None
        Each row's duration in `unit`; `has_edges` says that it is from a start and a stop.
    are_visits : bool
        Whether each bin was laid round whatever was observed, as Swift-XRT's are, so that a small
        `exposure` only shows that it spans gaps.
    exposure : numpy.ndarray or None
        The share of each bin that was observed; `is_corrected` says if the flux allows for it.
    gti : numpy.ndarray or None
        The times in s during which the bins were filled.
    kept_times : numpy.ndarray or None
        Intervals in s outside which rows are bad, and which say nothing of exposure.
    flagged : dict
        Masks of the rows that the file marks as no measurements, by the reason to give.
    rounding : float
        How far storage moved a stamp, in s.
    remarks, remarks_without_gti : tuple of Remark
        Notes for the summary; the latter hold only unless the user gives GTIs.
    read : Reading
        The columns that were taken. Its unit and epoch are those of `unit`, unless it has others.
    place : callable
        Says where a row is, for a message.
    """

    name: str
    stamps: Floats
    flux: Floats
    error: Floats | None = None
    unit: TimeUnit | None = SECONDS
    unit_hint: Hint = None
    is_dated: bool = False
    is_counts: bool = False
    magnitudes: float | None = None
    is_unlabelled: bool = False
    filter: str | None = None
    live_fraction: float | None = None
    step: float | None = None
    is_step_stated: bool = True
    widths: Floats | None = None
    has_edges: bool = False
    are_visits: bool = False
    exposure: Floats | None = None
    is_corrected: bool = True
    gti: Floats | None = None
    kept_times: Floats | None = None
    flagged: dict[str, Booleans] = field(default_factory=dict)
    rounding: float = 0.0
    frame: TimeFrame = field(default_factory=TimeFrame)
    energy: EnergyRange | None = None
    instrument: Instrument | None = None
    remarks: tuple[Remark, ...] = ()
    remarks_without_gti: tuple[Remark, ...] = ()
    read: Reading = field(default_factory=Reading)
    place: Callable[[int], str] | None = None

    def centre(self, later: Floats, earlier: Floats | float) -> None:
        """Move each stamp to the middle of a bin that reaches so far after it and before it."""
        later, earlier = np.abs(later), np.abs(earlier)
        self.stamps += np.nan_to_num(later - earlier) / 2
        self.widths = later + earlier

    def take_errors(self, sides: list[Floats]) -> None:
        """Take one column as the errors, or the mean size of an upper and a lower one."""
        if sides:
            self.error = (np.abs(sides[0]) + np.abs(sides[1])) / 2 if sides[1:] else sides[0]

    def take(self, chosen: Any) -> None:
        """Keep some of the rows."""
        for name in ("stamps", "flux", "error", "widths", "exposure"):
            if (column := getattr(self, name)) is not None:
                setattr(self, name, column[chosen])
        self.flagged = {reason: mask[chosen] for reason, mask in self.flagged.items()}

    def keep(self, kept: Booleans, reason: str | None) -> None:
        """Remove the other rows, and count those with a time if there is a reason to give."""
        if kept.all():
            return
        if reason:
            count = np.count_nonzero(~kept & np.isfinite(self.stamps))
            self.remarks += left_out(reason, self.name, int(count))
        name, place = self.name, self.place

        def earlier_place(row: int) -> str:
            row = int(np.flatnonzero(kept)[row])
            return place(row) if place else f"{name}, row {row + 1}"

        self.place = earlier_place
        self.take(kept)

    def flag(self, bad: Booleans, reason: str) -> None:
        """Mark rows as gaps."""
        if bad.any():
            self.flagged[reason] = bad | self.flagged.get(reason, False)

    def remark(self, what: str, rows: int = 0) -> None:
        """Note something for the summary."""
        self.remarks += (Remark(what, self.name, int(rows)),)

    def warn_of_guess(self, what: str, warning: str) -> None:
        """Note a guess for the summary, and warn of it."""
        self.remark(what)
        warn(warning)

    def where(self, row: int) -> str:
        """Return where a row is in the file."""
        return self.place(row) if self.place else f"{self.name}, row {row + 1}"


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
    restarts = min(np.flatnonzero(steps < 0), np.flatnonzero(steps > 0), key=len) + 1
    if _FEWEST_ROWS * restarts.size >= timed.size:
        return []
    first, *runs = np.split(timed, restarts)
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
    """Tell whether each curve alternates with the others, or else falls in line with them.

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
    rows.warn_of_guess(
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

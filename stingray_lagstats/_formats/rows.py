"""A light curve as any reader found it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common.arrays import Booleans, Floats
from .._common.errors import warn
from .._curves.bands import EnergyRange, Instrument
from .._curves.frames import TimeFrame
from .._curves.remarks import Reading, Remark, left_out
from .printed_times import Hint
from .time_units import SECONDS, TimeUnit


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
    is_unlabelled, filter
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

    def doubt(self, what: str, warning: str) -> None:
        """Note a guess for the summary, and warn of it."""
        self.remark(what)
        warn(warning)

    def where(self, row: int) -> str:
        """Return where a row is in the file."""
        return self.place(row) if self.place else f"{self.name}, row {row + 1}"

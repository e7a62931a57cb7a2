"""The good time intervals that a user gives, as an array or a file."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError
from .._curves.frames import DAY, TimeFrame
from .._curves.intervals import contains, intersection, merged
from .fits.gtis import common_time, gti_tables
from .fits.timed_table import open_fits
from .opening import kind_of
from .tables.table import parse_label
from .text.file import TextFile
from .text.table import read_plain_table
from .times import JD_RANGE, MJD_RANGE, TimeUnit

_EMPTY_WAITS = 20


class GoodTimes(NamedTuple):
    """Merged intervals, in s from the epoch of `frame` if it has one."""

    name: str
    intervals: Floats
    frame: TimeFrame = TimeFrame()

    def for_data(self, time: Floats, frame: TimeFrame, name: str, is_dated: bool = False) -> Floats:
        """Return the intervals on the clock of some data, refusing any that miss them wholly.

        Numbers that could be dates are tried as such: first, if the data were given as dates.
        """
        # GTIs are often left unmarked by the barycentring that moved them, so only epochs count.
        offset = self.frame.offset_from(frame)
        first, last = float(np.min(time)), float(np.max(time))
        options = [self.intervals + offset]
        start = self.intervals[0, 0]
        are_dates = any(low < start < high for low, high in (MJD_RANGE, JD_RANGE))
        if are_dates and self.frame.mjdref is None and frame.mjdref is not None:
            days = self.intervals + (TimeUnit(DAY).dated(start).epoch or 0.0)
            dates = np.asarray((days - frame.mjdref) * DAY, dtype=float)
            options.insert(0 if is_dated else 1, dates)
        for intervals in options:
            if intersection(intervals, np.array([[first, np.nextafter(last, np.inf)]])).size:
                return intervals
        raise InputError(
            f"{self.name} ({start + offset:.10g} to {self.intervals[-1, 1] + offset:.10g} s) "
            f"leaves nothing of {name} ({first:.10g} to {last:.10g} s). Give `gti` in seconds "
            "on the data's own clock, or leave that input out."
        )

    def for_events(self, time: Floats, own: Floats | None, frame: TimeFrame, name: str) -> Floats:
        """Return the part of the intervals within the events' own GTIs, or else their extent."""
        intervals = self.for_data(time, frame, name)
        if own is None:
            ends = np.array([time.min(), time.max()])
            # An interval that runs on empty for this long was not observed to its end.
            reach = ends + np.array([-1, 1]) * _EMPTY_WAITS * np.ptp(ends) / time.size
            own = np.where(contains(intervals, reach), ends, reach)[None]
        if not (common := intersection(own, intervals)).size:
            raise InputError(f"{self.name} leaves no good time of {name}. Give other intervals.")
        return common


def _checked(name: str, intervals: Floats, frame: TimeFrame | None = None) -> GoodTimes:
    if intervals.shape == (2,):
        intervals = intervals[None]
    if intervals.ndim != 2 or intervals.shape[1] != 2 or not intervals.size:
        raise InputError(
            f"{name} has the shape {intervals.shape}. Give (start, stop) for each interval."
        )
    if not np.all(intervals[:, 0] <= intervals[:, 1]) or not merged(intervals).size:
        start, stop = intervals[np.argmin(intervals[:, 0] <= intervals[:, 1])]
        raise InputError(
            f"{name} has an interval from {start:.15g} to {stop:.15g}. Give start, then stop."
        )
    # An open end stands for all the time on that side.
    return GoodTimes(name, merged(np.clip(intervals, -1e11, 1e11)), frame or TimeFrame())


def _from_text(path: Path) -> GoodTimes:
    table = read_plain_table(TextFile(path))
    columns = [0, 1] if table.width == 2 else []
    for header in table.headers:
        names = [parse_label(label)[0].removeprefix("t").strip("_") for label in header]
        if {"start", "stop"} <= {*names}:
            columns = [names.index("start"), names.index("stop")]
    if not columns:
        raise InputError(
            f"{path.name} has {table.width} column(s). A GTI file is FITS, or text with two "
            "columns or with columns named start and stop."
        )
    return _checked(path.name, np.column_stack(table.read(columns)))


def _from_fits(path: Path) -> GoodTimes:
    with open_fits(path) as hdus:
        tables = gti_tables(hdus, path.name, any_name=True)
        if not tables:
            raise InputError(f"{path.name} has no table with START and STOP. Give a GTI file.")
        frame = TimeFrame(tables[0].frame.mjdref)
        intervals = common_time([table.intervals(frame) + table.zero for table in tables])
    if not intervals.size:
        raise InputError(f"{path.name} holds no good time. Give another GTI file.")
    return GoodTimes(path.name, intervals, frame)


def read_good_times(given: Any) -> GoodTimes | None:
    """Return the value of the option ``gti`` as intervals."""
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        return _from_fits(path) if kind_of(path) == "fits" else _from_text(path)
    try:
        intervals = np.array(_in_seconds(given), dtype=float)
    except (TypeError, ValueError):
        raise InputTypeError(
            "`gti` takes rows of (start, stop) in s or as times with a unit, or the path of a "
            "GTI file, or a (band, reference) pair of these."
        ) from None
    return _checked("`gti`", intervals)


def _in_seconds(value: Any) -> Any:
    if isinstance(value, u.Quantity):
        return value.to_value(u.s)
    return [_in_seconds(part) for part in value] if isinstance(value, list | tuple) else value

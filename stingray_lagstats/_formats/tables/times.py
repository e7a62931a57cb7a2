"""Which columns of a table give its times, and in what unit."""

import re
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Floats
from ..._common.errors import InputError
from ..._curves.frames import DAY
from ..times import (
    MJD_RANGE,
    SCALES,
    TimeUnit,
    abbreviated,
    chosen_unit,
    parse_date,
    parse_time_unit,
)
from .table import Table, column_error, parse_label

_UNIT = "s|sec|secs|seconds|ms|ks|min|h|d|day|days"
_DATE_ENDING = rf"(_?({SCALES}))?(_(obs|mid))?(_minus)?(_[\de]+)*"
_DATE = rf"([bh]?[mr]?jd|b[tk]jd){_DATE_ENDING}"
_TIME = rf"(times?|t_?mid|met|t(?!.$))(_?({_UNIT}|{_DATE}|{SCALES}))?"
# From the most explicit name down. A time with its unit comes before all of them. Of several
# dates, the best corrected is taken. TS is more often a test statistic than a time in s.
_DATES = [kind + _DATE_ENDING for kind in ("(b[mr]?jd|b[tk]jd)", "h[mr]?jd", "mjd", "r?jd")]
_NAMES = (*_DATES, f"(?=time){_TIME}", _TIME, "seconds|days")
_WITH_UNIT, _DATED_BY_UNIT = -1, len(_DATES) - 0.5
_OF_EDGES, _LAST = 10, 20
_STARTS, _STOPS = "start|begin|min|lo|low", "stop|end|max|hi|high"
# "Times are in days", but not "Total time (days): 1.5".
_IN_DAYS = re.compile(
    r"\btimes?\b[\s:=(\[]*((is|are|in|units?|of)\b[\s:=]*)*days\b(?![)\]]?\s*[:=\d])", re.IGNORECASE
)
_REDUCED = TimeUnit(DAY, -0.5)


class TimeColumns(NamedTuple):
    """The positions of a table's times, and the label that gives their unit.

    Attributes
    ----------
    stop : int or None
        The bins' ends, if `time` holds their starts.
    reaches : list of int
        How far the bins reach after and before `time`, if the table says.
    """

    time: int
    label: str
    stop: int | None
    reaches: list[int]

    @property
    def positions(self) -> list[int]:
        """All of them."""
        return [self.time, *([] if self.stop is None else [self.stop]), *self.reaches]


def declared_unit(label: str, source: str, strict: bool = True) -> TimeUnit | None:
    """Return the unit that the label of some times states, if it does."""
    name, unit = parse_label(label)
    suffix = re.fullmatch(f"(?:(?:time|t|met|delay|lag|tau)_?)?({_UNIT})", name)
    text = unit or (suffix[1] if suffix and name != "times" else None)
    try:
        stated = parse_time_unit(text, source) if text else None
    except InputError:
        if strict and not (parse_date(label) or re.fullmatch(SCALES, unit.lower())):
            raise
        stated = None
    date = parse_date(label)
    return date if date and (stated is None or stated.seconds == DAY) else stated


def _rank(label: str) -> float:
    """Return how explicitly a label names the times; lower is better, and infinite not at all."""
    name, unit = parse_label(abbreviated(label))
    if re.fullmatch(_TIME, name) and declared_unit(label, "", strict=False):
        return _WITH_UNIT
    if ranks := [rank for rank, pattern in enumerate(_NAMES) if re.fullmatch(pattern, name)]:
        return ranks[0]
    if parse_date(unit):
        return _DATED_BY_UNIT
    return _LAST if re.fullmatch(f"t({_UNIT})", name) else np.inf


def _without(words: str, label: str) -> str | None:
    """Return a label less a word such as "start"; None if it has no such word."""
    name, unit = parse_label(abbreviated(label))
    if not (found := re.fullmatch(rf"(.*?)_?(?:{words})_?(.*)", name)):
        return None
    stem = "_".join(filter(None, found.groups())).removesuffix("bin").strip("_") or "time"
    return f"{stem} ({unit})" if unit else stem


def _stop_by_name(header: list[str], column: int) -> int | None:
    """Return the column of the bins' ends, if `column` holds their starts."""

    def with_stem(words: str, stem: str) -> list[int]:
        stems = (_without(words, label) for label in header)
        return [i for i, own in enumerate(stems) if own and parse_label(own)[0] == stem]

    if start := _without(_STARTS, header[column]):
        return next(iter(with_stem(_STOPS, parse_label(start)[0])), None)
    # A time beside only an end is the start, as in Fermi GBM's TIME and ENDTIME.
    name = parse_label(abbreviated(header[column]))[0]
    return None if with_stem(_STARTS, name) else next(iter(with_stem("stop|end", name)), None)


def _sample(table: Table, column: int) -> Floats:
    return table.sample(column) if table.sample else table.read([column])[0]


def _stop_by_values(table: Table, column: int) -> int | None:
    """Return the next column if each of its values is a little later than the time beside it."""
    if column + 1 >= table.width or column + 1 in table.text_columns:
        return None
    both = np.array([_sample(table, column), _sample(table, column + 1)])
    start, stop = both[:, np.isfinite(both).all(axis=0)]
    if np.unique(start).size < 3 or not np.all(stop > start):
        return None
    is_near = np.median(stop - start) < 2 * np.median(np.diff(np.unique(start)))
    return column + 1 if is_near and np.ptp(stop) > 0.9 * np.ptp(start) else None


def _label_of(header: list[str], column: int) -> str:
    """Return the label that gives the unit: "t_min" beside "t_max" is not in minutes."""
    is_start = _stop_by_name(header, column) is not None
    return (is_start and _without(_STARTS, header[column])) or header[column]


def time_ranks(header: list[str]) -> dict[int, float]:
    """Return the `_rank` of each column that could be the times; bins' starts come after others."""
    labels = [_label_of(header, column) for column in range(len(header))]
    ranks = [_rank(own) + _OF_EDGES * (own != old) for own, old in zip(labels, header, strict=True)]
    stops = {_stop_by_name(header, column) for column, rank in enumerate(ranks) if rank < np.inf}
    return {i: rank for i, rank in enumerate(ranks) if rank < np.inf and i not in stops}


def _are_same_seconds(table: Table, column: int, date: int) -> bool:
    """Tell whether a column gives a date's times in seconds, at steps that the date would round."""
    seconds, days = (_sample(table, one) for one in (column, date))
    known = np.isfinite(seconds) & np.isfinite(days)
    if np.unique(seconds[known]).size < 2 or np.median(np.diff(np.unique(seconds[known]))) >= DAY:
        return False
    # Even a date that is printed in whole days follows them this well.
    drift = np.ptp(seconds[known] - DAY * days[known])
    return bool(drift < 0.5 * np.ptp(seconds[known]) or not np.ptp(days[known]))


def named_time(table: Table, header: list[str], time_unit: str | None = None) -> int | None:
    """Return the column whose name says most explicitly that it holds the times."""
    ranks = time_ranks(header)
    ranks = {i: rank for i, rank in ranks.items() if i not in table.text_columns} or ranks
    if not ranks:
        return None
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        raise column_error(table, header, "time", best)
    bare = [column for column, rank in ranks.items() if rank - len(_DATES) in (0, 1)]
    if bare and 0 <= ranks[best[0]] < len(_DATES):
        # A unit that is no date's can only be meant for the bare times.
        column = min(bare, key=ranks.__getitem__)
        if time_unit not in (None, "d", "mjd", "jd") or _are_same_seconds(table, column, best[0]):
            return column
    return best[0]


def time_columns(table: Table, header: list[str], column: int) -> TimeColumns:
    """Return a column of times with those that give its bins' extents."""
    if not header:
        return TimeColumns(column, "", _stop_by_values(table, column), [])
    names = [parse_label(label)[0] for label in header]
    sides = (f"({re.escape(names[column])}|time|t)_?{side}" for side in ("pos", "neg"))
    reaches = [i for side in sides for i, name in enumerate(names) if re.fullmatch(side, name)]
    stop = _stop_by_name(header, column)
    return TimeColumns(column, _label_of(header, column), stop, reaches * (len(reaches) == 2))


def unit_of_times(table: Table, label: str, stamps: Floats, given: str | None) -> TimeUnit | None:
    """Return the unit that a label, a title or the user states."""
    unit = chosen_unit(declared_unit(label, table.name, strict=not given), given)
    # JD - 2400000 would pass for an MJD, half a day off.
    if _REDUCED in map(parse_date, table.titles) and (stamps > MJD_RANGE[0]).any():
        first = float(np.nanmin(stamps))
        is_open = unit in (None, TimeUnit(DAY), parse_date("JD"))
        return _REDUCED if is_open and first < MJD_RANGE[1] else unit
    return unit


def mentions_days(table: Table) -> bool:
    """Tell whether a title or comment speaks of times in days."""
    return any(map(_IN_DAYS.search, table.titles))

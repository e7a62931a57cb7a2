"""The times of an OGIP light curve's bins."""

import re
from dataclasses import replace

import numpy as np

from ..._common.arrays import Floats
from ..._common.errors import InputError
from ..._curves.curve import tidy
from ..._curves.frames import DAY
from ..._curves.remarks import BY_ROW, Reading
from ..options import ReadOptions
from ..rows import Rows
from ..time_units import SECONDS, TimeUnit, labelled_frame, parse_date, parse_time_unit
from .gtis import gti_tables
from .timed_table import TimedTable

_LIKE_A_TIME = re.compile(r"T|TIMES|MET|BARYTIME|T(IME)?_?(START|STOP|MID|MIN|MAX)|START|STOP")
# The columns that hold a bin's start and stop. The first pair is Fermi GBM's.
_EDGES = (("TIME", "ENDTIME"), ("TSTART", "TSTOP"))

Edges = tuple[str, str]


def _stated_step(table: TimedTable) -> float | None:
    step = table.time_keyword("TIMEDEL")
    return float(f"{step:.14g}") if step else None


def _implied_times(table: TimedTable, n_rows: int, dt: float) -> Floats:
    """Return the bin centres of a table that has no column of times."""
    start = table.time_keyword("TSTART")
    zero = table.time_keyword("TIMEZERO", "TIMEZER") or 0.0
    # OGIP puts the first bin's stamp in TIMEZERO; a small one is only a clock correction.
    if abs(zero) > abs(start or 0.0) / 2:
        first = table.zero + table.to_centre * dt
    else:
        first = (start or 0.0) + table.zero + dt / 2
    return first + np.arange(n_rows) * dt


def usual_time_column(names: list[str]) -> str | None:
    """Return TIME, or else a column that is named for a kind of date, or a bin's start."""
    edges = next((start for start, stop in _EDGES if {start, stop} <= {*names}), None)
    return "TIME" if "TIME" in names else next(filter(parse_date, names), edges)


def _time_column(table: TimedTable, options: ReadOptions) -> str | None:
    """Return the column of times; None if the rows have none."""
    if options.time_column is not None:
        return table.chosen(options.time_column, "time_column")
    if column := usual_time_column(table.names):
        return column
    if others := [name for name in table.names if _LIKE_A_TIME.fullmatch(name)]:
        raise InputError(
            f"{table.name} has no TIME column. Name the middle of its bins with `time_column`, "
            f"which may be {' or '.join(others)}."
        )
    return None


def _time_unit(table: TimedTable, column: str, options: ReadOptions) -> TimeUnit | None:
    """Return the unit of a column of times, with the epoch of a date; None if none is stated."""
    stated = table.unit(column) or table.keyword("TIMEUNIT") or options.time_unit
    unit = parse_time_unit(stated, table.name) if stated else None
    if not (table.unit(column) or table.keyword("TIMEUNIT")):
        unit = unit or parse_date(column)
        table.time_unit = unit.seconds if unit else 1.0
    elif unit == TimeUnit(DAY):
        unit = parse_date(column) or unit
    return unit


def _is_bare(table: TimedTable) -> bool:
    """Tell a table that follows none of OGIP's conventions for time."""
    has_keywords = any(table.keyword(key) for key in ("TIMEDEL", "TIMEPIXR", "TELESCOP"))
    has_more = table.zero or "TIMEDEL" in table.names or gti_tables(table.hdus, table.name)
    return not (has_keywords or has_more or table.frame.mjdref is not None)


def _edge_columns(table: TimedTable, column: str, options: ReadOptions) -> Edges | None:
    """Return the columns of the bins' starts and stops, where those are what gives the times."""
    for start, stop in _EDGES:
        # UVOT's MET is the middle of the exposure, and its TIME counts from a trigger.
        is_meant = column == start or (
            table.is_photometry and (column == "MET" or options.time_column is None)
        )
        if is_meant and {start, stop} <= {*table.names}:
            return start, stop
    return None


def _between_edges(table: TimedTable, flux: Floats, edges: Edges) -> Rows:
    """Return rows that each state their start and stop."""
    start, stop = map(table.seconds, edges)
    widths = stop - start
    if not (widths > 0).any():
        raise InputError(
            f"No {edges[1]} of {table.name} is after its {edges[0]}. Extract it again."
        )
    stamps = start + widths / 2 + (0.0 if table.is_photometry else table.zero)
    step = float(np.median(widths[widths > 0]))
    step = tidy(step, 2 * float(np.spacing(np.nanmax(np.abs(stop)))))
    rows = Rows(table.name, stamps, flux, step=step, widths=widths, frame=table.frame)
    rows.has_edges, rows.is_step_stated = True, not table.is_photometry
    return rows


def _at_times(
    table: TimedTable, flux: Floats, column: str, unit: TimeUnit | None, edges: Edges | None
) -> Rows:
    name, frame = table.name, labelled_frame(column, table.frame)
    if unit != SECONDS and _is_bare(table):
        stamps = np.mean([table.times(edge) for edge in edges or [column]], axis=0)
        return Rows(name, stamps, flux, unit=unit, frame=frame)
    if edges:
        return _between_edges(table, flux, edges)
    stamps = table.seconds(column)
    if not np.isfinite(stamps).any():
        raise InputError(f"{name} has no valid times. Extract it again.")
    if unit and (unit.epoch is not None or frame.mjdref is None):
        epoch = unit.dated(float(np.nanmin(stamps) + table.zero) / DAY).epoch
        frame = frame if epoch is None else replace(frame, mjdref=np.longdouble(epoch))
    widths = table.seconds("TIMEDEL") if "TIMEDEL" in table.names else None
    stated = _stated_step(table) if widths is None else float(np.nanmedian(widths))
    times = np.unique(stamps[np.isfinite(stamps)]) if stated is None else stamps[:0]
    if times.size == 1:
        return Rows(name, stamps + table.zero, flux, frame=frame)
    if not (step := stated or (float(np.median(np.diff(times))) if times.size else 0)) > 0:
        raise InputError(f"{name} gives no bin size. Add a positive TIMEDEL keyword.")
    rows = Rows(name, stamps, flux, step=step, widths=widths, frame=frame)
    rows.is_step_stated = stated is not None
    if table.hdu.data[column].dtype.itemsize == 4 and np.any(np.diff(stamps) % step):
        rows.rounding = float(np.spacing(np.float32(np.nanmax(np.abs(stamps))))) / 2
    rows.stamps += table.to_centre * (step if widths is None else widths)
    rows.stamps += table.zero
    return rows


def timed_rows(table: TimedTable, flux: Floats, options: ReadOptions) -> Rows:
    """Return the rows with their times, bin size and epoch."""
    if (column := _time_column(table, options)) is None:
        if not (step := _stated_step(table) or options.time_step or 0) > 0:
            raise InputError(f"{table.name} has neither times nor a bin size. Give `time_step`.")
        stamps, read = _implied_times(table, flux.size, step), Reading(time=BY_ROW)
        return Rows(table.name, stamps, flux, step=step, frame=table.frame, read=read)
    unit, edges = _time_unit(table, column, options), _edge_columns(table, column, options)
    rows = _at_times(table, flux, column, unit, edges)
    label = " to ".join(edges or [column]) + " + TIMEZERO" * bool(table.zero)
    epoch = None if rows.frame.mjdref is None else float(rows.frame.mjdref)
    is_date = unit is not None and unit.seconds == DAY
    rows.read = Reading("", label, (unit or SECONDS).symbol, epoch if is_date else None)
    return rows

"""Light curves in tables with labels."""

import re

import numpy as np

from ..._common.arrays import Floats
from ..._curves.remarks import BY_ROW, LIMITS, Reading
from ..options import ReadOptions
from ..rows import Rows, choose_stacked
from ..times import labelled_frame
from .columns import Columns, find_columns, flux_columns, has_flux, header_of, magnitude_unit
from .from_stingray import add_attributes
from .table import Table, names_telescopes, parse_label, select_rows
from .times import TimeColumns, mentions_days, unit_of_times


def _describe_flux(rows: Rows, label: str | None, table: Table) -> None:
    """Say what the values are by their label, and what that suggests of the times."""
    name, unit = parse_label(label or "")
    rows.magnitudes = magnitude_unit(label or "")
    rows.is_unlabelled = not (rows.magnitudes or unit or has_flux([name]))
    is_per_second = bool(re.search("/|-1", unit))
    rows.is_counts = bool(re.search(r"(counts?|cts)(_?\d+)?$", name)) and not is_per_second
    rows.is_corrected = not rows.is_counts
    is_from_photons = bool(re.search("rate|count|cts|cps", name))
    rows.unit_hint = "days" if mentions_days(table) else "seconds" if is_from_photons else None


def _flag_limits(rows: Rows, table: Table, header: list[str]) -> None:
    """Mark the rows with a cell such as ``>14.5``, which the readers give as infinite."""
    rows.flag(np.isinf(rows.flux), LIMITS)
    names = [parse_label(label)[0] for label in header]
    if "mag" in names and not rows.magnitudes:
        # Beside a limit on the magnitude, the flux may be that limit again.
        cells = table.words(names.index("mag"))
        rows.flag(np.char.startswith(cells, ">") | np.char.startswith(cells, "<"), LIMITS)


def _what_was_read(columns: Columns, header: list[str]) -> Reading:
    def label(column: int) -> str:
        return header[column] if header else f"column {column}"

    times, time = columns.times, BY_ROW
    if times:
        time = label(times.time) + ("" if times.stop is None else f" to {label(times.stop)}")
    error = " and ".join(map(label, columns.errors)) or None
    return Reading(time=time, flux=label(columns.rate), error=error)


def _add_times(rows: Rows, times: TimeColumns, values: dict[int, Floats]) -> None:
    rows.stamps = values[times.time]
    if times.stop is not None:
        rows.centre(values[times.stop] - rows.stamps, 0.0)
    elif times.reaches:
        rows.centre(*(values[column] for column in times.reaches))
        rows.are_visits = True


def read_labelled(table: Table, options: ReadOptions) -> Rows:
    """Read a light curve from a table's columns."""
    header = header_of(table, options)
    columns = find_columns(table, header, options)
    if not (times := columns.times) and table.refuse_empty_rows:
        table.refuse_empty_rows()
    flux, *others = table.read(columns.positions)
    values = dict(zip(columns.positions[1:], others, strict=True))
    read = _what_was_read(columns, header)
    rows = Rows(table.name, np.zeros(flux.size), flux, place=table.place, read=read)
    rows.take_errors([values[column] for column in columns.errors])
    rows.exposure = None if columns.exposure is None else values[columns.exposure]
    if times:
        _add_times(rows, times, values)
        rows.unit = unit_of_times(table, times.label, rows.stamps, options.time_unit)
    else:
        rows.step = options.time_step
    _describe_flux(rows, header[columns.rate] if header else None, table)
    add_attributes(rows, table)
    rows.frame = labelled_frame(header[times.time] if times and header else "", rows.frame)
    _flag_limits(rows, table, header)
    select_rows(rows, table, header, options, columns.positions)
    if not times:
        rows.stamps = (np.arange(rows.flux.size) + 0.5) * options.time_step
    # With a column for each band, `band_index` has already chosen one.
    is_spent = options.rate_column is None and len(flux_columns(header)) > 1
    index = None if is_spent else options.band_index
    choose_stacked(rows, index, table.announced_rows, names_telescopes(header))
    return rows

"""Light curves in tables with labels."""

import re

import numpy as np

from ..._curves.remarks import LIMITS
from ..options import ReadOptions
from ..rows import Rows
from ..stacks import choose_stacked
from ..time_units import SECONDS, labelled_frame, parse_time_unit
from .columns import declared_unit, find_columns, flux_columns, has_flux, header_of, magnitude_unit
from .from_stingray import add_attributes
from .selection import names_telescopes, select_rows
from .table import Table, parse_label


def _describe_flux(rows: Rows, label: str | None, table: Table) -> None:
    """Say what the values are by their label, and what that suggests of the times."""
    name, unit = parse_label(label or "")
    rows.magnitudes = magnitude_unit(label or "")
    rows.is_unlabelled = not (rows.magnitudes or unit or has_flux([name]))
    is_per_second = bool(re.search("/|-1", unit))
    rows.is_counts = bool(re.search(r"(counts?|cts)(_?\d+)?$", name)) and not is_per_second
    rows.is_corrected = not rows.is_counts
    is_from_photons = bool(re.search("rate|count|cts|cps", name))
    rows.unit_hint = "days" if table.mentions_days else "seconds" if is_from_photons else None


def _flag_limits(rows: Rows, table: Table, header: list[str]) -> None:
    """Mark the rows with a cell such as ``>14.5``, which the readers give as infinite."""
    rows.flag(np.isinf(rows.flux), LIMITS)
    names = [parse_label(label)[0] for label in header]
    if "mag" in names and not rows.magnitudes:
        # Beside a limit on the magnitude, the flux may be that limit again.
        cells = table.words(names.index("mag"))
        rows.flag(np.char.startswith(cells, ">") | np.char.startswith(cells, "<"), LIMITS)


def read_labelled(table: Table, options: ReadOptions) -> Rows:
    """Read a light curve from a table's columns."""
    header = header_of(table, options)
    columns = find_columns(table, header, options)
    if "time" not in columns and table.refuse_empty_rows:
        table.refuse_empty_rows()
    values = dict(zip(columns, table.read(list(columns.values())), strict=True))
    flux = values["rate"]
    rows = Rows(table.name, values.get("time", np.zeros(flux.size)), flux, values.get("error"))
    rows.exposure, rows.place = values.get("exposure"), table.place
    time_label = header[columns["time"]] if header and "time" in columns else ""
    if "time" not in columns:
        rows.step, rows.unit = options.time_step, SECONDS
    elif options.time_unit:
        rows.unit = parse_time_unit(options.time_unit, table.name)
    else:
        rows.unit = declared_unit(time_label, table.name)
    _describe_flux(rows, header[columns["rate"]] if header else None, table)
    add_attributes(rows, table)
    rows.frame = labelled_frame(time_label, rows.frame)
    _flag_limits(rows, table, header)
    select_rows(rows, table, header, options, columns)
    if "time" not in columns:
        rows.stamps = (np.arange(rows.flux.size) + 0.5) * options.time_step
    # With a column for each band, `band_index` has already chosen one.
    is_spent = options.rate_column is None and len(flux_columns(header)) > 1
    index = None if is_spent else options.band_index
    choose_stacked(rows, index, table.announced_rows, names_telescopes(header))
    return rows

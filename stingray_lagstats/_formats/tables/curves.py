"""Light curves in tables with labels: which column is which."""

import re

import numpy as np

from ..._errors import InputError
from ..options import Column, ReadOptions, chosen_band
from ..rows import Rows
from ..time_units import SECONDS, TimeUnit, parse_date, parse_time_unit
from .from_stingray import add_attributes
from .table import Table, parse_label

_UNIT = "s|sec|secs|seconds|ms|ks|min|h|d|day|days"
_DATE = r"([bh]?m?jd|b[tk]jd)(_?(tdb|utc|tt))?(_\d+)*"
_FLUX = r"(net|src|source|pdcsap|sap)?_?(count_?rate|rate|cps|flux|counts?|cts)(_?\d+)?"
_ERROR = "err|error|errors|sigma|unc|uncertainty"
# For each role, patterns in order of preference.
_NAMES = {
    "time": (f"(time|times|t|met|t_?mid)(_?({_UNIT}|{_DATE}))?", f"{_DATE}|seconds|days"),
    "rate": (r"(net|src|source)?_?(count_?rate|rate|cps)(_(cps|cts_s|c_s|ct_s)|_?\d+)?", _FLUX),
    "error": (f"{_FLUX}_?({_ERROR}|e)|({_ERROR}|e|d)_?{_FLUX}", _ERROR),
    "exposure": ("frac_?exp",),
}


def _matches(header: list[str], role: str) -> list[int]:
    names = [parse_label(label)[0] for label in header]
    found = ([i for i, n in enumerate(names) if re.fullmatch(p, n)] for p in _NAMES[role])
    return next((columns for columns in found if columns), [])


def header_of(table: Table, options: ReadOptions) -> list[str]:
    """Return the line that names the columns, which a mere comment does not; empty if none."""
    chosen = {str(c).lower() for c in (options.time_column, options.rate_column) if c is not None}
    for header in table.headers:
        names = {name for label in header for name in (label.lower(), parse_label(label)[0])}
        if any(_matches(header, role) for role in _NAMES) or chosen & names:
            return header
    return []


def has_flux(header: list[str]) -> bool:
    """Tell whether a column has one of the usual names of a rate or of counts."""
    return bool(_matches(header, "rate"))


def _column_error(table: Table, header: list[str], role: str) -> InputError:
    listed = ", ".join(header) if header else f"{table.width} without names"
    return InputError(
        f"Cannot tell which column of {table.name} holds the {role}; its columns are: {listed}. "
        f"Give its name, or its position from zero, as in `{role}_column=1`."
        + (" If it has no times, give `time_step`." if role == "time" else "")
    )


def _chosen(table: Table, header: list[str], role: str, choice: Column) -> int:
    """Return the position of a column that the user named or counted."""
    if isinstance(choice, int):
        found = [choice] if 0 <= choice < table.width else []
    else:
        wanted = str(choice).strip().lower()
        found = [i for i, h in enumerate(header) if wanted in (h.lower(), parse_label(h)[0])]
    if len(found) != 1:
        raise _column_error(table, header, role)
    return found[0]


def _time_column(table: Table, header: list[str], options: ReadOptions) -> int | None:
    """Return the column of times; None if there is none by name, and none is needed."""
    if options.time_column is not None:
        return _chosen(table, header, "time", options.time_column)
    found = _matches(header, "time")
    if len(found) > 1:
        raise _column_error(table, header, "time")
    return found[0] if found else None if header or options.time_step else 0


def _error_column(header: list[str], rate: int) -> int | None:
    """Return the column whose name says that it holds the errors of another."""
    names = [parse_label(label)[0] for label in header]
    own, number = re.escape(names[rate]), re.sub(r".*?(\d*)$", r"\1", names[rate], count=1)
    patterns = [f"{own}_?({_ERROR}|e)|({_ERROR}|e|d)_?{own}"]
    patterns += [rf"(rate_?)?({_ERROR})_?{number}"] if number else []
    for pattern in patterns:
        if found := [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]:
            return found[0]
    fluxes = [i for i, name in enumerate(names) if re.fullmatch(_FLUX, name)]
    if fluxes == [rate] and len(found := _matches(header, "error")) == 1:
        return found[0]
    bare = [i for i, name in enumerate(names) if re.fullmatch(_ERROR, name)]
    return rate + 1 if rate + 1 in bare else None


def _rate_column(table: Table, header: list[str], options: ReadOptions) -> int | None:
    if options.rate_column is not None:
        found = [_chosen(table, header, "rate", options.rate_column)]
    elif not (found := _matches(header, "rate")):
        chosen_band(options.band_index, [""], table.name)
        return None
    names = [parse_label(label)[0] for label in header]
    if len(found) > 1 and len({names[i].rstrip("0123456789") for i in found}) > 1:
        raise _column_error(table, header, "rate")
    if options.rate_column is None and {"counts", "counts_err"} <= {*names} and len(found) == 1:
        # stingray may hold errors for only one of the two forms of its light curve.
        found = found if _error_column(header, found[0]) else [names.index("counts")]
    labels = [header[i] if header else "" for i in found]
    return found[chosen_band(options.band_index, labels, table.name)]


def _columns(table: Table, header: list[str], options: ReadOptions) -> dict[str, int]:
    """Return the position of each column that is needed and there."""
    time, rate = _time_column(table, header, options), _rate_column(table, header, options)
    error = None
    if options.error_column is not None:
        error = _chosen(table, header, "error", options.error_column)
    elif not header and rate is None and time == 0 and table.width == 3:
        error = 2
    elif header and rate is None and len(found := _matches(header, "error")) == 1:
        error = found[0]
    elif header and rate is not None:
        error = _error_column(header, rate)
    needs_time = time is None and not options.time_step
    spare = set(range(table.width)) - {time, rate, error}
    if len(spare) == 1 and needs_time != (rate is None):
        time, rate = (spare.pop(), rate) if needs_time else (time, spare.pop())
    if (time is None and not options.time_step) or (table.width == 1 and time is not None):
        raise _column_error(table, header, "time")
    if rate is None or time == rate:
        raise _column_error(table, header, "rate" if rate is None else "time")
    exposure = next(iter(_matches(header, "exposure")), None)
    found_all = {"time": time, "rate": rate, "error": error, "exposure": exposure}
    return {role: column for role, column in found_all.items() if column is not None}


def declared_unit(label: str, source: str, strict: bool = True) -> TimeUnit | None:
    """Return the unit that the label of some times states, if it does."""
    name, unit = parse_label(label)
    suffix = re.fullmatch(f"(?:(?:time|t|met)_?)?({_UNIT})", name) if name != "times" else None
    text = unit or (suffix[1] if suffix else None)
    try:
        stated = parse_time_unit(text, source) if text else None
    except InputError:
        if strict and not parse_date(label):
            raise
        stated = None
    date = parse_date(label)
    return date if date and (stated is None or stated == (date.seconds, None)) else stated


def read_labelled(table: Table, options: ReadOptions) -> Rows:
    """Read a light curve from a table's columns."""
    header = header_of(table, options)
    columns = _columns(table, header, options)
    if "time" not in columns and table.refuse_empty_rows:
        table.refuse_empty_rows()
    values = dict(zip(columns, table.read(list(columns.values())), strict=True))
    flux = values["rate"]
    rows = Rows(table.name, flux, flux, values.get("error"), place=table.place)
    if "time" not in columns:
        rows.step, rows.unit = options.time_step, SECONDS
        rows.stamps = (np.arange(flux.size) + 0.5) * options.time_step
    elif options.time_unit:
        rows.stamps, rows.unit = values["time"], parse_time_unit(options.time_unit, table.name)
    else:
        rows.stamps = values["time"]
        rows.unit = declared_unit(header[columns["time"]], table.name) if header else None
    name, unit = parse_label(header[columns["rate"]]) if header else ("rate", "")
    rows.is_counts = bool(re.search(r"(counts?|cts)(_?\d+)?$", name)) and not re.search(
        "/|-1", unit
    )
    is_from_photons = bool(header and re.search("rate|count|cts|cps", name))
    rows.unit_hint = "days" if table.mentions_days else "seconds" if is_from_photons else None
    rows.exposure, rows.is_corrected = values.get("exposure"), not rows.is_counts
    add_attributes(rows, table)
    return rows

"""Which column of a table is which, and what its label says."""

import re

from ..._errors import InputError
from ..options import Column, ReadOptions, chosen_band
from ..time_units import SCALES, TimeUnit, parse_date, parse_time_unit
from .table import Table, columns_named, parse_label

_UNIT = "s|sec|secs|seconds|ms|ks|min|h|d|day|days"
_DATE_ENDING = rf"(_?({SCALES}))?(_(obs|mid))?(_\d+)*"
_DATE = rf"([bh]?m?jd|b[tk]jd){_DATE_ENDING}"
_FLUX = r"(net|src|source|pdcsap|sap)?_?(count_?rate|rate|cps|flux|counts?|cts)(_?\d+)?"
_MAGNITUDE = r"mag(nitude)?s?"
# As in gmag, psf_mag and mag_auto, but not in limitmag, magzp or mag_err.
_ANY_MAGNITUDE = (
    rf"(?!.*(lim|zp|zero|err|sig|unc|bkg|sky))(?![de]_|dmag)([a-z0-9]+_?)?{_MAGNITUDE}"
    r"(psf|ap|_[a-z0-9]{2,}|_[^de])?"
)
_ERROR = "err|error|errors|sigma|unc|uncert|uncertainty"
_MAGNITUDE_UNIT = re.compile(r"(m?)mags?(\((AB|ST|Vega)\))?|(AB|ST|Vega) ?(mags?)?", re.IGNORECASE)
# For each role, patterns in order of preference. Of several dates, the best corrected is taken.
_NAMES = {
    "time": (
        f"(time|times|t|met|t_?mid)(_?({_UNIT}|{_DATE}|{SCALES}))?",
        *(kind + _DATE_ENDING for kind in ("(bm?jd|b[tk]jd)", "hm?jd", "mjd", "jd")),
        "seconds|days",
    ),
    "rate": (
        r"(net|src|source)?_?(count_?rate|rate|cps)(_(cps|cts_s|c_s|ct_s)|_?\d+)?",
        _FLUX,
        _MAGNITUDE,
        _ANY_MAGNITUDE,
    ),
    "error": (f"{_FLUX}_?({_ERROR}|e)|({_ERROR}|e|d)_?{_FLUX}", _ERROR),
    "exposure": ("frac_?exp",),
}


def magnitude_unit(label: str) -> float | None:
    """Return the size in mag of a column's unit if it holds magnitudes, by its unit or name."""
    name, unit = parse_label(label)
    if found := _MAGNITUDE_UNIT.fullmatch(unit):
        return 1e-3 if found[1] else 1.0
    is_flux = re.search("jy|erg|/|-1|count|ct", unit.lower()) or re.search("flux|rate", name)
    return 1.0 if re.fullmatch(_ANY_MAGNITUDE, name) and not is_flux else None


def _matches(header: list[str], role: str) -> list[int]:
    names = [parse_label(label)[0] for label in header]
    found = ([i for i, n in enumerate(names) if re.fullmatch(p, n)] for p in _NAMES[role])
    columns = next((columns for columns in found if columns), [])
    if role == "time" and not columns:
        # A column such as "Date (HJD-2450000)" is told by its unit.
        return [i for i, label in enumerate(header) if parse_date(parse_label(label)[1])]
    return columns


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
        found = columns_named(header, choice)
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
    if found or header or options.time_step:
        return found[0] if found else None
    return next((column for column in range(table.width) if column not in table.text_columns), 0)


def _own_error(names: list[str], column: int) -> int | None:
    """Return the column whose name says that it holds the errors of another."""
    own, number = re.escape(names[column]), re.sub(r".*?(\d*)$", r"\1", names[column], count=1)
    patterns = [f"{own}_?({_ERROR}|e)|({_ERROR}|e|d)_?{own}"]
    patterns += [rf"(rate_?)?({_ERROR})_?{number}"] if number else []
    if re.fullmatch(_ANY_MAGNITUDE, names[column]):
        # As in magerr_auto, gerr, merr and sigmapsf.
        before, after = map(re.escape, re.split(_MAGNITUDE, names[column], maxsplit=1)[::2])
        patterns += [f"{before}(mag|m)?_?({_ERROR}){after}"]
    found = (i for p in patterns for i, name in enumerate(names) if re.fullmatch(p, name))
    return next((i for i in found if i != column), None) if names[column] else None


def _error_column(header: list[str], rate: int) -> int | None:
    """Return a column's own errors, or else those that can only be meant for it."""
    names = [parse_label(label)[0] for label in header]
    if (own := _own_error(names, rate)) is not None:
        return own
    found = _matches(header, "error")
    bare = [i for i, name in enumerate(names) if re.fullmatch(_ERROR, name)]
    # An error that names no quantity could be that of a magnitude.
    owners = f"{_FLUX}|{_MAGNITUDE}" if found == bare else _FLUX
    if len(found) == 1 and [i for i, n in enumerate(names) if re.fullmatch(owners, n)] == [rate]:
        return found[0]
    return rate + 1 if rate + 1 in bare else None


def flux_columns(header: list[str]) -> list[int]:
    """Return the columns with the usual names of a flux, or else those that have errors."""
    names, times = [parse_label(label)[0] for label in header], _matches(header, "time")
    with_errors = (i for i in range(len(names)) if _own_error(names, i) is not None)
    return _matches(header, "rate") or [i for i in with_errors if i not in times]


def _rate_column(table: Table, header: list[str], options: ReadOptions) -> int | None:
    if options.rate_column is not None:
        return _chosen(table, header, "rate", options.rate_column)
    found, names = flux_columns(header), [parse_label(label)[0] for label in header]
    if len(found) > 1:
        if len({names[i].rstrip("0123456789") for i in found}) > 1:
            raise _column_error(table, header, "rate")
        return found[chosen_band(options.band_index, [header[i] for i in found], table.name)]
    if found and {"counts", "counts_err"} <= {*names} and not _error_column(header, found[0]):
        # stingray may hold errors for only one of the two forms of its light curve.
        return names.index("counts")
    return found[0] if found else None


def find_columns(table: Table, header: list[str], options: ReadOptions) -> dict[str, int]:
    """Return the position of each column that is needed and there."""
    time, rate = _time_column(table, header, options), _rate_column(table, header, options)
    numeric = [column for column in range(table.width) if column not in table.text_columns]
    error = None
    if options.error_column is not None:
        error = _chosen(table, header, "error", options.error_column)
    elif not header and rate is None and numeric[:1] == [time] and len(numeric) == 3:
        error = numeric[2]
    elif header and rate is None and len(found := _matches(header, "error")) == 1:
        error = found[0]
    elif header and rate is not None:
        error = _error_column(header, rate)
    needs_time = time is None and not options.time_step
    spare = set(numeric if len(numeric) > 1 else range(table.width)) - {time, rate, error}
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
        if strict and not (parse_date(label) or re.fullmatch(SCALES, unit.lower())):
            raise
        stated = None
    date = parse_date(label)
    return date if date and (stated is None or stated == (date.seconds, None)) else stated

"""Which column of a table is which, and what its label says."""

import re
from typing import NamedTuple

from ..._common.errors import InputError
from ..options import Column, ReadOptions, chosen_band
from .table import Table, column_error, columns_named, parse_label
from .times import TimeColumns, named_time, time_columns, time_ranks

_FLUX = r"(net|src|source|pdcsap|sap)?_?(count_?rate|rate|cps|flux|counts?|cts)(_?\d+)?"
_MAGNITUDE = r"mag(nitude)?s?"
# As in gmag, psf_mag and mag_auto, but not in limitmag, magzp or mag_err.
_ANY_MAGNITUDE = (
    rf"(?!.*(lim|zp|zero|err|sig|unc|bkg|sky))([a-z0-9]+_?)?{_MAGNITUDE}(psf|ap|_[a-z0-9]+)?"
)
# An error, or else image D or E of a lens.
_DOUBTFUL_MAGNITUDE = rf"([de]_|d){_MAGNITUDE}.*|.*{_MAGNITUDE}_[de]"
_ERROR = "err|error|errors|sigma|unc|uncert|uncertainty"
_SIDES = ("pos|plus|p|hi|high|up|upper", "neg|minus|n|m|lo|low|lower|down")
_LIMITS = r"upper_?lim(it)?s?"
_MAGNITUDE_UNIT = re.compile(r"(m?)mags?(\((AB|ST|Vega)\))?|(AB|ST|Vega) ?(mags?)?", re.IGNORECASE)
# For each role, patterns from the most explicit down.
_NAMES = {
    "rate": (
        r"(net|src|source)?_?(count_?rate|rate|cps)(_(cps|cts_s|c_s|ct_s)|_?\d+)?",
        f"(?!pdcsap|sap){_FLUX}",
        f"(?!sap){_FLUX}",
        _FLUX,
        _MAGNITUDE,
        _ANY_MAGNITUDE,
        "[mun]?jy",
    ),
    "error": (f"{_FLUX}_?({_ERROR}|e)|({_ERROR}|e|d)_?{_FLUX}", f"(?!sigma)({_ERROR})", _ERROR),
    "exposure": ("frac_?exp",),
}


class Columns(NamedTuple):
    """The positions of what a light curve needs; two `errors` are an upper and a lower one."""

    times: TimeColumns | None
    rate: int
    errors: list[int]
    exposure: int | None

    @property
    def positions(self) -> list[int]:
        """All of them, the rate first."""
        exposure = [] if self.exposure is None else [self.exposure]
        return [self.rate, *self.errors, *exposure, *(self.times.positions if self.times else [])]


def magnitude_unit(label: str) -> float | None:
    """Return the size in mag of a column's unit if it holds magnitudes, by its unit or name."""
    name, unit = parse_label(label)
    if found := _MAGNITUDE_UNIT.fullmatch(unit):
        return 1e-3 if found[1] else 1.0
    is_flux = re.search("jy|erg|/|-1|count|ct", unit.lower()) or re.search("flux|rate", name)
    return 1.0 if re.fullmatch(_ANY_MAGNITUDE, name) and not is_flux else None


def _first_match(header: list[str], patterns: list[str], but: int) -> list[int]:
    names = [parse_label(label)[0] for label in header]
    found = (i for p in patterns for i, name in enumerate(names) if re.fullmatch(p, name))
    return [i for i in found if i != but][:1]


def own_errors(header: list[str], column: int) -> list[int]:
    """Return the column, or the upper and lower one, named as the errors of another."""
    if not (name := parse_label(header[column])[0]):
        return []
    own, number = re.escape(name), re.sub(r".*?(\d*)$", r"\1", name, count=1)
    patterns = [f"{own}_?({_ERROR}|e)|({_ERROR}|e|d)_?{own}"]
    patterns += [rf"(rate_?)?({_ERROR})_?{number}"] if number else []
    if re.fullmatch(_ANY_MAGNITUDE, name):
        # As in magerr_auto, gerr, merr and sigmapsf.
        before, after = map(re.escape, re.split(_MAGNITUDE, name, maxsplit=1)[::2])
        patterns += [f"{before}(mag|m)?_?({_ERROR}){after}"]
    sides: list[int] = []
    for side in _SIDES:
        pattern = f"{own}_?({side[:3]}|({_ERROR})_?({side})|({side})_?({_ERROR}))"
        sides += _first_match(header, [pattern], column)
    return _first_match(header, patterns, column) or sides * (len(sides) == 2)


def _matches(header: list[str], role: str) -> list[int]:
    """Return the columns that have the most explicit of a role's names."""
    names = {i: parse_label(label)[0] for i, label in enumerate(header)}
    for i in [i for i, name in names.items() if re.fullmatch(_DOUBTFUL_MAGNITUDE, name)]:
        if not own_errors(header, i):
            del names[i]
    found = ([i for i, n in names.items() if re.fullmatch(p, n)] for p in _NAMES[role])
    return next((columns for columns in found if columns), [])


def header_of(table: Table, options: ReadOptions) -> list[str]:
    """Return the line that names the columns, which a mere comment does not; empty if none."""
    chosen = {str(c).lower() for c in (options.time_column, options.rate_column) if c is not None}
    for header in table.headers:
        names = {name for label in header for name in (label.lower(), parse_label(label)[0])}
        if time_ranks(header) or any(_matches(header, role) for role in _NAMES) or chosen & names:
            return header
    return []


def has_flux(header: list[str]) -> bool:
    """Tell whether a column has one of the usual names of a rate or of counts."""
    return bool(_matches(header, "rate"))


def is_error(header: list[str], column: int) -> bool:
    """Tell whether a column is named as errors, another column's or nobody's."""
    is_bare = re.fullmatch(_ERROR, parse_label(header[column])[0])
    return bool(is_bare) or any(column in own_errors(header, i) for i in range(len(header)))


def refuse_limits(labels: list[str], name: str) -> None:
    """Refuse a table that has upper limits in place of its rates."""
    if any(re.fullmatch(_LIMITS, parse_label(label)[0]) for label in labels):
        raise InputError(f"{name} holds only upper limits. Give a light curve with measurements.")


def _chosen(table: Table, header: list[str], role: str, choice: Column) -> int:
    """Return the position of a column that the user named or counted."""
    if isinstance(choice, int):
        found = [choice] if 0 <= choice < table.width else []
    else:
        found = columns_named(header, choice)
    if len(found) != 1:
        raise column_error(table, header, role, found)
    return found[0]


def _time_column(table: Table, header: list[str], options: ReadOptions) -> int | None:
    """Return the column of times; None if there is none by name, and none is needed."""
    if options.time_column is not None:
        return _chosen(table, header, "time", options.time_column)
    if header or options.time_step:
        return named_time(table, header, options.time_unit)
    return next((column for column in range(table.width) if column not in table.text_columns), 0)


def _error_columns(table: Table, header: list[str], rate: int) -> list[int]:
    """Return a column's own errors, or else those that can only be meant for it."""
    if own := own_errors(header, rate):
        return own
    names = [parse_label(label)[0] for label in header]
    found = _matches(header, "error")
    bare = [i for i, name in enumerate(names) if re.fullmatch(_ERROR, name)]
    # An error that names no quantity could be that of a magnitude.
    owners = f"{_FLUX}|{_MAGNITUDE}" if {*found} <= {*bare} else _FLUX
    is_alone = [i for i, n in enumerate(names) if re.fullmatch(owners, n)] == [rate]
    if is_alone and len(found) == 1:
        return found
    if rate + 1 in bare:
        return [rate + 1]
    if is_alone and found:
        raise column_error(table, header, "error", found)
    return []


def flux_columns(header: list[str]) -> list[int]:
    """Return the columns with the usual names of a flux, or else those that have errors."""
    others = (i for i in range(len(header)) if i not in time_ranks(header))
    return _matches(header, "rate") or [i for i in others if own_errors(header, i)]


def _rate_column(table: Table, header: list[str], options: ReadOptions) -> int | None:
    if options.rate_column is not None:
        return _chosen(table, header, "rate", options.rate_column)
    found, names = flux_columns(header), [parse_label(label)[0] for label in header]
    if not has_flux(header):
        refuse_limits([header[i] for i in found] or header, table.name)
    if len(found) > 1:
        if len({names[i].rstrip("0123456789") for i in found}) > 1:
            raise column_error(table, header, "rate", found)
        return found[chosen_band(options.band_index, [header[i] for i in found], table.name)]
    has_counts = {"counts", "counts_err"} <= {*names}
    if found and has_counts and not _error_columns(table, header, found[0]):
        # stingray may hold errors for only one of the two forms of its light curve.
        return names.index("counts")
    return found[0] if found else None


def find_columns(table: Table, header: list[str], options: ReadOptions) -> Columns:
    """Return the position of each column that is needed and there."""
    time, rate = _time_column(table, header, options), _rate_column(table, header, options)
    times = None if time is None else time_columns(table, header, time)
    if times and times.stop is not None and times.stop == rate:
        times = times._replace(stop=None)
    of_times = times.positions if times else []
    numeric = [i for i in range(table.width) if i not in (*table.text_columns, *of_times[1:])]
    errors = []
    if options.error_column is not None:
        errors = [_chosen(table, header, "error", options.error_column)]
    elif not header and rate is None and numeric[:1] == [time] and len(numeric) == 3:
        errors = numeric[2:]
    elif header and rate is None and len(found := _matches(header, "error")) == 1:
        errors = found
    elif header and rate is not None:
        errors = _error_columns(table, header, rate)
    needs_time = time is None and not options.time_step
    spare = set(numeric if len(numeric) > 1 else range(table.width)) - {*of_times, rate, *errors}
    if len(spare) == 1 and needs_time and rate is not None:
        times = time_columns(table, header, spare.pop())
    elif len(spare) == 1 and rate is None and not needs_time:
        rate = spare.pop()
    if (times is None and not options.time_step) or (table.width == 1 and times):
        raise column_error(table, header, "time")
    if rate is None or time == rate:
        raise column_error(table, header, "rate" if rate is None else "time")
    return Columns(times, rate, errors, next(iter(_matches(header, "exposure")), None))

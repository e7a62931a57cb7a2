"""The choices that a user can make about reading a file, and the refusal of those that fail."""

import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import astropy.units as u
import numpy as np

from .._common.errors import InputError, InputTypeError, warn
from .._common.units import one_of, to_number, to_seconds
from .._curves.curve import STEP_TOLERANCE
from .._curves.events import Events
from .._curves.remarks import Remark, listed
from .times import parse_time_unit

Column = str | int | None
_TIME_UNITS = ("s", "ms", "ks", "min", "h", "d", "mjd", "jd")
_MOST_LISTED = 12
USUAL_EXPOSURE = 0.5
DEAD_TIME_COLUMN = "DEADTIME"
Source = TypeVar("Source")

_APPLIES_TO = {
    "select": "tables of light curves other than QDP; choose events by their energy",
    "band_index": "files of several light curves",
    "time_unit": "tables and arrays whose times are no dates and have no FITS or astropy unit",
    "time_step": "tables without times; to make bins, give `dt`",
    "min_exposure": "even bins, and to tables with a column of exposures",
    "dead_time": "events, since all of a detector's are needed: give the event file",
    "veto_rate": "events",
}
_SINGLE_VALUES = (type(None), float, str, os.PathLike, Mapping)


def _is_sequence(value: Any) -> bool:
    return not isinstance(value, _SINGLE_VALUES) and np.iterable(value)


def _is_one_gti(value: Any) -> bool:
    """Tell a file or an array of intervals from a pair of them."""
    if not _is_sequence(value) or len(value) != 2:
        return True
    return all(
        part is not None
        and not isinstance(part, str | os.PathLike)
        and not (_is_sequence(part) and any(map(_is_sequence, part)))
        for part in value
    )


def _halves(name: str, value: Any) -> tuple[Any, Any]:
    """Return an option's values for the band and for the reference."""
    if not _is_sequence(value) or (name == "gti" and _is_one_gti(value)):
        return value, value
    if len(parts := list(value)) != 2:
        raise InputError(f"`{name}` takes one value or a (band, reference) pair, not {value!r}.")
    return parts[0], parts[1]


def _selection(value: Any) -> dict[str | int, tuple[Any, ...]]:
    """Return `select` with a tuple of values for each column."""
    if isinstance(value, Mapping):
        wanted = {key: tuple(v) if _is_sequence(v) else (v,) for key, v in value.items()}
        is_plain = (
            isinstance(v, str | numbers.Real) for key in wanted for v in (key, *wanted[key])
        )
        if all(is_plain) and all(wanted.values()):
            return wanted
    raise InputTypeError(
        f"`select` gives columns and their wanted values, as in {{'filter': 'r'}}, not {value!r}."
    )


def _dead_time(value: Any) -> Any:
    """Return one `dead_time` in s, or the name of the column that holds each event's."""
    if isinstance(value, str) and value.upper() == DEAD_TIME_COLUMN:
        return DEAD_TIME_COLUMN
    return to_seconds(value, "dead_time", allow_zero=True)


def _checked(name: str, value: Any) -> Any:
    """Return one band's value of an option in its plain form."""
    if name == "min_exposure":
        value = USUAL_EXPOSURE if value is None else value
        if (share := to_number(value, u.one, name, allow_zero=True)) > 1:
            raise InputError(
                f"`min_exposure` is a share of the typical exposure, from 0 to 1, not {value}."
            )
        return share
    if value is None or name == "gti":
        return value
    if name == "select":
        return _selection(value)
    if name == "time_step":
        return to_seconds(value, name)
    if name == "dead_time" and isinstance(value, Mapping):
        return {str(detector): _dead_time(own) for detector, own in value.items()}
    if name == "dead_time":
        return _dead_time(value)
    if name == "veto_rate":
        return to_number(value, u.Hz, name, allow_zero=True)
    if name == "time_unit":
        return one_of(value, _TIME_UNITS, name)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and name != "band_index":
        return value
    kind = "a position from zero" if name == "band_index" else "a name or a position from zero"
    raise InputTypeError(f"`{name}` is {kind}, not {value!r}.")


@dataclass(frozen=True, eq=False)
class ReadOptions:
    """The keywords of `read_lightcurve`, and `lag_spectrum`'s on dead time; those document them.

    Each may be a ``(band, reference)`` pair until `of` has picked one side.
    """

    min_exposure: Any = USUAL_EXPOSURE
    band_index: Any = None
    time_column: Any = None
    rate_column: Any = None
    error_column: Any = None
    time_unit: Any = None
    time_step: Any = None
    gti: Any = None
    select: Any = None
    dead_time: Any = None
    veto_rate: Any = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            for half in _halves(name, value):
                _checked(name, half)

    def of(self, role: str) -> "ReadOptions":
        """Return the options of the reference if `role` names it, and else those of the band."""
        side = role.startswith("reference")
        return replace(self, **{n: _checked(n, _halves(n, v)[side]) for n, v in vars(self).items()})

    @property
    def paired(self) -> list[str]:
        """The names of the options that are pairs."""
        names = [option.name for option in fields(self)]
        return [n for n in names if _halves(n, getattr(self, n))[0] is not getattr(self, n)]

    def name_of(self, file_name: str, paired: list[str]) -> str:
        """Return a name that tells apart two bands of one file, given the options that differ."""
        values = [getattr(self, name) for name in ("band_index", "rate_column") if name in paired]
        values += [value for wanted in (self.select or {}).values() for value in wanted]
        labels = [str(value) for value in values if value is not None]
        return f"{file_name}[{', '.join(labels)}]" if labels else file_name


def chosen_band(index: int | None, labels: list[str], name: str) -> int:
    """Return the position of the band to read, among those that a file holds."""
    if index is None and len(labels) == 1:
        return 0
    if index is None or not 0 <= index < len(labels):
        bands = [f"{i} ({label})" if label else str(i) for i, label in enumerate(labels)]
        listed = ", ".join(bands if len(bands) <= _MOST_LISTED else [*bands[:4], "...", bands[-1]])
        raise InputError(
            f"{name} holds {len(labels)} band(s): {listed}. Choose one with `band_index=0` or "
            "another of these, or give one for the band and one for the reference."
        )
    return index


def not_applied(option: str, name: str) -> Remark:
    """Return the remark that an input was read without an option."""
    return Remark(f"`{option}` did not apply to", name)


def noting_unapplied(source: Source, options: ReadOptions, has_columns: bool) -> Source:
    """Return an input with a remark for each option that does not describe how it was read.

    Parameters
    ----------
    source : Curve, Events or Points
    has_columns : bool
        Whether it is a table of a light curve, whose reader follows or refuses a choice of columns.
    """
    one: Any = source
    unit, step = options.time_unit, options.time_step
    is_met = {
        "time_unit": not unit or parse_time_unit(unit, one.name).symbol == one.read.time_unit,
        "time_step": not step or np.isclose(step, getattr(one, "dt", 0.0), STEP_TOLERANCE, 0),
    }
    if not isinstance(one, Events):
        is_met |= {"dead_time": not options.dead_time, "veto_rate": options.veto_rate is None}
    if not has_columns:
        is_met |= {"select": not options.select, "band_index": not options.band_index}
        taken = {"time": one.read.time, "rate": one.read.flux, "error": one.read.error}
        for role, column in taken.items():
            chosen = getattr(options, f"{role}_column")
            is_met[f"{role}_column"] = chosen is None or str(chosen).lower() == str(column).lower()
    remarks = tuple(not_applied(option, one.name) for option, met in is_met.items() if not met)
    return replace(one, remarks=one.remarks + remarks) if remarks else source


def require_applied(bands: list[Any], references: list[Any], options: ReadOptions) -> None:
    """Refuse an option that applied to none of the inputs it was given for, and warn if to some."""
    paired = options.paired
    for option in (field.name for field in fields(options)):
        for group in (bands, references) if option in paired else (bands + references,):
            names = [one.name for one in group if not_applied(option, one.name) in one.remarks]
            if not names:
                continue
            problem = (
                f"`{option}` does not apply to {listed(list(dict.fromkeys(names)))}. It is for "
                f"{_APPLIES_TO.get(option, 'tables of light curves')}."
            )
            if len(names) == len(group):
                raise InputError(f"{problem} Leave it out.")
            warn(f"{problem} To give it for one band, use a pair with None for the other.")

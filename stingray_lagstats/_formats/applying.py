"""Which reading options an input could not follow, and the refusal of those that none could."""

from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from .._common.errors import InputError, warn
from .._curves.curve import STEP_TOLERANCE
from .._curves.remarks import Remark, listed
from .options import ReadOptions
from .time_units import parse_time_unit

Source = TypeVar("Source")

_APPLIES_TO = {
    "select": "tables of light curves other than QDP; choose events by their energy",
    "band_index": "files of several light curves",
    "time_unit": "tables and arrays whose times are no dates and have no FITS or astropy unit",
    "time_step": "tables without times; to make bins, give `dt`",
    "min_exposure": "even bins, and to tables with a column of exposures",
}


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
    for option in (field.name for field in fields(options)):
        for group in (bands, references) if option in options.paired else (bands + references,):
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

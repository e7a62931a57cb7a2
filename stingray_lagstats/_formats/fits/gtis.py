"""A FITS file's GTI extensions, and the data subspace that says which CCDs each is meant for."""

import re
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Floats
from ..._curves.bands import Span
from ..._curves.intervals import contains, intersection
from .timed_table import TimedTable, column_names

_KEYWORD = re.compile(r"(\d*)DS(?:VAL|REF)\d+")
CHIP_COLUMNS = ("CCDNR", "CCD_ID", "TM_NR")
_GTI_NAME = re.compile(r"(STD|SRC_)?GTIS?_?\d*")
# XMM's STDGTInn, Chandra's and eROSITA's GTIn. The five digits of XMM's GTI000nn are no CCD.
_NUMBERED_BY_CHIP = re.compile(r"STDGTI(\d\d)|GTI(\d)")
_MOST_CHIPS = 13


class Filter(NamedTuple):
    """The values of one column that were let pass, or the extension that lists them."""

    column: str
    values: str
    unit: str
    extension: str

    @property
    def ranges(self) -> list[Span]:
        """The first and last value of each range; an open end is infinite."""
        try:
            ends = [part.strip("[]() ").split(":") for part in self.values.split(",")]
            return [(float(pair[0] or "-inf"), float(pair[-1] or "inf")) for pair in ends]
        except ValueError:
            return []


def components(header: Any) -> list[list[Filter]]:
    """Return the alternatives, usually one per CCD; data passed all the filters of one of them."""
    axes = [key[5:] for key in header if re.fullmatch(r"DSTYP\d+", key)]
    prefixes = {found[1] for key in header if (found := _KEYWORD.fullmatch(key))}

    def entry(prefix: str, key: str) -> str:
        # Later components state only where they differ from the first.
        return str(header.get(prefix + key, header.get(key, ""))).strip()

    return [
        [
            Filter(
                entry("", f"DSTYP{n}").upper(),
                entry(prefix, f"DSVAL{n}"),
                entry("", f"DSUNI{n}") or entry("", f"DSUNIT{n}"),
                entry(prefix, f"DSREF{n}").rpartition(":")[2].upper(),
            )
            for n in axes
        ]
        for prefix in sorted(prefixes)
    ]


def gti_tables(hdus: Any, name: str, unit: float = 1.0, any_name: bool = False) -> list[TimedTable]:
    """Return the source's GTI extensions that have rows."""
    return [
        TimedTable(hdus, hdu, name, unit)
        for hdu in hdus[1:]
        if {"START", "STOP"} <= {*column_names(hdu)}
        and hdu.header["NAXIS2"]
        and not hdu.name.upper().startswith("BKG")
        and (
            any_name or _GTI_NAME.fullmatch(hdu.name.upper()) or hdu.header.get("HDUCLAS1") == "GTI"
        )
    ]


def common_time(lists: list[Floats]) -> Floats:
    """Return the time that lies in all of several sets of intervals."""
    return reduce(intersection, lists)


def _selected_chips(filters: list[Filter]) -> set[int]:
    ranges = [span for f in filters if f.column in CHIP_COLUMNS for span in f.ranges]
    return {n for n in range(_MOST_CHIPS) for low, high in ranges if low <= n <= high}


def _chips_by_extension(subspace: list[list[Filter]]) -> dict[str, set[int]]:
    """Return the CCDs for which the data subspace names each extension."""
    found: dict[str, set[int]] = {}
    for filters in subspace:
        chips = _selected_chips(filters)
        for extension in (f.extension for f in filters if f.column == "TIME" and chips):
            found.setdefault(extension, set()).update(chips)
    return found


def _chips_of(gti: TimedTable, named: dict[str, set[int]]) -> set[int] | None:
    """Return the CCDs that an extension is for, or None if it filters them all."""
    header = gti.hdu.header
    label = str(header.get("HDUNAME", gti.hdu.name)).upper()
    if isinstance(header.get("CCD_ID"), int):
        return {header["CCD_ID"]}
    if numbered := _NUMBERED_BY_CHIP.fullmatch(label):
        return named.get(label, {int(numbered[1] or numbered[2])})
    return named.get(label)


def _placed(gti: TimedTable, table: TimedTable, time: Floats) -> Floats:
    """Return an extension's intervals on the table's clock.

    Where it states no unit or offset, the times show whether the table's apply.
    """
    has_zero = any(key in gti.hdu.header for key in ("TIMEZERO", "TIMEZERI", "TIMEOFFS"))
    readings = [gti] + [TimedTable(gti.hdus, gti.hdu, gti.name)] * (gti.time_unit != 1)
    options = [
        reading.intervals(table.frame) + zero
        for reading in readings
        for zero in ([reading.zero] if has_zero else sorted({0.0, table.zero}, key=abs))
    ]
    if len(options) == 1:
        return options[0]
    return max(options, key=lambda option: np.count_nonzero(contains(option, time)))


def good_times_by_chip(
    table: TimedTable, time: Floats, used: set[int] | None = None
) -> list[Floats]:
    """Return the good time of each CCD in use: by default, of each that the filters let pass."""
    subspace = components(table.hdu.header)
    named = _chips_by_extension(subspace)
    extensions = [
        (_chips_of(gti, named), intervals)
        for gti in gti_tables(table.hdus, table.name, table.time_unit)
        if (intervals := _placed(gti, table, time)).size
    ]
    numbered = {chip for chips, _ in extensions for chip in chips or []}
    wanted = numbered & (used or set().union(*map(_selected_chips, subspace)))
    return [
        common_time([gti for chips, gti in extensions if chips is None or chip in chips])
        for chip in sorted(wanted or numbered) or [-1] * bool(extensions)
    ]

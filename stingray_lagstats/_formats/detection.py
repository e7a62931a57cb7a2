"""The one door for files and tables: tells formats, and light curves from events, by content."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from astropy.table import Table as AstropyTable

from .._common.errors import InputError, holding_warnings
from .._curves.curve import Curve, UnevenSamplingError
from .._curves.events import Events
from .._curves.points import Points
from .._curves.remarks import Remark
from .conversion import changes_resolution, to_curve, to_points
from .fits.curves import FLUX_COLUMN, read_ogip, usual_time_column
from .fits.events import CHANNEL_COLUMNS, read_events
from .fits.timed_table import TimedTable, column_names, open_fits
from .good_times import GoodTimes, read_good_times
from .opening import kind_of
from .options import ReadOptions, noting_unapplied
from .rows import Rows
from .tables.columns import has_flux, header_of
from .tables.curves import read_labelled
from .tables.from_astropy import (
    as_mission_file,
    in_memory,
    is_from_stingray,
    read_hdf5,
    read_stingray_fits,
)
from .tables.from_stingray import holds_events, read_event_table
from .tables.table import Table
from .text.file import TextFile
from .text.qdp import is_qdp, read_qdp
from .text.table import is_ecsv, read_text_table

Tabular: TypeAlias = Path | AstropyTable


def _read_table(table: Table, options: ReadOptions, gti: GoodTimes | None) -> Rows | Events:
    header = header_of(table, options)
    is_event_list = holds_events(header) or "high_precision" in table.meta
    if is_event_list and not has_flux(header) and options.rate_column is None:
        return read_event_table(table, header, gti)
    return read_labelled(table, options)


def _content(hdu: Any, options: ReadOptions) -> str | None:
    """Tell whether an extension holds "events" or a "curve"."""
    names, label = column_names(hdu), hdu.name.upper()
    kind = str(hdu.header.get("HDUCLAS1", "")).upper().replace(" ", "")
    has_flux = options.rate_column is not None or any(map(FLUX_COLUMN.fullmatch, names))
    has_photons = not has_flux and not kind and bool({*names} & {"ENERGY", *CHANNEL_COLUMNS})
    if "TIME" in names and (
        label.startswith(("EVENT", "XTE_SE")) or "EVENT" in kind or has_photons
    ):
        return "events"
    has_time = usual_time_column(names) or options.time_column is not None or options.time_step
    is_curve = has_time or kind == "LIGHTCURVE" or label in ("RATE", "LIGHTCURVE")
    return "curve" if names and has_flux and is_curve else None


def _read_hdus(hdus: Any, name: str, options: ReadOptions, gti: GoodTimes | None) -> Rows | Events:
    for hdu in sorted(hdus[1:], key=lambda hdu: not hdu.name.startswith(("RATE", "EVENTS"))):
        if "TIME" in column_names(hdu) and is_from_stingray(hdu):
            return _read_table(read_stingray_fits(hdu, name), options, gti)
        if content := _content(hdu, options):
            table = TimedTable(hdus, hdu, name)
            return read_events(table, gti) if content == "events" else read_ogip(table, options)
    contents = [f"{hdu.name} ({', '.join(column_names(hdu)[:8]) or 'no table'})" for hdu in hdus]
    raise InputError(
        f"{name} is not a light curve or an event file: it holds {'; '.join(contents)}. A "
        "light curve has a TIME column and a RATE or COUNTS column; name others with "
        "`time_column` and `rate_column`, or give `time_step` if it has no times."
    )


# astropy's warnings are silenced while the file is open, and ours must outlast that.
@holding_warnings(unless=InputError)
def _read_fits(path: Path, options: ReadOptions, gti: GoodTimes | None) -> Rows | Events:
    with open_fits(path) as hdus:
        return _read_hdus(hdus, path.name, options, gti)


def _read_object(
    table: AstropyTable, name: str, options: ReadOptions, gti: GoodTimes | None
) -> Rows | Events:
    """Read an astropy table; one from a mission's file needs its keywords, such as TIMEZERO."""
    if (hdus := as_mission_file(table, name)) is None:
        return _read_table(in_memory(table, name), options, gti)
    source = _read_hdus(hdus, name, options, gti)
    if isinstance(source, Rows):
        what = "All times count as good, since a Table holds no GTIs (give the file, or `gti`)"
        source.remarks_without_gti += (Remark(what, name),)
    return source


def _read(given: Tabular, name: str, options: ReadOptions, gti: GoodTimes | None) -> Rows | Events:
    if isinstance(given, AstropyTable):
        return _read_object(given, name, options, gti)
    if (kind := kind_of(given)) == "fits":
        return _read_fits(given, options, gti)
    if kind == "hdf5":
        return _read_table(read_hdf5(given), options, gti)
    file = TextFile(given)
    if is_qdp(file) and not is_ecsv(file):
        return read_qdp(file, options)
    return _read_table(read_text_table(file), options, gti)


def named(source: Any, name: str) -> Any:
    """Return a curve, events or points under another name, which their remarks take too."""
    remarks = tuple(remark._replace(name=name) for remark in source.remarks)
    return source if name == source.name else replace(source, name=name, remarks=remarks)


@holding_warnings(unless=UnevenSamplingError)
def read_file(given: Tabular, options: ReadOptions, name: str = "the table") -> Curve | Events:
    """Read a file by what it holds, or an astropy table that messages call `name`.

    Of a pair of options, the band's apply.
    """
    options = options.of("band")
    gti = read_good_times(options.gti)
    source = _read(given, name, options, gti)
    if isinstance(source, Events):
        return noting_unapplied(source, options, has_columns=False)
    return noting_unapplied(to_curve(source, options, gti), options, has_columns=True)


@holding_warnings(unless=UnevenSamplingError)
def _even_points(given: Tabular, options: ReadOptions, name: str) -> Points:
    source = read_file(given, options, name)
    if isinstance(source, Events):
        raise InputError(f"{source.name} holds events, which must be binned: give `dt`.")
    if changes_resolution(source):
        raise UnevenSamplingError(f"{source.name} has bins of several sizes.")
    return Points.of_curve(source, with_remarks=True)


def read_points(given: Tabular, options: ReadOptions, name: str) -> Points:
    """Read a light curve that may be unevenly sampled."""
    with contextlib.suppress(UnevenSamplingError):
        return _even_points(given, options, name)
    gti = read_good_times(options.gti)
    rows = _read(given, name, options, gti)
    assert isinstance(rows, Rows)
    return noting_unapplied(to_points(rows, options, gti), options, has_columns=True)

"""The one door for files: tells their formats, and light curves from events, by content."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._curves.curve import Curve, UnevenSamplingError
from .._curves.events import Events
from .._curves.points import Points
from .._errors import InputError, holding_warnings
from .conversion import changes_resolution, to_curve, to_points
from .fits.curves import FLUX_COLUMN, read_ogip
from .fits.events import CHANNEL_COLUMNS, read_events
from .fits.timed_table import TimedTable, column_names, open_fits
from .fits.times import usual_time_column
from .good_times import GoodTimes, read_good_times
from .opening import kind_of
from .options import ReadOptions
from .rows import Rows
from .tables.columns import has_flux, header_of
from .tables.curves import read_labelled
from .tables.from_astropy import is_from_stingray, read_hdf5, read_stingray_fits
from .tables.from_stingray import holds_events, read_event_table
from .tables.table import Table
from .text.ecsv import is_ecsv, read_ecsv
from .text.file import TextFile
from .text.layout import read_plain_table
from .text.mrt import is_mrt, read_mrt
from .text.qdp import read_qdp
from .text.qdp_layout import is_qdp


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


# astropy's warnings are silenced while the file is open, and ours must outlast that.
@holding_warnings(unless=InputError)
def _read_fits(path: Path, options: ReadOptions, gti: GoodTimes | None) -> Rows | Events:
    with open_fits(path) as hdus:
        for hdu in sorted(hdus[1:], key=lambda hdu: not hdu.name.startswith(("RATE", "EVENTS"))):
            if "TIME" in column_names(hdu) and is_from_stingray(hdu):
                return _read_table(read_stingray_fits(hdu, path.name), options, gti)
            if content := _content(hdu, options):
                table = TimedTable(hdus, hdu, path.name)
                return read_events(table, gti) if content == "events" else read_ogip(table, options)
        contents = [
            f"{hdu.name} ({', '.join(column_names(hdu)[:8]) or 'no table'})" for hdu in hdus
        ]
    raise InputError(
        f"{path.name} is not a light curve or an event file: it holds {'; '.join(contents)}. A "
        "light curve has a TIME column and a RATE or COUNTS column; name others with "
        "`time_column` and `rate_column`, or give `time_step` if it has no times."
    )


def _refuse_select(options: ReadOptions, name: str, kind: str, remedy: str) -> None:
    if options.select:
        raise InputError(
            f"`select` chooses the rows of a light-curve table, and {name} {kind}. {remedy}, or "
            "give a (band, reference) pair with None for this file."
        )


def _read_text(file: TextFile, options: ReadOptions, gti: GoodTimes | None) -> Rows | Events:
    if is_ecsv(file):
        return _read_table(read_ecsv(file), options, gti)
    if is_qdp(file):
        _refuse_select(options, file.name, "is QDP", "Use `band_index`")
        return read_qdp(file, options)
    return _read_table(read_mrt(file) if is_mrt(file) else read_plain_table(file), options, gti)


def _read(path: Path, options: ReadOptions, gti: GoodTimes | None) -> Rows | Events:
    kind = kind_of(path)
    if kind == "fits":
        source = _read_fits(path, options, gti)
    elif kind == "hdf5":
        source = _read_table(read_hdf5(path), options, gti)
    else:
        source = _read_text(TextFile(path), options, gti)
    if isinstance(source, Events):
        _refuse_select(options, path.name, "holds events", "Choose them by energy")
    return source


def named(source: Any, name: str) -> Any:
    """Return a curve, events or points under another name, which their remarks take too."""
    remarks = tuple(remark._replace(name=name) for remark in source.remarks)
    return source if name == source.name else replace(source, name=name, remarks=remarks)


@holding_warnings(unless=UnevenSamplingError)
def read_file(path: Path, options: ReadOptions) -> Curve | Events:
    """Read a file by what it holds, whatever its name; of a pair of options, the band's apply."""
    options = options.of("band")
    gti = read_good_times(options.gti)
    source = _read(path, options, gti)
    return source if isinstance(source, Events) else to_curve(source, options, gti)


@holding_warnings(unless=UnevenSamplingError)
def _even_points(path: Path, options: ReadOptions) -> Points:
    source = read_file(path, options)
    if isinstance(source, Events):
        raise InputError(f"{source.name} holds events, which must be binned: give `dt`.")
    if changes_resolution(source):
        raise UnevenSamplingError(f"{source.name} has bins of several sizes.")
    return Points.of_curve(source, with_remarks=True)


def read_points(path: Path, options: ReadOptions) -> Points:
    """Read a light curve that may be unevenly sampled."""
    with contextlib.suppress(UnevenSamplingError):
        return _even_points(path, options)
    gti = read_good_times(options.gti)
    rows = _read(path, options, gti)
    assert isinstance(rows, Rows)
    return to_points(rows, options, gti)

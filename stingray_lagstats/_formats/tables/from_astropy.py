"""astropy's tables, and the HDF5 and plain FITS files that stingray's ``write`` makes."""

import importlib.util
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy import table as astropy_table
from astropy.io import fits
from astropy.time import Time, TimeDelta

from ..._common.arrays import Floats
from ..._common.errors import InputError
from ..._common.memory import require_memory
from ..opening import hendrics_error
from ..text.body import is_number_or_gap, to_numbers
from ..times import abbreviated, parse_date
from .table import Table

# What astropy holds while it reads a table, per byte of a binary file.
_COPIES = 4
_TOO_LARGE = "Split it by time."
_DATE_NAME = re.compile(r"jd|time|date|epoch|^t$")
_TIME_KEYWORDS = {"timezero", "timezeri", "timeoffs", "timepixr", "timedel", "timeunit", "mjdrefi"}


@contextmanager
def parsing(name: str, kind: str) -> Iterator[None]:
    """Turn any of the many errors of astropy's readers into one that names the file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        reason = (str(error).splitlines() or [type(error).__name__])[0]
        raise InputError(
            f"{name} is truncated or not valid {kind} ({reason}). Copy or write it again."
        ) from error


def _label(name: str, column: Any) -> str:
    unit = "s" if isinstance(column, TimeDelta) else getattr(column, "unit", None)
    if isinstance(column, Time):
        # lightkurve's formats are for times at the barycentre.
        unit = f"{'B' * (column.format in ('btjd', 'bkjd'))}MJD_{column.scale.upper()}"
    parts = [str(unit or "")]
    # A journal's table may give the kind of a date, and its offset, only in words.
    description = getattr(column.info, "description", None) or ""
    if parse_date(description) and (unit == u.day or _DATE_NAME.search(abbreviated(name))):
        parts.append(description)
    return f"{name} ({', '.join(filter(None, parts))})" if any(parts) else name


def _has_dates(table: Any) -> bool:
    return any(isinstance(column, Time) for column in table.itercols())


def _meta(table: Any) -> dict[str, Any]:
    meta = {str(key).lower(): value for key, value in table.meta.items()}
    if _has_dates(table):
        # A Time knows its own scale and epoch, which the keywords of its file may no longer give.
        meta |= dict.fromkeys(("timesys", "timeref", "mjdref"))
    return meta


def to_words(column: Any) -> np.ndarray:
    """Return a column's cells as text without padding; a masked cell is empty."""
    words = np.char.strip(np.asarray(getattr(column, "unmasked", column)).astype(str))
    return np.where(getattr(column, "mask", False), "", words)


def _is_text(column: Any) -> bool:
    if isinstance(column, Time | TimeDelta) or column.dtype.kind not in "SU":
        return False
    return not (len(column) and all(map(is_number_or_gap, to_words(column[:100]).ravel())))


def in_memory(table: Any, name: str) -> Table:
    """Return the columns of an astropy table."""

    def numbers(column: Any) -> Floats:
        if isinstance(column, Time | TimeDelta):
            column = column.mjd if isinstance(column, Time) else column.sec
        if column.ndim == 1 and column.dtype.kind in "SU":
            return to_numbers(to_words(column).tolist(), ".", lambda row: f"{name}, row {row + 1}")
        if column.ndim != 1 or column.dtype.kind not in "fiub":
            raise InputError(
                f"A chosen column of {name} holds no plain numbers. Choose others with "
                "`time_column` and `rate_column`."
            )
        values = np.array(getattr(column, "unmasked", column), dtype=float)
        values[np.broadcast_to(getattr(column, "mask", False), values.shape)] = np.nan
        return values

    if {"time_bin_start", "time_bin_size"} <= {*table.colnames}:
        # astropy's BinnedTimeSeries.
        table = astropy_table.QTable(table, copy=False)
        table["time_bin_end"] = table["time_bin_start"] + table["time_bin_size"]
    labels = [_label(*item) for item in table.columns.items()]
    return Table(
        name,
        [labels],
        len(labels),
        lambda columns: [numbers(table.columns[index]) for index in columns],
        lambda column: to_words(table.columns[column]),
        meta=_meta(table),
        text_columns=tuple(i for i, column in enumerate(table.itercols()) if _is_text(column)),
    )


def as_mission_file(table: Any, name: str) -> Any:
    """Return a table as FITS extensions if OGIP's keywords place its times, and else None."""
    if _has_dates(table) or not _TIME_KEYWORDS & _meta(table).keys():
        return None
    with parsing(name, "as a FITS table"):
        return fits.HDUList([fits.PrimaryHDU(), fits.table_to_hdu(table)])


def read_hdf5(path: Path) -> Table:
    """Read the table that astropy or stingray wrote to an HDF5 file."""
    if path.suffix == ".nc":
        raise hendrics_error(path)
    if importlib.util.find_spec("h5py") is None:
        raise InputError(f"{path.name} is HDF5, which needs h5py. Run: pip install h5py")
    require_memory(_COPIES * path.stat().st_size, f"Reading {path.name}", _TOO_LARGE)
    with parsing(path.name, "HDF5"), importlib.import_module("h5py").File(path, "r") as content:
        if "_NCProperties" in content.attrs:
            raise hendrics_error(path)
        return in_memory(astropy_table.Table.read(content, format="hdf5"), path.name)


def is_from_stingray(hdu: Any) -> bool:
    """Tell the FITS table of stingray's ``write`` from a mission's."""
    return "DT" in hdu.header and not any(key in hdu.header for key in ("EXTNAME", "TIMEDEL"))


def read_stingray_fits(hdu: Any, name: str) -> Table:
    """Read a table in which stingray's attributes are keywords."""
    size = hdu.header["NAXIS1"] * hdu.header["NAXIS2"]
    require_memory(_COPIES * size, f"Reading {name}", _TOO_LARGE)
    table = in_memory(astropy_table.Table.read(hdu), name)
    table.meta["gtis_are_lost"] = True
    return table

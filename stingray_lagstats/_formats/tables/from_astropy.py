"""ECSV, HDF5 and plain FITS tables, which astropy and stingray's ``write`` make."""

import importlib.util
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy import table as astropy_table
from astropy.io import ascii as astropy_ascii
from astropy.time import Time, TimeDelta

from ..._arrays import Floats
from ..._errors import InputError
from ..._memory import require_memory
from ..opening import hendrics_error
from ..text.body import TextBody
from ..text.cells import DecimalMarks, split
from ..text.file import TextFile
from .table import Table

# What astropy holds while it reads a table: per cell of text, and per byte of a binary file.
_BYTES_PER_CELL = 150
_COPIES = 4
_TOO_LARGE = "Split it by time."


@contextmanager
def _parsing(name: str, kind: str) -> Iterator[None]:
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
    unit = {Time: "mjd", TimeDelta: "s"}.get(type(column)) or getattr(column, "unit", None)
    return f"{name} ({unit})" if unit and str(unit) else name


def _meta(table: Any) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in table.meta.items()}


def in_memory(table: Any, name: str) -> Table:
    """Return the columns of an astropy table."""

    def numbers(column: Any) -> Floats:
        if isinstance(column, Time | TimeDelta):
            column = column.mjd if isinstance(column, Time) else column.sec
        if column.ndim != 1 or column.dtype.kind not in "fiub":
            raise InputError(
                f"A chosen column of {name} holds no plain numbers. Choose others with "
                "`time_column` and `rate_column`."
            )
        values = np.array(getattr(column, "unmasked", column), dtype=float)
        values[np.broadcast_to(getattr(column, "mask", False), values.shape)] = np.nan
        return values

    labels = [_label(*item) for item in table.columns.items()]
    return Table(
        name,
        [labels],
        len(labels),
        lambda columns: [numbers(table.columns[index]) for index in columns],
        meta=_meta(table),
    )


def is_ecsv(file: TextFile) -> bool:
    """Tell ECSV by its first line."""
    return next((line for line in file.head if line.strip()), "").strip().startswith("# %ECSV")


def read_ecsv(file: TextFile) -> Table:
    """Read the header with astropy, and plain columns without its cost in memory."""
    if not file.survey.ends_with_newline:
        raise InputError(
            f"{file.name} is truncated: ECSV ends with a line break, and its last line has none. "
            "Copy or write it again."
        )
    header = []
    for number, line in file.lines():  # noqa: B007
        header += [line.strip()] * bool(line.strip())
        if header and not header[-1].startswith("#"):
            break
    if any(kind in line for line in header for kind in ("astropy.time", "Masked", "subtype")):
        cells = file.survey.n_lines * len(header[-1].replace(",", " ").split())
        require_memory(_BYTES_PER_CELL * cells, f"Reading {file.name}", _TOO_LARGE)
        with _parsing(file.name, "ECSV"):
            lines = [line.rstrip() for _, line in file.lines() if line.strip()]
            return in_memory(astropy_ascii.read(lines, format="ecsv"), file.name)
    with _parsing(file.name, "ECSV"):
        empty = astropy_ascii.read(header, format="ecsv")
    labels = [_label(*item) for item in empty.columns.items()]
    delimiter = " " if split(header[-1], " ") == empty.colnames else ","
    marks = DecimalMarks({}, delimiter, file.name)
    body = TextBody.from_line(file, number + 1, delimiter, len(labels), marks)
    return Table(file.name, [labels], len(labels), body.read, body.place, meta=_meta(empty))


def read_hdf5(path: Path) -> Table:
    """Read the table that astropy or stingray wrote to an HDF5 file."""
    if path.suffix == ".nc":
        raise hendrics_error(path)
    if importlib.util.find_spec("h5py") is None:
        raise InputError(f"{path.name} is HDF5, which needs h5py. Run: pip install h5py")
    require_memory(_COPIES * path.stat().st_size, f"Reading {path.name}", _TOO_LARGE)
    with _parsing(path.name, "HDF5"), importlib.import_module("h5py").File(path, "r") as content:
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

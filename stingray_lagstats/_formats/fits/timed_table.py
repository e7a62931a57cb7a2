"""What OGIP light curves, event files and GTIs share: opening, columns and time keywords."""

import gzip
import io
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.time import Time

from ..._common.arrays import Floats
from ..._common.errors import InputError
from ..._common.memory import require_memory
from ..._curves.bands import Instrument
from ..._curves.frames import DAY, JD_OF_MJD_ZERO, TimeFrame
from ..._curves.intervals import merged
from ..missions import identify
from ..opening import open_bytes
from ..options import Column
from ..tables.from_astropy import to_words
from ..tables.table import Table
from ..times import parse_time_unit

_DAMAGE = (OSError, EOFError, ValueError, TypeError, KeyError, IndexError, zlib.error)
# The FITS standard's TREFPOS in the words of OGIP's TIMEREF.
_PLACES = {"TOP": "LOCAL", "GEO": "GEOCENTRIC", "HEL": "HELIOCENTRIC", "BAR": "SOLARSYSTEM"}
# Besides the table itself, reading holds up to this many columns of doubles.
_WORKING_COLUMNS = 12
_TJD_ZERO = 40_000
_TOO_LARGE = "Split it by time, or keep only the rows and columns that you need."


def _unpacked(stream: Any, name: str) -> io.BytesIO:
    """Return a gzipped file's content: astropy takes a stream that breaks off for its end."""
    content = io.BytesIO()
    while block := stream.read(2**26):
        require_memory(content.tell() / 4 + 2 * len(block), f"Unpacking more of {name}", _TOO_LARGE)
        content.write(block)
    content.seek(0)
    return content


@contextmanager
def open_fits(path: Path) -> Iterator[Any]:
    """Open a FITS file, turning any sign of damage into a clear error."""
    with warnings.catch_warnings(), open_bytes(path) as stream:
        # Mission headers often bend the standard in ways that do not matter here.
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", ".*(truncated|Error validating header|extra bytes)")
        try:
            content = _unpacked(stream, path.name) if isinstance(stream, gzip.GzipFile) else stream
            with fits.open(content, memmap=False, lazy_load_hdus=False) as hdus:
                yield hdus
        except InputError:
            raise
        except (*_DAMAGE, Warning, fits.VerifyError) as error:
            reason = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise InputError(
                f"{path.name} is truncated or damaged ({reason}). Copy or extract it again."
            ) from error


def column_names(hdu: Any) -> list[str]:
    """Return a table extension's column names in upper case, and none for an image."""
    is_table = isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
    return [name.upper() for name in hdu.columns.names] if is_table else []


def _number(header: Any, whole: str, stem: str | None = None) -> np.longdouble | None:
    """Return a number that may be stored as integer and fractional parts, which come first."""
    stem = stem or whole
    keys = [stem + "I", stem + "F"] if header.get(stem + "I") is not None else [whole]
    parts = [np.longdouble(str(header[key])) for key in keys if header.get(key) not in (None, "")]
    return np.sum(parts) if parts else None


def _epoch(header: Any) -> np.longdouble | None:
    """Return the zero of the times as an MJD, by the FITS standard's order of precedence."""
    for key, origin in (("MJDREF", 0.0), ("JDREF", JD_OF_MJD_ZERO), ("BJDREF", JD_OF_MJD_ZERO)):
        if (epoch := _number(header, key)) is not None:
            return epoch - origin
    date = header.get("DATEREF")
    return Time(date, scale="tt").to_value("mjd", "long") if date else None


class TimedTable:
    """A FITS table with the keywords that place its times (OGIP/93-003, FITS 4.0 Sect. 9)."""

    def __init__(self, hdus: Any, hdu: Any, name: str, time_unit: float = 1.0) -> None:
        self.hdus, self.hdu, self.name, self.names = hdus, hdu, name, column_names(hdu)
        stated = self.keyword("TIMEUNIT")
        self.time_unit = parse_time_unit(stated, name).seconds if stated else time_unit
        n_rows = hdu.header["NAXIS2"]
        need = n_rows * (hdu.header["NAXIS1"] + 8 * _WORKING_COLUMNS)
        require_memory(need, f"Reading the {n_rows:,} rows of {name}", _TOO_LARGE)

    def keyword(self, key: str) -> Any:
        """Return a keyword of the table or else of the primary header; None if absent or blank."""
        values = (header.get(key) for header in (self.hdu.header, self.hdus[0].header))
        return next((value for value in values if value not in (None, "")), None)

    def time_keyword(self, whole: str, stem: str | None = None) -> float | None:
        """Return a time in s from the table's header or else the primary one."""
        values = (_number(hdu.header, whole, stem) for hdu in (self.hdu, self.hdus[0]))
        return next((float(value * self.time_unit) for value in values if value is not None), None)

    @property
    def zero(self) -> float:
        """What to add to the times: OGIP's TIMEZERO and the FITS standard's TIMEOFFS."""
        # A file that serves both conventions states one offset twice.
        offsets = {self.time_keyword("TIMEZERO", "TIMEZER"), self.time_keyword("TIMEOFFS")}
        zero = sum(offset or 0.0 for offset in offsets)
        epoch = self.frame.mjdref
        if self.time_unit == DAY and epoch and "xronos" in str(self.hdu.header.get("CREATOR")):
            # XRONOS counts truncated Julian days, whatever MJDREF it copied from its input.
            zero += float((_TJD_ZERO - epoch) * DAY)
        return zero

    @property
    def to_centre(self) -> float:
        """The share of a bin or frame from its time stamp to its middle."""
        position = self.keyword("TIMEPIXR")
        return 0.0 if position is None else 0.5 - float(position)

    @property
    def frame(self) -> TimeFrame:
        """The epoch and time system."""
        epochs = (_epoch(hdu.header) for hdu in (self.hdu, self.hdus[0]))
        system, place = (str(self.keyword(k) or "").upper() or None for k in ("TIMESYS", "TIMEREF"))
        place = place or _PLACES.get(str(self.keyword("TREFPOS")).upper()[:3])
        return TimeFrame(next((e for e in epochs if e is not None), None), system, place)

    @property
    def instrument(self) -> Instrument | None:
        """The mission and its detectors."""
        header = self.hdu.header
        # eROSITA lists its cameras, and RXTE the counters whose columns were summed.
        cameras = list(header["INSTRUM?"].values()) or self.keyword("INSTRUME")
        columns = [str(value).upper() for value in header["ROWID*"].values()]
        counters = [f"PCU{text.partition('PCU')[2]}" for text in columns if "PCU" in text]
        return identify(self.keyword("TELESCOP"), cameras, counters or self.keyword("DETNAM"))

    def chosen(self, choice: Column, keyword: str) -> str:
        """Return the name of a column that the user gave by name or by position."""
        if isinstance(choice, int) and 0 <= choice < len(self.names):
            return self.names[choice]
        if str(choice).upper() in self.names:
            return str(choice).upper()
        raise InputError(
            f"{self.name} has no column {choice!r}. Set `{keyword}` to one of "
            f"{', '.join(self.names)}."
        )

    def column(self, name: str) -> Floats:
        """Return a copy of a column as float64, with NaN for its null value."""
        index = self.names.index(name)
        values, null = (
            np.array(self.hdu.data.field(index), dtype=float),
            self.hdu.columns[index].null,
        )
        if null not in (None, ""):
            # TNULL is the stored value, before TSCAL and TZERO.
            stored = np.asarray(self.hdu.data)[self.hdu.data.dtype.names[index]]
            if stored.dtype.kind == "S":
                values[np.char.strip(stored) == str(null).strip().encode()] = np.nan
            elif stored.dtype.kind in "iu":
                can_be_stored = np.iinfo(stored.dtype).min <= null <= np.iinfo(stored.dtype).max
                values[(stored if can_be_stored else values) == null] = np.nan
        return values

    def as_table(self) -> Table:
        """Return the columns under their names and units, for choosing rows by their values."""
        data, size = self.hdu.data, self.hdu.header["NAXIS2"]
        labels = list(self.names)
        # A file of one UVOT exposure may name its filter only in the header.
        if self.is_photometry and "FILTER" not in labels and self.keyword("FILTER"):
            labels.append("FILTER")

        def words(column: int) -> np.ndarray:
            if column >= len(self.names):
                return np.full(size, str(self.keyword("FILTER")).strip())
            cells = to_words(data.field(column))
            return cells if cells.ndim == 1 else np.full(size, "")

        return Table(
            self.name,
            [labels],
            len(labels),
            lambda columns: [self.column(self.names[index]) for index in columns],
            words,
            text_columns=tuple(i for i, c in enumerate(self.hdu.columns) if "A" in str(c.format)),
        )

    @property
    def is_photometry(self) -> bool:
        """Whether this is UVOT's table of one row per exposure."""
        return bool(self.hdu.name.upper() == "MAGHIST")

    def unit(self, name: str) -> str:
        """Return a column's unit as written."""
        return str(self.hdu.columns[self.names.index(name)].unit or "").strip()

    def times(self, name: str) -> Floats:
        """Return a column of times, which FITS may store as a whole and a fractional part."""
        values = self.column(name)
        if values.shape[1:] not in ((), (1,), (2,)):
            raise InputError(f"{name} of {self.name} is a vector. Give one time for each row.")
        return np.asarray(values.sum(axis=1)) if values.ndim > 1 else values

    def seconds(self, name: str) -> Floats:
        """Return a column of times in s, without TIMEZERO."""
        unit, values = self.unit(name), self.times(name)
        values *= parse_time_unit(unit, self.name).seconds if unit else self.time_unit
        return values

    def intervals(self, frame: TimeFrame) -> Floats:
        """Return START and STOP, merged, in s from another epoch and without TIMEZERO."""
        shift = self.frame.offset_from(frame)
        return merged(np.column_stack([self.seconds("START"), self.seconds("STOP")])) + shift

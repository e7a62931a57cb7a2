"""Files as streams of bytes, gzipped or not, and the kind of content that they start with."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from .._common.errors import InputError

_GZIP_MARK = b"\x1f\x8b"
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_PICKLE_MARKS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))


@contextmanager
def open_bytes(path: Path) -> Iterator[Any]:
    """Open a file for reading, unpacking it on the way if it is gzipped."""
    try:
        with path.open("rb") as stream:
            is_packed = stream.peek(2).startswith(_GZIP_MARK)
            yield gzip.GzipFile(fileobj=stream) if is_packed else stream
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path.name} is truncated or damaged ({error}). Copy it again."
        ) from error


def hendrics_error(path: Path) -> InputError:
    """Return the refusal of a netCDF file, with the way to load it."""
    return InputError(
        f"{path.name} is netCDF, as HENDRICS writes. Load it in Python with "
        "hendrics.io.load_events or hendrics.io.load_lcurve, and pass the object that they return."
    )


def kind_of(path: Path) -> Literal["fits", "hdf5", "text"]:
    """Tell a file's format by its content, refusing those that only other programs can read."""
    with open_bytes(path) as stream:
        start = stream.read(9)
    if start.startswith(_PICKLE_MARKS):
        raise InputError(
            f"{path.name} is a pickle, which could run any code, so it is not opened. If you trust "
            "it, load it in Python with stingray's Lightcurve.read or EventList.read and "
            "fmt='pickle', or with hendrics.io.load_events or load_lcurve for a HENDRICS file, "
            "and pass that object."
        )
    if start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        raise hendrics_error(path)
    return "fits" if start == b"SIMPLE  =" else "hdf5" if start.startswith(_HDF5_MARK) else "text"

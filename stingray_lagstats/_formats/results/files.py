"""The package's own results as ECSV and FITS files: named, versioned, and read only if whole."""

import base64
import io
import json
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from zipfile import BadZipFile

import numpy as np
from astropy.io import fits
from astropy.table import QTable

from ..._common.arrays import Floats
from ..._common.errors import InputError
from ..._common.safe_writing import atomic_output
from ..._common.units import SIGN_CONVENTION, one_of
from ..fits.timed_table import open_fits

Result = TypeVar("Result")
# Further FITS extensions by name. They are images, since astropy warns of a second table.
Extensions = dict[str, np.ndarray]

_SUFFIXES = {".ecsv": "ecsv", ".fits": "fits", ".fit": "fits", ".fits.gz": "fits", ".pha": "pha"}


def _mapped(value: Any, change: Callable[[Any], Any], sequence: type = list) -> Any:
    """Return nested dictionaries and sequences with `change` applied to every item."""
    value = change(value)
    if isinstance(value, dict):
        return {name: _mapped(item, change, sequence) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return sequence(_mapped(item, change, sequence) for item in value)
    return value


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _for_json(value: Any) -> Any:
    """Spell out the numbers that JSON lacks."""
    is_special = isinstance(value, float) and not math.isfinite(value)
    return {"float": repr(value)} if is_special else value


def _for_ecsv(value: Any) -> Any:
    """Spell out text with line breaks, which an ECSV header would lose."""
    return {"lines": value.split("\n")} if isinstance(value, str) and "\n" in value else value


def _restored(value: Any) -> Any:
    keys = list(value) if isinstance(value, dict) else None
    if keys == ["float"]:
        return float(value["float"])
    return "\n".join(value["lines"]) if keys == ["lines"] else value


def format_of(target: Any, given: str | None, choices: tuple[str, ...]) -> str:
    """Return the format that is given, or else the one that a file name's ending tells."""
    if given is not None:
        return one_of(given, choices, "format")
    name = Path(target).name.lower()
    for ending, kind in _SUFFIXES.items():
        if name.endswith(ending) and kind in choices:
            return kind
    endings = " or ".join(f".{kind}" for kind in choices if f".{kind}" in _SUFFIXES)
    raise InputError(f"Cannot tell the format of {target}. End it in {endings}, or give `format`.")


def require_order(errors: Floats, covariance: Floats) -> None:
    """Refuse rows that were sorted after writing, which the stored covariance has not followed."""
    stored = np.sqrt(covariance.diagonal())
    are_same = partial(np.allclose, rtol=1e-6, atol=0, equal_nan=True)
    if are_same(np.sort(errors), np.sort(stored)) and not are_same(errors, stored):
        raise ValueError("its rows are not in the order of their covariance")


def _read_ecsv(text: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        table = QTable.read(text.splitlines(), format="ascii.ecsv")
    if (written := table.meta.pop("n_rows", len(table))) != len(table):
        raise ValueError(f"it has {len(table)} rows of the {written} written")
    # A number that is cut short still parses.
    if not text.endswith("\n"):
        raise ValueError("its last line is cut short")
    return table


def _read_fits(path: Path) -> tuple[Any, Extensions]:
    with open_fits(path) as hdus:
        if "SETTINGS" not in hdus:
            return QTable(), {}
        table = QTable.read(hdus["LAGS"])
        table.meta = json.loads(hdus["SETTINGS"].data.tobytes())
        extensions = {
            hdu.name: np.array(hdu.data, dtype=hdu.data.dtype.newbyteorder("="))
            for hdu in hdus[1:]
            if hdu.name not in ("LAGS", "SETTINGS")
        }
    if missing := set(table.meta.pop("extensions", ())) - set(extensions):
        raise ValueError(f"it lacks the extension {min(missing)}")
    return table, extensions


@dataclass(frozen=True)
class ResultFormat:
    """How one kind of result is stored.

    Attributes
    ----------
    kind : str
        The result's class, such as "LagSpectrum".
    version : int
        The version written, and the highest that is read.
    noun : str
        What messages call the result.
    """

    kind: str
    version: int
    noun: str

    @property
    def name(self) -> str:
        """The name that marks a file as this kind."""
        return f"stingray_lagstats.{self.kind}"

    def table(self, columns: dict[str, Any], meta: dict[str, Any]) -> QTable:
        """Return a table whose metadata name the format, in types that YAML writes untagged."""
        marks = {"format": self.name, "format_version": self.version}
        return QTable(
            columns, meta=_mapped(marks | {"sign_convention": SIGN_CONVENTION} | meta, _plain)
        )

    def write_ecsv(self, table: QTable, path: Path) -> None:
        """Write a `table` with its number of rows."""
        meta = _mapped(dict(table.meta), _for_ecsv) | {"n_rows": len(table)}
        QTable(table, meta=meta).write(path, format="ascii.ecsv")

    def enclosed(self, path: Path) -> dict[str, str]:
        """Return an ECSV file of this kind as metadata, in which `read` finds it again."""
        return {self.name: base64.b64encode(path.read_bytes()).decode()}

    def write_fits(
        self, table: QTable, path: Path, extensions: Extensions, **cards: tuple[Any, str]
    ) -> None:
        """Write a `table` as extension LAGS, its metadata as SETTINGS, and any further ones."""
        columns = table.copy(copy_data=False)
        columns.meta = {}
        lags = fits.table_to_hdu(columns)
        lags.name = "LAGS"
        lags.header.update(CREATOR=self.name, FORMATV=(self.version, "format version"), **cards)
        lags.header["COMMENT"] = SIGN_CONVENTION
        lags.header["COMMENT"] = "The SETTINGS extension holds the settings and provenance as JSON."
        # Header cards could not hold file names of any length and alphabet.
        meta = _mapped(dict(table.meta), _for_json) | {"extensions": list(extensions)}
        settings = np.frombuffer(json.dumps(meta, allow_nan=False).encode(), np.uint8)
        hdus = [fits.PrimaryHDU(), lags]
        for name, data in ({"SETTINGS": settings} | extensions).items():
            hdus.append(fits.ImageHDU(data, name=name))
        fits.HDUList(hdus).writeto(path)

    def write(
        self, table: QTable, target: Any, file_format: str, overwrite: bool, arrays: Extensions
    ) -> None:
        """Write a `table` and some real arrays as ECSV or FITS, whole or not at all."""
        with atomic_output(target, overwrite) as draft:
            if file_format == "fits":
                self.write_fits(table, draft, arrays)
                return
            if arrays:
                # YAML takes seconds over thousands of numbers.
                np.savez(packed := io.BytesIO(), **arrays)  # type: ignore[arg-type]
                table.meta["arrays"] = base64.b64encode(packed.getvalue()).decode()
            self.write_ecsv(table, draft)

    def read(self, source: Any, build: Callable[[Any, Extensions], Result]) -> Result:
        """Read an ECSV or FITS file, and return what `build` makes of its table and extensions.

        Sequences in the metadata come as tuples. What `build` finds missing or wrong is reported
        as damage to the file.
        """
        path = Path(source).expanduser()
        try:
            with path.open("rb") as stream:
                is_ecsv = stream.read(20).lstrip(b"\xef\xbb\xbf").startswith(b"#")
            table, extensions = (
                (_read_ecsv(path.read_text("utf-8-sig")), {}) if is_ecsv else _read_fits(path)
            )
            if self.name in table.meta:
                table = _read_ecsv(base64.b64decode(table.meta[self.name]).decode())
            if packed := table.meta.pop("arrays", None):
                extensions = dict(np.load(io.BytesIO(base64.b64decode(packed))))
            table.meta = _mapped(dict(table.meta), _restored, tuple)
            if (found := table.meta.get("format")) != self.name:
                raise ValueError(f"it holds a {found}" if found else "it lacks the format's name")
            if (version := table.meta["format_version"]) > self.version:
                raise InputError(
                    f"{path.name} has format version {version}, and this release reads up to "
                    f"{self.version}. Upgrade stingray_lagstats."
                )
            return build(table, extensions)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
        except (ValueError, LookupError, TypeError, AttributeError, BadZipFile) as error:
            reason = (str(error).splitlines() or [type(error).__name__])[0]
            raise InputError(
                f"{path.name} is not a whole {self.noun} ({reason}). Give a file from "
                f"{self.kind}.write, unedited."
            ) from error

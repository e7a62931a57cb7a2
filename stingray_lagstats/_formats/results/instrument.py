"""An instrument's response (CAL/GEN/92-002), with its channels summed into bands."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Booleans, Floats, Integers
from ..._common.errors import InputError, InputTypeError, warn
from ..._common.types import FilePath
from ..fits.timed_table import open_fits

# A band may differ by this share of its width from the channels that stand for it.
_TOLERATED_MISMATCH = 0.01


class Response(NamedTuple):
    """What each channel (columns of `matrix`) records of the photons in each bin of energy.

    Attributes
    ----------
    low, high : numpy.ndarray
        The edges of those bins in keV.
    first : numpy.ndarray of int
        The channel at which each row starts.
    cards : dict
        The keywords that name the instrument.
    name, kind : str
        The extension's name and its HDUCLAS3, which tell whether it holds the effective area.
    """

    low: Floats
    high: Floats
    matrix: Floats
    first: Integers
    cards: dict[str, Any]
    name: str = "MATRIX"
    kind: str = "FULL"


def _summed(hdu: Any, members: Booleans) -> Floats:
    """Return the matrix with a column for each band; `members` has a row for each channel."""
    first_channel = int(hdu.header.get(f"TLMIN{hdu.columns.names.index('F_CHAN') + 1}", 1))
    columns = (hdu.data[name] for name in ("N_GRP", "F_CHAN", "N_CHAN", "MATRIX"))
    rows = []
    for count, starts, sizes, values in zip(*columns, strict=True):
        groups = zip(np.ravel(starts)[:count].tolist(), np.ravel(sizes).tolist(), strict=False)
        spans = [np.arange(start, start + size) for start, size in groups]
        channels = np.concatenate([np.arange(0), *spans]) - first_channel
        if channels.size and not 0 <= channels.min() <= channels.max() < len(members):
            raise ValueError("F_CHAN and its TLMIN reach beyond the channels of EBOUNDS")
        rows.append(np.ravel(values)[: channels.size].astype(float) @ members[channels])
    return np.array(rows)


def _compare_edges(ends: Floats, members: Booleans, low: Floats, high: Floats, name: str) -> None:
    """Refuse a band without channels, and warn of one whose edges are not those of its channels."""
    if (is_empty := ~members.any(axis=0)).any():
        raise InputError(
            f"{name} has no channel in {low[is_empty][0]:g}-{high[is_empty][0]:g} keV. Give the "
            "response of the instrument that measured these bands."
        )
    first = np.where(members, ends[0], np.inf).min(axis=0)
    last = np.where(members, ends[1], 0).max(axis=0)
    mismatch = (np.abs(first - low) + np.abs(last - high)) / (high - low)
    if mismatch[k := np.argmax(mismatch)] > _TOLERATED_MISMATCH:
        warn(
            f"The band {low[k]:g}-{high[k]:g} keV is taken as the channels of {name} that span "
            f"{first[k]:.5g}-{last[k]:.5g} keV. If it held others, the model's counts are off by "
            f"up to {mismatch[k]:.0%}. Cut the bands at the channels' edges."
        )


def read_in_bands(source: FilePath, low: Floats, high: Floats) -> Response:
    """Read an RMF or RSP file, and sum the channels whose centres lie in each band, in keV."""
    if not isinstance(source, str) and not hasattr(source, "__fspath__"):
        raise InputTypeError(f"`response` is the path of one RMF or RSP file, not {source!r}.")
    path = Path(source).expanduser()
    with open_fits(path) as hdus:
        found = [hdu for hdu in hdus if hdu.name in ("MATRIX", "SPECRESP MATRIX")]
        if len(found) != 1 or "EBOUNDS" not in hdus:
            raise InputError(
                f"{path.name} is no response with one MATRIX and its EBOUNDS. Give the "
                "instrument's RMF or RSP file, and load any ARF in the fitting program."
            )
        (hdu,), bounds = found, hdus["EBOUNDS"].data
        ends = np.sort(np.array([bounds["E_MIN"], bounds["E_MAX"]], dtype=float), axis=0)[..., None]
        members = (low <= ends.mean(axis=0)) & (ends.mean(axis=0) < high)
        matrix = _summed(hdu, members)
        bottom, top = (np.array(hdu.data[name], dtype=float) for name in ("ENERG_LO", "ENERG_HI"))
    _compare_edges(ends, members, low, high, path.name)
    cards = {key: hdu.header.get(key) or "NONE" for key in ("TELESCOP", "INSTRUME", "FILTER")}
    kind = hdu.header.get("HDUCLAS3", "REDIST" if hdu.name == "MATRIX" else "FULL")
    return Response(bottom, top, matrix, np.zeros(top.size, dtype=int), cards, hdu.name, kind)

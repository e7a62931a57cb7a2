"""Lags or amplitudes as an OGIP spectrum (OGIP/92-007) with its response (CAL/GEN/92-002)."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from astropy.io import fits

from ..._common.arrays import Booleans, Floats, Integers
from ..._common.errors import InputError, warn
from ..._common.safe_writing import atomic_output, plain_text
from ..._common.types import FilePath
from ..._common.units import SIGN_CONVENTION
from ..._curves.bands import EnergyRange
from ..._version import __version__
from .instrument import Response, read_in_bands

_BAD_BY_SOFTWARE = 1
# Edges this close, as a share of the narrower bin, are one edge.
_SAME_EDGE = 1e-6
# Bands that were cut at one channel both hold it. From this share on they are no neighbours.
_MOST_OVERLAP = 0.5
_LEAKAGE = {
    "none": "The lags are free of leakage bias.",
    "tapered": "The segments were tapered, which removes most of the leakage bias.",
    "present": "The lags are as measured in plain segments, and carry leakage bias.",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class LagChannels:
    """Lags in bins of frequency or energy, with what a model of them must be told.

    Attributes
    ----------
    low, high : numpy.ndarray
        Each bin's edges in `unit`, in any order. Bins may leave gaps, or overlap a little.
    lag, lag_err : numpy.ndarray
        In s, or else the `quantity`. A bin is flagged unless it is `reliable`, finite and has a
        positive error.
    reference, band : str
        Their names; a spectrum against energy has no one band.
    reference_energy, band_energy : EnergyRange or None
        Their ranges where known, in keV if the channels can be converted.
    freq_range : tuple of float or None
        In Hz; by default the span of the bins.
    lag_freq : float or None
        The frequency in Hz that turned every phase into a lag, if there is one.
    quantity : str
        What the values are, with their unit.
    is_in_counts : bool
        Whether they are sums over a bin. Otherwise they are multiplied by its width.
    response : path or None
        The instrument's, in place of the unit matrix.
    cards : tuple
        Any further ones for the header.
    """

    low: Floats
    high: Floats
    unit: Literal["Hz", "keV"]
    lag: Floats
    lag_err: Floats
    reliable: Booleans
    leakage: Literal["none", "tapered", "present"]
    reference: str
    reference_energy: EnergyRange | None = None
    band: str | None = None
    band_energy: EnergyRange | None = None
    freq_range: tuple[float, float] | None = None
    lag_freq: float | None = None
    quantity: str = "lag in s"
    is_in_counts: bool = False
    response: FilePath | None = None
    cards: tuple[tuple[Any, ...], ...] = ()


def _adjoining(lags: LagChannels) -> tuple[Floats, Integers]:
    """Return the edges of channels, with one in each gap, and the channel of each bin."""
    order = np.argsort(lags.low)
    low, high = lags.low[order], lags.high[order]
    gaps = (low[1:] - high[:-1]) / np.minimum((high - low)[1:], (high - low)[:-1])
    if (overlaps := gaps < -_SAME_EDGE).any():
        worst = int(np.argmin(gaps))
        problem = (
            f"The bins {low[worst]:g}-{high[worst]:g} and {low[worst + 1]:g}-{high[worst + 1]:g} "
            f"{lags.unit} overlap, and the channels of a diagonal response cannot."
        )
        if gaps[worst] <= -_MOST_OVERLAP:
            raise InputError(f"{problem} Use bins that do not overlap, or write a table.")
        warn(f"{problem} Such bins were made to meet half-way.")
        low[1:][overlaps] = ((low[1:] + high[:-1]) / 2)[overlaps]
    edges = np.sort(np.concatenate([low, high[np.append(gaps > _SAME_EDGE, True)]]))
    return edges, np.searchsorted(edges, low)[np.argsort(order)]


def _rows(lags: LagChannels, edges: Floats, channels: Integers) -> tuple[Floats, Floats, Booleans]:
    """Return every channel's value and error, and a mask of the good ones."""
    known = np.isfinite(lags.lag) & np.isfinite(lags.lag_err) & (lags.lag_err > 0)
    # Readers divide by the error even in a channel that they go on to ignore.
    values, errors = np.zeros(edges.size - 1), np.full(edges.size - 1, 1e10)
    good = np.zeros(edges.size - 1, dtype=bool)
    values[channels[known]], errors[channels[known]] = lags.lag[known], lags.lag_err[known]
    good[channels[known]] = lags.reliable[known]
    widths = 1.0 if lags.is_in_counts else np.diff(edges)
    return values * widths, errors * widths, good


def _facts(lags: LagChannels) -> list[tuple[Any, ...]]:
    """Return the cards that say what was measured."""
    low, high = lags.freq_range or (lags.low.min(), lags.high.max())
    cards: list[tuple[Any, ...]] = [
        ("LAGAXIS", "FREQUENCY" if lags.unit == "Hz" else "ENERGY", f"channels are in {lags.unit}"),
        ("LAGSIGN", SIGN_CONVENTION),
        ("LEAKAGE", lags.leakage.upper(), "leakage bias: NONE, TAPERED or PRESENT"),
        ("FREQ_LO", float(low), "[Hz] lower edge of the frequency range"),
        ("FREQ_HI", float(high), "[Hz] upper edge of the frequency range"),
    ]
    if lags.lag_freq is not None:
        cards.append(("LAGFREQ", float(lags.lag_freq), "[Hz] lag = phase / (2 pi LAGFREQ)"))
    for key, stem, name, energy in (
        ("REFBAND", "REF", lags.reference, lags.reference_energy),
        ("BAND", "BAND", lags.band, lags.band_energy),
    ):
        if name:
            cards.append((key, plain_text(name)))
        if energy:
            cards += [
                (f"{stem}_LO", float(energy.low), f"[{energy.unit}] lower edge of {key}"),
                (f"{stem}_HI", float(energy.high), f"[{energy.unit}] upper edge of {key}"),
                (f"{stem}UNIT", energy.unit),
            ]
    per_channel = "" if lags.is_in_counts else f" times the channel's width in {lags.unit}"
    remarks = [f"RATE is the {lags.quantity}{per_channel}."]
    remarks += ["The response labels Hz as keV."] * (lags.unit == "Hz") + [_LEAKAGE[lags.leakage]]
    return [*cards, *lags.cards, *(("COMMENT", remark) for remark in remarks)]


def _extension(
    name: str, columns: dict[str, tuple[Any, ...]], n_channels: int, **cards: Any
) -> Any:
    """Return a table from each column's format, unit and values, with the cards that all need."""
    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(key, form, unit, array=data) for key, (form, unit, data) in columns.items()],
        name=name,
    )
    number = 1 + list(columns).index("F_CHAN" if "F_CHAN" in columns else "CHANNEL")
    hdu.header.update({f"TLMIN{number}": 0, f"TLMAX{number}": n_channels - 1})
    hdu.header.update(TELESCOP="NONE", INSTRUME="NONE", FILTER="NONE", CHANTYPE="PI")
    hdu.header.update(DETCHANS=n_channels, HDUCLASS="OGIP", **cards)
    hdu.header.update(LONGSTRN="OGIP 1.0", CREATOR=f"stingray_lagstats {__version__}")
    return hdu


def _spectrum(values: Floats, errors: Floats, good: Booleans, response_name: str) -> Any:
    columns = {
        "CHANNEL": ("J", None, np.arange(good.size)),
        "RATE": ("D", "count/s", values),
        "STAT_ERR": ("D", "count/s", errors),
        "QUALITY": ("I", None, np.where(good, 0, _BAD_BY_SOFTWARE)),
    }
    hdu = _extension("SPECTRUM", columns, good.size, HDUCLAS1="SPECTRUM", HDUCLAS2="NET")
    hdu.header.update(HDUCLAS3="RATE", HDUCLAS4="TYPE:I", HDUVERS="1.2.1")
    hdu.header.update(POISSERR=False, SYS_ERR=0.0)
    hdu.header.update(dict.fromkeys(("EXPOSURE", "AREASCAL", "BACKSCAL", "CORRSCAL"), 1.0))
    hdu.header.update(dict.fromkeys(("BACKFILE", "CORRFILE", "ANCRFILE"), "none"))
    # nDspec would cut the values to whole numbers if GROUPING were a column.
    hdu.header["GROUPING"] = 0
    hdu.header["RESPFILE"] = response_name
    return hdu


def _response_of(lags: LagChannels, edges: Floats, channels: Integers) -> Response:
    """Return the unit matrix, or the instrument's response with nothing in the gaps."""
    count = edges.size - 1
    if lags.response is None:
        return Response(edges[:-1], edges[1:], np.ones((count, 1)), np.arange(count), {})
    found = read_in_bands(lags.response, lags.low, lags.high)
    return found._replace(matrix=found.matrix @ np.eye(count)[channels])


def _response(edges: Floats, response: Response) -> list[Any]:
    (n_rows, width), count = response.matrix.shape, edges.size - 1
    columns = {
        "ENERG_LO": ("D", "keV", response.low),
        "ENERG_HI": ("D", "keV", response.high),
        "N_GRP": ("I", None, np.ones(n_rows)),
        "F_CHAN": ("J", None, response.first),
        "N_CHAN": ("J", None, np.full(n_rows, width)),
        # nDspec indexes each row of the matrix, and takes a single group's channels as scalars.
        "MATRIX": ("PE()", None, list(response.matrix)),
    }
    matrix = _extension(response.name, columns, count, HDUCLAS1="RESPONSE", HDUCLAS2="RSP_MATRIX")
    matrix.header.update(HDUCLAS3=response.kind, HDUVERS="1.3.0", LO_THRES=0.0)
    matrix.header.update(NUMGRP=n_rows, NUMELT=response.matrix.size)
    columns = {"CHANNEL": ("J", None, np.arange(count))}
    columns |= {"E_MIN": ("D", "keV", edges[:-1]), "E_MAX": ("D", "keV", edges[1:])}
    bounds = _extension("EBOUNDS", columns, count, HDUCLAS1="RESPONSE", HDUCLAS2="EBOUNDS")
    bounds.header["HDUVERS"] = "1.2.0"
    return [matrix, bounds]


def write_pha(target: FilePath, lags: LagChannels, overwrite: bool = False) -> None:
    """Write ``x.pha`` and ``x.rsp`` beside it: both or neither."""
    with atomic_output(target, overwrite) as draft:
        response = draft.with_suffix(".rsp")
        if draft.suffix.lower() == response.suffix:
            raise InputError(f"{draft.name} is the name that the response takes. End it in .pha.")
        if not (response.name.isascii() and response.name.isprintable()):
            raise InputError(
                f"A FITS header cannot name the response {response.name!r}, so XSPEC would not "
                "find it. Use a file name of plain ASCII characters."
            )
        beside = Path(target).expanduser().with_suffix(".rsp")
        edges, channels = _adjoining(lags)
        values, errors, good = _rows(lags, edges, channels)
        folding = _response_of(lags, edges, channels)
        if lags.response and beside.exists() and beside.samefile(Path(lags.response).expanduser()):
            raise InputError(f"{beside.name} would replace the instrument's own. Use another name.")
        if not good.any():
            warn(
                f"No lag is reliable, so every channel of {draft.name} is marked bad, and XSPEC "
                "will not load it. See check()."
            )
        spectrum = _spectrum(values, errors, good, response.name)
        spectrum.header.extend(_facts(lags))
        for path, extensions in ((draft, [spectrum]), (response, _response(edges, folding))):
            for hdu in extensions:
                hdu.header.update(folding.cards)
            fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(path)

"""Lags as an OGIP spectrum (OGIP/92-007) with a unit diagonal response (CAL/GEN/92-002)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from astropy.io import fits

from ..._common.arrays import Booleans, Floats
from ..._common.errors import InputError, warn
from ..._common.safe_writing import atomic_output, plain_text
from ..._common.types import FilePath
from ..._common.units import SIGN_CONVENTION
from ..._curves.bands import EnergyRange
from ..._version import __version__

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
        In s. A bin is flagged unless it is `reliable`, finite and has a positive error.
    reference, band : str
        Their names; a spectrum against energy has no one band.
    reference_energy, band_energy : EnergyRange or None
        Their ranges where known, in keV if the channels can be converted.
    freq_range : tuple of float or None
        In Hz; by default the span of the bins.
    lag_freq : float or None
        The frequency in Hz that turned every phase into a lag, if there is one.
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


def _adjoining(lags: LagChannels) -> tuple[Floats, Floats, Floats, Booleans]:
    """Return edges, values, errors and the good channels, with a bad channel in each gap."""
    order = np.argsort(lags.low)
    low, high, lag, error = (part[order] for part in (lags.low, lags.high, lags.lag, lags.lag_err))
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
    known = np.isfinite(lag) & np.isfinite(error) & (error > 0)
    channels = np.searchsorted(edges, low[known])
    # Readers divide by the error even in a channel that they go on to ignore.
    values, errors = np.zeros(edges.size - 1), np.full(edges.size - 1, 1e10)
    good = np.zeros(edges.size - 1, dtype=bool)
    values[channels], errors[channels] = lag[known], error[known]
    good[channels] = lags.reliable[order][known]
    return edges, values * np.diff(edges), errors * np.diff(edges), good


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
    remarks = [f"RATE is the lag in s times the channel's width in {lags.unit}."]
    remarks += ["The response labels Hz as keV."] * (lags.unit == "Hz") + [_LEAKAGE[lags.leakage]]
    return cards + [("COMMENT", remark) for remark in remarks]


def _extension(name: str, columns: dict[str, tuple[Any, ...]], **cards: Any) -> Any:
    """Return a table from each column's format, unit and values, with the cards that all need."""
    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(key, form, unit, array=data) for key, (form, unit, data) in columns.items()],
        name=name,
    )
    n_channels = len(hdu.data)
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
    hdu = _extension("SPECTRUM", columns, HDUCLAS1="SPECTRUM", HDUCLAS2="NET", HDUCLAS3="RATE")
    hdu.header.update(HDUCLAS4="TYPE:I", HDUVERS="1.2.1", POISSERR=False, SYS_ERR=0.0)
    hdu.header.update(dict.fromkeys(("EXPOSURE", "AREASCAL", "BACKSCAL", "CORRSCAL"), 1.0))
    hdu.header.update(dict.fromkeys(("BACKFILE", "CORRFILE", "ANCRFILE"), "none"))
    # nDspec would cut the values to whole numbers if GROUPING were a column.
    hdu.header["GROUPING"] = 0
    hdu.header["RESPFILE"] = response_name
    return hdu


def _response(edges: Floats) -> list[Any]:
    channels, ones = np.arange(edges.size - 1), np.ones(edges.size - 1)
    low, high = ("D", "keV", edges[:-1]), ("D", "keV", edges[1:])
    columns = {
        "ENERG_LO": low,
        "ENERG_HI": high,
        "N_GRP": ("I", None, ones),
        "F_CHAN": ("J", None, channels),
        "N_CHAN": ("J", None, ones),
        # nDspec indexes each row of the matrix, and takes a single group's channels as scalars.
        "MATRIX": ("PE()", None, list(ones[:, None])),
    }
    matrix = _extension("MATRIX", columns, HDUCLAS1="RESPONSE", HDUCLAS2="RSP_MATRIX")
    matrix.header.update(HDUCLAS3="FULL", HDUVERS="1.3.0", LO_THRES=0.0)
    matrix.header.update(NUMGRP=ones.size, NUMELT=ones.size)
    columns = {"CHANNEL": ("J", None, channels), "E_MIN": low, "E_MAX": high}
    bounds = _extension("EBOUNDS", columns, HDUCLAS1="RESPONSE", HDUCLAS2="EBOUNDS")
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
        edges, values, errors, good = _adjoining(lags)
        if not good.any():
            warn(
                f"No lag is reliable, so every channel of {draft.name} is marked bad, and XSPEC "
                "will not load it. See check()."
            )
        spectrum = _spectrum(values, errors, good, response.name)
        spectrum.header.extend(_facts(lags))
        for path, extensions in ((draft, [spectrum]), (response, _response(edges))):
            fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(path)

"""A lag-energy spectrum as a table, and as ECSV, FITS or PHA files."""

import re
from collections.abc import Sequence
from dataclasses import asdict, astuple
from typing import Any
from urllib.parse import unquote

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._averaging.provenance import Provenance, described_bands
from .._checks.checklist import Verdict
from .._checks.lags import WRAP_IN_DOUBT
from .._common.errors import InputError, warn
from .._common.safe_writing import plain_text
from .._common.types import FilePath
from .._formats.results.columns import Column, from_columns, to_columns
from .._formats.results.files import Extensions, ResultFormat, format_of, require_order
from .._formats.results.pha import LagChannels, write_pha
from .labels import has_wavelengths
from .quantities import BandValues, measured
from .shape_errors import SHAPES

FORMAT = ResultFormat("LagEnergySpectrum", 4, "lag-energy spectrum")
LABELS = ("names", "energy_low", "energy_high", "energy_unit", "wavelength", "reference_wavelength")
COLUMNS = (
    Column("freq", u.Hz),
    Column("lag", u.s),
    Column("lag_err", u.s),
    Column("expected_bias", u.s, heading="bias"),
    Column("coherence", heading="coherence"),
    Column("m"),
    Column("reliable", bool),
    Column("subtracted", bool),
    *map(Column, ("rms", "rms_err", "covariance", "covariance_err")),
    *(
        Column(f"cross_{part}{ending}", u.Hz**-1, f"cross{ending}.{part}")
        for part in ("real", "imag")
        for ending in ("", "_err")
    ),
    Column("shared_noise", u.Hz**-1),
    Column("mean_rate"),
    Column("phase", u.rad, is_derived=True),
    Column("phase_err", u.rad, is_derived=True),
    *(Column(f"{name}_shape_err", is_derived=True) for name in ("rms", "covariance")),
    *(
        Column(f"cross_{part}_shape_err", u.Hz**-1, f"cross_shape_err.{part}", is_derived=True)
        for part in ("real", "imag")
    ),
)
_SCALES = tuple(f"{name}_scale_err" for name in SHAPES)
_RENAMED = {"whole turns in doubt": WRAP_IN_DOUBT}
# The metadata that are no settings of a route.
_NOT_SETTINGS = {"format", "format_version", "sign_convention", "method", "freq_range", "notes"}
_NOT_SETTINGS |= {"reference", "reference_energy", "reference_wavelength", "provenance", "faults"}
_NOT_SETTINGS |= {"verdicts", "lag_covariance", "lag_covariance_unit", *_SCALES}


def labelled_columns(result: Any, columns: Sequence[Column], repeats: int = 1) -> dict[str, Any]:
    """Return a result's columns between the labels of its bands, each for so many rows."""
    is_optical, energy = has_wavelengths(result), u.Unit(result.energy_unit)
    units = {"wavelength": u.AA} if is_optical else {"energy_low": energy, "energy_high": energy}
    found = {name: np.repeat(getattr(result, name), repeats) * unit for name, unit in units.items()}
    found |= to_columns(result, columns, is_optical)
    if not is_optical:
        found["mean_rate"] = found["mean_rate"] * (u.ct / u.s)
    # The name goes last: at the start of a line, a leading # would make the row a comment.
    return found | {"band": np.repeat([plain_text(name) for name in result.names], repeats)}


def labels_in(table: Any) -> dict[str, Any]:
    """Return the labels of the bands in a table that has a row for each."""
    labels: dict[str, Any] = {"names": _decoded(table["band"]), "energy_unit": "keV"}
    labels |= dict.fromkeys(
        ("energy_low", "energy_high", "wavelength"), np.full(len(table), np.nan)
    )
    if "wavelength" in table.colnames:
        return labels | from_columns(table, [Column("wavelength", u.AA)])
    unit = table["energy_low"].unit
    edges = from_columns(table, [Column("energy_low", unit), Column("energy_high", unit)])
    return labels | edges | {"energy_unit": str(unit)}


def to_table(spectrum: Any) -> QTable:
    """Return the bands as columns with units, and the rest as metadata."""
    source = spectrum.provenance
    reference_energy = described_bands(source)["reference_energy"]
    meta = spectrum._settings | {
        "method": spectrum.method,
        "freq_range": spectrum.freq_range,
        "reference": [plain_text(name) for name in source.reference],
        "reference_energy": reference_energy and str(reference_energy),
        "reference_wavelength": spectrum.reference_wavelength,
        **dict(zip(_SCALES, spectrum._scale_err, strict=True)),
        "notes": [plain_text(note) for note in source.notes],
    }
    return FORMAT.table(labelled_columns(spectrum, COLUMNS), meta)


def _whole_table(spectrum: Any) -> QTable:
    table = to_table(spectrum)
    unit = table["lag"].unit ** 2
    meta = dict(table.meta) | {
        "lag_covariance": (spectrum.lag_covariance * u.s**2).to_value(unit),
        "lag_covariance_unit": str(unit),
        "faults": spectrum._faults,
        "verdicts": [astuple(verdict) for verdict in spectrum._verdicts],
        "provenance": asdict(spectrum.provenance),
    }
    return FORMAT.table(dict(table.columns), meta)


def _cards(found: BandValues, is_in_counts: bool, freq: float) -> list[tuple[Any, ...]]:
    """Return the header's cards on the quantity; XSPEC hands those named XFLT to a model."""
    cards: list[tuple[Any, ...]] = [("QUANTITY", found.name.upper())]
    if not found.is_lag and np.isfinite(found.scale_err):
        cards.append(("SCALEERR", found.scale_err, "common fractional error, not in STAT_ERR"))
    if (mode := found.kind.vkompth_mode) and not is_in_counts:
        cards.append(("XFLT0001", f"mode: {mode}", "for vKompth: 1 is rms, 2 is phase lag"))
        cards.append(("XFLT0002", f"QPO: {freq:.6g}", "for vKompth: the frequency in Hz"))
    return cards


def to_channels(spectrum: Any, quantity: str, response: FilePath | None) -> LagChannels:
    """Return a quantity as XSPEC's channels; in counts for the instrument's response."""
    found = measured(spectrum, quantity)
    if response is not None and found.is_lag:
        raise InputError(
            f"A {found.kind.label} is no count rate, and cannot be folded through a `response`. "
            "Leave that out, or write the quantities 'real' and 'imag'."
        )
    if spectrum.energy_unit != "keV" or np.isnan(spectrum.energy_low).any():
        raise InputError(
            "XSPEC needs every band's edges in keV, which the data do not give. State them "
            "with `energies`."
        )
    bands, leakage = described_bands(spectrum.provenance), "none"
    if spectrum.method == "segments":
        leakage = "present" if spectrum._settings["taper"] is None else "tapered"
    is_in_counts = response is not None or found.kind.is_in_counts
    rate = spectrum.mean_rate if is_in_counts else 1.0
    return LagChannels(
        low=spectrum.energy_low,
        high=spectrum.energy_high,
        unit="keV",
        lag=found.value * rate,
        lag_err=found.error * rate,
        reliable=spectrum.reliable,
        leakage=leakage,  # type: ignore[arg-type]
        reference=bands["reference"],
        reference_energy=bands["reference_energy"],
        freq_range=tuple(spectrum._settings["freq_edges"]),
        lag_freq=float(spectrum.freq[0]),
        quantity=found.in_words + " times the band's count rate" * is_in_counts,
        is_in_counts=is_in_counts,
        response=response,
        cards=tuple(_cards(found, is_in_counts, spectrum.freq[0])),
    )


def write(
    spectrum: Any,
    target: FilePath,
    file_format: str | None,
    overwrite: bool,
    quantity: str,
    response: FilePath | None,
) -> None:
    """Write a file whole or not at all."""
    file_format = format_of(target, file_format, ("ecsv", "fits", "pha"))
    if file_format == "pha":
        if spectrum.subtracted.any():
            warn(
                "With `subtract=True` each band has another reference, while XSPEC's models take "
                "one for all. Leave it out."
            )
        write_pha(target, to_channels(spectrum, quantity, response), overwrite)
        return
    if quantity != "lag" or response is not None:
        raise InputError(
            f"`quantity` and `response` are for a .pha file; {file_format.upper()} holds every "
            "quantity. Leave them out."
        )
    arrays = {name.upper(): getattr(spectrum, field) for name, field in SHAPES.items()}
    FORMAT.write(_whole_table(spectrum), target, file_format, overwrite, arrays)


def _decoded(texts: Any) -> tuple[str, ...]:
    return tuple(unquote(str(text), errors="surrogateescape") for text in texts)


def _from_version_1(meta: dict[str, Any], n_bands: int) -> dict[str, Any]:
    """Return the metadata that version 1 lacks, from those that it has."""
    energy = None
    if words := meta["reference_energy"]:
        edges = re.findall(r"\d[\d.]*(?:e[-+]\d+)?", words)
        energy = float(edges[0]), float(edges[-1]), words.split()[-1]
    source = {
        "reference": _decoded(meta["reference"]),
        "weighting": meta["weighting"],
        "notes": _decoded(meta.get("notes", ())),
        "version": "0.2.0",
        "reference_energy": energy,
    }
    return {
        "method": "segments",
        "reference_wavelength": None,
        "lag_covariance_unit": "s2",
        "faults": ("",) * n_bands,
        "verdicts": (),
        "provenance": source,
    }


def _fields(table: Any, arrays: Extensions) -> dict[str, Any]:
    meta, n = dict(table.meta), len(table)
    if meta["format_version"] == 1:
        meta |= _from_version_1(meta, n)

    fields = labels_in(table) | from_columns(table, COLUMNS)
    covariance = np.reshape(meta["lag_covariance"], (n, n)) * u.Unit(meta["lag_covariance_unit"])
    require_order(fields["lag_err"], covariance.to_value(u.s**2))
    sizes = dict(zip(SHAPES, (2 * n, n, n), strict=True))
    if meta["format_version"] < 4:
        arrays = {name.upper(): np.full(size**2, np.nan) for name, size in sizes.items()}
        meta |= dict.fromkeys(_SCALES, np.nan)
    for name, size in sizes.items():
        fields[SHAPES[name]] = arrays[name.upper()].reshape(size, size)
    return fields | {
        "_scale_err": np.array([meta[name] for name in _SCALES]),
        "lag_covariance": covariance.to_value(u.s**2),
        **{name: meta[name] for name in ("method", "freq_range", "reference_wavelength")},
        "provenance": Provenance(**meta["provenance"]),
        "_faults": tuple(_RENAMED.get(fault, fault) for fault in meta["faults"]),
        "_verdicts": tuple(Verdict(*one) for one in meta["verdicts"]),
        "_settings": {name: value for name, value in meta.items() if name not in _NOT_SETTINGS},
    }


def read(source: FilePath) -> dict[str, Any]:
    """Return the fields of the spectrum that `write` wrote as ECSV or FITS."""
    return FORMAT.read(source, _fields)

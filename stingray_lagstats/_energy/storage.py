"""A lag-energy spectrum as a table, and as ECSV, FITS or PHA files."""

import re
from dataclasses import asdict, astuple
from typing import Any
from urllib.parse import unquote

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._averaging.provenance import Provenance, described_bands
from .._checks.checklist import Verdict
from .._common.errors import InputError, warn
from .._common.safe_writing import atomic_output, plain_text
from .._common.types import FilePath
from .._formats.results.files import Extensions, ResultFormat, format_of, require_order
from .._formats.results.pha import LagChannels, write_pha
from .labels import has_wavelengths

FORMAT = ResultFormat("LagEnergySpectrum", 3, "lag-energy spectrum")
_TIMES = ("lag", "lag_err", "expected_bias")
_MASKS = ("reliable", "subtracted")
_AMPLITUDES = ("rms", "rms_err", "covariance", "covariance_err")
# The metadata that are no settings of a route.
_NOT_SETTINGS = {"format", "format_version", "sign_convention", "method", "freq_range", "notes"}
_NOT_SETTINGS |= {"reference", "reference_energy", "reference_wavelength", "provenance", "faults"}
_NOT_SETTINGS |= {"verdicts", "lag_covariance", "lag_covariance_unit"}


def to_table(spectrum: Any) -> QTable:
    """Return the bands as columns with units, and the rest as metadata."""
    is_optical, energy = has_wavelengths(spectrum), u.Unit(spectrum.energy_unit)
    time, per_time = (u.day, 1 / u.day) if is_optical else (u.s, u.Hz)
    columns = {name: getattr(spectrum, name) * energy for name in ("energy_low", "energy_high")}
    if is_optical:
        columns = {"wavelength": spectrum.wavelength * u.AA}
    columns["freq"] = (spectrum.freq * u.Hz).to(per_time)
    columns |= {name: (getattr(spectrum, name) * u.s).to(time) for name in _TIMES}
    columns |= {name: getattr(spectrum, name) for name in ("coherence", "m", *_MASKS, *_AMPLITUDES)}
    for part in ("real", "imag"):
        columns[f"cross_{part}"] = getattr(spectrum.cross, part) / u.Hz
        columns[f"cross_{part}_err"] = getattr(spectrum.cross_err, part) / u.Hz
    columns["shared_noise"] = spectrum.shared_noise / u.Hz
    columns["mean_rate"] = spectrum.mean_rate if is_optical else spectrum.mean_rate * (u.ct / u.s)
    columns |= {name: getattr(spectrum, name) * u.rad for name in ("phase", "phase_err")}
    # The name goes last: at the start of a line, a leading # would make the row a comment.
    columns["band"] = [plain_text(name) for name in spectrum.names]
    source = spectrum.provenance
    reference_energy = described_bands(source)["reference_energy"]
    meta = spectrum._settings | {
        "method": spectrum.method,
        "freq_range": spectrum.freq_range,
        "reference": [plain_text(name) for name in source.reference],
        "reference_energy": reference_energy and str(reference_energy),
        "reference_wavelength": spectrum.reference_wavelength,
        "notes": [plain_text(note) for note in source.notes],
    }
    return FORMAT.table(columns, meta)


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


def to_channels(spectrum: Any) -> LagChannels:
    """Return the lags as XSPEC's channels."""
    if spectrum.energy_unit != "keV" or np.isnan(spectrum.energy_low).any():
        raise InputError(
            "XSPEC needs every band's edges in keV, which the data do not give. State them "
            "with `energies`."
        )
    bands, leakage = described_bands(spectrum.provenance), "none"
    if spectrum.method == "segments":
        leakage = "present" if spectrum._settings["taper"] is None else "tapered"
    return LagChannels(
        low=spectrum.energy_low,
        high=spectrum.energy_high,
        unit="keV",
        lag=spectrum.lag,
        lag_err=spectrum.lag_err,
        reliable=spectrum.reliable,
        leakage=leakage,  # type: ignore[arg-type]
        reference=bands["reference"],
        reference_energy=bands["reference_energy"],
        freq_range=tuple(spectrum._settings["freq_edges"]),
        lag_freq=float(spectrum.freq[0]),
    )


def write(spectrum: Any, target: FilePath, file_format: str | None, overwrite: bool) -> None:
    """Write a file whole or not at all."""
    file_format = format_of(target, file_format, ("ecsv", "fits", "pha"))
    if file_format == "pha":
        if spectrum.subtracted.any():
            warn(
                "With `subtract=True` each band has another reference, while XSPEC's models take "
                "one for all. Leave it out."
            )
        write_pha(target, to_channels(spectrum), overwrite)
        return
    with atomic_output(target, overwrite) as draft:
        if file_format == "fits":
            FORMAT.write_fits(_whole_table(spectrum), draft, {})
        else:
            FORMAT.write_ecsv(_whole_table(spectrum), draft)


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


def _fields(table: Any, _: Extensions) -> dict[str, Any]:
    meta, n = dict(table.meta), len(table)
    if meta["format_version"] == 1:
        meta |= _from_version_1(meta, n)

    def column(name: str, unit: Any = None) -> np.ndarray:
        values = table[name] if unit is None else table[name].to_value(unit)
        return np.array(values.filled(np.nan) if hasattr(values, "filled") else values, dtype=float)

    def as_complex(ending: str) -> np.ndarray:
        parts = [column(f"cross_{part}{ending}", 1 / u.Hz) for part in ("real", "imag")]
        # A sum would turn infinite errors into NaN.
        return np.column_stack(parts).view(complex)[:, 0]

    fields: dict[str, Any] = dict.fromkeys(("energy_low", "energy_high"), np.full(n, np.nan))
    if "wavelength" in table.colnames:
        fields |= {"wavelength": column("wavelength", u.AA), "energy_unit": "keV"}
    else:
        unit = table["energy_low"].unit
        fields = {name: column(name, unit) for name in fields}
        fields |= {"wavelength": np.full(n, np.nan), "energy_unit": str(unit)}
    fields |= {name: column(name, u.s) for name in _TIMES}
    fields |= {name: column(name) for name in ("coherence", "m", "mean_rate", *_AMPLITUDES)}
    fields |= {name: np.array(table[name], dtype=bool) for name in _MASKS}
    covariance = np.reshape(meta["lag_covariance"], (n, n)) * u.Unit(meta["lag_covariance_unit"])
    require_order(fields["lag_err"], covariance.to_value(u.s**2))
    return fields | {
        "names": _decoded(table["band"]),
        "freq": column("freq", u.Hz),
        "lag_covariance": covariance.to_value(u.s**2),
        "cross": as_complex(""),
        "cross_err": as_complex("_err"),
        "shared_noise": column("shared_noise", 1 / u.Hz),
        **{name: meta[name] for name in ("method", "freq_range", "reference_wavelength")},
        "provenance": Provenance(**meta["provenance"]),
        "_faults": meta["faults"],
        "_verdicts": tuple(Verdict(*one) for one in meta["verdicts"]),
        "_settings": {name: value for name, value in meta.items() if name not in _NOT_SETTINGS},
    }


def read(source: FilePath) -> dict[str, Any]:
    """Return the fields of the spectrum that `write` wrote as ECSV or FITS."""
    return FORMAT.read(source, _fields)

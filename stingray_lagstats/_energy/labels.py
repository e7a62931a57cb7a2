"""Where each band lies in energy or wavelength."""

from typing import Any

import astropy.units as u
import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError
from .._common.units import to_number
from .._curves.bands import EnergyRange
from .._inputs.bands import Band


def to_wavelengths(given: Any, n_bands: int) -> Floats:
    """Return the keyword ``wavelengths`` in Å; NaN if it is None."""
    if given is None:
        return np.full(n_bands, np.nan)
    if not np.iterable(given) or isinstance(given, str):
        raise InputTypeError(f"`wavelengths` has one for each band, in Å, not {given!r}.")
    values = np.array([to_number(value, u.AA, "wavelengths") for value in given])
    if values.size != n_bands:
        raise InputError(
            f"There are {n_bands} bands, but {values.size} `wavelengths`. Give one for each, and "
            "the reference's as `reference_wavelength`."
        )
    return values


def band_labels(bands: list[Band]) -> dict[str, Any]:
    """Return the bands' names and edges."""
    ranges = [band.energy for band in bands]
    unit = "chan" if {energy.unit for energy in ranges if energy} == {"chan"} else "keV"
    low, high = np.transpose(
        [e[:2] if e and e.unit == unit else (np.nan, np.nan) for e in ranges]
    ).astype(float)
    names = tuple(band.name for band in bands)
    return {"names": names, "energy_low": low, "energy_high": high, "energy_unit": unit}


def reference_range(reference: Band) -> EnergyRange | None:
    """Return the reference's range; for uncut events, what they span."""
    if reference.energy or not reference.events:
        return reference.energy
    spans = [events.extent for events in reference.events]
    known = [span for span in spans if span and span.unit == "keV"]
    if len(known) < len(spans):
        return None
    return EnergyRange(min(span.low for span in known), max(span.high for span in known))


def has_wavelengths(spectrum: Any) -> bool:
    """Tell whether the bands are labelled by wavelength, and not by energy."""
    return bool(np.isfinite(spectrum.wavelength).all())


def band_centres(spectrum: Any) -> tuple[Floats, Any]:
    """Return each band's wavelength, or else the geometric mean of its edges, and their unit."""
    if has_wavelengths(spectrum):
        return spectrum.wavelength, u.AA
    low, high = spectrum.energy_low, spectrum.energy_high
    return np.where(low > 0, np.sqrt(low * high), high / 2), u.Unit(spectrum.energy_unit)

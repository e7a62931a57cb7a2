"""Where each band lies in energy or wavelength."""

from typing import Any

import astropy.units as u
import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError
from .._common.units import to_number
from .._formats.loading import input_keywords
from .._inputs.reading import Given, band_entries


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


def read_bands(arguments: dict[str, Any], function: str, read: Any) -> tuple[Given, dict[str, Any]]:
    """Read the bands that a function's ``locals()`` hold, and return them with their labels."""
    keywords = input_keywords(arguments) | {"energies": arguments["energies"]}
    wavelengths, pivot = arguments["wavelengths"], arguments["reference_wavelength"]
    # That is judged band by band, once the cross spectra are known.
    keywords.pop("shared_noise", None)
    if keywords.get("band_energy") is not None:
        raise InputError(f"{function} takes `energies`, not `band_energy`.")
    if wavelengths is not None:
        if keywords["energies"] is not None:
            raise InputError("Give `energies` or `wavelengths`, not both.")
        keywords.setdefault("subtract", False)
    if pivot is not None:
        if wavelengths is None:
            raise InputError("`reference_wavelength` needs the bands' `wavelengths` too.")
        pivot = to_number(pivot, u.AA, "reference_wavelength")
    given = read(band_entries(arguments["bands"]), arguments["reference"], keywords, function)
    ranges = [band.energy for band in given.bands]
    unit = "chan" if {energy.unit for energy in ranges if energy} == {"chan"} else "keV"
    edges = [
        energy[:2] if energy and energy.unit == unit else (np.nan, np.nan) for energy in ranges
    ]
    return given, {
        "names": tuple(band.name for band in given.bands),
        **dict(zip(("energy_low", "energy_high"), np.transpose(edges).astype(float), strict=True)),
        "energy_unit": unit,
        "wavelength": to_wavelengths(wavelengths, len(given.bands)),
        "reference_wavelength": pivot,
    }


def with_own_wavelength(labels: dict[str, Any], lag_err: Floats) -> dict[str, Any]:
    """Give the reference the wavelength of a band that is the reference, if it has none."""
    itself = labels["wavelength"][(lag_err == 0) & np.isfinite(labels["wavelength"])].tolist()
    return labels | {"reference_wavelength": labels["reference_wavelength"] or [*itself, None][0]}


def has_wavelengths(spectrum: Any) -> bool:
    """Tell whether the bands are labelled by wavelength, and not by energy."""
    return bool(np.isfinite(spectrum.wavelength).all())


def mean_energy(low: Floats, high: Floats) -> Floats:
    """Return the geometric mean of each band's edges, or the middle of one that starts at zero."""
    return np.where(low > 0, np.sqrt(low * high), high / 2)


def band_centres(spectrum: Any) -> tuple[Floats, Any]:
    """Return each band's wavelength, or else the geometric mean of its edges, and their unit."""
    if has_wavelengths(spectrum):
        return spectrum.wavelength, u.AA
    return mean_energy(spectrum.energy_low, spectrum.energy_high), u.Unit(spectrum.energy_unit)

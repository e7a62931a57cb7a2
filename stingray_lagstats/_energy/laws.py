"""The two laws that lags against energy and wavelength are usually fitted with."""

from typing import Any

import astropy.units as u
import numpy as np

from .._common.errors import InputError
from .._common.units import one_of
from .._models.components import PlainModel, PlainParameter
from .labels import has_wavelengths

LAWS = ("loglinear", "disc")


class LogLinearLag(PlainModel):
    """A lag of ``offset + slope * log10(E / 1 keV)`` in s."""

    slope = PlainParameter(u.s, default=0.0)
    offset = PlainParameter(u.s, default=0.0)

    @staticmethod
    def evaluate(energy: Any, slope: Any, offset: Any) -> Any:
        """Return the lag in s."""
        return offset + slope * np.log10(energy)


class DiscLag(PlainModel):
    """A lag of ``offset + norm * ((λ / pivot)**index - 1)`` in s; a thin disc has index 4/3."""

    norm = PlainParameter(u.s, default=0.0)
    index = PlainParameter(default=4 / 3, fixed=True)
    pivot = PlainParameter(u.AA, default=1.0, fixed=True)
    offset = PlainParameter(u.s, default=0.0)

    @staticmethod
    def evaluate(wavelength: Any, norm: Any, index: Any, pivot: Any, offset: Any) -> Any:
        """Return the lag in s."""
        return offset + norm * ((wavelength / pivot) ** index - 1)


def require_axis(name: str, is_optical: bool) -> None:
    """Refuse a law that is unknown, or that is one of another axis."""
    if one_of(name, LAWS, "model") == "disc" and not is_optical:
        raise InputError("The disc law is one of wavelength. Give `wavelengths`, or fit loglinear.")
    if name == "loglinear" and is_optical:
        raise InputError("The log-linear law is one of energy. Give `energies`, or fit disc.")


def named_law(name: str, spectrum: Any) -> Any:
    """Return a law. The disc's is zero at the reference's wavelength, if that is known."""
    require_axis(name, has_wavelengths(spectrum))
    if name == "loglinear":
        return LogLinearLag()
    pivot = spectrum.reference_wavelength
    law = DiscLag(pivot=pivot or spectrum.wavelength.min())
    law.offset.fixed = pivot is not None
    return law

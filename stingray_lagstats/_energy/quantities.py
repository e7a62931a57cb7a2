"""The quantities that `plot`, `fit` and the PHA files take, and their values in a spectrum."""

from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError
from .._common.units import one_of
from .shape_errors import SHAPES, along, propagated


class Kind(NamedTuple):
    """One choice of ``quantity``.

    Attributes
    ----------
    label : str
        Its name in a sentence.
    source : str
        The attribute that it comes from: "lag", or one of `SHAPES`.
    vkompth_mode : int or None
        What vKompth must be told, to return it.
    is_in_counts : bool
        Whether a PHA file has it in counts even without the instrument's response. reltrans folds
        the modulus itself.
    """

    label: str
    unit: Any
    source: str
    vkompth_mode: int | None = None
    is_in_counts: bool = False


QUANTITIES = {
    "lag": Kind("lag", u.s, "lag"),
    "phase": Kind("phase lag", u.rad, "lag", 2),
    "rms": Kind("fractional rms", u.one, "rms", 1),
    "covariance": Kind("fractional covariance", u.one, "covariance", 1),
    "real": Kind("real part of the cross spectrum", u.Hz**-1, "cross"),
    "imag": Kind("imaginary part of the cross spectrum", u.Hz**-1, "cross"),
    "modulus": Kind("modulus of the cross spectrum", u.Hz**-1, "cross", is_in_counts=True),
}


class BandValues(NamedTuple):
    """A quantity in every band, with the covariance of its shape and the error of its scale."""

    name: str
    value: Floats
    covariance: Floats
    scale_err: float = 0.0

    @property
    def kind(self) -> Kind:
        """Its entry in `QUANTITIES`."""
        return QUANTITIES[self.name]

    @property
    def is_lag(self) -> bool:
        """Whether it is a lag in time or in phase, and so has no scale."""
        return self.kind.source == "lag"

    @property
    def error(self) -> Floats:
        """Each band's error, without that of the scale."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def scale_in_words(self) -> str:
        """The error of the scale as a percentage."""
        return f"{float(f'{100 * self.scale_err:.2g}'):g}%"

    @property
    def in_words(self) -> str:
        """Its label and unit."""
        return self.kind.label + f" in {self.kind.unit}" * (self.kind.unit != u.one)


def shape_of(spectrum: Any, source: str) -> Floats:
    """Return the covariance of one of `SHAPES`, or say why there is none."""
    if np.isnan(spectrum.scale_err[source]):
        raise InputError(
            "This spectrum comes from a file of an older format, which lacks the errors of the "
            "amplitudes' shapes. Measure it again from the light curves."
        )
    return np.asarray(getattr(spectrum, SHAPES[source]))


def measured(spectrum: Any, name: str) -> BandValues:
    """Return a quantity. A phase is not wrapped, so that it is the lag times 2π `freq`."""
    source = QUANTITIES[one_of(name, tuple(QUANTITIES), "quantity")].source
    value = getattr(spectrum, source)
    if source == "lag":
        factor = 1.0 if name == "lag" else 2 * np.pi * spectrum.freq[0]
        return BandValues(name, factor * value, factor**2 * spectrum.lag_covariance)
    covariance = shape_of(spectrum, source)
    if np.isnan(value).all():
        raise InputError(
            f"No band has a {QUANTITIES[name].label}: the noise exceeds the power, or the fluxes "
            "have no positive mean. Use wider bands, fluxes with their mean, or the lags."
        )
    if source == "cross":
        phase = {"real": 0.0, "imag": np.pi / 2}.get(name, np.angle(value))
        direction = np.exp(1j * phase) * np.ones(value.size)
        covariance = propagated(covariance, along(direction))
        value = (value * direction.conj()).real
    return BandValues(name, value, covariance, spectrum.scale_err[source])


def leakage_of(spectrum: Any, found: BandValues) -> Floats:
    """Return the share of each band's lag that is measured; that of an amplitude is not known."""
    with np.errstate(invalid="ignore", divide="ignore"):
        share = spectrum.lag / (spectrum.lag - spectrum.expected_bias)
    return np.where((spectrum.expected_bias != 0) & found.is_lag, share, 1.0)

"""Power spectra and lag spectra with closed forms; most are the paper's (Sects. 4 and 4.1)."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Fittable1DModel, Parameter
from scipy.optimize import brentq
from scipy.special import voigt_profile, xlogy

from .._common.errors import InputError


def plain_value(value: Any, unit: Any, name: str) -> Any:
    """Return a Quantity's value in the given unit, and anything else as it is."""
    if not isinstance(value, u.Quantity):
        return value
    try:
        return value.to_value(unit)
    except u.UnitConversionError:
        raise InputError(
            f"{name} is in '{value.unit}'; give it in a unit convertible to '{unit}'."
        ) from None


class PlainParameter(Parameter):
    """A parameter kept as a bare number, to which Quantities and their bounds are converted."""

    def __init__(self, plain_unit: Any = u.one, **options: Any) -> None:
        self.plain_unit = plain_unit
        super().__init__(**options)

    def __setattr__(self, name: str, value: Any) -> None:
        # astropy would drop the unit of a bound, and adopt that of a value.
        if name == "bounds":
            value = tuple(self.plain(edge) for edge in value)
        elif name == "quantity":
            name, value = "value", self.plain(value)
        super().__setattr__(name, value)

    def plain(self, value: Any) -> Any:
        """Return a value in this parameter's unit."""
        return plain_value(value, self.plain_unit, self.name)


class PlainModel(Fittable1DModel):
    """A model whose parameters are `PlainParameter` numbers, and may be set as Quantities."""

    # Otherwise astropy reads the type annotations of `evaluate` as units.
    input_units = None
    return_units = None

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        known = {name: getattr(type(self), name) for name in self.param_names}
        if len(args) > len(known):
            raise TypeError(f"{type(self).__name__} takes only {', '.join(known)}.")
        values = [_plain(known[n], v) for n, v in zip(known, args, strict=False)]
        super().__init__(*values, **{n: _plain(known.get(n), v) for n, v in kwargs.items()})

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, _plain(vars(self).get(name), value))


class FrequencyModel(PlainModel):
    """A model of frequency in Hz whose parameters are stored in seconds and hertz."""

    # What each parameter measures, which tells a fit how to search for it.
    _kinds: tuple[str, ...] = ()


def _plain(parameter: Any, value: Any) -> Any:
    return parameter.plain(value) if isinstance(parameter, PlainParameter) else value


def hertz(freq: Any) -> Any:
    """Return frequencies as plain numbers in Hz."""
    return plain_value(freq, u.Hz, "The frequency")


class BendingPowerLaw(FrequencyModel):
    """The bending power-law PSD of Eq. 14, in one-sided fractional rms² per Hz.

    ``amplitude * ν**-low_index / (1 + (ν / bend_freq)**(high_index - low_index))``

    Parameters
    ----------
    amplitude : float
        Normalisation; ν times the power below the bend when `low_index` is one.
    bend_freq : float or Quantity
        Bend frequency in Hz.
    low_index, high_index : float
        Slopes below and above the bend, positive for a falling spectrum.

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> print(f"{sl.BendingPowerLaw()(2e-4):.1f}")
    25.0
    """

    amplitude = PlainParameter(default=0.01, min=0)
    bend_freq = PlainParameter(u.Hz, default=2e-4, min=0)
    low_index = PlainParameter(default=1.0)
    high_index = PlainParameter(default=2.0)
    _kinds = ("", "", "index", "index")

    @staticmethod
    def evaluate(freq: Any, amplitude: Any, bend_freq: Any, low_index: Any, high_index: Any) -> Any:
        """Evaluate Eq. 14."""
        freq = hertz(freq)
        # In logarithms, since a fit can reach slopes at which both power laws overflow.
        bend = np.logaddexp(0, xlogy(high_index - low_index, freq / bend_freq))
        return amplitude * np.exp(-xlogy(low_index, freq) - bend)


class Lorentzian(FrequencyModel):
    """A QPO or a component of band-limited noise, in one-sided fractional rms² per Hz (Eq. N20).

    ``rms² Δ / ((ν - freq)² + Δ²) / (π/2 + arctan(freq / Δ))``, where Δ is the half-width. When a
    `CrossSpectrumModel` with this PSD is fitted, the bands share `freq` and `half_width`, and the
    reference gets a ``reference_rms`` of its own.

    Parameters
    ----------
    rms : float
        Fractional rms over all positive frequencies.
    freq : float or Quantity
        Centre in Hz. A fit keeps a centre of zero where it is.
    half_width : float or Quantity
        Half-width at half maximum in Hz; the quality factor Q is ``freq / (2 half_width)``.

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> print(f"{sl.Lorentzian(0.1, 2.0, 0.1)(2.0):.4f}")
    0.0323
    """

    rms = PlainParameter(default=0.1, min=0)
    freq = PlainParameter(u.Hz, default=1.0, min=0)
    half_width = PlainParameter(u.Hz, default=0.1, min=0)
    _kinds = ("scale", "centre", "scale")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        rms, freq, half_width = values = [getattr(self, n).value for n in Lorentzian.param_names]
        is_valid = np.all((rms >= 0) & (freq >= 0) & (half_width > 0))
        if not (is_valid and np.all(np.isfinite(sum(values)))):
            raise InputError(
                "A Lorentzian needs a finite `rms` and `freq` of zero or more, and a positive "
                f"`half_width`, not {rms}, {freq} and {half_width}."
            )

    @staticmethod
    def evaluate(nu: Any, rms: Any, freq: Any, half_width: Any) -> Any:
        """Evaluate Eq. N20."""
        area = np.pi / 2 + np.arctan2(freq, half_width)
        return rms**2 * half_width / area / ((hertz(nu) - freq) ** 2 + half_width**2)


class Voigt(FrequencyModel):
    """A `Lorentzian` whose centre has a Gaussian spread (Eq. N24), which fits may give to a QPO.

    `spread` is the variance of the centre over its square.
    """

    rms = PlainParameter(default=0.1, min=0)
    freq = PlainParameter(u.Hz, default=1.0, min=0)
    half_width = PlainParameter(u.Hz, default=0.1, min=0)
    spread = PlainParameter(default=0.0, min=0)
    _kinds = (*Lorentzian._kinds, "share")

    @staticmethod
    def evaluate(nu: Any, rms: Any, freq: Any, half_width: Any, spread: Any) -> Any:
        """Evaluate Eq. N24."""
        area = 0.5 + np.arctan2(freq, half_width) / np.pi
        return rms**2 / area * voigt_profile(hertz(nu) - freq, freq * np.sqrt(spread), half_width)


def half_width_of_voigt(freq: float, half_width: float, spread: float) -> float:
    """Return the half-width at half maximum of a `Voigt` profile."""
    if not spread:
        return half_width
    sigma = freq * np.sqrt(spread) / half_width
    half = voigt_profile(0, sigma, 1) / 2
    return half_width * float(brentq(lambda x: voigt_profile(x, sigma, 1) - half, 0, 2 + 2 * sigma))


class ConstantPhase(FrequencyModel):
    """The same phase lag at every frequency, and so a lag of ``phase / (2πν)``.

    Parameters
    ----------
    phase : float or Quantity
        Radians by which the band lags the reference.
    """

    phase = PlainParameter(u.rad, default=0.0)
    _kinds = ("phase",)

    @staticmethod
    def evaluate(freq: Any, phase: Any) -> Any:
        """Return the lag in s."""
        return phase / (2 * np.pi * hertz(freq))


class ConstantLag(FrequencyModel):
    """The same lag at every frequency (Sect. 4.1, experiments CD1-3).

    Parameters
    ----------
    delay : float or Quantity
        Seconds by which the band lags the reference.
    """

    delay = PlainParameter(u.s, default=0.0)
    _kinds = ("delay",)

    @staticmethod
    def evaluate(freq: Any, delay: Any) -> Any:
        """Return the lag in s."""
        return delay * np.ones(np.shape(freq))


class PowerLawLag(FrequencyModel):
    """A lag of ``norm * ν**-index`` (Sect. 4.1, experiments PLD1-5).

    Parameters
    ----------
    norm : float or Quantity
        Lag at 1 Hz, in s.
    index : float
        Slope; one gives the same phase at every frequency.
    """

    norm = PlainParameter(u.s, default=0.01)
    index = PlainParameter(default=1.0)
    _kinds = ("norm", "index")

    @staticmethod
    def evaluate(freq: Any, norm: Any, index: Any) -> Any:
        """Return the lag in s."""
        return norm * hertz(freq) ** -index


class TopHatLag(FrequencyModel):
    """The lag of a band that holds a top-hat echo of the reference (Sect. 4.1, THRF1-2).

    The phase is ``arg(1 + fraction * exp(2πi ν centroid) * sinc(π ν width))``. Only the phase
    is modelled: the echo's effect on the band's power is left to the PSD. A top hat that reaches
    across zero delay has almost the lags of one that does not, and a fit prefers the latter.

    Parameters
    ----------
    fraction : float
        Strength of the echo relative to the direct signal.
    centroid, width : float or Quantity
        Mean delay and duration of the echo in s.

    Examples
    --------
    At low frequency the echo's delay is diluted by ``fraction / (1 + fraction)``:

    >>> import stingray_lagstats as sl
    >>> print(f"{sl.TopHatLag(0.25, 200, 200)(1e-6):.1f}")
    40.0
    """

    fraction = PlainParameter(default=0.2, min=0)
    centroid = PlainParameter(u.s, default=200.0)
    width = PlainParameter(u.s, default=200.0, min=0)
    _kinds = ("fraction", "delay", "duration")

    @staticmethod
    def evaluate(freq: Any, fraction: Any, centroid: Any, width: Any) -> Any:
        """Return the lag in s."""
        freq = hertz(freq)
        echo, phase = fraction * np.sinc(freq * width), 2 * np.pi * freq * centroid
        return np.arctan2(echo * np.sin(phase), 1 + echo * np.cos(phase)) / (2 * np.pi * freq)

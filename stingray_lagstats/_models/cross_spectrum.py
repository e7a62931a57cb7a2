"""The intrinsic cross spectrum of two bands, and the checked evaluation of its parts."""

import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy import modeling

from .._common.arrays import Complexes, Floats
from .._common.errors import InputError, InputTypeError, warn
from .._common.types import Model
from .._statistics.periodograms import to_lag, wrap
from .._statistics.process import Process, Spectra, total_spectra
from .components import (
    BendingPowerLaw,
    ConstantLag,
    ConstantPhase,
    Lorentzian,
    PlainParameter,
    PowerLawLag,
    TopHatLag,
    plain_value,
)
from .response import ResponseLag

_UNITS = {"psd": u.Hz**-1, "reference_psd": u.Hz**-1, "lag": u.s, "coherence": u.one}
_RANGES = {
    "psd": (0.0, np.inf, "finite and not negative"),
    "reference_psd": (0.0, np.inf, "finite and not negative"),
    "lag": (-np.inf, np.inf, "finite"),
    "coherence": (0.0, 1 + 1e-12, "between 0 and 1"),
}
_LANDMARK_WIDTHS = np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])
ROLES = ("lag", "psd", "reference_psd", "coherence")
_PSDS = (BendingPowerLaw, Lorentzian)
_LAGS = (ConstantLag, ConstantPhase, PowerLawLag, ResponseLag, TopHatLag)


def _in_seconds_and_hertz(model: Any) -> Any:
    """Convert in place the parameters that have units, with their bounds."""
    for parameter in (getattr(model, name) for name in model.param_names):
        if parameter.unit is None:
            continue
        if isinstance(parameter, PlainParameter):
            # A sum of models hands its parameters a unit behind their back.
            value = parameter.plain(parameter.quantity)
            parameter._set_unit(None, force=True)
            parameter.value = value
            continue
        one = (1 * parameter.unit).decompose()
        one = one.to(u.Hz) if one.unit == u.Hz else one
        parameter.bounds = [None if b is None else b * one.value for b in parameter.bounds]
        parameter.quantity = parameter.value * one
    return model


def own_copy(component: Any, role: str) -> Any:
    """Return a private copy of a model in s and Hz, or a function or constant as it is."""
    if isinstance(component, type):
        raise InputTypeError(
            f"`{role}` is the class {component.__name__}; call it to make a model, "
            f"as in {component.__name__}()."
        )
    if isinstance(component, modeling.Model):
        if (component.n_inputs, component.n_outputs, len(component)) != (1, 1, 1):
            raise InputTypeError(f"`{role}` must be one model of frequency with one output.")
        return _in_seconds_and_hertz(component.copy())
    if callable(component):
        return component
    if role == "coherence" and isinstance(component, numbers.Real):
        evaluate(component, role, np.ones(1))
        return float(component)
    raise InputTypeError(
        f"`{role}` must be an astropy model or a function of frequency in Hz, such as "
        f"{'ConstantLag(10)' if role == 'lag' else 'BendingPowerLaw()'}, not {component!r}."
    )


def raw_values(component: Any, role: str, freq: Floats, parameters: Any = None) -> Floats:
    """Evaluate a component in seconds and hertz, optionally at other parameter values."""
    with np.errstate(all="ignore"):
        if not isinstance(component, modeling.Model):
            values = component(freq) if callable(component) else component
        elif parameters is not None:
            # Skips the checks of Model.__call__, which cost more than the model in a fit.
            values = component.evaluate(freq, *parameters)
        else:
            values = component(freq * u.Hz if component.uses_quantity else freq)
    values = np.asarray(plain_value(values, _UNITS[role], f"The {role}"))
    if np.iscomplexobj(values):
        raise InputError(f"The {role} returned complex values; it must return real ones.")
    return np.broadcast_to(values.astype(float, copy=False), freq.shape)


def evaluate(component: Any, role: str, freq: Floats) -> Floats:
    """Evaluate a component and refuse values that it cannot have."""
    try:
        values = raw_values(component, role, freq)
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(
            f"The {role} failed on an array of frequencies from {freq.min():.3g} to "
            f"{freq.max():.3g} Hz ({error}). It must take a numpy array, and be defined at "
            "every positive frequency, since leakage and aliasing draw on all of them."
        ) from error
    low, high, wanted = _RANGES[role]
    valid = np.isfinite(values) & (values >= low) & (values <= high)
    if not valid.all():
        first = np.argmin(valid)
        raise InputError(
            f"The {role} is {values.flat[first]:g} at {freq.flat[first]:.3g} Hz. It must be "
            f"{wanted} at every positive frequency, since leakage and aliasing draw on all."
        )
    return values


def landmarks(components: Sequence[Any]) -> tuple[float, ...]:
    """Return frequencies across any line-like astropy model, which sampling could step over."""
    found: list[float] = []
    for component in components:
        if isinstance(component, modeling.CompoundModel):
            found += landmarks([component.left, component.right])
        elif isinstance(component, modeling.Model):
            centre, width = (
                [getattr(component, name) for name in names if name in component.param_names]
                for names in (("x_0", "mean", "freq"), ("fwhm", "stddev", "width", "half_width"))
            )
            if centre and width:
                middle, scale = (
                    p.value if p.unit is None else p.quantity.to_value(u.Hz)
                    for p in (centre[0], width[0])
                )
                if 0 < 20 * scale < middle:
                    found += (middle + scale * _LANDMARK_WIDTHS).tolist()
    return tuple(found)


def describe(component: Any) -> str:
    """Return a one-line name for a component, with its parameter values."""
    if isinstance(component, modeling.CompoundModel):
        sides = [
            f"({describe(side)})"
            if getattr(side, "op", component.op) != component.op
            else describe(side)
            for side in (component.left, component.right)
        ]
        return f" {component.op} ".join(sides)
    if isinstance(component, modeling.Model):
        values = (
            f"{n}={np.squeeze(getattr(component, n).value):.4g}" for n in component.param_names
        )
        return f"{type(component).__name__}({', '.join(values)})"
    return str(getattr(component, "__name__", component))


def _is_one_of(model: Any, kinds: tuple[type, ...]) -> bool:
    """Tell whether a model, or every term of a sum, is of these kinds."""
    if isinstance(model, modeling.CompoundModel):
        return _is_one_of(model.left, kinds) and _is_one_of(model.right, kinds)
    return isinstance(model, kinds)


@dataclass(frozen=True, eq=False, repr=False)
class CrossSpectrumModel:
    """The intrinsic spectra of a band and a reference (Eqs. 3-6).

    Each part is an astropy model or a function of an array of frequencies in Hz, defined at
    every positive frequency. Models are copied. Calling the result with frequencies returns the
    complex cross spectrum.

    ``model + other`` is the sum of two independent processes (Eq. M7), and goes wherever one
    does. Its `psd`, `lag`, `reference_psd` and `coherence` are functions that give the totals.

    Parameters
    ----------
    psd : astropy.modeling.Model or callable
        The band's one-sided PSD in fractional rms² per Hz, without noise.
    lag : astropy.modeling.Model or callable
        Lag in s, positive where the band lags the reference.
    reference_psd : astropy.modeling.Model or callable, optional
        The reference's PSD, if it differs from the band's.
    coherence : float, astropy.modeling.Model or callable, optional
        Intrinsic coherence γ², between 0 and 1.

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(10), coherence=0.64)
    >>> print(f"{abs(model(2e-4)):.1f}")
    20.0
    >>> qpo = sl.CrossSpectrumModel(sl.Lorentzian(0.1, 1e-3, 5e-5), sl.ConstantPhase(0.5))
    >>> len((model + qpo).components)
    2
    """

    psd: Model
    lag: Model
    _: KW_ONLY
    reference_psd: Model | None = None
    coherence: Model | float = 1.0

    def __post_init__(self) -> None:
        for role in ROLES:
            if role != "reference_psd" or self.reference_psd is not None:
                object.__setattr__(self, role, own_copy(getattr(self, role), role))
        if _is_one_of(self.psd, _LAGS) or _is_one_of(self.lag, _PSDS):
            warn(
                f"The PSD is {describe(self.psd)} and the lag is {describe(self.lag)}, which look "
                "swapped. The order is CrossSpectrumModel(psd, lag)."
            )

    def __call__(self, freq: Any) -> Complexes:
        """Return the complex cross spectrum (Eq. 3)."""
        hertz = np.asarray(plain_value(freq, u.Hz, "The frequency"), dtype=float)
        spectra = self._spectra(hertz.ravel())
        return (spectra.amplitude * np.exp(1j * spectra.phase)).reshape(hertz.shape)[()]

    @property
    def components(self) -> tuple["CrossSpectrumModel", ...]:
        """The terms of a sum; any other model is its own only component."""
        return (self,)

    def __add__(self, other: "CrossSpectrumModel") -> "CrossSpectrumModel":
        if not isinstance(other, CrossSpectrumModel):
            raise InputTypeError(
                f"Only a CrossSpectrumModel adds to another, not a {type(other).__name__}. Give "
                "the component a PSD and a lag, as in "
                "CrossSpectrumModel(Lorentzian(0.1, 2, 0.1), ConstantPhase(0))."
            )
        return _Sum(self.components + other.components)

    def __radd__(self, other: Any) -> "CrossSpectrumModel":
        # Python's sum() starts from zero.
        return self if isinstance(other, int) and other == 0 else self + other

    def __repr__(self) -> str:
        parts = (f"{r}={describe(getattr(self, r))}" for r in ROLES if getattr(self, r) is not None)
        return f"CrossSpectrumModel({', '.join(parts)})"

    def _spectra(self, freq: Floats) -> Spectra:
        power = reference = evaluate(self.psd, "psd", freq)
        if self.reference_psd is not None:
            reference = evaluate(self.reference_psd, "reference_psd", freq)
        coherence = evaluate(self.coherence, "coherence", freq)
        amplitude = np.sqrt(coherence * power) * np.sqrt(reference)
        return Spectra(power, reference, amplitude, lag_phase(self.lag, freq))


def _total(terms: tuple[CrossSpectrumModel, ...], role: str, freq: Any) -> Floats:
    """Return the PSD, the lag or the coherence of a sum."""
    hertz = np.asarray(plain_value(freq, u.Hz, "The frequency"), dtype=float)
    power, reference, amplitude, phase = total_spectra([t._spectra(hertz.ravel()) for t in terms])
    values = {"psd": power, "reference_psd": reference, "lag": to_lag(phase, hertz.ravel())}
    ratio = amplitude / np.maximum(np.sqrt(power) * np.sqrt(reference), np.finfo(float).tiny)
    return values.get(role, np.minimum(ratio**2, 1)).reshape(hertz.shape)[()]


class _Sum(CrossSpectrumModel):
    """Independent components."""

    _terms: tuple[CrossSpectrumModel, ...]

    def __init__(self, terms: tuple[CrossSpectrumModel, ...]) -> None:
        object.__setattr__(self, "_terms", terms)
        for role in ROLES:
            total = partial(_total, terms, role)
            names = (describe(getattr(term, role)) for term in terms)
            total.__name__ = f"the total of {' and '.join(names)}"  # type: ignore[attr-defined]
            object.__setattr__(self, role, total)

    @property
    def components(self) -> tuple[CrossSpectrumModel, ...]:
        return self._terms

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._terms))

    def _spectra(self, freq: Floats) -> Spectra:
        return total_spectra([term._spectra(freq) for term in self._terms])


def total_of(terms: Sequence[CrossSpectrumModel]) -> CrossSpectrumModel:
    """Return the sum of one or more models."""
    return sum(terms[1:], terms[0])


def lag_phase(lag_model: Any, freq: Floats) -> Floats:
    """Return a lag model's unwrapped phase (Eq. 5)."""
    return 2 * np.pi * freq * evaluate(lag_model, "lag", freq)


def wrapped_lag(lag_model: Any, freq: Floats) -> Floats:
    """Return a lag model's lag as it would be measured, with its phase in (-π, π]."""
    return to_lag(wrap(lag_phase(lag_model, freq)), freq)


def as_process(model: Any) -> Process:
    """Return a `CrossSpectrumModel` in the form that the equations take."""
    if not isinstance(model, CrossSpectrumModel):
        raise InputTypeError(
            f"A CrossSpectrumModel is needed, not {type(model).__name__}: the result depends on "
            "the PSD too. Use CrossSpectrumModel(BendingPowerLaw(), lag)."
        )
    parts = [getattr(term, role) for term in model.components for role in ROLES]
    return Process(tuple(term._spectra for term in model.components), landmarks(parts))

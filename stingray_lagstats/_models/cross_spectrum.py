"""The intrinsic cross spectrum of two bands."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel

from .._common.arrays import Complexes, Floats
from .._common.errors import InputTypeError, warn
from .._common.types import Model
from .._statistics.periodograms import to_lag, wrap
from .._statistics.process import Process, Spectra, total_spectra
from .components import (
    BendingPowerLaw,
    ConstantLag,
    ConstantPhase,
    Lorentzian,
    PowerLawLag,
    TopHatLag,
    plain_value,
)
from .evaluation import describe, evaluate, landmarks, own_copy
from .response import ResponseLag

ROLES = ("lag", "psd", "reference_psd", "coherence")
_PSDS = (BendingPowerLaw, Lorentzian)
_LAGS = (ConstantLag, ConstantPhase, PowerLawLag, ResponseLag, TopHatLag)


def _is_one_of(model: Any, kinds: tuple[type, ...]) -> bool:
    """Tell whether a model, or every term of a sum, is of these kinds."""
    if isinstance(model, CompoundModel):
        return _is_one_of(model.left, kinds) and _is_one_of(model.right, kinds)
    return isinstance(model, kinds)


@dataclass(frozen=True, eq=False, repr=False)
class CrossSpectrumModel:
    """The intrinsic spectra of a band and a reference (Eqs. 3-6).

    Each part is an astropy model or a function of an array of frequencies in Hz, defined at
    every positive frequency. Models are copied. Calling the result with frequencies returns the
    complex cross spectrum.

    ``model + other`` is the sum of two independent processes (Eq. M1), and goes wherever one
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

"""Evaluation of whatever serves as a PSD, a lag or a coherence, with its values checked."""

import numbers
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import CompoundModel, Model

from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError
from .components import PlainParameter, plain_value

_UNITS = {"psd": u.Hz**-1, "reference_psd": u.Hz**-1, "lag": u.s, "coherence": u.one}
_RANGES = {
    "psd": (0.0, np.inf, "finite and not negative"),
    "reference_psd": (0.0, np.inf, "finite and not negative"),
    "lag": (-np.inf, np.inf, "finite"),
    "coherence": (0.0, 1 + 1e-12, "between 0 and 1"),
}
_LANDMARK_WIDTHS = np.array([-8, -4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8])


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
    if isinstance(component, Model):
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
        if not isinstance(component, Model):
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
        if isinstance(component, CompoundModel):
            found += landmarks([component.left, component.right])
        elif isinstance(component, Model):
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
    if isinstance(component, CompoundModel):
        sides = [
            f"({describe(side)})"
            if getattr(side, "op", component.op) != component.op
            else describe(side)
            for side in (component.left, component.right)
        ]
        return f" {component.op} ".join(sides)
    if isinstance(component, Model):
        values = (
            f"{n}={np.squeeze(getattr(component, n).value):.4g}" for n in component.param_names
        )
        return f"{type(component).__name__}({', '.join(values)})"
    return str(getattr(component, "__name__", component))

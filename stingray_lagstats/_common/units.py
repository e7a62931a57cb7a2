"""Checks on users' arguments, and the stripping and printing of units."""

import numbers
from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np

from .arrays import Floats
from .errors import InputError, InputTypeError

SIGN_CONVENTION = "A positive lag means the band lags the reference."


def to_number(value: Any, unit: Any, name: str, *, allow_zero: bool = False) -> float:
    """Return a finite, positive number or Quantity as a float in the given unit."""
    if isinstance(value, u.Quantity):
        try:
            value = value.to_value(unit)
        except u.UnitConversionError:
            raise InputError(
                f"`{name}` is in {value.unit}; give it in a unit convertible to '{unit}'."
            ) from None
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputTypeError(f"`{name}` must be one number or Quantity, not {value!r}.")
    number = float(value)
    if not np.isfinite(number) or number < 0 or (number == 0 and not allow_zero):
        least = "zero or more" if allow_zero else "positive"
        raise InputError(f"`{name}` must be finite and {least}, not {number:g}.")
    return number


def to_seconds(value: Any, name: str, *, allow_zero: bool = False) -> float:
    """Return a duration in seconds."""
    return to_number(value, u.s, name, allow_zero=allow_zero)


def to_range(value: Any, unit: Any, name: str) -> tuple[float, float]:
    """Return an increasing ``(low, high)`` pair in the given unit."""
    if not np.iterable(value) or isinstance(value, str) or len(list(value)) != 2:
        raise InputTypeError(f"`{name}` must be a (low, high) pair, not {value!r}.")
    low, high = (to_number(edge, unit, name, allow_zero=True) for edge in value)
    if low >= high:
        raise InputError(f"`{name}` runs from {low:g} to {high:g}; give the lower edge first.")
    return low, high


def _for_each_curve(value: Any, unit: Any, name: str, n_bands: int) -> tuple[float, ...]:
    """Return a positive float for each band and then for the reference."""
    is_several = np.iterable(value) and not isinstance(value, str)
    values = list(value) if is_several else [value] * (n_bands + 1)
    if len(values) != n_bands + 1:
        wanted = f"one for each of the {n_bands} bands and then the reference's"
        wanted = wanted if n_bands > 1 else "a (band, reference) pair"
        raise InputError(f"`{name}` takes one value or {wanted}, not {value!r}.")
    return tuple(to_number(one, unit, name) for one in values)


def to_rates(value: Any, n_bands: int = 1) -> tuple[float, ...]:
    """Return ``mean_rate`` in counts per second, for each band and then for the reference."""
    with u.add_enabled_equivalencies([(u.ct / u.s, u.Hz)]):
        return _for_each_curve(value, u.Hz, "mean_rate", n_bands)


def to_snr(value: Any, n_bands: int = 1) -> tuple[float, ...]:
    """Return ``snr`` for each band and then for the reference; infinite if there is no noise."""
    if value is None:
        return (np.inf,) * (n_bands + 1)
    return _for_each_curve(value, u.one, "snr", n_bands)


def to_count(value: Any, name: str) -> int:
    """Return a whole number of at least one."""
    number = to_number(value, u.one, name)
    if not number.is_integer():
        raise InputError(f"`{name}` must be a whole number, not {number:g}.")
    return int(number)


def to_workers(n_jobs: Any) -> int | None:
    """Return a valid ``n_jobs`` for joblib."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise InputError(f"`n_jobs` is a number of workers, or -1 for all, not {n_jobs!r}.")
    return None if n_jobs is None else int(n_jobs)


def to_edges(given: Any, allow_zero: bool = False) -> Floats:
    """Return the edges of frequency bins in Hz."""
    if not np.iterable(given) or isinstance(given, str):
        raise InputTypeError(f"`edges` is a sequence of frequencies, not {given!r}.")
    edges = np.array([to_number(edge, u.Hz, "edges", allow_zero=allow_zero) for edge in given])
    if edges.size < 2 or not np.all(np.diff(edges) > 0):
        raise InputError(
            f"`edges` must be 2 or more increasing frequencies; {edges.size} were given. Sort "
            "them, and leave out repeated ones."
        )
    return edges


def one_of(value: Any, choices: tuple[str, ...], name: str) -> str:
    """Return the value if it is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"`{name}` must be one of {', '.join(choices)}, not {value!r}.")
    return value


def format_freq_in(hertz: float, unit: Any) -> str:
    """Return a frequency as text: per day if the `unit` of time is the day."""
    return f"{hertz * u.day.to(u.s):.3g}/day" if unit == u.day else format_freq(hertz)


def time_unit(seconds: float) -> tuple[float, str]:
    """Return the scale and name of the unit in which a time reads best."""
    steps = ((1e3, "ks"), (1.0, "s"), (1e-3, "ms"), (1e-6, "µs"))
    return next((step for step in steps if abs(seconds or 1.0) >= step[0]), steps[-1])


def format_time(seconds: float) -> str:
    """Return a time with a readable unit."""
    scale, name = time_unit(abs(seconds))
    return f"{seconds / scale:.4g} {name}"


def format_freq(hertz: float) -> str:
    """Return a frequency with a readable unit."""
    return f"{hertz * 1e3:.3g} mHz" if 0 < hertz < 0.01 else f"{hertz:.3g} Hz"


_SHORTEST_MONITORING = 0.1 * u.day.to(u.s)


@dataclass(frozen=True)
class Units:
    """The units that suit data of some cadence in s."""

    cadence: float

    @property
    def unit(self) -> Any:
        """The astropy unit of time."""
        return u.day if self.cadence >= _SHORTEST_MONITORING else u.s

    def time(self, seconds: float) -> str:
        """Return a time as text."""
        return f"{u.s.to(u.day, seconds):.3g} days" if self.unit == u.day else format_time(seconds)

    def freq(self, hertz: float) -> str:
        """Return a frequency as text."""
        return format_freq_in(hertz, self.unit)

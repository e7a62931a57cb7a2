"""The transforms of echoes, and the lag of tabulated ones (Eq. N21)."""

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, integrate, interpolate, ndimage, special

from .._common.arrays import Complexes, Floats
from .._common.errors import InputError, InputTypeError, warn
from .components import FrequencyModel, PlainParameter, hertz, plain_value

# The response is averaged into even steps: so many for its finest row, within these limits.
_STEPS_PER_ROW, _FEWEST_STEPS, _MOST_STEPS = 8, 2**12, 2**16
# Each part of a table then spans this ratio of delays.
_PART_RATIO, _MOST_CUTS = 64.0, 8
_PADDING, _SPLINE_ORDER = 8, 5
_LOG_CYCLES, _HERMITE = np.linspace(-11, 7, 46), special.roots_hermitenorm(24)


def _column(values: Any, unit: Any, name: str) -> Floats:
    try:
        masked: Any = np.ma.array(plain_value(_as_quantity(values), unit, f"`{name}`"), ndmin=1)
        column = np.array(masked.astype(float, casting="same_kind").filled(np.nan))
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputTypeError(f"`{name}` must be an array of real numbers, or a Quantity.") from None
    if column.ndim != 1 or column.size < 2:
        raise InputError(
            f"`{name}` has the shape {column.shape}. Give one column of two or more rows; sum a "
            "response over the band's energies first."
        )
    if not np.isfinite(column).all():
        row = np.argmin(np.isfinite(column))
        raise InputError(f"`{name}` is {column[row]} at index {row}. Leave that row out.")
    return column


def _as_quantity(values: Any) -> Any:
    """Return a table's column with its unit, which it would otherwise lose."""
    return u.Quantity(values) if getattr(values, "unit", None) is not None else values


def _steps_needed(time: Floats) -> float:
    return float(_STEPS_PER_ROW * np.ptp(time) / np.diff(time).min())


class _Transform:
    """``∫ ψ(t) exp(2πiνt) dt``, for a response ψ that is linear between its rows.

    A fit needs it at some 10⁴ frequencies per step, so it is interpolated in a padded FFT.
    """

    def __init__(self, time: Floats, response: Floats) -> None:
        count = fft.next_fast_len(int(np.clip(_steps_needed(time), _FEWEST_STEPS, _MOST_STEPS)))
        edges, self._step = np.linspace(time[0], time[-1], count + 1, retstep=True)
        points = np.union1d(time, edges)
        running = integrate.cumulative_trapezoid(
            np.interp(points, time, response), points, initial=0
        )
        areas = np.diff(np.interp(edges, points, running))
        self.area = float(areas.sum())
        # About its middle the phase changes most slowly, and is interpolated best.
        middle = int(np.average(np.arange(count), weights=np.abs(areas) + 1e-300))
        self._origin = edges[middle] + self._step / 2
        padded = np.roll(np.pad(areas, (0, (_PADDING - 1) * count)), -middle)
        table = fft.ifft(padded, norm="forward")
        self._spline = ndimage.spline_filter1d(
            table, _SPLINE_ORDER, output=complex, mode="grid-wrap"
        )

    def __deepcopy__(self, memo: Any) -> "_Transform":
        # astropy copies a model often, and nothing changes this table.
        return self

    def __call__(self, freq: Floats) -> Complexes:
        cycles = np.nan_to_num(freq * self._step, posinf=0)
        places = np.ravel(cycles % 1 * self._spline.size)
        values = ndimage.map_coordinates(
            self._spline, [places], order=_SPLINE_ORDER, mode="grid-wrap", prefilter=False
        )
        rotation = np.exp(2j * np.pi * freq * self._origin)
        return np.asarray(values.reshape(np.shape(freq)) * np.sinc(cycles) * rotation)


def _part_edges(time: Floats) -> Floats:
    """Cut a table that one even grid cannot resolve, so that short delays get short steps."""
    if _steps_needed(time) <= _MOST_STEPS:
        return time[[0, -1]]
    sizes = np.abs(time[time != 0])
    n_cuts = min(int(np.log(sizes.max() / sizes.min()) / np.log(_PART_RATIO)), _MOST_CUTS)
    cuts = sizes.max() / _PART_RATIO ** np.arange(1, n_cuts + 1)
    return np.unique(np.clip([time[0], *-cuts, *cuts, time[-1]], time[0], time[-1]))


def _transforms(time: Floats, values: Any, name: str) -> list[_Transform]:
    """Return the transforms of a response's parts, which add up to its own."""
    response = _column(values, u.s**-1, name)
    if response.size != time.size:
        raise InputError(
            f"`{name}` has {response.size} rows and `time` has {time.size}. Give one value for "
            "each time; for a histogram, give the centres of its bins."
        )
    edges = _part_edges(time)
    points = np.union1d(time, edges)
    parts = (points[(points >= start) & (points <= stop)] for start, stop in pairwise(edges))
    return [_Transform(part, np.interp(part, time, response)) for part in parts]


def _delays(time: Any) -> Floats:
    seconds = _column(time, u.s, "time")
    if np.any(backwards := np.diff(seconds) <= 0):
        row = np.argmax(backwards)
        raise InputError(
            f"`time` must increase, but {seconds[row + 1]:g} s follows {seconds[row]:g} s at "
            f"index {row + 1}. Sort the rows by time, and leave out repeated times."
        )
    return seconds


def tabulated_shape(time: ArrayLike, response: ArrayLike) -> Callable[[Floats], Complexes]:
    """Return a table's transform at unit area, as a function of frequency times its mean delay."""
    seconds, values = (
        _delays(time),
        _column(getattr(response, "value", response), u.one, "response"),
    )
    parts = _transforms(seconds, values, "response")
    area, (start, stop) = sum(part.area for part in parts), (seconds[:-1], seconds[1:])
    moment = (
        (stop - start) @ (values[:-1] * (2 * start + stop) + values[1:] * (start + 2 * stop)) / 6
    )
    if not (area > 0 and moment > 0):
        raise InputError("`response` needs a positive area and a positive mean delay. Check it.")
    return lambda cycles: np.sum([part(cycles * area / moment) for part in parts], axis=0) / area


@lru_cache(4)
def _lognormal_exponent(width: float) -> Any:
    """Return the spline of ``ln Ψ(c) / c`` against ln c, for c cycles in the mean delay.

    The integral is taken through its saddle point, which Lambert's W gives (Asmussen, Jensen &
    Rojas-Nandayapa 2016, Methodol. Comput. Appl. Probab. 18, 441).
    """
    cycles, (steps, weights) = np.exp(_LOG_CYCLES), _HERMITE
    w = special.lambertw(-2j * np.pi * width**2 * cycles * np.exp(-(width**2) / 2))
    stretch = np.exp(-0.25j * np.angle(1 + w)) / np.sqrt(np.abs(1 + w))
    x = np.outer(width * stretch, steps)
    terms = np.exp(steps**2 / 2 - (x**2 / 2 + w[:, None] * (np.expm1(x) - x)) / width**2)
    integral = terms @ weights * stretch / weights.sum()
    exponent = np.log(integral) - w * (w + 2) / (2 * width**2)
    return interpolate.CubicSpline(_LOG_CYCLES, exponent / cycles)


def lognormal_shape(cycles: Floats, width: float) -> Complexes:
    """Return the transform of a log-normal response, at frequencies times its mean delay.

    `width` is the standard deviation of ln t. Up to a width of two it is exact to 0.003.
    """
    logs = np.log(np.clip(cycles, *np.exp(_LOG_CYCLES[[0, -1]])))
    return np.asarray(np.exp(cycles * _lognormal_exponent(max(width, 1e-3))(logs)))


class ResponseLag(FrequencyModel):
    """The lag between bands that each hold direct light and a tabulated echo of it (Eq. N21).

    The phase is ``arg(1 + amplitude Ψ(stretch ν))`` of the band less that of the reference, where
    Ψ is the Fourier transform of a response. As with `TopHatLag`, only the phase is modelled.

    Parameters
    ----------
    time : array_like or Quantity
        Increasing delays behind the direct light in s, evenly spaced or not.
    response : array_like or Quantity
        The band's echo per second of delay, relative to its direct light. It is linear between
        the rows and zero outside them. It is not normalised, so its integral is the strength of
        the echo, as `TopHatLag`'s ``fraction`` is.
    reference_response : array_like or Quantity, optional
        The same for the reference, which by default is direct light alone.
    amplitude : float, optional
        Factor on the strength of both echoes.
    stretch : float, optional
        Factor on all the delays, at constant strength. For a table that was computed for one
        black-hole mass, it is the ratio of the masses.
    **constraints
        astropy's ``fixed``, ``bounds``, ``tied`` and ``name``.

    Examples
    --------
    An echo with a quarter of the direct light, spread evenly from 100 to 300 s:

    >>> import stingray_lagstats as sl
    >>> print(f"{sl.ResponseLag([100, 300], [0.25 / 200] * 2)(1e-6):.1f}")
    40.0
    """

    amplitude = PlainParameter(default=1.0, min=0)
    stretch = PlainParameter(default=1.0, min=0)
    _kinds = ("factor", "factor")

    def __init__(
        self,
        time: ArrayLike,
        response: ArrayLike,
        reference_response: ArrayLike | None = None,
        *,
        amplitude: float = 1.0,
        stretch: float = 1.0,
        **constraints: Any,
    ) -> None:
        super().__init__(amplitude=amplitude, stretch=stretch, **constraints)
        seconds, given = _delays(time), {"response": response}
        if reference_response is not None:
            given["reference_response"] = reference_response
        self._echoes = [_transforms(seconds, values, name) for name, values in given.items()]
        if not any(np.any(np.asarray(values)) for values in given.values()):
            raise InputError("`response` is zero at every time, so there is no echo. Check it.")
        is_plain = any(getattr(values, "unit", None) is None for values in given.values())
        if is_plain and (unit := getattr(time, "unit", None)) not in (None, u.s):
            area = sum(part.area for part in self._echoes[0])
            warn(
                f"`time` is in {unit}, but a response without a unit is taken per second, so the "
                f"echo has {area:.3g} times the direct light. Give its unit, as "
                f"in response / u.{unit}."
            )

    def evaluate(self, freq: Any, amplitude: Any, stretch: Any) -> Any:
        """Return the lag in s."""
        freq = hertz(freq)
        echoes = (sum(part(freq * stretch) for part in parts) for parts in self._echoes)
        band, *reference = (1 + amplitude * echo for echo in echoes)
        return np.angle(band / reference[0] if reference else band) / (2 * np.pi * freq)

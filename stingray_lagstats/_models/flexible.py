"""Smooth curves in log frequency that stand in for the PSDs and coherence in a fit."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Floats
from .._statistics.recipe import Recipe

# The outermost pieces run on for this many e-folds, past any frequency that matters.
_REACH = 200.0
# Expected change from one knot to the next, at one knot per octave; weak priors.
_SLOPE_CHANGE = 0.7
# The bands differ in slope by less than that, by this factor.
BAND_LIKENESS = 1.4
_AMPLITUDE_CHANGE = 0.2


@dataclass(frozen=True, eq=False)
class Spline:
    """A curve that is piecewise linear in ln ν, or whose logarithm is.

    Attributes
    ----------
    to_knots : numpy.ndarray
        The matrix from the parameters to the values at `log_knots`.
    penalty : numpy.ndarray
        Rows whose products with the parameters have standard normal priors.
    """

    log_knots: Floats
    to_knots: Floats
    logarithmic: bool
    start: Floats
    bounds: Floats
    penalty: Floats

    def values(self, theta: Floats, freq: Floats) -> Floats:
        """Evaluate the curve."""
        line = np.interp(np.log(freq), self.log_knots, self.to_knots @ theta)
        return np.asarray(np.exp(np.minimum(line, 300)) if self.logarithmic else line)

    def basis(self, freq: Floats) -> Floats:
        """Return the derivative of the line by each parameter, as rows."""
        log_freq = np.log(freq)
        return np.array([np.interp(log_freq, self.log_knots, column) for column in self.to_knots.T])

    def fitted(self, theta: Floats) -> Any:
        """Return the curve as a function: a PSD, or the coherence whose square root it is."""
        return _Fitted(partial(self.values, theta), 1 if self.logarithmic else 2)


@dataclass(frozen=True)
class _Fitted:
    curve: Any
    exponent: int

    def __call__(self, freq: Floats) -> Floats:
        return np.asarray(self.curve(freq) ** self.exponent)

    def __repr__(self) -> str:
        return "<fitted to the data>"


def _knots(freq: Floats, recipe: Recipe, per_octave: float) -> Floats:
    """Return knots on Fourier frequencies, where a kink costs the quadrature no accuracy."""
    low, high = freq[[0, -1]] * recipe.segment_size
    count = max(int(np.log2(high / low) * per_octave + 0.5), 1)
    indices = np.round(np.geomspace(low, high, count + 1))
    return np.log(np.unique(indices) / recipe.segment_size)


def power_spline(freq: Floats, power: Floats, recipe: Recipe, per_octave: int) -> Spline:
    """Return a broken power law that starts near a noise-subtracted periodogram.

    The parameters are the logarithm of the power at the first knot, and the slope of each piece.
    """
    knots = _knots(freq, recipe, per_octave)
    knots = knots[: max(knots.size - 1, 1)]
    log_knots = np.concatenate([[knots[0] - _REACH], knots, [knots[-1] + _REACH]])
    falls = -np.tril(np.ones((log_knots.size, knots.size + 1)), -1) * np.diff(log_knots)
    to_knots = np.column_stack([np.ones(log_knots.size), falls - falls[1]])

    nearness = np.exp(-(((np.log(freq) - knots[:, None]) / 0.5) ** 2)) + 1e-300
    levels = nearness @ np.log(power) / nearness.sum(axis=1)
    slopes = np.clip(-np.diff(levels) / np.diff(knots), -2, 3) if knots.size > 1 else np.ones(1)
    start = np.concatenate([levels[:1], np.pad(slopes, 1, mode="edge")[: knots.size + 1]])

    bounds = np.tile([[-8.0], [10.0]], start.size)
    # The power must converge at both ends: see the errors of `expected_periodogram`.
    bounds[:, 0], bounds[:, 1] = (-np.inf, np.inf), (-2.0, 2.7)
    bounds[0, -1] = 0.0 if recipe.bin_width > recipe.dt / 4 else 1.3
    penalty = np.diff(np.eye(start.size)[1:], axis=0) / (_SLOPE_CHANGE * per_octave)
    return Spline(log_knots, to_knots, True, np.clip(start, *bounds), bounds, penalty)


def coherence_spline(freq: Floats, recipe: Recipe, per_octave: int) -> Spline:
    """Return the square root of the intrinsic coherence, with half as many knots as a PSD."""
    knots = _knots(freq, recipe, per_octave / 2)
    identity = np.eye(knots.size)
    bounds = np.tile([[0.0], [1.0]], knots.size)
    penalty = np.diff(identity, axis=0) / _AMPLITUDE_CHANGE
    return Spline(knots, identity, False, np.full(knots.size, 0.9), bounds, penalty)

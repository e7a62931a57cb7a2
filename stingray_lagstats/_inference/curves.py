"""The flexible curves that stand in for the PSDs, the coherence and the lag."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from .._common.arrays import Floats
from .._models.components import ConstantLag, ConstantPhase
from . import priors

# A PSD's outermost pieces run on for this many e-folds, past any frequency that matters.
_REACH = 200.0
_JUMP_WIDTH = 1e-6
# Where γ starts. Near zero, a phase has no gradient to follow.
HIGH_GAMMA = 0.9


class ModelCurve(Protocol):
    """A function of frequency with a vector of parameters.

    Attributes
    ----------
    start : numpy.ndarray
        The parameters to start from, shape ``(p,)``.
    bounds : numpy.ndarray
        Their lower and upper bounds, shape ``(2, p)``.
    prior : numpy.ndarray
        Rows whose products with the parameters have standard normal priors, shape ``(k, p)``.
    """

    start: Any
    bounds: Any
    prior: Any

    def values(self, theta: Floats, freq: Floats) -> Floats:
        """Evaluate the curve, shape ``(n_freq,)``."""

    def derivatives(self, theta: Floats, freq: Floats) -> Floats:
        """Return its derivative by each parameter, shape ``(p, n_freq)``."""


def starting_at(curve: ModelCurve, theta: Floats) -> Any:
    """Return a curve with another start."""
    moved = copy(curve)
    moved.start = theta
    return moved


@dataclass(eq=False)
class Spline:
    """A `ModelCurve` that is piecewise linear in ln ν, or whose logarithm is.

    Attributes
    ----------
    log_knots : numpy.ndarray
        The logarithms of the knots' frequencies.
    to_knots : numpy.ndarray
        The map from the parameters to the line's height at the knots, shape ``(n_knots, p)``.
    is_psd : bool
        Whether the line is the logarithm of a PSD, or else γ, the square root of a coherence.
    """

    log_knots: Floats
    to_knots: Floats
    is_psd: bool
    start: Floats
    bounds: Floats
    prior: Floats
    _bases: list[tuple[Floats, Floats]] = field(default_factory=list, init=False)

    def _known_basis(self, freq: Floats) -> Floats | None:
        # A fit asks for the same few sets of frequencies at every step.
        return next((basis for known, basis in self._bases if known is freq), None)

    def basis(self, freq: Floats) -> Floats:
        """Return the line's derivative by each parameter, shape ``(p, n_freq)``."""
        if (basis := self._known_basis(freq)) is None:
            log_freq = np.log(freq)
            basis = np.array([np.interp(log_freq, self.log_knots, row) for row in self.to_knots.T])
            self._bases = [(freq, basis), *self._bases[:2]]
        return basis

    def values(self, theta: Floats, freq: Floats) -> Floats:
        """Return the PSD, or γ."""
        if (basis := self._known_basis(freq)) is not None:
            line = theta @ basis
        else:
            line = np.interp(np.log(freq), self.log_knots, self.to_knots @ theta)
        return np.exp(np.minimum(line, 300)) if self.is_psd else line

    def derivatives(self, theta: Floats, freq: Floats) -> Floats:
        """Return its derivatives."""
        return self.basis(freq) * (self.values(theta, freq) if self.is_psd else 1.0)

    def fitted(self, theta: Floats) -> Callable[[Floats], Floats]:
        """Return the PSD, or γ², as a function of frequency."""
        return _Fitted(replace(self), theta)


@dataclass(frozen=True, eq=False)
class _Fitted:
    spline: Spline
    theta: Floats

    def __call__(self, freq: Floats) -> Floats:
        return self.spline.values(self.theta, freq) ** (1 if self.spline.is_psd else 2)

    def __repr__(self) -> str:
        return "<fitted to the data>"


def _knots(freq: Floats, duration: float, per_octave: float) -> Floats:
    """Return ln ν of knots on Fourier frequencies, where a kink costs the quadrature nothing."""
    low, high = freq[[0, -1]] * duration
    count = max(int(np.log2(high / low) * per_octave + 0.5), 1)
    indices = np.maximum(np.round(np.geomspace(low, high, count + 1)), 1)
    return np.log(np.unique(indices) / duration)


def power_spline(
    freq: Floats, power: Floats, noise: float, duration: float, per_octave: float, is_binned: bool
) -> Spline:
    """Return a broken power law that starts near a periodogram less its noise.

    The parameters are the logarithm of the power at the first knot, and the slope of each piece.
    """
    knots = _knots(freq, duration, per_octave)
    knots = knots[: max(knots.size - 1, 1)]
    log_knots = np.concatenate([[knots[0] - _REACH], knots, [knots[-1] + _REACH]])
    falls = -np.tril(np.ones((log_knots.size, knots.size + 1)), -1) * np.diff(log_knots)
    to_knots = np.column_stack([np.ones(log_knots.size), falls - falls[1]])

    nearness = np.exp(-(((np.log(freq) - knots[:, None]) / 0.5) ** 2)) + 1e-300
    levels = nearness @ np.log(np.maximum(power - noise, 0.2 * power)) / nearness.sum(axis=1)
    slopes = np.clip(-np.diff(levels) / np.diff(knots), -2, 3) if knots.size > 1 else np.ones(1)
    # Under the noise a flat PSD fits almost as well, and a search from there is slow to leave it.
    slopes = np.where(levels[-slopes.size :] < np.log(noise), np.maximum(slopes, 1.5), slopes)
    start = np.concatenate([levels[:1], np.pad(slopes, 1, mode="edge")[: knots.size + 1]])

    bounds = np.tile([[-8.0], [10.0]], start.size)
    # The covariance must converge at both ends: see the errors of `expected_periodogram`.
    bounds[:, 0], bounds[:, 1] = (-np.inf, np.inf), (-2.0, 2.85)
    bounds[0, -1] = 0.0 if is_binned else 1.3
    prior = np.diff(np.eye(start.size)[1:], axis=0) / (priors.SLOPE_CHANGE * per_octave)
    return Spline(log_knots, to_knots, True, np.clip(start, *bounds), bounds, prior)


def coherence_spline(
    freq: Floats, duration: float, per_octave: float, breaks: tuple[float, ...] = ()
) -> Spline:
    """Return γ, with half as many knots as a PSD and free to jump at `breaks`."""
    jumps = np.log([edge for edge in breaks if freq[0] < edge < freq[-1]])
    knots = _knots(freq, duration, per_octave / 2)
    knots = np.sort(np.concatenate([knots, jumps - _JUMP_WIDTH, jumps]))
    identity, bounds = np.eye(knots.size), np.tile([[0.0], [1.0]], knots.size)
    widths = np.where(np.isin(knots[1:], jumps), priors.COHERENCE_JUMP, priors.COHERENCE_CHANGE)
    prior = np.diff(identity, axis=0) / widths[:, None]
    return Spline(knots, identity, False, np.full(knots.size, HIGH_GAMMA), bounds, prior)


def constant_coherence() -> Spline:
    """Return one γ for all frequencies."""
    bounds = np.array([[0.0], [1.0]])
    return Spline(np.zeros(1), np.eye(1), False, np.full(1, HIGH_GAMMA), bounds, np.zeros((0, 1)))


class LinearPhase:
    """The lag of a QPO, whose phase is ``φ + θ₀ + θ₁ (ν / ν₀ - 1)``.

    The slope θ₁ is zero for a constant phase, and the phase itself for a delay.
    """

    def __init__(self, centre: float, phase: float) -> None:
        self._centre, self._phase = centre, phase
        self.start = np.zeros(2)
        self.bounds = np.outer([-np.inf, np.inf], np.ones(2))
        self.prior = np.diag([1 / priors.PHASE, 1 / priors.PHASE_SLOPE])

    def values(self, theta: Floats, freq: Floats) -> Floats:
        """Return the lag in s."""
        return np.asarray((theta + np.array([self._phase, 0])) @ self.derivatives(theta, freq))

    def derivatives(self, theta: Floats, freq: Floats) -> Floats:
        """Return its derivatives."""
        return np.array([1 / freq, 1 / self._centre - 1 / freq]) / (2 * np.pi)

    def fitted(self, theta: Floats) -> Any:
        """Return the lag as an astropy model."""
        delay = theta[1] / (2 * np.pi * self._centre)
        return ConstantPhase(self._phase + theta[0] - theta[1]) + ConstantLag(delay)


class BinnedDelays:
    """A lag that is constant within each of some frequency bins, and zero elsewhere.

    Its parameters are each bin's phase at its centre less that of its guess.

    Parameters
    ----------
    low, high : numpy.ndarray
        The bins' edges in Hz; the outermost may be zero and infinity.
    guess : numpy.ndarray
        The starting delays in s.
    """

    def __init__(self, low: Floats, high: Floats, guess: Floats) -> None:
        self.low, self.high, self._guess = low, high, guess
        bottom = np.where(low > 0, low, high / 2)
        self.centres = np.sqrt(bottom * np.where(np.isinf(high), 2 * bottom, high))
        self.start = np.zeros(low.size)
        self.bounds = np.outer([-2 * np.pi, 2 * np.pi], np.ones(low.size))
        self.prior = np.eye(low.size) / priors.PHASE

    def delays(self, theta: Floats) -> Floats:
        """Return each bin's delay in s."""
        return np.asarray(self._guess + theta / (2 * np.pi * self.centres))

    def _members(self, freq: Floats) -> np.ndarray:
        return (freq >= self.low[:, None]) & (freq < self.high[:, None])

    def values(self, theta: Floats, freq: Floats) -> Floats:
        """Return the lag in s."""
        return np.asarray(self.delays(theta) @ self._members(freq))

    def derivatives(self, theta: Floats, freq: Floats) -> Floats:
        """Return its derivatives."""
        return np.asarray(self._members(freq) / (2 * np.pi * self.centres[:, None]))

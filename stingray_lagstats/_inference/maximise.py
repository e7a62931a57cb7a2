"""Maximisation by Fisher scoring within bounds, damped as by Levenberg and Marquardt.

scipy's L-BFGS-B and SLSQP cannot take the information matrix as their curvature, and so need
several times as many steps: see ``docs/benchmarks.rst``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._common.arrays import Booleans, Floats

# The last step gains under this, and so moves the parameters by under 0.1σ.
_TOLERANCE = 5e-3
# Where no step gains what is predicted, a prediction under this is convergence.
_STALLED_TOLERANCE = 0.1
_NEGLIGIBLE = 1e-11
_MILD_DAMPING, _MOST_DAMPING = 0.1, 1e4
_MOST_STEPS = 200
# Once a step gains less than this, the curvature is steady enough to learn from the steps.
_NEAR = 4.0
# The most by which one step may change a variance downwards.
_DEEPEST_CUT = -0.8


class Optimum(NamedTuple):
    """The best parameters found, their log-posterior, and whether the search converged."""

    theta: Floats
    value: float
    converged: bool


def _principal_axes(information: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each parameter's scale, and the eigenvalues and axes (rows) in those scales."""
    scale = np.sqrt(np.maximum(information.diagonal(), 0))
    # Smaller ones have lost their digits to underflow.
    scale[scale < 1e-150] = 1.0
    strength, axes = np.linalg.eigh(information / scale / scale[:, None])
    return scale, strength, axes.T


def inverse_information(information: Floats) -> tuple[Floats, Booleans]:
    """Return the inverse, and a mask of the parameters that the data leave undetermined."""
    scale, strength, axes = _principal_axes(information)
    null = strength < _NEGLIGIBLE
    kept = axes[~null] / np.sqrt(strength[~null, None]) / scale
    return kept.T @ kept, np.linalg.norm(axes[null], axis=0) > 1e-2


def bounded_step(
    score: Floats, information: Floats, damping: float, room: Floats
) -> tuple[Floats, float]:
    """Return the damped step ``(I + λ diag I)⁻¹ s`` within some room, and its predicted gain."""
    free, step = room[0] < room[1], np.zeros(score.size)
    if not free.any():
        return step, 0.0
    scale, strength, axes = _principal_axes(information[np.ix_(free, free)])
    root = np.sqrt(np.maximum(strength, _NEGLIGIBLE) + damping)
    target, limits = axes @ (score[free] / scale) / root, room[:, free] * scale
    scaled = (target / root) @ axes
    if not np.all((limits[0] <= scaled) & (scaled <= limits[1])):
        scaled = optimize.lsq_linear(root[:, None] * axes, target, limits, "bvls").x
    step[free] = scaled / scale
    return step, float(step @ score - step @ information @ step / 2)


def _corrected(information: Floats, secants: list[tuple[Floats, Floats]]) -> Floats:
    """Correct an information by how the score fell over some steps (Powell's damped BFGS)."""
    for step, fall in secants:
        expected = information @ step
        curvature, seen = step @ expected, step @ fall
        if curvature > 0:
            share = 1.0 if seen > 0.2 * curvature else 0.8 * curvature / (curvature - seen)
            mixed = share * fall + (1 - share) * expected
            information = information + np.outer(mixed, mixed) / (step @ mixed)
            information -= np.outer(expected, expected) / curvature
    return information


def maximise(
    function: Callable[[Floats], float],
    derivatives: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    bounds: Floats,
    is_variance: Booleans,
    longest_step: Floats | float = np.inf,
) -> Optimum:
    """Find the local maximum that a starting point leads to.

    Parameters
    ----------
    derivatives : callable
        Returns the function's score and information.
    bounds : numpy.ndarray
        Shape ``(2, p)``; equal bounds hold a parameter.
    is_variance : numpy.ndarray of bool
        Marks the logarithms of variances. Those add, so their steps are taken in the variance.
    longest_step : numpy.ndarray or float, optional
        How far each parameter may move at once.
    """
    theta, damping = np.clip(start, *bounds), 1e-4
    if not np.isfinite(value := function(theta)):
        return Optimum(theta, -np.inf, False)
    (score, information), secants = derivatives(theta), list[tuple[Floats, Floats]]()
    for _ in range(_MOST_STEPS):
        curvature = _corrected(information, secants)
        room = np.clip(bounds - theta, -longest_step, longest_step)
        room[:, is_variance] = np.maximum(np.expm1(room[:, is_variance]), _DEEPEST_CUT)
        step, promised = bounded_step(score, curvature, damping, room)
        for length in (1.0, 0.4, 0.1):
            move = np.log1p(length * step, out=length * step, where=is_variance)
            trial = np.clip(theta + move, *bounds)
            gain = function(trial) - value
            if (is_gain := gain > 0.1 * length * promised) or promised < _TOLERANCE:
                break
        if is_gain:
            step, theta, value = trial - theta, trial, value + gain
        if max(promised, gain) < _TOLERANCE or damping > _MOST_DAMPING:
            if damping > _MILD_DAMPING:
                # The steepest parameter sits on a kink, where its score promises in vain.
                room[:, np.argmax(np.abs(score * step))] = 0
                promised = bounded_step(score, curvature, _MILD_DAMPING, room)[1]
            return Optimum(theta, value, promised < _STALLED_TOLERANCE)
        if is_gain:
            before, (score, information) = score, derivatives(theta)
            secants = [*secants[-8:], (step, before - score)] if gain < _NEAR else []
            damping *= 0.1 if length == 1 else 3
        else:
            damping = max(30 * damping, 1e-3)
    return Optimum(theta, value, False)

"""Exact distributions of the averaged phase and coherence of Gaussian data (Goodman 1963).

The textbook forms hold hypergeometric functions that overflow at large m. These forms are
equivalent, and stable from m = 1 to 1e6 and for true coherence from 0 to 1.
"""

import numpy as np
from scipy import special

from .._common.arrays import Floats

_NODES, _WEIGHTS = special.roots_sh_legendre(96)
_ALMOST_ONE = 1 - 1e-15


def _columns(*arrays: Floats | float) -> list[Floats]:
    """Broadcast the arrays and add a last axis for quadrature nodes."""
    return [part[..., np.newaxis] for part in np.broadcast_arrays(*map(np.float64, arrays))]


def _peaked_rule(start: Floats | float, scale: Floats) -> tuple[Floats, Floats]:
    """Return nodes and weights on ``[start, π]`` for a peak at zero of the given width."""
    low, high = np.arcsinh(start / scale), np.arcsinh(np.pi / scale)
    mapped = low + (high - low) * _NODES
    return scale * np.sinh(mapped), scale * np.cosh(mapped) * (high - low) * _WEIGHTS


def phase_density(offset: Floats, coherence: Floats | float, m: Floats | float) -> Floats:
    """Return the probability density of Eq. 19 at an offset from the true phase.

    Given the reference's power, the averaged cross spectrum is complex Gaussian. Averaging its
    phase density over that power's gamma distribution gives Student's distribution function.
    """
    coherence = np.minimum(coherence, _ALMOST_ONE)
    odds = coherence / (1 - coherence)
    across, along = odds * np.sin(offset) ** 2, np.sqrt(odds) * np.cos(offset)
    peak = special.poch(m, 0.5) / np.sqrt(np.pi) * np.exp(-(m + 0.5) * np.log1p(across))
    side = special.stdtr(2 * m + 1, along * np.sqrt((2 * m + 1) / (1 + across)))
    return np.maximum(np.exp(m * np.log1p(-coherence)) / (2 * np.pi) + peak * along * side, 0)


def phase_moments(
    phase: Floats | float, coherence: Floats | float, m: Floats | float
) -> tuple[Floats, Floats]:
    """Return the mean and standard deviation of Eq. 19, folded into (-π, π] (Sects. 5.3, 7.1)."""
    centre, true, count = _columns(phase, np.minimum(coherence, _ALMOST_ONE), m)
    width = np.sqrt((1 - true) / (count * true + 1 - true))

    def moments_beyond(start: Floats | float) -> list[Floats]:
        offset, weight = _peaked_rule(start, width)
        mass = phase_density(offset, true, count) * weight
        return [np.sum(mass * offset**order, axis=-1) for order in range(3)]

    folded, folded_offset, _ = moments_beyond(np.pi - np.abs(centre))
    shift = -2 * np.pi * folded
    square = 2 * moments_beyond(0.0)[2] + 4 * np.pi * (np.pi * folded - folded_offset)
    spread = np.where(np.asarray(coherence) < 1, np.sqrt(np.maximum(square - shift**2, 0)), 0)
    return centre[..., 0] + np.sign(centre[..., 0]) * shift, spread


def coherence_density(value: Floats, coherence: Floats | float, m: Floats | float) -> Floats:
    """Return the probability density of Eq. 23, for m > 1.

    The hypergeometric function is a Legendre function, taken from Laplace's integral.
    """
    sample, true, count = _columns(value, np.minimum(coherence, _ALMOST_ONE), m)
    root = np.sqrt(sample * true)
    depth = 4 * root / (1 + root) ** 2
    angle, weight = _peaked_rule(0.0, 1 / np.sqrt(1 + count * depth))
    logarithm = (
        count * np.log1p(-true)
        + special.xlog1py(count - 2, -sample)
        - (2 * count - 1) * np.log1p(-root)
        - np.log1p(root)
        + special.xlog1py(count - 1, -depth * np.sin(angle / 2) ** 2)
    )
    return np.sum((count - 1) / np.pi * np.exp(logarithm) * weight, axis=-1)


def coherence_moments(coherence: Floats | float, m: Floats | float) -> tuple[Floats, Floats]:
    """Return the mean and standard deviation of Eq. 23 for a given true coherence.

    The estimate is a negative-binomial mixture of beta distributions, whose moments reduce to
    expectations over ``u ~ Beta(m, 1)``, that is ``u = exp(-x / m)`` with exponential ``x``.
    """
    true, count = _columns(coherence, m)
    x = 40 * _NODES
    weight = _WEIGHTS * np.exp(-x)
    weight /= weight.sum()
    rest = -np.expm1(-x / count)
    ratio = (1 - true) / np.maximum(1 - true * rest, 1e-300)
    deficit = np.sum((1 - 1 / count) * ratio * weight, axis=-1)
    square = np.sum((count - 1) * ratio**2 * rest * weight, axis=-1)
    return 1 - deficit, np.sqrt(np.maximum(square - deficit**2, 0))

"""What a band's points do beyond the reference's prediction, mode by mode (Eq. M31)."""

from typing import NamedTuple

import numpy as np

from ..._common.arrays import Complexes, Floats
from ..._likelihood.grid import unknown_means
from .modes import Modes, find_modes
from .pieces import Piece
from .reference import Reference

# The reference's modes serve a delayed band while the ends of its stretches add less than this
# share to its noise.
_NEGLIGIBLE_ENDS = 0.05
# In cadences; a longer step is a gap.
_LONGEST_STEP = 1.5


class Scatter(NamedTuple):
    """The modes of a piece, and their variances.

    Attributes
    ----------
    noise : numpy.ndarray
        What the band's stated noise gives each mode.
    unseen : numpy.ndarray or None
        What the reference's unseen variations give. If None, it follows from the band's gain.
    """

    modes: Modes
    noise: Floats
    unseen: Floats | None


def _own_modes(reference: Reference, piece: Piece, noise: Floats) -> Modes:
    parts = piece.stack.strength * reference.basis.parts
    signals = piece.sampling.covariances(parts, piece.sampling)
    return find_modes(signals, noise, unknown_means(piece.curve))


def first_scatter(reference: Reference, piece: Piece) -> Scatter:
    """Return modes that need no transfer function."""
    variance = piece.variance.mean(axis=0)
    if piece.is_like_reference:
        return Scatter(piece.stack.modes, piece.stack.modes.of_white_noise(variance), None)
    modes = _own_modes(reference, piece, variance)
    return Scatter(modes, np.ones(modes.vectors.shape[1]), None)


def unseen_by_gain(reference: Reference, piece: Piece, modes: Modes, cross: Complexes) -> Floats:
    """Return the variance from the reference's noise, as if the band had its times and no gaps.

    `cross` is the band's covariance with the reference's signal, less the shared part.
    """
    basis, stack = reference.basis, piece.stack
    weights = basis.over_total(basis.parts) * reference.signal_share
    gains = weights @ np.abs(basis.over_total(cross)) ** 2 / (weights.sum(axis=1) + 1e-300)
    if modes is stack.modes:
        return np.asarray(gains @ modes.signal * modes.filtered)
    noise = stack.noise.mean() / piece.variance.mean()
    return np.asarray(gains @ modes.signal * noise / (noise + modes.signal.sum(axis=0)))


def ends_matter(reference: Reference, piece: Piece, cross: Complexes, delay: float) -> bool:
    """Tell whether a delay shows the band much of what the reference missed in its gaps."""
    basis, time = reference.basis, piece.sampling.time
    n_ends = 1 + np.count_nonzero(np.diff(time) > _LONGEST_STEP * basis.grid.cadence)
    # The mean square change of the band's signal over the delay, for those points.
    power = piece.stack.strength * basis.over_total(np.abs(cross) ** 2)
    change = 2 * power @ (1 - basis.delayed(delay).real)
    added = n_ends * max(abs(delay) / basis.grid.cadence, 1) * change / 2
    whole_noise = piece.variance.mean() + piece.shared**2 * piece.stack.noise.mean()
    return bool(added > _NEGLIGIBLE_ENDS * time.size * whole_noise)


def exact_scatter(reference: Reference, piece: Piece, cross: Complexes, factor: float) -> Scatter:
    """Return the modes of the band's whole covariance, given the reference.

    `cross` is as for `unseen_by_gain`, and `factor` is that on the band's stated noise.
    """
    stack, sampling = piece.stack, piece.sampling
    power = stack.strength * reference.basis.over_total(np.abs(cross) ** 2)
    seen = sampling.covariances(stack.strength * cross, stack.pattern.sampling)
    seen = seen @ stack.modes.vectors * np.sqrt(stack.modes.filtered)
    noise = factor * piece.variance.mean(axis=0)
    covariance = sampling.covariances(power, sampling) - seen @ seen.T
    # The difference has lost this much to rounding.
    covariance += np.diag(noise + 1e-13 * noise.size * power.sum())
    modes = _own_modes(reference, piece, covariance)
    of_noise = modes.of_white_noise(noise)
    return Scatter(modes, of_noise / factor, np.maximum(1 - of_noise, 0))

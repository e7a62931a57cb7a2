"""How a band's estimates depend on its residuals, and what those say of their errors (Eq. N8)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats
from .._inference.uncertainty import sandwich_factor
from .._statistics.periodograms import ONE_SIGMA, student_quantile
from .band_fit import BandFit
from .grid import Sampling

# From this many blocks on, the scatter between them shows any flares.
_MANY_BLOCKS = 20
# The real numbers that are fitted in a bin.
FITTED_IN_BIN = 4
# A band with fewer points in the sampled blocks has its windows from all of its own.
_FEWEST_SAMPLED = 1000


class BlockWeights(NamedTuple):
    """The weights (rows) on a band's points in one block.

    Attributes
    ----------
    noise : numpy.ndarray
        The standard deviation of the noise that is the points' own.
    gain, shared, correlation : float
        The block's factor on H, its κ, and the correlation of its noise with the reference's.
    """

    sampling: Sampling
    on_points: Floats
    noise: Floats
    gain: float
    shared: float
    correlation: float


def block_weights(fit: BandFit, estimator: Callable[[Floats], Floats]) -> dict[int, BlockWeights]:
    """Return the weights of the sampled blocks, as if all the data were like them.

    `estimator` returns the rows that turn the score into the estimates, given its information.
    """
    modes, found = fit.modes, {}
    is_sampled = modes.reference.is_sampled
    if np.count_nonzero(is_sampled[modes.block]) < _FEWEST_SAMPLED:
        is_sampled = np.ones_like(is_sampled)
    kept = np.flatnonzero(is_sampled[modes.block])
    weighted = fit.regressors[:, kept] / fit.variance[kept] * modes.block.size / kept.size
    on_modes, done = estimator(weighted @ fit.regressors[:, kept].T) @ weighted, 0
    for one in modes.scatters:
        piece, vectors = one.piece, one.modes.vectors
        for row in np.flatnonzero(is_sampled[piece.blocks]):
            own, done = on_modes[:, done : done + one.noise.size], done + one.noise.size
            noise = np.sqrt(fit.levels.values[0] * piece.variance[row])
            sharing = fit.gains[piece.stack.group], piece.shared, piece.correlation
            found[piece.blocks[row]] = BlockWeights(
                piece.sampling, own @ vectors.T, noise, *sharing
            )
    return found


def _degrees_of_freedom(fit: BandFit, squares: Floats) -> float:
    """Return those of a variance that rests on fitted levels (Satterthwaite 1946)."""
    gradient = fit.levels.values * (fit.modes.by_level @ np.bincount(fit.modes.mode, squares))
    spread = gradient @ fit.levels.covariance @ gradient
    return float(np.clip(2 * (squares @ fit.variance) ** 2 / (spread + 1e-300), 2, 1e6))


def _by_blocks(fit: BandFit, weights: Floats) -> float:
    """Return the factor that the scatter of the blocks' scores asks for."""
    starts = fit.modes.block_starts
    shifts = np.add.reduceat(weights * fit.residuals, starts, axis=1).T
    variances = np.add.reduceat(weights**2 * fit.variance, starts, axis=1).T
    groups, expected = fit.modes.group[starts], variances.sum(axis=0) + 1e-300
    return float(sandwich_factor(shifts, variances / expected, groups, expected).mean())


def _by_points(fit: BandFit, weights: Floats, number: int) -> float:
    """Return the factor for residuals that are large at the times when a bin is measured.

    In a flare the source varies more, so that those times weigh most. So do its incoherent
    variations, which a stationary model spreads over all times.
    """
    modes, reference, columns = fit.modes, fit.modes.reference, []
    shares = modes.by_bin[number] / (modes.by_level[1:].sum(axis=0) + 1e-300)
    passed = np.sqrt(shares)[modes.mode] / fit.variance
    rows = modes.to_points(np.vstack([weights, passed * fit.residuals]))
    for one, own, usual in zip(
        modes.scatters, rows, modes.split(passed**2 * fit.variance), strict=True
    ):
        columns.append((own**2 / (one.modes.vectors**2 @ usual[0] + 1e-300)).reshape(3, -1))
    real, imaginary, seen = np.hstack(columns)
    weight = (real + imaginary) / (np.mean(real + imaginary) + 1e-300) + 1e-300
    n_modes = (modes.count @ shares) ** 2 / (modes.count @ shares**2 + 1e-300) + 1e-300
    # What the bin's coefficients fit is missing from the residuals.
    expected = np.maximum(1 - FITTED_IN_BIN * weight / n_modes, 0.1)
    weighted = weight @ seen / (weight @ expected + 1e-300)
    excess = weighted / (seen.sum() / expected.sum() + 1e-300) - 1
    if reference.has_flare[number]:
        dof = max(n_modes / (1 + weight.var()) - FITTED_IN_BIN, 2)
        return float((1 + max(excess, 0)) * student_quantile(ONE_SIGMA, dof) ** 2)
    # Without a sign of a flare, it is shrunk by the variance that it has by chance alone.
    return float(1 + max(excess - 2 / n_modes * weight.var() / max(excess, 1e-9), 0))


def variance_factors(fit: BandFit, rows: Floats) -> tuple[Floats, Floats]:
    """Return each bin's factor on its variance, for flares and uncertain levels, and its dof.

    `rows` turn the score into the real and the imaginary part of each bin's H.
    """
    found, has_many = [], fit.modes.block_starts.size >= _MANY_BLOCKS
    by_bin = np.split(rows @ fit.regressors / fit.variance, len(rows) // 2)
    for number, weights in enumerate(by_bin):
        dof = _degrees_of_freedom(fit, np.sum(weights**2, axis=0))
        factor = _by_blocks(fit, weights) if has_many else _by_points(fit, weights, number)
        found.append((factor * student_quantile(ONE_SIGMA, dof) ** 2, dof))
    factors, dofs = np.array(found).T
    return factors, dofs


def residual_spectra(fit: BandFit, alphas: list[Floats]) -> list[Complexes]:
    """Return what each block and frequency around each bin adds to the error of H, roughly.

    `alphas` are the residuals of each piece over their covariance. The fit's delay is left out.
    """
    reference, band = fit.modes.reference, fit.modes.band
    basis, grid = reference.basis, reference.basis.grid
    stop = min(int(basis.around.max() / grid.step) + 2, grid.freq.size)
    every = np.zeros((len(reference.blocks.each), stop), dtype=np.complex64)
    factor = (np.sqrt(basis.total) * grid.delayed(fit.delay - band.shift))[:stop]
    for piece, alpha in zip(band.pieces, alphas, strict=True):
        theirs = piece.stack.spectra[piece.rows, :stop]
        own = piece.sampling.to_spectra(alpha, stop).conj() * np.sqrt(piece.stack.strength)
        every[piece.blocks] = own * factor * theirs / (np.abs(theirs) + 1e-300)
    # The grid is three times finer than a block resolves.
    return [every[:, np.flatnonzero(inside[:stop])[::2]].ravel() for inside in basis.inside]

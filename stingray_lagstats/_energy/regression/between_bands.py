"""The covariance of the bands' lags (Eq. M34)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._common.arrays import Complexes, Floats, Integers
from ..._inference.maximise import inverse_information
from ..._statistics.periodograms import ONE_SIGMA, student_quantile
from ..covariance import n_alike
from .band_fit import BandFit
from .flares import flare_factor
from .pieces import LEAST_OWN_NOISE
from .reference import Reference, Stack
from .sampling import Sampling

# The share of each lag's variance that is taken as its own. If the bands add up to the reference
# a sum of their lags is all but exact, and closer than the approximations here can follow.
_LEAST_INDEPENDENT = 0.02
# The range's two complex coefficients.
_FITTED = 4


class _Weights(NamedTuple):
    """The weights v on a piece's points, and the same times the band's own noise."""

    rows: Integers
    sampling: Sampling
    on_points: Floats
    on_noise: Floats
    gain: float
    shared: float
    correlation: float


class Influence(NamedTuple):
    """How a band's lag depends on its points: its error is ``v @ residuals``.

    Attributes
    ----------
    weights : dict
        Those of the pieces in each stack, by the stack's first block.
    cross, incoherent : numpy.ndarray
        The band's covariance with the reference's signal, and its incoherent variance, at each
        frequency.
    expected : float
        The lag's variance if the modes were independent.
    inflation : float
        The factor on it that flares and the uncertain levels ask for.
    dof : float
        The degrees of freedom of that variance.
    spectra : numpy.ndarray
        The residuals at the range's frequencies, block by block, turned to the band's phase.
    """

    weights: dict[int, list[_Weights]]
    cross: Complexes
    incoherent: Floats
    expected: float
    inflation: float
    dof: float
    spectra: Complexes


def _degrees_of_freedom(fit: BandFit, on_modes: Floats) -> float:
    """Return those of the lag's variance, which rests on fitted levels (Satterthwaite 1946)."""
    free = fit.levels > 0
    gradient = fit.modes.by_level[free] @ on_modes**2
    covariance = inverse_information(fit.next_step.information[np.ix_(free, free)])[0]
    dof = 2 * (on_modes**2 @ fit.variance) ** 2 / (gradient @ covariance @ gradient + 1e-300)
    return float(np.clip(dof, 2, 1e6))


def _residual_spectra(fit: BandFit) -> Complexes:
    modes, basis = fit.modes, fit.modes.reference.basis
    inside = np.flatnonzero(basis.inside)
    weight = np.sqrt(basis.total * basis.inside) * basis.grid.freq
    weight = (weight * np.exp(-1j * np.angle(fit.cross)))[inside]
    spectra = np.zeros((modes.reference.campaign.spans.size, inside.size), dtype=np.complex64)
    whitened = modes.to_points(fit.residuals / fit.variance)
    for piece, values in zip(modes.band.pieces, whitened, strict=True):
        own = piece.sampling.to_spectra(values)[:, inside] * np.sqrt(piece.stack.strength)
        spectra[piece.stack.blocks[piece.rows]] = own * weight / np.abs(weight).max()
    return spectra.ravel()


def influence_of(fit: BandFit, gradient: Floats, freq: float) -> Influence:
    """Return the influence on a lag at `freq`, given its derivative by the coefficients."""
    modes = fit.modes
    on_modes = gradient @ fit.covariance @ fit.regressors / fit.variance
    weights: dict[int, list[_Weights]] = {}
    for piece, own in zip(modes.band.pieces, modes.to_points(on_modes), strict=True):
        on_noise = own * np.sqrt(fit.levels[0] * piece.variance)
        sharing = fit.gains[piece.stack.pattern.group], piece.shared, piece.correlation
        found = _Weights(piece.rows, piece.sampling, own, on_noise, *sharing)
        weights.setdefault(piece.stack.blocks[0], []).append(found)
    dof = _degrees_of_freedom(fit, on_modes)
    return Influence(
        weights,
        fit.cross,
        fit.levels[1:] @ modes.reference.basis.parts,
        float(on_modes**2 @ fit.variance),
        flare_factor(fit, on_modes, freq) * float(student_quantile(ONE_SIGMA, dof)) ** 2,
        dof,
        _residual_spectra(fit),
    )


def _stack_covariance(reference: Reference, stack: Stack, bands: Sequence[Influence]) -> Floats:
    """Return what one stack adds to the covariance of the lags."""
    basis, sampling, shape = (
        reference.basis,
        stack.pattern.sampling,
        (len(bands), stack.blocks.size),
    )
    spectra = np.zeros((*shape, basis.total.size), dtype=complex)
    shared, own = np.zeros((*shape, stack.noise.size)), np.zeros(len(bands))
    for k, band in enumerate(bands):
        for weights in band.weights.get(stack.blocks[0], []):
            sums = weights.sampling.to_spectra(weights.on_points)
            cross = weights.gain * band.cross - weights.shared * basis.total
            spectra[k, weights.rows] = cross.conj() * sums
            own[k] += stack.strength * np.sum(np.abs(sums) ** 2 @ band.incoherent)
            own[k] += np.sum(weights.on_noise**2)
            if rho := weights.correlation:
                shared[k, weights.rows] = (
                    weights.on_noise * rho / np.sqrt(max(1 - rho**2, LEAST_OWN_NOISE))
                )
    seen = np.array([sampling.to_points(stack.strength * one).real for one in spectra])
    seen = (seen @ stack.modes.vectors * np.sqrt(stack.modes.filtered)).reshape(len(bands), -1)
    spectra *= np.sqrt(basis.over_total(np.full(basis.total.size, stack.strength)))
    whole, common = spectra.view(float).reshape(len(bands), -1), shared.reshape(len(bands), -1)
    # The noise of bands in one reference adds up to its noise, so what is left is anticorrelated.
    noise = -common @ common.T
    np.fill_diagonal(noise, own)
    return np.asarray(whole @ whole.T - seen @ seen.T + noise)


def model_covariance(reference: Reference, bands: Sequence[Influence]) -> Floats:
    """Return the lags' covariance if the bands' incoherent variations are unrelated."""
    return np.sum(
        [_stack_covariance(reference, stack, bands) for stack in reference.stacks], axis=0
    )


def _as_correlation(covariance: Floats) -> Floats:
    """Return the correlation matrix, with no eigenvalue under `_LEAST_INDEPENDENT`."""
    for least in (_LEAST_INDEPENDENT, 0.0):
        scale = np.sqrt(covariance.diagonal())
        values, vectors = linalg.eigh(covariance / scale / scale[:, None])
        covariance = vectors * np.maximum(values, least) @ vectors.T
    return np.asarray((covariance + covariance.T) / 2)


def lag_correlation(model: Floats, bands: Sequence[Influence], n_cycles: float) -> Floats:
    """Return a model's correlation, with whatever else the residuals show beyond chance.

    `n_cycles` is the range's width times the exposure.
    """
    correlation = _as_correlation(model)
    spectra = np.array([band.spectra for band in bands], dtype=complex)
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
    power = np.sum(np.abs(spectra) ** 2, axis=0)
    n_samples = 2 * n_cycles * np.mean(power) ** 2 / np.mean(power**2) - _FITTED
    seen = _as_correlation((spectra @ spectra.conj().T).real + 1e-12 * np.eye(len(bands)))
    root = linalg.cholesky(correlation, lower=True)
    half = linalg.solve_triangular(root, seen, lower=True)
    values, vectors = linalg.eigh(linalg.solve_triangular(root, half.T, lower=True))
    alike = n_alike(values, n_samples)
    values[:alike] = values[:alike].mean()
    return _as_correlation(root @ (vectors * values) @ vectors.T @ root.T)

"""The windows of the bands' estimates, and the covariance of them all (Eqs. M5 and N9)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._common.arrays import Complexes, Floats
from .._statistics.resampling import n_alike
from .one_band import FittedBand
from .pieces import LEAST_OWN_NOISE
from .reference import Reference, Stack
from .residuals import FITTED_IN_BIN

# The share of each estimate's variance that is taken as its own. If the bands add up to the
# reference, a sum of their H is all but exact, and closer than the approximations here can follow.
_LEAST_INDEPENDENT = 0.02


class Estimator(NamedTuple):
    """A band's fit, its reference, and the matrix that gives H from `FittedBand.at_edges`."""

    band: FittedBand
    reference: Reference
    matrix: Floats


def as_real(matrix: Complexes) -> Floats:
    """Return the matrix that does the same to real and imaginary parts that come in turn."""
    return np.asarray(np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]]))


def _add_block(
    stack: Stack, row: int, each: Sequence[Estimator], windows: Complexes, covariance: Floats
) -> None:
    """Add one block to the windows and to the covariance of some bands of one reference."""
    total, size = each[0].reference.basis.total, len(each[0].matrix)
    signal, strength = (total * stack.spectra[row]).conj(), stack.strength
    whole = np.zeros((len(each), size, total.size), dtype=complex)
    seen, common = np.zeros((2, len(each), size, stack.noise.size))
    for k, (band, _, matrix) in enumerate(each):
        if (own := band.weights.get(stack.blocks[row])) is None:
            continue
        weights, place = matrix @ own.on_points, slice(k * size, (k + 1) * size)
        sums, noise = own.sampling.to_spectra(weights), weights * own.noise
        windows[k] += own.gain * signal * sums
        unshared = (own.gain * band.cross - own.shared * total).conj() * sums
        whole[k] = unshared * np.sqrt(strength / total)
        seen[k] = stack.pattern.sampling.to_points(strength * unshared).real
        # The noise of bands in one reference adds up to its noise, so the rest is anticorrelated.
        if rho := own.correlation:
            common[k] = noise * rho / np.sqrt(max(1 - rho**2, LEAST_OWN_NOISE))
        incoherent = (sums * np.sqrt(strength * band.incoherent)).view(float)
        covariance[place, place] += incoherent @ incoherent.T + noise @ noise.T
        covariance[place, place] += common[k] @ common[k].T
    seen = seen.reshape(len(covariance), -1) @ (stack.modes.vectors / np.sqrt(stack.variance))
    for rows, sign in ((whole.view(float), 1), (seen, -1), (common, -1)):
        rows = rows.reshape(len(covariance), -1)
        covariance += sign * (rows @ rows.T)


def windows_and_model(each: Sequence[Estimator]) -> tuple[Complexes, Floats]:
    """Return the windows within a block of bands of one reference, and their model covariance.

    That takes their incoherent variations as unrelated. The windows have the shape
    ``(n_bands, 2 n_bins, n_freq)``.
    """
    reference, size = each[0].reference, len(each[0].matrix)
    windows = np.zeros((len(each), size, reference.basis.total.size), dtype=complex)
    covariance = np.zeros((len(each) * size,) * 2)
    for stack in reference.stacks:
        for row, block in enumerate(stack.blocks):
            if any(block in one.band.weights for one in each):
                _add_block(stack, row, each, windows, covariance)
    return windows, covariance


def from_reference_psd(each: Sequence[Estimator], windows: Complexes) -> Floats:
    """Return the covariance that the uncertain share of signal in the reference adds."""
    reference = each[0].reference
    (of_signal, of_noise), total = reference.log_changes, reference.basis.total
    changes = (of_signal - of_noise[:, None]) * (1 - reference.signal_share)
    slopes = np.vstack(
        [
            (window * (band.cross.conj() / total - band.shared)).real @ changes.T
            for (band, _, _), window in zip(each, windows, strict=True)
        ]
    )
    return np.asarray(slopes @ reference.psd.covariance @ slopes.T)


def _power(matrix: Floats, exponent: float, least: float = 1e-9) -> Floats:
    """Return a power of a symmetric matrix, whose eigenvalues are first raised to a least one."""
    values, vectors = linalg.eigh(matrix)
    return np.asarray(vectors * np.maximum(values, least) ** exponent @ vectors.T)


def _root(covariance: Floats, exponent: float = 0.5) -> Floats:
    """Return L for which ``L Lᵀ`` is a covariance or, for an exponent of -0.5, L's inverse."""
    scale = np.sqrt(np.abs(covariance.diagonal())) + 1e-150
    root = _power(covariance / scale / scale[:, None], exponent)
    return np.asarray(scale[:, None] * root if exponent > 0 else root / scale)


def _between_bands(covariance: Floats, n_bands: int) -> Floats:
    """Return the covariance after each band's own has been made the identity."""
    for least in (_LEAST_INDEPENDENT, 0.0):
        parts = covariance.reshape(n_bands, -1, n_bands, len(covariance) // n_bands)
        whiten = linalg.block_diag(*(_root(parts[k, :, k], -0.5) for k in range(n_bands)))
        covariance = whiten @ covariance @ whiten.T
        covariance = _power(covariance, 1, least) if least else covariance
    return covariance


def _as_residuals_show(model: Floats, spectra: Complexes, n_cycles: float) -> Floats:
    """Return one bin's correlation, with whatever else the bands' residuals show beyond chance."""
    spectra = spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300)
    power = np.sum(np.abs(spectra) ** 2, axis=0)
    if not power.any():
        return model
    n_samples = 2 * n_cycles * np.mean(power) ** 2 / np.mean(power**2) - FITTED_IN_BIN
    seen = as_real(spectra @ spectra.conj().T)
    whiten, root = _power(model, -0.5), _power(model, 0.5)
    values, vectors = linalg.eigh(whiten @ _power(seen, 1, _LEAST_INDEPENDENT) @ whiten)
    alike = n_alike(values, n_samples)
    values[:alike] = values[:alike].mean()
    return np.asarray(root @ (vectors * values) @ vectors.T @ root)


def whole_covariance(each: Sequence[Estimator], model: Floats, freq: Floats) -> Floats:
    """Return the covariance of all the estimates, given that of the model (Eq. N9)."""
    n_bands, reference = len(each), each[0].reference
    parts, roots = model.reshape(n_bands, -1, n_bands, 2 * freq.size), []
    for k, (band, _, matrix) in enumerate(each):
        own = matrix @ band.covariance @ matrix.T if reference.is_long else parts[k, :, k]
        roots.append(np.repeat(np.sqrt(band.inflation), 2)[:, None] * _root(own))
    if n_bands == 1:
        return np.asarray(roots[0] @ roots[0].T)
    correlation, change = _between_bands(model, n_bands), np.zeros(model.shape)
    cycles = np.diff(reference.basis.edges) * reference.blocks.exposure
    for number, places in enumerate(np.arange(len(model)).reshape(n_bands, -1, 2).swapaxes(0, 1)):
        in_bin = np.ix_(places.ravel(), places.ravel())
        spectra = np.array(
            [b.spectra[number] * np.exp(2j * np.pi * freq[number] * b.delay) for b, _, _ in each]
        )
        seen = _as_residuals_show(correlation[in_bin], spectra, cycles[number])
        change[in_bin] = _power(seen, 0.5) @ _power(correlation[in_bin], -0.5)
    root = linalg.block_diag(*roots)
    return np.asarray(root @ _between_bands(change @ correlation @ change.T, n_bands) @ root.T)

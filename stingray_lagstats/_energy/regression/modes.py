"""The combinations of a block's points in which signal and noise are both diagonal (Eq. M31)."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._common.arrays import Floats


class Modes(NamedTuple):
    """The eigenvectors of a signal's covariance, relative to that of the noise.

    Attributes
    ----------
    vectors : numpy.ndarray
        Shape ``(n_points, n_modes)``. They ignore the unknown means, and the noise has unit
        variance in each.
    signal : numpy.ndarray
        Each mode's variance from each part of the spectrum, shape ``(n_parts, n_modes)``.
    log_det : float
        What ``ln|C| + ln|XᵀC⁻¹X|`` of Eq. M7 has beyond the sum over the modes.
    """

    vectors: Floats
    signal: Floats
    log_det: float

    @property
    def filtered(self) -> Floats:
        """The inverse of each mode's variance, signal and noise together."""
        return np.asarray(1 / (1 + self.signal.sum(axis=0)))

    def in_sigmas(self, alpha: Floats, variance: Floats) -> Floats:
        """Return ``|α_i| / √P_ii`` for rows of α, given each mode's variance."""
        precision = np.einsum("im,im,m->i", self.vectors, self.vectors, 1 / variance)
        return np.ravel(np.abs(alpha) / np.sqrt(np.maximum(precision, 1e-12 * precision.max())))

    def of_white_noise(self, variance: Floats) -> Floats:
        """Return each mode's variance from independent noise in the points."""
        return np.asarray(np.einsum("im,im,i->m", self.vectors, self.vectors, variance))


def find_modes(signals: Floats, noise: Floats, means: Floats) -> Modes:
    """Return the modes of a block.

    Parameters
    ----------
    signals : numpy.ndarray
        The covariance from each part of the spectrum, shape ``(n_parts, n, n)``.
    noise : numpy.ndarray
        The noise's covariance, or only its diagonal.
    means : numpy.ndarray
        The columns X, shape ``(n, k)``.
    """
    if noise.ndim == 1:
        root = np.sqrt(noise)[:, None]
        log_det = np.log(noise).sum()
    else:
        root = linalg.cholesky(noise, lower=True)
        log_det = 2 * np.log(root.diagonal()).sum()

    def whitened(matrix: Floats, transposed: bool = False) -> Floats:
        if noise.ndim == 1:
            return matrix / root
        return np.asarray(linalg.solve_triangular(root, matrix, lower=True, trans=int(transposed)))

    signal = whitened(whitened(signals.sum(axis=0)).T)
    basis, triangle = np.linalg.qr(whitened(means))
    signal -= basis @ (basis.T @ signal)
    signal -= (signal @ basis) @ basis.T
    # The means get a negative variance, which sorts them first.
    signal -= (1 + signal.trace() / len(signal)) * basis @ basis.T
    vectors = linalg.eigh(signal, driver="evd", check_finite=False)[1][:, means.shape[1] :]
    vectors = whitened(vectors, transposed=True)
    parts = np.array([np.einsum("im,im->m", vectors, part @ vectors) for part in signals])
    log_det += 2 * np.log(np.abs(triangle.diagonal())).sum()
    return Modes(vectors, np.maximum(parts, 0), float(log_det))

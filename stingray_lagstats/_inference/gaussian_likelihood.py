"""The Gaussian likelihood of a block, with its unknown means projected out (Eqs. M7 and M8)."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from .._arrays import Complexes, Floats
from .blocks import FourierBlock, OneBandBlock, PointBlock

_MOST_AVERAGED = 16
_FEWEST_PROBES = 12


def _random_mixtures(columns: Floats, count: int, seed: int) -> Floats:
    """Return at most `count` columns whose outer products sum to those given, on average."""
    size = columns.shape[1]
    if size <= count:
        return columns
    # Seeded, so that a fit gives the same answer each time.
    rotation = np.linalg.qr(np.random.default_rng(seed).standard_normal((size, count)))[0]
    return np.asarray(columns @ rotation * np.sqrt(size / count))


class GaussianLikelihood:
    """Data that are taken as independent of all others.

    `blocks` describes the moments and changes that the methods take.

    Parameters
    ----------
    values : numpy.ndarray
        The data y, shape ``(n_data, n_segments)``; the segments are sampled alike.
    unknown : numpy.ndarray
        The columns X, which span what is unknown, such as each light curve's mean.
    probes, seed : int
        The number of random vectors from which the expected information is estimated, and their
        seed. Blocks with different seeds average out each other's errors.
    weight : float
        Factor on the log-likelihood, under one where segments overlap.
    """

    def __init__(
        self,
        block: PointBlock | OneBandBlock | FourierBlock,
        values: Floats,
        unknown: Floats,
        *,
        probes: int,
        seed: int = 0,
        weight: float = 1.0,
    ) -> None:
        self._block, self._probes, self._weight = block, max(probes, _FEWEST_PROBES), weight
        self._seed = seed
        self._last: tuple[Floats, Floats, float] | None = None
        self._unknown = linalg.orth(unknown, 1e-5) if unknown.size else unknown
        self._values = values - self._unknown @ (self._unknown.T @ values)
        self._size, self._n_segments = values.shape
        # Only the sum of the segments' outer products counts, and fewer columns can hold it.
        self._root = self._values
        if self._n_segments > self._size:
            self._root = np.asarray(np.linalg.qr(self._values.T, mode="r")).T

    def _factorised(self, moments: Floats) -> tuple[Floats, float]:
        """Return the Cholesky factor of C, and the variance that it was given along X.

        C is known only up to terms along X, so those are replaced by a harmless variance.
        """
        if self._last and np.array_equal(self._last[0], moments):
            return self._last[1:]
        matrix, basis, filler = self._block.matrix(moments).T, self._unknown, 1.0
        if basis.size:
            half = matrix @ basis
            along = basis.T @ half
            filler = (matrix.trace() - along.trace()) / self._size
            half -= basis @ (along + filler * np.eye(len(along))) / 2
            matrix = blas.dsyr2k(-1.0, half, basis, 1.0, matrix, lower=1, overwrite_c=1)
        factor, failed = lapack.dpotrf(matrix, lower=1, overwrite_a=1)
        if failed or not np.isfinite(factor[-1, -1]):
            raise np.linalg.LinAlgError("The covariance is not positive definite.")
        # A search asks twice at each point. Single blocks can be too many to keep a factor each.
        if self._n_segments > 1:
            self._last = moments.copy(), factor, filler
        return factor, filler

    def _precision(self, factor: Floats, filler: float) -> Floats:
        """Return P of Eq. M7."""
        lower = lapack.dpotri(factor, lower=1)[0]
        if self._unknown.size:
            lower = blas.dsyrk(-1 / filler, self._unknown, 1.0, lower, lower=1, overwrite_c=1)
        precision = lower + lower.T
        np.fill_diagonal(precision, lower.diagonal())
        return np.asarray(precision)

    def value(self, moments: Floats) -> float:
        """Return ln L (Eq. M7), less a constant."""
        factor, filler = self._factorised(moments)
        log_det = 2 * np.log(factor.diagonal()).sum() - self._unknown.shape[1] * np.log(filler)
        white = lapack.dtrtrs(factor, self._root, lower=1)[0]
        return float(-self._weight / 2 * (self._n_segments * log_det + np.sum(white**2)))

    def derivatives(
        self, moments: Floats, changes: Floats, expected: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the score, with shape ``(p,)``, and the information, ``(p, p)`` (Eq. M8).

        The information is ``½ Σ (∂C v)ᵀ P (∂C v)``. By default v is α = Py, which is cheap and
        good enough to climb by. Random v of covariance P give the `expected` information,
        exactly once they are as many as the data.
        """
        factor, filler = self._factorised(moments)
        precision = self._precision(factor, filler)
        alpha = precision @ self._root
        score = self._block.traces(alpha @ alpha.T - self._n_segments * precision, changes)
        if expected:
            draws = _random_mixtures(factor, self._probes, self._seed)
            vectors = np.sqrt(self._n_segments) * precision @ draws
        else:
            vectors = _random_mixtures(alpha, _MOST_AVERAGED, self._seed)
        rows = self._block.products(changes, vectors.T).reshape(-1, self._size)
        along = (rows @ self._unknown).reshape(len(changes), -1)
        white = blas.dtrsm(1.0, factor, rows.T, lower=1, overwrite_b=1).T.reshape(len(changes), -1)
        information = white @ white.T - along @ along.T / filler
        return self._weight / 2 * score, self._weight / 2 * information

    def segment_scores(self, moments: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """Return each segment's score and information along each change, ``(n_segments, p)``."""
        precision = self._precision(*self._factorised(moments))
        alpha = self._values.T @ precision
        products = self._block.products(changes, alpha)
        scores = np.einsum("psn,sn->sp", products, alpha) - self._block.traces(precision, changes)
        information = np.einsum("psn,psn->sp", products, products @ precision)
        return self._weight / 2 * scores, self._weight / 2 * information

    def alpha(self, moments: Floats) -> Floats:
        """Return α = Py, shape ``(n_data, n_segments)``."""
        return np.asarray(linalg.cho_solve((self._factorised(moments)[0], True), self._values))

    def segment_powers(self, moments: Floats) -> Floats:
        """Return each segment's mean square of α, which the noise dominates."""
        return np.asarray(np.mean(self.alpha(moments) ** 2, axis=0))

    def periodograms(self, moments: Floats) -> Complexes:
        """Return the segments' mean periodograms of α, and their expectation (Eq. M23).

        The shape is ``(2, 3, n_freq)``, at the frequencies k / 2T from zero.
        """
        precision = self._precision(*self._factorised(moments))
        alpha = precision @ self._root
        matrices = alpha @ alpha.T / self._n_segments, precision
        return np.array([self._block.spectrum(matrix, moments) for matrix in matrices])

    def residuals(self, moments: Floats) -> Floats:
        """Return how far each datum lies from what all the others predict: ``α_i / √P_ii``."""
        precision = self._precision(*self._factorised(moments))
        scale = np.sqrt(np.maximum(precision.diagonal(), 1e-12 * precision.diagonal().max()))
        return np.ravel(self._values.T @ precision / scale)

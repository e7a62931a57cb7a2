"""The Gaussian likelihood of a block, with its unknown means projected out (Eqs. M7 and M8)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from .._common.arrays import Complexes, Floats
from .blocks import FourierBlock, PointBlock
from .running import cache_of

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


def _with_half_diagonal(matrix: Floats) -> Floats:
    np.fill_diagonal(matrix, matrix.diagonal() / 2)
    return matrix


@dataclass(eq=False)
class _Factorised:
    """The covariance C for some moments, with the variance `filler` along the columns `unknown`.

    Attributes
    ----------
    factor : numpy.ndarray
        Its lower Cholesky factor.
    """

    moments: Floats
    factor: Floats
    unknown: Floats
    filler: float

    @cached_property
    def triangle(self) -> Floats:
        """The upper triangle U for which P of Eq. M7 is ``U + Uᵀ``. It costs two factors."""
        lower = lapack.dpotri(self.factor, lower=1)[0]
        if self.unknown.size:
            lower = blas.dsyrk(-1 / self.filler, self.unknown, 1.0, lower, lower=1, overwrite_c=1)
        return _with_half_diagonal(lower.T)

    @property
    def is_inverted(self) -> bool:
        """Whether P has been computed."""
        return "triangle" in vars(self)

    def times_precision(self, columns: Floats) -> Floats:
        """Return P times some columns."""
        return self.triangle @ columns + self.triangle.T @ columns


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
        block: PointBlock | FourierBlock,
        values: Floats,
        unknown: Floats,
        *,
        probes: int,
        seed: int = 0,
        weight: float = 1.0,
    ) -> None:
        self._block, self._probes, self._weight = block, max(probes, _FEWEST_PROBES), weight
        self._seed = seed
        self._unknown = linalg.orth(unknown, 1e-5) if unknown.size else unknown
        self._values = values - self._unknown @ (self._unknown.T @ values)
        self._size, self._n_segments = values.shape
        # Only the sum of the segments' outer products counts, and fewer columns can hold it.
        self._root = self._values
        if self._n_segments > self._size:
            self._root = np.asarray(np.linalg.qr(self._values.T, mode="r")).T

    def _factorised(self, moments: Floats) -> _Factorised:
        """Return C for some moments, from the last two if it is among them.

        A search asks twice at each point, and the tests of a maximum keep returning to it.
        """
        # Two factors and two inverses.
        recent: list[_Factorised] = cache_of(self, 4 * 8 * self._size**2)
        for known in recent:
            if np.array_equal(known.moments, moments):
                return known
        if len(recent) == 2:
            del recent[0 if recent[1].is_inverted or not recent[0].is_inverted else 1]
        recent.append(self._factorise(moments))
        return recent[-1]

    def _factorise(self, moments: Floats) -> _Factorised:
        """Factorise C. It is known only up to terms along X, so those get a harmless variance."""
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
        return _Factorised(moments.copy(), factor, basis, filler)

    def _traces(self, found: _Factorised, changes: Floats) -> Floats:
        """Return ``tr(P ∂C)`` for each change."""
        return 2 * self._block.triangle_sums(found.triangle, changes)

    def value(self, moments: Floats) -> float:
        """Return ln L (Eq. M7), less a constant."""
        found = self._factorised(moments)
        log_det = 2 * np.log(found.factor.diagonal()).sum()
        log_det -= self._unknown.shape[1] * np.log(found.filler)
        white = lapack.dtrtrs(found.factor, self._root, lower=1)[0]
        return float(-self._weight / 2 * (self._n_segments * log_det + np.sum(white**2)))

    def derivatives(
        self, moments: Floats, changes: Floats, expected: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the score, with shape ``(p,)``, and the information, ``(p, p)`` (Eq. M8).

        The information is ``½ Σ (∂C v)ᵀ P (∂C v)``. By default v is α = Py, which is cheap and
        good enough to climb by. Random v of covariance P give the `expected` information,
        exactly once they are as many as the data.
        """
        found = self._factorised(moments)
        factor, alpha = found.factor, found.times_precision(self._root)
        vectors = _random_mixtures(alpha, _MOST_AVERAGED, self._seed)
        if vectors is alpha:
            products = self._block.products(changes, alpha.T)
            seen = np.einsum("pkn,nk->p", products, alpha)
        else:
            outer = _with_half_diagonal(blas.dsyrk(1.0, alpha, lower=1).T)
            seen = 2 * self._block.triangle_sums(outer, changes)
        score = seen - self._n_segments * self._traces(found, changes)
        if expected:
            draws = _random_mixtures(factor, self._probes, self._seed)
            vectors = np.sqrt(self._n_segments) * found.times_precision(draws)
        if vectors is not alpha:
            products = self._block.products(changes, vectors.T)
        rows = products.reshape(-1, self._size)
        along = (rows @ self._unknown).reshape(len(changes), -1)
        white = blas.dtrsm(1.0, factor, rows.T, lower=1, overwrite_b=1).T.reshape(len(changes), -1)
        information = white @ white.T - along @ along.T / found.filler
        return self._weight / 2 * score, self._weight / 2 * information

    def segment_scores(self, moments: Floats, changes: Floats) -> tuple[Floats, Floats]:
        """Return each segment's score and information along each change, ``(n_segments, p)``."""
        found = self._factorised(moments)
        alpha = found.times_precision(self._values).T
        products = self._block.products(changes, alpha)
        scores = np.einsum("psn,sn->sp", products, alpha) - self._traces(found, changes)
        information = 2 * np.einsum("psn,psn->sp", products, products @ found.triangle)
        return self._weight / 2 * scores, self._weight / 2 * information

    def alpha(self, moments: Floats) -> Floats:
        """Return α = Py, shape ``(n_data, n_segments)``."""
        return np.asarray(lapack.dpotrs(self._factorised(moments).factor, self._values, lower=1)[0])

    def segment_powers(self, moments: Floats) -> Floats:
        """Return each segment's mean square of α, which the noise dominates."""
        return np.asarray(np.mean(self.alpha(moments) ** 2, axis=0))

    def periodograms(self, moments: Floats) -> Complexes:
        """Return the segments' mean periodograms of α, and their expectation (Eq. M23).

        The shape is ``(2, 3, n_freq)``, at the frequencies k / 2T from zero.
        """
        found = self._factorised(moments)
        alpha, upper = found.times_precision(self._root), found.triangle
        matrices = np.dot(alpha / self._n_segments, alpha.T), upper + upper.T
        return np.array([self._block.spectrum(matrix, moments) for matrix in matrices])

"""The covariance of a block of two bands (Eq. N13), and its likelihood (Eqs. M1 and N14).

Blocks take *moments* of shape ``(3, 2n + 1)``. The rows are for the band, the reference and
between them. Each holds c(τ) at the lags ``-n..n-1`` of a grid, and last the factor on the noise.
*Changes* are derivatives of moments, with shape ``(p, 3, 2n + 1)``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, linalg
from scipy.linalg import blas, lapack

from .._common.arrays import Complexes, Floats, Integers
from .running import cache_of

_PAIRS = ((0, 0), (1, 1), (0, 1))
# Few enough to stay in the processor's cache.
_CELLS_AT_ONCE = 2**15
_MOST_AVERAGED = 16
_FEWEST_PROBES = 12


def _joined(band: Floats, reference: Floats, cross: Floats) -> Floats:
    size = len(band)
    matrix = np.empty((size + len(reference),) * 2)
    matrix[:size, :size], matrix[:size, size:] = band, cross
    matrix[size:, :size], matrix[size:, size:] = cross.T, reference
    return matrix


class PointBlock:
    """The band's points and then the reference's, each in some cell of the grid.

    Parameters
    ----------
    cells, variances : pair of numpy.ndarray
        For each band, the cell and the stated noise variance of each point.
    """

    def __init__(self, cells: list[Integers], variances: list[Floats]) -> None:
        origin = min(part.min() for part in cells)
        self._cells = [part - origin for part in cells]
        self._span = int(max(part.max() for part in self._cells)) + 1
        self._sides = slice(0, cells[0].size), slice(cells[0].size, None)
        # Only simultaneous points can share noise.
        is_paired = cells[0].size == cells[1].size
        self._noise = [*variances, np.sqrt(variances[0] * variances[1]) if is_paired else 0.0]

    def _lags(self, moments: Floats) -> list[Integers]:
        """Return, for each row of the moments, the column that each pair of points takes."""
        zero = moments.shape[-1] // 2
        if np.array_equal(*self._cells):
            return [self._cells[0] + zero - self._cells[0][:, None]] * 3
        return [self._cells[b] + zero - self._cells[a][:, None] for a, b in _PAIRS]

    def _part(self, moments: Floats, row: int, lags: list[Integers]) -> Floats:
        """Return the band's, the reference's or the cross part of C."""
        part = moments[row].take(lags[row])
        np.fill_diagonal(part, part.diagonal() + moments[row, -1] * self._noise[row])
        return np.asarray(part)

    def matrix(self, moments: Floats) -> Floats:
        """Return C."""
        lags = self._lags(moments)
        return _joined(*(self._part(moments, row, lags) for row in range(3)))

    def _lag_sums(self, matrix: Floats, moments: Floats) -> Floats:
        """Return the sums of a matrix over equal lags, laid out as the moments are."""
        sums = np.empty(moments.shape[-2:])
        for row, ((a, b), lags) in enumerate(zip(_PAIRS, self._lags(moments), strict=True)):
            part = matrix[self._sides[a], self._sides[b]]
            sums[row] = np.bincount(lags.ravel(), part.ravel(), moments.shape[-1])
            sums[row, -1] = np.sum(part.diagonal() * self._noise[row])
        return sums

    def triangle_sums(self, upper: Floats, changes: Floats) -> Floats:
        """Return ``Σ U_ij ∂C_ij`` for each change, for an upper triangular U."""
        return np.tensordot(changes, self._lag_sums(upper, changes))

    def spectrum(self, matrix: Floats, moments: Floats) -> Complexes:
        """Return ``Σ M_ij exp(-2πiν(t_j - t_i))`` for the three parts of M, at ν = k / 2T."""
        return np.asarray(fft.rfft(fft.ifftshift(self._lag_sums(matrix, moments)[:, :-1], -1)))

    def products(self, changes: Floats, vectors: Floats) -> Floats:
        """Return ``∂C v`` for each change and each row of `vectors`, shape ``(p, k, n_data)``."""
        sides = [vectors[:, side] for side in self._sides]
        # Measured: an FFT costs as much per cell as six elements of the matrix.
        if 6 * len(vectors) * 2 * self._span < vectors.shape[1] ** 2:
            return self._convolved(changes, sides)
        lags, products = self._lags(changes), np.zeros((len(changes), *vectors.shape))
        # Most parameters change only one or two of the three parts.
        for index, row in np.argwhere(changes.any(axis=-1)):
            (a, b), part = _PAIRS[row], self._part(changes[index], row, lags)
            products[index, :, self._sides[b]] += sides[a] @ part
            if a != b:
                products[index, :, self._sides[a]] += sides[b] @ part.T
        return products

    def _convolved(self, changes: Floats, sides: list[Floats]) -> Floats:
        """Return the `products` by convolution on the grid."""
        zero, span = changes.shape[-1] // 2, self._span
        length = fft.next_fast_len(2 * span, real=True)
        wrapped, gridded = np.zeros((len(changes), 3, length)), np.zeros((2, len(sides[0]), length))
        wrapped[..., np.arange(1 - span, span)] = changes[..., zero + 1 - span : zero + span]
        for grid, cells, side in zip(gridded, self._cells, sides, strict=True):
            np.add.at(grid.T, cells, side.T)
        spectra, gains = fft.rfft(gridded), fft.rfft(wrapped)[:, :, None]
        products = np.empty((len(changes), len(sides[0]), sum(map(len, self._cells))))
        at_once = max(_CELLS_AT_ONCE // gridded[0].size, 1)
        for own, other, cross in ((0, 1, gains[:, 2].conj()), (1, 0, gains[:, 2])):
            part = products[..., self._sides[own]]
            for first in range(0, len(changes), at_once):
                rows = slice(first, first + at_once)
                both = gains[rows, own] * spectra[own] + cross[rows] * spectra[other]
                part[rows] = fft.irfft(both, length).take(self._cells[own], axis=-1)
            for row, side in ((own, sides[own]), (2, sides[other])):
                for index in np.flatnonzero(changes[:, row, -1]):
                    part[index] += changes[index, row, -1] * self._noise[row] * side
        return products


class FourierBlock:
    """The lowest Fourier coefficients of n even points, the band's and then the reference's.

    They are in their real (Hartley) form, ``Σ y_t cas(2πp(t + ½)/n) / √n``, for p from -K to K
    without zero. Their covariance needs only two transforms of c(τ), with ``ω_p = 2πp/n``::

        d_p = Σ (1 - |τ|/n) c(τ) exp(-iω_p τ)        h_p = -i Σ sign(τ) c(τ) exp(-iω_p τ)
        G_pp = d_p        G_pq = (h_p - h_q) / (2n sin(π(p - q)/n))
        C_pq = Re G_pq + Im G_p,-q

    Parameters
    ----------
    n, highest : int
        The number of points, and K.
    variance : float
        The variance of a point for a noise factor of one.
    """

    def __init__(self, n: int, highest: int, variance: float) -> None:
        self._n, self._variance = n, variance
        self._p = p = np.delete(np.arange(-highest, highest + 1), highest)
        sines = 2 * n * np.sin(np.pi * (p[:, None] - p) / n)
        self._coupling = np.divide(1, sines, out=np.zeros_like(sines), where=sines != 0)
        self._sides = slice(0, p.size), slice(p.size, None)

    def transform(self, points: Floats) -> Floats:
        """Return the coefficients of points that lie along the last axis."""
        waves = fft.fft(points)[..., self._p] * np.exp(-1j * np.pi * self._p / self._n)
        return np.asarray((waves.real - waves.imag) / np.sqrt(self._n))

    def _h_and_d(self, moments: Floats) -> Floats:
        """Return h and d, each for the two bands and the real and imaginary cross parts."""
        n, lags = self._n, np.arange(self._n)
        before, after = moments[..., :n], moments[..., n:-1]
        odd, even = after - before, after + lags / n * (before - after)
        odd[..., 0] = 0
        even[..., 0] += moments[..., -1] * self._variance
        both = fft.fft([-1j * odd, even])[..., self._p]
        return np.concatenate([both.real, both[..., 2:, :].imag], axis=-2)

    def matrix(self, moments: Floats) -> Floats:
        """Return C."""
        parts = []
        for h, d in zip(*self._h_and_d(moments), strict=True):
            parts.append((h[:, None] - h) * self._coupling)
            np.fill_diagonal(parts[-1], d)
        return _joined(parts[0], parts[1], parts[2] + parts[3][:, ::-1])

    def triangle_sums(self, upper: Floats, changes: Floats) -> Floats:
        """Return ``Σ U_ij ∂C_ij`` for each change, for an upper triangular U."""
        band, reference, cross = (upper[self._sides[a], self._sides[b]] for a, b in _PAIRS)
        sums, parts = np.zeros(len(changes)), (band, reference, cross, cross[:, ::-1])
        for part, (h, d) in zip(parts, np.moveaxis(self._h_and_d(changes), 2, 0), strict=True):
            coupled = part * self._coupling
            sums += h @ (coupled.sum(axis=1) - coupled.sum(axis=0)) + d @ part.diagonal()
        return sums

    @cached_property
    def _waves(self) -> Complexes:
        """The coefficients (columns) of ``exp(-2πiνt)`` at ν = k / 2T, up to K / T."""
        angles = np.pi / self._n * np.outer(np.arange(self._p.size + 1), np.arange(self._n))
        return (self.transform(np.cos(angles)) - 1j * self.transform(np.sin(angles))).T

    def spectrum(self, matrix: Floats, moments: Floats) -> Complexes:
        """Return what `PointBlock.spectrum` would for the points, up to the highest frequency."""
        parts = [matrix[self._sides[a], self._sides[b]] for a, b in _PAIRS]
        return np.array([np.sum(self._waves.conj() * (p @ self._waves), axis=0) for p in parts])

    def products(self, changes: Floats, vectors: Floats) -> Floats:
        """Return ``∂C v`` for each change and each row of `vectors`, without forming ∂C."""
        (h, d), products = self._h_and_d(changes), np.empty((len(changes), *vectors.shape))
        for own, other, sign in ((0, 1, 1), (1, 0, -1)):
            first, second = vectors[:, self._sides[own]], vectors[:, self._sides[other]]
            factors, rows = np.array([first, second, sign * second[:, ::-1]]), [own, 2, 3]
            coupled = factors @ self._coupling
            for product, own_h, own_d in zip(products, h[:, rows], d[:, rows], strict=True):
                product[:, self._sides[own]] = (
                    np.einsum("kp,kvp->vp", own_h, factors) @ self._coupling
                    - np.einsum("kp,kvp->vp", own_h, coupled)
                    + np.einsum("kp,kvp->vp", own_d, factors)
                )
        return products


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
        """The upper triangle U for which P of Eq. M1 is ``U + Uᵀ``. It costs two factors."""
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
        """Return ln L (Eq. M1), less a constant."""
        found = self._factorised(moments)
        log_det = 2 * np.log(found.factor.diagonal()).sum()
        log_det -= self._unknown.shape[1] * np.log(found.filler)
        white = lapack.dtrtrs(found.factor, self._root, lower=1)[0]
        return float(-self._weight / 2 * (self._n_segments * log_det + np.sum(white**2)))

    def derivatives(
        self, moments: Floats, changes: Floats, expected: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the score, with shape ``(p,)``, and the information, ``(p, p)`` (Eq. N14).

        The information is ``½ Σ (∂C v)ᵀ P (∂C v)``. By default v is α = Py, which is cheap and
        good enough to choose a step. Random v of covariance P give the `expected` information,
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
        """Return the segments' mean periodograms of α, and their expectation (Eq. N22).

        The shape is ``(2, 3, n_freq)``, at the frequencies k / 2T from zero.
        """
        found = self._factorised(moments)
        alpha, upper = found.times_precision(self._root), found.triangle
        matrices = np.dot(alpha / self._n_segments, alpha.T), upper + upper.T
        return np.array([self._block.spectrum(matrix, moments) for matrix in matrices])

"""The residuals of a model of H, seen through the windows, under the whole covariance (Eq. M10)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate, linalg, optimize

from .._common.arrays import Booleans, Complexes, Floats
from .._common.errors import InputError
from .grid import hats
from .record import Regression

GAINS = ("free", "band", "model")
# A model is evaluated at up to this many frequencies, with a cubic spline between them.
_NODES = 160


def _nodes(window: Complexes, freq: Floats) -> Floats:
    """Return some of the frequencies: half evenly in ln ν, and half where the windows weigh."""
    rows = np.abs(window).reshape(-1, freq.size)
    weight = np.cumsum(np.sqrt(np.sum(rows / (rows.max(axis=1, keepdims=True) + 1e-300), axis=0)))
    by_weight = np.searchsorted(weight, np.linspace(0, weight[-1], _NODES // 2, endpoint=False))
    by_octave = np.geomspace(1, freq.size, _NODES // 2).round().astype(int) - 1
    return np.asarray(freq[np.union1d(by_weight, by_octave)])


@dataclass(frozen=True, eq=False)
class Folding:
    """A regression's values, ready for comparison with models.

    Attributes
    ----------
    used : numpy.ndarray of bool
        The bands that have values and are not the reference, shape ``(n_bands,)``.
    freq : numpy.ndarray
        The frequencies in Hz at which a model is needed.
    window : numpy.ndarray
        The used bands' windows there, shape ``(n_used, 2 n_bins, n_freq)``.
    whiten : numpy.ndarray
        The inverse of a root of the covariance, shape ``(n_values, n_used, 2 n_bins)``.
    data : numpy.ndarray
        The whitened values, shape ``(n_values,)``.
    gain : {"free", "band", "model"}
        Whether each band's |H| has a free factor in each bin, has one in all, or has none.
    """

    used: Booleans
    freq: Floats
    window: Complexes
    whiten: Floats
    data: Floats
    gain: str
    bin_freq: Floats

    @classmethod
    def of(cls, found: Regression, gain: str = "free", *, is_exact: bool = False) -> "Folding":
        """Take a regression's windows at a few frequencies, or at all if it `is_exact`."""
        variances = found.value_covariance.diagonal().reshape(len(found.bands), -1)
        used = np.all(np.isfinite(variances) & (variances > 0), axis=1)
        if not used.any():
            raise InputError("Every band is empty or is the reference, so there is nothing to fit.")
        rows = np.repeat(used, variances.shape[1])
        root = linalg.cholesky(found.value_covariance[np.ix_(rows, rows)], lower=True)
        whiten = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
        freq = found.window_freq
        window = found.window[used].reshape(used.sum(), -1, freq.size).astype(complex)
        if not is_exact:
            nodes = _nodes(window, freq)
            freq, window = nodes, window @ interpolate.CubicSpline(nodes, np.eye(nodes.size))(freq)
        data = whiten @ found.cells["value"][used].astype(complex).ravel().view(float)
        whiten = whiten.reshape(data.size, used.sum(), -1)
        return cls(used, freq, window, whiten, data, gain, found.freq)

    @property
    def n_gains(self) -> int:
        """The number of free gains."""
        return 0 if self.gain == "model" else int(self.used.sum()) * self._shapes.shape[1]

    @cached_property
    def _shapes(self) -> Floats:
        """What each gain multiplies, as columns; between the bins it is linear in ln ν."""
        if self.gain == "free":
            return hats(np.log(self.freq), np.log(self.bin_freq)).T
        return np.ones((self.freq.size, 1))

    def columns(self, h: Complexes, shapes: Floats) -> Floats:
        """Return the whitened mean values for H times each shape in each band, in that order.

        `h` has a row for each band, or one for all, and `shapes` is ``(n_freq, n_shapes)``.
        """
        h = h[self.used] if len(h) > 1 else h
        folded = (self.window * h[:, None]).real @ shapes
        return (self.whiten.swapaxes(0, 1) @ folded).swapaxes(0, 1).reshape(self.data.size, -1)

    def fitted(self, h: Complexes) -> tuple[Floats, Floats]:
        """Return the whitened mean values for H with the best gains, and those gains."""
        columns = self.columns(h, self._shapes)
        if self.gain == "model":
            return columns.sum(axis=1), np.empty(0)
        normal, target = columns.T @ columns, self.data @ columns
        # A gain whose bin the model leaves empty stays at zero.
        normal += np.diag(1e-12 * normal.diagonal() + 1e-200)
        upper, gains, _ = linalg.lapack.dposv(normal, target)
        # A negative one would shift the phase by π.
        if gains.min() < 0:
            upper, scale = np.triu(upper), np.sqrt(normal.diagonal())
            gains = optimize.nnls(upper / scale, upper @ gains, maxiter=30 * gains.size)[0] / scale
        return columns @ gains, gains

    def residuals(self, h: Complexes) -> Floats:
        """Return the whitened residuals of H at `freq`, whose sum of squares is χ²."""
        return self.data - self.fitted(h)[0]

    def unwhitened(self, white: Floats) -> Complexes:
        """Return whitened values as H, shape ``(n_bands, n_bins)``; NaN for an unused band."""
        parts = linalg.solve_triangular(self.whiten.reshape(white.size, -1), white, lower=True)
        values = np.full((self.used.size, self.bin_freq.size), complex(np.nan, np.nan))
        values[self.used] = parts.view(complex).reshape(-1, self.bin_freq.size)
        return values

"""An even grid of frequencies, the sums between it and a block's points, and a block's modes."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, sparse

from .._common.arrays import Complexes, Floats, Integers

# The grid's period in blocks: room for a block, for a delay of half that either way, and to spare.
_PERIOD = 3
_CELLS_PER_CADENCE = (1, 2, 4, 8, 16, 32)
# The rms by which times may be rounded, in cadences.
_MOST_ROUNDING = 0.01
# Above the Nyquist frequency, the modes of uneven points are resolved in this many steps.
_STEPS_OVER_NYQUIST = 48
_CELLS_AT_ONCE, _MANY_CELLS = 2**20, 8


class FrequencyGrid:
    """The multiples of one frequency from zero up to four times Nyquist (Eq. N1).

    Attributes
    ----------
    size : int
        The grid's period in cadences. There are twice as many frequencies.
    step : float
        Their spacing in Hz.
    """

    def __init__(self, cadence: float, longest_block: float) -> None:
        self.cadence, self.longest_block = cadence, longest_block
        self.size = fft.next_fast_len(int(_PERIOD * longest_block / cadence) + 1)
        self.step = 1 / (self.size * cadence)
        self.freq = self.step * np.arange(2 * self.size)

    def share_within(self, low: float, high: float) -> Floats:
        """Return how much of each frequency's cell lies between two edges."""
        below = [np.clip((edge - self.freq) / self.step + 0.5, 0, 1) for edge in (low, high)]
        return np.asarray(below[1] - below[0])

    def shares_in_bins(self, edges: Floats) -> Floats:
        """Return `share_within` for each bin (rows)."""
        return np.array([self.share_within(*ends) for ends in pairwise(edges)])

    @property
    def octaves(self) -> Floats:
        """Each frequency in octaves above one cycle per block; zero counts as the next one."""
        return np.asarray(np.log2(np.maximum(self.freq, self.step) * self.longest_block))

    @property
    def nyquist_octave(self) -> float:
        """The same for the Nyquist frequency."""
        return float(np.log2(0.5 * self.longest_block / self.cadence))

    def delayed(self, delay: float) -> Complexes:
        """Return the factor that delays a spectrum."""
        return np.exp(-2j * np.pi * self.freq * delay)


def hats(x: Floats, knots: Floats) -> Floats:
    """Return the functions that are one at a knot, zero at the others, and linear between."""
    return np.array([np.interp(x, knots, row) for row in np.eye(knots.size)])


class Sampling:
    """The times of one band in a block, in s from the block's start."""

    def __init__(self, grid: FrequencyGrid, time: Floats) -> None:
        for count in _CELLS_PER_CADENCE:
            place = time / grid.cadence * count
            # Even points lie at one phase of their cells, which is kept exactly.
            phase = np.exp(2j * np.pi * (place[:1000] % 1)).mean()
            shift = np.angle(phase) / (2 * np.pi) * (abs(phase) > 0.5)
            cells = np.round(place - shift).astype(int)
            if np.std(place - cells) < _MOST_ROUNDING * count:
                break
        self._grid, self._count, self._cells = grid, count, cells
        self._offset = round(float(np.mean(place - cells)) / count, 3) * grid.cadence
        self.time = time
        self.key = count, self._offset, cells.tobytes()

    @cached_property
    def _advance(self) -> Complexes:
        return self._grid.delayed(-self._offset)

    def _on_cells(self, spectra: Complexes, count: int) -> Complexes:
        size = self._grid.size
        folded = spectra[..., :size] + spectra[..., size:] if count == 1 else spectra
        return np.asarray(fft.ifft(folded, size * count, norm="forward"))

    def to_points(self, spectra: Complexes) -> Complexes:
        """Return ``Σ_k X_k exp(2πiν_k t)`` at each time, along the last axis."""
        moved = spectra * self._advance if self._offset else spectra
        return self._on_cells(moved, self._count).take(self._cells, axis=-1, mode="wrap")

    def _gridded(self, rows: Floats, dtype: type = float) -> Floats:
        """Return each row's sums in the cells of time."""
        size = self._grid.size * self._count
        cells = self._cells % size
        if np.all(cells[1:] > cells[:-1]):
            gridded: Floats = np.zeros((len(rows), size), dtype)
            gridded[:, cells] = rows
            return gridded
        places = cells + size * np.arange(len(rows))[:, None]
        sums = np.bincount(places.ravel(), rows.ravel(), size * len(rows))
        return np.asarray(sums, dtype=dtype).reshape(-1, size)

    def to_spectra(self, values: Floats, stop: int | None = None) -> Complexes:
        """Return ``Σ_i y_i exp(-2πiν t_i)`` along the last axis, at frequencies up to `stop`."""
        gridded = self._gridded(values.reshape(-1, self.time.size))
        stop = min(stop or 2 * self._grid.size, 2 * self._grid.size)
        if stop <= gridded.shape[1] // 2:
            spectra = fft.rfft(gridded)[:, :stop]
        else:
            spectra = fft.fft(gridded).take(np.arange(stop), axis=1, mode="wrap")
        if self._offset:
            spectra = spectra * self._advance[:stop].conj()
        return np.asarray(spectra.reshape(*values.shape[:-1], stop))

    def covariances(self, spectrum: Complexes | Floats, other: "Sampling") -> Floats:
        """Return ``Re Σ_k X_k exp(2πiν_k (t_i - t_j))``, for i here (rows) and j in the other."""
        count = max(self._count, other._count)
        rows, columns = (side._cells * (count // side._count) for side in (self, other))
        by_lag = self._on_cells(spectrum * self._advance * other._advance.conj(), count).real
        return np.asarray(by_lag.take(rows[:, None] - columns, mode="wrap"))

    def trace_spectrum(self, matrix: Floats) -> Floats:
        """Return ``Σ_ij M_ij cos 2πν(t_i - t_j)`` at each frequency."""
        size = self._grid.size * self._count
        by_lag = np.bincount(
            ((self._cells[:, None] - self._cells) % size).ravel(), matrix.ravel(), size
        )
        return np.asarray(fft.fft(by_lag).real.take(np.arange(self._grid.freq.size), mode="wrap"))

    def periodograms(self, rows: Floats) -> tuple[Floats, sparse.csr_array]:
        """Return ``|to_spectra|²`` in cells, and the matrix that sums frequencies into those cells.

        Each frequency up to Nyquist has a cell. Higher ones of even points share that of their
        alias, and those of uneven points are averaged.
        """
        size, index = self._grid.size, np.arange(self._grid.freq.size)
        half = size // 2 + 1
        if self._count == 1:
            cell = np.minimum(index % size, -index % size)
        else:
            coarse = (index - half) * min(_STEPS_OVER_NYQUIST, size) // (index.size - half)
            cell = np.where(index < half, index, half + coarse)
        sums = sparse.csr_array((np.ones(index.size), (cell, index)))
        waves = None
        if self._count >= _MANY_CELLS and self.time.size * size < 2 * _CELLS_AT_ONCE:
            # Few points in so many cells are summed faster than an FFT goes through them.
            period = size * self._count
            wave = np.exp(2j * np.pi * np.arange(period) / period)
            waves = wave[np.outer(self._cells, index) % period].view(float)
        found, at_once = (
            [],
            max(_CELLS_AT_ONCE // (size * (self._count if waves is None else 2)), 1),
        )
        for first in range(0, len(rows), at_once):
            some = rows[first : first + at_once]
            if self._count == 1:
                spectra = fft.rfft(self._gridded(some, np.float32))
            else:
                spectra = self.to_spectra(some) if waves is None else (some @ waves).view(complex)
            power = spectra.real**2 + spectra.imag**2
            found.append(power if self._count == 1 else (sums @ power.T).T / np.bincount(cell))
        return np.vstack(found, dtype=np.float32), sums


def unknown_means(curve: Integers) -> Floats:
    """Return a column of ones for each light curve that some points came from."""
    return 1.0 * (curve[:, None] == np.unique(curve))


class Modes(NamedTuple):
    """The combinations of a block's points in which signal and noise are both diagonal (Eq. N2).

    Attributes
    ----------
    vectors : numpy.ndarray
        Shape ``(n_points, n_modes)``. They ignore the unknown means, and the noise has unit
        variance in each.
    signal : numpy.ndarray
        The signal's variance in each.
    power, sums : numpy.ndarray, sparse array
        Their `Sampling.periodograms`.
    log_det : float
        What ``ln|C| + ln|XᵀC⁻¹X|`` has beyond the sum over the modes.
    root : numpy.ndarray
        The noise's standard deviations, or the Cholesky factor of its covariance.
    """

    vectors: Floats
    signal: Floats
    power: Floats
    sums: sparse.csr_array
    log_det: float
    root: Floats

    def variances(self, spectra: Floats) -> Floats:
        """Return each mode's variance (last axis), given the variances at each frequency."""
        # In single precision, as the periodograms are, and so on a scale that it can hold.
        scale = np.abs(spectra).max(axis=1) + 1e-300
        cells = (self.sums @ (spectra.T / scale)).astype(np.float32)
        return np.asarray((self.power @ cells * scale).T)

    def of_white_noise(self, variance: Floats) -> Floats:
        """Return each mode's variance from independent noise in the points."""
        return np.asarray(variance @ self.vectors**2)

    def in_time(self, values: Floats) -> Floats:
        """Rotate values in the modes (last axis) onto the points; independent ones stay so."""
        on_points = np.tensordot(values, self.vectors, (-1, 1))
        return np.asarray(on_points * self.root if self.root.ndim == 1 else on_points @ self.root)

    def in_sigmas(self, alpha: Floats, variance: Floats) -> Floats:
        """Return ``α_i / √P_ii`` for rows of α, given each mode's variance."""
        precision = self.vectors**2 @ (1 / variance)
        return np.asarray(alpha / np.sqrt(np.maximum(precision, 1e-12 * precision.max())))


def find_modes(sampling: Sampling, spectrum: Floats, noise: Floats, curve: Integers) -> Modes:
    """Return the modes of a block.

    Parameters
    ----------
    spectrum : numpy.ndarray
        The signal's variance at each frequency.
    noise : numpy.ndarray
        The noise's covariance, or only its diagonal.
    curve : numpy.ndarray of int
        Labels that are equal for points with the same unknown mean.
    """
    root = np.sqrt(noise) if noise.ndim == 1 else linalg.cholesky(noise, lower=True)

    def whitened(matrix: Floats, transposed: bool = False) -> Floats:
        if noise.ndim == 1:
            return matrix / root[:, None]
        return np.asarray(linalg.solve_triangular(root, matrix, lower=True, trans=int(transposed)))

    signal = whitened(whitened(sampling.covariances(spectrum, sampling)).T)
    means, triangle = np.linalg.qr(whitened(unknown_means(curve)))
    signal -= means @ (means.T @ signal)
    signal -= (signal @ means) @ means.T
    # The means get a negative variance, which sorts them first.
    signal -= (1 + signal.trace() / len(signal)) * means @ means.T
    values, vectors = linalg.eigh(signal, driver="evd", check_finite=False)
    vectors = np.ascontiguousarray(whitened(vectors[:, len(triangle) :], transposed=True))
    diagonals = np.append(root if noise.ndim == 1 else root.diagonal(), triangle.diagonal())
    return Modes(
        vectors,
        np.maximum(values[len(triangle) :], 0),
        *sampling.periodograms(vectors.T),
        2 * float(np.log(np.abs(diagonals)).sum()),
        root,
    )

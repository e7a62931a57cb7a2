"""Sums between a block's points and an even grid of frequencies (Eq. M28)."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import fft

from ..._common.arrays import Complexes, Floats
from ..._statistics.process import binning_gain

# The grid's period in blocks: room for a block, for a delay of half that either way, and to spare.
_PERIOD = 3
_CELLS_PER_CADENCE = (1, 2, 4, 8, 16, 32)
# The rms by which times may be rounded, in cadences.
_MOST_ROUNDING = 0.01
_SUBDIVISIONS = 32
_HIGHEST_ORDER = 16


class FrequencyGrid:
    """The multiples of one frequency from zero up to four times Nyquist.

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

    def variances(self, psd: Callable[[Floats], Floats], width: float) -> Floats:
        """Return the variance in each cell, for points that average over a time `width`."""

        def density(freq: Floats) -> Floats:
            return psd(freq.ravel()).reshape(freq.shape) * binning_gain(freq, width)

        offsets = ((np.arange(_SUBDIVISIONS) + 0.5) / _SUBDIVISIONS - 0.5) * self.step
        nodes = np.abs(self.freq[:, None] + offsets)
        parts = density(nodes) * self.step / _SUBDIVISIONS
        # A block sees slow variations as trends, whose variance goes as ν² times theirs.
        parts[:2] *= (nodes[:2] / self.step) ** 2
        cells = parts.sum(axis=1)
        cells[:2] = 0, cells[1] + cells[0] / 2
        aliases = self.freq[self.size :] + np.arange(1, _HIGHEST_ORDER)[:, None] / self.cadence
        cells[self.size :] += density(aliases).sum(axis=0) * self.step
        return np.asarray(cells)


class Sampling:
    """The times of one band in a block, in s from the block's start."""

    def __init__(self, grid: FrequencyGrid, time: Floats) -> None:
        for count in _CELLS_PER_CADENCE:
            place = time / grid.cadence * count
            shift = np.angle(np.exp(2j * np.pi * place).mean()) / (2 * np.pi)
            cells = np.round(place - shift).astype(int)
            if np.std(place - cells) < _MOST_ROUNDING * count:
                break
        self._grid, self._count, self._cells = grid, count, cells
        self._offset = round(float(np.mean(place - cells)) / count, 3) * grid.cadence
        self.time = time
        self.key = count, self._offset, cells.tobytes()

    @cached_property
    def _turn(self) -> Complexes:
        return np.exp(2j * np.pi * self._grid.freq * self._offset)

    def _on_cells(self, spectra: Complexes, count: int) -> Complexes:
        size = self._grid.size
        folded = spectra[..., :size] + spectra[..., size:] if count == 1 else spectra
        return np.asarray(fft.ifft(folded, size * count, norm="forward"))

    def to_points(self, spectra: Complexes) -> Complexes:
        """Return ``Σ_k X_k exp(2πiν_k t)`` at each time, along the last axis."""
        turned = spectra * self._turn if self._offset else spectra
        return self._on_cells(turned, self._count).take(self._cells, axis=-1, mode="wrap")

    def to_spectra(self, values: Floats) -> Complexes:
        """Return ``Σ_i y_i exp(-2πiν t_i)`` at each frequency, for rows of values."""
        size = self._grid.size * self._count
        places = self._cells % size + size * np.arange(len(values))[:, None]
        gridded = np.bincount(places.ravel(), values.ravel(), size * len(values))
        spectra = fft.fft(gridded.reshape(-1, size))
        spectra = np.tile(spectra, 2) if self._count == 1 else spectra[:, : self._grid.freq.size]
        return np.asarray(spectra * self._turn.conj())

    def covariances(self, spectra: Complexes | Floats, other: "Sampling") -> Floats:
        """Return ``Re Σ_k X_k exp(2πiν_k (t_i - t_j))``, for i here and j in the other.

        The shape is ``(..., n, n_other)`` for spectra of shape ``(..., n_freq)``.
        """
        count = max(self._count, other._count)
        rows, columns = (side._cells * (count // side._count) for side in (self, other))
        by_lag = self._on_cells(spectra * self._turn * other._turn.conj(), count).real
        return np.asarray(by_lag.take((rows[:, None] - columns) % by_lag.shape[-1], axis=-1))

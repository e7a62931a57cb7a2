"""The mean of the cross-periodogram: Eq. 13 over Eq. 8, by the covariance route of Eq. B4."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._common.arrays import Complexes, Floats
from .periodograms import SpectralMatrix
from .process import AliasTail, Process, near_share
from .quadrature import N_NODES, cell_weights, gauss_rule
from .recipe import Recipe

# The accuracy promised: a share of the power, and a share of the phase or an angle.
_POWER_ACCURACY = 1e-3
_PHASE_ACCURACY = (2e-3, 1e-5)
_SAFETY = 0.1
_MOST_CELLS = 2**22
_MOST_ORDERS = 4096
_CELLS_AT_ONCE = 2**12


class Expectation(NamedTuple):
    """A mean spectral matrix, and its estimated numerical error over the error allowed."""

    matrix: SpectralMatrix
    error_ratio: Floats


class FejerTransform:
    """The linear maps from spectral weights to a covariance, and on to a mean periodogram.

    Covariances run over the lags ``-n..n-1`` along the last axis.
    """

    def __init__(self, recipe: Recipe, n_nodes: int = N_NODES) -> None:
        self._recipe = recipe
        n, nodes = recipe.n_bins, gauss_rule(n_nodes)[0]
        self._twiddle = np.exp(2j * np.pi / n * np.outer(np.arange(n), nodes))
        self._to_halves = np.stack([np.exp(-2j * np.pi * nodes), np.ones(n_nodes)], axis=1)
        # Without a taper this is the triangle 1 - |s|/N of Eq. B4.
        self._lag_window = fft.fftshift(fft.irfft(np.abs(fft.rfft(recipe.window, 2 * n)) ** 2)) / n

    def covariance(self, weights: Complexes) -> Floats:
        """Return Eq. A2 from weights of shape ``(..., n, n_nodes)``, folded into one order."""
        waves = fft.ifft(weights, axis=-2, norm="forward")
        waves *= self._twiddle
        halves = (waves.reshape(-1, waves.shape[-1]) @ self._to_halves).real
        return (
            halves.reshape(*weights.shape[:-1], 2).swapaxes(-1, -2).reshape(*waves.shape[:-2], -1)
        )

    def periodogram(self, covariance: Floats) -> Complexes:
        """Return Eq. B4 in the recipe's frequency bins."""
        recipe = self._recipe
        n, kept = recipe.n_bins, slice(1, recipe.n_fourier + 1)
        weighted = covariance * self._lag_window
        mean = fft.rfft(weighted[..., :n] + weighted[..., n:])[..., kept]
        if recipe.taper is not None:
            # A taper lets the segment's mean reach other frequencies, so its removal shows.
            running = np.cumsum(covariance, axis=-1)
            column_means = (running[..., n:] - running[..., :n]) / n
            column_means -= column_means.mean(axis=-1, keepdims=True) / 2
            window = fft.rfft(recipe.window)[kept]
            columns = fft.rfft(recipe.window * column_means)[..., kept]
            rows = fft.rfft(recipe.window * column_means[..., ::-1])[..., kept]
            mean -= (rows.conj() * window + window.conj() * columns) / n
        return recipe.group(2 * recipe.dt * mean)

    def white_noise(self) -> Floats:
        """Return the mean periodogram of white noise of unit power."""
        covariance = np.zeros(2 * self._recipe.n_bins)
        covariance[self._recipe.n_bins] = 0.5 / self._recipe.dt
        return self.periodogram(covariance).real


def density_per_cell(process: Process, bin_width: float, duration: float, x: Floats) -> Complexes:
    """Return `Process.density` with frequency in units of ``1 / duration``."""
    rows = process.density(x / duration, bin_width)
    rows /= duration
    return rows


class _AliasSum:
    """The terms of Eq. 8 as node weights, summed over ever more orders."""

    def __init__(self, process: Process, recipe: Recipe) -> None:
        self._n = recipe.n_bins
        self._density = partial(density_per_cell, process, recipe.bin_width, recipe.segment_size)
        self._landmarks = np.array(process.landmarks) * recipe.segment_size
        self._total, self.unresolved = cell_weights(
            self._density, np.arange(self._n), self._landmarks
        )
        self.floor = np.abs(self._total[:, 1 : self._n // 2 + 1]).sum(axis=-1).min(axis=-1)
        self.orders = 1

    def double(self) -> Complexes:
        """Double the orders and return the sum, with the new half faded by `near_share`."""
        n, faded = self._n, self._total.copy()
        at_once = max(_CELLS_AT_ONCE // n, 1)
        for first in range(self.orders, 2 * self.orders, at_once):
            cells = np.arange(first * n, min(first + at_once, 2 * self.orders) * n)
            weights, unresolved = cell_weights(self._density, cells, self._landmarks, self.floor)
            self.unresolved += unresolved.reshape(3, -1, n).sum(axis=1)
            self._total += weights.reshape(3, -1, n, N_NODES).sum(axis=1)
            weights *= near_share((cells[:, None] + gauss_rule()[0]) / (2 * self.orders * n))
            faded += weights.reshape(3, -1, n, N_NODES).sum(axis=1)
        self.orders *= 2
        return faded


def _error_ratio(rows: Complexes, error: Complexes) -> Floats:
    """Return the error of both powers and the cross spectrum over the error allowed."""
    tiny = np.finfo(float).tiny
    powers = np.maximum(rows[:2].real, 1e-150)
    scale = np.vstack([powers, np.sqrt(powers[0] * powers[1])])
    phase = np.angle(rows[2])
    rotated = np.abs((error[2] * np.exp(-1j * phase)).imag)
    allowed = np.maximum(_PHASE_ACCURACY[0] * np.abs(phase), _PHASE_ACCURACY[1])
    # Where the cross spectrum all but cancels, its phase is of no use to anyone.
    modulus = np.maximum(np.abs(rows[2]), _POWER_ACCURACY * scale[2])
    return np.maximum(
        (np.abs(error) / scale).max(axis=0) / _POWER_ACCURACY, rotated / (allowed * modulus + tiny)
    )


def expected_periodogram(process: Process, recipe: Recipe) -> Expectation:
    """Return the mean periodograms and cross-periodogram of a process, without noise.

    The alias orders double until the result stops changing. The error estimate adds what the
    quadrature left unresolved and the rounding error of the covariance.
    """
    n, transform = recipe.n_bins, FejerTransform(recipe)
    aliases = _AliasSum(process, recipe)
    needed = AliasTail(recipe.dt, recipe.bin_width, 2).orders_needed(
        process, 1e-5 * aliases.floor[:2].min()
    )
    aliases.double()
    rows = None
    while True:
        previous = rows
        covariance = transform.covariance(aliases.double())
        tail = AliasTail(recipe.dt, recipe.bin_width, aliases.orders)
        covariance += tail.process_covariance(process, n)
        rows = transform.periodogram(covariance)
        if previous is None:
            continue
        ratio = _error_ratio(rows, rows - previous)
        if aliases.orders >= needed and ratio.max() < _SAFETY:
            break
        if aliases.orders >= _MOST_ORDERS or 2 * aliases.orders * n > _MOST_CELLS:
            ratio = ratio if aliases.orders >= needed else ratio + np.inf
            break

    rounding = np.finfo(float).eps * np.abs(covariance).max(axis=1) * 2 * recipe.dt * np.sqrt(n)
    bound = rounding[:, None] + _spread(aliases.unresolved, recipe)
    ratio = ratio + _error_ratio(rows, 1j * bound * np.exp(1j * np.angle(rows)))
    powers = np.maximum(rows[:2].real, 0)
    return Expectation(SpectralMatrix(powers[0], powers[1], rows[2]), ratio)


def _spread(unresolved: Floats, recipe: Recipe) -> Floats:
    """Bound the effect of each cell's error on the periodogram by the kernel's envelope."""
    n = recipe.n_bins
    if not unresolved.any():
        return np.zeros((3, recipe.freq.size))
    distance = np.minimum(np.arange(n), np.arange(n, 0, -1))
    envelope = recipe.segment_size / np.maximum(distance - 1, 1) ** 2
    both_signs = unresolved + unresolved[:, ::-1]
    spread = fft.irfft(fft.rfft(both_signs) * fft.rfft(envelope), n)
    return recipe.group(np.abs(spread[:, 1 : recipe.n_fourier + 1]))

"""From S(ν) to the mean periodogram (Eq. 13), as a matrix that hardly grows with the segment.

Frequency is counted in cells of ``1 / T``. The lowest cells are integrated at Gauss nodes. Above
them the spectrum is taken as constant over narrow panels, across which the kernel is summed whole.
"""

import numpy as np
from scipy import fft

from .._common.arrays import Complexes, Floats
from .._statistics.fejer import FejerTransform
from .._statistics.process import binning_gain
from .._statistics.quadrature import N_NODES, gauss_rule
from .._statistics.recipe import Recipe
from .covariance import origin_rule
from .narrow_lines import AtNodes, refinement

_RESOLVED_CELLS = 96
_PANEL_SHARE = 0.005
_PANELS_PER_ORDER = 32
_VALUES_AT_ONCE = 2**19


def _transform(window: Floats, offsets: Floats) -> Complexes:
    """Return the window's transform at every whole number of cells plus each offset (rows)."""
    turn = np.exp(2j * np.pi / window.size * np.outer(offsets, np.arange(window.size)))
    return np.asarray(fft.ifft(window * turn))


def _at_nodes(recipe: Recipe, cells: np.ndarray, offsets: Floats) -> Floats:
    """Return the kernel at positive and at negative frequency, by sign, node and bin."""
    n, table = recipe.n_bins, _transform(recipe.window, offsets)
    fourier = np.arange(1, recipe.n_fourier + 1) * np.array([[-1], [1]])
    means = _transform(np.ones(n), offsets)
    leak = _transform(recipe.window, np.zeros(1))[0, fourier]
    rows, at_once = [], max(_VALUES_AT_ONCE // table.size, 1)
    for first in range(0, cells.size, at_once):
        some = cells[first : first + at_once]
        gain = table[:, (some[:, None, None] + fourier) % n]
        if recipe.taper is not None:
            # A taper lets the segment's mean reach other frequencies, so its removal shows.
            gain -= means[:, some % n, None, None] * leak
        rows.append(recipe.group(gain.real**2 + gain.imag**2))
    return np.concatenate(rows, axis=1).transpose(2, 1, 0, 3).reshape(2, -1, recipe.freq.size)


def _over_panels(recipe: Recipe, cuts: Floats, n_nodes: int) -> Floats:
    """Return the kernel's integrals between whole numbers of cells, by sign, panel and bin."""
    n, (nodes, weights) = recipe.n_bins, gauss_rule(n_nodes)
    summed = weights @ np.abs(_transform(recipe.window, nodes)) ** 2
    level = summed.mean()
    # Less their means the running sums stay periodic, and small.
    for _ in range(2):
        summed = np.append(0, np.cumsum(summed - summed.mean())[:-1])
    first = recipe.bin_edges + 0.5
    corners = np.array([cuts[:, None] - first + 1, cuts[:, None] + first])
    below = np.floor(corners).astype(int)
    values = summed[below % n]
    values += (corners - below) * (summed[(below + 1) % n] - values)
    sums = np.diff(np.diff(values, axis=1), axis=2) * np.array([-1, 1])[:, None, None]
    return np.maximum(sums / recipe.widths + level * np.diff(cuts)[:, None], 0)


class MeanPeriodogram:
    """The linear map from a spectrum's amplitude at `freq` to its mean periodogram.

    Parameters
    ----------
    fineness : int, optional
        Factor by which to refine the quadrature, for spectra with narrow features.
    """

    def __init__(self, recipe: Recipe, fineness: int = 1) -> None:
        n, self.duration = recipe.n_bins, recipe.segment_size
        n_nodes, top = 4 * fineness + 1, n * (4 if recipe.bin_width > recipe.dt / 2 else 32)
        nodes, weights = gauss_rule(n_nodes)
        origin, to_first_cell = origin_rule(4)
        cells = np.arange(1, min(_RESOLVED_CELLS * fineness, top))
        cuts = [float(cells[-1] + 1)]
        while cuts[-1] < top:
            width = min(cuts[-1] * _PANEL_SHARE, n / _PANELS_PER_ORDER) // fineness
            cuts.append(cuts[-1] + max(width, 1))
        edges = np.array(cuts)
        # Further out, aliases spread evenly and their phases cancel.
        tail = edges[-1] * 2 ** (np.arange(121) / 4)
        parts = [
            to_first_cell @ _at_nodes(recipe, np.zeros(1, dtype=int), gauss_rule()[0]),
            _at_nodes(recipe, cells, nodes) * np.tile(weights, cells.size)[:, None],
            _over_panels(recipe, edges, n_nodes),
            np.ones((2, 1, recipe.freq.size)) * np.diff(tail)[:, None] / n,
        ]
        middles = (edges[:-1] + edges[1:]) / 2, np.sqrt(tail[:-1] * tail[1:])
        self.freq = np.concatenate([origin, (cells[:, None] + nodes).ravel(), *middles])
        self.freq /= self.duration
        self._is_near = self.freq < edges[-1] / self.duration
        envelope = 1 / (1 + 2 * (np.pi * self.freq * recipe.bin_width) ** 2)
        gain = np.where(self._is_near, binning_gain(self.freq, recipe.bin_width), envelope)
        positive, negative = np.concatenate(parts, axis=1) * gain[:, None]
        self._real, self._imaginary = positive + negative, positive - negative
        self.white_noise = FejerTransform(recipe, 1).white_noise()
        self.no_phase = np.ones(self.freq.size)
        self.recipe, self._n_nodes, self._panel_edges = recipe, n_nodes, edges
        self._first_panel = origin.size + cells.size * n_nodes
        self._kernels: dict[int, Floats] = {}

    def _cell_kernel(self, cell: int) -> Floats:
        if cell not in self._kernels:
            self._kernels[cell] = _at_nodes(self.recipe, np.array([cell]), gauss_rule()[0])
        return self._kernels[cell]

    def near_lines(self, lines: Floats) -> list[AtNodes]:
        """Return what must be added for Lorentzians, given rows of centre and half-width in Hz."""
        lines, duration, found = lines * self.duration, self.duration, []
        cells = np.arange(1.0, self._panel_edges[0] + 1)
        if finer := refinement(cells, self._n_nodes, N_NODES, lines):
            freq = finer.x / duration
            positive, negative = np.hstack([self._cell_kernel(1 + i) for i in finer.intervals])
            to_rows = finer.to_rows.toarray() * binning_gain(freq, self.recipe.bin_width)[:, None]
            parts = positive + negative, 1j * (positive - negative)
            found.append(AtNodes(freq, duration, to_rows, *parts))
        if finer := refinement(self._panel_edges, 1, 1, lines):
            rows = self._first_panel + finer.intervals
            parts = self._real[rows], 1j * self._imaginary[rows]
            found.append(AtNodes(finer.x / duration, duration, finer.to_rows, *parts))
        return found

    def kernel(self, phase: Floats) -> Complexes:
        """Return the kernel of a cross spectrum with this phase at `freq`."""
        return np.asarray(np.exp(1j * phase) * self._is_near)

    def __call__(self, amplitudes: Floats, kernel: Complexes | Floats) -> Complexes:
        """Return the means, shape ``(k, n_bins)``, for amplitudes of shape ``(k, n_freq)``."""
        mean = ((amplitudes * kernel.real) @ self._real).astype(complex)
        if np.iscomplexobj(kernel):
            mean.imag = (amplitudes * kernel.imag) @ self._imaginary
        return np.asarray(mean)

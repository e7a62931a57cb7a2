"""From S(ν) to the covariance c(τ) (Eq. N12) and the mean periodogram (Eq. 13), by quadrature.

Frequency is counted in cells of ``1 / T``.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse

from .._common.arrays import Complexes, Floats, Integers
from .._statistics.fejer import FejerTransform
from .._statistics.process import AliasTail, binning_gain, near_share
from .._statistics.quadrature import N_NODES, gauss_rule, lagrange_basis
from .._statistics.recipe import Recipe

# Panels end at these numbers of half-widths from the centre.
_CUTS = np.outer([-1, 1], np.append(0, 2.0 ** np.arange(-1, 20))).ravel()
_NODES_PER_PANEL = 5
_ORIGIN_OCTAVES = 40
_RESOLVED_CELLS = 96
_PANEL_SHARE = 0.005
_PANELS_PER_ORDER = 32
_VALUES_AT_ONCE = 2**19


class AtNodes:
    """A linear map from a spectrum's amplitude at a few frequencies, as `Covariance` is one.

    Parameters
    ----------
    to_rows : array
        The weight of each frequency in each row of the next two, shape ``(n_freq, n_rows)``.
    cosine, sine : numpy.ndarray
        What the real and the imaginary part of the spectrum give, shape ``(n_rows, n_moments)``.
    offset : float
        As for `Covariance`.
    """

    def __init__(
        self,
        freq: Floats,
        duration: float,
        to_rows: Any,
        cosine: Any,
        sine: Any,
        offset: float = 0.0,
    ) -> None:
        self.freq, self.duration, self.no_phase = freq, duration, np.ones(freq.size)
        self._to_rows, self._cosine, self._sine = to_rows, cosine, sine
        self._offset_phase = 2 * np.pi * freq * offset

    def kernel(self, phase: Floats) -> Complexes:
        """Return the kernel of a cross spectrum with this phase at `freq`."""
        return np.asarray(np.exp(1j * (phase + self._offset_phase)))

    def __call__(self, amplitudes: Floats, kernel: Complexes | Floats) -> Any:
        """Return the moments, shape ``(k, n_moments)``, for amplitudes ``(k, n_freq)``."""
        rows = (amplitudes * kernel) @ self._to_rows
        return rows.real @ self._cosine + rows.imag @ self._sine


class Refinement(NamedTuple):
    """A fine quadrature less a coarse one, over some of the coarse one's intervals.

    Near a narrow line, the usual nodes are taken out, and ones that crowd to its centre put in.

    Attributes
    ----------
    intervals : numpy.ndarray of int
        Those that are refined.
    x : numpy.ndarray
        The nodes in cells, shape ``(n_x,)``.
    to_rows : sparse array
        Each node's weight at some Gauss nodes of each interval, shape ``(n_x, n_rows)``.
    """

    intervals: Integers
    x: Floats
    to_rows: Any


def refinement(edges: Floats, n_coarse: int, n_rows: int, lines: Floats) -> Refinement | None:
    """Return the correction to a Gauss rule of `n_coarse` nodes between edges, if it needs one.

    Parameters
    ----------
    n_rows : int
        The number of nodes per interval through which the kernel is interpolated.
    lines : numpy.ndarray
        Centres and half-widths in cells, shape ``(k, 2)``.
    """
    # A rule holds to 1e-5 once the line's pole is this many widths from the interval.
    reach, widths = 1.0 if n_coarse > 1 else 6.0, np.diff(edges)
    centres, half_widths = lines.T[:, :, None]
    outside = np.maximum(np.abs(centres - edges[:-1] - widths / 2) - widths / 2, 0)
    is_near = (np.hypot(outside, half_widths) < reach * widths) & (centres > 0)
    if not (chosen := np.flatnonzero(is_near.any(axis=0))).size:
        return None
    low, widths = edges[chosen], widths[chosen]
    cuts = np.concatenate(
        [low, low + widths / 2, low + widths, (centres + half_widths * _CUTS).ravel()]
    )
    cuts = np.unique(cuts[(cuts >= low[0]) & (cuts <= low[-1] + widths[-1])])
    owner = np.searchsorted(low, cuts[:-1], side="right") - 1
    kept = cuts[:-1] < (low + widths)[owner]
    rules = (
        (cuts[:-1][kept], np.diff(cuts)[kept], owner[kept], _NODES_PER_PANEL, 1),
        (low, widths, np.arange(low.size), n_coarse, -1),
    )
    parts = []
    for start, width, index, count, sign in rules:
        nodes, weights = gauss_rule(count)
        x = start[:, None] + np.outer(width, nodes)
        parts.append((x.ravel(), sign * np.outer(width, weights).ravel(), np.repeat(index, count)))
    x, weights, index = map(np.concatenate, zip(*parts, strict=True))
    basis = lagrange_basis((x - low[index]) / widths[index], n_rows)
    values = (basis * (weights / widths[index])[:, None]).ravel()
    columns = (index[:, None] * n_rows + np.arange(n_rows)).ravel()
    starts = np.arange(x.size + 1) * n_rows
    to_rows = sparse.csr_array((values, columns, starts), (x.size, low.size * n_rows))
    return Refinement(chosen, x, to_rows)


def origin_rule(n_nodes: int) -> tuple[Floats, Floats]:
    """Return nodes in the first cell, and the map from a spectrum there to that cell's weights.

    A spectrum may diverge towards zero, but every kernel that ignores the mean goes as x².
    """
    nodes, weights = gauss_rule(n_nodes)
    octaves = 0.5 ** np.arange(_ORIGIN_OCTAVES, 0, -1)[:, None]
    origin = (octaves * (1 + nodes)).reshape(-1, 1)
    tamed = (octaves * weights).reshape(-1, 1) * (origin / gauss_rule()[0]) ** 2
    return origin[:, 0], lagrange_basis(origin[:, 0]) * tamed


class Kernel(NamedTuple):
    """Quadrature weights rotated by a phase spectrum, and the matching `AliasTail.operator`."""

    origin: Complexes
    cells: Complexes
    tail: Any


class Covariance:
    """The linear map from a spectrum's amplitude at `freq` to its covariance at lags -n..n-1.

    The lag is the reference's time less the band's. The result holds for data whose means are
    ignored: it is off by terms that the means absorb. Like `expected_periodogram` it sums the
    first cell, the explicit alias orders and the tail, but it does not adapt to the spectrum.
    `offset` is the time by which the reference's points lie later on the grid than the band's.
    """

    def __init__(
        self, recipe: Recipe, n_nodes: int = 6, orders: int = 4, offset: float = 0.0
    ) -> None:
        n, self.duration = recipe.n_bins, recipe.segment_size
        self._n, self._shape = n, (orders, n * n_nodes)
        self.offset, self._bin_width, self._n_nodes = offset, recipe.bin_width, n_nodes
        self._waves: dict[int, Complexes] = {}
        self._transform = FejerTransform(recipe, n_nodes)
        self._tail = AliasTail(recipe.dt, recipe.bin_width, orders)
        nodes, weights = gauss_rule(n_nodes)

        origin, self._to_first_cell = origin_rule(n_nodes)
        cells = (np.arange(orders * n)[:, None] + nodes).ravel()
        cell_weights = np.tile(weights, orders * n) * near_share(cells / (orders * n)) * (cells > 1)
        near = np.concatenate([origin, cells]) / self.duration
        self._weights = np.append(np.ones(origin.size), cell_weights) / self.duration
        self._weights *= binning_gain(near, recipe.bin_width)
        self._cuts = [origin.size, near.size]
        self.freq = np.concatenate([near, self._tail.freq])

        waves = np.exp(2j * np.pi / n * np.outer(gauss_rule()[0], np.arange(-n, n)))
        # Without the constant, which can dwarf the rest and would cost digits.
        self._first_cell_waves = np.vstack([waves.real - 1, -waves.imag])
        self._offset_phase = 2 * np.pi * self.freq * offset
        self.no_phase = self.kernel(-self._offset_phase)

    def _cell_waves(self, cell: int) -> Complexes:
        if cell not in self._waves:
            x, lags = cell + gauss_rule()[0], np.arange(-self._n, self._n)
            self._waves[cell] = np.exp(2j * np.pi / self._n * np.outer(x, lags))
        return self._waves[cell]

    def near_lines(self, lines: Floats) -> list[AtNodes]:
        """Return what must be added for Lorentzians, given rows of centre and half-width in Hz."""
        top = self._shape[0] * self._n
        finer = refinement(np.arange(1.0, top + 1), self._n_nodes, N_NODES, lines * self.duration)
        if finer is None:
            return []
        freq = finer.x / self.duration
        gain = near_share(finer.x / top) * binning_gain(freq, self._bin_width) / self.duration
        waves = np.vstack([self._cell_waves(1 + index) for index in finer.intervals])
        to_rows = finer.to_rows.toarray() * gain[:, None]
        return [AtNodes(freq, self.duration, to_rows, waves.real.copy(), -waves.imag, self.offset)]

    def kernel(self, phase: Floats) -> Kernel:
        """Return the kernel of a cross spectrum with this phase at `freq`."""
        near, far = np.split(phase + self._offset_phase, self._cuts[1:])
        rotated = self._weights * np.exp(1j * near) if near.any() else self._weights
        origin, cells = np.split(rotated, self._cuts[:1])
        return Kernel(origin, cells.reshape(self._shape), self._tail.operator(far, self._n))

    def __call__(self, amplitudes: Floats, kernel: Kernel) -> Floats:
        """Return c(τ), shape ``(k, 2n)``, for amplitudes of shape ``(k, n_freq)``."""
        origin, cells, tail = np.split(amplitudes, self._cuts, axis=-1)
        cells = cells.reshape(len(amplitudes), *self._shape)
        folded = np.einsum("kon,on->kn", cells, kernel.cells.real).astype(complex)
        if np.iscomplexobj(kernel.cells):
            folded.imag = np.einsum("kon,on->kn", cells, kernel.cells.imag)
        covariance = self._transform.covariance(folded.reshape(len(amplitudes), self._n, -1))
        first = (origin * kernel.origin) @ self._to_first_cell
        covariance += np.hstack([first.real, first.imag]) @ self._first_cell_waves
        covariance += (kernel.tail @ tail.T).T
        return covariance


def _transform(window: Floats, offsets: Floats) -> Complexes:
    """Return the window's transform at every whole number of cells plus each offset (rows)."""
    rotation = np.exp(2j * np.pi / window.size * np.outer(offsets, np.arange(window.size)))
    return np.asarray(fft.ifft(window * rotation))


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

    The lowest cells are integrated at Gauss nodes. Above them the spectrum is taken as constant
    over narrow panels, across which the kernel is summed whole.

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

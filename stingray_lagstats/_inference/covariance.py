"""From S(ν) to the covariance c(τ) (Eq. M5), on a fixed set of frequencies."""

from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats
from .._statistics.aliasing import AliasTail, near_share
from .._statistics.fejer import FejerTransform
from .._statistics.process import binning_gain
from .._statistics.quadrature import N_NODES, gauss_rule, lagrange_basis
from .._statistics.recipe import Recipe
from .narrow_lines import AtNodes, refinement

_ORIGIN_OCTAVES = 40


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
    """Quadrature weights turned by a phase spectrum, and the matching `AliasTail.operator`."""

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
        self._turn = 2 * np.pi * self.freq * offset
        self.no_phase = self.kernel(-self._turn)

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
        near, far = np.split(phase + self._turn, self._cuts[1:])
        turned = self._weights * np.exp(1j * near) if near.any() else self._weights
        origin, cells = np.split(turned, self._cuts[:1])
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

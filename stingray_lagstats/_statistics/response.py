"""Eq. 13 on a fixed set of frequencies, fast and smooth enough to be fitted through."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Complexes, Floats
from .aliasing import AliasTail, near_share
from .fejer import FejerTransform
from .process import binning_gain
from .quadrature import gauss_rule, lagrange_basis
from .recipe import Recipe

_ORIGIN_OCTAVES = 40


class Kernel(NamedTuple):
    """Quadrature weights turned by a phase spectrum, and the matching `AliasTail.operator`."""

    origin: Complexes
    cells: Complexes
    tail: Any


class Response:
    """The linear map from a spectrum's amplitude at `freq` to its mean periodogram.

    It has the three parts of `expected_periodogram`, the first cell, the explicit alias orders
    and the tail, but does not adapt to the spectrum or estimate its own error.
    """

    def __init__(self, recipe: Recipe, n_nodes: int = 6, orders: int = 4) -> None:
        n, duration = recipe.n_bins, recipe.segment_size
        self._n, self._shape = n, (orders, n * n_nodes)
        self._transform = FejerTransform(recipe, n_nodes)
        self._tail = AliasTail(recipe.dt, recipe.bin_width, orders)
        nodes, weights = gauss_rule(n_nodes)

        octaves = 0.5 ** np.arange(_ORIGIN_OCTAVES, 0, -1)[:, None]
        origin, cells = (
            (octaves * (1 + nodes)).ravel(),
            (np.arange(orders * n)[:, None] + nodes).ravel(),
        )
        cell_weights = np.tile(weights, orders * n) * near_share(cells / (orders * n)) * (cells > 1)
        position = np.concatenate([origin, cells])
        self._weights = np.concatenate([(octaves * weights).ravel(), cell_weights]) / duration
        self._weights *= binning_gain(position / duration, recipe.bin_width)
        self._cuts = [origin.size, position.size]
        self.freq = np.concatenate([position / duration, self._tail.freq])

        first_cell = gauss_rule()[0]
        self._to_first_cell = lagrange_basis(origin) * (origin[:, None] / first_cell) ** 2
        self._first_cell_waves = np.exp(2j * np.pi / n * np.outer(first_cell, np.arange(-n, n)))
        self.white_noise = self._transform.white_noise()
        self.no_phase = self.kernel(np.zeros(self.freq.size))

    def kernel(self, phase: Floats) -> Kernel:
        """Return the kernel of a spectrum with this phase at `freq`."""
        near, far = np.split(phase, self._cuts[1:])
        turned = self._weights * np.exp(1j * near) if near.any() else self._weights
        origin, cells = np.split(turned, self._cuts[:1])
        return Kernel(origin, cells.reshape(self._shape), self._tail.operator(far, self._n))

    def __call__(self, amplitudes: Floats, kernel: Kernel) -> Complexes:
        """Return the mean periodogram for each row of amplitudes."""
        origin, cells, tail = np.split(amplitudes, self._cuts, axis=-1)
        cells = cells.reshape(len(amplitudes), *self._shape)
        folded = np.einsum("kon,on->kn", cells, kernel.cells.real).astype(complex)
        if np.iscomplexobj(kernel.cells):
            folded.imag = np.einsum("kon,on->kn", cells, kernel.cells.imag)
        covariance = self._transform.covariance(folded.reshape(len(amplitudes), self._n, -1))
        covariance += ((origin * kernel.origin) @ self._to_first_cell @ self._first_cell_waves).real
        covariance += (kernel.tail @ tail.T).T
        return self._transform.periodogram(covariance)

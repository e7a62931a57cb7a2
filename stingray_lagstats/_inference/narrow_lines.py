"""What the fixed quadratures miss of a Lorentzian that is narrower than their intervals.

Frequency is counted in cells of ``1 / T``. Near a line, the usual nodes are taken out again, and
nodes that crowd towards its centre are put in.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._common.arrays import Complexes, Floats, Integers
from .._statistics.quadrature import gauss_rule, lagrange_basis

# Panels end at these numbers of half-widths from the centre.
_CUTS = np.outer([-1, 1], np.append(0, 2.0 ** np.arange(-1, 20))).ravel()
_NODES_PER_PANEL = 5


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
        self._turn = 2 * np.pi * freq * offset

    def kernel(self, phase: Floats) -> Complexes:
        """Return the kernel of a cross spectrum with this phase at `freq`."""
        return np.asarray(np.exp(1j * (phase + self._turn)))

    def __call__(self, amplitudes: Floats, kernel: Complexes | Floats) -> Any:
        """Return the moments, shape ``(k, n_moments)``, for amplitudes ``(k, n_freq)``."""
        rows = (amplitudes * kernel) @ self._to_rows
        return rows.real @ self._cosine + rows.imag @ self._sine


class Refinement(NamedTuple):
    """A fine quadrature less a coarse one, over some of the coarse one's intervals.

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

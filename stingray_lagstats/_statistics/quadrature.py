"""Adaptive integration of a spectrum against kernels that are smooth on a unit cell.

Frequency is measured in cells of ``1 / T``. Within one, any periodogram's kernel is a low-order
polynomial to high accuracy, so its values at the cell's Gauss nodes suffice. However rough the
spectrum, it is therefore reduced to one weight per node: its integral against that node's
Lagrange polynomial.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from .._common.arrays import Complexes, Floats, Integers
from .._common.errors import InputError

Density = Callable[[Floats], Complexes]

N_NODES = 12
_TOLERANCE = 3e-7
_MOST_PANELS = 200_000
_MOST_HALVINGS = 45
_ORIGIN_OCTAVES = 60
_CHUNK = 4096


@cache
def gauss_rule(n_nodes: int = N_NODES) -> tuple[Floats, Floats]:
    """Return the Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = special.roots_sh_legendre(n_nodes)
    return nodes, weights


@cache
def _to_legendre(n_nodes: int) -> Floats:
    """Return the matrix from values at the nodes to Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(2 * gauss_rule(n_nodes)[0] - 1, n_nodes - 1))


def lagrange_basis(x: Floats, n_nodes: int = N_NODES) -> Floats:
    """Return each node's Lagrange polynomial (new last axis) at points in [0, 1]."""
    return legendre.legvander(2 * x - 1, n_nodes - 1) @ _to_legendre(n_nodes)


def _sample(density: Density, low: Floats, width: Floats) -> tuple[Complexes, Floats, Floats]:
    """Return the panels' weighted values, their absolute integrals and their error estimates."""
    nodes, weights = gauss_rule()
    values = density(low[:, None] + width[:, None] * nodes) * width[:, None]
    highest_terms = values.reshape(-1, N_NODES) @ _to_legendre(N_NODES)[-2:].T
    error = np.abs(highest_terms).sum(axis=-1).reshape(3, -1)
    mass = values[:2].real @ weights
    return values * weights, np.vstack([mass, np.sqrt(mass[0] * mass[1])]), error


def _refine(
    density: Density, cells: Integers, breaks: Floats, allowed: Floats
) -> tuple[Complexes, Floats]:
    """Bisect sorted cells, first cut at `breaks`, until each panel meets the tolerance."""
    cuts = np.unique(np.concatenate([cells, cells + 1, breaks])).astype(float)
    inside = np.isin(np.floor(cuts[:-1]), cells)
    low, width = cuts[:-1][inside], np.diff(cuts)[inside]
    result = np.zeros((cells.size, 3, N_NODES), dtype=complex)
    unresolved = np.zeros((cells.size, 3))
    for halvings in range(_MOST_HALVINGS + 1):
        owner = np.searchsorted(cells, np.floor(low))
        values, mass, error = _sample(density, low, width)
        done = np.all(error <= np.maximum(allowed[:, owner], _TOLERANCE * mass), axis=0)
        if halvings == _MOST_HALVINGS or np.count_nonzero(~done) > _MOST_PANELS / 2:
            np.add.at(unresolved, owner[~done], np.minimum(error, mass).T[~done])
            done[:] = True
        position = (low - cells[owner])[done, None] + width[done, None] * gauss_rule()[0]
        np.add.at(result, owner[done], values[:, done].swapaxes(0, 1) @ lagrange_basis(position))
        if done.all():
            break
        low, width = low[~done], width[~done] / 2
        low, width = np.concatenate([low, low + width]), np.tile(width, 2)
    return result.swapaxes(0, 1), unresolved.T


def _origin_weights(density: Density, breaks: Floats) -> tuple[Complexes, Floats]:
    """Integrate the first cell, where the spectrum may diverge but every kernel goes as x²."""

    def tamed(x: Floats) -> Complexes:
        return density(x) * x**2

    octaves = 0.5 ** np.arange(_ORIGIN_OCTAVES, 0, -1)
    last = tamed(octaves[:2]) * octaves[:2]
    remainder = np.zeros(3, dtype=complex)
    for row in np.flatnonzero(np.abs(last).min(axis=1) > 0):
        decay = np.log2(abs(last[row, 1] / last[row, 0]))
        if decay < 1e-3:
            raise InputError(
                f"The PSD rises as ν^-{3 - decay:.2f} towards zero frequency, so the power that "
                "leaks into a segment diverges (Eq. 13). Flatten it to an index under 3 at low "
                "frequency, for instance with BendingPowerLaw."
            )
        remainder[row] = last[row, 0] / decay

    def above_remainder(x: Floats) -> Complexes:
        return tamed(np.maximum(x, octaves[0])) * (x > octaves[0])

    mass = _sample(tamed, octaves, octaves)[1].sum(axis=1, keepdims=True)
    weights, unresolved = _refine(
        above_remainder, np.array([0]), np.append(octaves, breaks), _TOLERANCE * mass
    )
    weights[:, 0] += remainder[:, None] * lagrange_basis(np.zeros(1))
    return weights / gauss_rule()[0] ** 2, unresolved


def cell_weights(
    density: Density, cells: Integers, landmarks: Floats, floor: Floats | float = 0.0
) -> tuple[Complexes, Floats]:
    """Reduce a density to weights at the Gauss nodes of unit cells.

    Parameters
    ----------
    density : callable
        Returns both powers and the cross spectrum as rows.
    cells : numpy.ndarray of int
        The cells' lower edges, increasing. The weights of cell zero hold only for kernels that
        vanish as x² there.
    landmarks : numpy.ndarray
        Points at which to cut panels from the start.
    floor : numpy.ndarray or float
        For each row, a cell's integral under which relative accuracy no longer matters.

    Returns
    -------
    weights : numpy.ndarray
        With shape ``(3, n_cells, N_NODES)``.
    unresolved : numpy.ndarray
        With shape ``(3, n_cells)``: a bound on the error where the tolerance was not met.
    """
    weights = np.empty((3, cells.size, N_NODES), dtype=complex)
    unresolved = np.zeros((3, cells.size))
    if has_origin := int(cells[0] == 0):
        weights[:, :1], unresolved[:, :1] = _origin_weights(density, landmarks[landmarks < 1])
    for start in range(has_origin, cells.size, _CHUNK):
        part = slice(start, start + _CHUNK)
        low = cells[part].astype(float)
        weights[:, part], mass, error = _sample(density, low, np.ones(low.size))
        allowed = _TOLERANCE * np.maximum(mass, np.reshape(floor, (-1, 1)))
        rough = np.any(error > allowed, axis=0) | np.isin(low, np.floor(landmarks))
        if rough.any():
            index = start + np.flatnonzero(rough)
            weights[:, index], unresolved[:, index] = _refine(
                density, cells[index], landmarks, allowed[:, rough]
            )
    return weights, unresolved

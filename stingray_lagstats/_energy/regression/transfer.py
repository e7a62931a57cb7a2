"""The functions of frequency that a band's transfer function is a sum of (Eq. M29)."""

from itertools import pairwise

import numpy as np

from ..._common.arrays import Complexes, Floats
from ..._inference import priors
from ..._statistics.process import binning_gain
from .sampling import FrequencyGrid

# Knots under and over the range, as multiples of its nearer edge.
_BELOW, _ABOVE = np.array([0, 1 / 3, 1]), np.array([1.0, 2, 4])
# The range's two knots among all.
EDGES = slice(_BELOW.size, _BELOW.size + 2)
# A part of the spectrum that is this wide, as a ratio of its edges, lies on each side of the range.
_NEIGHBOUR = 2.5
# The residuals of fewer cycles would hardly show the incoherent power, from which the errors
# follow. So its level is fitted to at least this many, and its slope only to twice as many.
_FEWEST_CYCLES = 16


def _hats(freq: Floats, knots: Floats) -> Floats:
    return np.array([np.interp(freq, knots, row) for row in np.eye(knots.size)])


def _widened(span: tuple[float, float], least: float) -> tuple[float, float]:
    """Return a range that is at least so wide, with the same geometric mean."""
    width = max(span[1] - span[0], least)
    high = width / 2 + np.sqrt(width**2 / 4 + span[0] * span[1])
    return high - width, high


class TransferBasis:
    """The reference's variance at each frequency, divided up in two ways.

    Attributes
    ----------
    components, total : numpy.ndarray
        That variance for the continuum and each QPO (first axis), and for all together.
    terms : numpy.ndarray
        What each complex coefficient of a transfer function multiplies, ``(n_terms, n_freq)``:
        the continuum about each knot, and then each QPO.
    parts : numpy.ndarray
        The parts in which a band's incoherent power has one level, ``(n_parts, n_freq)``: two
        stretches of the continuum on each side of `around`, one or two within it, and each QPO.
    around : pair of float
        The range, widened if it holds few cycles.
    inside : numpy.ndarray
        Each frequency's share in the range.
    """

    def __init__(
        self, grid: FrequencyGrid, components: Floats, span: tuple[float, float], exposure: float
    ) -> None:
        (low, high), continuum, qpos = span, components[0], components[1:]
        self.grid, self.span, self.total = grid, span, components.sum(axis=0)
        self.components = components
        self.n_qpos, self.inside = len(qpos), grid.share_within(low, high)
        hats = [
            _hats(grid.freq, low * _BELOW) * grid.share_within(-np.inf, low),
            self.at_knots(grid.freq) * self.inside,
            _hats(grid.freq, high * _ABOVE) * grid.share_within(high, np.inf),
        ]
        self.terms = np.vstack([np.vstack(hats) * continuum, qpos])
        low, high = self.around = _widened(span, _FEWEST_CYCLES / exposure)
        edges = [-np.inf, low / _NEIGHBOUR, low, high, high * _NEIGHBOUR, np.inf]
        shares = [grid.share_within(*pair) for pair in pairwise(edges)]
        if (high - low) * exposure > 2 * _FEWEST_CYCLES:
            shares[2] = shares[2] * _hats(grid.freq, np.array(self.around))
        self.parts = np.vstack([np.vstack(shares) * continuum, qpos])

    def at_knots(self, freq: Floats | float) -> Floats:
        """Return the weights of the range's two knots at some frequencies."""
        rise = (freq - self.span[0]) / (self.span[1] - self.span[0])
        return np.array([1 - rise, rise])

    @property
    def prior(self) -> Floats:
        """Rows whose products with the coefficients, over the band's gain, are standard normal."""
        identity, n_knots = np.eye(len(self.terms)), len(self.terms) - self.n_qpos
        changes = np.diff(identity[:n_knots], axis=0) / priors.TRANSFER_CHANGE
        of_qpos = (identity[n_knots:] - identity[EDGES].mean(axis=0)) / priors.TRANSFER_OF_QPO
        # This only keeps the coefficients of a band without any signal finite.
        level = identity[EDGES].mean(axis=0) / 100
        return np.vstack([changes, of_qpos, level])

    def delayed(self, delay: float) -> Complexes:
        """Return the factor that delays a spectrum."""
        return np.exp(-2j * np.pi * self.grid.freq * delay)

    def cross(self, coefficients: Complexes, delay: float) -> Complexes:
        """Return the covariance of a band with the reference's signal, at each frequency."""
        return np.asarray(coefficients.conj() @ self.terms * self.delayed(delay))

    def over_total(self, spectra: Complexes | Floats) -> Complexes:
        """Return spectra divided by the reference's; zero where that vanishes."""
        return np.asarray(spectra / np.where(self.total > 0, self.total, np.inf))


class RangePowers:
    """The components of the reference's spectrum in the range: the continuum, then each QPO.

    Attributes
    ----------
    density : numpy.ndarray
        Their variances at each frequency before binning, shape ``(n_components, n_freq)``.
    power, mean_freq : numpy.ndarray
        Each one's variance in the range, and its mean frequency there.
    of_parts : numpy.ndarray
        The variance in the range of each of the `TransferBasis.parts`.
    """

    def __init__(self, basis: TransferBasis, bin_width: float) -> None:
        self.basis, freq = basis, basis.grid.freq
        gain = np.maximum(binning_gain(freq, bin_width), 1e-3)
        self.density = basis.components * basis.inside / gain
        self.of_parts = basis.parts @ (basis.inside / gain)
        self.power = self.density.sum(axis=1) + 1e-300
        self.mean_freq = np.clip(self.density @ freq / self.power, *basis.span)

    def rows(self, freq: float) -> Floats:
        """Return the map from the coefficients to each component's transfer function.

        The continuum's is taken at `freq`. The shape is ``(n_components, n_terms)``.
        """
        n_terms, n_qpos = len(self.basis.terms), self.basis.n_qpos
        rows = np.eye(n_terms)[n_terms - n_qpos - 1 :]
        rows[0] = 0
        rows[0, EDGES] = self.basis.at_knots(freq)
        return rows

    def frequencies(self, freq: float) -> Floats:
        """Return each component's frequency, with the continuum's at `freq`."""
        return np.append(freq, self.mean_freq[1:])

    def total_freq(self, freq: float) -> float:
        """Return the frequency of a lag whose continuum is taken at `freq`."""
        each = self.frequencies(freq)
        return float(np.average(each, weights=self.power * each))

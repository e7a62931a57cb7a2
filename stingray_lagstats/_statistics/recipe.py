"""The record of how data become a spectrum, shared by estimator, prediction, fit and trials."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize, signal, sparse

from .._common.arrays import Floats, read_only
from .._common.errors import InputError

Taper = str | tuple[Any, ...] | None
FEWEST_BINS = 4

# At Nyquist/2 for binned data and at Nyquist/5 for sampled data (Sect. 5.1), the first alias
# of a ν^-2 spectrum has this same amplitude relative to the true signal.
_TOLERATED_ALIAS = 1 / 9


@dataclass(frozen=True)
class Recipe:
    """How evenly spaced data become a spectrum.

    Attributes
    ----------
    n_bins : int
        Bins per segment.
    dt : float
        Sampling period in s.
    bin_width : float
        Time that each bin averages over (Eq. 7): ``dt`` if binned, zero if sampled.
    taper : str, tuple or None
        A `scipy.signal.get_window` specification.
    overlap : float
        Fraction of a segment shared with the next.
    edges : tuple of float or None
        Edges of the frequency bins in units of ``1 / segment_size``, in which Fourier frequency
        ``p`` spans ``p ± 0.5``. None keeps every frequency apart.
    """

    n_bins: int
    dt: float
    bin_width: float
    taper: Taper = None
    overlap: float = 0.0
    edges: tuple[float, ...] | None = None

    @property
    def segment_size(self) -> float:
        """Duration of a segment in s."""
        return self.n_bins * self.dt

    @property
    def n_fourier(self) -> int:
        """Number of Fourier frequencies, without zero and Nyquist."""
        return (self.n_bins - 1) // 2

    @property
    def nyquist(self) -> float:
        """Nyquist frequency in Hz."""
        return 0.5 / self.dt

    @property
    def step(self) -> int:
        """Bins from the start of one segment to the start of the next."""
        return max(self.n_bins - int(self.overlap * self.n_bins + 1e-9), 1)

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that give this recipe, for a table's metadata."""
        sampling = "binned" if self.bin_width else "sampled"
        names = ("dt", "segment_size", "bin_width", "taper", "overlap")
        return {"sampling": sampling, **{name: getattr(self, name) for name in names}}

    def span(self, n_segments: int) -> int:
        """Return the number of bins that consecutive segments cover."""
        return self.n_bins + (n_segments - 1) * self.step

    def segments_in(self, n_bins: int) -> int:
        """Return the number of segments that fit in an unbroken stretch."""
        return max((n_bins - self.n_bins) // self.step + 1, 0)

    @cached_property
    def window(self) -> Floats:
        """The taper, scaled to a mean square of one."""
        if self.taper is None:
            return read_only(np.ones(self.n_bins))
        window = signal.get_window(self.taper, self.n_bins)
        return read_only(window / np.sqrt(np.mean(window**2)))

    @cached_property
    def bin_edges(self) -> Floats:
        """`edges` as an array, also when no frequencies are merged."""
        edges = np.arange(self.n_fourier + 1) + 0.5 if self.edges is None else self.edges
        return read_only(np.asarray(edges, dtype=float))

    @property
    def is_cut(self) -> bool:
        """Whether more is missing at the top than the incomplete bin that rebinning drops."""
        return bool(self.bin_edges[-1] + self.widths[-1] < self.n_fourier)

    @property
    def widths(self) -> Floats:
        """Number of Fourier frequencies in each bin."""
        return np.diff(self.bin_edges)

    @property
    def freq_edges(self) -> Floats:
        """Edges of the frequency bins in Hz."""
        return self.bin_edges / self.segment_size

    @cached_property
    def freq(self) -> Floats:
        """Centre of each frequency bin in Hz."""
        return read_only((self.bin_edges[:-1] + self.bin_edges[1:]) / 2 / self.segment_size)

    @cached_property
    def aliasing_limit(self) -> float:
        """Highest frequency little affected by aliasing (Sect. 5.1), in Hz.

        It is Nyquist/2 for binned data and Nyquist/5 for sampled data. For bins that cover part
        of the period it is where the first alias is as strong as at those two limits.
        """
        cover = self.bin_width / self.dt
        if cover in (0.0, 1.0):
            return self.nyquist / (2 if cover else 5)

        def excess(x: float) -> float:
            alias = np.sinc((1 - x) * cover) / np.sinc(x * cover) * x / (1 - x)
            return float(alias - _TOLERATED_ALIAS)

        return float(optimize.brentq(excess, 0.05, 0.3)) / self.dt

    @property
    def unaliased(self) -> NDArray[np.bool_]:
        """Mask of the frequency bins up to the aliasing limit."""
        return self.freq <= self.aliasing_limit * (1 + 1e-12)

    def regrouped(self, edges: Floats | None) -> "Recipe":
        """Return the same recipe with other frequency bins."""
        if edges is None or np.array_equal(edges, np.arange(self.n_fourier + 1) + 0.5):
            return replace(self, edges=None)
        return replace(self, edges=tuple(edges.tolist()))

    @cached_property
    def _shares(self) -> Any:
        return overlap_matrix(np.arange(self.n_fourier + 1) + 0.5, self.bin_edges)

    def group(self, values: NDArray[Any]) -> NDArray[Any]:
        """Average values at the Fourier frequencies (last axis) into the bins (Eq. 15)."""
        return values if self.edges is None else weighted_mean(self._shares, values)

    def _shifted_windows(self, runs: tuple[int, ...]) -> list[tuple[int, Floats]]:
        """List the window's products with its shifts, and how many segment pairs have each."""
        products = [(sum(runs), self.window**2)]
        for apart, shift in enumerate(range(self.step, self.n_bins, self.step), start=1):
            if pairs := sum(max(run - apart, 0) for run in runs):
                products.append((2 * pairs, self.window[shift:] * self.window[:-shift]))
        return products

    def effective_m(self, runs: tuple[int, ...]) -> Floats:
        """Return the number of independent estimates that each frequency bin is worth.

        Overlap correlates segments and a taper correlates neighbouring frequencies. Both are
        taken for a locally flat spectrum.

        Parameters
        ----------
        runs : tuple of int
            Number of consecutive segments in each unbroken stretch.
        """
        total, widths = sum(runs), self.widths
        if self.taper is None and self.step == self.n_bins:
            return total * widths
        covariance = np.zeros(self.n_bins // 2 + 1)
        for pairs, product in self._shifted_windows(runs):
            covariance += pairs * np.abs(fft.rfft(product, self.n_bins) / self.n_bins) ** 2
        # A bin k frequencies wide holds k - j pairs that are j apart.
        pair_sums = np.concatenate([[0, 0], np.cumsum(np.cumsum(covariance[1:]))])
        inside = np.interp(widths, np.arange(pair_sums.size), pair_sums)
        return (total * widths) ** 2 / (widths * covariance[0] + 2 * inside)

    def broadband_m(self, runs: tuple[int, ...]) -> float:
        """Return the effective m per Fourier frequency in a sum over many frequencies."""
        variance = sum(pairs * np.sum(p**2) for pairs, p in self._shifted_windows(runs))
        return float(sum(runs) ** 2 * self.n_bins / variance)


def overlap_matrix(old_edges: Floats, new_edges: Floats) -> Any:
    """Return the sparse matrix of how much of each old bin lies in each new bin."""
    cuts = np.union1d(old_edges, new_edges)
    cuts = cuts[(cuts >= new_edges[0]) & (cuts <= new_edges[-1])]
    rows = np.searchsorted(new_edges, cuts[:-1], side="right") - 1
    columns = np.searchsorted(old_edges, cuts[:-1], side="right") - 1
    shape = (new_edges.size - 1, old_edges.size - 1)
    return sparse.csr_array((np.diff(cuts), (rows, columns)), shape=shape)


def weighted_mean(shares: Any, values: NDArray[Any]) -> NDArray[Any]:
    """Average along the last axis with each row of an `overlap_matrix` as weights."""
    means = (shares @ values.reshape(-1, values.shape[-1]).T).T / shares.sum(axis=1)
    return means.reshape(*values.shape[:-1], -1)


def _snapped(edges: Floats) -> Floats:
    """Move edges that rounding left beside a Fourier bin's edge onto it."""
    nearest = np.round(edges - 0.5) + 0.5
    return np.where(np.abs(edges - nearest) < 1e-5, nearest, edges)


def common_width(recipe: Recipe) -> float:
    """Return the number of Fourier frequencies per bin, which must be the same for all."""
    if np.ptp(recipe.widths) > 1e-4:
        raise InputError(
            "The frequency bins already differ in width and cannot be rebinned again. "
            "Rebin the original spectrum."
        )
    return float(np.mean(recipe.widths))


def linear_bins(recipe: Recipe, factor: float, name: str = "f") -> Recipe:
    """Return the recipe with bins `factor` times wider, dropping an incomplete last bin."""
    width, n_old = common_width(recipe), recipe.widths.size
    n_new = int(n_old / factor + 1e-9)
    if factor < 1 - 1e-9 or n_new < 1:
        raise InputError(
            f"Cannot merge {factor:g} frequency bins into one: the spectrum has {n_old} bins of "
            f"{width / recipe.segment_size:g} Hz. Give `{name}` between 1 and {n_old}."
        )
    if recipe.edges is not None and abs(factor - round(factor)) > 1e-6:
        raise InputError(
            f"A rebinned spectrum merges whole bins only, not {factor:g}. Use a factor of "
            f"{round(factor)}, or rebin the original spectrum."
        )
    edges = _snapped(recipe.bin_edges[0] + np.arange(n_new + 1) * width * factor)
    return recipe.regrouped(np.minimum(edges, recipe.bin_edges[-1]))


def logarithmic_bins(recipe: Recipe, growth: float) -> Recipe:
    """Return the recipe with each bin ``1 + growth`` times as wide as the one before."""
    width = common_width(recipe)
    centres = recipe.freq * recipe.segment_size
    nominal = [centres[0] / 2]
    while nominal[-1] <= centres[-1]:
        nominal.append(nominal[-1] + width)
        width *= 1 + growth
    return recipe.regrouped(recipe.bin_edges[np.unique(np.searchsorted(centres, nominal))])


def bins_between(recipe: Recipe, edges: Floats) -> Recipe:
    """Return the recipe with the bins whose centres lie from each edge in Hz up to the next."""
    cuts = np.searchsorted(recipe.freq, edges * (1 - 1e-9))
    if (empty := np.flatnonzero(np.diff(cuts) == 0)).size:
        low, high = edges[empty[0] : empty[0] + 2]
        raise InputError(
            f"No frequency lies between the `edges` {low:g} and {high:g} Hz: the spectrum has "
            f"{recipe.freq.size}, from {recipe.freq[0]:g} to {recipe.freq[-1]:g} Hz. Leave one "
            "of those edges out, or use longer segments."
        )
    return recipe.regrouped(recipe.bin_edges[cuts])


def bins_from_centres(recipe: Recipe, freq: Floats) -> Recipe | None:
    """Return the recipe whose adjoining bins have these centres, or None if there is none."""
    signs = (-1.0) ** np.arange(1, freq.size + 1)
    centres = freq * recipe.segment_size
    # Each edge is the one before it mirrored in the bin's centre.
    edges = _snapped(np.append(0.5, signs * (0.5 + 2 * np.cumsum(signs * centres))))
    if not (np.all(np.diff(edges) > 1 - 1e-4) and edges[-1] <= recipe.n_fourier + 0.5):
        return None
    return recipe.regrouped(edges)

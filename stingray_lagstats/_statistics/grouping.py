"""Frequency bins for smoothing (Eq. 15), laid as stingray's ``rebin`` and ``rebin_log`` do."""

import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError
from .recipe import Recipe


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

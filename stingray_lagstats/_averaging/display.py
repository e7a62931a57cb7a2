"""A spectrum in no more frequency bins than a reader can take in."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Floats, true_runs
from .._statistics.recipe import overlap_matrix, weighted_mean
from .estimate import Estimate

_MOST_UNMERGED = 40
_MERGED_BINS = 28
_UNRELIABLE_RATIO = 1.25
_RATIOS = np.exp(np.geomspace(0.01, 2, 80))


def _log_cuts(edges: Floats, runs: np.ndarray, ratio: float) -> list[int]:
    """Return the first bin of each group, for groups that span about this ratio within each run."""
    cuts: list[int] = []
    for start, stop in runs:
        count = max(round(np.log(edges[stop] / edges[start]) / np.log(ratio)), 1)
        wanted = np.geomspace(edges[start], edges[stop], count + 1)[:-1]
        nearest = np.round(np.interp(wanted, edges, np.arange(edges.size))).astype(int)
        cuts += np.unique(np.minimum(nearest, stop - 1)).tolist()
    return cuts


def _cuts(estimate: Estimate) -> np.ndarray:
    """Return the first bin of each group; reliable and unreliable bins never share one."""
    edges, reliable = estimate.recipe.bin_edges, estimate.reliable
    good, bad = np.flatnonzero(reliable).tolist(), np.flatnonzero(~reliable).tolist()
    if len(good) > _MOST_UNMERGED:
        for ratio in _RATIOS:
            if len(good := _log_cuts(edges, true_runs(reliable), ratio)) <= _MERGED_BINS:
                break
    if len(bad) > _MOST_UNMERGED:
        # Coherent bins stay apart from the noise, which would drown a QPO above the aliasing limit.
        coherent = estimate.selection.coherent
        runs = np.vstack([true_runs(~reliable & coherent), true_runs(~reliable & ~coherent)])
        bad = _log_cuts(edges, runs, _UNRELIABLE_RATIO)
    return np.array(sorted(good + bad))


def mean_over(estimate: Estimate, shown: Estimate, values: Floats) -> Floats:
    """Average values in an estimate's bins over the bins that are shown of it."""
    return weighted_mean(overlap_matrix(estimate.recipe.bin_edges, shown.recipe.bin_edges), values)


def for_display(estimate: Estimate) -> Estimate:
    """Return the estimate in logarithmic bins, or itself if it has few enough.

    The reliable range and ν_crit stay those of the estimate as measured.
    """
    cuts = _cuts(estimate)
    if cuts.size == estimate.m.size:
        return estimate
    edges = estimate.recipe.bin_edges
    recipe = estimate.recipe.regrouped(np.append(edges[cuts], edges[-1]))
    plain = replace(estimate, errors="analytic")
    shown = plain.regrouped(recipe)
    coherent = estimate.reliable[cuts] | (estimate.selection.coherent[cuts] & ~recipe.unaliased)
    saved = shown.saved | {"selection": replace(estimate.selection, coherent=coherent)}
    if estimate.errors == "jackknife" and estimate.coefficients is None:
        # Without the segments, the jackknife's excess over Eq. 21 is all that can be kept.
        excess = np.nan_to_num((estimate.phase_err / plain.phase_err) ** 2, nan=1.0)
        saved["phase_err"] = shown.phase_err * np.sqrt(mean_over(estimate, shown, excess))
    return replace(shown, errors=estimate.errors, saved=saved)

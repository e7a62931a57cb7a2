"""What the scatter between segments says: jackknife errors and the effective sample size."""

import numpy as np

from .._common.arrays import Complexes, Floats
from .periodograms import Coefficients
from .recipe import Recipe

# Fewer say nothing of their own scatter.
FEWEST_SEGMENTS = 4
_MOST_FREQUENCIES = 256


def variance_of_sum(n_terms: int, inflation: Floats | float) -> Floats:
    """Return the factor from summed squared deviations to the variance of the terms' sum.

    `inflation` is the factor by which overlap raises that variance; one if there is none.
    """
    return np.asarray(n_terms * inflation / (n_terms - inflation))


def jackknife_error(left_out: Floats, inflation: Floats | float) -> Floats:
    """Return a standard error from the estimates with each segment (first axis) left out."""
    n = left_out.shape[0]
    spread = np.sum((left_out - left_out.mean(axis=0)) ** 2, axis=0)
    return np.sqrt(spread * variance_of_sum(n, inflation)) * (n - 1) / n


def phase_changes(cross: Complexes) -> Floats:
    """Return the change in the averaged phase when each segment (first axis) is left out."""
    total = cross.sum(axis=0)
    return np.angle((total - cross) * total.conj())


def effective_segments(coefficients: Coefficients, recipe: Recipe) -> float:
    """Return how many equally strong segments would constrain a lag as well as these do.

    With ``a`` and ``b`` the segments' power levels in the two bands, the phase's variance goes
    as ``Σab / (Σa Σb)`` in place of ``1 / m``. The levels are measured at different frequencies,
    and after a Hann taper against leakage, so that chance alone does not lower the result.
    """
    n_segments = coefficients.band.shape[0]
    used = min(max(recipe.n_fourier // 2, 8), _MOST_FREQUENCIES)
    low: list[Floats] = []
    high: list[Floats] = []
    for band in coefficients:
        values = band[:, :used] if recipe.taper is not None else np.diff(band[:, :used], 2)
        if (half := values.shape[1] // 2) < 2:
            return np.nan
        power = np.square(np.abs(values), dtype=float)
        weights = 1 / np.maximum(power.mean(axis=0), np.finfo(float).tiny)
        for levels, part in ((low, slice(half - 1)), (high, slice(half + (half > 2), None))):
            levels.append(power[:, part] @ weights[part] / weights[part].size)
    moment = np.mean(low[0] * high[1] + low[1] * high[0]) / 2
    return float(n_segments / max(moment, 1.0))


def n_alike(eigenvalues: Floats, n_rows: float) -> int:
    """Return how many of the rising eigenvalues differ by chance alone (Marchenko-Pastur)."""
    for count in range(eigenvalues.size, 1, -1):
        dof = n_rows - 1 - (eigenvalues.size - count)
        if dof < FEWEST_SEGMENTS:
            return count
        edge = (1 + np.sqrt(count / dof)) ** 2
        if eigenvalues[count - 1] < edge * eigenvalues[:count].mean():
            return count
    return 1

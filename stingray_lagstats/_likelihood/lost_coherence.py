"""A fit's errors where the bands vary fast, but no longer together.

The fitted coherence is smooth, so it lends such variations some of that of the slower ones. Their
chance alignments then ripple the likelihood, and narrow its peak far more than the data warrant.
"""

from dataclasses import replace

import numpy as np

from .._common.arrays import Floats, Integers
from .._common.units import Units
from .._inference.maximise import inverse_information
from .._inference.solution import Solution
from .._inference.spectral_model import LAG
from .free_lags import FreeLags

# Derivatives are taken over this share of an error.
_STEP = 0.01


def _variances_from_bins(free: FreeLags, solution: Solution, bins: Integers) -> Floats:
    """Return the diagonal of ``(Jᵀ C⁻¹ J)⁻¹``, and zero for what these bins do not determine."""
    curve, errors = solution.curves[LAG], np.sqrt(solution.covariance.diagonal())
    best, nodes = solution.theta[: errors.size], free.nodes[bins]
    moved = np.vstack([best, best + np.diag(_STEP * errors)])
    lags = curve.many_values(moved, nodes.ravel()).reshape(-1, *nodes.shape)
    means = np.sum(free.weights[bins] * lags, axis=-1)
    slopes = (means[1:] - means[0]) / _STEP
    weights = inverse_information(free.covariance[np.ix_(bins, bins)])[0]
    relative, is_lost = inverse_information(slopes @ weights @ slopes.T)
    return np.where(is_lost, 0.0, relative.diagonal() * errors**2)


def allowing_for_lost_coherence(
    free: FreeLags, solution: Solution, reliable: Integers, highest: float
) -> tuple[Solution, list[str]]:
    """Raise a lag model's errors to those that the reliable bins give, and say so.

    `highest` is the frequency up to which the model holds.
    """
    variances = solution.covariance.diagonal()
    has_errors = variances.size and np.all(np.isfinite(variances) & (variances > 0))
    is_lag_alone = list(solution.curves) == [LAG]
    if not (has_errors and is_lag_alone and reliable.size and free.incoherent_from < highest):
        return solution, []
    raised = np.maximum(_variances_from_bins(free, solution, reliable) / variances, 1)
    if np.all(raised == 1):
        return solution, []
    uncertainty = solution.uncertainty._replace(inflation=solution.uncertainty.inflation * raised)
    covariance = solution.covariance * np.sqrt(np.outer(raised, raised))
    return replace(solution, covariance=covariance, uncertainty=uncertainty), [
        f"From {Units(free.campaign.cadence).freq(free.incoherent_from)} the bands vary but are "
        "hardly coherent, as when each night has its own calibration error. Chance alignments "
        "would pass for precision, so the errors were raised to those that the reliable bins give."
    ]

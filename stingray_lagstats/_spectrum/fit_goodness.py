"""How well a fit describes a spectrum, in its own bins and in merged ones (Eq. M17)."""

from typing import Any, NamedTuple

import numpy as np

from .._averaging.display import for_display, mean_over
from .._averaging.estimate import Estimate
from .._common.arrays import Booleans, Floats
from .._inference.averages import Averages
from .._inference.goodness import POOR_FIT, Goodness, goodness_of, residuals
from .._inference.result import BinnedLags
from .._inference.solution import Solution
from .._inference.wishart_likelihood import PHASE_ROW, Whitening, as_matrix
from .._statistics.periodograms import Coefficients, SpectralMatrix, phase_of, to_lag

_FEWEST_BATCHES, _MOST_BATCHES = 8, 64
_MOST_UNMERGED = 40


class Agreement(NamedTuple):
    """The goodness of the whole matrix and of the reliable lags, those lags, and any doubts."""

    whole: Goodness
    of_lags: Goodness
    lags: BinnedLags
    merged: BinnedLags | None
    concerns: list[str]


def _batch_terms(estimate: Estimate, expected: SpectralMatrix) -> Floats | None:
    """Return what each batch of segments adds to the residuals, less their mean."""
    count = min(int(estimate.n_segments / estimate.overlap_inflation), _MOST_BATCHES)
    if estimate.coefficients is None or count < _FEWEST_BATCHES:
        return None
    parts = [np.array_split(part, count) for part in estimate.coefficients]
    batches = [Coefficients(*batch) for batch in zip(*parts, strict=True)]
    means = as_matrix(np.array([batch.average() for batch in batches]))
    white = Whitening(expected)(means.grouped(estimate.recipe))
    shares = np.array([len(batch.band) for batch in batches]) / estimate.n_segments
    return (white - np.tensordot(shares, white, 1)) * shares[:, None, None] * np.sqrt(estimate.m)


def _compared(
    estimate: Estimate, solution: Solution, expected: SpectralMatrix, shared: float, used: Booleans
) -> tuple[Goodness, Goodness, BinnedLags]:
    measured, freq = Averages.of(estimate), estimate.recipe.freq
    rows, terms = residuals(measured, expected), _batch_terms(estimate, expected)
    whole = goodness_of(measured, rows, solution.uncertainty.n_effective).allowing_for(terms)
    judged, n_fitted = used & estimate.reliable, solution.posterior.model.n_lag_parameters
    chi2, dof = float(np.sum(rows[PHASE_ROW, judged] ** 2)), max(int(judged.sum()) - n_fitted, 0)
    of_lags = Goodness.of(chi2, dof)
    of_lags = of_lags.allowing_for(None if terms is None else terms[:, PHASE_ROW, judged])
    model = to_lag(phase_of(expected.cross - shared), freq)
    columns: Any = freq, estimate.lag, estimate.lag_err, estimate.reliable, model, rows[PHASE_ROW]
    return whole, of_lags, BinnedLags(*(column[used] for column in columns))


def judge(
    estimate: Estimate, solution: Solution, expected: SpectralMatrix, shared: float, used: Booleans
) -> Agreement:
    """Compare a spectrum with its `expected` mean, which holds some `shared` noise."""
    whole, of_lags, lags = _compared(estimate, solution, expected, shared, used)
    concerns, merged = [], None
    if whole.p_value < POOR_FIT:
        concerns.append(
            f"The model does not describe the powers and the cross spectrum: {whole}. The values "
            "may be off by more than their errors. Try another model or a `freq_range`, name any "
            "QPO in `qpos`, or leave out flares and unlike observations."
        )
    if of_lags.p_value < POOR_FIT:
        concerns.append(of_lags.of_poor_lags("lags"))
    # Many narrow bins hide a broad misfit, from a reader and from a χ² alike.
    if used.sum() > _MOST_UNMERGED and (shown := for_display(estimate)) is not estimate:
        inside = mean_over(estimate, shown, used.astype(float)) > 1 - 1e-9
        if inside.sum() > solution.posterior.model.n_lag_parameters + 1:
            means = np.array([mean_over(estimate, shown, row) for row in np.array(expected)])
            _, of_merged, merged = _compared(shown, solution, as_matrix(means), shared, inside)
            if of_merged.p_value < POOR_FIT <= of_lags.p_value:
                concerns.append(of_merged.of_poor_lags("merged lags"))
    return Agreement(whole, of_lags, lags, merged, concerns)

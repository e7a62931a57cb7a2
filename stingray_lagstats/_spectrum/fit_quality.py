"""How well a fit describes a spectrum (Eq. N18): its χ², its warnings and its figure's data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._averaging.estimate import Estimate, for_display, mean_over
from .._common.arrays import Booleans, Complexes, Floats
from .._common.units import format_freq, format_time
from .._inference.averages import Averages, at_top, merged
from .._inference.figure import Panels
from .._inference.goodness import POOR_FIT, Goodness, goodness_of, residuals
from .._inference.posterior import Posterior
from .._inference.result import BinnedLags
from .._inference.solution import Solution
from .._inference.wishart_likelihood import PHASE_ROW, Whitening, as_matrix
from .._models.cross_spectrum import lag_phase, total_of
from .._statistics.periodograms import Coefficients, SpectralMatrix, phase_of, to_lag
from .._statistics.recipe import Recipe

_FEWEST_BATCHES, _MOST_BATCHES = 8, 64
_MOST_UNMERGED = 40
# The χ² that the fit's quadrature may add; no parameter can then be off by over 0.1σ.
QUADRATURE_CHI2 = 0.01
FINER = 3
# A Lorentzian that is two bins wide stands this far above the power two bins away.
_NARROW_CONTRAST = 4.0
_PEAK_SIGNIFICANCE = 5.0
_COVERED = 0.8
_MOST_DRAWN = 100
_MERGED_SHARE = 0.08
# A QPO keeps its own bins out to this many half-widths, unless they are finer than this share.
_QPO_REACH, _FINEST_SHARE = 3.0, 0.015
# The intrinsic coherence is shown where both powers lie this far above the noise.
_SIGNAL_SIGMAS = 3.0


class Agreement(NamedTuple):
    """The goodness of the whole matrix and of the reliable lags, those lags, and any concerns."""

    whole: Goodness
    of_lags: Goodness
    lags: BinnedLags
    merged: BinnedLags | None
    merged_edges: Floats | None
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
    concerns, merged, edges = [], None, None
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
            edges = shown.recipe.freq_edges
            if of_merged.p_value < POOR_FIT <= of_lags.p_value:
                concerns.append(of_merged.of_poor_lags("merged lags"))
    return Agreement(whole, of_lags, lags, merged, edges, concerns)


def quadrature_chi2(averages: Averages, posterior: Posterior, theta: Floats) -> float:
    """Compare the fit's quadrature with a finer one, in units of the data's scatter."""
    finer = replace(averages, fineness=FINER * averages.fineness).expected(posterior, theta)
    difference = Whitening(averages.expected(posterior, theta)).residuals(finer)
    return float(np.sum(difference**2 * averages.weights))


def inexact_quadrature(chi2: float) -> list[str]:
    """Say if a `quadrature_chi2` could move a parameter by over 0.3σ."""
    if chi2 <= 10 * QUADRATURE_CHI2:
        return []
    return [
        f"The fit's quadrature is off by a χ² of {chi2:.2g}, as with a QPO too narrow for the "
        "segments. Use longer segments, or a smoother model."
    ]


def narrow_peak(estimate: Estimate, lines: Floats) -> list[str]:
    """Name a peak in the unbinned periodogram that is no wider than two frequency bins.

    `lines` holds the centre and half-width of each QPO that the fit allows for, as rows.
    """
    recipe, power = estimate.recipe, estimate.matrix.reference_power
    segment_size, m = recipe.segment_size, recipe.broadband_m(estimate.runs)
    counts = [m, estimate.effective_segments]
    if estimate.coefficients is not None:
        each = np.abs(estimate.coefficients.reference) ** 2
        power, noise = each.mean(axis=0, dtype=float), at_top(each).astype(float)
        # Segments of unequal noise are worth fewer equal ones.
        counts.append(noise.sum() ** 2 / (noise @ noise))
    m = np.nanmin(counts)
    if power.size < max(recipe.n_fourier, 9):
        return []
    contrast = power[2:-2] / np.maximum(np.maximum(power[:-4], power[4:]), 1e-300)
    for centre in lines[:, 0] * segment_size:
        contrast[np.abs(np.arange(contrast.size) + 3 - centre) < 2] = 0
    best = int(np.argmax(contrast))
    if contrast[best] < max(_NARROW_CONTRAST, np.exp(_PEAK_SIGNIFICANCE * np.sqrt(1.5 / m))):
        return []
    return [
        f"A QPO at {format_freq((best + 3) / segment_size)} is too narrow for segments of "
        f"{format_time(segment_size)}: it spans two frequency bins or less, and its power and lag "
        f"spill into others. Name it in `qpos`, or use "
        f"`segment_size={8 * segment_size:.6g}` or more."
    ]


def remaining_bias(
    estimate: Estimate,
    measured: Averages,
    solution: Solution,
    expected: SpectralMatrix,
    noise: Floats,
    used: Booleans,
) -> list[str]:
    """Say where a fit keeps some bias: in partly covered bins, and without the segments."""
    recipe, weights = estimate.recipe, (measured.phases.weight + 1e-300) * used
    intrinsic = lag_phase(total_of(solution.fitted).lag, recipe.freq)
    left = (weights * intrinsic) @ np.angle((expected.cross - noise[2]) * np.exp(-1j * intrinsic))
    corrected, concerns = min(abs(left) / max(weights @ intrinsic**2, 1e-300), 1), []
    if 0 < recipe.bin_width < _COVERED * recipe.dt:
        concerns.append(
            f"Each bin covers {recipe.bin_width / recipe.dt:.0%} of its step, so faster variations "
            "alias in, and their power must be guessed. The fit corrected the lags by "
            f"{corrected:.0%}, which holds if the PSDs keep their slopes past the Nyquist "
            "frequency. likelihood_lags() (analyze --method likelihood) uses the data within each "
            "bin."
        )
    if estimate.coefficients is None:
        concerns.append(_averages_only(measured, corrected, weights, noise[1]))
    return concerns


def _averages_only(averages: Averages, corrected: float, weights: Floats, noise: float) -> str:
    """Say how far a fit to averaged spectra may be off, given each phase's weight in it."""
    recipe, size = averages.recipe, f"The fit corrected the lags by {corrected:.0%}"
    if recipe.taper is None:
        # Power from below the first frequency leaks in with this shape, whatever its origin.
        shape = np.sin(np.pi * recipe.freq * recipe.dt) ** -2
        signal = np.maximum(averages.matrix.reference_power - noise, 1e-300)
        strong = signal > 3 * noise
        most = np.min(signal / shape, where=strong, initial=signal[0] / shape[0]) * shape
        share = np.average(np.minimum(most / signal, 1), weights=weights * recipe.freq**2)
        size += f", but if the PSD is steeper than ν^-2 they may be up to {share:.0%} too small"
    return (
        "Only averaged spectra are left, in which leaked power cannot be told from the source's "
        f"own. {size}, and the errors assume a stationary source. For the exact likelihood, fit "
        "the result of sl.lag_spectrum, or one that was saved as FITS."
    )


def _for_display(recipe: Recipe, lines: Floats) -> Recipe:
    fine = merged(recipe, _FINEST_SHARE).bin_edges
    centres, half_widths = lines.T[:, :, None] * recipe.segment_size
    is_near = np.any(np.abs(fine - centres) <= _QPO_REACH * half_widths + 1, axis=0)
    return recipe.regrouped(np.union1d(merged(recipe, _MERGED_SHARE).bin_edges, fine[is_near]))


def _rows(signal: Complexes) -> Floats:
    power, reference, cross = signal[0].real, signal[1].real, signal[2]
    coherence = np.abs(cross) ** 2 / (power * reference)
    return np.array([power, reference, cross.real, cross.imag, np.angle(cross), coherence])


def measured_spectra(averages: Averages, solution: Solution, lines: Floats, merge: bool) -> Panels:
    """Return the spectra less the fitted noise, with the errors that the fit implies.

    `lines` holds the centre and half-width of each QPO as rows.
    """
    posterior = solution.posterior
    which = "Poisson" if posterior.data.observations.holds_noise else "fitted"
    remark = f"The {which} noise is subtracted"
    if merge and averages.recipe.freq.size > _MOST_DRAWN:
        remark += f", and {averages.recipe.freq.size} frequencies are merged"
        averages = averages.regrouped(_for_display(averages.recipe, lines))
    noise = posterior.data.observations.pooled(posterior.of_observations(solution.theta))[1]
    white, m = noise[:, None] * averages.response.white_noise, averages.m
    mean = np.array(averages.expected(posterior, solution.theta))
    with np.errstate(all="ignore"):
        values, expected = _rows(np.array(averages.matrix) - white), _rows(mean - white)
        powers, product, cross = mean[:2].real, mean[0].real * mean[1].real, mean[2]
        # The variances of a complex Wishart matrix, and what they give to first order.
        of_parts = (product + np.outer([1, -1], (cross**2).real)) / 2
        seen, shares = np.abs(cross) ** 2 / product, powers / expected[:2]
        of_phase = (1 - seen) / (2 * seen)
        relative = 2 / seen + 2 + np.sum(shares**2 - 4 * shares, axis=0) + 2 * seen * shares.prod(0)
        variances = np.vstack([powers**2, of_parts, of_phase, relative * expected[5] ** 2])
        errors = np.sqrt(np.maximum(variances, 0) / m)
        # Noise adds this to the squared cross spectrum (Vaughan & Nowak 1997).
        values[5] -= product * (1 - seen) / m / values[:2].prod(axis=0)
    is_hidden = np.any(expected[:2] < _SIGNAL_SIGMAS * errors[:2], axis=0)
    values[5, is_hidden] = values[4, errors[4] > 1] = np.nan
    recipe = averages.recipe
    return Panels(recipe.freq, recipe.freq_edges, values, errors, expected, remark + ".")

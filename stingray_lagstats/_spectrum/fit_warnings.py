"""Where a fit to a spectrum stops holding, in words with the size and the remedy."""

from dataclasses import replace

import numpy as np

from .._averaging.estimate import Estimate
from .._common.arrays import Booleans, Floats
from .._common.units import format_freq, format_time
from .._inference.averages import Averages, at_top
from .._inference.posterior import Posterior
from .._inference.solution import Solution
from .._inference.wishart_likelihood import Whitening
from .._models.cross_spectrum import lag_phase, total_of
from .._statistics.periodograms import SpectralMatrix

# The χ² that the fit's quadrature may add; no parameter can then be off by over 0.1σ.
QUADRATURE_CHI2 = 0.01
FINER = 3
# A Lorentzian that is two bins wide stands this far above the power two bins away.
_NARROW_CONTRAST = 4.0
_PEAK_SIGNIFICANCE = 5.0
_COVERED = 0.8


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

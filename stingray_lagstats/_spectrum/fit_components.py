"""A spectrum and its fitted mean, as the figure of a fit's components shows them."""

import numpy as np

from .._common.arrays import Complexes, Floats
from .._inference.averages import Averages, merged
from .._inference.component_figure import Measured
from .._inference.solution import Solution
from .._statistics.recipe import Recipe

_MOST_UNMERGED = 100
_MERGED_SHARE = 0.08
# A QPO keeps its own bins out to this many half-widths, unless they are finer than this share.
_QPO_REACH, _FINEST_SHARE = 3.0, 0.015
# The intrinsic coherence is shown where both powers lie this far above the noise.
_SIGNAL_SIGMAS = 3.0


def _for_display(recipe: Recipe, lines: Floats) -> Recipe:
    fine = merged(recipe, _FINEST_SHARE).bin_edges
    centres, half_widths = lines.T[:, :, None] * recipe.segment_size
    is_near = np.any(np.abs(fine - centres) <= _QPO_REACH * half_widths + 1, axis=0)
    return recipe.regrouped(np.union1d(merged(recipe, _MERGED_SHARE).bin_edges, fine[is_near]))


def _rows(signal: Complexes) -> Floats:
    power, reference, cross = signal[0].real, signal[1].real, signal[2]
    coherence = np.abs(cross) ** 2 / (power * reference)
    return np.array([power, reference, cross.real, cross.imag, np.angle(cross), coherence])


def measured_spectra(
    averages: Averages, solution: Solution, lines: Floats, merge: bool
) -> Measured:
    """Return the spectra less the fitted noise, with the errors that the fit implies.

    `lines` holds the centre and half-width of each QPO as rows.
    """
    posterior, remark = solution.posterior, "The fitted noise is subtracted"
    if merge and averages.recipe.freq.size > _MOST_UNMERGED:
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
    return Measured(averages.recipe.freq, values, errors, expected, remark + ".")

"""A spectrum's segments as the data of a fit.

The lowest frequencies, which leakage ties together, have the Gaussian likelihood of their Fourier
coefficients. Any higher ones are tapered a little and have the Wishart likelihood.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, linalg

from .._averaging.estimate import Estimate
from .._common.arrays import Floats, Integers, group_means
from .._curves.noise import merged_groups
from .._statistics.periodograms import Coefficients, fourier_coefficients
from .._statistics.recipe import Recipe
from . import priors
from .averages import Averages, at_top, merged
from .blocks import FourierBlock
from .covariance import Covariance
from .gaussian_likelihood import GaussianLikelihood
from .mean_periodogram import MeanPeriodogram
from .observations import Observations
from .posterior import Data, Term
from .wishart_likelihood import WishartLikelihood, as_matrix

# The frequencies that are treated exactly, and the points that are kept to find them.
MOST_EXACT, MOST_POINTS = 127, 1024
_BINS_AT_ONCE = 2**19
# Random vectors for each group's expected information.
_PROBES = 48
# Where a taper is weaker than this, single precision has lost the point.
_FAINTEST_WINDOW = 2e-3
# The mild taper's share of a segment, times the number of the first frequency that it serves.
_TAPER_CELLS = 6.0


def _batches(estimate: Estimate) -> Iterator[np.ndarray]:
    """Yield some segments' coefficients at a time, shape ``(2, n_segments, n_fourier)``."""
    assert estimate.coefficients is not None
    at_once = max(_BINS_AT_ONCE // estimate.recipe.n_bins, 1)
    for first in range(0, estimate.n_segments, at_once):
        yield np.array([part[first : first + at_once] for part in estimate.coefficients], complex)


def _periodograms(coefficients: np.ndarray, recipe: Recipe) -> np.ndarray:
    return np.array(Coefficients(*coefficients).periodograms().grouped(recipe))


def tapered_spectra(estimate: Estimate, recipe: Recipe) -> tuple[Averages, Floats]:
    """Return the spectra in a recipe's bins under a Hann taper, unless they have one of their own.

    Each segment's powers follow, with shape ``(2, n_segments, n_bins)``.
    """
    each = []
    for some in _batches(estimate):
        if recipe.taper is None:
            # That taper mixes each coefficient with its two neighbours.
            padded = np.pad(some, ((0, 0), (0, 0), (1, 1)))
            if recipe.n_bins % 2:
                padded[..., -1] = some[..., -1].conj()
            some = (some - (padded[..., :-2] + padded[..., 2:]) / 2) * np.sqrt(2 / 3)
        each.append(_periodograms(some, recipe))
    spectra, recipe = np.concatenate(each, axis=1), replace(recipe, taper=recipe.taper or "hann")
    mean = as_matrix(spectra.mean(axis=1))
    return Averages(recipe, mean, estimate.runs, estimate.shared), spectra[:2].real


def _binned(values: Floats, factor: int) -> Floats:
    """Average the last axis over runs of `factor`."""
    whole = values.shape[-1] // factor * factor
    return np.asarray(values[..., :whole].reshape(*values.shape[:-1], -1, factor).mean(axis=-1))


def _untaper(recipe: Recipe, factor: int) -> tuple[Floats, Floats]:
    """Return the factors that undo a taper, and as rows the binned waves that stay unknown.

    Stored coefficients lack the constant and the Nyquist wave of the tapered points.
    """
    n, usable = recipe.n_bins, np.abs(recipe.window) > _FAINTEST_WINDOW
    untaper = usable / np.where(usable, recipe.window, 1.0)
    if recipe.taper is None:
        return untaper, np.empty((0, n // factor))
    waves = _binned(np.array([untaper, untaper * (-1.0) ** np.arange(n) * (n % 2 == 0)]), factor)
    lost = np.eye(n // factor)[_binned(1.0 * ~usable, factor) > 0]
    return untaper, np.vstack([waves / np.linalg.norm(waves[0]), lost])


def _observations(estimate: Estimate, powers: Floats) -> tuple[Integers, Floats, Data]:
    """Return each segment's group, its observation's two means, and data without any terms."""
    if (log := estimate.log) is None:
        stretch = np.repeat(np.arange(len(estimate.runs)), estimate.runs)
        labels, levels = stretch * (estimate.provenance.n_observations != 1), 1 + 0 * powers[..., 0]
    else:
        labels, levels = np.unique(log.observation, return_inverse=True)[1], log.level

    def by(index: Integers, values: Floats) -> Floats:
        return np.array([group_means(index, row) for row in values]).T

    # A background can leave a faint observation with next to no mean, and yet with variations.
    means = np.maximum(by(labels, levels), 0.02).T[:, labels]
    powers = powers / means[..., None] ** 2
    top = at_top(powers)
    groups = merged_groups(np.sqrt(by(labels, top).prod(axis=1)))[labels]
    squares, noise = np.vstack([means**2, means.prod(axis=0)]), by(groups, top)
    shares = by(groups, squares) * np.bincount(groups)[:, None] / groups.size
    observations, gains = Observations(shares, noise, estimate.shared != 0), np.zeros(noise.shape)
    if log is None:
        observations = replace(observations, gain_prior=priors.GAINS_OF_OTHER_DATA)
        low = by(groups, powers[..., : max(powers.shape[-1] // 8, 2)].mean(axis=-1))
        gains = np.log(np.maximum(low - noise, 0.1 * low) + 1e-300) / 2
    start = observations.vector(gains - gains.mean(axis=0), 0.0, 0.0)
    return groups, means, Data([], observations, start)


def segment_data(estimate: Estimate, powers: Floats, fineness: int = 1) -> Data:
    """Return the data of an estimate that holds its segments, given their `tapered_spectra`."""
    recipe, runs = estimate.recipe.regrouped(None), estimate.runs
    groups, means, data = _observations(estimate, powers)
    factor, n_exact = -(-recipe.n_bins // MOST_POINTS), min(recipe.n_fourier, MOST_EXACT)
    step, is_split = factor * recipe.dt, n_exact < recipe.n_fourier
    exact = Recipe(recipe.n_bins // factor, step, step if factor > 1 else recipe.bin_width)
    block = FourierBlock(exact.n_bins, n_exact, 0.5 / step)
    mild = replace(recipe, taper=recipe.taper or ("tukey", _TAPER_CELLS / n_exact))
    mild = mild.regrouped(np.union1d(merged(recipe).bin_edges, n_exact + 0.5))

    (untaper, waves), lowest, upper = _untaper(recipe, factor), [], []
    for some in _batches(estimate):
        series = fft.irfft(np.pad(some, ((0, 0), (0, 0), (1, 0))), recipe.n_bins)
        series /= np.sqrt(2 * recipe.dt / recipe.n_bins)
        lowest.append(block.transform(_binned(series * untaper, factor)))
        if is_split:
            upper.append(
                _periodograms(some if recipe.taper else fourier_coefficients(series, mild), mild)
            )
    values = np.hstack([*np.concatenate(lowest, axis=1) / means[..., None]]).T
    unknown = linalg.block_diag(*[block.transform(waves).T] * 2)

    # Aliases from far above the exact frequencies need no orders of their own.
    response = Covariance(exact, 5 * fineness, (2 if is_split else 4) * fineness)
    weight = sum(map(recipe.span, runs)) / (estimate.n_segments * recipe.n_bins)
    members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
    for group, rows in enumerate(members):
        likelihood = GaussianLikelihood(
            block, values[:, rows], unknown, probes=_PROBES, seed=group, weight=weight
        )
        data.terms.append(Term(likelihood, response, group, rows, 1 / weight))
    if is_split:
        mean, effective = MeanPeriodogram(mild, fineness), mild.broadband_m(runs)
        weights = mild.widths * (mild.bin_edges[:-1] > n_exact) * effective / groups.size
        overlap = mild.broadband_m((1,) * groups.size) / effective
        spectra = np.concatenate(upper, axis=1) / np.vstack([means**2, means.prod(0)])[..., None]
        for group, rows in enumerate(members):
            own = as_matrix(spectra[:, rows].swapaxes(0, 1))
            wishart = WishartLikelihood(own, weights * rows.size, mean.white_noise)
            data.terms.append(Term(wishart, mean, group, rows, overlap))
    return data

"""The parts of the likelihood against slow, direct methods."""

import numpy as np
import pytest
from helpers import agn
from independent import peak
from numpy.testing import assert_allclose
from scipy import linalg, stats

import stingray_lagstats as sl
from stingray_lagstats._curves.settings import to_recipe
from stingray_lagstats._inference.covariance import Covariance, MeanPeriodogram
from stingray_lagstats._inference.gaussian_likelihood import (
    FourierBlock,
    GaussianLikelihood,
    PointBlock,
)
from stingray_lagstats._inference.spectral_model import Component, SpectralModel
from stingray_lagstats._models.cross_spectrum import as_process
from stingray_lagstats._models.parameters import FreeParameters
from stingray_lagstats._statistics.recipe import Recipe, logarithmic_bins

REACH, LAGS = 300, np.arange(-300, 300)


def seen(model, response):
    spectra = as_process(model).spectra(response.freq)
    powers = response(np.stack(spectra[:2]), response.no_phase)
    return *powers, response(spectra.amplitude[None], response.kernel(spectra.phase))[0]


@pytest.mark.parametrize(
    ("n", "options", "accuracy"),
    [
        (51, {}, 1e-3),
        (204, {"taper": "hann"}, 2e-3),
        (100, {"taper": ("tukey", 0.3), "smoothing": 2.5}, 1e-3),
        (64, {"sampling": "sampled"}, 5e-3),
        (4096, {}, 1e-3),
    ],
)
def test_the_matrix_gives_the_adaptive_mean_periodogram(n, options, accuracy):
    model, recipe = agn(130), to_recipe(100, 100 * n, **options)
    exact = sl.expected_bias(model, dt=100, segment_size=100 * n, **options)
    power, cross = exact.power, exact.cross
    if n > 1000:
        recipe = logarithmic_bins(recipe, 0.05)
        power, cross = recipe.group(power), recipe.group(cross)
    found = seen(model, MeanPeriodogram(recipe))
    assert_allclose(found[0].real, power, rtol=accuracy)
    assert np.all(np.abs(found[2] - cross) < accuracy * power)


def test_the_covariance_of_a_lorentzian_is_an_exponential():
    psd = sl.BendingPowerLaw(4 * 7, 1 / (2 * np.pi * 7), 0, 2)
    model = sl.CrossSpectrumModel(psd, sl.ConstantLag(2.4))
    power, _, cross = seen(model, Covariance(Recipe(40, 1.0, 0.0)))
    lags = np.arange(-40, 40)
    # Constants and slopes are left to the means, and vanish in second differences.
    for found, delay in ((power, 0), (cross, 2.4)):
        exact = np.exp(-np.abs(lags + delay) / 7)
        assert_allclose(np.diff(found, 2), np.diff(exact, 2), atol=3e-4)


def moments(noise, scale=9.0, delay=1.5):
    signal = np.exp(-np.abs([LAGS, LAGS, LAGS + delay]) / scale) * [[2], [1], [1.2]]
    return np.column_stack([signal, noise])


def covariance(cells, moments, variance):
    rows, noise = moments[:, :-1], moments[:, -1]
    table = [[rows[0], rows[2]], [np.roll(rows[2][::-1], 1), rows[1]]]
    matrix = np.block(
        [
            [table[a][b][REACH + second - first[:, None]] for b, second in enumerate(cells)]
            for a, first in enumerate(cells)
        ]
    )
    size = cells[0].size
    matrix += np.diag(np.repeat(noise[:2], [part.size for part in cells]) * variance)
    if noise[2]:
        shared = np.diag(noise[2] * np.sqrt(variance[:size] * variance[size:]), size)
        matrix += shared + shared.T
    return matrix


def assert_gaussian(likelihood, values, reduced, shared):
    """Compare with scipy's density of some values (rows), whose covariance `reduced` gives."""
    here = moments([0.5, 0.3, shared])

    def direct(moments):
        return np.atleast_1d(stats.multivariate_normal(cov=reduced(moments)).logpdf(values))

    offset = np.append(np.full(2 * REACH, 40), 0)
    found = likelihood.value(here + offset) - values.size / 2 * np.log(2 * np.pi)
    assert found == pytest.approx(direct(here).sum(), rel=1e-7)
    others = moments(here[:, -1], 10), moments(here[:, -1], delay=2), moments([1, 2, 5 * shared])
    changes = np.array(others) - here
    scores = (
        np.transpose([direct(here + 1e-5 * c) - direct(here - 1e-5 * c) for c in changes]) / 2e-5
    )
    score, information = likelihood.derivatives(here, changes, expected=True)
    assert_allclose(score, scores.sum(axis=0), rtol=1e-5)
    assert_allclose(likelihood.segment_scores(here, changes)[0], scores, atol=1e-4)
    slopes = np.array([np.linalg.solve(reduced(here), reduced(change)) for change in changes])
    assert_allclose(information, len(values) / 2 * np.einsum("aij,bji->ab", slopes, slopes), 1e-6)


@pytest.mark.parametrize(
    ("sizes", "n_segments", "shared"), [((90, 70), 1, 0), ((12, 12), 40, 0.1), ((80, 80), 2, 0.1)]
)
def test_a_block_of_points_is_a_gaussian_of_contrasts(sizes, n_segments, shared):
    rng = np.random.default_rng(0)
    cells = [np.sort(rng.integers(0, 200, size)) for size in sizes]
    cells = cells[:1] * 2 if shared else cells
    values, variance = rng.normal(5, 1, (sum(sizes), n_segments)), rng.uniform(1, 2, sum(sizes))
    means = linalg.block_diag(*(np.ones((size, 1)) for size in sizes))
    block, contrasts = PointBlock(cells, np.split(variance, sizes[:1])), linalg.null_space(means.T)
    assert_gaussian(
        GaussianLikelihood(block, values, means, probes=1000),
        values.T @ contrasts,
        lambda moments: contrasts.T @ covariance(cells, moments, variance) @ contrasts,
        shared,
    )


@pytest.mark.parametrize(("highest", "shared"), [(20, 0), (149, 0.1)])
def test_a_block_of_fourier_coefficients_is_a_gaussian_of_their_waves(highest, shared):
    points, block = (
        np.random.default_rng(0).normal(5, 1, (2, 3, REACH)),
        FourierBlock(REACH, highest, 1.5),
    )
    turn = 2 * np.pi / REACH * np.outer(np.arange(REACH), np.arange(1, highest + 1))
    waves = linalg.block_diag(*[np.hstack([np.cos(turn), np.sin(turn)]) * np.sqrt(2 / REACH)] * 2)
    cells, variance = [np.arange(REACH)] * 2, np.full(2 * REACH, 1.5)
    values = np.hstack([*block.transform(points)]).T
    assert_gaussian(
        GaussianLikelihood(block, values, np.empty((len(values), 0)), probes=1000),
        np.hstack([*points]) @ waves,
        lambda moments: waves.T @ covariance(cells, moments, variance) @ waves,
        shared,
    )


def component(psd, lag, reference_psd):
    parts = {"lag": lag, "coherence": 0.8, "psd": psd, "reference_psd": reference_psd}
    return Component({role: FreeParameters(part, role, 100.0) for role, part in parts.items()})


def test_components_add_with_their_derivatives():
    first = component(sl.BendingPowerLaw(), sl.ConstantLag(50), sl.BendingPowerLaw(0.02))
    second = component(
        sl.BendingPowerLaw(2, 1e-3, 0, 3), sl.ConstantLag(-200), peak(0.1, 1e-3, 3e-4)
    )
    model, recipe = SpectralModel((first, second)), to_recipe(100, 6400)
    response, theta = MeanPeriodogram(recipe), model.start
    rows = model.moments(theta, response, derive=True)
    each = [sl.expected_bias(model.fitted(theta)[k], dt=100, segment_size=6400) for k in (0, 1)]
    assert_allclose(rows[0, 2], each[0].cross + each[1].cross, rtol=3e-3)
    total = model.spectra(theta, recipe.freq)
    cross = sum(model.fitted(theta)[k](recipe.freq) for k in (0, 1))
    assert_allclose(total.amplitude * np.exp(1j * total.phase), cross)
    for row, step in zip(rows[1:], 1e-5 * np.eye(theta.size), strict=True):
        change = model.moments(theta + step, response) - model.moments(theta - step, response)
        assert_allclose(row, change[0] / 2e-5, atol=1e-4 * np.abs(row).max())

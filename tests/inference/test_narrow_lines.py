"""The quadrature of narrow Lorentzians, and the search for them, against direct methods."""

import numpy as np
import pytest
from independent import peak
from numpy.testing import assert_allclose
from scipy import integrate

import stingray_lagstats as sl
from stingray_lagstats._curves.settings import to_recipe
from stingray_lagstats._inference.covariance import Covariance, MeanPeriodogram
from stingray_lagstats._inference.curves import LinearPhase, constant_coherence
from stingray_lagstats._inference.gaussian_likelihood import FourierBlock, PointBlock
from stingray_lagstats._inference.spectral_model import Component, SpectralModel
from stingray_lagstats._models.parameters import Line, LorentzianPair
from stingray_lagstats._statistics.recipe import Recipe, logarithmic_bins


def qpo(centre, half_width, lag=None):
    line = Line(LorentzianPair(0.1, centre, half_width, 0.05), 1.0)
    lag = lag or LinearPhase(centre, 0.7)
    return Component({"lag": lag, "coherence": constant_coherence(), "psd": line})


@pytest.mark.parametrize(("cycles", "width"), [(2.7, 0.08), (7.0, 0.002), (40.5, 0.6)])
def test_the_covariance_of_a_narrow_line(cycles, width):
    n, model = 64, SpectralModel((qpo(cycles / 64, width / 64),))
    found = model.moments(model.start, Covariance(Recipe(n, 1.0, 1.0), 5, offset=0.3))[0]
    offsets = width / n * np.sinh(np.linspace(-14, 14, 40_001))
    nu = np.union1d(np.clip(cycles / n + offsets, 0, 8), np.linspace(0, 8, 80_001))
    power, lags = peak(1, cycles / n, width / n)(nu) * np.sinc(nu) ** 2, np.arange(1 - n, n, 9)
    turn = 2 * np.pi * np.outer(lags, nu)
    band = 0.1**2 * integrate.trapezoid(power * np.cos(turn), nu)
    cross = (
        0.9 * 0.1 * 0.05 * integrate.trapezoid(power * np.cos(turn + 0.6 * np.pi * nu + 0.7), nu)
    )
    # A constant, and for the cross covariance a slope, are absorbed by the means.
    for got, wanted in ((found[0], band), (found[2], cross)):
        assert np.ptp(got[n + lags] - wanted) < 2e-3 * np.abs(wanted).max()


@pytest.mark.parametrize(
    ("n", "cycles", "width", "taper"),
    [(100, 2.7, 0.02, "hann"), (100, 31, 0.1, None), (8192, 3000, 6, None)],
)
def test_the_mean_periodogram_of_a_narrow_line(n, cycles, width, taper):
    model, recipe = SpectralModel((qpo(cycles / n, width / n),)), to_recipe(1, n, taper=taper)
    exact = sl.expected_bias(model.fitted(model.start)[0], dt=1, segment_size=n, taper=taper)
    recipe = logarithmic_bins(recipe, 0.1) if n > 100 else recipe
    found = model.moments(model.start, MeanPeriodogram(recipe))[0]
    for got, wanted in ((found[0], exact.power), (found[2], exact.cross)):
        assert_allclose(got, recipe.group(wanted), atol=3e-3 * np.abs(got).max())


def test_lines_that_share_a_lag_have_their_derivatives():
    lag = LinearPhase(0.1, -0.4)
    model = SpectralModel((qpo(0.1, 0.001, lag), qpo(0.31, 0.013, lag)))
    response, theta = Covariance(Recipe(50, 1.0, 1.0), 5), model.start
    assert theta.size == 2 + 2 * 5
    rows = model.moments(theta, response, derive=True)
    for row, step in zip(rows[1:], 1e-6 * np.eye(theta.size), strict=True):
        change = model.moments(theta + step, response) - model.moments(theta - step, response)
        assert_allclose(row, change[0] / 2e-6, atol=2e-3 * np.abs(row).max())


def test_the_spectrum_of_a_matrix_is_its_double_sum():
    rng, n = np.random.default_rng(0), 24
    moments, cells = np.zeros((3, 2 * n + 1)), [np.array([0, 3, 4, 17]), np.array([1, 4, 22])]
    first, second = (rng.standard_normal(own.size) for own in cells)
    both, nu = np.append(first, second), np.arange(n + 1) / (2 * n)
    z1, z2 = (
        np.exp(-2j * np.pi * np.outer(nu, t)) @ y
        for t, y in zip(cells, (first, second), strict=True)
    )
    found = PointBlock(cells, [np.ones(4), np.ones(3)]).spectrum(np.outer(both, both), moments)
    assert_allclose(found, [abs(z1) ** 2, abs(z2) ** 2, z1.conj() * z2], atol=1e-12)

    block, points = FourierBlock(25, 12, 1.0), rng.standard_normal((2, 25))
    points -= points.mean(axis=1, keepdims=True)
    both, (z1, z2) = block.transform(points).ravel(), np.fft.rfft(points, 50)[:, :25]
    found = block.spectrum(np.outer(both, both), moments)
    assert_allclose(found, [abs(z1) ** 2, abs(z2) ** 2, z1.conj() * z2], atol=1e-10)

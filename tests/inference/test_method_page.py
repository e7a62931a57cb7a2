"""The estimator written again from the manual alone, with dense matrices and scipy."""

import re
from pathlib import Path

import numpy as np
import pytest
from independent import bent, campaign, late, variations
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import stingray_lagstats as sl

PSD, GAMMA, DT = bent(0.005, 2e-4, 2.5), 0.95, 100.0
NU = np.concatenate([np.geomspace(1e-10, 1e-5, 300)[:-1], np.arange(1e-5, 0.06, 5e-6)])


def covariance(lag, delay, width):
    """Eq. N12 less a constant, by the trapezoidal rule, at whole seconds."""
    unique, index = np.unique(np.round(lag), return_inverse=True)
    weight = PSD(NU) * np.sinc(NU * width) ** 2 * np.gradient(NU)
    waves = np.cos(2 * np.pi * np.outer(unique + delay, NU)) - 1
    return (waves @ weight)[index].reshape(lag.shape)


def dense(times, sigmas, columns, y, width):
    """Return the function of ln(PSD scale), the delay and both N that gives ln L and C."""
    t1, t2 = times
    autos = [covariance(t - t[:, None], 0, width) for t in times]
    x = linalg.block_diag(*columns)

    def log_likelihood(log_scale, delay, noise):
        cross = GAMMA * covariance(t2 - t1[:, None], delay, width)
        c = np.exp(log_scale) * np.block([[autos[0], cross], [cross.T, autos[1]]])
        c += np.diag(np.concatenate([n * s**2 for n, s in zip(noise, sigmas, strict=True)]))  # N13
        c += x @ x.T  # Anything along X drops out, and this makes C positive definite.
        inverse = np.linalg.inv(c)
        inner = x.T @ inverse @ x
        p = inverse - inverse @ x @ np.linalg.solve(inner, x.T @ inverse)
        log_det = np.linalg.slogdet(c)[1] + np.linalg.slogdet(inner)[1]
        return -(y.shape[1] * log_det + np.sum(y * (p @ y))) / 2, c, p  # M1

    return log_likelihood


def assert_agrees(fit, log_likelihood, centre, width, n_segments):
    """Check a fit's values and errors against the maximum and the information of Eq. M8."""

    def terms(theta):
        return log_likelihood(theta[1], theta[0], centre * np.exp(theta[2:]))

    def posterior(theta):
        return terms(theta)[0] - np.sum((theta[2:] / width) ** 2) / 2

    found = np.array([fit.params["delay"], np.log(fit.params["amplitude"] / 0.005)])
    errors = np.array([fit.errors["delay"], fit.errors["amplitude"] / fit.params["amplitude"]])
    unit, start = np.append(errors, [0.1, 0.1]), np.append(found + errors, [0, 0])
    best = unit * optimize.minimize(lambda z: -posterior(z * unit), start / unit, tol=1e-2).x
    assert np.all(np.abs(best[:2] - found) < 0.05 * errors)
    _, c, p = terms(best)
    slopes = np.array([p @ (terms(best + 1e-3 * step)[1] - c) / 1e-3 for step in np.diag(unit)])
    information = n_segments / 2 * np.einsum("aij,bji->ab", slopes, slopes)  # N14
    prior = np.diag([0, 0, 1, 1] * (unit / width) ** 2)
    expected = unit * np.sqrt(np.linalg.inv(information + prior).diagonal())
    assert_allclose(errors, expected[:2], rtol=0.04)


@pytest.fixture
def model():
    fixed = dict.fromkeys(["bend_freq", "low_index", "high_index"], True)
    psd = sl.BendingPowerLaw(0.005, 2e-4, 1, 2.5, fixed=fixed)
    return sl.CrossSpectrumModel(psd, sl.ConstantLag(), coherence=GAMMA**2)


def test_a_fit_to_segments_is_what_the_page_says(model):
    n, rng = 32, np.random.default_rng(0)
    [band], [reference] = campaign(rng, PSD, 150, n=4 * n, rates=(10, 20), coherence=GAMMA**2)
    lags = sl.lag_spectrum(band, reference, n * DT)
    y = np.vstack([(lc.counts / lc.counts.mean()).reshape(4, n).T for lc in (band, reference)])
    unknown = np.column_stack([np.ones(n), (-1.0) ** np.arange(n)])
    sigma = np.full(n, (2 * DT) ** -0.5)
    log_likelihood = dense([DT * np.arange(n)] * 2, [sigma] * 2, [unknown] * 2, y, DT)
    tapered = sl.lag_spectrum(band, reference, n * DT, taper="hann")
    top = np.array([tapered.power[-3:].mean(), tapered.reference_power[-3:].mean()])
    assert_agrees(lags.fit(model), log_likelihood, top, 3, 4)


@pytest.mark.filterwarnings("ignore:.*too few to tell")
@pytest.mark.slow
def test_a_fit_to_uneven_points_is_what_the_page_says(model):
    # With more noise the coherence is weak, and the profile replaces the information.
    n, rng, curves = 100, np.random.default_rng(0), []
    both = variations(rng, 520, DT / 4, PSD, (late(150, GAMMA), 1))
    both += variations(rng, 520, DT / 4, PSD, ((1 - GAMMA**2) ** 0.5, 0))
    for variation in both:
        kept = np.sort(rng.choice(np.arange(0, 520, 4), n, replace=False))
        error = rng.uniform(0.002, 0.006, kept.size)
        curves.append((kept * DT / 4, rng.normal(1 + variation[kept], error), error))
    y = np.concatenate([flux / flux.mean() for _, flux, _ in curves])[:, None]
    sigmas = [error / flux.mean() for _, flux, error in curves]
    log_likelihood = dense([time for time, *_ in curves], sigmas, [np.ones((n, 1))] * 2, y, 0)
    fit = sl.likelihood_lags(*curves, sampling="sampled").fit(model)
    assert_agrees(fit, log_likelihood, np.ones(2), 1.5, 1)


@pytest.mark.parametrize(("name", "letter"), [("method", "M"), ("numerics", "N")])
def test_every_equation_that_the_source_names_is_on_its_page(name, letter):
    page = (Path(__file__).parents[2] / "docs" / f"{name}.rst").read_text("utf-8")
    tags = re.findall(rf"\\tag\{{{letter}(\d+)\}}", page)
    source = " ".join(path.read_text("utf-8") for path in Path(sl.__file__).parent.rglob("*.py"))
    assert tags == [str(number + 1) for number in range(len(tags))]
    assert set(re.findall(rf"\b{letter}(\d+)\b", source)) == set(tags)

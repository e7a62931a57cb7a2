import numpy as np
import pytest
from astropy.modeling import models
from helpers import agn, assert_within, lightcurve, measure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import stingray_lagstats as sl
from stingray_lagstats._statistics.coherence_curve import fit_coherence_curve, select_frequencies


def selections(runs):
    m = np.full(runs.freq.size, runs.m)
    return [select_frequencies(runs.freq, coherence, m) for coherence in runs.coherence]


def test_critical_coherence_is_eq_26():
    assert_allclose(sl.critical_coherence([1, 10, 20, 40]), [1, 0.4, 0.24, 1.2 / 9])
    with pytest.raises(ValueError, match="at least 1"):
        sl.critical_coherence(0)


def test_the_fit_is_scipys_and_nu_crit_solves_eq_26(lags):
    def curve(mhz, nu0, alpha):
        return (1 - 1 / 30) * np.exp(-((mhz / nu0) ** alpha)) + 1 / 30

    nu0, alpha = optimize.curve_fit(curve, 1e3 * lags.freq, lags.coherence, (1, 1))[0]
    fit = lags.fit_coherence()
    assert_allclose((1e3 * fit.nu0, fit.alpha, fit.plateau), (nu0, alpha, 1), 1e-3)
    assert fit(fit.nu_crit, 30) == pytest.approx(sl.critical_coherence(30))
    assert (lags.nu_crit, lags.nu_crit_method) == (fit.nu_crit, "eq25")
    assert_array_equal(lags.reliable, lags.freq <= lags.nu_crit)


def test_the_fits_errors_match_its_scatter():
    def coherence(nu):
        return 0.7 * np.exp(-((nu / 1e-3) ** 1.5))

    # A flat PSD, for which the bins are independent as the errors assume.
    psd, n = sl.BendingPowerLaw(1, 1e-2, 0, 2), 150
    model = sl.CrossSpectrumModel(psd, sl.ConstantLag(), coherence=coherence)
    runs = sl.monte_carlo(model, dt=100, segment_size=20_400, m=60, n_trials=n, rng=1)
    m = np.full(runs.freq.size, runs.m)
    fits = [fit_coherence_curve(runs.freq, trial, m, plateau=True) for trial in runs.coherence]
    for name in ("nu0", "alpha", "plateau"):
        scatter = np.std([getattr(fit, name) for fit in fits])
        error = np.median([getattr(fit, f"{name}_err") for fit in fits])
        assert_within(error / scatter, 1, 1 / np.sqrt(2 * n))


@pytest.mark.parametrize("snr", [3, (18, 9)])
def test_median_nu_crit_is_within_7_percent(snr):
    runs = sl.monte_carlo(agn(10), dt=100, segment_size=20_400, m=20, n_trials=150, snr=snr, rng=1)
    found = np.median([selection.nu_crit for selection in selections(runs)])
    assert found == pytest.approx(runs.nu_crit, rel=0.07)


@pytest.mark.parametrize("snr", [0.01, None], ids=["white", "red"])
@pytest.mark.slow
def test_independent_noise_has_no_reliable_band(snr):
    model = agn(coherence=0.0)
    runs = sl.monte_carlo(model, dt=100, segment_size=20_400, m=20, n_trials=200, snr=snr, rng=1)
    assert np.mean([selection.nu_crit == 0 for selection in selections(runs)]) >= 0.95


def test_coherence_nowhere():
    noise = np.random.default_rng(0).poisson(50, (2, 4000))
    lags = sl.lag_spectrum(lightcurve(noise[0]), lightcurve(noise[1]), 200)
    assert (lags.nu_crit, lags.nu_max, lags.reliable.any()) == (0, 0, False)
    assert "No lag is reliable" in lags.summary()


@pytest.mark.parametrize(("sampling", "limit"), [("binned", 2.5e-3), ("sampled", 1e-3)])
def test_coherence_everywhere_leaves_the_aliasing_limit(sampling, limit):
    lags = measure(agn(5), 20, 10_000, sampling=sampling)
    assert (lags.nu_crit, lags.nu_max) == (np.inf, pytest.approx(limit))
    assert lags.freq[lags.reliable][-1] == pytest.approx(limit)


def test_a_coherent_qpo_above_an_incoherent_band_is_found():
    model = agn(coherence=models.Gaussian1D(0.9, 1.6e-3, 1.5e-4))
    lags = measure(model, 40, taper="hann")
    assert lags.nu_crit_method == "bands"
    assert_allclose(lags.freq[lags.reliable][[0, -1]], (1.3e-3, 1.9e-3), atol=1.2e-4)


def test_a_low_plateau_is_followed():
    model = agn(coherence=0.45)
    lags = measure(model, 100, snr=15)
    truth = sl.expected_bias(model, dt=100, segment_size=20_400, m=100, snr=15)
    assert lags.nu_crit_method == "eq25+plateau"
    assert lags.nu_crit == pytest.approx(truth.nu_crit, rel=0.2)

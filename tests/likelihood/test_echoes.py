"""A hard lag plus an echo: where the fit starts, and what it says of its errors."""

import numpy as np
import pytest
from corona import corona
from helpers import agn, assert_within, measure, pair
from numpy.testing import assert_allclose

import stingray_lagstats as sl
from stingray_lagstats._inference.profiles import QuadraticInPhase
from stingray_lagstats._likelihood.measurement import windows_of

TRUTH = sl.PowerLawLag(0.3, 0.7) + sl.TopHatLag(0.4, 900, 500)


@pytest.mark.parametrize("snr", [(30, 90), (90, 30)], ids=["as given", "swapped"])
def test_the_windows_prefer_the_true_lag_whichever_band_is_cleaner(snr):
    binned = sl.likelihood_lags(*pair(agn(TRUTH), 40_000, snr=snr), dt=200)
    freq, residuals = windows_of(binned._found)
    true, opposite = (residuals(sign * 2 * np.pi * freq * TRUTH(freq)) for sign in (1, -1))
    # The gains take up half of the values.
    assert true @ true < true.size / 2 + 4 * np.sqrt(true.size) < opposite @ opposite


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The bins are too wide", "ignore:The reliable bins are too few")
def test_a_fit_to_points_finds_both_and_is_the_same_from_a_file():
    binned = sl.likelihood_lags(*pair(agn(TRUTH), 100_000, snr=60), dt=200)
    binned.write("lags.fits")
    fit, again = (
        lags.fit(sl.PowerLawLag() + sl.TopHatLag())
        for lags in (binned, sl.LikelihoodLags.read("lags.fits"))
    )
    assert_within(list(fit.params.values()), TRUTH.parameters, np.array([*fit.errors.values()]))
    assert_allclose(again.model.parameters, fit.model.parameters, rtol=1e-6)


@pytest.mark.slow
def test_a_soft_band_gets_neither_whole_cycles_nor_absurd_errors():
    bands, reference = corona(np.random.default_rng(0))
    with pytest.warns(sl.LagStatsWarning, match=r"only a guide: .*fraction_1.*interval\(\)"):
        fit = sl.likelihood_lags(bands[0], reference).fit(sl.PowerLawLag() + sl.TopHatLag())
    assert np.all(np.abs(fit.model(fit.freq) * fit.freq) < 0.1)
    assert 10 < fit.errors["width_1"] < 5000


@pytest.fixture(scope="module")
def spike():
    lags = measure(agn(sl.TopHatLag(0.3, 400, 0)), 4, rng=1, snr=60)
    with pytest.warns(sl.LagStatsWarning, match=r"At a bound.*width\. Use interval"):
        return lags, lags.fit(sl.TopHatLag(), qpos=[])


@pytest.mark.filterwarnings("ignore:At a bound", "ignore:Poorly determined")
@pytest.mark.parametrize("name", ["width", pytest.param("fraction", marks=pytest.mark.slow)])
def test_intervals_hold_where_an_echo_has_no_width(spike, name):
    """There the lag has no gradient by the width, and the curvature gives it an endless error."""
    lags, fit = spike
    high = fit.interval(name, 0.9545)[1]
    held = lags.fit(sl.TopHatLag(**{name: high}, fixed={name: True}), qpos=[])
    assert fit.max_log_likelihood - held.max_log_likelihood == pytest.approx(2, abs=0.15)
    assert fit.errors["width"] == pytest.approx(fit.interval("width", 0.9545)[1] / 2, rel=0.2)


def test_the_forecast_follows_the_likelihood_along_a_curved_valley(spike):
    solution = spike[1]._solution
    quick = QuadraticInPhase.of(solution.posterior, solution.theta, 0.005)
    start = solution.theta.copy()
    start[2] = 2 * spike[1].errors["width"]
    theta, value, _ = quick.maximise(start, held=2)
    assert value == pytest.approx(solution.posterior(theta) - solution.height, rel=0.2)


def test_an_echo_that_is_not_there_has_no_delay():
    lags = measure(agn(), 4, rng=1, snr=40)
    with pytest.warns(sl.LagStatsWarning, match=r"not detected: fraction_1 = 0.*\(centroid_1\)"):
        fit = lags.fit(sl.ConstantLag() + sl.TopHatLag(fixed={"width": True}), qpos=[])
    assert fit.errors["centroid_1"] == np.inf


@pytest.mark.slow
def test_a_norm_far_from_the_data_is_named_if_its_index_is_uncertain():
    lags = measure(agn(sl.PowerLawLag(0.5, 0.7)), 2, rng=1, snr=15)
    with pytest.warns(sl.LagStatsWarning, match=r"only a guide: norm\b"):
        fit = lags.fit(sl.PowerLawLag(), qpos=[])
    low, high = fit.interval("norm")
    assert high - fit.params["norm"] > 2 * (fit.params["norm"] - low)

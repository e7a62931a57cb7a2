import numpy as np
import pytest
from helpers import lightcurve, share_error
from scipy import signal

import stingray_lagstats as sl
from stingray_lagstats._statistics.bursts import _concentration, find_burst


def pulse(width, n=5000, dt=0.064, centre=150):
    """Return a band that peaks a second after its reference, at five times the background."""
    rng, time = np.random.default_rng(0), dt * np.arange(n)
    shapes = (1 + 4 * np.exp(-0.5 * ((time - centre - lag) / width) ** 2) for lag in (1, 0))
    return [lightcurve(rng.poisson(500 * dt * shape), dt) for shape in shapes]


@pytest.mark.parametrize("width", [0.3, 2, 8])
@pytest.mark.parametrize("segment_size", [8, 16])
def test_one_burst_is_not_stationary(width, segment_size):
    assert sl.lag_spectrum(*pulse(width), segment_size).check()["stationarity"].status == "warn"


def test_the_verdict_survives_rebinning_and_storage():
    lags = sl.lag_spectrum(*pulse(8), 16)
    lags.rebin(f=2).write("lags.fits")
    verdict = sl.LagSpectrum.read("lags.fits").check()["stationarity"]
    assert verdict == lags.check()["stationarity"]
    assert "as in a burst" in verdict.finding


def test_the_likelihood_sees_a_burst_too():
    lags = sl.likelihood_lags(*pulse(2, n=150, dt=1, centre=70))
    assert lags.check()["stationarity"].status == "warn"


def test_steady_variations_pass(lags):
    assert lags.check()["stationarity"].status == "pass"


def test_the_chance_is_a_bound_for_gaussian_changes():
    changes = np.random.default_rng(0).standard_normal((2000, 32))
    chances = np.array([_concentration(row)[0] for row in changes])
    assert 0.005 < np.mean(chances < 0.1) < 0.1 + 3 * share_error(0.1, 2000)


@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_red_noise_holds_no_burst(memory):
    noise = signal.lfilter([1], [1, -memory], np.random.default_rng(1).standard_normal((50, 2000)))
    assert not any(find_burst([[row]], 1.0, 100.0) for row in noise)

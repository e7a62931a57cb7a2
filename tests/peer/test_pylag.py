"""Against pyLag, an independent code with the same sign; run by ``tox -e peer``."""

import numpy as np
import pylag
from helpers import assert_within, lightcurve
from numpy.testing import assert_allclose
from pylag_bridge import pylag_cross

import stingray_lagstats as sl


def test_same_lags_on_the_same_segments(curves, lags):
    freq, cross = pylag_cross(*curves, 100)
    assert_allclose(lags.freq, freq)
    assert_allclose(lags.phase, np.angle(cross), atol=1e-9)


def test_recovers_a_delay_injected_by_its_simulator():
    driver = pylag.SimLightCurve(dt=10.0, tmax=400_000.0, psd_param=1.5, std=1, lcmean=10, seed=1)
    response = np.zeros(20)
    response[7] = 1
    echo = pylag.ImpulseResponse(t=10.0 * np.arange(20), r=response).convolve(driver)
    rng = np.random.default_rng(0)
    curves = [
        lightcurve(lc.rate + rng.normal(0, 0.2, lc.rate.size), 10, lc.time[0] - 5)
        for lc in (echo, driver)
    ]
    fit = sl.lag_spectrum(*curves, 10_000, dt=50).fit(sl.ConstantLag())
    assert fit.errors["delay"] < 2
    assert_within(fit.params["delay"], 70, fit.errors["delay"])

"""Long simulations of the verdicts, with the independent simulator; ``-m slow -s`` prints them."""

import independent as ind
import numpy as np
import pytest
from biased_sources import BIASED, UNBIASED, stated_bias
from helpers import assert_within, share_error
from shared_sources import DISJOINT, SHARED, behind_the_sum, dead_time, overlapping
from trials import repeat, report

import stingray_lagstats as sl
from stingray_lagstats._checks.shared_noise import shared_noise_verdict

pytestmark = pytest.mark.slow


def statuses(source, n):
    def trial(seed):
        lags = sl.lag_spectrum(*source(np.random.default_rng(seed)))
        return (shared_noise_verdict(lags._estimate).status,)

    return repeat(trial, n)[0]


@pytest.mark.parametrize("name", DISJOINT)
def test_false_alarms_of_shared_noise(name):
    alarms = np.count_nonzero(statuses(DISJOINT[name], 150) != "pass")
    report(name, alarms_in_150=alarms)
    assert alarms / 150 < 0.02


@pytest.mark.parametrize("name", SHARED)
def test_shared_noise_is_found(name):
    found = statuses(SHARED[name], 100)
    report(name, fail=np.mean(found == "fail"), warn=np.mean(found == "warn"))
    # Beats whose lines fall at low frequency, or on each other, look like the source.
    assert np.mean(found != "pass") > (0.3 if name == "frames that beat" else 0.9)


@pytest.mark.parametrize("common", [1, 1 / 3])
def test_lags_and_fits_after_subtraction(common):
    delay, lag = 60, behind_the_sum(common / (3 + common))
    model = sl.CrossSpectrumModel(ind.peak(0.15, 0, 3e-4), lambda nu: lag.evaluate(nu, delay))
    snr = np.sqrt([40, 120 + 40 * common])
    truth = sl.expected_bias(model, dt=20, segment_size=1e4, m=20, snr=snr)

    def trial(seed):
        arguments = overlapping(np.random.default_rng(seed), common)
        lags = sl.lag_spectrum(*arguments, shared_noise="subtract")
        fit = lags.fit(lag())
        inside = (np.abs(lags.lag - truth.lag) < lags.lag_err)[lags.reliable]
        return inside.mean(), lags.nu_crit, fit.params["delay"], fit.errors["delay"]

    coverage, nu_crit, value, error = repeat(trial, 50)
    ratio, covered = np.median(nu_crit) / truth.nu_crit, np.mean(np.abs(value - delay) < error)
    report(
        f"subtracted, {common:.2f} in common",
        coverage=coverage.mean(),
        nu_crit=ratio,
        fit=[value.mean(), value.std(), error.mean(), covered],
    )
    assert_within(coverage.mean(), 0.67, coverage.std() / 50**0.5)
    assert ratio == pytest.approx(1, abs=0.1)
    assert_within(value.mean(), delay, value.std() / 50**0.5)
    assert_within(covered, 0.68, share_error(0.68, 50), 3)


def test_dead_time_stretches_the_lags_that_are_left():
    def trial(seed):
        lags = sl.lag_spectrum(
            *dead_time(np.random.default_rng(seed), 0.3), shared_noise="subtract"
        )
        return (lags.cross[:2],)

    lag = np.mean(np.angle(repeat(trial, 200)[0].mean(axis=0)) / (2 * np.pi * np.array([0.5, 1])))
    model = sl.CrossSpectrumModel(ind.peak(0.3, 0, 1), sl.ConstantLag(0.03))
    stretch = lag / sl.expected_bias(model, dt=1 / 64, segment_size=2).lag[:2].mean()
    report("dead time", stretch=stretch, predicted=1.75)
    assert stretch == pytest.approx(1.75, rel=0.15)


@pytest.mark.parametrize("name", BIASED | UNBIASED)
def test_the_stated_bias_follows_the_simulated_one(name):
    n, checked = 120, 40

    def trial(seed):
        arguments, lag = (BIASED | UNBIASED)[name](np.random.default_rng(seed))
        lags = sl.lag_spectrum(*arguments)
        turned = lags.cross * np.exp(-2j * np.pi * lags.freq * lag(lags.freq))
        judged = np.nan, False
        if seed < checked:
            judged = stated_bias(lags), lags.check()["segment length"].status == "pass"
        return turned, lags.phase_err, lags.reliable, *judged

    turned, error, reliable, stated, passes = repeat(trial, n)
    squares = reliable * ((np.angle(turned.mean(axis=0)) / error) ** 2 - 1 / n)
    simulated = np.sqrt(max(squares.sum(axis=1).mean(), 0))
    low, median, high = np.nanquantile(stated, (0.16, 0.5, 0.84))
    small, passed = np.mean(stated[:checked] <= 1), np.mean(passes[:checked])
    report(name, simulated=simulated, stated=[low, median, high], small=small, passed=passed)
    assert small >= 0.9 if name in UNBIASED else max(small, passed) <= 0.05
    if name in BIASED:
        assert simulated / 1.5 < median < 1.5 * simulated

import re

import numpy as np
import pytest
from helpers import agn, assert_same_lags, assert_within, lightcurve, measure, pair, rows_of
from numpy.testing import assert_allclose
from slow_methods import segment_spectra

import stingray_lagstats as sl


def with_gaps(curves, every, length):
    kept = (np.arange(curves[0].n) + length + 7) % every >= length
    return [rows_of(lc, kept) for lc in curves]


def test_filling_recovers_the_segments_and_the_lags(curves, lags):
    gappy = with_gaps(curves, 150, 1)
    filled = sl.lag_spectrum(*gappy, 10_000, max_gap=100, rng=1)
    assert filled.m == 30
    assert filled.provenance.filled_fraction == pytest.approx(1 / 150)
    assert_within(
        filled.lag[lags.reliable], lags.lag[lags.reliable], lags.lag_err[lags.reliable], 1
    )
    assert filled.check()["filled gaps"].status == "pass"
    assert_same_lags(sl.lag_spectrum(*gappy, 10_000, max_gap=100, rng=1), filled)
    assert sl.lag_spectrum(*gappy, 10_000, max_gap=99).m == 20


def test_filled_noise_is_of_the_right_size_and_independent():
    noise = np.random.default_rng(0).normal(1000, 10, (2, 40_000))
    gappy = with_gaps([lightcurve(values) for values in noise], 100, 10)
    lags = sl.lag_spectrum(*gappy, 200, max_gap=10, rng=1)
    high = lags.freq > 0.1
    assert_within(lags.power[high].mean() / 2e-4, 1, (200 * high.sum()) ** -0.5)
    assert_within(200 * lags.coherence.mean(), 1, lags.freq.size**-0.5)
    assert lags.check()["filled gaps"].status == "warn"


def test_the_advised_max_gap_recovers_the_exposure(curves):
    gappy = with_gaps(curves, 300, 2)
    gappy = [rows_of(lc, (np.arange(lc.n) < 600) | (np.arange(lc.n) % 70 > 0)) for lc in gappy]
    gap, count = re.search(
        r"max_gap=(\d+)` gives (\d+)", sl.lag_spectrum(*gappy, 1e4).summary()
    ).groups()
    assert sl.lag_spectrum(*gappy, 10_000, max_gap=int(gap)).m == int(count) >= 25


def test_a_long_observation_with_many_dropouts_is_recovered():
    starts = np.random.default_rng(0).choice(np.arange(2100, 5890, 4), 143, replace=False)
    kept = ~np.isin(np.arange(5900), [starts, starts + 1])
    gappy = [rows_of(lc, kept) for lc in pair(agn(), 118_000, 20, snr=5)]
    broken = sl.lag_spectrum(*gappy, 10_000, dt=100)
    assert (broken.m, broken.provenance.advised_gap) == (4, 40)
    assert sl.lag_spectrum(*gappy, 10_000, dt=100, max_gap=40).m == 11


def uneven(rng, n=8):
    """Observations of four segments each, one of them ten times brighter than the rest."""
    curves = pair(agn(), n * 4 * 6400, rng=rng, snr=12)
    gain = np.where(np.arange(n) == 0, 10, 1)
    return [
        [
            lightcurve(gain[i] * counts, 100, 1e6 * i)
            for i, counts in enumerate(lc.counts.reshape(n, -1))
        ]
        for lc in curves
    ]


def test_jackknife_errors_leave_out_each_segment(curves):
    lags = sl.lag_spectrum(*curves, 10_000, errors="jackknife")
    cross = segment_spectra(curves[0].counts, curves[1].counts, 100, 100)[2][:, :8]
    phases = [np.angle(np.delete(cross, i, axis=0).sum(axis=0)) for i in range(30)]
    assert_allclose(lags.phase_err[:8], np.sqrt(29) * np.std(phases, axis=0), 1e-4)


@pytest.mark.slow
def test_jackknife_and_fractional_weights_mend_uneven_observations():
    settings = {
        "plain": {},
        "jackknife": {"errors": "jackknife"},
        "even": {"weighting": "fractional"},
    }
    trials, ratios = [uneven(seed) for seed in range(60)], {}
    for name, options in settings.items():
        spectra = [sl.lag_spectrum(*curves, 6400, **options) for curves in trials]
        lag, error = (
            np.array([getattr(s, part)[:4] for s in spectra]) for part in ("lag", "lag_err")
        )
        ratios[name] = np.mean(np.sqrt(np.mean(error**2, axis=0)) / lag.std(axis=0, ddof=1))
    assert ratios["plain"] < 0.5
    # Four segments hold the weight, and their phases have heavy tails.
    assert_within(ratios["jackknife"], 1, 0.1, 3)
    assert_within(ratios["even"], 1, (2 * 60 * 4) ** -0.5)


def test_uneven_observations_warn_and_stationary_ones_do_not():
    verdict = sl.lag_spectrum(*uneven(0), 6400).check()["stationarity"]
    assert verdict.status == "warn"
    assert verdict.value == pytest.approx(428**2 / 40_028, rel=0.3)
    for seed in range(8):
        assert measure(agn(), 20, 6400, seed, snr=30).check()["stationarity"].status == "pass"

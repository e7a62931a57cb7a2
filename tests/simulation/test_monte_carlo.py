import tracemalloc

import numpy as np
import pytest
from cluster import local_cluster
from helpers import agn, assert_within, measure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from slow_methods import literal_pair, segment_spectra

import stingray_lagstats as sl

OPTIONS = {"dt": 100, "segment_size": 3200, "m": 10, "snr": 9, "rng": 5}


def trials(**options):
    return sl.monte_carlo(agn(), **{**OPTIONS, "n_trials": 400, **options})


@pytest.mark.slow
def test_trials_are_distributed_as_real_measurements():
    runs = trials(n_trials=2000)
    measured = [measure(agn(), 10, 3200, seed, snr=9) for seed in range(120)]
    for name in ("lag", "lag_err", "coherence"):
        sample = [getattr(lags, name)[1] for lags in measured]
        assert stats.ks_2samp(sample, getattr(runs, name)[:, 1]).pvalue > 1e-3


@pytest.mark.parametrize("n_trials", [30, 3000])
def test_summary_matches_scipy(n_trials):
    runs = trials(n_trials=n_trials)
    summary, lag = runs.summary(), runs.lag
    assert_allclose(summary["relative_bias"], 1 - lag.mean(axis=0) / 50)
    assert_allclose(summary["error_ratio"], runs.lag_err.mean(axis=0) / stats.tstd(lag))
    assert_allclose(summary["coverage"], np.mean(abs(lag - lag.mean(axis=0)) < runs.lag_err, 0))
    assert_allclose(summary["skewness"], stats.skew(lag))
    assert_allclose(summary["kurtosis"], stats.kurtosis(lag))
    probability = [stats.kstest(stats.zscore(column), "norm").pvalue for column in lag.T]
    assert_allclose(summary["ks_probability"], probability, atol=2e-3)


def test_one_segment_has_a_lag_but_no_error():
    runs = trials(m=1, n_trials=5000, snr=None)
    assert_allclose(runs.coherence, 1)
    assert np.isnan(runs.summary()["error_ratio"]).all()
    literal = literal_pair(agn(), 32 * 5000, 100, np.random.default_rng(0), fine=20)
    lag = np.angle(segment_spectra(*literal, 32, 100)[2]) / (2 * np.pi * runs.freq)
    assert_within(runs.lag.mean(axis=0), lag.mean(axis=0), lag.std(axis=0) / np.sqrt(2500))


@pytest.mark.slow
def test_one_seed_gives_one_answer_on_any_backend():
    alone = trials(n_trials=9000).lag
    assert np.unique(alone[:, 0]).size == 9000
    assert_array_equal(trials(n_trials=9000, n_jobs=2).lag, alone)
    with local_cluster():
        assert_array_equal(trials(n_trials=9000, n_jobs=-1).lag, alone)


def test_working_memory_does_not_grow_with_the_trials():
    def working_memory(n_trials):
        tracemalloc.start()
        runs = trials(n_trials=n_trials, m=100)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - 3 * runs.lag.nbytes

    assert working_memory(4000) < 1.1 * working_memory(400)


def test_progress_is_shown_only_when_wanted(capsys):
    trials()
    assert capsys.readouterr() == ("", "")
    trials(progress=True)
    assert "trial" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_trials": 10**12}, "360,000"),
        ({"m": 10**10}, "GB of memory"),
        ({"m": 2.5}, "whole number"),
        ({"n_jobs": 0}, "workers"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        trials(**options)

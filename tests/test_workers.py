"""Several cores and a cluster give the numbers of one core."""

import os
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
from band_sources import three_observations
from cluster import local_cluster
from independent import bent, campaign
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import stingray_lagstats as sl
from stingray_lagstats._common.workers import spread, workers
from stingray_lagstats._inference import running


def three_visits(**options):
    curves = campaign(np.random.default_rng(0), bent(), n=50, dt=200, brightness=(1, 2, 3))
    return sl.likelihood_lags(*curves, edges=[2e-4, 6e-4, 1.2e-3], **options)


def five_bands(**options):
    bands, reference, keywords, _ = three_observations(np.random.default_rng(0))
    return sl.lag_energy_spectrum(bands, reference, **keywords, **options)


def in_two_bins(**options):
    bands, reference, *_ = three_observations(np.random.default_rng(0))
    return sl.transfer_function(bands[:3], reference, [6e-5, 2e-4, 4e-4], subtract=False, **options)


def assert_same(found, expected):
    assert expected.reliable.all()
    for name in {"lag", "lag_covariance", "value_covariance", "window"} & set(dir(expected)):
        assert_array_equal(getattr(found, name), getattr(expected, name))


def test_workers_give_the_same_lags_and_fit():
    alone, shared = three_visits(), three_visits(n_jobs=2)
    assert_same(shared, alone)
    assert shared.fit(sl.ConstantLag(), n_jobs=2).params == alone.fit(sl.ConstantLag()).params
    assert_same(five_bands(n_jobs=2), five_bands())
    assert_same(in_two_bins(n_jobs=2), in_two_bins())


@pytest.mark.slow
def test_workers_give_the_same_fit_to_segments():
    curves = campaign(np.random.default_rng(0), bent(), n=400, brightness=(1, 2))
    lags = sl.lag_spectrum(*curves, 4000)
    alone, shared = (lags.fit(sl.ConstantLag(), n_jobs=n_jobs) for n_jobs in (1, 2))
    assert (shared.params, shared.errors) == (alone.params, alone.errors)


@pytest.mark.slow
@pytest.mark.parametrize("measure", [three_visits, five_bands, in_two_bins])
def test_a_dask_cluster_gives_the_same_lags(measure):
    with local_cluster():
        shared = measure(n_jobs=-1)
    assert_same(shared, measure())


def test_blocks_beyond_the_memory_for_factors_give_the_same_fit(monkeypatch):
    kept = three_visits().fit(sl.ConstantLag())
    monkeypatch.setattr(running, "_MOST_BYTES", 4 * 8 * 100**2)
    assert three_visits().fit(sl.ConstantLag()).params == kept.params


@pytest.mark.parametrize("most_each", [None, 2])
def test_jobs_leave_the_callers_thread_and_return_in_order(most_each):
    def task(number):
        return number, threading.get_ident()

    with joblib.parallel_config("threading"), workers(3):
        numbers, threads = zip(*spread(task, zip(range(14)), most_each), strict=True)
    assert numbers == tuple(range(14))
    assert threading.get_ident() not in threads


OVERLAP = """
import threading
from threadpoolctl import threadpool_info
from stingray_lagstats._common.workers import one_thread

def show():
    print(*{pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"})

def earlier():
    with one_thread():
        started.set()
        may_end.wait()

started, may_end = threading.Event(), threading.Event()
other = threading.Thread(target=earlier)
show()
other.start()
started.wait()
with one_thread():
    may_end.set()
    other.join()
    show()
show()
"""


@pytest.mark.slow
def test_a_fit_keeps_one_thread_when_an_earlier_one_ends():
    # A limit that this process set itself would keep any other thread from changing it.
    env = os.environ | {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", OVERLAP], capture_output=True, env=env, check=True)
    before, during, after = done.stdout.split()
    assert (during, after) == (b"1", before)


def test_a_fit_uses_one_thread_and_then_restores_the_users():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2):
        before = threads()
        with running.fitting(False):
            assert threads() <= {1}
        assert threads() == before


@pytest.mark.parametrize("measure", [three_visits, five_bands])
def test_a_wrong_number_of_workers_is_refused(measure):
    with pytest.raises(ValueError, match="`n_jobs` is a number of workers"):
        measure(n_jobs=0)

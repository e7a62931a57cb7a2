"""The cost of ``likelihood_lags``, beside fqlag."""

import timing  # isort: skip

from functools import partial

import numpy as np
from gappy import orbits
from independent import bent, campaign
from peer.fqlag_bridge import fqlag_lags

import stingray_lagstats as sl

SIX_BINS = np.geomspace(1e-5, 4.88e-4, 7)


def observations(count, seed=0, **options):
    curves = campaign(np.random.default_rng(seed), bent(), n=315, brightness=[1] * count)
    return partial(sl.likelihood_lags, *curves, dt=100, **options)


def sixteen_observations():
    observations(1)()
    return [observations(16, seed) for seed in range(3)]


def gappy_pairs():
    return [[lc for [lc] in orbits(np.random.default_rng(k), 150, n=445)] for k in range(5)]


def six_gappy_bins():
    tasks = [partial(sl.likelihood_lags, *pair, edges=SIX_BINS) for pair in gappy_pairs()]
    tasks[0]()
    return tasks


def bench_exposure():
    work = "``likelihood_lags``, {} observations of 315 points"
    timing.publish_fits(work.format(16), sixteen_observations())
    timing.publish_memory(work.format(16), timing.peak_bytes(observations(16)) / 1e9, "GB")
    timing.publish_fits(work.format(160), [observations(160)])


def bench_workers():
    observations(2, n_jobs=2)()
    for count in (16, 160):
        tasks = [observations(count, n_jobs=n_jobs) for n_jobs in (1, 2)]
        timing.publish_speed_up(f"``likelihood_lags``, {count} observations of 315 points", *tasks)


def bench_gaps():
    work = "``likelihood_lags``, six bins of 250 gappy points"
    own = timing.publish_fits(work, six_gappy_bins())
    theirs = [timing.seconds(partial(fqlag_lags, *pair, SIX_BINS)) for pair in gappy_pairs()]
    timing.publish_peer(work, "fqlag", own, theirs)


if __name__ == "__main__":
    timing.main(globals())

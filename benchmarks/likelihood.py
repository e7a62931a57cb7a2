"""The cost of ``likelihood_lags``, beside fqlag and release 0.3.0."""

import timing  # isort: skip

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from gappy import orbits
from independent import bent, campaign
from peer.fqlag_bridge import fqlag_lags

import stingray_lagstats as sl

RELEASE = "095a9c9"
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


def times_of_the_release(tasks):
    """Time the same data in another process, which imports the release from git."""
    archive = ["git", "-C", timing.ROOT, "archive", RELEASE, "stingray_lagstats"]
    packed = subprocess.run(archive, capture_output=True, check=True).stdout
    code = f"import likelihood as b; print([*map(b.timing.seconds, b.{tasks.__name__}())])"
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(packed)) as tar:
        tar.extractall(folder, filter="data")
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parent)}
        check = "; assert b.sl.__version__ == '0.3.0'"
        command = [sys.executable, "-c", code + check]
        return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def bench_exposure():
    work = "``likelihood_lags``, {} observations of 315 points"
    own = timing.publish_fits(work.format(16), sixteen_observations())
    timing.publish_peer(
        work.format(16), "release 0.3.0", own, times_of_the_release(sixteen_observations)
    )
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
    timing.publish_peer(work, "release 0.3.0", own, times_of_the_release(six_gappy_bins))
    theirs = [timing.seconds(partial(fqlag_lags, *pair, SIX_BINS)) for pair in gappy_pairs()]
    timing.publish_peer(work, "fqlag", own, theirs)


if __name__ == "__main__":
    timing.main(globals())

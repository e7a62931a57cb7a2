"""Many bands by the likelihood: one range, and a transfer function in eight bins."""

import timing  # isort: skip

import resource
from functools import partial

import numpy as np
from band_sources import binary, in_their_sum, seen
from independent import bent, late, variations
from model_sources import BOUNDS, ECHO, echoing, with_echo

import stingray_lagstats as sl

EIGHT_BINS = np.geomspace(0.2, 8, 9)


def measure(source, **more):
    bands, reference, options, _ = source
    return sl.lag_energy_spectrum(bands, reference, **options, **more)


def agn(n_bands):
    """Return 600 bins of 200 s, with 11 counts/s in all bands together."""
    rng, delays = np.random.default_rng(0), np.linspace(0, 300, n_bands)
    rates = np.geomspace(10, 1, n_bands)
    rates *= 11 / rates.sum()
    flux = variations(rng, 2400, 50, bent(0.008), map(late, delays))
    return in_their_sum(seen(rng, flux, rates, 200), rates, delays, freq_range=(2e-4, 6e-4))


def forty_bands(duration):
    return binary(np.random.default_rng(0), duration, np.geomspace(500, 20, 40), 0.03)


def bench_agn():
    measure(agn(8))
    for n_bands in (8, 40):
        work = f"Lag against energy by the likelihood, {n_bands} bands of 600 points"
        timing.publish_fits(work, [partial(measure, agn(n_bands))] * 5)


def in_eight_bins(source, **more):
    bands, reference, options, _ = source
    options = {name: value for name, value in options.items() if name != "freq_range"}
    return sl.transfer_function(bands, reference, EIGHT_BINS, **options, **more)


def bench_binary():
    in_eight_bins(forty_bands(100))
    for duration, repeats in ((5000, 3), (50_000, 1)):
        source = forty_bands(duration)
        work = f"``transfer_function``, 40 bands of {duration // 1000} ks in eight bins"
        own = [timing.seconds(partial(in_eight_bins, source)) for _ in range(repeats)]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        segments = timing.in_turns(partial(measure, source, segment_size=15.36), repeats=repeats)[0]
        timing.publish_time(work, own, "one range from segments", segments)
        timing.publish_memory(work, peak, "GB in the whole process")


def bench_models():
    """Eight bands in six bins, with a hard lag and an echo."""
    every = [echoing(np.random.default_rng(seed)) for seed in range(5)]
    start = {name: 1.2 * value for name, value in ECHO.items()}
    tasks = [partial(one.fit, with_echo, start, bounds=BOUNDS) for one in every]
    fits = [task() for task in tasks]
    for work, each in {
        "``TransferFunction.fit``, three parameters on eight bands in six bins": tasks,
        "2,000 independent draws from that posterior": [partial(f.sample, 2000, 0) for f in fits],
        '``fit("reverberation")`` of those bands': [partial(f.fit, "reverberation") for f in every],
    }.items():
        timing.publish_time(work, [timing.seconds(task) for task in each])


def bench_workers():
    measure(agn(8), n_jobs=2)
    tasks = [partial(in_eight_bins, forty_bands(5000), n_jobs=n_jobs) for n_jobs in (1, 2)]
    timing.publish_speed_up("``transfer_function``, 40 bands of 5 ks in eight bins", *tasks)


if __name__ == "__main__":
    timing.main(globals())

"""Lag against energy by the likelihood: ``python benchmarks/energy_likelihood.py [NAME...]``."""

import timing  # isort: skip

import resource
from functools import partial

import numpy as np
from band_sources import binary, in_their_sum, seen
from independent import bent, late, variations

import stingray_lagstats as sl


def measure(source):
    bands, reference, options, _ = source
    return sl.lag_energy_spectrum(bands, reference, **options)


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
    # In turns, so that a slow spell of the machine falls on both.
    tasks = [partial(measure, agn(n_bands)) for n_bands in (8, 40)]
    few, many = np.min([[timing.timed(task)[1] for task in tasks] for _ in range(10)], axis=0)
    timing.show("8 bands of 600 points", few, "s", "at most 1")
    timing.show("40 bands", many, "s")
    timing.show("  over 8 bands", many / few, "x", "at most 2")


def bench_binary():
    times = []
    for duration in (5000, 50_000):
        source = forty_bands(duration)
        times.append(timing.timed(partial(measure, source))[1])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        aims = ("at most 30", "at most 1") if duration == 5000 else ("", "")
        timing.show(f"40 bands of {duration} s in bins of 0.03 s", times[-1], "s", aims[0])
        timing.show("  peak memory of the process, with the light curves", peak, "GB", aims[1])
    timing.show("  ten times the exposure, over the first", times[1] / times[0], "x", "about 10")


if __name__ == "__main__":
    timing.main(globals())

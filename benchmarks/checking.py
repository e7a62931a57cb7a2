"""The cost of ``check()`` against the bins per segment, and the accuracy of its short cut."""

import timing  # isort: skip

from functools import partial

import independent as ind
import numpy as np

import stingray_lagstats as sl
from stingray_lagstats._bias.of_source import lags_of, source_powers

DT, M = 1 / 256, 24


def curves(n_bins):
    rng, psd = np.random.default_rng(0), ind.bent(0.005, 3.0)
    both = ind.variations(rng, M * n_bins, DT, psd, (ind.late(0.01), 1), padding=2)
    return [ind.observe(rng, variation, 20_000, DT) for variation in both]


def check(lags):
    # Rebinning makes a new spectrum, so nothing is cached.
    return lags.rebin_log(0.01).check()


def bench_check():
    for n_bins in (256, 16_384, 65_536):
        task = partial(check, sl.lag_spectrum(*curves(n_bins), n_bins * DT))
        work = f"``rebin_log(0.01).check()``, {M} x {n_bins} bins"
        timing.publish_time(work, timing.in_turns(task, repeats=3)[0])
    timing.publish_memory(work, timing.peak_bytes(task) / 1e9, "GB")


def bench_accuracy():
    lags = sl.lag_spectrum(*curves(16_384), 16_384 * DT).rebin_log()
    source = source_powers(lags._estimate).cross
    model = sl.CrossSpectrumModel(source.amplitude, lambda nu: source.phase(nu) / (2 * np.pi * nu))
    quick, full = lags_of(source, lags._estimate.recipe), lags.expected_bias(model)
    offset = np.linalg.norm(((quick.lag - full.lag) / lags.lag_err)[lags.reliable])
    work = "The bias in ``check()``, 16384 bins"
    against = "``expected_bias``, over all reliable lags"
    timing.publish("short-cuts", work, against, timing.rounded(offset))


if __name__ == "__main__":
    timing.main(globals())

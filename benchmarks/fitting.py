"""The cost of ``LagSpectrum.fit``, and the accuracy of its short cut for long segments."""

import timing  # isort: skip

from functools import partial
from unittest import mock

import numpy as np
from fit_sources import CASES
from independent import late, observe, peak, variations
from qpo_sources import to_fit

import stingray_lagstats as sl
from stingray_lagstats._inference import segments

SEEDS = range(7)
# Centres and half-widths in Hz, like those of MAXI J1820+070 in its hard state.
LORENTZIANS = [(0, 0.02), (0.05, 0.03), (0, 0.3), (0.5, 1), (2, 3)]


def simulated(model, seed, snr, n=204, dt=100, m=40):
    curves = sl.simulate_pair(model, duration=m * n * dt, dt=dt, snr=snr, rng=seed)
    return sl.lag_spectrum(*curves, n * dt)


def bench_models():
    for lag, snr in ((sl.ConstantLag(50), 18), (sl.PowerLawLag(0.1, 1), 18), (sl.TopHatLag(), 100)):
        model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), lag)
        tasks = [partial(simulated(model, seed, snr).fit, type(lag)()) for seed in SEEDS]
        timing.publish_fits(f"Fit of ``{type(lag).__name__}``, 40 x 204 bins", tasks)


def bench_qpos():
    for qpos, search in ((None, "finds no QPO"), ([], "seeks none")):
        tasks = [partial(CASES["AGN"].lags(k).fit, sl.ConstantLag(), qpos=qpos) for k in SEEDS]
        timing.publish_fits(f"Fit of a delay that {search}", tasks)
    spectra = [sl.lag_spectrum(*to_fit(np.random.default_rng(k), "AGN, Q = 12")) for k in SEEDS]
    tasks = [partial(lags.fit, sl.ConstantLag()) for lags in spectra]
    timing.publish_fits("Fit of a delay that finds a QPO", tasks)


def bench_lorentzians():
    def five(rms, phases):
        lines = zip(LORENTZIANS, map(sl.ConstantPhase, phases), strict=True)
        return sum(sl.CrossSpectrumModel(sl.Lorentzian(rms, *line), lag) for line, lag in lines)

    source, start = five(0.14, [0.02, 0.05, 0.15, 0.05, -0.05]), five(0.1, np.zeros(5))
    tasks = [partial(simulated(source, k, 15, 1024, 0.03, 170).fit, start) for k in range(3)]
    timing.publish_fits("Fit of five Lorentzians, 170 x 1024 bins", tasks)


def binary(n, seed=0):
    rng, dt = np.random.default_rng(seed), 1 / 256
    both = variations(rng, 40 * n, dt, peak(0.2, 0, 2), (late(0.01), 1), padding=1)
    curves = [observe(rng, variation, 3000, dt) for variation in both]
    return sl.lag_spectrum(*curves, n * dt).rebin_log(0.1)


def bench_long_segments():
    for n in (256, 16_384, 65_536):
        tasks = [partial(binary(n, seed).fit, sl.ConstantLag()) for seed in range(3)]
        timing.publish_fits(
            work := f"Fit of a delay after ``rebin_log(0.1)``, 40 x {n} bins", tasks
        )
    timing.publish_memory(work, timing.peak_bytes(tasks[0]) / 1e9, "GB")


def bench_accuracy():
    for n in (1024, 16_384):
        shifts = []
        for lags in (binary(n, seed) for seed in range(5)):
            quick = lags.fit(sl.ConstantLag())
            with mock.patch.multiple(segments, MOST_EXACT=511, MOST_POINTS=4096):
                exact = lags.fit(sl.ConstantLag())
            shifts.append((quick.params["delay"] - exact.params["delay"]) / exact.errors["delay"])
        against = "a fit with 511 exact frequencies in place of 127"
        shift = timing.with_range(np.abs(shifts))
        timing.publish("short-cuts", f"A fitted delay, {n} bins", against, shift)


if __name__ == "__main__":
    timing.main(globals())

"""The cost of ``lags.fit``: ``python benchmarks/fitting.py [NAME]``."""

from timing import main, show, timed

# isort: split
import tracemalloc
from unittest import mock

import numpy as np
from independent import late, observe, peak, variations

import stingray_lagstats as sl
from stingray_lagstats._inference import segments


def bench_models():
    for lag, snr in ((sl.ConstantLag(50), 18), (sl.PowerLawLag(0.1, 1), 18), (sl.TopHatLag(), 100)):
        model, times = sl.CrossSpectrumModel(sl.BendingPowerLaw(), lag), []
        for seed in range(11):
            curves = sl.simulate_pair(model, duration=40 * 20_400, dt=100, snr=snr, rng=seed)
            lags = sl.lag_spectrum(*curves, 20_400)
            times.append(timed(lambda lags=lags, lag=lag: lags.fit(type(lag)()))[1])
        label = f"fit of {type(lag).__name__}, 40 x 204 bins, median of 11"
        show(label, np.median(times), "s", f"slowest {max(times):.2g}")


def binary(n, seed=0):
    rng, dt = np.random.default_rng(seed), 1 / 256
    both = variations(rng, 40 * n, dt, peak(0.2, 0, 2), (late(0.01), 1), padding=1)
    curves = [observe(rng, variation, 3000, dt) for variation in both]
    return sl.lag_spectrum(*curves, n * dt).rebin_log(0.1)


def bench_accuracy():
    for n, trials in ((1024, 10), (16_384, 5)):
        shifts = []
        for lags in (binary(n, seed) for seed in range(trials)):
            quick = lags.fit(sl.ConstantLag())
            with mock.patch.multiple(segments, MOST_EXACT=511, MOST_POINTS=4096):
                exact = lags.fit(sl.ConstantLag())
            shifts.append((quick.params["delay"] - exact.params["delay"]) / exact.errors["delay"])
        label = f"fit to {n} bins, off that with 511 exact frequencies"
        rms = np.sqrt(np.mean(np.square(shifts)))
        show(label, np.abs(shifts).max(), "σ", f"worst of {trials}, rms {rms:.2f}; under 0.2")


def bench_long_segments():
    times = {}
    for n in (256, 16_384, 65_536):
        lags = binary(n)
        times[n] = min(timed(lambda lags=lags: lags.fit(sl.ConstantLag()))[1] for _ in range(2))
        show(f"fit after rebin_log(0.1), 40 x {n} bins", times[n], "s")
    show("  16384 bins over 256", times[16_384] / times[256], "x", "at most 8")
    tracemalloc.start()
    lags.fit(sl.ConstantLag())
    show("  peak memory at 65536 bins", tracemalloc.get_traced_memory()[1] / 1e9, "GB", "under 0.5")
    tracemalloc.stop()


if __name__ == "__main__":
    main(globals())

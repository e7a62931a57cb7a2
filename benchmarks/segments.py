"""Speed and memory, as ratios within one run on one core: ``python benchmarks/run.py [NAME]``."""

from timing import main, seconds, show

# isort: split
import tracemalloc
from importlib import import_module, util
from types import SimpleNamespace

import numpy as np
from scipy import fft
from slow_methods import direct_periodogram, literal_pair, segment_spectra
from stingray import AveragedCrossspectrum, Lightcurve
from stingray.simulator import Simulator

import stingray_lagstats as sl

MODEL = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(50))
DT, N, M, TRIALS = 100, 204, 20, 1000


def bench_monte_carlo():
    rng = np.random.default_rng(0)

    def with_stingray():
        simulator = Simulator(dt=DT, N=M * N, mean=100, rms=0.2, red_noise=10)
        lc = simulator.simulate(MODEL.psd)
        later = Lightcurve(lc.time, np.roll(lc.counts, 1), dt=DT, skip_checks=True)
        AveragedCrossspectrum(later, lc, segment_size=N * DT, silent=True).time_lag()

    # The literal method is not charged for evaluating the model in every trial.
    freq = np.fft.rfftfreq(M * N * DT)[1:]
    psd, lag = MODEL.psd(freq), MODEL.lag(freq)
    tabulated = SimpleNamespace(psd=lambda _: psd, lag=lambda _: lag)

    def literal():
        np.angle(segment_spectra(*literal_pair(tabulated, M * N, DT, rng), N, DT)[2].mean(axis=0))

    def bare():
        for _ in range(TRIALS // 8):
            normals = rng.standard_normal((2, 2**15 + 2)).view(complex)
            fft.rfft(fft.irfft(normals)[:, : 8 * M * N].reshape(-1, N))

    options = {"dt": DT, "segment_size": N * DT, "m": M, "n_trials": TRIALS, "progress": False}
    ours = seconds(lambda: sl.monte_carlo(MODEL, snr=9, rng=0, **options))
    show("monte_carlo, 1000 trials of 20 x 204 bins", ours, "s")
    for label, trial, target in (("stingray's", with_stingray, 20), ("the literal", literal, 50)):
        total = seconds(lambda trial=trial: [trial() for _ in range(50)], 3) * TRIALS / 50
        show(f"  faster than a loop over {label} method", total / ours, "x", f"target {target}")
    show("  slower than its random numbers and FFTs", ours / seconds(bare), "x", "at most 2.5")


def bench_expected_bias():
    def ours(n):
        return sl.expected_bias(MODEL, dt=DT, segment_size=n * DT)

    fast, slow = seconds(lambda: ours(N)), seconds(lambda: direct_periodogram(MODEL, N, DT, DT), 2)
    show("expected_bias, 204 bins", 1e3 * fast, "ms")
    show("  faster than direct quadrature", slow / fast, "x", "target 30")
    for power in (11, 14, 17):
        n = 2**power
        each = seconds(lambda n=n: ours(n), 2) / (n * power)
        show(f"  time over n log2 n, at n = 2^{power}", 1e6 * each, "µs", "should not grow")


def bench_lag_spectrum():
    for m, n, target in ((2000, 204, 4), (1024, 16_384, 1.3)):
        counts = np.random.default_rng(0).poisson(100, (2, m * n)).astype(float)
        curves = [Lightcurve(np.arange(m * n) + 0.5, c, dt=1, skip_checks=True) for c in counts]

        def ours(curves=curves, n=n):
            lags = sl.lag_spectrum(*curves, n)
            return lags.lag, lags.lag_err

        def theirs(curves=curves, n=n):
            return AveragedCrossspectrum(*curves, segment_size=n, silent=True).time_lag()

        fast = seconds(ours)
        tracemalloc.start()
        ours()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        show(f"lag_spectrum, {m} segments of {n} bins", 1e3 * fast, "ms")
        show("  faster than stingray", seconds(theirs, 3) / fast, "x", f"target {target}")
        show("  peak extra memory over the input's counts", peak / counts.nbytes, "x", "at most 2")


def bench_pylag():
    if util.find_spec("pylag") is None:
        print("pyLag is not installed; run `tox -e peer`.")
        return
    pylag_cross = import_module("peer.pylag_bridge").pylag_cross
    curves = sl.simulate_pair(MODEL, duration=2000 * N * DT, dt=DT, snr=9, rng=0)
    ours = seconds(lambda: sl.lag_spectrum(*curves, N * DT).lag)
    theirs = seconds(lambda: pylag_cross(*curves, N), 2)
    show("lag_spectrum faster than pyLag, 2000 segments of 204 bins", theirs / ours, "x")


if __name__ == "__main__":
    main(globals())

"""The Monte Carlo and the expected bias, beside the plain ways to get them."""

import timing  # isort: skip

from functools import partial
from types import SimpleNamespace

import numpy as np
from scipy import fft
from slow_methods import direct_periodogram, literal_pair, segment_spectra
from stingray import AveragedCrossspectrum, Lightcurve
from stingray.simulator import Simulator

import stingray_lagstats as sl

MODEL = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(50))
DT, N, M, TRIALS = 100, 204, 20, 1000
# The slow methods run so many trials, and their times are scaled up.
SLOW_TRIALS = 20


def bench_monte_carlo():
    rng = np.random.default_rng(0)

    def stingrays():
        for _ in range(SLOW_TRIALS):
            simulator = Simulator(dt=DT, N=M * N, mean=100, rms=0.2, red_noise=10)
            lc = simulator.simulate(MODEL.psd)
            later = Lightcurve(lc.time, np.roll(lc.counts, 1), dt=DT, skip_checks=True)
            AveragedCrossspectrum(later, lc, segment_size=N * DT, silent=True).time_lag()

    # The literal method is not charged for evaluating the model in every trial.
    freq = np.fft.rfftfreq(M * N * DT)[1:]
    psd, lag = MODEL.psd(freq), MODEL.lag(freq)
    tabulated = SimpleNamespace(psd=lambda _: psd, lag=lambda _: lag)

    def literal():
        for _ in range(SLOW_TRIALS):
            curves = literal_pair(tabulated, M * N, DT, rng)
            np.angle(segment_spectra(*curves, N, DT)[2].mean(axis=0))

    def floor():
        for _ in range(TRIALS // 8):
            normals = rng.standard_normal((2, 2**15 + 2)).view(complex)
            fft.rfft(fft.irfft(normals)[:, : 8 * M * N].reshape(-1, N))

    options = {"dt": DT, "segment_size": N * DT, "m": M, "n_trials": TRIALS, "progress": False}
    ours = partial(sl.monte_carlo, MODEL, snr=9, rng=0, **options)
    own, bare, *peers = timing.in_turns(ours, floor, stingrays, literal)
    work = f"``monte_carlo``, {TRIALS} trials of {M} x {N} bins"
    timing.publish_time(work, own, "random numbers and FFTs", bare)
    for peer, times in zip(("stingray", "the paper's literal method"), peers, strict=True):
        timing.publish_peer(work, peer, own, times * TRIALS / SLOW_TRIALS)


def bench_expected_bias():
    def ours(n):
        return sl.expected_bias(MODEL, dt=DT, segment_size=n * DT)

    direct = partial(direct_periodogram, MODEL, N, DT, DT)
    (own, slow), work = timing.in_turns(partial(ours, N), direct, repeats=3), "``expected_bias``"
    timing.publish_time(f"{work}, {N} bins", own)
    timing.publish_peer(f"{work}, {N} bins", "direct quadrature of Eq. 13", own, slow)
    for n in (2**14, 2**17):
        timing.publish_time(f"{work}, {n} bins", timing.in_turns(partial(ours, n), repeats=2)[0])


if __name__ == "__main__":
    timing.main(globals())

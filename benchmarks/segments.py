"""Lags from segments, beside stingray and pyLag."""

import timing  # isort: skip

from functools import partial

import numpy as np
from peer.pylag_bridge import pylag_cross
from scipy import fft
from stingray import AveragedCrossspectrum, Lightcurve

import stingray_lagstats as sl


def ours(curves, n):
    lags = sl.lag_spectrum(*curves, n)
    return lags.lag, lags.lag_err


def stingrays(curves, n):
    return AveragedCrossspectrum(*curves, segment_size=n, silent=True).time_lag()


def pylags(curves, n):
    return pylag_cross(*curves, n)


def floor(curves, n):
    """Sum the cross spectra a few segments at a time, which is faster than all at once."""
    bands = [np.array_split(lc.counts.reshape(-1, n), lc.n // 2**15) for lc in curves]
    return sum(np.sum(fft.rfft(a).conj() * fft.rfft(b), 0) for a, b in zip(*bands, strict=True))


def bench_lag_spectrum():
    for m, n in ((2000, 204), (1024, 16_384)):
        counts = np.random.default_rng(0).poisson(100, (2, m * n)).astype(float)
        curves = [Lightcurve(np.arange(m * n) + 0.5, c, dt=1, skip_checks=True) for c in counts]
        tasks = [partial(task, curves, n) for task in (ours, floor, stingrays, pylags)]
        (own, bare, *peers), work = timing.in_turns(*tasks), f"``lag_spectrum``, {m} x {n} bins"
        timing.publish_time(work, own, "FFTs and their product", bare)
        for peer, times in zip(("stingray", "pyLag"), peers, strict=True):
            timing.publish_peer(work, peer, own, times)
        timing.publish_memory(work, timing.peak_bytes(tasks[0]) / counts.nbytes, "times the counts")


if __name__ == "__main__":
    timing.main(globals())

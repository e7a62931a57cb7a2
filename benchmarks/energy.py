"""Lag against energy by segments: ``python benchmarks/energy.py [NAME...]``."""

import timing  # isort: skip

import contextlib
import io
import time
import tracemalloc
from functools import cache

import numpy as np
from independent import event_list, late, peak, variations
from scipy import fft
from stingray.varenergyspectrum import LagSpectrum

import stingray_lagstats as sl

DURATION, DT, FREQ_RANGE = 4096, 1 / 256, (0.5, 4)
EDGES = np.geomspace(0.5, 10, 21)


@cache
def events():
    rng, step = np.random.default_rng(0), 1 / 64
    responses = map(late, np.linspace(0, 0.02, 20))
    flux = variations(rng, 64 * DURATION, step, peak(0.2, 0, 1), responses, 1)
    return event_list(rng, flux, [1e7 / 20 / DURATION] * 20, (EDGES[1:] + EDGES[:-1]) / 2, step)


def ours(n_bins):
    options = {"freq_range": FREQ_RANGE, "energies": EDGES, "reference_energy": EDGES[[0, -1]]}
    return sl.lag_energy_spectrum(events(), events(), n_bins * DT, dt=DT, **options)


def stingrays(n_bins):
    options = {"ref_band": EDGES[[0, -1]], "bin_time": DT, "segment_size": n_bins * DT}
    with contextlib.redirect_stderr(io.StringIO()):
        return LagSpectrum(events(), FREQ_RANGE, EDGES, **options)


def floor(n_bins):
    """Bin and transform all bands, and do nothing else."""
    n = round(DURATION / DT)
    cells = (np.searchsorted(EDGES, events().energy) - 1) * n + (events().time / DT).astype(int)
    counts = np.bincount(cells, minlength=20 * n).reshape(20, -1, n_bins)
    reference = fft.rfft(counts.sum(axis=0))
    return [np.mean(fft.rfft(band).conj() * reference, axis=0) for band in counts]


def cpu_seconds(task, n_bins, repeats):
    def once():
        start = time.process_time()
        task(n_bins)
        return time.process_time() - start

    events()
    return min(once() for _ in range(repeats))


def bench_speed():
    for n_bins in (1024, 16384):
        own, bare, theirs = (
            cpu_seconds(task, n_bins, repeats)
            for task, repeats in ((ours, 3), (floor, 3), (stingrays, 2))
        )
        timing.show(f"Lag against energy, segments of {n_bins} bins", own, "s")
        timing.show("  stingray's time over ours", theirs / own, "x", "at least 3")
        timing.show("  ours over bare binning and FFTs", own / bare, "x", "at most 3")


def bench_memory():
    size = events().time.nbytes + events().energy.nbytes
    for n_bins in (1024, 16384):
        tracemalloc.start()
        ours(n_bins)
        peak_bytes = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        label = f"Peak memory with the events, over theirs, {n_bins} bins"
        timing.show(label, 1 + peak_bytes / size, "x", "at most 2")


if __name__ == "__main__":
    timing.main(globals())

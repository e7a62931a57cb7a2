"""Lag against energy by segments, beside stingray."""

import timing  # isort: skip

import contextlib
import io
from functools import cache, partial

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


def bench_events():
    size = events().time.nbytes + events().energy.nbytes
    for n_bins in (1024, 16384):
        tasks = [partial(task, n_bins) for task in (ours, floor, stingrays)]
        own, bare, theirs = timing.in_turns(*tasks, repeats=3)
        work = f"Lag against energy, 1e7 events in segments of {n_bins} bins"
        timing.publish_time(work, own, "binning and FFTs", bare)
        timing.publish_peer(work, "stingray", own, theirs)
        timing.publish_memory(work, timing.peak_bytes(tasks[0]) / size, "times the events")


if __name__ == "__main__":
    timing.main(globals())

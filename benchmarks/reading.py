"""Memory and time to read text and bin events."""

import timing  # isort: skip

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from astropy.table import Table
from stingray import EventList

import stingray_lagstats as sl

N_ROWS = 1_000_000


def writers():
    index, counts = np.arange(N_ROWS), np.random.default_rng(0).poisson(100, N_ROWS)
    rows = np.column_stack([3e8 + 0.125 * index, counts * 8.0, np.sqrt(counts) * 8])
    gappy = np.where((index % 1000 == 0)[:, None], [1, np.nan, np.nan], 1) * rows

    def text(values, row, header):
        return lambda path: np.savetxt(path, values, row, header=header, comments="")

    def with_commas(path):
        text(rows, "%.3f;%.1f;%.4f", "time;rate;error")(path)
        path.write_text(path.read_text().replace(".", ","))

    def with_empty_cells(path):
        text(gappy, "%.3f,%.1f,%.4f", "time,rate,error")(path)
        path.write_text(path.read_text().replace("nan", ""))

    def ecsv(path):
        Table(rows, names=("time", "rate", "error")).write(path, format="ascii.ecsv")

    return {
        "CSV of time, rate and error": text(rows, "%.3f,%.1f,%.4f", "time,rate,error"),
        "CSV of whole times and counts": text(np.c_[index, counts], "%d,%d", "time,counts"),
        "CSV with decimal commas": with_commas,
        "CSV with empty cells": with_empty_cells,
        "QDP": text(rows, "%.3f 0.0625 %.1f %.4f 1", "READ SERR 1 2"),
        "ECSV": ecsv,
    }


def bench_text():
    with tempfile.TemporaryDirectory() as folder:
        for index, (label, write) in enumerate(writers().items()):
            write(path := Path(folder, f"{index}.txt"))
            size, task = path.stat().st_size, partial(sl.read_lightcurve, path)
            if index:
                times = timing.in_turns(task, repeats=2)[0]
            else:
                bare = partial(np.loadtxt, path, delimiter=",", skiprows=1)
                times, floor = timing.in_turns(task, bare)
                timing.publish_time("Reading a CSV of 1e6 rows", times, "``numpy.loadtxt``", floor)
            memory = timing.rounded(timing.peak_bytes(task) / size)
            timing.publish("reading", label, timing.with_range(size / 1e6 / times), memory)


def bench_binning():
    rng, n_bins = np.random.default_rng(0), 4_000_000
    times, gti = np.sort(rng.uniform(0, n_bins, 100_000)), np.array([[0.0, n_bins]])
    events = EventList(times, energy=rng.uniform(1, 3, times.size), gti=gti)
    bands = {"band_energy": (2, 3), "reference_energy": (1, 2)}
    peak = timing.peak_bytes(lambda: sl.lag_spectrum(events, events, 1024, dt=1, **bands))
    timing.publish_memory("``lag_spectrum`` of events", peak / n_bins, "bytes per time bin")


if __name__ == "__main__":
    timing.main(globals())

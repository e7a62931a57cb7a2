"""The cost of fits with Lorentzians: ``python benchmarks/components.py [NAME]``."""

from timing import main, show, timed

# isort: split
import os
from functools import partial
from pathlib import Path

import numpy as np
from fit_sources import CASES
from qpo_sources import to_fit

import stingray_lagstats as sl

# Centres and half-widths in Hz, read off the power spectrum.
STARTS = [(0, 0.02), (0.05, 0.03), (0, 0.3), (0.5, 1), (2, 3)]


def bench_maxi_j1820():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LAGSTATS_DATA", default)) / "maxij1820_nicer"
    if not folder.is_dir():
        print("This needs the NICER light curves of MAXI J1820+070: set LAGSTATS_DATA.")
        return
    model = sum(sl.CrossSpectrumModel(sl.Lorentzian(0.1, *s), sl.ConstantPhase()) for s in STARTS)
    for size in (30.72, 61.44):
        lags = sl.lag_spectrum(folder / "summed_98-999.lc.gz", folder / "summed_50-97.lc.gz", size)
        fit, time = timed(lambda lags=lags: lags.fit(model))
        label = f"five Lorentzians, MAXI J1820+070 in {lags.m} segments of {size} s"
        show(label, time, "s", f"under 20; converged: {fit.converged}")


def bench_search():
    for name in ("AGN", "index 3", "flare"):
        spectra, times = [CASES[name].lags(seed) for seed in range(40)], np.zeros(2)
        for lags in spectra:
            times += [timed(partial(lags.fit, sl.ConstantLag(), qpos=q))[1] for q in (None, [])]
        show(
            f"a search for QPOs where there are none: {name}",
            times[0] / times[1],
            "x",
            "at most 1.3",
        )


def bench_qpo():
    spectra = [sl.lag_spectrum(*to_fit(np.random.default_rng(k), "AGN, Q = 12")) for k in range(11)]
    times = [timed(lambda lags=lags: lags.fit(sl.ConstantLag()))[1] for lags in spectra]
    show("a delay beside a QPO that is found, median of 11", np.median(times), "s")


if __name__ == "__main__":
    main(globals())

"""fqlag's lags from stingray light curves."""

import fqlag
import numpy as np


def fqlag_lags(band, reference, edges):
    """Return the lags of its `Psi` model, with outer bins and the reference's PSD fitted first."""
    every = np.concatenate([[0.1 / np.ptp(reference.time)], edges, [1 / reference.dt]])
    centres, options = np.sqrt(every[:-1] * every[1:]), {"dt": reference.dt, "log": True}
    arrays = [(lc.time, lc.counts, np.sqrt(lc.counts)) for lc in (reference, band)]
    start = np.log(np.var(reference.counts / reference.meancounts) / centres / centres.size)
    power = fqlag.misc.maximize(fqlag.Psd(*arrays[0], every, **options), start, verbose=0)[0]
    both = fqlag.Psi(*zip(*arrays, strict=True), every, power, **options)
    best = fqlag.misc.maximize(both, np.zeros(2 * centres.size), verbose=0)[0]
    return (np.angle(np.exp(1j * best[centres.size :])) / (2 * np.pi * centres))[1:-1]

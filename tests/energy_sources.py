"""Many energy bands from the independent simulator."""

import numpy as np
from independent import bent, event_list, late, observe, peak, variations
from stingray import Lightcurve

DELAYS = np.array([0, 0.01, 0.03, 0.05])
EDGES = [0.5, 1, 2, 4, 10]


def four_bands(rng, duration=320, rate=400, psd=None):
    """Return events at 0.7, 1.5, 3 and 6 keV that lag by `DELAYS`."""
    step = 1 / 128
    flux = variations(rng, 128 * duration, step, psd or peak(0.25, 0, 1), map(late, DELAYS), 1)
    return event_list(rng, flux, [rate] * 4, [0.7, 1.5, 3, 6], step)


def agn_bands(rng, delays, rates, n_segments, second=0.0, reference_rate=10, fine=1):
    """Return curves for 10 ks segments, and a separate reference without a delay.

    A `second`, independent process grows with energy up to this amplitude.
    """
    n, step = 100 * n_segments * fine, 100 / fine
    flux = variations(rng, n, step, bent(), [*map(late, delays), 1], 2)
    if second:
        flux += variations(rng, n, step, bent(), [*np.linspace(0, second, len(delays)), 0], 2)
    every = [*np.broadcast_to(rates, len(delays)), reference_rate]
    *bands, reference = (observe(rng, x, r, 100, fine) for x, r in zip(flux, every, strict=True))
    return bands, reference


def total(bands):
    first, counts = bands[0], sum(lc.counts for lc in bands)
    return Lightcurve(first.time, counts, dt=first.dt, gti=first.gti, skip_checks=True)


def within_total(n_bands):
    """Return the keywords that say that the reference is the sum of the bands."""
    return {"energies": np.arange(1, n_bands + 2), "reference_energy": (1, n_bands + 1)}

"""Simulated campaigns on a disc: six bands and a reference, with known mean delays."""

import numpy as np
from independent import bent, late, variations
from scipy import fft, special

DAY = 86400
WAVELENGTHS = np.array([2600, 3500, 4400, 5500, 7600, 9200])
REFERENCE = 1930
# The mean delays in days, for a norm of one day.
LAW = (WAVELENGTHS / REFERENCE) ** (4 / 3) - 1
GAINS = np.append(np.geomspace(0.8, 0.35, 6), 1)
NIGHTS, VISITS, PER_NIGHT = 200, 150, 16
STEP = DAY / PER_NIGHT
NOISE, WIDTH = 0.007, 0.8


def lognormal(mean):
    """Return the transform of a response that is summed in time."""

    def response(nu):
        ends = STEP * (np.arange(round(1 / (nu[0] * STEP))) + 0.5)
        arrived = special.ndtr(np.log(ends / mean) / WIDTH + WIDTH / 2)
        return fft.rfft(np.diff(arrived, prepend=0))[1:]

    return response


def campaign(number, is_skewed):
    """Return (time in s, flux, error) for each band, and last for the reference."""
    rng = np.random.default_rng([number, is_skewed])
    responses = [*map(lognormal if is_skewed else late, DAY * LAW), 1]
    flux = variations(rng, NIGHTS * PER_NIGHT, STEP, bent(0.004, 0.0125 / DAY, 2.4), responses)
    flux -= flux[-1].mean()
    if is_skewed:
        terms = rng.normal(0, [0, 0.1, 0.06], (GAINS.size, 3))
        flux += np.polynomial.legendre.legval(np.linspace(-1, 1, flux.shape[1]), terms.T)
    curves, stated = [], np.full(VISITS, NOISE / 1.5 if is_skewed else NOISE)
    for row in 1 + GAINS[:, None] * flux:
        # Every curve is as long as any other, so that JAX can keep what it has compiled.
        nights = np.sort(rng.choice(NIGHTS, VISITS, replace=False))
        seen = PER_NIGHT * nights + rng.integers(5, size=VISITS)
        curves.append((STEP * seen, rng.normal(row[seen], NOISE), stated))
    return curves

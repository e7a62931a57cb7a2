"""Sources with QPOs, echoes and long delays from the independent simulator."""

from typing import NamedTuple

import numpy as np
from gappy import DAY
from independent import bent, late, observe, peak, variations


class Qpo(NamedTuple):
    """A QPO's rms in the band, its centre and half-width, and what the band does to it."""

    rms: float
    freq: float
    half_width: float
    phase: float
    in_reference: float = 1.0

    def lag(self, nu):
        return self.phase / (2 * np.pi * nu)


def with_qpos(rng, noise, delay, qpos, *, n, dt, rates, coherence=1.0, same_delay=False):
    """Return a band and a reference: delayed noise, and QPOs with their own phases."""
    parts = [(noise, (late(delay, coherence**0.5), 1)), (noise, ((1 - coherence) ** 0.5, 0))]
    for qpo in qpos:
        parts.append((peak(*qpo[:3]), (late(delay if same_delay else qpo.lag), qpo.in_reference)))
    both = sum(variations(rng, 4 * n, dt / 4, *part, padding=4) for part in parts)
    both -= both.mean(axis=1, keepdims=True)
    return [observe(rng, flux, rate, dt, 4) for flux, rate in zip(both, rates, strict=True)]


def seasons(rng, delay, *, years=3, nights=180, share=0.25, spread=0.05, error=0.01):
    """Return (time, flux, error) of an echo and of its driver, on their own nights."""
    step, days = DAY / 8, np.arange(365 * (years - 1) + nights)

    def echo(nu):
        return late(delay, 0.8)(nu) * np.sinc(2 * nu * spread * delay)

    both = variations(rng, 8 * days.size, step, bent(0.004, 0.01 / DAY, 2.2), (echo, 1))
    curves = []
    for flux in both:
        index = 8 * days[(days % 365 < nights) & (rng.random(days.size) < share)]
        index += rng.integers(0, 3, index.size)
        curves.append((index * step, rng.normal(1 + flux[index], error), error + 0.0 * index))
    return curves


AGN = {"n": 1600, "dt": 100, "rates": (8, 15)}
# name: (noise, its delay, QPOs, sampling, segment size)
FITS = {
    "AGN, Q = 12": (bent(0.003), 120, [Qpo(0.05, 7e-4, 3e-5, -0.9, 0.6)], AGN, 10_000),
    "AGN, Q = 180": (bent(0.003), -40, [Qpo(0.03, 1.45e-3, 4e-6, 2.2, 1.3)], AGN, 8000),
    "binary with a harmonic": (
        peak(0.2, 0, 1.5),
        0.01,
        [Qpo(0.1, 3, 0.15, -0.4, 0.7), Qpo(0.05, 6, 0.3, 1.0)],
        {"n": 6400, "dt": 1 / 32, "rates": (3000, 5000)},
        2,
    ),
}


def to_fit(rng, name):
    """Return the arguments of lag_spectrum for one of `FITS`."""
    noise, delay, qpos, sampling, segment_size = FITS[name]
    return *with_qpos(rng, noise, delay, qpos, **sampling), segment_size


SHARED, ALONE = Qpo(0.07, 5.5e-4, 2e-5, np.nan), Qpo(0.08, 8e-4, 4e-5, np.nan)
SHORT = {"n": 300, "dt": 200, "rates": (6, 6), "same_delay": True}
# name: (source, its delay at all frequencies, the frequency of its QPO)
BINS = {
    "QPO with the noise's delay": (
        lambda rng: with_qpos(rng, bent(0.003), -150, [SHARED], **SHORT),
        -150,
        SHARED.freq,
    ),
    "QPO on unrelated noise": (
        lambda rng: with_qpos(rng, bent(0.002), 250, [ALONE], coherence=0, **SHORT),
        250,
        ALONE.freq,
    ),
    "5 days, one season": (
        lambda rng: seasons(rng, 5 * DAY, years=1, share=0.7, error=0.004),
        5 * DAY,
        None,
    ),
    "-120 days, three seasons": (lambda rng: seasons(rng, -120 * DAY, share=0.4), -120 * DAY, None),
    "300 days, three seasons": (lambda rng: seasons(rng, 300 * DAY, spread=0.02), 300 * DAY, None),
}

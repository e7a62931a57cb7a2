"""Sources unlike the paper's AGN from the independent simulator, and how to cut and fit them."""

from typing import NamedTuple

import numpy as np
from independent import bent, between_occultations, campaign

import stingray_lagstats as sl


class Case(NamedTuple):
    psd: object
    source: dict
    truth: float = 50
    segment_size: float = 10_000
    dt: float | None = None
    freq_range: tuple | None = None

    def lags(self, seed):
        curves = campaign(np.random.default_rng(seed), self.psd, self.truth, **self.source)
        return sl.lag_spectrum(*curves, self.segment_size, dt=self.dt)

    def fit(self, seed):
        return self.lags(seed).fit(sl.ConstantLag(), freq_range=self.freq_range)


def flare(time):
    """Return a sixfold brightening with a fast rise, as the band and the reference see it."""
    since = time - np.array([[43_050], [43_000]])
    return 5 * np.exp(-np.abs(since) / np.where(since < 0, 300, 1000))


def power_law(level, index):
    return lambda nu: level * (1e4 * nu) ** -index


BRIGHT = {"n": 800, "rates": (30, 100), "brightness": [1] * 5}
IN_ORBIT = {"good": between_occultations}
CASES = {
    "AGN": Case(bent(), {}),
    "part of the range": Case(bent(), {}, freq_range=(5e-4, 2.5e-3)),
    "low bend": Case(bent(0.005, 8e-5, 2.4), {"rates": (10, 30)}),
    "index 2.5": Case(power_law(3, 2.5), BRIGHT),
    "index 3": Case(power_law(1, 3), BRIGHT),
    "flare": Case(bent(), {"n": 1000, "rates": (3, 10), "brightness": [1] * 4, "extra": flare}),
    "one bright observation": Case(
        bent(), {"n": 300, "rates": (0.3, 2), "brightness": [1] * 6 + [2, 2, 3, 30]}
    ),
    "orbital gaps": Case(
        bent(0.01), {"n": 720, "dt": 160, "rates": (2, 2), **IN_ORBIT}, segment_size=3200
    ),
    "weak": Case(bent(), {"n": 2000, "rates": (0.03, 0.3)}, truth=0),
    "one bin per orbit": Case(
        bent(0.005, 2e-5), {"n": 7200, "dt": 320, "rates": (1, 2), **IN_ORBIT}, 1000, 92_160, 5760
    ),
}
INDEPENDENT = Case(bent(), {"n": 2000, "rates": (3, 10), "coherence": 0})

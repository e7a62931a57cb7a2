"""Every kind of spectrum that is written for XSPEC."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytest
from energy_sources import EDGES, four_bands
from gappy import orbits
from independent import bent, campaign

import stingray_lagstats as sl

# With a gap between two bands, which becomes a bad channel.
RANGES = np.array([(0.5, 1), (1, 2), (2.5, 4), (4, 5), (5, EDGES[-1])])


class Export(NamedTuple):
    """A result, and the edges of its reliable bins. The files are x.pha and x.rsp."""

    result: Any
    low: np.ndarray
    high: np.ndarray

    @property
    def lag(self):
        return self.result.lag[self.result.reliable]

    @property
    def lag_err(self):
        return self.result.lag_err[self.result.reliable]


def against_energy(segment_size):
    events = four_bands(np.random.default_rng(0))
    options = {"freq_range": (0.3, 2), "dt": 1 / 32, "energies": RANGES}
    return sl.lag_energy_spectrum(events, events, segment_size, **options), *RANGES.T


def from_segments(edges=None, **options):
    lags = sl.lag_spectrum(*campaign(np.random.default_rng(0), bent()), 10_000, **options)
    if edges is None:
        return lags, lags.freq - 0.5e-4, lags.freq + 0.5e-4
    return lags.rebin(edges=edges), edges[:-1], edges[1:]


def from_likelihood():
    edges = np.array([0.3, 0.6, 1.2, 2.4, 4.8, 9.6]) * 1e-4
    binned = sl.likelihood_lags(*orbits(np.random.default_rng(0), 150), edges=edges)
    return binned, edges[:-1], edges[1:]


KINDS = {
    "segments": from_segments,
    "tapered segments": lambda: from_segments(taper="hann", overlap=0.5),
    "rebinned segments": lambda: from_segments(np.array([0.5, 2.5, 6.5, 14.5, 49.5]) * 1e-4),
    "likelihood": from_likelihood,
    "energy by segments": lambda: against_energy(8),
    "energy by the likelihood": lambda: against_energy(None),
}


@cache
def measured(kind):
    return KINDS[kind]()


@pytest.fixture(params=KINDS)
def export(request):
    result, low, high = measured(request.param)
    result.write("x.pha")
    good = result.reliable
    assert 0 < good.sum() < good.size
    return Export(result, low[good], high[good])

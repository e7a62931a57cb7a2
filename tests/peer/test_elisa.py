"""Files for XSPEC as ELISA reads them; run by ``tox -e peer``."""

import numpy as np
import pytest
from elisa import Data
from energy_sources import EDGES, four_bands
from numpy.testing import assert_allclose

import stingray_lagstats as sl


def assert_read_back(result, low, high):
    result.write("x.pha")
    data = Data([0, 1e3], "x.pha", name="lags")
    good = result.reliable
    assert 0 < good.sum() < good.size
    assert not data.spec_poisson
    assert_allclose(data.channel_emin, low[good])
    assert_allclose(data.channel_emax, high[good])
    assert_allclose(data.ce, result.lag[good])
    assert_allclose(data.ce_errors, result.lag_err[good])
    # A model of one second at all energies must fold to one second in every channel.
    fixed = data.get_fixed_data()
    folded = np.diff(fixed.photon_egrid) @ fixed.response_matrix * fixed.spec_exposure
    assert_allclose(folded / data.channel_width, 1)


@pytest.mark.parametrize("segment_size", [8, None])
def test_lag_against_energy(segment_size):
    events = four_bands(np.random.default_rng(0))
    ranges = np.array([(0.5, 1), (1, 2), (2.5, 4), (4, 5), (5, EDGES[-1])])
    options = {"freq_range": (0.3, 2), "dt": 1 / 32, "energies": ranges}
    assert_read_back(sl.lag_energy_spectrum(events, events, segment_size, **options), *ranges.T)


def test_lag_against_frequency(lags):
    assert_read_back(lags, lags.freq - 0.5e-4, lags.freq + 0.5e-4)


def test_likelihood_lags(curves):
    edges = np.array([1, 3, 10, 30, 49]) * 1e-4
    binned = sl.likelihood_lags(*(lc.truncate(stop=500) for lc in curves), edges=edges)
    assert_read_back(binned, binned.edges[:-1], binned.edges[1:])

import astropy.units as u
import numpy as np
import pytest
from helpers import assert_within
from numpy.testing import assert_allclose

import stingray_lagstats as sl

EDGES = [1.5e-4, 4.5e-4, 1.05e-3]


def test_each_bin_averages_the_frequencies_between_its_edges(lags):
    cut = lags.rebin(edges=EDGES)
    assert cut.m.tolist() == [90, 180]
    assert_allclose(cut.freq, [3e-4, 7.5e-4])
    assert_allclose(cut.cross, [lags.cross[1:4].mean(), lags.cross[4:10].mean()])
    assert cut.nu_max <= EDGES[-1]


def test_an_edge_on_a_frequency_gives_it_to_the_bin_above(lags):
    assert lags.rebin(edges=[0, 0.2, 0.5, 1e3] * u.mHz).m.tolist() == [30, 90, 30 * 45]


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_a_cut_spectrum_is_stored_and_checked(lags, suffix):
    cut = lags.rebin(edges=EDGES)
    cut.write(f"a.{suffix}")
    back = sl.LagSpectrum.read(f"a.{suffix}")
    assert (back.summary(), str(back.check())) == (cut.summary(), str(cut.check()))
    assert_allclose(back.lag, cut.lag)


def test_a_cut_spectrum_is_rebinned_and_fitted_within_its_bins(lags):
    cut = lags.rebin(edges=np.arange(1.5, 14) * 1e-4)
    assert_allclose(cut.rebin(f=2).cross, lags.cross[1:13].reshape(-1, 2).mean(axis=1))
    fit = cut.fit(sl.ConstantLag())
    whole = lags.fit(sl.ConstantLag(), freq_range=(1.5e-4, 13.5e-4))
    # The data are the same, but the smooth PSDs start from other averages.
    assert_within(fit.params["delay"], whole.params["delay"], whole.errors["delay"], sigmas=0.25)
    assert fit.errors["delay"] == pytest.approx(whole.errors["delay"], rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edges": [1.2e-4, 1.8e-4, 1e-3]}, "No frequency lies between"),
        ({"edges": [1e-3, 1e-4]}, "increasing"),
        ({"edges": [1e-3]}, "increasing"),
        ({"edges": 1e-3}, "sequence"),
        ({"edges": EDGES, "f": 2}, "Give either"),
    ],
)
def test_bad_edges_are_refused(lags, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lags.rebin(**options)

"""Fluxes that are tiny or huge in their unit are all near whole numbers, and yet no counts."""

import numpy as np
import pytest
from independent import bent, late, variations
from numpy.testing import assert_allclose

import stingray_lagstats as sl

DT, N = 200, 160


def files(unit, has_errors):
    rng = np.random.default_rng(0)
    flux = 1 + variations(rng, N, DT, bent(), (late(100), 1)) + rng.normal(0, 0.02, (2, N))
    for name, values in zip(("band.csv", "reference.csv"), flux, strict=True):
        columns = [DT * np.arange(N), unit * values, *[np.full(N, 0.02 * unit)] * has_errors]
        header = "time,flux" + ",error" * has_errors
        np.savetxt(name, np.transpose(columns), delimiter=",", header=header, comments="")
    return "band.csv", "reference.csv"


def by_segments(band, reference):
    lags = sl.lag_spectrum(band, reference, 4000)
    return lags.lag, lags.lag_err, lags.intrinsic_coherence


def by_likelihood(band, reference):
    binned = sl.likelihood_lags(band, reference, dt=DT, edges=[2e-4, 5e-4, 1e-3])
    return binned.lag, binned.lag_err


def against_energy(band, reference, segment_size=None):
    options = {"freq_range": (2e-4, 8e-4), "subtract": False}
    spectrum = sl.lag_energy_spectrum([band], reference, segment_size, **options)
    return spectrum.lag, spectrum.lag_err, spectrum.rms


def against_energy_by_segments(band, reference):
    return against_energy(band, reference, 4000)


@pytest.mark.filterwarnings("ignore:.*[Ll]eakage")
@pytest.mark.parametrize("has_errors", [False, True])
@pytest.mark.parametrize(
    "measure", [by_segments, by_likelihood, against_energy, against_energy_by_segments]
)
def test_the_unit_of_flux_changes_nothing(measure, has_errors):
    expected = measure(*files(0.7, has_errors))
    assert np.isfinite(expected[1]).all()
    for unit in (3e-15, 2e43):
        assert_allclose(measure(*files(unit, has_errors)), expected, rtol=1e-3)

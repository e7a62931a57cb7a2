"""Fluxes can be whole numbers and yet no counts: if tiny or huge in their unit, or rounded."""

import numpy as np
import pytest
from energy_sources import within_total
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


def bands_in_their_sum(values, errors, segment_size):
    """Return the lags and rms of two bands, given as rows above that of their sum."""
    names = ["soft.csv", "hard.csv", "sum.csv"]
    for name, *columns in zip(names, values, errors, strict=True):
        rows = np.transpose([DT * np.arange(values.shape[1]), *columns])
        np.savetxt(name, rows, delimiter=",", header="time,counts,error", comments="")
    options = {"freq_range": (2e-4, 8e-4)} | within_total(2)
    spectrum = sl.lag_energy_spectrum(names[:2], names[2], segment_size, **options)
    assert spectrum.reliable.all()
    return spectrum.lag, spectrum.rms


def with_their_sum(rows):
    return np.vstack([rows, rows.sum(axis=0)])


@pytest.mark.filterwarnings("ignore:.*[Ll]eakage")
@pytest.mark.parametrize("segment_size", [None, 10_000])
def test_rounded_fluxes_keep_errors_that_are_larger_than_poissons(segment_size):
    rng = np.random.default_rng(1)
    flux = 1000 * (1 + variations(rng, 4 * N, DT, bent(), (late(100), 1)))
    flux += rng.normal(0, 100, flux.shape)
    errors = np.sqrt(with_their_sum(np.full(flux.shape, 100.0**2)))
    expected = bands_in_their_sum(with_their_sum(flux), errors, segment_size)
    found = bands_in_their_sum(with_their_sum(flux.round()), errors, segment_size)
    assert_allclose(found, expected, rtol=3e-3)


@pytest.mark.filterwarnings("ignore:.*[Ll]eakage")
@pytest.mark.parametrize("stated", [lambda n: np.sqrt(n + 1), lambda n: 1 + np.sqrt(n + 0.75)])
def test_limits_on_counts_are_not_taken_for_their_noise(stated):
    rng = np.random.default_rng(2)
    rate = 30 * np.maximum(1 + variations(rng, 8 * N, DT, bent(), (late(100), 1)), 0)
    counts = with_their_sum(rng.poisson(rate))
    expected = bands_in_their_sum(counts, np.sqrt(counts), 10_000)
    assert_allclose(bands_in_their_sum(counts, stated(counts), 10_000), expected, rtol=1e-9)

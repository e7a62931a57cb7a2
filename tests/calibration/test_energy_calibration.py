"""Long simulations of lag against energy; ``-m slow -s`` prints their figures."""

from unittest import mock

import numpy as np
import pytest
from energy_sources import DELAYS, EDGES, agn_bands, four_bands, total, within_total
from helpers import assert_within, share_error
from independent import bent, campaign, late, observe, peak, variations
from scipy import stats
from trials import fresh_trials, repeat, report

import stingray_lagstats as sl
from stingray_lagstats._energy import estimates

pytestmark = pytest.mark.slow


def mean_and_error(values):
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))


def check_chi2(label, off, covariance):
    n, n_bands = off.shape
    chi2 = np.einsum("ti,ti->t", off, np.linalg.solve(covariance, off[..., None])[..., 0])
    rejected = np.mean(stats.chi2.sf(chi2, n_bands) < 0.05)
    coverage = np.mean(off**2 < np.einsum("tii->ti", covariance))
    mean, error = mean_and_error(chi2 / n_bands)
    report(label, chi2=mean, error=error, rejected=rejected, coverage=coverage)
    assert_within(mean, 1, error, 3)
    assert_within(rejected, 0.05, share_error(0.05, n), 3)
    assert_within(coverage, 0.6827, share_error(0.6827, n), 3)


def test_differences_between_bands():
    def trial(seed):
        events = four_bands(np.random.default_rng(seed))
        options = {"energies": EDGES, "freq_range": (0.3, 2), "dt": 1 / 64}
        both = [
            sl.lag_energy_spectrum(events, events, 16, subtract=s, **options) for s in (None, True)
        ]
        return *(found.lag[1:] - found.lag[0] for found in both), both[0].reliable

    whole, subtracted, reliable = repeat(trial, 100)
    mean, error = mean_and_error(whole)
    for label, lags in (("whole", whole), ("subtracted", subtracted)):
        report(f"four bands, {label}", ms=1e3 * lags.mean(axis=0), scatter=1e3 * lags.std(axis=0))
    assert_within(mean, DELAYS[1:], np.hypot(error, 0.01 * DELAYS[1:]), 3)
    assert reliable.mean() > 0.98


def test_equal_lags_in_bright_and_faint_bands():
    def trial(seed):
        rng = np.random.default_rng(seed)
        bands, reference = agn_bands(rng, [60] * 3, [10, 0.5, 0.05], 40, fine=2)
        options = {"freq_range": (1e-4, 2.5e-3), "subtract": False}
        found = sl.lag_energy_spectrum(bands, reference, 2e4, **options)
        return found.lag, found.lag - found.expected_bias

    lag, corrected = repeat(trial, 300)
    mean, error = mean_and_error(corrected)
    for label, lags in (("measured", lag), ("corrected", corrected)):
        report(f"bright and faint, {label}", mean=lags.mean(axis=0), scatter=lags.std(axis=0))
    difference, its_error = mean_and_error(lag[:, 1:] - lag[:, :1])
    assert_within(difference, 0, its_error, 3)
    assert_within(mean, 60, np.hypot(error, 0.6), 3)


@pytest.mark.parametrize(("bend", "index"), [(5e-5, 2), (1e-4, 2.2), (4e-4, 2.6)])
def test_the_flatter_lowest_slope_gains_on_fresh_sources(bend, index):
    def trial(seed):
        pair = campaign(np.random.default_rng(seed), bent(0.004, bend, index), 80, n=3000)
        options, lags = {"freq_range": (2e-4, 1e-3), "subtract": False}, []
        for flattening in (estimates._FLATTENING, 0):
            with mock.patch.object(estimates, "_FLATTENING", flattening):
                found = sl.lag_energy_spectrum(pair[0], pair[1], 1e4, **options)
            lags.append(found.lag[0] - found.expected_bias[0])
        return (lags,)

    (corrected,) = fresh_trials(trial, ([np.nan] * 2,))
    rms = np.sqrt(np.mean((corrected - 80) ** 2, axis=0))
    report(f"bend {bend}, index {index}", mean=corrected.mean(axis=0), rms=rms)
    assert rms[0] < rms[1]


@pytest.mark.parametrize(("n_bands", "n_segments"), [(5, 40), (20, 20)])
@pytest.mark.parametrize("is_inside", [False, True])
def test_chi2_of_the_true_spectrum(n_bands, n_segments, is_inside):
    delays = np.linspace(-0.02, 0.02, n_bands)

    def trial(seed):
        rng, responses = np.random.default_rng(seed), [*map(late, delays), 1]
        flux = variations(rng, 256 * n_segments, 1 / 32, peak(0.25, 0, 1), responses, 1)
        *bands, reference = (observe(rng, x, 300, 1 / 32) for x in flux)
        options = within_total(n_bands) if is_inside else {"subtract": False}
        reference = total(bands) if is_inside else reference
        found = sl.lag_energy_spectrum(bands, reference, 8, freq_range=(0.3, 2), **options)
        return found.lag - found.expected_bias - delays, found.lag_covariance

    check_chi2(f"{n_bands} bands, {n_segments} segments, inside {is_inside}", *repeat(trial, 150))


@pytest.mark.parametrize(
    ("label", "n_segments", "source", "options"),
    [
        ("two frequencies", 12, {}, {"freq_range": (2e-4, 4e-4)}),
        ("rates over a factor of 50", 12, {"rates": np.geomspace(15, 0.3, 12)}, {}),
        ("a second process", 12, {"rates": 20, "second": 0.7}, {}),
        ("tapered and overlapping", 12, {}, {"taper": "hann", "overlap": 0.5}),
        ("fewer segments than bands", 6, {}, {}),
    ],
)
def test_chi2_of_12_bands_of_red_noise(label, n_segments, source, options):
    def trial(seed):
        rng, given = np.random.default_rng(seed), {"rates": 2, "n_segments": n_segments} | source
        bands, reference = agn_bands(rng, np.linspace(0, 100, 12), **given)
        keywords = {"freq_range": (2e-4, 1.2e-3), "subtract": False} | options
        found = sl.lag_energy_spectrum(bands, reference, 1e4, **keywords)
        return found.lag, found.lag_covariance

    lag, covariance = repeat(trial, 150)
    known = np.isfinite(covariance).all(axis=(1, 2))
    assert known.mean() > 0.95
    check_chi2(label, lag[known] - lag[known].mean(axis=0), covariance[known])


def test_errors_of_the_cross_rms_and_covariance_spectra():
    psd, freq = peak(0.25, 0, 1), np.arange(3, 16) / 8

    def trial(seed):
        rng = np.random.default_rng(seed)
        flux = variations(rng, 256 * 30, 1 / 32, psd, (late(0.03), late(-0.03)), 1)
        bands = [observe(rng, x, rate, 1 / 32) for x, rate in zip(flux, (30, 600), strict=True)]
        found = sl.lag_energy_spectrum(
            bands, total(bands), 8, freq_range=(0.3, 2), **within_total(2)
        )
        values = found.cross.real, found.cross.imag, found.rms, found.covariance
        return values, (
            found.cross_err.real,
            found.cross_err.imag,
            found.rms_err,
            found.covariance_err,
        )

    values, errors = repeat(trial, 200)
    coverage = np.mean(np.abs(values - values.mean(axis=0)) < errors, axis=0)
    rms = values[:, 2].mean(axis=0) / np.sqrt(psd(freq).sum() / 8)
    report("real, imaginary, rms, covariance", coverage=coverage, rms_over_truth=rms)
    assert_within(coverage, 0.6827, share_error(0.6827, 200), 3)
    assert_within(rms, 1, 0.005)

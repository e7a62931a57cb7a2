import numpy as np
import pytest
from changing_sources import EDGES, epochs, following_the_flux
from helpers import LEAKAGE_WARNING, STINGRAYS_WARNINGS, assert_within, share_error
from numpy.testing import assert_allclose
from scipy import stats
from stingray import AveragedCrossspectrum

import stingray_lagstats as sl
from stingray_lagstats._statistics import slices

pytestmark = LEAKAGE_WARNING
RANGE = {"freq_range": (1e-4, 1e-3), "subtract": False}
ROUTES = {
    "segments": lambda band, reference: sl.lag_spectrum(band, reference, 8000),
    "likelihood": lambda band, reference: sl.likelihood_lags(band, reference, edges=EDGES),
    "energy by segments": lambda band, ref: sl.lag_energy_spectrum([band], ref, 8000, **RANGE),
    "energy": lambda band, reference: sl.lag_energy_spectrum([band], reference, **RANGE),
    "transfer": lambda band, ref: sl.transfer_function([band], ref, EDGES, subtract=False),
}


@pytest.mark.parametrize("route", ROUTES)
def test_lags_that_cancel_are_warned_of_and_the_verdict_is_saved(route):
    curves = epochs(np.random.default_rng(0), [150, -150, 150, -150, 150, -150], n=120)
    with pytest.warns(sl.LagStatsWarning, match=r"not steady.*split\('observation'\)"):
        found = ROUTES[route](*curves)
    verdict = found.check()["steady lag"]
    assert (verdict.status, found.check().passed) == ("fail", False)
    for name in ("found.ecsv", "found.fits"):
        found.write(name)
        assert type(found).read(name).check()["steady lag"] == verdict


@pytest.mark.parametrize("route", ROUTES)
def test_a_steady_lag_passes_whatever_the_brightness(route):
    curves = epochs(np.random.default_rng(1), [150] * 3, [0.3, 1, 3], n=160)
    assert ROUTES[route](*curves).check()["steady lag"].status == "pass"


@pytest.mark.parametrize("route", ["segments", "likelihood"])
def test_a_lag_that_follows_the_flux_within_an_observation(route):
    with pytest.warns(sl.LagStatsWarning, match="ranges of flux"):
        ROUTES[route](*following_the_flux(np.random.default_rng(2)))


def test_only_the_band_and_the_bin_that_change_fail():
    def above(lag):
        return lambda nu: np.where(nu > 5e-4, lag, 0.0)

    changing, reference = epochs(np.random.default_rng(3), [above(150), above(-150)], [5, 5])
    steady, _ = epochs(np.random.default_rng(3), [0, 0], [5, 5])
    with pytest.warns(sl.LagStatsWarning, match="not steady"):
        found = sl.transfer_function(
            [changing, steady[:1]], reference, [1e-4, 4e-4, 1.2e-3], qpos=[], subtract=False
        )
    views = found.band(0), found.band(1), found.bin(0), found.bin(1)
    assert [one.check()["steady lag"].status for one in views] == ["fail", "pass", "pass", "fail"]


@STINGRAYS_WARNINGS
def test_stingrays_spectrum_is_judged_while_it_has_its_light_curves():
    curves = following_the_flux(np.random.default_rng(2))
    cs = AveragedCrossspectrum(*curves, segment_size=8000, silent=True)
    with pytest.warns(sl.LagStatsWarning, match="not steady"):
        assert cs.lagstats.check()["steady lag"].status == "fail"


def test_one_slice_cannot_fail():
    curves = epochs(np.random.default_rng(0), [100], n=20)
    verdict = sl.likelihood_lags(*curves).check()["steady lag"]
    assert (verdict.status, verdict.value, "too few" in verdict.finding) == ("pass", 1, True)


def test_subtracted_shared_noise_is_taken_out_at_each_flux():
    band, rest = epochs(np.random.default_rng(4), [600] * 4, [0.02, 0.02, 1, 1], n=4000)
    total = [one + other for one, other in zip(band, rest, strict=True)]
    with pytest.warns(sl.LagStatsWarning, match="not steady"):
        sl.lag_spectrum(band, total, 8000, shared_noise="ignore", weighting="fractional")
    found = sl.lag_spectrum(band, total, 8000, shared_noise="subtract", weighting="fractional")
    assert found.check()["steady lag"].status == "pass"


def test_differences_of_coefficients_are_those_of_a_sine_taper():
    series, n = np.random.default_rng(0).standard_normal((2, 3, 64)), 64
    band, reference = np.fft.rfft(series)[..., 1:-1]
    sums = slices.octave_sums(band, reference, np.array([2, 5, 11]), False)
    time, freq = np.arange(n), np.arange(3, 12) + 0.5
    waves = np.sin(np.pi * time / n) * 2**0.5 * np.exp(-2j * np.pi * np.outer(freq, time) / n)
    x, y = series @ waves.T
    for found, direct in zip(sums, (abs(x) ** 2, abs(y) ** 2, x.conj() * y), strict=True):
        assert_allclose(found, np.add.reduceat(direct, [0, 3], axis=1))


def test_agreement_is_the_chi2_of_weighted_means():
    phase, error = np.array([0.01, 0.03, -0.02]), np.array([0.01, 0.02, 0.015])
    scores = np.array([phase, np.ones(3), error**2])[..., None]
    chi2 = np.sum((phase - np.average(phase, weights=error**-2)) ** 2 / error**2)
    assert slices.agreement(scores, np.arange(3)) == pytest.approx(stats.chi2.sf(chi2, 2))
    assert slices.chance_of_any(0.1, 3) == pytest.approx(1 - 0.9**3)


def test_slices_that_scatter_beyond_their_variances_are_not_a_change():
    rng, part, n = np.random.default_rng(0), np.arange(200) // 100, 1000
    trials = np.ones((n, 3, 200, 1)) * np.reshape([0, 1, 1e-4], (3, 1, 1))
    trials[:, 0] = 0.05 * rng.standard_normal((n, 200, 1))
    share = np.mean([slices.agreement(scores, part) < 0.1 for scores in trials])
    assert_within(share, 0.1, share_error(0.1, n))

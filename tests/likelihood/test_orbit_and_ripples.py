"""What the sampling can fake: peaks at the orbit's harmonics, and ripples in the likelihood."""

import numpy as np
import pytest
from gappy import DAY, seasons_of_spectra
from helpers import assert_within
from independent import bent, between_occultations, campaign

import stingray_lagstats as sl
from stingray_lagstats._inference.profiles import profile_end

ORBIT = 5760


def modulated(cycles, n=450, dt=320):
    """Return two bands whose rates swing so many times in each orbit."""
    options = {"n": n, "dt": dt, "rates": (8, 8), "good": between_occultations}
    return campaign(
        np.random.default_rng(0),
        bent(0.002, 5e-5),
        0,
        extra=lambda time: 0.05 * np.cos(2 * np.pi * cycles * time / ORBIT),
        **options,
    )


def test_a_harmonic_of_the_gaps_is_named_as_the_orbits():
    band, reference = modulated(2)
    with pytest.warns(sl.LagStatsWarning, match="2 times the frequency of the gaps.*orbit"):
        binned = sl.likelihood_lags(band, reference)
    assert binned.provenance.orbit == pytest.approx(ORBIT, rel=0.01)
    binned.write("a.ecsv")
    again = sl.LikelihoodLags.read("a.ecsv")
    assert again.qpos["orbit_harmonic"].tolist() == [2]
    assert "due to the orbit" in " ".join(again.summary().split())
    with pytest.warns(sl.LagStatsWarning, match="due to the orbit"):
        sl.lag_energy_spectrum(band, reference, freq_range=(2e-4, 5e-4), subtract=False)


@pytest.mark.filterwarnings("ignore:.*due to the orbit")
@pytest.mark.parametrize(("cycles", "harmonic"), [(8, 8), (8.5, 0)])
def test_only_whole_harmonics_are_named_in_a_fit_to_segments(cycles, harmonic):
    fit = sl.lag_spectrum(*modulated(cycles, 2500, 80), 3200).fit(sl.ConstantLag())
    assert fit.qpos["orbit_harmonic"].tolist() == [harmonic]
    assert ("due to the orbit" in fit.message) == bool(harmonic)


class Rippled:
    """A Gaussian of σ = 1 about 16, with a spike at its top that is 0.001 wide."""

    bounds = np.array([[-100.0], [100.0]])

    def __call__(self, theta):
        offset = theta[0] - 16
        return 0.2 * np.exp(-((offset / 0.001) ** 2) / 2) - offset**2 / 2

    def maximise(self, start, held):
        return start, self(start), True


@pytest.mark.parametrize("way", [-1, 1])
def test_a_profile_is_followed_far_beyond_a_tiny_first_step(way):
    [end] = profile_end(Rippled(), np.array([16.0]), 0, np.array([0.004 * way]), 0.2 - 2, None)
    assert end == pytest.approx(16 + way * np.sqrt(2 * 1.8), abs=0.03)


@pytest.mark.slow
def test_nightly_calibration_errors_leave_a_delay_the_error_of_its_bins():
    """This campaign's likelihood has ripples a tenth of a day wide."""
    binned = sl.likelihood_lags(*seasons_of_spectra(np.random.default_rng(5)), qpos=[])
    with pytest.warns(sl.LagStatsWarning, match="hardly coherent.*they were raised"):
        fit = binned.fit(sl.ConstantLag())
    good = binned.reliable
    of_bins = np.linalg.inv(binned.lag_covariance[np.ix_(good, good)]).sum() ** -0.5
    assert fit.errors["delay"] == pytest.approx(of_bins, rel=1e-3)
    assert_within(fit.params["delay"], 16 * DAY, fit.errors["delay"], 3)

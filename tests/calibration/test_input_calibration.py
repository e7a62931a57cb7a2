"""How often bursts and magnitudes are seen, and how often they are seen where there are none."""

import numpy as np
import pytest
from gappy import DAY, monitoring, orbits
from helpers import lightcurve, share_error
from independent import bent, campaign, peak
from trials import repeat, report

import stingray_lagstats as sl

pytestmark = pytest.mark.slow


def with_qpo(nu):
    return bent()(nu) + peak(0.1, 5e-4, 1e-5)(nu)


# Each with its PSD, its lag in s and its coherence.
STEADY = {
    "bent": (bent(), 50, 1),
    "steep": (bent(index=3), 50, 1),
    "QPO": (with_qpo, 50, 1),
    "long delay": (bent(), 2000, 1),
    "half coherent": (bent(), 50, 0.5),
}


def is_at_most(found, share):
    return np.mean(found) <= share + 3 * share_error(share, len(found))


def assert_seen_only_where_true(name, measure, n):
    """Check n steady sources; `measure` returns their lags from fluxes and from magnitudes."""

    def trial(seed):
        lags, turned = measure(seed)
        is_warned = lags.check()["stationarity"].status != "pass"
        return is_warned, *("anticorrelated" in result.summary() for result in (lags, turned))

    bursts, false, found = repeat(trial, n)
    report(name, stationarity=bursts.mean(), false=false.mean(), magnitudes=found.mean())
    assert is_at_most(bursts, 0.01)
    assert is_at_most(false, 0.001)
    assert found.mean() > 0.8


@pytest.mark.parametrize("name", STEADY)
def test_segments(name):
    def trial(seed):
        psd, lag, coherence = STEADY[name]
        (band,), (reference,) = campaign(np.random.default_rng(seed), psd, lag, coherence=coherence)
        # Values that are not whole counts could be magnitudes.
        flux, magnitudes = band.counts + 0.5, 20 - 2.5 * np.log10(band.counts + 0.5)
        lags, turned = (
            sl.lag_spectrum(lightcurve(values, band.dt), reference, 20_000)
            for values in (flux, magnitudes)
        )
        return lags, turned

    assert_seen_only_where_true(name, trial, 400)


@pytest.mark.parametrize("name", ["orbits", "monitoring"])
def test_likelihood(name):
    def trial(seed):
        rng = np.random.default_rng(seed)
        if name == "orbits":
            band, reference = ((lc.time, lc.counts, lc.counts**0.5) for (lc,) in orbits(rng, 150))
        else:
            band, reference = monitoring(rng, 2 * DAY)
        time, flux, error = band
        lags = sl.likelihood_lags(band, reference, time_unit="s")
        magnitudes = time, 20 - 2.5 * np.log10(flux / flux.mean()), 1.086 * error / flux
        turned = sl.likelihood_lags(magnitudes, reference, time_unit="s")
        return lags, turned

    assert_seen_only_where_true(name, trial, 100)


@pytest.mark.parametrize("width", [0.3, 2, 8])
def test_bursts_are_seen(width):
    def trial(seed):
        rng, time = np.random.default_rng(seed), 0.064 * np.arange(5000)
        pulse = 1 + 4 * np.exp(-0.5 * ((time - rng.uniform(50, 270)) / width) ** 2)
        curves = (lightcurve(rng.poisson(32 * pulse), 0.064) for _ in range(2))
        return (sl.lag_spectrum(*curves, 16).check()["stationarity"].status == "warn",)

    (found,) = repeat(trial, 100)
    report(f"a pulse with σ = {width} s", found=found.mean())
    assert found.mean() > 0.95

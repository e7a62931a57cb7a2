"""Long simulations of `likelihood_lags`, which write their rows on the validation page."""

import numpy as np
import pytest
from gappy import CAMPAIGNS, DAY, orbits, seasons_of_spectra
from helpers import share_error
from scipy import stats
from trials import FIRST_SEED, TRIALS, coverage_of, fresh_trials, publish, repeat

import stingray_lagstats as sl

pytestmark = pytest.mark.slow
COHERENCES = (1, 0.6)
# Every other trial has a constant delay, which is also fitted.
SHAPES = ("constant", "power law", "constant", "top hat")


def measured(sampling, coherence, seed, edges=None):
    """Return a trial's lags in bins, and the true lag as a function of frequency."""
    simulate, shapes = CAMPAIGNS[sampling]
    lag = shapes[SHAPES[seed % len(SHAPES)]]
    rng = np.random.default_rng([seed, int(10 * coherence)])
    return sl.likelihood_lags(*simulate(rng, lag, coherence), edges=edges), lag


def usual_edges(sampling):
    simulate, shapes = CAMPAIGNS[sampling]
    return sl.likelihood_lags(*simulate(np.random.default_rng(0), shapes["constant"])).edges


@pytest.mark.parametrize("coherence", COHERENCES)
@pytest.mark.parametrize("sampling", CAMPAIGNS)
def test_reliable_bins_hold_their_true_lags(sampling, coherence):
    edges = usual_edges(sampling)

    def trial(seed):
        binned, lag = measured(sampling, coherence, seed, edges)
        lags = binned.reliable, binned.lag - lag(binned.freq), binned.lag_err
        return (*lags, binned.intrinsic_coherence, binned.intrinsic_coherence_err), binned.converged

    bins, converged = fresh_trials(trial, (np.zeros((5, edges.size - 1)), False))
    reliable, offset, error, found, found_err = bins.transpose(1, 0, 2)
    good = reliable > 0
    coverage, far = coverage_of(offset[good], error[good])
    usual = np.flatnonzero(good.mean(axis=0) >= 0.25)
    sigmas = [offset[good[:, k], k] / error[good[:, k], k] for k in usual]
    by_bin = np.array([(np.mean(np.abs(own) < 1), own.mean(), own.size) for own in sigmas]).T
    of_coherence = np.mean(np.abs(found - coherence)[good] <= found_err[good])
    publish(
        "likelihood-bins",
        f"{sampling}, coherence {coherence}",
        f"{good.sum() / TRIALS:.1f}",
        f"{coverage:.2f}",
        f"{by_bin[0].min():.2f}-{by_bin[0].max():.2f}",
        f"{far:.1%}",
        f"{np.abs(by_bin[1]).max():.2f}",
        f"{1 - converged.mean():.1%}",
        f"{np.isinf(error).any(axis=1).mean():.1%}",
        f"{found[good].mean():.2f} ({of_coherence:.2f})",
    )
    assert 0.63 <= coverage <= 0.73
    assert far <= 0.02
    assert converged.mean() >= 0.99
    assert of_coherence >= 0.62
    # For single bins, each aim plus 2.5 times the Monte Carlo error.
    assert np.all(np.abs(by_bin[0] - 0.68) < 0.05 + 2.5 * share_error(0.68, by_bin[2]))
    assert np.all(np.abs(by_bin[1]) < 0.2 + 2.5 / np.sqrt(by_bin[2]))


@pytest.mark.parametrize("sampling", CAMPAIGNS)
def test_a_fitted_delay_holds_and_has_uniform_p_values(sampling):
    edges = usual_edges(sampling)

    def trial(seed):
        binned, lag = measured(sampling, COHERENCES[seed % 2], seed - seed % 2, edges)
        fit = binned.fit(sl.ConstantLag())
        delay = fit.params["delay"] - lag(1.0), fit.errors["delay"]
        return *delay, fit.converged, fit.p_value, "does not describe" in fit.message

    blank = np.nan, np.nan, False, np.nan, True
    offset, error, converged, p_value, is_doubted = fresh_trials(trial, blank)
    (coverage, far), given = coverage_of(offset, error), np.isfinite(error)
    # A fit with too few coherent bins to test has no p-value.
    is_tested = np.isfinite(p_value)
    mean = np.mean((offset / error)[given])
    uniform = stats.kstest(p_value[is_tested], "uniform").pvalue
    shares = far, 1 - converged.mean(), np.isinf(error).mean(), is_doubted.mean()
    publish(
        "likelihood-fits",
        sampling,
        f"{mean:.2f}",
        f"{coverage:.2f}",
        *(f"{share:.1%}" for share in (*shares, np.mean(p_value < 0.05))),
        f"{uniform:.2g}",
    )
    assert abs(mean) < 0.2
    assert 0.62 <= coverage <= 0.74
    assert far <= 0.02
    assert converged.mean() >= 0.99
    assert is_doubted.mean() <= 0.05
    assert is_tested.mean() >= 0.98
    assert uniform > 0.001


def test_independent_bands_get_infinite_errors():
    def trial(seed):
        binned = sl.likelihood_lags(*orbits(np.random.default_rng(seed), 0, 0, n=200))
        return (np.isinf(binned.lag_err).all(),)

    finite = 1 - fresh_trials(trial, (False,))[0].mean()
    publish("false-detections", "likelihood_lags", f"{finite:.1%}")
    assert finite < 0.005 + 3 * share_error(0.005, TRIALS)


def test_a_delay_under_nightly_calibration_errors():
    def trial(number):
        pair = seasons_of_spectra(np.random.default_rng(FIRST_SEED + number))
        fit = sl.likelihood_lags(*pair, qpos=[]).fit(sl.ConstantLag())
        return fit.params["delay"] - 16 * DAY, fit.errors["delay"], fit.message != "Converged."

    offset, error, warned = repeat(trial, 100)
    (coverage, far), unwarned = coverage_of(offset, error), coverage_of(offset * ~warned, error)[1]
    shares = (f"{share:.0%}" for share in (far, np.isinf(error).mean(), warned.mean(), unwarned))
    publish("nightly-errors", "three seasons", f"{coverage:.2f}", *shares)
    assert np.isfinite(error).all()
    assert unwarned <= 0.02
    assert abs(coverage - 0.68) < 3 * share_error(0.68, offset.size)
    assert far < 0.02 + 3 * share_error(0.02, offset.size)

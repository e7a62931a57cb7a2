"""Long simulations behind the manual's validation page; ``-m slow -s`` prints their figures."""

import numpy as np
import pytest
from helpers import agn, assert_within, measure, pair, rows_of
from trials import repeat, report

import stingray_lagstats as sl
from stingray_lagstats.reproduce import SNR_PAIRS

pytestmark = pytest.mark.slow


def test_a_hann_taper_removes_most_of_the_bias():
    options, biases = {"dt": 100, "segment_size": 20_400}, []
    for taper in (None, "hann"):
        exact = sl.expected_bias(agn(10), taper=taper, **options)
        runs = sl.monte_carlo(agn(10), m=200, n_trials=500, taper=taper, rng=1, **options)
        each = 1 - runs.lag[:, :51].mean(axis=1) / 10
        biases.append(exact.relative_bias[:51].mean())
        report(taper, predicted=biases[-1], simulated=each.mean(), lowest=exact.relative_bias[0])
        assert_within(each.mean(), biases[-1], each.std() / np.sqrt(500))
    assert biases == pytest.approx([0.129, 0.016], abs=0.001)


@pytest.mark.parametrize(("m", "snr"), [(40, 3), (40, 18), (200, 9)])
def test_the_bias_is_predicted_from_the_data(m, snr):
    truth = sl.expected_bias(agn(), dt=100, segment_size=10_000).relative_bias[:12].mean()

    def trial(seed):
        return (measure(agn(), m, 10_000, seed, snr).expected_bias(agn().lag).relative_bias[:12],)

    low, median, high = np.quantile(repeat(trial, 200)[0].mean(axis=1), (0.16, 0.5, 0.84))
    report(f"own bias, m = {m}, S/N {snr}", truth=truth, median=median, scatter=(high - low) / 2)
    assert abs(median - truth) < (high - low) / 2


@pytest.mark.parametrize("m", [5, 10, 20, 40])
def test_intervals_hold_their_level_in_the_reliable_range(m):
    expected = sl.expected_bias(agn(), dt=100, segment_size=20_400, m=m, snr=18)
    used, levels = expected.reliable, np.array([0.6827, 0.9, 0.95])

    def trial(seed):
        lags = measure(agn(), m, rng=seed, snr=18)
        halves = [lags.lag_err] + [np.diff(lags.interval(level), axis=0)[0] / 2 for level in levels]
        return (np.mean((np.abs(lags.lag - expected.lag) < halves)[:, used], axis=1),)

    plain, *coverage = repeat(trial, 2000)[0].mean(axis=0)
    report(f"intervals, m = {m}", eq_22=plain, interval=coverage)
    assert np.all(np.abs(coverage - levels) < 0.015)


@pytest.mark.parametrize("snr", SNR_PAIRS, ids=str)
def test_nu_crit_is_found(snr):
    truth = sl.expected_bias(agn(10), dt=100, segment_size=20_400, m=20, snr=snr).nu_crit
    (found,) = repeat(lambda seed: (measure(agn(10), 20, rng=seed, snr=snr).nu_crit,), 500)
    low, median, high = np.quantile(found / truth, (0.16, 0.5, 0.84))
    report(f"nu_crit, S/N {snr}", mhz=1e3 * truth, median=median, scatter=(high - low) / 2)
    assert abs(median - 1) < 0.07


@pytest.mark.parametrize("snr", [0.3, 9, None])
def test_independent_bands_are_not_trusted(snr):
    model = agn(coherence=0.0)
    (any_,) = repeat(lambda seed: (measure(model, 20, rng=seed, snr=snr).reliable.any(),), 1000)
    report(f"independent, S/N {snr}", with_a_reliable_band=any_.mean())
    assert any_.mean() < 0.05


@pytest.mark.parametrize(("m", "segment_size"), [(10, 3200), (20, 10_000), (40, 20_400)])
@pytest.mark.parametrize("snr", [3, 100])
def test_stationary_data_pass_as_stationary(m, segment_size, snr):
    def trial(seed):
        return (measure(agn(), m, segment_size, seed, snr).check()["stationarity"].status,)

    warned = np.mean(repeat(trial, 400)[0] != "pass")
    report(f"stationary, m = {m}, S/N {snr}", warned=warned)
    assert warned <= 0.01


@pytest.mark.parametrize("length", [1, 5, 25])
@pytest.mark.parametrize("share", [0.01, 0.02, 0.05, 0.1, 0.2])
def test_what_filling_does(length, share):
    n, dt = 40 * 500, 20
    expected = sl.expected_bias(agn(), dt=100, segment_size=10_000, m=40, snr=18)
    used = expected.reliable

    def trial(seed):
        rng = np.random.default_rng(seed)
        curves, kept = pair(agn(), n * dt, dt, rng, snr=18 / np.sqrt(5)), np.ones(n, dtype=bool)
        slots = np.arange(length, n - 2 * length, length + 1)
        for start in rng.choice(slots, round(share * n / length), replace=False):
            kept[start : start + length] = False
        gappy = [rows_of(lc, kept) for lc in curves]
        spectra = [
            sl.lag_spectrum(*data, 10_000, dt=100, max_gap=length * dt, rng=rng)
            for data in (curves, gappy)
        ]
        return (
            [np.average(s.lag[used], weights=expected.lag_scatter[used] ** -2) for s in spectra],
            [s.coherence[used].mean() for s in spectra],
            [np.mean((np.abs(s.lag - expected.lag) < s.lag_err)[used]) for s in spectra],
        )

    lag, coherence, coverage = repeat(trial, 200)
    change = lag[:, 1].mean() / lag[:, 0].mean() - 1
    report(
        f"gaps of {length * dt} s, {share:.0%} filled",
        lag=change,
        error=np.diff(lag).std() / lag.mean() / np.sqrt(200),
        coherence=np.diff(coherence).mean(),
        coverage=coverage.mean(axis=0),
    )
    assert abs(change) < (0.03 if share <= 0.02 else 1.5 * share)


@pytest.mark.parametrize("m", [10, 40])
@pytest.mark.parametrize("snr", [3, 9, 27])
def test_the_coherence_curve_has_errors_at_most_30_percent_too_small(m, snr):
    n_trials = 1000

    def trial(seed):
        fit = measure(agn(10), m, 20_000, seed, snr).fit_coherence()
        return (fit.nu0, fit.alpha), (fit.nu0_err, fit.alpha_err)

    values, errors = repeat(trial, n_trials)
    # With few segments of a faint source, α has a long tail that would rule a standard deviation.
    low, high = np.quantile(values, (0.1587, 0.8413), axis=0)
    ratio = np.median(errors, axis=0) / ((high - low) / 2)
    report(f"errors of ν0 and α over their scatter, m = {m}, S/N {snr}", ratio=ratio)
    # The width between these quantiles has a relative error of about 1 / sqrt(n).
    margin = 3 / np.sqrt(n_trials)
    assert np.all((ratio > 0.7 * (1 - margin)) & (ratio < 1 + margin))

"""Long simulations of QPOs and long delays, which write their rows on the validation page."""

import numpy as np
import pytest
from gappy import top_hat
from helpers import share_error
from independent import bent, campaign, peak
from qpo_sources import BINS, FITS, to_fit
from trials import FIRST_SEED, coverage_of, publish, repeat

import stingray_lagstats as sl

pytestmark = pytest.mark.slow
TRIALS, TRIALS_OF_BINS = 200, 100
MARGIN = 2.5 * share_error(0.68, TRIALS)


def trials(trial, count=TRIALS):
    return repeat(lambda number: trial(np.random.default_rng(FIRST_SEED + number)), count)


def nearest(qpos, freq):
    """Return the phase and its error of the QPO within 10% of a frequency."""
    near = qpos[np.abs(qpos["freq"].value / freq - 1) < 0.1]
    return (near["phase"][0].value, near["phase_err"][0].value) if near else (np.nan, np.nan)


@pytest.mark.parametrize("name", FITS)
def test_a_delay_and_the_phases_of_qpos_hold(name):
    _, truth, qpos, *_ = FITS[name]

    def trial(rng):
        fit = sl.lag_spectrum(*to_fit(rng, name)).fit(sl.ConstantLag())
        phases = [nearest(fit.qpos, qpo.freq) for qpo in qpos]
        return fit.params["delay"], fit.errors["delay"], phases

    delay, error, phases = trials(trial)
    offset, phase_err = phases[..., 0] - [qpo.phase for qpo in qpos], phases[..., 1]
    found = np.isfinite(offset)
    of_delay, of_phase = (
        coverage_of(delay - truth, error),
        coverage_of(offset[found], phase_err[found]),
    )
    publish(
        "qpo-fits",
        name,
        f"{truth:g}",
        f"{delay.mean():.3g} ± {delay.std():.2g}",
        f"{of_delay[0]:.2f}",
        f"{found.mean():.0%}",
        f"{offset[found].mean():.3f} ± {offset[found].std():.3f}",
        f"{of_phase[0]:.2f}",
    )
    assert abs(delay.mean() - truth) < (0.2 + 2.5 / np.sqrt(TRIALS)) * delay.std()
    assert abs(of_delay[0] - 0.68) < MARGIN
    assert found.mean() >= 0.9
    assert abs(offset[found].mean()) < 0.03
    if name == "AGN, Q = 180" and of_phase[0] - 0.68 >= MARGIN:
        assert of_phase[0] < 0.85
        pytest.xfail("The errors of so narrow a QPO's phase are too large; see the manual.")
    assert abs(of_phase[0] - 0.68) < MARGIN


def test_a_sum_of_lorentzians_has_true_errors():
    name = "binary with a harmonic"
    _, delay, qpos, *_ = FITS[name]
    model = sl.CrossSpectrumModel(sl.Lorentzian(0.1, 0, 1), sl.ConstantLag())
    truth = {"delay_0": delay, "rms_0": 0.2, "half_width_0": 1.5, "reference_rms_0": 0.2}
    for k, qpo in enumerate(qpos, 1):
        model += sl.CrossSpectrumModel(sl.Lorentzian(0.1, 1.05 * qpo.freq, 0.4), sl.ConstantPhase())
        own = qpo._asdict() | {"reference_rms": qpo.rms * qpo.in_reference}
        truth |= {f"{key}_{k}": value for key, value in own.items() if key != "in_reference"}

    def trial(rng):
        fit = sl.lag_spectrum(*to_fit(rng, name)).fit(model)
        return [fit.params[key] - truth[key] for key in truth], [fit.errors[key] for key in truth]

    offset, error = trials(trial)
    each, (coverage, far) = np.mean(np.abs(offset) < error, axis=0), coverage_of(offset, error)
    cells = f"{coverage:.2f}", f"{each.min():.2f}-{each.max():.2f}", f"{far:.1%}"
    publish("lorentzian-sums", "three Lorentzians", str(len(truth)), *cells)
    assert abs(coverage - 0.68) < 0.05
    assert far <= 0.01


@pytest.mark.parametrize("name", BINS)
def test_reliable_bins_hold_beside_qpos_and_across_seasons(name):
    source, truth, centre = BINS[name]

    def trial(rng):
        binned = sl.likelihood_lags(*source(rng))
        sigmas = (np.abs(binned.lag - truth) / binned.lag_err)[binned.reliable]
        counts = [sigmas.size, np.sum(sigmas < 1), np.sum(sigmas > 3), np.sum(sigmas > 5)]
        if centre:
            return counts, np.any(binned.reliable[np.diff(binned.edges > centre)])
        fit = binned.fit(sl.ConstantLag())
        return counts, abs(fit.params["delay"] - truth) < 3 * fit.errors["delay"] < np.inf

    counts, is_good = trials(trial, TRIALS_OF_BINS)
    total, *within = counts.sum(axis=0)
    coverage, far, farthest = np.array(within) / total
    cells = f"{total / TRIALS_OF_BINS:.1f}", f"{coverage:.2f}", f"{far:.1%}", f"{farthest:.1%}"
    publish("structured-bins", name, *cells, f"{is_good.mean():.0%}")
    assert far <= 0.01 + 2.5 * share_error(0.01, total)
    assert farthest <= 0.002 + 2.5 * share_error(0.002, total)
    aim = 0.9 if centre else 0.95
    least = aim - 2.5 * share_error(aim, TRIALS_OF_BINS)
    if "three seasons" in name and is_good.mean() < least:
        assert is_good.mean() > 0.8
        pytest.xfail("A weak echo across seasons is sometimes missed; see the manual.")
    assert is_good.mean() >= least


SMOOTH = {
    "AGN, segments": (bent(0.004, 5e-4, 2.6), 100, {"n": 2400, "dt": 100}, 12_000),
    "binary, segments": (
        lambda nu: peak(0.2, 0, 0.2)(nu) + peak(0.15, 1.5, 1.2)(nu),
        0.01,
        {"n": 12_800, "dt": 1 / 16, "rates": (3000, 5000)},
        8,
    ),
    "bright AGN with an echo, segments": (
        bent(),
        top_hat(900),
        {"n": 2400, "dt": 100, "rates": (30, 60)},
        12_000,
    ),
    "AGN, likelihood_lags": (bent(0.004, 5e-4, 2.6), 100, {"n": 200, "dt": 300}, None),
}


@pytest.mark.parametrize("name", SMOOTH)
def test_smooth_spectra_seldom_get_a_qpo(name):
    psd, delay, sampling, segment_size = SMOOTH[name]

    def trial(number):
        curves = campaign(np.random.default_rng(FIRST_SEED + number), psd, delay, **sampling)
        if segment_size is None:
            return (len(sl.likelihood_lags(*curves).qpos) > 0,)
        return (len(sl.lag_spectrum(*curves, segment_size).fit(sl.ConstantLag()).qpos) > 0,)

    share = repeat(trial, TRIALS)[0].mean()
    publish("false-qpos", name, f"{share:.1%}")
    assert share <= 0.02

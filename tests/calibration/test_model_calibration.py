"""Long simulations of fits through the windows, which write their rows on the validation page."""

import numpy as np
import pytest
from model_sources import (
    BOUNDS,
    DISC,
    ECHO,
    NOISE_PHASE,
    QPO,
    VARIANTS,
    echoing,
    skewed,
    with_echo,
    with_qpo,
)
from trials import FIRST_SEED, publish, repeat

import stingray_lagstats as sl

pytestmark = pytest.mark.slow
TRIALS = 200
START = {name: 1.2 * value for name, value in ECHO.items()}


def rng_of(number):
    return np.random.default_rng(FIRST_SEED + number)


def ranges(values, digits="+.2f"):
    return ", ".join(f"{value:{digits}}" for value in np.atleast_1d(values))


def judge(source, what, values, errors, truth):
    """Publish the medians' offsets in scatters and the coverage, and hold both to their targets."""
    low, median, high = np.percentile(values, [15.87, 50, 84.13], axis=0)
    offset = (median - truth) / ((high - low) / 2)
    coverage = np.mean((np.abs(values - truth) < errors) & np.isfinite(errors), axis=0)
    publish("models", f"{source}: {what}", ranges(offset), ranges(coverage, ".2f"))
    # The targets, and twice the Monte Carlo error of a median and of a share.
    return np.all(np.abs(offset) < 0.25 + 2 * 1.25 / TRIALS**0.5) and np.all(
        np.abs(coverage - 0.68) < 0.06 + 2 * 0.47 / TRIALS**0.5
    )


@pytest.mark.parametrize("name", ["plain", "orbital gaps"])
def test_the_parameters_of_an_echo(name):
    def trial(number):
        found = echoing(rng_of(number), **VARIANTS[name])
        fits = [found.fit(with_echo, START, gain=gain) for gain in ("free", "model")]
        return [[*fit.params.values()] for fit in fits], [[*fit.errors.values()] for fit in fits]

    values, errors = repeat(trial, TRIALS)
    kinds, truth = enumerate(("phases", "with amplitudes")), [*ECHO.values()]
    assert all(
        [judge(f"Echo, {name}", what, values[:, k], errors[:, k], truth) for k, what in kinds]
    )


def test_the_posterior_of_an_echo_under_a_steep_psd():
    """The data leave a long valley, so coverage is defined only for truths drawn from the prior."""

    def trial(number):
        rng = rng_of(number)
        truth = {name: rng.uniform(*ends) for name, ends in BOUNDS.items()}
        found = echoing(rng, truth, **VARIANTS["PSD of index 2.4"])
        draws = found.fit(with_echo, START, bounds=BOUNDS).sample(1000, rng, max_steps=400)
        return ([np.mean(draws[name] < value) for name, value in truth.items()],)

    (ranks,) = repeat(trial, TRIALS)
    coverage = np.mean(np.abs(ranks - 0.5) < 0.3413, axis=0)
    publish("models", "Echo, PSD of index 2.4: posterior", "", ranges(coverage, ".2f"))
    assert np.all((coverage > 0.60) & (coverage < 0.76))


def test_the_mean_delay_of_a_skewed_disc():
    # The posterior is summed on a grid, which is far quicker than a chain.
    norms, widths = DISC["norm"] * np.geomspace(0.4, 4, 48), np.linspace(0.125, 1.925, 13)

    def rank(fit, others):
        logs = np.array([[fit.log_likelihood([norm, *rest]) for rest in others] for norm in norms])
        mass = norms * np.exp(logs - logs.max()).sum(axis=1)
        return np.interp(DISC["norm"], norms, (np.cumsum(mass) - mass / 2) / mass.sum())

    def trial(number):
        found = skewed(rng_of(number))
        held, free = found.fit("disc", {"width": DISC["width"]}, fixed="width"), found.fit("disc")
        ranks = rank(held, [()]), rank(free, widths[:, None])
        return [held.params["norm"], free.params["norm"]], ranks

    norm, ranks = repeat(trial, TRIALS)
    ratios, coverage = np.median(norm, axis=0) / DISC["norm"], np.mean(abs(ranks - 0.5) < 0.3413, 0)
    for k, what in enumerate(("true width", "free width")):
        publish("models", f"Disc, {what}: posterior", f"{ratios[k] - 1:+.1%}", f"{coverage[k]:.2f}")
    assert abs(ratios[0] - 1) < 0.04
    assert np.all((coverage > 0.60) & (coverage < 0.76))


def test_the_components_of_a_qpo_on_noise():
    def trial(number):
        continuum, qpo = with_qpo(rng_of(number), 300).components()
        return [qpo.phase, qpo.rms, continuum.phase], [
            qpo.phase_err,
            qpo.rms_err,
            continuum.phase_err,
        ]

    values, errors = repeat(trial, TRIALS)
    truths = {"its phases": QPO["phases"], "its rms": QPO["rms"] * QPO["gains"]}
    each = enumerate((truths | {"the continuum's phases": NOISE_PHASE}).items())
    assert all([judge("QPO", what, values[:, k], errors[:, k], truth) for k, (what, truth) in each])


def test_an_absent_echo_is_found_as_often_as_the_p_value_says():
    def trial(number):
        found = echoing(rng := rng_of(number), ECHO | {"strength": 0})
        without = found.fit(with_echo, START | {"strength": 0}, fixed=["strength", "delay"])
        result = sl.compare(
            without, found.fit(with_echo, START, bounds=BOUNDS), rng, n_simulations=19
        )
        return (result.p_value,)

    (p_values,) = repeat(trial, TRIALS)
    shares = [np.mean(p_values <= level + 1e-9) for level in (0.05, 0.2, 0.5)]
    publish("comparison", "No echo", *(f"{share:.1%}" for share in shares))
    assert np.all(np.abs(np.array(shares) - [0.05, 0.2, 0.5]) < [0.035, 0.07, 0.09])


def test_the_built_in_model_converges_from_its_default_start():
    def trial(number):
        found = echoing(rng_of(number), ECHO | {"index": 1.3})
        fit = found.fit("reverberation")
        near = found.fit("reverberation", {"delay": ECHO["delay"], "slope": 100, "echo_0": 0.15})
        return fit.converged, fit.chi2 - near.chi2, fit.p_value, fit.params["delay"]

    converged, excess, p_values, delays = repeat(trial, 50)
    print(
        "\nconverged",
        converged.mean(),
        "missed",
        np.mean(excess > 1),
        "p < 0.01",
        np.mean(p_values < 0.01),
    )
    print("delay over the truth", np.percentile(delays / ECHO["delay"], [16, 50, 84]))
    assert converged.mean() > 0.95
    assert np.mean(excess > 1) < 0.05
    assert np.mean(p_values < 0.01) < 0.1

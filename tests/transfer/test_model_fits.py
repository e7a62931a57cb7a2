import re
import sys
import warnings

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from band_sources import DAY
from helpers import assert_within
from independent import bent, campaign
from matplotlib import pyplot as plt
from model_sources import (
    DISC,
    ECHO,
    ENERGIES,
    RATES,
    REFLECTED,
    WAVELENGTHS,
    disc_curves,
    echoing,
    skewed,
    with_echo,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import stingray_lagstats as sl
from stingray_lagstats._cli.main import main
from stingray_lagstats._models.response import lognormal_shape, tabulated_shape

START = {name: 1.2 * value for name, value in ECHO.items()}
ANY_DOUBT = pytest.mark.filterwarnings("ignore::stingray_lagstats.LagStatsWarning")


@pytest.fixture(scope="module")
def found():
    return echoing(np.random.default_rng(1))


@pytest.fixture(scope="module")
def fit(found):
    return found.fit(with_echo, START)


@pytest.fixture(scope="module")
def one_band():
    curves = campaign(np.random.default_rng(0), bent(), 150, n=500, dt=200)
    return sl.transfer_function([curves[0]], curves[1], subtract=False)


@pytest.fixture(scope="module")
def disc():
    return skewed(np.random.default_rng(0))


def delayed(freq, delay):
    return np.exp(2j * np.pi * freq * delay)


def assert_near(fit, truth):
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3 * fit.errors[name] < abs(value)


def test_phases_alone_give_the_truth_whatever_the_amplitudes(found, fit):
    assert_near(fit, ECHO)
    assert fit.p_value > 0.001
    # A gain that would be negative is held at zero, and is not counted.
    assert found.value.size - 3 <= fit.dof <= found.value.size - 3 + np.sum(~found.reliable)
    other = found.fit(lambda freq, **p: with_echo(freq, **p) * 7 * freq**0.3, START)
    assert_allclose([*other.params.values()], [*fit.params.values()], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Do not quote")
def test_amplitudes_give_the_chi2_of_expected_and_the_errors_of_a_direct_fit(found, fit):
    whole, root = (
        found.fit(with_echo, START, gain="model"),
        np.linalg.cholesky(found.value_covariance),
    )

    def direct(values):
        off = found.value - found.expected(lambda freq: with_echo(freq, *values))
        return np.linalg.solve(root, off.view(float).ravel())

    best = optimize.least_squares(direct, [*START.values()], x_scale="jac")
    errors = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    assert_allclose(([*whole.params.values()] - best.x) / errors, 0, atol=0.03)
    assert_allclose([*whole.errors.values()], errors, rtol=0.02)
    assert_allclose([whole.chi2, whole.dof], [2 * best.cost, 2 * found.value.size - 3], atol=0.1)
    assert whole.errors["delay"] < fit.errors["delay"]
    off = found.value - whole.expected
    assert_allclose(np.sum(np.linalg.solve(root, off.view(float).ravel()) ** 2), whole.chi2)

    def doubled(freq, **p):
        return 2 * with_echo(freq, **p)

    assert found.fit(doubled, START, gain="band").p_value > 0.001
    with pytest.warns(sl.LagStatsWarning, match="does not describe"):
        found.fit(doubled, ECHO, fixed=ECHO, gain="model")


def test_a_phase_that_is_off_by_pi_is_no_fit(found):
    with pytest.warns(sl.LagStatsWarning, match="does not describe"):
        found.fit(lambda freq: -with_echo(freq, **ECHO))


def test_a_model_with_fine_structure_is_folded_at_every_frequency(one_band):
    def ripples(freq):
        return delayed(freq, 150) * (1 + 0.5 * delayed(freq, 40_000))

    with warnings.catch_warnings(action="ignore"):
        fit = one_band.fit(ripples, gain="model")
    assert_allclose(fit.expected, one_band.expected(ripples), atol=1e-6)


def test_the_likelihood_peaks_at_the_fit(fit):
    best = np.array([fit.params[name] for name in fit.free_params])
    assert_allclose([fit.log_likelihood(best), fit.log_likelihood(fit.params)], -fit.chi2 / 2)
    step = 0.2 * fit.covariance[2] / fit.errors["delay"]
    falls = fit.max_log_likelihood - np.array([fit.log_likelihood(best + s) for s in (step, -step)])
    assert_allclose(falls.mean(), 0.02, rtol=0.3)
    with pytest.raises(ValueError, match="one value for each of: hard, strength, delay"):
        fit.log_likelihood([1, 2])


def test_bounds_and_held_values(found):
    with pytest.warns(sl.LagStatsWarning, match="Do not quote the errors of .*delay"):
        fit = found.fit(
            with_echo, ECHO | {"delay": 90}, bounds={"delay": (None, 150)}, fixed="hard"
        )
    assert_allclose(fit.params["delay"], 150, rtol=1e-3)
    assert (fit.params["hard"], fit.errors["hard"]) == (ECHO["hard"], 0)
    assert fit.log_likelihood([0.8, 151]) == -np.inf


def test_parameters_that_the_data_do_not_set_are_named(one_band):
    with pytest.warns(sl.LagStatsWarning, match="do not determine first, second"):
        fit = one_band.fit(
            lambda f, first, second: delayed(f, first + second), {"first": 50, "second": 50}
        )
    assert fit.errors["first"] == np.inf


def test_an_echo_that_is_absent_has_no_error_to_quote():
    found = echoing(np.random.default_rng(0), ECHO | {"strength": 0}, n=200)
    with pytest.warns(sl.LagStatsWarning, match="(Do not quote|do not determine).*delay"):
        found.fit(with_echo, START, bounds={"strength": (0, None), "delay": (0, 2000)})


def test_lag_models_and_their_sums_agree_with_functions(one_band):
    plain, model = one_band.fit(delayed, {"delay": 100}), one_band.fit(sl.ConstantLag())
    assert_near(model, {"delay": 150})
    assert_allclose(
        [model.params["delay"], model.errors["delay"]],
        [plain.params["delay"], plain.errors["delay"]],
        rtol=1e-3,
    )
    both = sl.ConstantLag() + sl.PowerLawLag(fixed={"index": True})
    fit = one_band.fit(both, {"delay_0": 1 * u.min}, bounds={"delay_0": (0, 1 * u.ks)})
    assert_near(fit, {"delay_0": 150})
    assert abs(fit.params["norm_1"]) < 3 * fit.errors["norm_1"]
    assert both.delay_0.bounds == (None, None)


@ANY_DOUBT
def test_the_built_in_model_finds_the_echo_and_its_spectrum():
    found = echoing(np.random.default_rng(1), ECHO | {"index": 1.3})
    fit, without = found.fit("reverberation"), found.fit("hard_lag")
    assert fit.converged
    assert fit.p_value > 0.001 > without.p_value
    echoes = np.array([fit.params[f"echo_{k}"] for k in range(ENERGIES.size - 1)])
    errors = np.array([fit.errors[f"echo_{k}"] for k in range(echoes.size)])
    shares = 1 - 1 / (1 + ECHO["strength"] * REFLECTED)
    assert_within(echoes, (shares - RATES @ shares / RATES.sum())[:-1], errors, 3)
    assert echoes[0] > 0 > echoes[3]
    assert_near(fit, {"index": 1.3})
    assert_within(fit.params["delay"], ECHO["delay"], fit.errors["delay"], 3)
    assert fit.params["slope"] > fit.errors["slope"]


@pytest.mark.parametrize("width", [0.1, 0.8, 1.5])
def test_the_transform_of_a_lognormal_response(width):
    density = stats.lognorm(width, scale=np.exp(-(width**2) / 2))
    time = np.geomspace(*density.ppf([1e-7, 1 - 1e-5]), 40_000)
    cycles = np.array([1e-3, 0.03, 0.3, 1, 5])
    direct = integrate.trapezoid(
        density.pdf(time) * np.exp(2j * np.pi * np.outer(cycles, time)), time
    )
    assert_allclose(lognormal_shape(cycles, width), direct, atol=5e-4)
    assert_allclose(
        tabulated_shape(7 * time[::20], density.pdf(time[::20]))(cycles), direct, atol=5e-3
    )


@ANY_DOUBT
def test_a_disc_has_its_mean_delay_where_the_phase_lag_is_too_short(disc):
    held = disc.fit("disc", {"width": DISC["width"]}, fixed=["width"])
    assert_near(held, {"norm": DISC["norm"]})
    assert disc.bin(-2).fit("disc").params["norm"] < held.params["norm"] - 3 * held.errors["norm"]
    assert_allclose(disc.fit("disc").params["width"], DISC["width"], atol=0.5)
    time = np.geomspace(1e-3, 300, 600)
    table = disc.fit("disc", response=(time * u.h, stats.lognorm.pdf(time, DISC["width"])))
    assert_allclose(table.params["norm"], held.params["norm"], rtol=0.01)
    flat = disc.fit("disc", {"width": 2}, fixed="width", response="tophat")
    assert_allclose(disc.fit("disc", response=([0, 1], [1, 1])).chi2, flat.chi2, rtol=1e-3)
    assert re.search(r"norm += 0\.\d+ ± 0\.\d+ days", repr(held))


@ANY_DOUBT
def test_a_disc_whose_reference_is_not_the_bluest_band():
    bands, _ = disc_curves(np.random.default_rng(1), width=0.3)
    found = sl.transfer_function(bands, bands[1], wavelengths=WAVELENGTHS)
    fit = found.fit("disc", {"width": 0.3}, fixed="width")
    assert_near(fit, {"norm": DISC["norm"] * (WAVELENGTHS[1] / 1900) ** (4 / 3)})
    assert np.isnan(fit.expected[1]).all()
    assert np.all(fit.expected_lag[0, 1:3] < 0)
    fit.plot()[0, 0].figure.canvas.draw()


def broken(freq, delay, how):
    if delay > 120:
        return [lambda: 1 / 0, lambda: freq * np.nan, lambda: np.ones((3, 2)), lambda: None][
            int(how)
        ]()
    return delayed(freq, delay)


@pytest.mark.parametrize(
    ("how", "what"),
    list(enumerate(["raised ZeroDiv", "is not finite", r"shape \(3, 2\)", "not numbers"])),
)
def test_a_failing_model_is_named_with_its_parameters(one_band, how, what):
    with pytest.raises(ValueError, match=rf"broken .*{what}.* for delay=1[2-9]\d.*, how={how}"):
        one_band.fit(broken, {"delay": 100, "how": how}, fixed="how")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (delayed, {}, "missing 1 required"),
        (delayed, {"start": [100]}, "goes by name"),
        (delayed, {"start": {"delay": 1 * u.s}}, "plain numbers"),
        (delayed, {"start": {"delay": "long"}}, "one number"),
        (delayed, {"start": {"delay": np.nan}}, "finite value"),
        (delayed, {"start": {"delay": 5}, "bounds": {"delay": (10, 20)}}, "between them"),
        (delayed, {"start": {"delay": 5}, "bounds": {"lag": (0, 9)}}, "parameters are: delay"),
        (delayed, {"start": {"delay": 5}, "gain": "fixed"}, "free, band, model"),
        (delayed, {"start": {"delay": 5}, "response": "tophat"}, "fit disc"),
        (lambda freq, delay: delay + 0 * freq, {"start": {"delay": 5}}, "no phase to fit"),
        (sl.ConstantLag(), {"gain": "model"}, "no amplitudes"),
        (sl.ConstantLag, {}, "call it"),
        (sl.Lorentzian(), {}, "components"),
        ("disc", {}, "wavelengths"),
        ("reverberation", {}, "energies"),
        ("corona", {}, "hard_lag, reverberation, disc"),
    ],
)
def test_bad_requests_are_refused_with_a_remedy(one_band, model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        one_band.fit(model, **options)


def test_the_figure_and_table_hold_the_fit(found, fit, one_band):
    axes = fit.plot()
    assert axes.shape == (2, found.freq.size)
    (model,) = (line for line in axes[0, 2].lines if line.get_label() == "folded model")
    assert_allclose(model.get_ydata(), np.angle(fit.expected[:, 2]) / (2 * np.pi * found.freq[2]))
    in_sigmas = ((found.lag - fit.expected_lag) / found.lag_err)[:3, 1:4]
    assert_allclose(fit.residuals.imag[:3, 1:4], in_sigmas, atol=0.2)
    assert one_band.fit(sl.ConstantLag()).plot(plt.subplots(2)[1], phase=True).shape == (2, 1)
    fit.to_table().write("fit.ecsv")
    table = QTable.read("fit.ecsv")
    assert_allclose(table["error"], np.sqrt(np.diag(table.meta["covariance"])))
    assert table.meta["max_log_likelihood"] == fit.max_log_likelihood


def test_the_posterior_is_the_likelihood_times_the_prior(one_band):
    fit = one_band.fit(delayed, {"delay": 100}, bounds={"delay": (0, 1000)})
    prior = stats.norm(fit.params["delay"] + 2 * fit.errors["delay"], fit.errors["delay"])
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    draws = fit.sample(500, 1, priors={"delay": prior})
    assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    grid = fit.params["delay"] + fit.errors["delay"] * np.linspace(-5, 6, 200)
    density = prior.pdf(grid) * np.exp([fit.log_likelihood(x) + fit.chi2 / 2 for x in grid])
    cdf = integrate.cumulative_trapezoid(density, initial=0)
    assert stats.kstest(draws["delay"], lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue > 0.001
    assert len(draws) == draws.meta["n_independent"] == 500
    assert re.fullmatch(r"norm\(.*\) from 0 to 1000", draws.meta["priors"]["delay"])


def test_a_short_chain_is_warned_of_and_seeded(fit, capsys, monkeypatch):
    with pytest.warns(sl.LagStatsWarning, match="chain is too short"):
        first, second = (fit.sample(50, 3, max_steps=10, progress=True) for _ in "ab")
    assert "steps" in capsys.readouterr().err
    assert first.colnames == list(fit.free_params)
    assert_array_equal(first.as_array(), second.as_array())
    with pytest.raises(ValueError, match="free parameters are hard"):
        fit.sample(10, priors={"width": stats.norm()})
    monkeypatch.setitem(sys.modules, "emcee", None)
    with pytest.raises(ImportError, match=r"stingray-lagstats\[mcmc\]"):
        fit.sample(10)


def test_a_posterior_without_a_limit_is_warned_of(one_band):
    def saturating(freq, size):
        return delayed(freq, 170 * size / (1 + size))

    with warnings.catch_warnings(action="ignore"):
        fit = one_band.fit(saturating, {"size": 3}, bounds={"size": (0, None)})
    with pytest.warns(sl.LagStatsWarning, match="size ran away"):
        assert fit.sample(100, 0).meta["n_steps"] < 1000


def test_a_regular_comparison_follows_wilks(one_band):
    free = one_band.fit(delayed, {"delay": 100})
    near = free.params["delay"] + 1.3 * free.errors["delay"]
    found = sl.compare(one_band.fit(delayed, {"delay": near}, fixed="delay"), free, 0)
    assert_allclose(found.delta_chi2, 1.3**2, rtol=0.05)
    assert stats.kstest(found.simulated, stats.chi2(1).cdf).pvalue > 0.001
    assert_allclose(found.p_value, stats.chi2.sf(found.delta_chi2, 1), atol=0.1)


def test_a_lag_model_is_searched_as_widely_in_simulated_data(one_band):
    problem = one_band.fit(sl.ConstantLag())._problem
    mean = problem.folding.columns(
        delayed(problem.folding.freq, 2500)[None], 1 + 0 * problem.folding.freq[:, None]
    )
    assert_allclose(problem.with_data(mean[:, 0]).search()[0].theta, 2500, rtol=1e-3)


@ANY_DOUBT
def test_the_echo_is_needed(found, fit, one_band):
    without = found.fit(with_echo, START | {"strength": 0}, fixed=["strength", "delay"])
    result = sl.compare(without, fit, 0, n_simulations=9)
    assert result.p_value == 0.1
    assert result.delta_chi2 > 3 * result.simulated.max()
    assert "0 of 9" in repr(result)
    for pair, message in (
        ((fit, without), "simpler one first"),
        ((one_band.fit(sl.ConstantLag()), fit), "different data"),
        ((found, fit), "two results of TransferFunction.fit"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            sl.compare(*pair)


@pytest.mark.slow
def test_the_command_fits_a_disc(disc, capsys):
    bands, reference = disc_curves(np.random.default_rng(0))
    for name, (time, *rest) in zip("abcder", (*bands, reference), strict=True):
        np.savetxt(f"{name}.dat", np.c_[time / DAY + 57000, *rest], header="MJD flux error")
    command = (
        "analyze --band a.dat b.dat c.dat d.dat e.dat --reference r.dat "
        "--reference-wavelength 1900 "
        f"--wavelengths {' '.join(map(str, WAVELENGTHS))} --transfer-function"
    ).split()
    flags = "--fit disc --start width=1 norm=0.5d --fix width --gain band --draws 20"
    assert main([*command, *flags.split()]) == 0
    direct = disc.fit("disc", {"width": 1}, fixed="width", gain="band")
    assert_allclose(QTable.read("out/fit.ecsv")["value"][0], direct.params["norm"], rtol=0.01)
    assert len(QTable.read("out/posterior.ecsv")["norm"]) == 20
    for flags, message in (("--gain band", "without --fit"), ("--fit reverberation", "--energies")):
        assert main([*command, *flags.split(), "-o", "other"]) != 0
        assert message in capsys.readouterr().err

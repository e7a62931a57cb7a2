"""Files for XSPEC as Sherpa reads and fits them, by the commands in docs/xspec.rst."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_within
from numpy.testing import assert_allclose
from sherpa.astro import ui

import stingray_lagstats as sl


@pytest.fixture
def loaded(export):
    ui.clean()
    ui.load_pha("x.pha", use_errors=True)
    ui.ignore_bad()
    ui.set_stat("chi2")
    return export


def fitted():
    ui.fit()
    ui.covar()
    found = ui.get_covar_results()
    return np.array(found.parvals), np.array(found.parmaxes), ui.get_fit_results()


def fit_a_constant():
    ui.set_source("const1d.delay")
    return fitted()


def test_the_lags_are_read_back(loaded):
    plot = ui.get_data_plot()
    assert_allclose(plot.xlo, loaded.low)
    assert_allclose(plot.xhi, loaded.high)
    assert_allclose(plot.y, loaded.lag)
    assert_allclose(plot.yerr, loaded.lag_err)


def test_a_constant_is_the_weighted_mean(loaded):
    [value], [error], result = fit_a_constant()
    mean, weight = np.average(loaded.lag, weights=loaded.lag_err**-2, returned=True)
    assert value == pytest.approx(mean, abs=1e-3 * error)
    assert error == pytest.approx(weight**-0.5, rel=1e-3)
    assert result.statval == pytest.approx(np.sum(((loaded.lag - mean) / loaded.lag_err) ** 2))


@pytest.mark.parametrize("export", ["likelihood"], indirect=True)
def test_a_delay_is_that_of_our_fit_to_the_points(loaded):
    ours = loaded.result.fit(sl.ConstantLag(), freq_range=(loaded.low[0], loaded.high[-1]))
    [value], [error], _ = fit_a_constant()
    print(f"Sherpa {value:.1f} ± {error:.1f} s; ours {ours.params} ± {ours.errors}")
    # Sherpa has only the bins' lags, without their covariance. An efficient estimate and another
    # differ by the difference of their variances.
    spread = np.sqrt(error**2 - ours.errors["delay"] ** 2)
    assert_within(value, ours.params["delay"], spread)


@pytest.mark.parametrize("export", ["energy by the likelihood"], indirect=True)
def test_a_law_of_energy_has_the_parameters_of_our_fit(loaded):
    def law(parameters, low, high):
        slope, offset = parameters
        return (offset + slope * np.log10(np.sqrt(low * high))) * (high - low)

    ui.load_user_model(law, "loglinear")
    ui.add_user_pars("loglinear", ["slope", "offset"], [0.01, 0.01])
    ui.set_source("loglinear")
    values, errors, result = fitted()

    # A PHA file cannot hold the covariance between bands, so without it the fits are the same.
    spectrum = loaded.result
    alone = replace(spectrum, lag_covariance=np.diag(spectrum.lag_err**2)).fit("loglinear")
    assert_allclose(values, list(alone.params.values()), rtol=1e-4)
    assert_allclose(errors, list(alone.errors.values()), rtol=1e-3)
    assert result.statval == pytest.approx(alone.chi2, rel=1e-4)
    whole = spectrum.fit("loglinear")
    print(f"Sherpa {values} ± {errors}; ours {whole.params} ± {whole.errors}")
    assert np.all(np.abs(values - list(whole.params.values())) < errors)

"""Both kinds of lags, and the functions that measure them, use the same words."""

import inspect

import numpy as np
import pytest
from independent import bent, campaign
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import stingray_lagstats as sl

READING = list(inspect.signature(sl.read_lightcurve).parameters)[1:]


@pytest.fixture(scope="module")
def both(curves, lags):
    return lags, sl.likelihood_lags(*curves, dt=1000, gti=[(0, 1e5)])


def test_results_have_the_same_members(both):
    for result in both:
        assert_allclose(result.phase, 2 * np.pi * result.freq * result.lag)
        assert_allclose(result.phase_err, 2 * np.pi * result.freq * result.lag_err)
        assert result.intrinsic_coherence_err.shape == result.reliable.shape
        assert np.all(result.intrinsic_coherence_err[:3] > 0)
        assert {"phase", "phase_err"} < set(result.to_table().colnames)


@pytest.mark.parametrize("method", ["fit", "summary", "plot", "write", "read", "to_table"])
def test_results_take_the_same_keywords(both, method):
    first, second = (inspect.signature(getattr(result, method)).parameters for result in both)
    assert first == second


def test_results_draw_a_model_and_a_title_on_one_axes(both):
    for result in both:
        (ax,) = result.plot(plt.subplots()[1], model=sl.ConstantLag(50), title="$x_$", phase=True)
        (line,) = (line for line in ax.lines if line.get_label() in ("intrinsic", "model"))
        assert_allclose(line.get_ydata()[:3], 2 * np.pi * 50 * line.get_xdata()[:3])
        assert ax.get_title() == "$x_$"
        ax.figure.canvas.draw()


def test_keywords_are_spelled_out(curves):
    accessor = curves[0].lagstats
    functions = sl.lag_spectrum, sl.likelihood_lags, sl.lag_energy_spectrum, sl.plan_segments
    functions += (sl.transfer_function,)
    wanted = {*READING, "dt", "subtract", "shared_noise", "reference_energy"}
    for function in (*functions, accessor.lag_spectrum, accessor.likelihood_lags):
        assert wanted <= set(inspect.signature(function).parameters)
    with pytest.raises(TypeError, match="unexpected keyword argument 'time_units'"):
        sl.lag_spectrum(*curves, 1e4, time_units="s")


def test_every_route_takes_every_policy_for_shared_noise():
    [band], [rest] = campaign(np.random.default_rng(6), bent(), 200, n=600, rates=(0.2, 0.1))
    pair, energy = (band, band + rest), {"freq_range": (3e-4, 1e-3), "subtract": False}
    routes = (
        lambda **options: sl.lag_spectrum(*pair, 3000, **options),
        lambda **options: sl.likelihood_lags(*pair, dt=500, **options),
        lambda **options: sl.lag_energy_spectrum([band], pair[1], 3000, **energy, **options),
    )
    for route in routes:
        for policy in ("keep", "warn"):
            with pytest.warns(sl.LagStatsWarning, match="shared noise|shares noise"):
                route(shared_noise=policy)
        with pytest.raises(ValueError, match="ignore"):
            route(shared_noise="drop")
        route(shared_noise="ignore")
    quiet = routes[0](shared_noise="ignore")
    assert quiet.check()["shared noise"].status == "fail"
    assert "without a warning" in quiet.summary()

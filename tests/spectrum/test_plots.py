import numpy as np
import pytest
from helpers import agn, measure
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import stingray_lagstats as sl


def drawn(ax):
    ax.figure.canvas.draw()
    return dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))


def test_the_spectrum_shows_reliable_lags_legibly_and_the_coherence_limits(lags):
    top, bottom = lags.plot(model=agn())
    above, below = drawn(top), drawn(bottom)
    assert_allclose(above["from segments"][0].get_ydata(), lags.lag[lags.reliable])
    assert_allclose(above["intrinsic"].get_ydata(), 50)
    assert_allclose(below["coherence threshold"].get_ydata(), 1.2 / 7)
    assert_allclose(below["noise floor, 1/m"].get_ydata(), 1 / 30)
    assert_allclose(below["coherence fit"].get_ydata(), lags.fit_coherence()(lags.freq, 30))
    assert "positive: band lags" in top.get_ylabel()
    assert above["noise limit"].get_xdata()[0] == lags.nu_crit


def test_given_axes_are_used_and_titles_stay_text(lags):
    figure, axes = plt.subplots(2)
    assert list(lags.plot(axes, title=r"$\broken$")) == list(axes)
    figure.canvas.draw()
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(ValueError, match="3 axes"):
        lags.plot(plt.subplots(3)[1])


@pytest.mark.parametrize("snr", [None, 0.1], ids=["all coherent", "none coherent"])
def test_extreme_spectra_are_drawn(snr):
    top, _ = measure(agn(), 20, 3200, snr=snr).rebin_log(0.5).plot()
    assert (drawn(top)["from segments"][0].get_xdata().size > 0) == (snr is None)
    assert np.isfinite(top.get_ylim()).all()


def test_the_other_results_draw_their_own_numbers(curves, lags):
    fit, bias = lags.fit(sl.ConstantLag()), lags.expected_bias(agn())
    assert_allclose(drawn(fit.plot()[0])["model, with leakage"].get_ydata(), fit.expected_lag)
    assert_allclose(drawn(bias.plot()[0])["expected with leakage"].get_ydata(), bias.lag)
    runs = sl.monte_carlo(agn(), dt=100, segment_size=3200, m=10, n_trials=50, snr=9, rng=1)
    assert_allclose(runs.plot()[1].lines[0].get_ydata(), runs.coherence.mean(axis=0))
    assert drawn(sl.plan_segments(*curves).plot()[0])["recommended"].get_xdata()[0] == 15_000
    bands = sl.lag_energy_spectrum(curves[:1], curves[1], 1e4, freq_range=(0, 5e-4), subtract=False)
    assert_allclose(drawn(bands.plot())["0 Hz to 0.5 mHz"][0].get_ydata(), bands.lag)

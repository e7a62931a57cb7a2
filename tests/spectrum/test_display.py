import re

import independent as ind
import numpy as np
import pytest
from matplotlib import pyplot as plt
from matplotlib.collections import PathCollection
from numpy.testing import assert_allclose

import stingray_lagstats as sl
from stingray_lagstats._common.plot_style import Points, finish, panels, span


@pytest.fixture(scope="module")
def pair():
    """A hard lag of 0.1 rad that gives way to a soft lag of 3 ms near 1 Hz."""
    rng = np.random.default_rng(1)
    lag = ind.late(lambda nu: 0.016 / nu / (1 + nu**4) - 0.003)
    both = ind.variations(rng, 2**17, 1 / 32, ind.bent(0.002, 1.0), (lag, 1), padding=1)
    return [ind.observe(rng, variation, 20_000, 1 / 32) for variation in both]


@pytest.fixture(scope="module")
def many(pair):
    return sl.lag_spectrum(*pair, 128)


def reliable_points(ax):
    return ax.containers[0][0].get_data()


def test_the_summary_merges_the_whole_reliable_range(many):
    text = many.summary()
    rows = re.findall(r"([\d.]+) Hz to ([\d.]+) Hz +(\S+) ± (\S+) +[\d.]+$", text, re.MULTILINE)
    low, high, lag, error = np.array(rows, dtype=float).T
    assert "The 2047 frequencies are merged" in text
    assert 15 < len(rows) < 30
    assert_allclose(low[1:], high[:-1])
    assert high[-1] == pytest.approx(many.freq[many.reliable][-1], rel=0.005)
    inside = (many.freq > low[-1]) & many.reliable
    by_hand = np.angle(many.cross[inside].mean()) / (2 * np.pi * many.freq[inside].mean())
    assert lag[-1] == pytest.approx(1e3 * by_hand, abs=error[-1] / 3)
    whole = many.summary(merge=False)
    assert whole.count("±") - whole.count("unreliable") == many.reliable.sum() > 500
    assert len(many.to_table()) == many.freq.size == 2047


def test_the_hard_and_the_soft_lag_both_stand_clear_of_zero(many):
    ax = many.plot()[0]
    freq, lag = reliable_points(ax)
    to_height = (ax.transData + ax.transAxes.inverted()).transform
    heights = to_height(np.c_[freq, lag])[:, 1] - to_height([1, 0])[1]
    assert np.all(heights[(freq > 0.1) & (freq < 0.5)] > 0.1)
    assert np.all(heights[freq > 2] < -0.05)
    assert "merged" in ax.get_legend().get_title().get_text()
    assert reliable_points(many.plot(merge=False)[0])[0].size == many.reliable.sum()


def test_phase_lags_are_drawn_with_their_model(lags):
    ax = lags.plot(phase=True, model=sl.ConstantLag(50))[0]
    freq, phase = reliable_points(ax)
    assert_allclose(phase, lags.phase[lags.reliable])
    assert "rad" in ax.get_ylabel()
    (line,) = (line for line in ax.lines if line.get_label() == "intrinsic")
    assert_allclose(line.get_ydata()[: freq.size], 2 * np.pi * 50 * freq)


def test_noise_is_merged_and_few_reliable_lags_are_not():
    curves = ind.campaign(np.random.default_rng(1), ind.bent(), n=10_000, dt=20, rates=(1, 1))
    lags = sl.lag_spectrum(*curves, 10_000)
    reliable, unreliable = (bars[0].get_xdata() for bars in lags.plot()[0].containers)
    assert_allclose(reliable, lags.freq[lags.reliable])
    assert unreliable.size < 20 < 200 < np.count_nonzero(~lags.reliable)
    text = lags.summary()
    assert (text.count("±"), text.count("unreliable")) == (
        reliable.size + unreliable.size,
        unreliable.size,
    )


def test_a_qpo_above_the_aliasing_limit_is_shown_and_marked():
    rng, psd = np.random.default_rng(0), ind.peak(0.05, 3.3e-3, 2e-5)
    both = ind.variations(rng, 8000, 25, ind.bent(), (ind.late(5), 1))
    both += ind.variations(rng, 8000, 25, psd, (ind.late(100), 1))
    lags = sl.lag_spectrum(*(ind.observe(rng, part, 30, 100, 4) for part in both), 10_000)
    (row,) = (row for row in lags.summary().splitlines() if row.strip().startswith("3.3 mHz"))
    assert float(row.split()[2]) == pytest.approx(100, abs=10)
    assert row.endswith("unreliable: aliased")
    assert lags.plot()[0].get_ylim()[1] > 100


def test_a_lag_beyond_the_axis_becomes_an_arrowhead():
    ax, freq = plt.subplots()[1], np.array([1.0, 2, 3])
    points = Points(freq, None, np.array([1, 90, -70]), np.array([1, 80, 60]), freq < 2)
    (panel,) = panels(ax, 1)
    panel.lag_axis(*span(points))
    panel.points(points, panel.style({}))
    finish([panel])
    arrowheads = np.vstack(
        [c.get_offsets() for c in ax.collections if isinstance(c, PathCollection)]
    )
    assert ax.get_ylim()[1] < 3
    assert_allclose(arrowheads, [[3, 0], [2, 1]], atol=0.02)
    ax.set_ylim(-100, 100)
    assert not any(len(c.get_offsets()) for c in ax.collections if isinstance(c, PathCollection))


def test_jackknife_errors_are_merged_without_the_segments(pair):
    lags = sl.lag_spectrum(*pair, 128, errors="jackknife")
    lags.write("a.ecsv")
    errors = [
        np.array(re.findall(r"± (\S+)", each.summary()), dtype=float)
        for each in (lags, sl.LagSpectrum.read("a.ecsv"))
    ]
    assert np.median(errors[1] / errors[0]) == pytest.approx(1, abs=0.1)

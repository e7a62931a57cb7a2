"""A QPO whose frequency wanders: its profile, the test of its centroid, and the warnings."""

import numpy as np
import pytest
from helpers import share_error
from scipy import integrate, stats
from wandering_sources import DELAY, Line, binary, drift, wander

import stingray_lagstats as sl
from stingray_lagstats._inference.segments import light_curves
from stingray_lagstats._inference.wandering import (
    chance_if_steady,
    chance_of_slow_change,
    wandering_concerns,
)
from stingray_lagstats._models.components import Voigt, half_width_of_voigt
from stingray_lagstats._regression.grid import FrequencyGrid
from stingray_lagstats._regression.psd import in_cells

WANDERS = "wanders: its frequency changes with time.*split"


def points(*arguments, **options):
    both = binary(np.random.default_rng(0), *arguments, **options)[:2]
    return [(curve.time, curve.counts) for curve in both]


def test_the_profile_is_the_mean_of_lorentzians():
    freq, model = np.array([0.5, 2.7, 3.0, 6.0]), Voigt(0.1, 3, 0.1, 0.1**2)
    centres = np.linspace(1, 5, 2001)
    each = sl.Lorentzian.evaluate(freq[:, None], 0.1, centres, 0.1)
    mean = integrate.trapezoid(each * stats.norm.pdf(centres, 3, 0.3), centres)
    np.testing.assert_allclose(model(freq), mean, rtol=0.005)
    assert model(3 + half_width_of_voigt(3, 0.1, 0.1**2)) == pytest.approx(model(3) / 2)
    grid = FrequencyGrid(1 / 32, 50)
    cells = in_cells(grid, 0.1**2, 3, 0.1, 0.1**2) / grid.step
    np.testing.assert_allclose(np.interp(freq, grid.freq, cells), model(freq), rtol=0.005)


def test_independent_values_seldom_seem_to_change():
    rows = np.random.default_rng(0).standard_normal((1000, 60))
    share = np.mean([chance_of_slow_change(row) < 0.1 for row in rows])
    # The trials are correlated, so the chance is an upper limit.
    assert 0.02 < share < 0.1 + 2.5 * share_error(0.1, len(rows))
    assert chance_of_slow_change(np.ones(60)) == chance_of_slow_change(rows[0, :2]) == 1


@pytest.mark.parametrize("options", [{}, {"overlap": 0.5}, {"taper": "hann", "overlap": 0.5}])
def test_the_segments_give_back_the_light_curves(options):
    band, reference, _ = binary(np.random.default_rng(0), duration=100)
    found = light_curves(sl.lag_spectrum(band, reference, 10, **options)._estimate)
    for (time, flux), curve in zip(found, (band, reference), strict=True):
        np.testing.assert_allclose(time, curve.time - curve.time[0], atol=1e-9)
        assert np.corrcoef(flux, curve.counts)[0, 1] > 0.9


def test_one_qpo_that_moves_is_told_from_two_that_do_not():
    lines = [(3.4, 0.14), (2.7, 0.11)]
    [concern] = wandering_concerns(points(change=drift(0.12)), lines, True)
    assert "2.7 Hz, 3.4 Hz are probably one QPO that wanders" in concern
    assert not wandering_concerns(points([Line(freq=2.7), Line(freq=3.4)]), lines, True)


def test_a_change_between_observations_is_seen_across_their_gap():
    first, second = (points([Line(freq=freq)], duration=400)[1] for freq in (2.8, 3.2))
    time, flux = np.append(1e8 + first[0], 2e8 + second[0]), np.append(first[1], second[1])
    order = np.random.default_rng(0).permutation(time.size)[: time.size // 2]
    assert chance_if_steady([(time[order], flux[order])], np.array([[3.0, 0.25]])) < 1e-6


@pytest.mark.parametrize("has_curves", [True, False])
def test_a_blend_is_left_open_unless_the_user_asked_for_it(has_curves):
    curves = points([Line(freq=2.8), Line(freq=3.2)]) * has_curves
    lines = [(2.8, 0.12), (3.2, 0.13)]
    [concern] = wandering_concerns(curves, lines, True)
    assert "cannot tell" in concern
    assert not wandering_concerns(curves, lines, False)


def test_a_fit_to_segments_warns():
    band, reference, _ = binary(np.random.default_rng(0), change=drift(0.06), duration=200)
    with pytest.warns(sl.LagStatsWarning, match=WANDERS):
        sl.lag_spectrum(band, reference, 1).fit(sl.ConstantLag())


@pytest.mark.slow
def test_a_line_that_jitters_leaves_the_delay_unbiased():
    """A Lorentzian would give a delay that is a third too long."""
    band, reference, _ = binary(np.random.default_rng(0), change=wander(0.08, 0.6), duration=1600)
    fit = sl.lag_spectrum(band, reference, 2).fit(sl.ConstantLag(), qpos=[3.0])
    assert abs(fit.params["delay"] - DELAY) < 3 * fit.errors["delay"] < 0.15 * DELAY
    line = fit.cross_spectrum_model.components[1].psd
    assert line.half_width.value < fit.qpos["half_width"][0].value / 1.5


@pytest.mark.slow
def test_the_components_and_a_fit_to_points_warn():
    band, reference, _ = binary(np.random.default_rng(0), change=drift(0.1), duration=100)
    measured = sl.transfer_function([band], reference, subtract=False, dt=1 / 16, block_size=6)
    with pytest.warns(sl.LagStatsWarning, match=WANDERS):
        continuum, *_ = measured.components()
    assert any("wanders" in note for note in continuum.provenance.notes)
    with pytest.warns(sl.LagStatsWarning, match=WANDERS):
        measured.band(0).fit(sl.ConstantLag())

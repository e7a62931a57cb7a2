"""Binning and blocks, against values worked out by hand."""

import numpy as np
import pytest
from independent import bent, campaign
from numpy.testing import assert_allclose

from stingray_lagstats._curves.frames import TimeFrame
from stingray_lagstats._curves.points import Points
from stingray_lagstats._inputs.blocks import MOST_WORK, Choices, lay_out
from stingray_lagstats._inputs.time_bins import binned, cadence, choose_dt


def points(time, flux=None, error=None, width=0.0):
    time = np.asarray(time, dtype=float)
    flux = 5 + np.sin(time) if flux is None else np.asarray(flux, dtype=float)
    return Points("a", time, flux, error, np.full(time.size, width), TimeFrame())


def test_bins_start_afresh_after_a_gap_and_fill_nothing():
    time = 0.5 + np.array([0, 1, 2, 3, 4, 5, 6, 20, 22, 23, 24])
    found = binned(points(time, time, np.full(11, 2.0), 1), 3, True)
    assert_allclose(found.time, [1.5, 5, 21.5, 24])
    assert_allclose(found.flux, found.time)
    assert_allclose(found.error, 2 / np.sqrt([3, 4, 2, 2]))


def test_uneven_points_are_weighted_by_their_errors():
    given = points([0, 0.1, 5, 5.1], [6, 1, 3, 3], np.array([1, 2, 2, 1.0]))
    found = binned(given, 1, False)
    assert_allclose((found.time, found.flux), [[0.02, 5.08], [5, 3]])
    assert_allclose(found.error, 1.25**-0.5)


def test_few_counts_do_not_weigh_by_their_own_fluctuations():
    counts = np.random.default_rng(0).poisson(1.5, 3000)
    found = binned(points(np.arange(3000), counts, np.sqrt(counts), 1), None, True)
    assert np.average(found.flux, weights=found.error**-2) == pytest.approx(1.5, abs=0.08)


@pytest.mark.parametrize(("per_visit", "expected"), [(3, 100), (12, 1)])
def test_the_cadence_is_that_of_visits_unless_they_are_long(per_visit, expected):
    time = (100 * np.arange(30)[:, None] + np.arange(per_visit)).ravel()
    assert cadence([points(time)]) == pytest.approx(expected, rel=0.05)


def test_blocks_are_cut_in_the_gaps():
    time = np.concatenate([np.arange(330), 700 + np.arange(390), 1500 + np.arange(300)])
    found = lay_out([points(time)], None, Choices(None, None, None), MOST_WORK)
    assert [block.time.size for block in found.each] == [330, 390, 300]


def test_dt_follows_the_coherent_range():
    chosen = []
    for rate in (0.05, 200):
        curves = campaign(np.random.default_rng(0), bent(), 0, n=5000, dt=20, rates=(rate, rate))
        sides = [[points(lc.time, lc.counts, None, 20)] for [lc] in curves]
        chosen.append(choose_dt(sides[:1], sides[1], 20, None))
    assert chosen == [400, 20]

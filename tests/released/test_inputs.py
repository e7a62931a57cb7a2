"""Inputs that a release read rightly. Where one has become doubtful, it draws a warning."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable
from helpers import agn, pair, write_fits
from numpy.testing import assert_allclose

import stingray_lagstats as sl

RNG, N = np.random.default_rng(0), 90
TIME, RATE, ERROR = 5 + 10.0 * np.arange(N), RNG.normal(20, 1, N), RNG.uniform(1, 2, N)
BACKGROUND = RNG.gamma(2, 0.06, N)


def save(*columns, header="", **options):
    np.savetxt("a.txt", np.column_stack(columns), header=header, comments="", **options)
    return "a.txt"


def assert_whole(lc, dt=10, rate=RATE, error=ERROR):
    assert lc.dt == pytest.approx(dt, rel=1e-6)
    assert_allclose((lc.countrate, lc.countrate_err), (rate, error), atol=1e-3)


def doubting(match):
    return pytest.warns(sl.LagStatsWarning, match=match)


@pytest.mark.parametrize("dt", [0.07336, 1 / 30, 0.14672, 0.5013])
def test_unlabelled_seconds_in_odd_steps(dt):
    path = save(dt * TIME / 10, RATE, ERROR)
    with doubting("taken as seconds"):
        assert_whole(sl.read_lightcurve(path), dt)
    assert_whole(sl.read_lightcurve(path, time_unit="s"), dt)


def test_a_mission_table_whose_seconds_look_like_dates():
    path = write_fits("a.lc", {"TIME": 58_000.5 + np.arange(N) / 16, "RATE": RATE, "ERROR": ERROR})
    with doubting("taken as days"):
        assert_whole(sl.read_lightcurve(path), 5400)
    assert_whole(sl.read_lightcurve(path, time_unit="s"), 1 / 16)


def test_qdp_with_a_source_and_a_background():
    path = save(TIME, RATE, ERROR, BACKGROUND, ERROR / 9, header="READ SERR 2 3")
    with doubting("several series"):
        assert_whole(sl.read_lightcurve(path))
    assert_whole(sl.read_lightcurve(path, band_index=0))
    for options in ({"rate_column": "col3"}, {"rate_column": "col3", "error_column": "col3_err"}):
        assert_whole(sl.read_lightcurve(path, **options), 10, BACKGROUND, ERROR / 9)
    with pytest.raises(ValueError, match="'col4' is none of them"):
        sl.read_lightcurve(path, rate_column="col4")


@pytest.mark.parametrize("last", [BACKGROUND, RNG.random(N)], ids=["background", "hardness"])
def test_a_last_qdp_column_under_one_need_not_be_an_exposure(last):
    named = save(TIME, RATE, ERROR, last, header="READ SERR 2\n! time rate error other")
    assert_whole(sl.read_lightcurve(named))
    bare = save(TIME, np.full(N, 5), RATE, ERROR, last, header="READ SERR 1 2")
    with doubting("exposure or a background, and was not used"):
        assert_whole(sl.read_lightcurve(bare))


def test_a_last_qdp_column_of_ones_is_an_exposure():
    last = np.where(np.arange(N) == 7, 0.01, 1)
    with doubting("used to leave bins out"):
        assert sl.read_lightcurve(save(TIME, RATE, ERROR, last, header="READ SERR 2")).n == N - 1
    named = save(TIME, RATE, ERROR, last, header="READ SERR 2\n! time rate error fracexp")
    assert sl.read_lightcurve(named).n == N - 1


def test_three_decimals_between_semicolons():
    with doubting("taken for a decimal mark"):
        assert_whole(sl.read_lightcurve(save(TIME, RATE, ERROR, fmt="%.3f", delimiter=";")))


def test_times_whose_comma_could_separate_thousands():
    Path("a.txt").write_text("time;rate\n" + "".join(f"1,{i}00;5\n" for i in range(9)))
    with doubting("separates thousands"):
        assert sl.read_lightcurve("a.txt").dt == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("header", "extra"),
    [
        ("time rate error limit", np.ones(N)),
        ("time rate error band", RNG.normal(3, 1, N)),
        ("time rate error filter", np.full(N, 2)),
        ("time rate flux_err mag", RNG.normal(15, 0.1, N)),
    ],
)
def test_other_columns_change_nothing(header, extra):
    assert_whole(sl.read_lightcurve(save(TIME, RATE, ERROR, extra, header=header)))


def test_another_bands_counts_are_not_filters():
    path = save(TIME, RATE, ERROR, RNG.poisson(3, N), header="time rate error band")
    with doubting("several filters"):
        assert_whole(sl.read_lightcurve(path))


def test_a_lag_energy_table_keeps_its_columns_and_numbers():
    old = QTable.read(Path(__file__).parent / "files" / "energy1.ecsv")
    band, reference = pair(agn(), 1e5, snr=20)
    energy = sl.lag_energy_spectrum([band], reference, 4000, freq_range=(0, 1e-3), subtract=False)
    energy.write("a.ecsv")
    new = QTable.read("a.ecsv")
    assert set(old.meta) <= set(new.meta)
    for name in set(old.colnames) - {"band", "expected_bias"}:
        assert_allclose(np.asarray(new[name], float), np.asarray(old[name], float), 1e-4)
    # That rests on a fitted PSD, whose search stops within a tenth of its errors.
    assert abs(new["expected_bias"] - old["expected_bias"]) < 0.01 * old["lag_err"]

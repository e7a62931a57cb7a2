from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stingray_lagstats as sl
from stingray_lagstats._formats.options import ReadOptions
from stingray_lagstats._formats.points import load_points

BREAK = "NO NO NO NO NO NO\n"


def read(text, **options):
    Path("a.qdp").write_text(text)
    return sl.read_lightcurve("a.qdp", **options)


def block(level, first=0, stop=10):
    return "".join(f"{10 * i + 5} 5 -5 {level + i} 0.9\n" for i in range(first, stop))


def tables(*blocks):
    return "READ TERR 1\nREAD SERR 2\n" + f"{BREAK}! next\n".join(blocks)


def test_the_last_column_of_lcurve_is_the_exposure():
    rows = [f"{100 * i} 50 {3 + i} 0.2 {0.002 if i == 7 else 0.7}" for i in range(20)]
    lc = read(" READ SERR 1 2\n@a.pco\n!\n" + "\n".join(rows))
    assert_allclose(lc.countrate, np.delete(3 + np.arange(20), 7))
    assert_allclose(lc.countrate_err, 0.2)


def test_rows_continue_after_a_minus_sign():
    rows = [f"{100 * i}, 50, {i}, 0.1 -\n {2 * i} 0.2-  ! ratio\n-1.5 0.3 1" for i in range(20)]
    text = "read s 1 2 3 4\nLA X Time (s)\n" + "\n".join(rows)
    lc = read(text, band_index=1)
    assert_allclose((lc.countrate, lc.countrate_err), (2 * np.arange(20), np.full(20, 0.2)))
    assert_allclose(read(text, rate_column=4).countrate_err, 0.2)
    with pytest.warns(sl.LagStatsWarning, match=r"several series.*band_index"):
        assert_allclose(read(text).countrate, np.arange(20))
    with pytest.raises(ValueError, match="ends within the row"):
        read(text.rpartition("\n")[0], band_index=1)


@pytest.mark.parametrize(
    "blocks",
    [
        [block(100), block(200), block(300)],
        [block(level, *span) for level in (100, 200, 300) for span in ((0, 4), (4, 10))],
        [block(level, *span) for span in ((0, 4), (4, 10)) for level in (100, 200, 300)],
    ],
    ids=["whole", "with gaps", "by readout mode"],
)
def test_a_table_per_band(blocks):
    for index in range(3):
        lc = read(tables(*blocks), band_index=index)
        assert_allclose(lc.countrate, 100 * (index + 1) + np.arange(10))
    with pytest.raises(ValueError, match="3 band"):
        read(tables(*blocks))


def test_a_row_of_no_within_one_band_is_a_gap():
    assert_allclose(read(tables(block(1, 0, 4), block(1, 5, 10))).gti, [[0, 40], [50, 100]])


def test_tables_that_do_not_overlap_are_one_band_in_any_order():
    assert_allclose(read(tables(block(1, 4, 10), block(1, 0, 4))).countrate, 1 + np.arange(10))


def test_two_sided_errors_give_widths_and_mean_errors():
    days = 55_000 + np.array([0.3, 1.1, 4.7, 5.2])
    rows = "".join(f"{day} 0.003 -0.001 2 0.3 -0.1\n" for day in days)
    Path("a.qdp").write_text(f"READ TERR 1 2\n!MJD T_+ve T_-ve Rate Ratepos Rateneg\n{rows}")
    (found,) = load_points("a.qdp", "band", ReadOptions())
    assert_allclose(found.frame.mjdref + found.time / 86_400, days + 0.001, rtol=0, atol=1e-9)
    assert_allclose((found.width, found.error), ([345.6] * 4, [0.2] * 4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("READ SERR 1 2\n1 2 3\n2 2 3\n", "not valid QDP"),
        ("READ SERR 1 2\n1 2 3 4\n2 2 3\n", "line 3 has 3 cell"),
        ("READ SERR 1 2\n", "no table"),
    ],
)
def test_broken_files_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)

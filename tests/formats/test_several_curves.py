"""Filters, objects and stacked curves in one file."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from gappy import DAY
from helpers import assert_within, write_fits
from surveys import BAND, REFERENCE, assert_reads_as, write_csv

import stingray_lagstats as sl
from stingray_lagstats._cli.main import main

BRIGHT = BAND * [1, 3, 3]


def both(first="r", second="g"):
    """Return the rows of two curves in order of time, each with its label."""
    return sorted([(*row, first) for row in BAND] + [(*row, second) for row in REFERENCE])


@pytest.mark.parametrize(
    ("column", "labels"),
    [
        ("filter", ("r", "g")),
        ("Band", ("R", "r")),
        ("fid", (2, 1)),
        ("passband", (2.5, 1.5)),
        ("filtercode", ("zr", "zg")),
        ("object", ("NGC 2", "NGC 1")),
    ],
)
def test_several_filters_are_listed_and_one_can_be_selected(column, labels):
    path = write_csv(both(*labels), f"MJD,flux,flux_err,{column}")
    with pytest.raises(ValueError, match="`select=") as refusal:
        assert_reads_as(BAND, path)
    for label, rows in zip(labels, (BAND, REFERENCE), strict=True):
        assert f"{label} ({len(rows)} rows)" in str(refusal.value)
    notes = assert_reads_as(BAND, path, select={column: labels[0]})
    assert notes == f"Left out by `select`: {len(REFERENCE)} rows of a.csv[{labels[0]}]."


def test_filters_in_fits_ecsv_and_bare_text():
    table = Table(rows=both(), names=["MJD", "FLUX", "FLUX_ERR", "FILTER"])
    table.write("a.ecsv")
    table.write("a.txt", format="ascii.no_header")
    write_fits("a.fits", table)
    for path, column in (("a.ecsv", "filter"), ("a.fits", "filter"), ("a.txt", 3)):
        with pytest.raises(ValueError, match="several filters"):
            assert_reads_as(BAND, path)
        assert_reads_as(REFERENCE, path, select={column: "g"})


def test_select_takes_several_values_and_columns():
    rows = [(*row, ("V", "v")[i % 2], i % 3) for i, row in enumerate(BAND)]
    path = write_csv(rows, "MJD,flux,flux_err,filter,camera")
    assert_reads_as(BAND, path, select={"filter": ["V", "v"]})
    assert_reads_as(BAND[::6], path, select={"filter": "V", "camera": 0.0})


@pytest.mark.parametrize(
    ("select", "message"),
    [
        ({"filter": "i"}, r"No row .* has i .* values are g \(\d+ rows\), r "),
        ({"colour": "r"}, "no column 'colour'.*MJD, flux, flux_err, filter"),
        ("r", "as in {'filter': 'r'}"),
        ({"filter": []}, "wanted values"),
        ({"filter": None}, "wanted values"),
    ],
)
def test_a_selection_that_cannot_apply_is_refused(select, message):
    with pytest.raises((ValueError, TypeError), match=message):
        assert_reads_as(BAND, write_csv(both(), "MJD,flux,flux_err,filter"), select=select)


@pytest.mark.slow
def test_two_days_come_out_of_one_table_on_the_command_line(capsys):
    write_csv(both(), "MJD,flux,flux_err,filter")
    command = "analyze --band a.csv --reference a.csv --method likelihood --fit constant"
    assert main(shlex.split(command)) == 1
    assert "--select filter=g" in capsys.readouterr().err
    assert main(shlex.split(f"{command} --select filter=r filter=g")) == 0
    assert "Left out by --select" in capsys.readouterr().out
    (delay,) = Table.read("out/fit.ecsv")
    assert delay["error"] < 0.15 * DAY
    assert_within(delay["value"], 2 * DAY, delay["error"])


def stack(*curves, counts=None):
    with Path("a.txt").open("w") as file:
        for rows in curves:
            np.savetxt(
                file,
                rows,
                header=str(len(rows)) if counts is not None else "",
                comments=counts or "",
            )
    return "a.txt"


@pytest.mark.parametrize("counts", [None, "# ", ""], ids=["bare", "comments", "counts"])
def test_stacked_curves_are_chosen_by_band_index(counts):
    path = stack(REFERENCE, BRIGHT, counts=counts)
    with pytest.raises(ValueError, match=rf"2 band.*{len(BAND)} rows.*band_index"):
        assert_reads_as(BAND, path)
    assert_reads_as(REFERENCE, path, band_index=0)
    notes = assert_reads_as(BRIGHT, path, band_index=1)
    assert notes == f"Left out as other light curves: {len(REFERENCE)} rows of a.txt."


def test_rows_in_any_order_are_one_curve():
    assert_reads_as(BAND, stack(BAND[50:], BAND[:50]))
    assert_reads_as(BAND, stack(BAND[::-1]))
    assert_reads_as(BAND, stack(np.random.default_rng(0).permutation(BAND)))


def test_two_telescopes_of_one_source_are_merged_with_a_word():
    with pytest.warns(sl.LagStatsWarning, match="2 parts that overlap in time"):
        assert_reads_as(BAND, stack(BAND[::2], BAND[1::2]))
    rows = [(*row, name) for start, name in enumerate("NS") for row in BAND[start::2]]
    assert "read as one" in assert_reads_as(BAND, write_csv(rows, "MJD,flux,flux_err,telescope"))


def test_band_index_on_a_table_of_one_band_warns():
    with pytest.warns(sl.LagStatsWarning, match="holds one band"):
        assert_reads_as(BAND, write_csv(BAND), band_index=1)

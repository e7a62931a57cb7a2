"""Invented data in the layouts of ASAS-SN, ZTF, the journals and Swift."""

from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from gappy import DAY
from helpers import as_points, write_fits
from numpy.testing import assert_allclose
from surveys import BAND, REFERENCE, assert_reads_as, magnitudes, write_csv

import stingray_lagstats as sl

JD = 2_400_000.5
BAD = (7, 8, 30)
CLEAN = np.delete(BAND, BAD, axis=0)


def test_asas_sn_sky_patrol():
    header = "HJD,UT Date,Camera,FWHM,Limit,mag,mag_err,flux(mJy),flux_err,Filter"
    rows = []
    for index, ((mjd, flux, error), (_, *mag)) in enumerate(
        zip(BAND, magnitudes(BAND), strict=True)
    ):
        values = (">16.9", 99.99, 0.63, 0.126) if index in BAD else (*mag, flux, error)
        rows.append((mjd + JD, "2017-09-04.2874", "bb", 1.52, 16.9, *values, "V"))
    assert "upper limits: 3 rows" in assert_reads_as(CLEAN, write_csv(rows, header))
    assert_reads_as(CLEAN, "a.csv", rate_column="mag")


def test_asas_sn_marks_bad_images():
    header = "JD,Flux,Flux Error,Mag,Mag Error,Limit,FWHM,Filter,Quality,Camera"
    rows = [
        (mjd + JD, flux, error, 14.2, 0.02, 17.1, 1.5, "g", "B" if i in BAD else "G", "bq")
        for i, (mjd, flux, error) in enumerate(BAND)
    ]
    assert "flagged bad: 3 rows" in assert_reads_as(CLEAN, write_csv(rows, f"# ASAS-SN\n{header}"))
    assert_reads_as(BAND, "a.csv", select={"quality": ["G", "B"]})


def test_ztf_light_curves():
    header = "oid,expid,hjd,mjd,mag,magerr,catflags,filtercode,ra,dec,limitmag,magzp,magzprms"
    rows = [
        (
            oid,
            4000 + i,
            mjd + JD,
            mjd - 0.003,
            mag,
            error,
            32768 * (i in BAD),
            name,
            214.5,
            25.1,
            20.5,
            26.1,
            0.03,
        )
        for oid, name, curve in ((677108100001234, "zg", REFERENCE), (677208100004321, "zr", BAND))
        for i, (mjd, mag, error) in enumerate(magnitudes(curve))
    ]
    with pytest.raises(ValueError, match=r"zg \(\d+ rows\), zr"):
        assert_reads_as(CLEAN, write_csv(rows, header))
    assert "flagged bad: 3 rows" in assert_reads_as(CLEAN, "a.csv", select={"filtercode": "zr"})
    assert_reads_as(CLEAN, "a.csv", select={"oid": 677208100004321})


@pytest.mark.parametrize(("delimiter", "end"), [(",", ""), (",", ","), ("\t", ""), (" ", "")])
def test_words_may_outnumber_numbers(delimiter, end):
    header = ["object", "telescope", "sky", "remark", "MJD", "flux", "flux_err"]
    rows = [header, *(['"NGC 1"', "1m", "clear", "good", *map(str, row)] for row in BAND)]
    Path("a.txt").write_text("".join(delimiter.join(row) + end + "\n" for row in rows))
    assert_reads_as(BAND, "a.txt")


@pytest.mark.parametrize(
    ("name", "description", "offset"),
    [
        ("MJD", "Modified Julian Date (JD - 2400000.5)", 0),
        ("HJD", "Heliocentric Julian Date; HJD-2450000", JD - 2_450_000),
        ("Date", "Julian date minus 2458000", JD - 2_458_000),
    ],
)
def test_a_journals_table_may_give_the_date_only_in_its_description(name, description, offset):
    rows = BAND + np.array([offset, 0, 0])
    table = Table(rows, names=[name, "Flux", "e_Flux"], units=["d", "mJy", "mJy"])
    table[name].description = description
    table.add_column("North 1m", index=0, name="Tel")
    table.write("a.txt", format="ascii.mrt", formats=dict.fromkeys(table.colnames[1:], ".7f"))
    assert_reads_as(BAND, "a.txt", days=1e-7, rtol=1e-4)


def xrt(*tables, tail=""):
    """Write (title, rows) tables as the Swift-XRT light-curve service does."""
    blocks = [
        f"! {title}\n" + "".join(f"{t}\t0.005\t-0.005\t{f}\t{e}\t{-e}{tail}\n" for t, f, e in rows)
        for title, rows in tables
    ]
    header = "READ TERR 1 2\n!MJD\tT_+ve\tT_-ve\tRate\tRatepos\tRateneg\n"
    Path("a.qdp").write_text(header + "NO NO NO NO NO NO\n".join(blocks))
    return "a.qdp"


@pytest.mark.parametrize("tail", ["", "\t::ObsID=00012345001"])
def test_xrt_modes_are_one_band_without_its_limits(tail):
    limits = BAND[list(BAD)] * [1, 4, 0]
    path = xrt(
        ("WT data", CLEAN[::2]), ("PC data", CLEAN[1::2]), ("PC Upper limit", limits), tail=tail
    )
    assert assert_reads_as(CLEAN, path) == "Left out as upper limits: 3 rows of a.qdp."
    with pytest.raises(ValueError, match="only upper limits"):
        assert_reads_as(CLEAN, xrt(("PC Upper limit", limits)))


def test_xrt_hard_and_soft_bands_each_span_the_modes():
    tables = [
        (f"{mode} -- {band} data", rows[start::2])
        for start, mode in enumerate(("WT", "PC"))
        for band, rows in (("hard", BAND), ("soft", REFERENCE))
    ]
    with pytest.raises(ValueError, match=r"0 \(hard\), 1 \(soft\)"):
        assert_reads_as(BAND, xrt(*tables))
    assert_reads_as(BAND, "a.qdp", band_index=0)
    assert_reads_as(REFERENCE, "a.qdp", band_index=1)


def uvot(rows, filters):
    """Write a file for each exposure, as uvotsource does."""
    paths = []
    for index, (mjd, rate, error) in enumerate(rows):
        met = (mjd - 51_910) * DAY
        columns = {"MET": met, "TSTART": met - 100, "TSTOP": met + 100, "EXPOSURE": 190.0}
        columns |= {"CORR_RATE": rate, "CORR_RATE_ERR": error, "MAG": 15.0, "MAG_ERR": 0.1}
        columns["FILTER"] = filters[index % len(filters)]
        table = {name: [value] for name, value in columns.items()}
        paths.append(
            write_fits(
                f"{index}.fits",
                table,
                name="MAGHIST",
                TELESCOP="SWIFT",
                MJDREFI=51_910,
                MJDREFF=0.0,
            )
        )
    return paths


@pytest.mark.parametrize(
    "options", [{}, {"time_column": ("MET", None), "rate_column": ("CORR_RATE", None)}]
)
def test_uvot_exposures_are_joined(options):
    paths, reference = uvot(BAND[:20], ["UVW2"]), write_csv(REFERENCE)
    inputs = as_points(paths[::-1], reference, options)
    ((band,), _) = inputs.curves
    assert_allclose(float(band.frame.mjdref) + band.time / DAY, BAND[:20, 0], rtol=0, atol=1e-8)
    assert_allclose((band.flux, band.error, band.width), (*BAND[:20, 1:].T, np.full(20, 200)))
    assert "20 short inputs were joined" in inputs.notes[0]


def test_uvot_filters_are_not_joined():
    paths, reference = uvot(BAND[:20], ["UVW2", "V"]), write_csv(REFERENCE)
    with pytest.raises(ValueError, match="several filters: UVW2, V"):
        sl.likelihood_lags(paths, reference)
    inputs = as_points(paths, reference, {"select": ({"filter": "V"}, None)})
    assert_allclose(inputs.curves[0][0].flux, BAND[1:20:2, 1])
    assert "10 whole file(s) of the band" in " ".join(inputs.notes)

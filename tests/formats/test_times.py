from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from astropy.time import Time
from helpers import lightcurve, write_fits
from numpy.testing import assert_allclose

import stingray_lagstats as sl
from stingray_lagstats._formats.detection import read_file
from stingray_lagstats._formats.options import ReadOptions
from stingray_lagstats._formats.points import load_points

DAY = 86_400
RATE = 3 + np.sin(np.arange(300))
CENTRES = 5 + 10.0 * np.arange(300)
UNEVEN = np.cumsum(np.random.default_rng(0).uniform(0.3, 1.7, 300))


def mjds(time, epoch):
    return np.asarray(epoch + time / np.longdouble(DAY), dtype=float)


def read_fits(columns, options=None, **keywords):
    return sl.read_lightcurve(write_fits("a.lc", columns, **keywords), **options or {})


def write_text(label, stamps, digits=8):
    rows = np.column_stack([stamps, RATE])
    np.savetxt("a.csv", rows, f"%.{digits}f", ",", header=f'"{label}",flux', comments="")
    return "a.csv"


def points(given, **options):
    return load_points(given, "band", ReadOptions(**options))[0]


@pytest.mark.parametrize(
    "keywords",
    [
        {"TSTART": 1e8},
        {"TSTARTI": 99_999_999, "TSTARTF": 1.0},
        {"TSTART": 1e8, "TIMEZERO": 0.0, "TIMEPIXR": 0.0},
        {"TSTART": 1e8 - 3, "TIMEZERO": 3.0},
        {"TSTART": 1e8 - 3, "TIMEOFFS": 3.0},
        {"TSTART": 1e8, "TIMEZERO": 1e8 + 5},
        {"TIMEZERO": 1e8, "TIMEPIXR": 0.0},
        {"TSTART": 1e8 / DAY, "TIMEUNIT": "d", "TIMEDEL": 10 / DAY},
    ],
    ids=str,
)
def test_a_table_without_times_starts_where_its_header_says(keywords):
    lc = read_fits({"RATE": RATE}, **{"TIMEDEL": 10.0} | keywords)
    assert_allclose(lc.time, 1e8 + CENTRES, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "later"),
    [
        ({"MJDREF": 55_000.0, "TIMEOFFS": 30.0}, 30),
        ({"MJDREF": 55_000.0, "TIMEOFFS": 30.0, "TIMEZERO": 30.0}, 30),
        ({"JDREF": 2_455_000.75}, DAY / 4),
        ({"JDREFI": 2_455_000, "JDREFF": 0.5 + 30 / DAY}, 30),
        ({"BJDREFI": 2_455_000, "BJDREFF": 0.5}, 0),
        ({"DATEREF": "2009-06-18T00:00:30"}, 30),
        ({"MJDREF": 55_000.0, "JDREF": 2_400_000.5}, 0),
    ],
    ids=str,
)
def test_epochs_and_offsets_of_the_fits_standard(keywords, later):
    lc = read_fits({"TIME": CENTRES, "RATE": RATE}, TIMEDEL=10.0, **keywords)
    assert_allclose(lc.time + float((lc.mjdref - 55_000) * DAY), CENTRES + later, atol=1e-5)


def test_a_barycentred_curve_is_told_by_either_keyword():
    for name, keywords in (("a", {"TREFPOS": "BARYCENTER"}), ("b", {"TIMEREF": "LOCAL"})):
        write_fits(name, {"TIME": CENTRES, "RATE": RATE}, TIMEDEL=10.0, **keywords)
    with pytest.raises(ValueError, match="SOLARSYSTEM"):
        sl.lag_spectrum("a", "b", 100)


@pytest.mark.parametrize("position", [0.0, 0.5, 1.0])
def test_events_are_put_in_the_middle_of_their_frame(position):
    columns = {"TIME": 2.5 * (np.arange(40) + position), "PI": np.arange(40)}
    path = write_fits("a.evt", columns, [[0, 100]], "EVENTS", TIMEDEL=2.5, TIMEPIXR=position)
    events = read_file(Path(path), ReadOptions())
    assert_allclose(events.time, 2.5 * (np.arange(40) + 0.5))
    assert_allclose(events.gti, [[0, 100]])


@pytest.mark.parametrize(
    ("unit", "keywords", "origin"),
    [
        ("BJD - 2457000, days", {"BJDREFI": 2_457_000, "BJDREFF": 0.0}, 56_999.5),
        ("BJD - 2457000, days", {}, 56_999.5),
        ("BJD - 2454833", {"TIMEDEL": 120 / DAY, "TIMEUNIT": "d"}, 54_832.5),
    ],
)
def test_tess_and_kepler_count_days_from_their_own_epochs(unit, keywords, origin):
    days = np.where(np.arange(300) == 7, np.nan, 1300 + np.arange(300) * 120 / DAY)
    flux = np.where(np.isnan(days), np.nan, RATE)
    columns = {"TIME": days, "SAP_FLUX": 2 * flux, "PDCSAP_FLUX": flux}
    lc = read_fits(columns, name="LIGHTCURVE", TUNIT1=unit, **keywords)
    assert lc.dt == pytest.approx(120)
    assert_allclose(mjds(lc.time, lc.mjdref), np.delete(origin + days, 7), rtol=0, atol=1e-8)
    assert_allclose(lc.countrate, np.delete(RATE, 7))


DATES = {
    "MJD": 0,
    "time": 0,
    "JD": 2_400_000.5,
    "BJD_TDB": 2_400_000.5,
    "t": 2_400_000.5,
    "BTJD": -56_999.5,
    "time (BKJD)": -54_832.5,
    "HJD-2450000": -49_999.5,
    "Time (BJD - 2457000, days)": -56_999.5,
    "MJD - 58000 [d]": -58_000,
    "Time (days since MJD 58000)": -58_000,
}


@pytest.mark.parametrize("label", DATES)
@pytest.mark.parametrize("days", [np.arange(300) / 720, UNEVEN], ids=["even", "uneven"])
def test_dates_of_any_kind_share_one_clock(label, days):
    found = points(write_text(label, 58_123.25 + DATES[label] + days))
    assert_allclose(mjds(found.time, found.frame.mjdref), 58_123.25 + days, rtol=0, atol=2e-8)


@pytest.mark.parametrize("days", [np.arange(300) * 0.020433631, np.arange(300) / 720, UNEVEN])
def test_other_days_must_be_declared(days):
    with pytest.raises(ValueError, match=r"seconds or days.*time_unit"):
        points(write_text("time", 120.5 + days))
    assert_allclose(points("a.csv", time_unit="d").time / DAY, 120.5 + days)
    assert_allclose(points(write_text("time [days]", 120.5 + days)).time / DAY, 120.5 + days)
    write_fits("a.fits", {"TIME": 120.5 + days, "FLUX": RATE})
    with pytest.raises(ValueError, match="seconds or days"):
        points("a.fits")
    assert_allclose(points("a.fits", time_unit="d").time / DAY, 120.5 + days)


@pytest.mark.parametrize("step", [1 / 16, 1 / 128, 0.03, 0.0734, 0.44104, 2.5073])
def test_the_steps_of_detectors_are_seconds(step):
    np.savetxt("a.txt", np.column_stack([step * np.arange(300), RATE]), "%.8f", header="time rate")
    assert sl.read_lightcurve("a.txt").dt == pytest.approx(step)


def test_seconds_are_assumed_aloud_and_not_against_a_comment():
    path, other = write_text("time", np.arange(300) + 0.5), lightcurve(RATE[::-1])
    assert "taken as seconds" in sl.lag_spectrum(path, other, 20).summary()
    Path(path).write_text("# Times are in days\n" + Path(path).read_text())
    with pytest.raises(ValueError, match="seconds or days"):
        sl.read_lightcurve(path)


def test_fits_times_under_other_names_are_not_passed_over():
    kept = np.arange(300) != 7
    dates = 55_000 + CENTRES[kept] / DAY
    assert_allclose(read_fits({"MJD": dates, "RATE": RATE[kept]}).time, CENTRES[kept], atol=1e-5)
    Table({"time": Time(dates, format="mjd"), "rate": RATE[kept]}).write("b.fits")
    found = points("b.fits")
    assert_allclose(mjds(found.time, found.frame.mjdref), dates, rtol=0, atol=1e-8)
    with pytest.raises(ValueError, match=r"time_column.*TSTART"):
        read_fits({"TSTART": CENTRES, "RATE": RATE}, TIMEDEL=10.0)


@pytest.mark.parametrize(
    "stamps",
    [
        58_000 + UNEVEN,
        2_458_000.5 + UNEVEN,
        (58_000 + UNEVEN) * u.d,
        Time(58_000 + UNEVEN, format="mjd"),
    ],
)
def test_arrays_of_dates(stamps):
    found = points((stamps[::-1], RATE[::-1], RATE[::-1] / 10))
    assert_allclose(mjds(found.time, found.frame.mjdref), 58_000 + UNEVEN, rtol=0, atol=1e-8)
    assert_allclose((found.flux, found.error), (RATE, RATE / 10))


def test_uneven_counts_become_rates_by_their_own_widths():
    widths = 20 + 10.0 * (np.arange(300) % 3)
    columns = {"TIME": 100 * UNEVEN, "TIMEDEL": widths, "COUNTS": np.full(300, 49)}
    found = points(write_fits("a.lc", columns | {"FRACEXP": np.full(300, 0.5)}, TIMEPIXR=0.0))
    assert_allclose((found.time, found.width), (100 * UNEVEN + widths / 2, widths))
    assert_allclose((found.flux, found.error), (98 / widths, 14 / widths))


def test_uneven_data_are_sent_to_the_likelihood():
    with pytest.raises(ValueError, match=r"likelihood_lags.*analyze --method likelihood"):
        sl.lag_spectrum(write_text("MJD", 58_000 + UNEVEN), lightcurve(RATE), 10)


def test_lcurve_counts_truncated_julian_days_whatever_its_mjdref():
    keywords = {"CREATOR": "lcurve 1.0 (xronos6.0)", "TIMEUNIT": "d", "MJDREF": 55_197.0}
    keywords |= {"TIMEZERI": 15_198, "TIMEZERF": 0.5, "gti": [[1.5 * DAY, 1.5 * DAY + 100]]}
    lc = read_fits({"TIME": CENTRES, "RATE": RATE}, TUNIT1="s", **keywords)
    assert_allclose(lc.time, 1.5 * DAY + CENTRES[:10])


def test_gtis_are_dates_only_where_the_data_are():
    path = write_text("MJD", 55_000 + UNEVEN)
    assert points(path, gti=(55_000, 55_100)).time.size == np.sum(UNEVEN < 100)
    seconds = lightcurve(RATE, 1000, mjdref=55_000)
    assert points(seconds, gti=(55_000, 58_000)).time.size == 3

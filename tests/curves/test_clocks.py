import numpy as np
import pytest
from astropy.time import Time
from gappy import DAY
from helpers import as_points, assert_same_lags, lightcurve, write_curve
from numpy.testing import assert_allclose
from surveys import BAND, REFERENCE, write_csv

import stingray_lagstats as sl

JD = 2_400_000.5
# From 2017, in s: 37 leap seconds, and TT - TAI by definition.
TAI_LESS_UTC, TT_LESS_UTC = 37.0, 69.184
SECONDS = np.cumsum(np.random.default_rng(0).uniform(5, 15, 100))


def labelled(label, mjd, name, seed=0):
    stamps = mjd + (0 if "MJD" in label else JD)
    flux = np.random.default_rng(seed).normal(10, 1, stamps.size)
    return write_csv(np.column_stack([stamps, flux, 0 * flux + 1]), f"{label},flux,flux_err", name)


def fast(first, second, ahead=0.0):
    """Gather two bands that were seen at the same moments, about ten seconds apart."""
    band = labelled(first, 58_000 + (SECONDS + ahead) / DAY, "a.csv")
    return as_points(band, labelled(second, 58_000 + SECONDS / DAY, "b.csv", 1), {})


@pytest.mark.parametrize(
    ("first", "second", "ahead"),
    [
        ("MJD_TT", "MJD_UTC", TT_LESS_UTC),
        ("JD (TAI)", "MJD_UTC", TAI_LESS_UTC),
        ("BJD_UTC", "BJD_TDB", -TT_LESS_UTC),
    ],
)
def test_time_scales_are_converted(first, second, ahead):
    inputs = fast(first, second, ahead)
    (band,), (reference,) = inputs.curves
    # TDB is within 2 ms of TT.
    assert_allclose(band.time, reference.time, rtol=0, atol=2e-3)
    assert "converted from UTC" in inputs.notes[0]


def test_astropy_times_are_converted():
    time, flux = Time(58_000, SECONDS / DAY, format="mjd"), np.sin(SECONDS)
    (band,), (reference,) = as_points((time.tt, flux), (time, flux**2), {}).curves
    assert_allclose(band.time, reference.time, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("first", "second", "offset"),
    [("BJD_TDB", "MJD_UTC", 515), ("HJD_UTC", "JD_UTC", 515), ("BJD_TDB", "HJD_UTC", 5)],
)
def test_places_that_differ_by_much_of_a_step_are_refused(first, second, offset):
    with pytest.raises(ValueError, match=rf"{first}.*{second}.*differ by {offset} s.*barycentric"):
        fast(first, second)


@pytest.mark.parametrize("first", ["BJD_TDB", "HJD"])
def test_a_plain_mjd_may_be_on_any_clock(first):
    with pytest.warns(sl.LagStatsWarning, match="can differ by"):
        fast(first, "MJD")
    assert fast("JD", "MJD").notes == ()


@pytest.mark.parametrize(("first", "second"), [("BJD_TDB", "MJD_UTC"), ("HJD", "MJD")])
def test_nightly_monitoring_gets_a_note(first, second):
    paths = labelled(first, BAND[:, 0], "a.csv"), labelled(second, REFERENCE[:, 0], "b.csv", 1)
    assert "off by up to 515 s" in " ".join(as_points(*paths, {}).notes)


def test_headers_are_converted_for_segments(curves, lags):
    early = lightcurve(curves[0].counts, 100, -TT_LESS_UTC, err=curves[0].counts_err)
    write_curve("a.lc", early, MJDREF=58_000.0, TIMESYS="UTC")
    write_curve("b.lc", curves[1], MJDREF=58_000.0, TIMESYS="TT")
    assert_same_lags(sl.lag_spectrum("a.lc", "b.lc", 10_000), lags)


def test_a_label_survives_in_a_lightcurve():
    mjd = 58_000 + np.arange(400) * 10 / DAY
    band = sl.read_lightcurve(labelled("BJD_TDB", mjd, "a.csv"))
    with pytest.raises(ValueError, match=r"BJD_TDB.*barycentric"):
        sl.lag_spectrum(band, labelled("MJD_UTC", mjd, "b.csv", 1), 200)

"""Magnitudes, placeholders and limits."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import Table
from gappy import DAY
from helpers import assert_within, lightcurve, write_fits
from numpy.testing import assert_allclose
from surveys import BAND, REFERENCE, assert_reads_as, magnitudes, write_csv

import stingray_lagstats as sl

SPOILT = np.arange(4, len(BAND), 19)
CLEAN = np.delete(BAND, SPOILT, axis=0)
TIME = 5 + 10.0 * np.arange(400)


def spoilt(rows, flux, error):
    cells = rows.astype(object)
    cells[SPOILT, 1] = flux if flux is not None else cells[SPOILT, 1]
    cells[SPOILT, 2] = error if error is not None else cells[SPOILT, 2]
    return cells


@pytest.mark.parametrize(
    "header",
    [
        "MJD,mag,magerr",
        "mjd,Magnitude,Uncertainty",
        "MJD,gmag,e_gmag",
        "MJD,magpsf,sigmapsf",
        "MJD,MAG_AUTO,MAGERR_AUTO",
        "MJD,V (mag),e_V (mag)",
        "MJD,flux [mag],flux_err",
    ],
)
def test_magnitudes_are_known_by_name_or_unit(header):
    notes = assert_reads_as(BAND, write_csv(magnitudes(BAND), header))
    assert (
        notes
        == f"Magnitudes were turned into fluxes, with their errors: {len(BAND)} rows of a.csv."
    )


def test_magnitudes_in_other_containers():
    mjd, mag, error = magnitudes(BAND).T
    assert_reads_as(BAND, (mjd, mag * u.mag, error * u.mag))
    assert_reads_as(BAND, (mjd, mag * u.ABmag, 1000 * error * u.mmag))
    assert_reads_as(BAND, (mjd, 1000 * mag * u.mmag, 1000 * error))
    assert_reads_as(BAND, write_fits("a.fits", {"MJD": mjd, "MAG": mag, "MAGERR": error}))
    Table([mjd, mag, error], names=["MJD", "r", "r_err"], units=[None, "mag", "mag"]).write(
        "a.ecsv"
    )
    assert_reads_as(BAND, "a.ecsv")


def test_an_empty_column_of_errors_does_not_hide_the_header():
    path = write_csv([(time, 16.4, "") for time in TIME], "time,mag,magerr")
    assert_allclose(sl.read_lightcurve(path).countrate, 1)


def test_a_magnitude_with_a_huge_error_is_no_detection():
    path = write_csv(spoilt(magnitudes(BAND), 25, 5), "MJD,mag,magerr")
    assert f"upper limits: {SPOILT.size} rows" in assert_reads_as(CLEAN, path)


def test_a_flux_is_preferred_to_a_magnitude_unless_that_is_named():
    rows = np.column_stack([magnitudes(BAND), 3 * BAND[:, 1:]])
    path = write_csv(rows, "MJD,mag,magerr,flux,flux_err")
    assert assert_reads_as(BAND * [1, 3, 3], path) == ""
    assert "Magnitudes" in assert_reads_as(BAND, path, rate_column="mag")
    assert_reads_as(BAND, path, rate_column=1, error_column=2)


def test_counts_under_the_name_of_magnitudes_are_refused():
    with pytest.raises(ValueError, match=r"labelled as magnitudes.*name the column flux"):
        assert_reads_as(BAND, write_csv(BAND * [1, 100, 1], "MJD,mag,magerr"))


@pytest.mark.parametrize(
    ("flux", "error"),
    [
        (99.99, 99.99),
        (99.99, None),
        (None, 99.99),
        (-999, 0.03),
        (-99.9, -99.9),
        (9999, 9999),
        (-9, 0.03),
        (1e30, None),
        (-32768, 0.03),
        (np.float32(99.999).item(), None),
    ],
)
@pytest.mark.parametrize("header", ["MJD,flux,flux_err", "MJD,mag,magerr"])
def test_placeholders_are_left_out_and_counted(flux, error, header):
    rows = magnitudes(BAND) if "mag" in header else BAND
    notes = assert_reads_as(CLEAN, write_csv(spoilt(rows, flux, error), header))
    assert f"placeholders such as 99.99 or -999: {SPOILT.size} rows of a.csv" in notes


@pytest.mark.parametrize(
    ("flux", "error"), [(">14.5", ""), ("<0.2", 99.99), ("≤ 3", None), (25, 0), (25, -1)]
)
def test_limits_are_left_out_and_counted(flux, error):
    notes = assert_reads_as(CLEAN, write_csv(spoilt(BAND, flux, error)))
    assert notes == f"Left out as upper limits: {SPOILT.size} rows of a.csv."


@pytest.mark.parametrize(
    ("column", "yes", "no"), [("is_upper_limit", True, False), ("l_flux", "<", "")]
)
def test_a_column_may_flag_the_limits(column, yes, no):
    rows = [(*row, yes if i in SPOILT else no) for i, row in enumerate(BAND)]
    assert "upper limits" in assert_reads_as(CLEAN, write_csv(rows, f"MJD,flux,flux_err,{column}"))


@pytest.mark.parametrize("mean", [0.5, 3, 99, 999])
def test_counts_are_never_placeholders_or_limits(mean):
    counts = np.random.default_rng(0).poisson(mean, TIME.size)
    assert np.isin(counts, [0, 99, 999]).any()
    path = write_csv(np.column_stack([TIME, counts, np.sqrt(counts)]), "time,counts,error")
    assert_allclose(sl.read_lightcurve(path).counts, counts)


def test_net_rates_and_eclipses_keep_their_small_values():
    net = np.random.default_rng(0).normal(0, 4, TIME.size).round()
    eclipsed = np.clip(np.abs(TIME - 2000) / 10 - 20, 0, 50).round()
    assert {-9, -1, 0} <= set(net)
    for rate in (net, 2 * eclipsed):
        path = write_csv(np.column_stack([TIME, rate, 0.2 + 0 * rate]), "time,rate,error")
        assert_allclose(sl.read_lightcurve(path).countrate, rate)


@pytest.mark.parametrize("error", [0, 1])
def test_zeros_in_a_bright_source_are_gaps_unless_they_could_be_an_eclipse(error):
    counts = np.random.default_rng(0).poisson(400, TIME.size)
    counts[[30, 90]] = counts[200:220] = 0
    rows = np.column_stack([TIME, counts, np.where(counts, np.sqrt(counts), error)])
    with pytest.warns(sl.LagStatsWarning, match="20 rows of a.csv are zero"):
        lc = sl.read_lightcurve(write_csv(rows, "time,counts,error"))
    assert_allclose(lc.counts, np.delete(counts, [30, 90]))


def test_a_file_without_measurements_says_why():
    with pytest.raises(ValueError, match=r"no good bins.*as upper limits: 400 rows"):
        sl.read_lightcurve(write_csv([(time, "<3") for time in TIME], "time,rate"))


def test_errors_that_were_rounded_to_zero_are_not_limits():
    rows = np.column_stack([BAND[:, :2], (BAND[:, 2] / 4).round(2)])
    assert 0.2 < np.mean(rows[:, 2] == 0) < 0.8
    with pytest.warns(sl.LagStatsWarning, match="taken as rounded"):
        assert_reads_as(rows, write_csv(rows))


def test_placeholders_in_even_bins_are_gaps_whatever_the_route(curves):
    band, reference = curves
    counts = np.where(np.arange(band.n) == 150, -999, band.counts)
    path = write_csv(np.column_stack([band.time, counts]), "time,counts")
    for given in (path, sl.read_lightcurve(path), lightcurve(counts, band.dt)):
        lags = sl.lag_spectrum(given, reference, 10_000)
        assert lags.m == 29
        assert "-999: 1 row of" in lags.summary()
    lags.write("lags.fits")
    assert sl.LagSpectrum.read("lags.fits").provenance.notes == lags.provenance.notes
    energy = sl.lag_energy_spectrum([path], reference, 10_000, freq_range=(0, 1e-3), subtract=False)
    assert "-999: 1 row of a.csv" in str(energy)
    assert "-999: 1 row of a.csv" in energy.to_table().meta["notes"][0]


def test_two_days_come_out_of_magnitudes_with_placeholders():
    band = write_csv(spoilt(magnitudes(BAND), 99.99, 99.99), "MJD,mag,magerr")
    lags = sl.likelihood_lags(band, write_csv(REFERENCE, name="b.csv"))
    fit = lags.fit(sl.ConstantLag())
    assert fit.errors["delay"] < 0.15 * DAY
    assert_within(fit.params["delay"], 2 * DAY, fit.errors["delay"])
    lags.write("lags.ecsv")
    for text in (lags.summary(), " ".join(sl.LikelihoodLags.read("lags.ecsv").provenance.notes)):
        assert f"-999: {SPOILT.size} rows of a.csv" in " ".join(text.split())
        assert "Magnitudes were turned into fluxes" in text


@pytest.mark.parametrize(("flux", "error"), [(900, 1000), (-3e4, 2e4)])
def test_a_point_with_a_huge_error_weighs_nothing(flux, error):
    edges, reference = np.array([0.02, 0.06, 0.2]) / DAY, tuple(REFERENCE.T)
    without = sl.likelihood_lags(tuple(CLEAN.T), reference, edges=edges)
    lags = sl.likelihood_lags(
        tuple(spoilt(BAND, flux, error).astype(float).T), reference, edges=edges
    )
    assert lags.provenance.notes == ()
    assert lags.reliable.all()
    assert_within(lags.lag, without.lag, without.lag_err, sigmas=0.1)
    assert_allclose(lags.lag_err, without.lag_err, rtol=0.1)


def test_segments_cannot_weigh_a_huge_error_and_say_so(curves):
    band, reference = curves
    error = np.where(np.arange(band.n) == 150, 1e5, np.sqrt(band.counts.mean()))
    path = write_csv(np.column_stack([band.time, band.counts, error]), "time,counts,error")
    with pytest.warns(sl.LagStatsWarning, match="likelihood"):
        sl.lag_spectrum(path, reference, 10_000)

import astropy.units as u
import numpy as np
import pytest
from band_sources import DAY, disc, seen
from corona import EDGES, ENERGIES, OPTIONS, corona, offsets, true_transfer
from gappy import orbits
from helpers import assert_within, lightcurve, write_curve
from independent import bent, campaign, late, variations
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import stingray_lagstats as sl
from stingray_lagstats._cli.main import main

ARRAYS = ("edges", "freq", "value", "value_covariance", "window", "lag", "lag_err", "reliable")


@pytest.fixture(scope="module")
def source():
    return corona(np.random.default_rng(0), n=200)


@pytest.fixture(scope="module")
def found(source):
    return sl.transfer_function(*source, EDGES[1:], **OPTIONS)


def test_the_truth_through_the_windows_fits_and_a_wrong_one_does_not(found):
    assert found.value.shape == found.lag.shape == found.reliable.shape == (8, 4)
    assert found.value_covariance.shape == (64, 64)
    assert stats.chi2.ppf(0.001, 64) < 64 * offsets(found)[1] < stats.chi2.ppf(0.999, 64)
    assert offsets(found, lambda nu: true_transfer(nu).conj())[1] > 3
    assert_allclose(found.phase, np.angle(found.value))
    assert_allclose(found.phase_err, 2 * np.pi * found.freq * found.lag_err)
    assert found.check().passed


def test_the_windows_keep_a_constant_and_little_from_beyond_their_bins(found):
    is_good = found.reliable
    assert_allclose(found.expected(lambda nu: 0.6 - 0.8j)[is_good], 0.6 - 0.8j, atol=0.02)
    beyond = found.expected(lambda nu: 1j * ((nu < EDGES[1]) | (nu > EDGES[-1])))
    errors = np.sqrt(found.value_covariance.diagonal()[1::2]).reshape(is_good.shape)
    assert np.abs(beyond / errors)[is_good].max() < 1


def test_slower_variations_with_another_phase_do_not_leak_into_a_bin():
    def lag(nu):
        return np.where(nu < 1.5e-4, 1.5 / (2 * np.pi * nu), -60.0)

    curves = campaign(np.random.default_rng(0), bent(0.01, 5e-5, 2.5), lag, n=900, rates=(90, 90))
    found = sl.transfer_function([curves[0]], curves[1], [2e-4, 5e-4], subtract=False)
    assert_within(found.lag, -60, found.lag_err, 3)
    assert found.lag_err < 25


def test_bands_and_bins_are_views(found):
    band, spectrum = found.band(-3), found.bin(2)
    assert isinstance(band, sl.LikelihoodLags)
    assert isinstance(spectrum, sl.LagEnergySpectrum)
    for name in ("lag", "lag_err", "phase", "reliable"):
        assert_allclose(getattr(band, name), getattr(found, name)[5])
        assert_allclose(getattr(spectrum, name), getattr(found, name)[:, 2])
    assert_allclose(spectrum.energy_low, ENERGIES[:-1])
    assert band.provenance.band_energy == (3.5, 5, "keV")
    with pytest.raises(IndexError, match="no band 8; give one from 0 to 7"):
        found.band(8)
    with pytest.raises(TypeError, match="bin's number"):
        found.bin(1e-4)


def test_lag_against_energy_is_one_bin(source):
    alone = sl.transfer_function(*source, EDGES[2:4], **OPTIONS)
    spectrum = sl.lag_energy_spectrum(*source, freq_range=EDGES[2:4], **OPTIONS)
    assert_array_equal(alone.lag[:, 0], spectrum.lag)
    assert_array_equal(alone.reliable[:, 0], spectrum.reliable)


def test_two_bands_are_one_band_and_swapping_them_flips_the_sign():
    band, reference = campaign(np.random.default_rng(0), bent(), n=200, dt=200, rates=(1, 20))
    lags, swapped = sl.likelihood_lags(band, reference), sl.likelihood_lags(reference, band)
    whole = sl.transfer_function([band], reference, subtract=False)
    for other, sign in ((swapped, -1), (whole.band(0), 1)):
        assert_allclose(lags.lag, sign * other.lag)
        assert_allclose(lags.lag_covariance, other.lag_covariance)
        assert_array_equal(lags.reliable, other.reliable)


def test_a_curved_phase_warns_by_how_much():
    def lag(nu):
        return 600 * (nu / 1e-4) ** -0.8

    curves = campaign(np.random.default_rng(0), bent(), lag, n=600, dt=200, rates=(3000, 3000))
    with pytest.warns(sl.LagStatsWarning, match="bins are too wide: the phase curves"):
        wide = sl.transfer_function([curves[0]], curves[1], [2e-5, 4e-4], subtract=False)
    assert wide.check()["phase curvature"].status == "warn"
    off, stated = wide.lag[0, 0] - lag(wide.freq[0]), wide.to_table()["curvature"][0].value
    assert abs(off) > 2 * wide.lag_err[0, 0]
    assert 0.5 < stated / off < 2
    straight = sl.likelihood_lags(*orbits(np.random.default_rng(0), 150), edges=[2e-5, 4e-4])
    assert straight.check()["phase curvature"].status == "pass"


def test_a_band_may_be_empty_or_the_reference():
    flux = variations(np.random.default_rng(0), 800, 50, bent(), map(late, [80, 0]))
    band, reference = seen(np.random.default_rng(1), flux, [10, 10], 200)
    bands = [band, lightcurve(np.zeros(200), 200), reference]
    found = sl.transfer_function(bands, reference, [2e-4, 5e-4, 1e-3], subtract=False)
    assert found.reliable.tolist() == [[True] * 2, [False] * 2, [True] * 2]
    assert np.isnan(found.value[1]).all()
    assert_allclose(found.value[2], 1)
    assert_allclose(found.expected(np.ones_like)[2], 1, rtol=1e-5)
    assert "no net counts" in found.summary()
    found.plot()
    found.write("x.fits")
    assert_array_equal(sl.TransferFunction.read("x.fits").value, found.value)
    with pytest.raises(ValueError, match="empty or is the reference"):
        found.band(2).fit(sl.ConstantLag())


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda nu: np.ones((nu.size, 8)), "a row for each band"),
        (lambda nu: np.where(nu < 1e-3, 1, np.nan), "not finite at"),
        (lambda nu: nu * u.s, "Give H, as in"),
        (np.ones(3), "Give a function"),
    ],
)
def test_expected_refuses_what_is_no_transfer_function(found, function, message):
    with pytest.raises((ValueError, TypeError), match=message):
        found.expected(function)


def test_keywords_of_segments_and_bad_edges_are_refused(source):
    with pytest.raises(TypeError, match="`segment_size` is for segments"):
        sl.transfer_function(*source, segment_size=1e4, **OPTIONS)
    with pytest.raises(ValueError, match="Give them in Hz"):
        sl.transfer_function(*source, [0.1, 0.2, 0.4], **OPTIONS)


@pytest.mark.parametrize("name", ["x.ecsv", "x.fits"])
def test_files_give_everything_back(found, name):
    found.write(name)
    with pytest.raises(FileExistsError):
        found.write(name)
    again = sl.TransferFunction.read(name)
    for attribute in ARRAYS:
        assert_array_equal(getattr(again, attribute), getattr(found, attribute))
    assert again.summary() == found.summary()
    assert str(again.check()) == str(found.check())
    assert_array_equal(again.bin(1).rms, found.bin(1).rms)
    assert_array_equal(again.band(1).intrinsic_coherence, found.band(1).intrinsic_coherence)
    with pytest.raises(ValueError, match="TransferFunction"):
        sl.LikelihoodLags.read(name)


def test_the_table_and_the_figure_have_every_reliable_lag(found):
    table = found.to_table()
    assert_allclose(table["lag"].to_value(u.s), found.lag.ravel())
    assert_allclose(table["real"] + 1j * table["imag"], found.value.ravel())
    assert_allclose(table["freq_low"][:4].value, found.edges[:-1])
    assert_allclose(table["energy_low"][::4].value, ENERGIES[:-1])
    top, bottom = found.plot(title="$x_$")
    for ax, rows, masks in (
        (top, found.lag, found.reliable),
        (bottom, found.lag.T, found.reliable.T),
    ):
        for bars, lag, reliable in zip(ax.containers, rows, masks, strict=True):
            assert_allclose(bars[0].get_ydata(), lag[reliable])
    top.figure.canvas.draw()


def test_monitoring_is_in_days_and_angstroms():
    bands, reference, options, truth = disc(np.random.default_rng(0))
    del options["freq_range"]
    found = sl.transfer_function(bands, reference, [0.02, 0.05, 0.1] / u.day, **options)
    assert_within(found.lag, truth(None)[:, None], found.lag_err, 3.5)
    assert "days" in found.summary()
    assert "Å" in found.plot()[1].get_xlabel()
    found.write("x.ecsv")
    again = sl.TransferFunction.read("x.ecsv")
    assert_allclose(again.lag, found.lag)
    with pytest.warns(sl.LagStatsWarning, match="norm is a phase lag"):
        assert again.bin(0).fit("disc").params["norm"] == pytest.approx(0.7 * DAY, rel=0.3)


def test_the_command_writes_it(capsys):
    flux = variations(np.random.default_rng(0), 800, 50, bent(), map(late, [0, 80, 0]))
    curves = seen(np.random.default_rng(1), flux, [10] * 3, 200)
    paths = [write_curve(f"{name}.lc", lc) for name, lc in zip("abr", curves, strict=True)]
    command = "analyze --band a.lc --band b.lc --reference r.lc --transfer-function --no-subtract"
    assert main([*command.split(), "--edges", "0.2mHz", "0.5mHz", "1mHz"]) == 0
    assert "4 of 4 lags" in capsys.readouterr().out
    direct = sl.transfer_function(paths[:2], paths[2], [2e-4, 5e-4, 1e-3], subtract=False)
    assert_allclose(sl.TransferFunction.read("out/transfer.fits").value, direct.value)
    assert main([*command.split(), "--xspec", "-o", "other"]) != 0
    assert "--xspec would have no effect" in capsys.readouterr().err

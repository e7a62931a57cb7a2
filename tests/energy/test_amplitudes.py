"""The rms, covariance and cross spectra: the errors of their shapes, their fits and their files."""

import re
from dataclasses import replace
from pathlib import Path

import astropy.units as u
import band_sources
import numpy as np
import pytest
from astropy.io import fits
from astropy.modeling import models
from astropy.table import Table
from band_sources import DAY
from helpers import assert_within, lightcurve
from numpy.testing import assert_allclose
from scipy import stats
from shape_sources import GAINS, NAMES, SOURCES, binary, measure, scaled

import stingray_lagstats as sl
from stingray_lagstats._energy.quantities import QUANTITIES
from stingray_lagstats._energy.shape_errors import without_scale

FILES = Path(__file__).parents[1] / "released" / "files"
SEPARATE = SOURCES["binary, separate reference"]


@pytest.fixture(scope="module", params=["likelihood", "segments"])
def both(request):
    return measure(SEPARATE, request.param, 0)


@pytest.fixture(scope="module")
def spectrum():
    """Its bands run from 1 to 9 keV in steps of one."""
    return measure(SEPARATE, "segments", 1)[0]


def test_a_common_scale_is_told_from_independent_errors():
    values, errors = np.array([3.0, 1, 2, 5]), np.array([0.1, 0.3, 0.05, 0.2])
    whole = np.diag(errors**2) + 0.2**2 * np.outer(values, values)
    shape, scale = without_scale(whole, values)
    assert_allclose(shape, np.diag(errors**2), atol=1e-9)
    assert scale == pytest.approx(0.2)
    assert without_scale(whole, values, 0.2**2, 0.1**2)[1] == pytest.approx(0.1)
    # One band has no shape to tell from its scale.
    shape, scale = without_scale(whole[:1, :1], values[:1])
    assert (shape, scale) == (pytest.approx(whole[:1, :1]), 0)


def test_shape_errors_are_those_of_wilkinson_and_uttley(both):
    found, width, duration = both[0], 1.5, 320
    signal = np.mean(found.covariance / GAINS) ** 2
    noise, of_reference = 2 * width / found.mean_rate, 2 * width / 20_000
    # Their term in the band's signal times the reference's noise is a scale.
    expected = np.sqrt(noise * (signal + of_reference) / (2 * duration * width * signal))
    ratio = found.covariance_shape_err / expected
    # A jackknife's error from 40 segments is good to 11% in each band, and 4% in their mean.
    assert_within(ratio.mean(), 1, 0.04, 3)
    assert_within(ratio, 1, 0.11, 3)
    assert found.covariance_err[0] > 2 * found.covariance_shape_err[0]


def test_shape_and_scale_add_up_to_the_whole_error(both):
    found = both[0]
    for name in ("rms", "covariance", "cross"):
        value, shape, whole = (
            getattr(found, name + end).real for end in ("", "_shape_err", "_err")
        )
        ratio = np.hypot(shape, found.scale_err[name] * value) / whole
        assert_within(ratio.mean(), 1, 0.04, 3)
    joint = found.shape_covariance("cross")
    assert_allclose(found.shape_covariance("imag"), joint[1::2, 1::2], atol=1e-20)
    assert_allclose(np.sqrt(joint.diagonal()[::2]), found.cross_shape_err.real)


@pytest.mark.parametrize("name", NAMES)
def test_the_true_shape_fits(both, name):
    found, shapes = both
    assert found.fit(scaled(found, shapes[name]), quantity=name).p_value > 0.01


def test_the_covariance_does_not_depend_on_the_delay_that_a_band_is_fitted_about():
    bands, reference, options, *_ = binary(np.random.default_rng(0), 2e5, brightness=1000)
    found = sl.lag_energy_spectrum(bands, reference, **options)
    norms = found.covariance / GAINS
    assert_within(norms, norms.mean(), found.covariance_shape_err / GAINS, 3.5)


def test_a_tilted_shape_does_not_fit(both):
    found = both[0]
    with pytest.warns(sl.LagStatsWarning, match="does not describe the fractional covariance"):
        found.fit(scaled(found, GAINS * np.linspace(0.8, 1.2, 8)), quantity="covariance")


def test_a_fit_is_least_squares_with_a_free_scale(spectrum):
    fit = spectrum.fit(scaled(spectrum, GAINS), quantity="covariance")
    weights = np.linalg.inv(spectrum.shape_covariance("covariance"))
    norm = GAINS @ weights @ spectrum.covariance / (information := GAINS @ weights @ GAINS)
    off = spectrum.covariance - norm * GAINS
    error = np.hypot(information**-0.5, norm * spectrum.scale_err["covariance"])
    assert_allclose([fit.params["norm"], fit.errors["norm"]], [norm, error], 1e-5)
    assert fit.chi2 == pytest.approx(off @ weights @ off)
    assert_allclose(fit.residuals, off / spectrum.covariance_shape_err, 1e-4)
    assert np.isnan(fit.expected_lag).all()
    assert "on the scale" in repr(fit)
    assert fit.plot()[0].get_ylabel().startswith("Fractional covariance\nscale: ±")


def test_phases_are_fitted_as_lags_are(spectrum):
    lag, phase = (spectrum.fit(models.Linear1D(), quantity=name) for name in ("lag", "phase"))
    assert_allclose(
        phase.model.parameters, 2 * np.pi * spectrum.freq[0] * lag.model.parameters, 1e-5
    )
    in_degrees = spectrum.fit(models.Linear1D(1 * u.deg / u.keV, 0 * u.deg), quantity="phase")
    assert_allclose(in_degrees.expected, phase.expected, 1e-4)


@pytest.mark.filterwarnings("ignore:The model does not describe")
@pytest.mark.parametrize("name", QUANTITIES)
def test_every_quantity_is_drawn_fitted_and_written(spectrum, name):
    cross = spectrum.cross
    parts = {"real": cross.real, "imag": cross.imag, "modulus": abs(cross)}
    value = parts[name] if name in parts else getattr(spectrum, name)
    drawn = spectrum.plot(quantity=name).containers[0][0].get_ydata()
    assert_allclose(drawn, value * (1000 if name == "lag" else 1))
    table = spectrum.fit("loglinear", quantity=name).to_table()
    assert (table.meta["quantity"], u.Unit(table["unit"][0])) == (name, QUANTITIES[name].unit)
    spectrum.write("x.pha", quantity=name)
    rows, header = fits.getdata("x.pha", header=True)
    rate = spectrum.mean_rate if name == "modulus" else 1
    assert_allclose(rows["RATE"], value * rate)
    assert_allclose(rows["STAT_ERR"] / rate, np.sqrt(spectrum.shape_covariance(name).diagonal()))
    mode = {"rms": "mode: 1", "covariance": "mode: 1", "phase": "mode: 2"}.get(name)
    assert header.get("XFLT0001") == mode
    assert not mode or float(header["XFLT0002"][4:]) == pytest.approx(spectrum.freq[0], 1e-5)


@pytest.mark.parametrize("size", [None, 8])
def test_an_empty_band_and_the_reference_are_left_out(size):
    bands, reference, *_ = SEPARATE(np.random.default_rng(2))
    empty = lightcurve(0 * reference.counts, reference.dt)
    options = {"energies": [(1, 2), (2, 3), (3, 4), (10, 12)], "reference_energy": (10, 12)}
    found = sl.lag_energy_spectrum(
        [bands[0], empty, bands[1], reference], reference, size, freq_range=(0.5, 2), **options
    )
    for errors in (found.rms_shape_err, found.covariance_shape_err, found.cross_shape_err.imag):
        assert errors[[1, 3]].tolist() == [np.inf, 0]
    fit = found.fit(scaled(found, [GAINS[0], 0, GAINS[1], 1]), quantity="rms")
    assert fit.reliable.tolist() == [True, False, True, False]
    assert fit.p_value > 0.01


def test_a_hidden_rms_is_warned_of(spectrum):
    shape, hidden = spectrum._rms_shape.copy(), np.arange(8) == 7
    shape[7, 7] = np.inf
    faint = replace(spectrum, rms=np.where(hidden, np.nan, spectrum.rms), _rms_shape=shape)
    with pytest.warns(sl.LagStatsWarning, match="hides the fractional rms in 1 band"):
        assert faint.fit(scaled(faint, GAINS), quantity="rms").dof == 6


@pytest.mark.parametrize("name", ["energy1.ecsv", "energy2.fits", "energy3.ecsv", "energy3.fits"])
def test_older_files_have_no_shape_errors(name):
    sl.LagEnergySpectrum.read(FILES / name).write("again.fits")
    found = sl.LagEnergySpectrum.read("again.fits")
    assert np.isnan([found.rms_shape_err, found.cross_shape_err.imag]).all()
    found.plot(quantity="phase")
    for use in (found.plot, lambda **how: found.write("x.pha", **how), found.shape_covariance):
        with pytest.raises(ValueError, match=r"older format.*Measure it again"):
            use(quantity="rms")


def test_a_bin_of_a_stored_transfer_function_has_them():
    bands, reference, options, _ = band_sources.agn(np.random.default_rng(0), n=200)
    found = sl.transfer_function(bands, reference, options.pop("freq_range"), **options)
    found.write("x.ecsv")
    old, new = found.bin(0), sl.TransferFunction.read("x.ecsv").bin(0)
    for name in ("cross", "rms", "covariance"):
        assert_allclose(new.shape_covariance(name), old.shape_covariance(name), 1e-6)
        assert 0 < new.scale_err[name] < 0.5


def write_response(name, first_channel=1):
    """Return the dense matrix of one with two groups in each row, and channels of 0.25 keV."""
    edges, dense, groups = 0.25 * np.arange(45), np.zeros((44, 44)), []
    for row in range(44):
        dense[row, [0, max(row - 1, 2), max(row, 3)]] = 0.1, 0.2 + row / 100, 0.7 - row / 100
        groups.append(np.array([0, max(row - 1, 2)]) + first_channel)
    columns = {"ENERG_LO": edges[:-1], "ENERG_HI": edges[1:], "N_GRP": [2] * 44, "F_CHAN": groups}
    columns |= {"N_CHAN": [[1, 2]] * 44, "MATRIX": dense[dense > 0].reshape(44, 3)}
    matrix = fits.BinTableHDU(Table(columns), name="MATRIX")
    matrix.header.update(TLMIN4=first_channel, TELESCOP="NICER", INSTRUME="XTI")
    bounds = {"CHANNEL": first_channel + np.arange(44), "E_MIN": edges[:-1], "E_MAX": edges[1:]}
    hdus = [fits.PrimaryHDU(), matrix, fits.BinTableHDU(Table(bounds), name="EBOUNDS")]
    fits.HDUList(hdus).writeto(name)
    return dense


@pytest.mark.parametrize("first_channel", [0, 1])
def test_counts_come_with_the_response_in_bands(spectrum, first_channel):
    dense = write_response("x.rmf", first_channel)
    # A gap from 4 to 4.5 keV, and the bands in falling order.
    low = np.array([1, 2, 3, 4.5, 5, 6, 7, 8])
    found = replace(spectrum, energy_low=low[::-1], energy_high=spectrum.energy_high[::-1])
    found.write("x.pha", quantity="covariance", response="x.rmf")
    rows, header = fits.getdata("x.pha", header=True)
    good, rate = rows["QUALITY"] == 0, found.mean_rate[::-1]
    assert_allclose(rows["RATE"][good], found.covariance[::-1] * rate)
    assert_allclose(rows["STAT_ERR"][good], found.covariance_shape_err[::-1] * rate)
    assert (header["TELESCOP"], "XFLT0001" in header) == ("NICER", False)
    assert header["SCALEERR"] == pytest.approx(found.scale_err["covariance"])
    written = np.zeros((44, 9))
    for own, row in zip(written, fits.getdata("x.rsp", "MATRIX"), strict=True):
        own[row["F_CHAN"] : row["F_CHAN"] + row["N_CHAN"]] = row["MATRIX"]
    sums = [dense[:, int(4 * a) : 4 * int(a + 1)].sum(axis=1) for a in low]
    assert_allclose(written[:, good], np.transpose(sums), 1e-6)


def test_a_response_that_does_not_suit_is_named(spectrum):
    write_response("x.rsp")
    before, how = Path("x.rsp").read_bytes(), {"quantity": "real", "response": "x.rsp"}
    with pytest.raises(ValueError, match="would replace the instrument's own"):
        spectrum.write("x.pha", overwrite=True, **how)
    assert Path("x.rsp").read_bytes() == before
    edges = {name: getattr(spectrum, name) for name in ("energy_low", "energy_high")}
    with pytest.warns(sl.LagStatsWarning, match="span 1-2 keV.*20%"):
        replace(spectrum, **{name: own + 0.1 for name, own in edges.items()}).write("a.pha", **how)
    with pytest.raises(ValueError, match="no channel in 11-12 keV"):
        replace(spectrum, **{name: own + 3 for name, own in edges.items()}).write("b.pha", **how)
    with pytest.raises(ValueError, match="no response with one MATRIX"):
        spectrum.write("b.pha", quantity="real", response="a.pha")
    assert not list(Path().glob("b.*"))


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda s: s.plot(quantity="power"), "`quantity` must be one of lag, phase, rms"),
        (lambda s: s.write("x.fits", quantity="rms"), "are for a .pha file"),
        (lambda s: s.write("x.pha", response="x.rmf"), "no count rate"),
        (lambda s: s.write("x.pha", quantity="rms", response="none.rmf"), "none.rmf"),
        (lambda s: s.write("x.pha", quantity="rms", response=("a", "b")), "one RMF or RSP"),
        (lambda s: s.fit(sl.ConstantLag(), quantity="rms"), "gives a lag in s"),
        (lambda s: s.fit(models.Const1D(1 * u.s), quantity="rms"), "into a plain number"),
        (lambda s: replace(s, rms=s.rms * np.nan).plot(quantity="rms"), "No band has"),
    ],
)
def test_what_cannot_apply_is_refused(spectrum, use, message):
    with pytest.raises((ValueError, TypeError), match=message):
        use(spectrum)
    assert not list(Path().iterdir())


def test_the_disc_law_says_what_a_skewed_response_would_lose():
    found = sl.LagEnergySpectrum.read(FILES / "energy4.fits")
    wavelength, omega = np.array([4000, 8000.0]), 2 * np.pi * 0.05 / DAY
    means = 0.3 * DAY * (np.append(wavelength, 2000) / 2000) ** (4 / 3)
    time = np.linspace(0, 40 * DAY, 40_001)
    responses = stats.expon.pdf(time[:, None], scale=means)
    phases = np.angle(np.exp(1j * omega * time) @ responses)

    def fit(error):
        return replace(
            found,
            wavelength=wavelength,
            reference_wavelength=2000.0,
            freq=np.full(2, omega / (2 * np.pi)),
            lag=(phases[:2] - phases[2]) / omega,
            lag_covariance=np.eye(2) * (error * DAY) ** 2,
        ).fit("disc")

    quiet = fit(1.0)
    lost = 1 - quiet.params["norm"] / (0.3 * DAY)
    assert "phase lag at 0.05/day" in repr(quiet)
    assert "phase lag at 0.05/day" in quiet.to_table().meta["notes"][0]
    with pytest.warns(sl.LagStatsWarning, match=r"transfer_function\(...\).fit") as caught:
        fit(0.05)
    # The warning starts from the phase lag, which is already short by that much.
    stated = int(re.search(r"lose (\d+)%", str(caught[0].message))[1]) / 100
    assert lost > 0.05
    assert stated == pytest.approx(lost, rel=0.25)

import pickle
import warnings
from pathlib import Path

import astropy.units as u
import h5py
import numpy as np
import pytest
import stingray
from astropy.table import MaskedColumn, QTable
from astropy.time import Time
from helpers import STINGRAYS_WARNINGS, assert_same_lags, lightcurve, photons
from numpy.testing import assert_allclose
from stingray import EventList
from stingray.mission_support import get_rough_conversion_function

import stingray_lagstats as sl
from stingray_lagstats._formats.detection import read_file
from stingray_lagstats._formats.options import ReadOptions

pytestmark = STINGRAYS_WARNINGS
FORMATS = {"fits": "a.fits", "ascii.ecsv": "a.ecsv", "hdf5": "a.h5"}
GTI = np.array([[0, 4.0], [6, 20]])
COUNTS = np.random.default_rng(0).poisson(50, 200)
BANDS = {"dt": 0.1, "band_energy": (2, 3), "reference_energy": (1, 2)}
SAMPLES = Path(stingray.__file__).parent / "tests" / "data"


def written(data, fmt):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data.write(FORMATS[fmt], fmt=fmt)
    return FORMATS[fmt]


def lost(fmt):
    """Return the option that makes up for the GTIs that stingray leaves out of FITS."""
    return {"gti": GTI} if fmt == "fits" else {}


@pytest.mark.parametrize("fmt", FORMATS)
@pytest.mark.parametrize("form", ["counts", "rates", "both"])
def test_light_curves(fmt, form):
    options = {"gti": GTI, "mjdref": 55_000.5, "mission": "NICER", "input_counts": form != "rates"}
    lc = lightcurve(COUNTS, 0.1, err=np.full(200, 7.0), **options)
    if form == "both":
        assert lc.countrate.size
    found = sl.read_lightcurve(written(lc, fmt), **lost(fmt))
    kept = (lc.time < 4) | (lc.time > 6)
    assert_allclose((found.counts, found.counts_err), (lc.counts[kept], lc.counts_err[kept]))
    assert_allclose(found.gti, GTI, atol=1e-12)
    assert (found.dt, found.mjdref, found.mission) == (0.1, 55_000.5, "NICER")


@pytest.mark.parametrize("fmt", FORMATS)
def test_events(fmt):
    events = photons(duration=20)
    events.gti = GTI
    path = written(events, fmt)
    expected = sl.lag_spectrum(events, events, 2, **BANDS)
    assert_same_lags(sl.lag_spectrum(path, path, 2, **BANDS, **lost(fmt)), expected)


def test_the_loss_of_gtis_in_fits_is_said():
    path = written(lightcurve(COUNTS, 0.1, gti=GTI), "fits")
    assert "hold no GTIs" in sl.lag_spectrum(path, lightcurve(COUNTS[::-1], 0.1), 2).summary()
    events = photons(duration=20)
    path = written(events.apply_mask((events.time < 4) | (events.time > 6)), "fits")
    with pytest.warns(sl.LagStatsWarning, match="`gti`"):
        sl.lag_spectrum(path, path, 2, **BANDS)


def test_an_ecsv_that_lacks_cells_is_refused():
    path = Path(written(lightcurve(COUNTS, 0.1), "ascii.ecsv"))
    whole = path.read_text()
    for broken in (whole[:200].rstrip(), whole.rstrip().rpartition(" ")[0]):
        path.write_text(broken)
        with pytest.raises(ValueError, match="is truncated"):
            sl.read_lightcurve(path)


@pytest.mark.parametrize("cut", [1, 2])
def test_an_ecsv_without_its_last_line_break_is_read_with_a_warning(cut):
    path = Path(written(lightcurve(COUNTS, 0.1), "ascii.ecsv"))
    path.write_text(path.read_text()[:-cut])
    with pytest.warns(sl.LagStatsWarning, match="if the file was truncated"):
        assert_allclose(sl.read_lightcurve(path).counts, COUNTS)


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("dated", [False, True])
def test_astropys_own_columns(delimiter, dated):
    time = 5 + 10.0 * np.arange(200)
    columns = {
        "remark": ["a, b c"] * 200,
        "time": Time("2020-01-01") + time * u.s if dated else time * u.s,
        "rate": MaskedColumn(COUNTS, mask=np.arange(200) == 3),
    }
    QTable(columns).write("a.ecsv", delimiter=delimiter)
    lc = sl.read_lightcurve("a.ecsv")
    assert_allclose((lc.time, lc.countrate), np.delete([time, COUNTS], 3, axis=1), atol=1e-5)


class Trap:
    def __reduce__(self):
        return Path("unpickled").touch, ()


def test_pickles_and_hendrics_files_are_refused_with_the_way_to_load_them():
    for protocol in range(2, pickle.HIGHEST_PROTOCOL + 1):
        Path("a.p").write_bytes(pickle.dumps(Trap(), protocol))
        with pytest.raises(ValueError, match=r"pickle.*Lightcurve\.read.*hendrics"):
            sl.read_lightcurve("a.p")
    assert not Path("unpickled").exists()
    with h5py.File("a_lc.nc", "w") as content:
        content["time"] = COUNTS
    with pytest.raises(ValueError, match=r"hendrics\.io\.load_lcurve"):
        sl.read_lightcurve("a_lc.nc")


def sample(name):
    if not (SAMPLES / name).exists():
        pytest.skip("this stingray ships no sample files")
    return read_file(SAMPLES / name, ReadOptions())


@pytest.mark.parametrize("name", ["xte_test.evt.gz", "xte_gx_test.evt.gz"])
def test_real_rxte_events_read_as_stingray_reads_them(name):
    ours, theirs = sample(name), EventList.read(str(SAMPLES / name), fmt="hea")
    assert_allclose(ours.time, np.asarray(theirs.time, float), rtol=0, atol=1e-6)
    assert_allclose(ours.channel, theirs.pi)
    # stingray's reader gives all counters the gain of PCU 0; these events are from others.
    convert = get_rough_conversion_function("xte", "pca", 55_000)
    assert_allclose(ours.energy, convert(theirs.pi, detector_id=2))


def test_real_chandra_channels_give_the_files_own_energies():
    from_channels, stated = sample("chandra_noener_test.fits"), sample("chandra_test.fits")
    in_range = from_channels.channel < 1024
    assert_allclose(from_channels.energy[in_range], stated.energy[in_range], atol=0.0147)

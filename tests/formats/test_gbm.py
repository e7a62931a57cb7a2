"""Invented data in the layouts of Fermi GBM."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import as_points, assert_same_lags, photons, write_fits
from numpy.testing import assert_allclose

import stingray_lagstats as sl

GBM = {"TELESCOP": "GLAST", "INSTRUME": "GBM"}
WIDTH = np.repeat([4.096, 1.024, 4.096], [60, 30, 30])
START = 3e8 + np.cumsum(WIDTH) - WIDTH
COUNTS = np.random.default_rng(0).poisson(np.outer(WIDTH, [100, 200]))


def with_ebounds(path, edges, unit="keV"):
    bounds = Table(
        [np.arange(len(edges) - 1), edges[:-1], edges[1:]],
        names=["CHANNEL", "E_MIN", "E_MAX"],
        units=[None, unit, unit],
    )
    with fits.open(path, "update") as hdus:
        hdus.insert(1, fits.table_to_hdu(bounds))
        hdus[1].name = "EBOUNDS"
    return path


def cspec(**more):
    columns = {"COUNTS": COUNTS, "EXPOSURE": 0.99 * WIDTH, "TIME": START, "ENDTIME": START + WIDTH}
    write_fits("a.pha", columns | more, name="SPECTRUM", units={"EXPOSURE": "s"}, **GBM)
    return with_ebounds("a.pha", [10.0, 50.0, 300.0])


@pytest.mark.parametrize(("unit", "scale"), [("keV", 1), ("MeV", 1e-3)])
def test_events_take_their_energies_from_ebounds(unit, scale):
    events = photons((0, 0.03), duration=100)
    columns = {"TIME": events.time, "PHA": np.where(events.energy > 2, 70, 20)}
    write_fits("tte.fit", columns, events.gti, name="EVENTS", **GBM)
    path = with_ebounds("tte.fit", scale * np.geomspace(8, 1000, 129), unit)
    lags = sl.lag_spectrum(
        path, path, 4, dt=1 / 32, band_energy=(100, 300), reference_energy=(10, 50)
    )
    assert_same_lags(
        lags,
        sl.lag_spectrum(events, events, 4, dt=1 / 32, band_energy=(2, 3), reference_energy=(1, 2)),
    )


def test_the_likelihood_keeps_bins_of_every_width():
    (band,), (reference,) = as_points(cspec(), "a.pha", {"band_index": (1, 0)}).curves
    for points, counts in ((band, COUNTS[:, 1]), (reference, COUNTS[:, 0])):
        assert_allclose(points.time, START + WIDTH / 2, rtol=0, atol=1e-6)
        assert_allclose(points.width, WIDTH, rtol=1e-6)
        assert_allclose(points.flux, counts / (0.99 * WIDTH), rtol=1e-6)
        assert_allclose(points.error, np.sqrt(counts) / (0.99 * WIDTH), rtol=1e-6)


def test_segments_need_one_width_which_gti_can_choose():
    with pytest.raises(ValueError, match=r"0 \(10-50 keV\), 1 \(50-300 keV\)"):
        sl.read_lightcurve(cspec())
    with pytest.raises(ValueError, match=r"1.024 to 4.096 s wide; `gti`"):
        sl.read_lightcurve("a.pha", band_index=0)
    lc = sl.read_lightcurve("a.pha", band_index=0, gti=[(START[60], START[90])])
    assert lc.dt == pytest.approx(1.024)
    assert_allclose(lc.counts, COUNTS[60:90, 0] / 0.99, rtol=1e-6)


def test_spectra_of_bad_quality_are_left_out():
    path = cspec(QUALITY=(np.arange(WIDTH.size) == 59).astype(int))
    inputs = as_points(path, path, {"band_index": (1, 0)})
    assert inputs.curves[0][0].time.size == WIDTH.size - 1
    assert "flagged bad: 1 row" in inputs.notes[0]

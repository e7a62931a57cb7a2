from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from helpers import lightcurve, write_fits
from numpy.testing import assert_allclose
from stingray import EventList

import stingray_lagstats as sl
from stingray_lagstats._inputs.reading import load_dataset

RNG = np.random.default_rng(3)
DT, N = 100.0, 400
TIME = 3e8 + DT * (np.arange(N) + 0.5)
LIVE = RNG.uniform(0.6, 1, N)
COUNTS = RNG.poisson(2000 * LIVE)
XMM = {"TELESCOP": "XMM", "INSTRUME": "EPN", "DEADAPP": False}


def gtis(live):
    return np.column_stack([TIME - DT / 2, TIME + DT * (live - 0.5)])


def read(columns, gti=None, options=None, **keywords):
    gti = {"STDGTI04": gtis(LIVE)} if gti is None else gti
    path = write_fits("a.lc", {"TIME": TIME, **columns}, gti, TIMEDEL=DT, **keywords)
    return sl.read_lightcurve(path, **options or {})


@pytest.mark.parametrize("keywords", [XMM, XMM | {"DEADAPP": True}, {}], ids=str)
@pytest.mark.parametrize("background", [0.0, 31.7])
@pytest.mark.parametrize("divisor", [1, LIVE], ids=["raw", "corrected"])
def test_a_rate_is_corrected_exactly_once(keywords, background, divisor):
    net, error = COUNTS - background * LIVE, np.sqrt(COUNTS)
    columns = {"RATE": net / DT / divisor, "ERROR": error / DT / divisor}
    lc = read({name: values.astype("f4") for name, values in columns.items()}, **keywords)
    assert_allclose((lc.counts, lc.counts_err), (net / LIVE, error / LIVE), rtol=1e-6)


@pytest.mark.parametrize(
    ("keywords", "factor"), [(XMM, 0.8), (XMM | {"DEADAPP": True}, 1), ({"TELESCOP": "NICER"}, 1)]
)
def test_the_mission_decides_where_the_values_cannot(keywords, factor):
    rate = 3 + np.sin(np.arange(N))
    lc = read({"RATE": rate}, gtis(np.full(N, 0.8)), **keywords)
    assert_allclose(lc.countrate, rate / factor)


def test_corrected_counts_get_their_poisson_errors_and_a_note():
    assert_allclose(read({"RATE": COUNTS / DT}, **XMM).counts_err, np.sqrt(COUNTS) / LIVE)
    other = lightcurve(RNG.poisson(50, N), DT, start=3e8)
    assert "their exposure: a.lc" in sl.lag_spectrum("a.lc", other, 2000).summary()


def test_a_stated_exposure_is_overruled_only_by_plain_counts():
    columns = {"RATE": COUNTS / DT, "FRACEXP": LIVE}
    assert_allclose(read(columns).counts, COUNTS)
    assert_allclose(read(columns | {"ERROR": np.sqrt(COUNTS) / DT}).counts, COUNTS / LIVE)


def test_chandra_states_exposure_in_seconds():
    live = np.where(np.arange(N) == 9, 0.1, LIVE)
    columns = {"COUNTS": COUNTS, "COUNT_RATE": COUNTS / live / DT, "EXPOSURE": live * DT}
    lc = read(columns, gtis(np.ones(N)), units={"EXPOSURE": "s"})
    assert_allclose(lc.counts, np.delete(COUNTS / LIVE, 9))


@pytest.mark.parametrize("subspace", [{}, {"DSTYP1": "CCDNR", "DSVAL1": "4"}], ids=bool)
def test_a_curve_takes_the_gtis_of_its_own_ccd(subspace):
    chips = {"STDGTI01": gtis(LIVE[::-1]), "STDGTI04": gtis(LIVE), "STDGTI07": gtis(LIVE**0)}
    assert_allclose(read({"RATE": COUNTS / DT}, chips, **XMM, **subspace).counts, COUNTS / LIVE)


def test_gtis_that_the_file_left_out_can_be_given():
    lc = read({"RATE": COUNTS / DT}, {}, {"gti": gtis(LIVE)})
    assert_allclose(lc.counts, COUNTS / LIVE)
    corrected = read({"RATE": COUNTS / DT / LIVE}, {}, {"gti": gtis(LIVE)})
    assert_allclose(corrected.counts, COUNTS / LIVE)


PER_CCD = {"DSTYP1": "CCDNR", "DSVAL1": "1", "DSTYP2": "TIME", "DSVAL2": "TABLE"}
PER_CCD |= {"DSREF2": ":GTI00003", "2DSVAL1": "4", "2DSREF2": ":GTI00103"}


@pytest.mark.parametrize(
    ("column", "names", "keywords", "stop"),
    [
        ("CCDNR", ("STDGTI01", "STDGTI04"), {}, 80),
        ("CCDNR", ("GTI00003", "STDGTI04"), {}, 50),
        ("CCDNR", ("GTI00003", "GTI00103"), PER_CCD, 80),
        ("CCD_ID", ("GTI7", "GTI4"), {}, 80),
        ("TM_NR", ("GTI1", "GTI4"), {}, 80),
        ("OTHER", ("STDGTI01", "STDGTI04"), {}, 50),
    ],
)
def test_events_take_the_gtis_of_their_ccds(column, names, keywords, stop):
    columns = {"TIME": np.arange(0, 100, 0.1), "PI": np.arange(1000) % 2, column: [4] * 1000}
    extensions = dict(zip(names, ([[0, 50]], [[0, 80]]), strict=True))
    path = write_fits("a.evt", columns, extensions, "EVENTS", **keywords)
    other = lightcurve(RNG.poisson(50, 100))
    assert load_dataset(path, other, 0, {}, "test").exposure == stop


@pytest.mark.parametrize(
    ("form", "stored", "cards"),
    [
        ("I", 32767, {"TZERO2": 32768, "TNULL2": 32767}),
        ("I", 32767, {"TZERO2": 32768, "TNULL2": 65535}),
        ("J", -99, {"TSCAL2": 0.01, "TZERO2": 5.0, "TNULL2": -99}),
        ("B", 255, {"TNULL2": 255}),
    ],
)
def test_the_null_value_is_the_stored_one(form, stored, cards):
    values = np.where(np.arange(N) == 5, stored, 7)
    columns = [fits.Column("TIME", "D", array=TIME), fits.Column("RATE", form, array=values)]
    hdu = fits.BinTableHDU.from_columns(columns, name="RATE")
    hdu.writeto("a.lc")
    raw = Path("a.lc").read_bytes()
    text = "".join(fits.Card(*card).image for card in cards.items()) + "END"
    end = raw.rindex(b"END" + b" " * 77)
    Path("a.lc").write_bytes(raw[:end] + text.encode() + raw[end + len(text) :])
    assert_allclose(sl.read_lightcurve("a.lc").time, np.delete(TIME, 5))


def noise_of(band, reference, **keywords):
    """Return the band's variance as its errors state it, over that measured in its bins."""
    data = load_dataset(band, reference, 0, keywords, "test")
    rows = data.pairs[0][0].joined()
    return np.mean(rows.error**2) / np.var(rows.counts)


def steady(mean, n=6000, **options):
    return lightcurve(RNG.poisson(mean, n), **options)


def test_errors_stay_the_noise_through_every_correction():
    starts = np.arange(0, 6000, 30.0)
    gappy = np.column_stack([starts, starts + 27])
    time = np.sort(RNG.uniform(0, 6000, 200_000))
    events = EventList(time, gti=np.column_stack([np.arange(6000), np.arange(6000) + 0.6]))
    touched = steady(2)
    assert touched.counts_err.min() > 0
    ratios = {
        "filled": noise_of(steady(40, gti=gappy), steady(9), max_gap=3),
        "events": noise_of(events, steady(9)),
        "summed": noise_of([steady(40), steady(20, err=np.full(6000, 20**0.5))], steady(9)),
        "limits": noise_of(touched, steady(9)),
        "partial": noise_of(steady(40, gti=gappy), steady(9), dt=2, partial_bins=True),
    }
    # The variance of 3000 bins is known to 2.6%, and filling adds the noise of its line.
    assert ratios == pytest.approx(dict.fromkeys(ratios, 1), abs=0.1)


def test_errors_that_are_all_zero_are_none():
    data = load_dataset(steady(9, err=np.zeros(6000)), steady(9), 0, {}, "test")
    assert data.pairs[0][0].joined().error is None

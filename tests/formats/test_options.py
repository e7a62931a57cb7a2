from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from helpers import assert_same_lags, lightcurve, photons, write_fits
from numpy.testing import assert_allclose

import stingray_lagstats as sl
from stingray_lagstats._cli.main import main
from stingray_lagstats._formats.options import ReadOptions
from stingray_lagstats._formats.points import load_points

SOFT, HARD = np.random.default_rng(2).normal(30, 2, (2, 400))
TIME = 5 + 10.0 * np.arange(400)
GTI = [(0, 1000), (1500, 4000)]


@pytest.fixture(scope="module")
def expected():
    return sl.lag_spectrum(lightcurve(HARD, 10), lightcurve(SOFT, 10), 200)


def save(columns, header="", name="two.txt"):
    np.savetxt(name, np.column_stack(columns), header=header, comments="")
    return name


TWO_BANDS = {
    "vector": (
        lambda: write_fits("two.lc", {"TIME": TIME, "RATE": np.column_stack([SOFT, HARD])}),
        {"band_index": (1, 0)},
    ),
    "numbered": (
        lambda: write_fits("two.lc", {"RATE1": SOFT, "RATE2": HARD}),
        {"rate_column": ["rate2", "RATE1"], "time_step": 10},
    ),
    "named": (lambda: save([TIME, SOFT, HARD], "time soft hard"), {"rate_column": ("hard", 1)}),
    "text": (
        lambda: save([TIME, SOFT, HARD], "time rate1 rate2"),
        {"band_index": np.array([1, 0])},
    ),
    "no times": (lambda: save([SOFT, HARD]), {"rate_column": (1, 0), "time_step": 0.01 * u.ks}),
    "qdp": (lambda: save([TIME, SOFT, SOFT, HARD, HARD], "READ SERR 2 3"), {"band_index": (1, 0)}),
}


@pytest.mark.parametrize("layout", TWO_BANDS)
def test_two_bands_in_one_file(expected, layout):
    write, options = TWO_BANDS[layout]
    path = write()
    lags = sl.lag_spectrum(path, path, 200, **options)
    assert_same_lags(lags, expected)
    assert lags.provenance.band != lags.provenance.reference
    for role, rate in (("band", HARD), ("reference", SOFT)):
        assert_allclose(load_points(path, role, ReadOptions(**options))[0].flux, rate)


def test_the_other_entry_points_take_pairs():
    path, options = save([SOFT, HARD]), {"rate_column": (1, 0), "time_step": 10, "gti": GTI}
    curves = [lightcurve(rate, 10, gti=np.array(GTI, float)) for rate in (HARD, SOFT)]
    plans = sl.plan_segments(path, path, **options), sl.plan_segments(*curves)
    assert plans[0].segment_size == plans[1].segment_size
    settings = {"freq_range": (0.005, 0.02), "subtract": False}
    from_file = sl.lag_energy_spectrum([path], path, 200, **settings, **options)
    assert_allclose(
        from_file.lag, sl.lag_energy_spectrum(curves[:1], curves[1], 200, **settings).lag
    )


@pytest.mark.parametrize("gti", ["0 1ks 1500 4000", "gti.txt", "gti.txt gti.txt"])
def test_the_flags_take_pairs_and_gtis(gti):
    np.savetxt("gti.txt", GTI)
    files = f"--band {save([SOFT, HARD])} --reference two.txt --rate-column 1 0 --time-step 10"
    assert main(f"analyze {files} --gti {gti} --segment-size 200".split()) == 0
    curves = [lightcurve(rate, 10, gti=np.array(GTI, float)) for rate in (HARD, SOFT)]
    assert_same_lags(sl.LagSpectrum.read("out/lags.ecsv"), sl.lag_spectrum(*curves, 200))


@pytest.mark.parametrize(
    "header",
    ["time soft soft_err hard hard_err", "t soft err hard err", "t rate1 error1 rate2 error2"],
)
def test_each_band_keeps_its_own_errors(header):
    path = save([TIME, SOFT, SOFT / 10, HARD, HARD / 20], header)
    assert_allclose(sl.read_lightcurve(path, rate_column=1).countrate_err, SOFT / 10)
    assert_allclose(sl.read_lightcurve(path, rate_column=3).countrate_err, HARD / 20)


def test_a_lone_column_keeps_the_place_of_its_gaps():
    Path("a.txt").write_text("Mrk 335\nnan\n1.5\n2.5\nNaN\n3\n\n")
    lc = sl.read_lightcurve("a.txt", time_step=10)
    assert_allclose((lc.time, lc.countrate), ([15, 25, 45], [1.5, 2.5, 3]))
    with pytest.raises(ValueError, match="time_step"):
        sl.read_lightcurve("a.txt")
    Path("a.txt").write_text("1.5\n2.5\n\n3\n")
    with pytest.raises(ValueError, match="line 3 is empty"):
        sl.read_lightcurve("a.txt", time_step=10)


def gti_file(rows, **keywords):
    return write_fits(
        "a.gti", dict(zip(("START", "STOP"), np.array(rows).T, strict=True)), **keywords
    )


GTIS = {
    "list": lambda: GTI,
    "unsorted": lambda: [(1500, 2000), (-np.inf, 1003), (1800, np.inf)],
    "quantity": lambda: np.array(GTI) / 1000 * u.ks,
    "fits": lambda: gti_file(GTI, name="STDGTI"),
    "other epoch": lambda: gti_file(np.add(GTI, 43_200), name="GTI", MJDREF=54_999.5),
    "offset": lambda: gti_file(np.subtract(GTI, 70), name="GOOD", TIMEZERO=70.0),
    "text": lambda: save([[1, 2], *np.array(GTI).T], "n tstart tstop", "gti.txt"),
    "dates": lambda: 55_000 + np.array(GTI) / 86_400,
}


@pytest.mark.parametrize("form", GTIS)
def test_gtis_in_any_form_cut_files_and_objects(form):
    path = write_fits("a.lc", {"TIME": TIME, "RATE": HARD}, TIMEDEL=10.0, MJDREF=55_000.0)
    gti = GTIS[form]()
    assert_allclose(sl.read_lightcurve(path, gti=gti).gti, GTI)
    objects = [lightcurve(rate, 10, mjdref=55_000) for rate in (HARD, SOFT)]
    assert sl.lag_spectrum(*objects, 200, gti=gti).m == 17


def test_gtis_cut_events_and_points():
    events, bands = photons(duration=40), {"band_energy": (2, 3), "reference_energy": (1, 2)}
    assert sl.lag_spectrum(events, events, 2, dt=0.1, gti=[(-5, 10), (20, 99)], **bands).m == 15
    path = write_fits("a.evt", {"TIME": events.time, "ENERGY": events.energy}, name="EVENTS")
    with pytest.raises(ValueError, match=r"no GTI extension.*`gti`"):
        sl.lag_spectrum(path, path, 2, dt=0.1, **bands)
    assert sl.lag_spectrum(path, path, 2, dt=0.1, gti=[(0, 10), (19, 99)], **bands).m == 15
    options = ReadOptions(gti=([(0, 50)], [(50, 400)]))
    sizes = [
        load_points((TIME**0.7, HARD), role, options)[0].time.size for role in ("band", "reference")
    ]
    assert sizes == [np.sum(TIME**0.7 < 50), np.sum(TIME**0.7 > 50)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gti": [(5000, 6000)]}, "leaves nothing of a.txt"),
        ({"gti": [(20, 10)]}, "from 20 to 10"),
        ({"gti": [1, 2, 3]}, "shape"),
        ({"gti": [[1, 2]] * u.m}, "rows of"),
        ({"gti": "absent.gti"}, "Check the path"),
        ({"time_step": 20}, "step of 10 s"),
        ({"time_step": -1}, "positive"),
        ({"band_index": "hard"}, "position"),
        ({"band_index": (0, 1)}, "not a pair"),
        ({"rate_column": (0, 1, 2)}, r"\(band, reference\) pair"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sl.read_lightcurve(save([TIME, HARD], "time rate", "a.txt"), **options)

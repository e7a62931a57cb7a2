import tracemalloc

import astropy.units as u
import numpy as np
import pytest
from helpers import assert_same_lags, assert_within, band_curves, lightcurve, photons, write_fits
from stingray import EventList

import stingray_lagstats as sl
from stingray_lagstats._curves.bands import EnergyRange
from stingray_lagstats._curves.events import Events

BANDS = {"band_energy": (2, 3), "reference_energy": (1, 2), "dt": 0.0625}


@pytest.fixture(scope="module")
def events():
    return photons()


@pytest.fixture(scope="module")
def binned(events):
    return band_curves(events, 1 / 16)[::-1]


def test_events_give_the_lags_of_their_light_curves(events, binned):
    lags = sl.lag_spectrum(events, events, 8, **BANDS)
    assert_same_lags(lags, sl.lag_spectrum(*binned, 8))
    fit = lags.fit(sl.ConstantLag())
    assert_within(fit.params["delay"], 0.05, fit.errors["delay"])
    assert_same_lags(sl.lag_spectrum(events, binned[1], 8, band_energy=(2, 3)), lags)


def test_a_band_is_removed_from_a_reference_that_holds_it(events, binned):
    expected = sl.lag_spectrum(*binned, 8)
    assert_same_lags(sl.lag_spectrum(events, events, 8, band_energy=(2, 3), dt=0.0625), expected)
    band = events.filter_energy_range((2, 3))
    assert_same_lags(sl.lag_spectrum(band, events, 8, dt=0.0625), expected)


def test_event_files_use_their_gtis_and_channels(events, binned):
    columns = {"TIME": events.time + 3e8, "PI": (1000 * events.energy).astype(int)}
    gti = np.array([[0, 100], [200, 400]])
    path = write_fits("a.evt", columns, gti + 3e8, "EVENTS", "STDGTI", TELESCOP="XMM")
    expected = sl.lag_spectrum(*(lightcurve(lc.counts, 1 / 16, gti=gti) for lc in binned), 8)
    assert expected.m == 37
    assert_same_lags(sl.lag_spectrum(path, path, 8, **BANDS), expected, 1e-4)
    channels = {"band_energy": (2000, 3000) * u.chan, "reference_energy": (1000, 2000) * u.chan}
    assert_same_lags(sl.lag_spectrum(path, path, 8, **BANDS | channels), expected, 1e-4)
    with pytest.raises(ValueError, match="holds events"):
        sl.read_lightcurve(path)


def test_years_between_observations_take_no_memory():
    first, second = photons(duration=40), photons(duration=40, start=3e8, rng=2)
    joined = EventList(
        np.append(first.time, second.time),
        energy=np.append(first.energy, second.energy),
        gti=np.vstack([first.gti, second.gti]),
    )
    tracemalloc.start()
    lags = sl.lag_spectrum(joined, joined, 4, **BANDS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e7  # bins across the gap would take 4e10
    assert_same_lags(sl.lag_spectrum([first, second], [second, first], 4, **BANDS), lags)


def test_short_gaps_between_gtis_can_be_filled(events):
    starts = np.arange(0, 400, 5.0)
    gappy = EventList(
        events.time, energy=events.energy, gti=np.column_stack([starts, starts + 4.9])
    )
    with pytest.raises(ValueError, match=r"max_gap=0\.1\d*` gives 49"):
        sl.lag_spectrum(gappy, gappy, 8, **BANDS)
    assert sl.lag_spectrum(gappy, gappy, 8, max_gap=0.1, **BANDS).m == 49


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dt": None}, "give a bin size"),
        ({"dt": 1e-7}, "limit is 2e"),
        ({"band_energy": (20, 30)}, "no events in 20-30 keV"),
        ({"band_energy": None, "reference_energy": None}, "Choose two ranges"),
        ({"band_energy": (1, 5) * u.chan}, "no PI channels"),
        ({"band_energy": (3, 2)}, "lower edge first"),
    ],
)
def test_bad_selections_are_refused(events, options, message):
    with pytest.raises(ValueError, match=message):
        sl.lag_spectrum(events, events, 8, **BANDS | options)


def test_the_same_events_twice_are_caught(events):
    with pytest.raises(ValueError, match="counted twice"):
        sl.lag_spectrum([events, events], [events, events], 8, **BANDS)


@pytest.mark.parametrize("n_ranges", [1, 5, 300])
def test_one_sort_finds_the_photons_of_every_range(n_ranges):
    rng = np.random.default_rng(n_ranges)
    edges = np.sort(rng.integers(1, 1000, (n_ranges, 2)), axis=1) * 0.01
    energy = np.append(rng.integers(0, 1100, 5000) * 0.01, np.nan)
    events = Events("x", np.arange(5001.0), np.array([[0, 5001.0]]), None, energy)
    ranges, marks = [EnergyRange(*pair, "keV") for pair in edges], rng.random(5001) < 0.3
    for (low, high), found in zip(edges, events.by_range(ranges, marks), strict=True):
        for indices, mask in zip(found, (~marks, marks), strict=True):
            wanted = (energy > low - 0.005) & (energy < high - 0.005) & mask
            assert sorted(indices) == np.flatnonzero(wanted).tolist()


def test_ranges_in_kev_and_in_channels_can_be_mixed():
    index = np.arange(10.0)
    events = Events("x", index, np.array([[0, 10.0]]), None, index, 100 * index)
    found = events.by_range([EnergyRange(2, 4), EnergyRange(500, 800, "chan")], index > 5)
    assert [[part.tolist() for part in one] for one in found] == [[[2, 3], []], [[5], [6, 7]]]

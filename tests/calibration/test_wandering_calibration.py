"""Long simulations of QPOs that wander, which write their rows on the page about binaries."""

import numpy as np
import pytest
from helpers import share_error, with_warnings
from trials import FIRST_SEED, coverage_of, publish, repeat
from wandering_sources import DELAY, Line, binary, drift, wander

import stingray_lagstats as sl
from stingray_lagstats._inference.priors import FALSE_ALARM
from stingray_lagstats._inference.wandering import wandering_concerns

pytestmark = pytest.mark.slow
HARMONICS = [Line(), Line(0.05, 6, phase=0.5)]
SOURCES = {
    "steady": {},
    "12% over 10 s": {"change": wander(0.12)},
    "4% over 10 s": {"change": wander(0.04)},
    "12% over 1 s": {"change": wander(0.12, 1)},
    "drift of 6%, with a harmonic": {"lines": HARMONICS, "change": drift(0.06)},
    "6% over 10 s, Q = 30, 500 counts/s": {
        "lines": [Line(quality=30)],
        "change": wander(0.06),
        "rate": 500,
    },
}


def by_segments(band, reference, _):
    fit = sl.lag_spectrum(band, reference, 2).fit(sl.ConstantLag())
    return fit.params["delay"], fit.errors["delay"]


def by_components(band, reference, _):
    measured = sl.transfer_function([band], reference, subtract=False, dt=1 / 16, block_size=8)
    continuum = measured.components()[0]
    return continuum.lag[0], continuum.lag_err[0]


def in_parts(band, reference, frequency):
    parts = sl.lag_spectrum(band, reference, 2).split(frequency, 4).parts
    fits = [part.fit(sl.ConstantLag()) for part in parts]
    weights = np.array([fit.errors["delay"] for fit in fits]) ** -2
    return np.average([fit.params["delay"] for fit in fits], weights=weights), weights.sum() ** -0.5


ROUTES = {"fit": by_segments, "components": by_components, "fits to four parts": in_parts}


@pytest.mark.parametrize(
    ("route", "source", "count"),
    [
        ("fit", "steady", 100),
        ("fit", "12% over 10 s", 100),
        *(("fit", source, 20) for source in list(SOURCES)[2:]),
        ("fits to four parts", "12% over 10 s", 20),
        ("components", "steady", 100),
        ("components", "12% over 10 s", 100),
        ("components", "12% over 1 s", 20),
    ],
)
def test_the_continuum_is_right_or_draws_a_warning(route, source, count):
    def trial(number):
        curves = binary(np.random.default_rng(FIRST_SEED + number), **SOURCES[source])
        (delay, error), messages = with_warnings(ROUTES[route], *curves)
        return delay, error, any("wanders" in message for message in messages)

    delay, error, is_warned = repeat(trial, count)
    coverage = coverage_of(delay - DELAY, error)[0]
    silent = np.mean(~is_warned & ~(np.abs(delay - DELAY) < 3 * error))
    publish(
        "wandering-qpos",
        f"{route}: {source}",
        str(count),
        f"{1e3 * delay.mean():.1f} ± {1e3 * delay.std():.1f}",
        f"{coverage:.2f}",
        f"{is_warned.mean():.0%}",
        f"{silent:.0%}",
    )
    assert silent <= 0.01 + 2.5 * share_error(0.01, count)
    if source == "steady":
        assert is_warned.mean() <= FALSE_ALARM + 2.5 * share_error(FALSE_ALARM, count)
        assert abs(coverage - 0.68) < 2.5 * share_error(0.68, count)
    elif source == "12% over 10 s" and route != "fits to four parts":
        assert is_warned.mean() >= 0.95
    elif route == "fits to four parts":
        assert abs(delay.mean() - DELAY) < 3 * delay.std() / np.sqrt(count)


STEADY = {
    "Q = 4": {"lines": [Line(quality=4)]},
    "Q = 50, 500 counts/s": {"lines": [Line(quality=50)], "rate": 500},
    "with a harmonic": {"lines": HARMONICS},
    "neighbours at 2.7 and 3.4 Hz": {"lines": [Line(freq=2.7), Line(0.07, 3.4, phase=0.3)]},
    "constant amplitude, random phase": {"lines": [Line()], "diffuses": True},
    "amplitude varying by a factor of 2": {"lines": [Line()], "breathes": np.log(2)},
}


@pytest.mark.parametrize("name", STEADY)
def test_steady_frequencies_seldom_seem_to_wander(name):
    count, source = 400, STEADY[name]
    lines = [(line.freq, line.freq / line.quality / 2) for line in source["lines"]]

    def trial(number):
        curves = binary(np.random.default_rng(FIRST_SEED + number), **source)[:2]
        return (bool(wandering_concerns([(one.time, one.counts) for one in curves], lines, True)),)

    share = repeat(trial, count)[0].mean()
    publish("steady-qpos", name, f"{share:.2%}")
    assert share <= FALSE_ALARM + 2.5 * share_error(FALSE_ALARM, count)

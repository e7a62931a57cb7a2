"""The one warning of dead time that was not corrected, from the inputs as they were read."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.errors import warn
from .._curves.curve import Curve, Stretch, join
from .._curves.events import Events
from .._curves.intervals import total_time
from .._curves.noise import are_counts, with_noise_as_errors
from .._curves.remarks import DEAD_TIME_KEPT, Remark, listed
from .._statistics.dead_time import dead_time_of, noise_ratio
from .dead_time import (
    SAMPLE,
    TOLERATED,
    Triggers,
    hidden_by_header,
    hidden_by_prior,
    own_gti,
    within,
)

# Data that are more regular than this dead fraction would leave them are a model's.
_MOST_DEAD = 0.9
_BINS_JUDGED = 200
# A wait of this many times the median is a gap in the data.
_LONGEST_WAIT = 100
FOR_CURVES = (
    "A light curve cannot be corrected here, as that takes all the detector's events. Give those "
    "with `dead_time`, or divide each bin and its error by that bin's own live fraction; the mean "
    "fraction does not help."
)
FOR_SPECTRA = "Give the events to sl.lag_spectrum or sl.LagCrossspectrum, with `dead_time`."


class Sign(NamedTuple):
    """Evidence of dead time, the factor by which it inflates small lags, and any dead time."""

    name: str
    evidence: str
    inflation: float
    how_sure: str
    dead: float = 0.0


def of_noise(name: str, ratio: float) -> Iterator[Sign]:
    """Yield what noise under Poisson's implies; a band shows only its own share of the deficit."""
    if (1 - _MOST_DEAD) ** 2 < ratio < 1:
        yield Sign(name, f"the noise is {ratio:.2f} of Poisson's", ratio**-0.5, "at least")


def _of_header(name: str, live: float | None) -> Iterator[Sign]:
    if live:
        # Steady vetoes count in the header, and stretch nothing.
        yield Sign(name, f"the header gives a dead fraction of {1 - live:.0%}", 1 / live, "up to")


def _of_events(events: Events) -> Iterator[Sign]:
    sample, gti = Triggers.of(events).sample(), own_gti(events)
    gaps, stated = np.diff(sample.time), events.readout and events.readout.live_fraction
    own = gaps
    if not (dead := dead_time_of(gaps)) and sample.detector is not None:
        dead = dead_time_of(own := sample.own_gaps())
    if not dead:
        if gaps.size and (usual := np.median(gaps)) > 0:
            time = np.cumsum(gaps[gaps < _LONGEST_WAIT * usual])
            counts = np.bincount((time * (time.size / time[-1])).astype(int))[:-1].astype(float)
            yield from of_noise(events.name, noise_ratio(counts, counts))
        yield from _of_header(events.name, stated)
        return
    if dead > _MOST_DEAD * np.quantile(own, 0.75):
        return
    # The sample gives the dead time and the number of detectors, and the whole list the rate.
    shares = 1.0 if own is gaps else np.unique(sample.detector, return_counts=True)[1] / own.size
    count = within(Triggers(events.time).in_order(), gti).time.size
    fraction = min(float(count / total_time(gti) * dead * np.sum(shares**2)), _MOST_DEAD)
    if not fraction:
        return
    hidden = hidden_by_prior(sample, dead, gti) if own is gaps else None
    hidden = hidden or hidden_by_header(fraction, stated or 1.0)
    lost = min(fraction * (1 + hidden.following), _MOST_DEAD)
    evidence = f"events are at least {dead:.3g} s apart, which makes a dead fraction of {lost:.0%}"
    yield Sign(events.name, evidence, 1 / (1 - lost), "about", dead)


def _counted(curve: Curve) -> tuple[Floats, Floats] | None:
    """Return some bins and their variance, if they are counts on any scale."""
    parts: list[Stretch] = []
    room = SAMPLE
    for stretch in with_noise_as_errors(curve).stretches:
        parts.append(stretch.cut(0, room))
        if (room := room - stretch.time.size) <= 0:
            break
    _, values, error, _ = join(parts)
    counts = np.asarray(values, dtype=float)
    variance = counts if error is None else np.square(error, dtype=float)
    # Bins that GTIs cut, and empty ones, need not follow the rule.
    seen = np.flatnonzero((counts != 0) & (variance > 0))[:_BINS_JUDGED]
    photons = counts[seen] ** 2 / variance[seen]
    if not (seen.size and np.isfinite(variance).all() and counts.min() >= 0):
        return None
    return (counts, variance) if are_counts(photons) or _is_poisson(counts, variance) else None


def _is_poisson(counts: Floats, variance: Floats) -> bool:
    return are_counts(counts[:_BINS_JUDGED]) and bool(
        abs(variance.sum() / counts.sum() - 1) < TOLERATED
    )


def _of_curves(curves: list[Curve]) -> Iterator[Sign]:
    alike: dict[Any, list[tuple[str, Floats, Floats]]] = {}
    for curve in curves:
        if counted := _counted(curve):
            yield from of_noise(curve.name, noise_ratio(*counted))
            key = curve.dt, curve.start, counted[0].size
            alike.setdefault(key, []).append((curve.name, *counted))
        yield from _of_header(curve.name, curve.live_fraction)
    # Bands of one detector show more of the deficit together.
    for names, counts, variances in (zip(*group, strict=True) for group in alike.values()):
        if len(names) > 1:
            ratio = noise_ratio(np.sum(counts, axis=0), np.sum(variances, axis=0))
            yield from of_noise(f"the sum of {listed(list(names))}", ratio)


def warn_of(signs: list[Sign], remedy: str) -> tuple[Remark, ...]:
    """Warn of the strongest sign if it matters, and return a remark for the provenance."""
    sign = max(signs, key=lambda sign: sign.inflation, default=None)
    if sign is None or sign.inflation <= 1 + TOLERATED:
        return ()
    effect = f"inflates small lags by a factor of {sign.how_sure} {sign.inflation:.2f}"
    warn(
        f"{DEAD_TIME_KEPT}: in {sign.name} {sign.evidence}. That {effect} and lowers the rms, "
        f"even between different detectors. {remedy} `dead_time=0` says that there is none."
    )
    return (Remark(f"{DEAD_TIME_KEPT}, and {effect}", sign.name),)


def warn_of_dead_time(sources: list[Any]) -> tuple[Remark, ...]:
    """Warn once if any of some inputs show dead time, and return a remark for the provenance."""
    lists = {id(one.time): one for one in sources if isinstance(one, Events)}
    signs = [sign for events in lists.values() for sign in _of_events(events)]
    dead = max((sign.dead for sign in signs), default=0.0)
    keyword = f"`dead_time={dead:.3g}`, or its documented value" if dead else "`dead_time`"
    if remarks := warn_of(signs, f"Give the detector's {keyword}."):
        return remarks
    curves = {id(one): one for one in sources if isinstance(one, Curve)}
    return warn_of(list(_of_curves(list(curves.values()))), FOR_CURVES)

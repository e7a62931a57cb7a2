"""The live time of each list of events, from `dead_time` and what the list says of itself."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError, warn
from .._curves.events import Events, without_shared_photons
from .._curves.intervals import contains, coverage, intersection, merged, total_time
from .._curves.live_time import LiveTime
from .._curves.remarks import Remark
from .._formats.options import DEAD_TIME_COLUMN, ReadOptions
from .._statistics.dead_time import dead_time_of, hidden_rates, shows_hidden_events
from .bands import Band
from .time_bins import tidy_step

# Dead time matters once it changes the lags by this share.
TOLERATED = 0.03
# Enough events to judge their spacing, and the detectors' shares, to a fraction of a per cent.
SAMPLE = 2**16
# A real dead time varies by a few per cent from event to event, and a few times may be wrong.
_LEAST_GAP, _STRAY_SHARE, _STRAYS = 0.9, 0.05, 4
# Unless the list shows otherwise, a region is taken to hold at least half of the source.
_MOST_FOLLOWING = 1.0
# A band may hold as small a share of its detector's events.
_LEAST_BAND = 0.1
_ENERGY_SAMPLE = 1000


class Triggers(NamedTuple):
    """Events in order of time, with the columns of their `Readout`."""

    time: Floats
    detector: Any = None
    prior: Any = None
    dead: Any = None

    @classmethod
    def of(cls, events: Events) -> "Triggers":
        """Return those of an uncut list, in its own order."""
        return cls(events.time, *(events.readout or (None, None))[2:])

    def take(self, rows: Any) -> "Triggers":
        """Return some of them."""
        return Triggers._make(None if column is None else column[rows] for column in self)

    def in_order(self) -> "Triggers":
        """Return them sorted."""
        is_sorted = np.all(self.time[1:] >= self.time[:-1])
        return self if is_sorted else self.take(np.argsort(self.time, kind="stable"))

    def sample(self, size: int = SAMPLE) -> "Triggers":
        """Return about so many that follow each other, without sorting the rest."""
        time = self.time
        if time.size <= size:
            return self.in_order()
        if np.all(time[1:] >= time[:-1]):
            return self.take(slice((time.size - size) // 2, (time.size + size) // 2))
        limit = np.nanquantile(time[:: time.size // size], size / time.size)
        return self.take(time <= limit).in_order()

    def own_gaps(self) -> Floats:
        """Return the times between events of one detector."""
        order = np.argsort(self.detector, kind="stable")
        labels = self.detector[order]
        return np.asarray(np.diff(self.time[order])[labels[1:] == labels[:-1]])


class Hidden(NamedTuple):
    """The fields of `LiveTime` for events that a list lacks, and the error of the first."""

    following: float = 0.0
    steady: float = 0.0
    error: float = 0.0


def own_gti(events: Events) -> Floats:
    """Return a list's good times before the user's."""
    return events.gti if events.readout is None else events.readout.gti


def within(triggers: Triggers, gti: Floats) -> Triggers:
    """Return the sorted events in some intervals, without a copy if none lie between those."""
    rows = np.searchsorted(triggers.time, gti)
    inner = triggers.take(slice(rows[0, 0], rows[-1, 1]))
    return inner if np.all(rows[1:, 0] == rows[:-1, 1]) else inner.take(contains(gti, inner.time))


def _allows(gaps: Floats, dead: float, resolution: float) -> bool:
    """Tell whether next to no gaps are shorter than a dead time."""
    n_short = np.count_nonzero(gaps < _LEAST_GAP * dead - resolution)
    n_next = np.count_nonzero((gaps >= dead - resolution) & (gaps < 2 * dead + resolution))
    return bool(n_short <= min(_STRAYS, gaps.size // 2) + _STRAY_SHARE * n_next)


def _shares(triggers: Triggers, dead: Any, gti: Floats) -> Floats:
    """Return the share of the source that each event's detector sees; some may be switched off."""
    shares, mean = np.empty(triggers.time.size), float(np.mean(dead))
    bounds = np.linspace(0, shares.size, max(shares.size // SAMPLE, 1) + 1).astype(int)
    labels = triggers.detector
    if labels.dtype.kind not in "iu" or labels.min() < 0 or labels.max() > SAMPLE:
        labels = np.unique(labels, return_inverse=True)[1]
    for rows in map(slice, bounds[:-1], bounds[1:]):
        ends, own = triggers.time[rows][[0, -1]], labels[rows].astype(np.intp)
        span = float(np.ptp(ends)) + 2 * mean
        exposure = span * coverage(gti, ends.mean(keepdims=True), span)
        counts = np.bincount(own)
        rates = counts / np.maximum(exposure - counts * mean, 1e-3 * span)
        np.take(rates / rates.sum(), own, out=shares[rows], mode="clip")
    return shares


def _detectors(events: Events, triggers: Triggers, dead: Any, gti: Floats) -> tuple[Any, Floats]:
    """Return each event's share of the area and a sample of gaps, or refuse the dead time.

    The spacing tells whether the parts of a detector share their dead time, as NuSTAR's do.
    """
    sample = triggers.sample()
    least = float(np.quantile(sample.dead, _STRAY_SHARE)) if np.ndim(dead) else dead
    slack = events.resolution + 2 * np.spacing(np.abs(sample.time).max())
    if _allows(gaps := np.diff(sample.time), least, slack):
        return 1.0, gaps
    if sample.detector is not None and _allows(gaps := sample.own_gaps(), least, slack):
        return _shares(triggers, dead, gti), gaps
    count = max(map(len, events.instrument[1:3])) if events.instrument else 0
    if count > 1 and _allows(sample.time[count:] - sample.time[:-count], least, slack):
        return 1 / count, gaps[:0]
    shown = dead_time_of(gaps)
    raise InputError(
        f"`dead_time` is {least:.3g} s, but {np.mean(gaps < least):.1%} of the events of "
        f"{events.name} follow the one before sooner than that. "
        + (
            f"Their spacing shows a dead time of about {shown:.3g} s."
            if shown
            else "Their spacing shows no dead time. If the list merges several detectors, give "
            "each as a list of its own, or label the events with DET_ID or detector_id."
        )
    )


def hidden_by_prior(triggers: Triggers, dead: float, gti: Floats) -> Hidden | None:
    """Return the hidden events that one detector's live times show; None without them."""
    if triggers.prior is None:
        return None
    gaps = np.diff(triggers.time)
    is_whole = np.ones(gaps.size + 2, dtype=bool)
    is_whole[np.searchsorted(triggers.time, gti[1:, 0])] = False
    gaps, prior = gaps[is_whole[1:-1]], triggers.prior[1:][is_whole[1:-1]]
    spent = (gaps - prior) / dead
    # No gap can lack the dead time that it starts with, unless the column means something else.
    if gaps.size < 100 or np.mean((spent > 0.5) & (prior > 0)) < 1 - _STRAY_SHARE:
        return None
    following, rate, error = hidden_rates(gaps, spent > 1.5, dead)
    return Hidden(following, rate * dead, error)


def hidden_by_header(fraction: float, live: float, steady: float | None = None) -> Hidden:
    """Return the hidden events that make up a live fraction, given any known `steady` part."""
    lost = max(1 - fraction - live, 0.0)
    if steady is None:
        following = min(lost / fraction, _MOST_FOLLOWING)
    else:
        following = max(lost - steady * live, 0.0) / fraction
    return Hidden(following, (lost - following * fraction) / live)


def _with_hidden(
    live: LiveTime,
    triggers: Triggers,
    lists: list[Events],
    gaps: Floats,
    veto_rate: float | None,
    is_cut: bool,
) -> LiveTime:
    """Add the events that the lists lack, and warn where their kind is in doubt."""
    dead, readout = float(np.mean(live.dead)), lists[0].readout
    steady = None if veto_rate is None else veto_rate * dead
    is_one = not np.ndim(live.share) and live.share == 1
    found = hidden_by_prior(triggers, dead, own_gti(lists[0])) if is_one else None
    stated = readout and readout.live_fraction
    if found and steady is not None:
        stated = replace(live, following=found.following, steady=found.steady).live_fraction
    elif found:
        live = replace(live, following=found.following, steady=found.steady)
        if stated and stated < live.live_fraction:
            # Vetoes that are too brief to show in the gaps count in the header too.
            live = replace(live, steady=(1 + live.steady) * live.live_fraction / stated - 1)
        if (error := found.error * live.fraction / live.live_fraction) > TOLERATED:
            warn(
                f"{live.name} lacks some events, and varies too little for PRIOR to tell how many "
                f"of them vary with the source. That leaves the size of the lags uncertain by "
                f"{error:.0%}, beyond their errors. Give the rate of steady events as `veto_rate`."
            )
        return live
    if not stated:
        if steady is None and is_cut and live.fraction > TOLERATED * _LEAST_BAND:
            warn(
                f"{live.name} was cut in energy, so the dead time from the other energies is not "
                "corrected, and the lags are still stretched. Give the uncut events, with the "
                "bands as ranges of energy. If these lists hold them all, `veto_rate=0` says so."
            )
        elif steady is None and shows_hidden_events(gaps, dead):
            warn(
                f"The spacing of {live.name} shows dead time from events that it lacks, and no "
                "DEADC or PRIOR says how much. If those vary with the source, as from other "
                "energies or outside a region, the lags are still inflated: give all the "
                "detector's events. If they are steady vetoes, give `veto_rate`."
            )
        return replace(live, steady=steady or 0.0)
    found = hidden_by_header(live.fraction, stated, steady)
    listed, hidden = live.fraction / stated, (1 - live.fraction) / stated - 1
    if steady is None and hidden > TOLERATED:
        stretch = (1 + hidden) / (1 + found.steady)
        warn(
            f"By its header {live.name} was dead for {1 - stated:.1%} of the time, and its events "
            f"explain {live.fraction:.1%}. Of the {hidden / dead:.3g} events/s that it lacks, "
            f"{found.following * listed / dead:.3g} were taken to vary with the source, as those "
            "outside a region do; the header cannot tell. If all are steady vetoes, the true lags "
            f"are {stretch:.2f} times these, and if none are, {1 / (1 + found.steady):.2f} times. "
            f"Give `veto_rate`, from 0 to {hidden / dead:.3g}."
        )
    return replace(live, following=found.following, steady=found.steady)


def _are_one_detector(first: Events, second: Events, dead: float) -> bool:
    """Tell whether two lists were cut from one: neither has events in the other's dead time."""
    if first.time is second.time:
        return True
    is_other = first.instrument and first.instrument.is_apart_from(second.instrument)
    if is_other or not (common := intersection(own_gti(first), own_gti(second))).size:
        return False
    mine, theirs = (within(Triggers.of(e).in_order(), common) for e in (first, second))
    mine = mine.sample()
    if mine.time.size and mine.detector is not None and theirs.detector is not None:
        mine, theirs = (one.take(one.detector == mine.detector[0]) for one in (mine, theirs))
    delays = np.array([-0.5, 0.5, 2, 3])[:, None] * dead
    near, far = np.diff(np.searchsorted(theirs.time, mine.time + delays), axis=0)[::2].sum(axis=1)
    same = np.count_nonzero(np.isin(mine.time, theirs.time))
    return bool(near - same < far / 2 - 3 * np.sqrt(far))


def _joined(lists: list[Events]) -> Triggers:
    """Return the events of one detector's lists, each once."""
    parts = list({id(events.time): Triggers.of(events) for events in lists}.values())
    if len(parts) == 1:
        return parts[0].in_order()
    columns: list[Any] = [
        None if any(part is None for part in column) else np.concatenate(column)
        for column in zip(*parts, strict=True)
    ]
    labels = 0 if columns[1] is None else np.unique(columns[1], return_inverse=True)[1]
    return Triggers(*columns).take(np.unique(columns[0] + 1j * labels, return_index=True)[1])


def _value_for(events: Events, given: Any) -> Any:
    """Return a list's dead time in s, or its column of them."""
    if isinstance(given, Mapping):
        names = [events.name, *(events.instrument.names if events.instrument else ())]
        values = {value for key, value in given.items() if key.upper() in map(str.upper, names)}
        if len(values) != 1:
            raise InputError(
                f"`dead_time` needs one value for {events.name}, under {' or '.join(names)}."
            )
        given = values.pop()
    if given != DEAD_TIME_COLUMN:
        return given
    column = Triggers.of(events).dead
    if column is None or not np.all(column >= 0) or not column.any():
        raise InputError(
            f"{events.name} has no column {DEAD_TIME_COLUMN} of valid times. Give `dead_time` in s."
        )
    return column


def _live_time(lists: list[Events], value: Any, veto_rate: float | None, is_cut: bool) -> LiveTime:
    """Return the live time of the detectors that some lists were cut from."""
    every, gti = _joined(lists), merged(np.vstack([own_gti(events) for events in lists]))
    triggers, name = within(every, gti), lists[0].name
    if triggers.time.size < 2:
        raise InputError(f"{name} has no events in its GTIs. Check them.")
    dead = triggers.dead.astype(float) if np.ndim(value) else value
    share, gaps = _detectors(lists[0], triggers, dead, gti)
    fraction = float(np.mean(dead) * np.mean(share) * triggers.time.size / total_time(gti))
    if fraction >= 1:
        raise InputError(f"With this `dead_time`, {name} would never be live. Check its unit.")
    mean, shown = float(np.mean(dead)), dead_time_of(gaps)
    if fraction * (shown / mean - 1) > TOLERATED * (1 - fraction):
        warn(
            f"`dead_time` is {mean:.3g} s, but the spacing of {name} shows about {shown:.3g} s, so "
            "the lags are still stretched. Check its value and unit."
        )
    live = LiveTime(name, triggers.time, dead, share, fraction)
    return _with_hidden(live, triggers, lists, gaps, veto_rate, is_cut)


def _is_cut_in_energy(events: Events, other: Events) -> bool:
    """Tell whether most events of another list of its mission lie outside its energies."""
    missions = {one.instrument.mission if one.instrument else None for one in (events, other)}
    for both in ((events.energy, other.energy), (events.channel, other.channel)):
        own, theirs = (v if v is None else v[:: 1 + v.size // _ENERGY_SAMPLE] for v in both)
        if len(missions) == 1 and own is not None and theirs is not None:
            usual = np.median(theirs)
            return bool(usual < own.min() or usual > own.max())
    return False


def _described(live: LiveTime) -> str:
    text = (
        f"Corrected for a dead time of {np.mean(live.dead):.3g} s, with a dead fraction of "
        f"{1 - live.live_fraction:.1%}"
    )
    if not (live.following or live.steady):
        return text
    return (
        f"{text} ({live.fraction:.1%} from the listed events, "
        f"{live.following * live.fraction:.1%} from hidden ones that vary with the source, and the "
        "rest steady)"
    )


def with_live_times(sides: list[tuple[list[Any], ReadOptions]]) -> dict[int, Events]:
    """Return the lists that have a `dead_time` with their live time, by the id of each."""
    groups: list[tuple[list[Events], Any, float | None]] = []
    wanted = {id(one): (one, options) for sources, options in sides for one in sources}
    for events, options in wanted.values():
        if options.veto_rate is not None and not options.dead_time:
            raise InputError("`veto_rate` needs a `dead_time`. Give that, or leave it out.")
        if not (isinstance(events, Events) and options.dead_time):
            continue
        if not np.any(value := _value_for(events, options.dead_time)):
            continue
        for lists, other, rate in groups:
            least = min(np.mean(value), np.mean(other))
            if any(_are_one_detector(one, events, least) for one in lists):
                if rate != options.veto_rate or not (np.ndim(value) or value == other):
                    raise InputError(
                        f"{lists[0].name} and {events.name} are from one detector, but differ in "
                        "`dead_time` or `veto_rate`. Two values are the band's and the "
                        "reference's; give detectors theirs as {'FPMA': ..., 'FPMB': ...}."
                    )
                lists.append(events)
                break
        else:
            groups.append(([events], value, options.veto_rate))
    found, every = {}, [events for lists, *_ in groups for events in lists]
    for lists, value, rate in groups:
        is_cut = all(any(_is_cut_in_energy(one, other) for other in every) for one in lists)
        live = _live_time(lists, value, rate, is_cut)
        for events in lists:
            remarks = (*events.remarks, Remark(_described(live), events.name))
            found[id(events)] = replace(events, live=live, remarks=remarks)
    return found


def warn_of_short_bins(sources: Iterable[Any], dt: float) -> None:
    """Warn if the noise of hidden events is not white in bins of `dt`, as its removal needs."""
    lives = {one.live for one in sources if isinstance(one, Events) and one.live}
    if (fading := max((live.fading(dt) for live in lives), default=0)) > TOLERATED:
        warn(
            "In bins this short, the noise from events that the lists lack is not white, and too "
            "little of it is subtracted: the rms comes out high and the lags low. Use "
            f"`dt={tidy_step(dt * fading / TOLERATED, up=True):g}` or more."
        )


def hidden_correlation(band: Band, reference: Band, is_subtracted: bool) -> float:
    """Return the correlation between the noise of two bands, apart from that of shared photons.

    The live time that hidden events leave is estimated from all the listed ones, whose noise
    thereby enters every band of that detector.
    """
    lives = {events.live for events in band.events + reference.events if events.live}
    if not any(live.shared_noise for live in lives):
        return 0.0
    # For each detector, the photons of the band, of the reference, and of both.
    counts = {events.live: np.zeros(3) for events in band.events + reference.events}
    for events in band.events:
        chosen = events.in_range(band.stated) if band.stated else True
        counts[events.live][0] += np.count_nonzero(np.broadcast_to(chosen, events.time.shape))
    for events in reference.events:
        chosen = events.in_range(reference.stated) if reference.stated else True
        own = [other for other in band.events if other.live is events.live]
        is_apart = without_shared_photons(events, own, band.stated)
        n_apart, n_shared = (np.count_nonzero(chosen & kind) for kind in (is_apart, ~is_apart))
        counts[events.live][1:] += np.array([n_apart, 0]) + n_shared * (not is_subtracted)
    covariance, variances = 0.0, np.zeros(2)
    for live, number in counts.items():
        excess, fraction = (
            (live.shared_noise / live.time.size, live.live_fraction) if live else (0, 1)
        )
        covariance += excess * (number[0] * number[1] - number[2] ** 2) / fraction**2
        variances += number[:2] * (1 + excess * number[:2]) / fraction**2
    return float(covariance / np.sqrt(variances.prod())) if variances.all() else 0.0

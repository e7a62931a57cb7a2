"""Inputs onto one clock: one epoch and time scale, and a bound on the offset that may remain."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from astropy.time import Time
from astropy.utils import iers

from .._common.arrays import Floats
from .._common.errors import InputError, warn
from .._common.units import format_time
from .curve import Curve
from .frames import DAY, TimeFrame
from .remarks import Remark, listed

# As shares of the sampling step. At half the Nyquist frequency, the highest at which lags are
# trusted, these offsets shift the phase by 0.03 and 0.16 rad.
_NEGLIGIBLE, _TOLERATED = 0.02, 0.1
_SCALES = {name: name.lower() for name in ("UTC", "TAI", "TT", "TDB", "TCB", "TCG")}
_SCALES |= {"UT": "utc", "TDT": "tt", "ET": "tt"}
# TT - UTC since 2017, rounded up; in s, as are the light-travel times.
_BETWEEN_SCALES = 70.0
_ACROSS_EARTHS_ORBIT = 515.0
_BETWEEN_PLACES = {
    frozenset({"HELIOCENTRIC", "SOLARSYSTEM"}): 5.0,
    # XMM-Newton and Chandra go 140,000 km from the Earth.
    frozenset({"LOCAL", "GEOCENTRIC"}): 0.5,
}
# UTC began in 1960; stingray gives an MJD of zero to data without an epoch.
_FIRST_DATE = 36_934


class _Clock(NamedTuple):
    """An input's clock as it states it; `is_dated` says that its scale can be converted."""

    system: str | None
    place: str | None
    label: str | None
    is_dated: bool

    def __str__(self) -> str:
        cards = {"TIMESYS": self.system, "TIMEREF": self.place}
        return self.label or ", ".join(f"{key} = {value}" for key, value in cards.items() if value)

    @property
    def likely_place(self) -> str:
        """The place, or else the one at which its time scale is usually kept."""
        return self.place or ("SOLARSYSTEM" if self.system in ("TDB", "TCB") else "LOCAL")


def _has_date(source: Any) -> bool:
    epoch = source.frame.mjdref
    return bool(epoch is not None and epoch + source.start / DAY > _FIRST_DATE)


def _clock_of(source: Any) -> _Clock:
    frame = source.frame
    is_dated = _has_date(source) and frame.system in _SCALES
    if is_dated and _SCALES[frame.system] == "utc" and not frame.label:
        # Missions differ on whether seconds since an epoch in UTC count the leap seconds.
        leaps = np.ptp(_scale_offset(frame, "TAI", np.array([0, source.start])))
        is_dated = bool(leaps < 0.5)
    return _Clock(frame.system, frame.place, frame.label, is_dated)


def _scale_offset(frame: TimeFrame, system: str, time: Floats) -> Floats:
    """Return what to add to times in s to have them in another time scale."""
    assert frame.mjdref is not None
    # A list of leap seconds that is some months old serves, and nothing must be downloaded.
    with warnings.catch_warnings(), iers.conf.set_temp("auto_download", False):
        warnings.simplefilter("ignore")
        own = Time(float(frame.mjdref), time / DAY, format="mjd", scale=_SCALES[str(frame.system)])
        other = getattr(own, _SCALES[system])
    return np.asarray(((other.jd1 - own.jd1) + (other.jd2 - own.jd2)) * DAY)


def _moved(source: Any, common: TimeFrame) -> Any:
    """Return an input with its times counted from the common epoch, in the common scale."""
    frame, epochs = source.frame, source.frame.offset_from(common)
    if not (_clock_of(source).is_dated and common.system) or frame.system == common.system:
        moved = source.shifted(lambda time: np.full(time.size, epochs)) if epochs else source
        return moved if frame == common else replace(moved, frame=common)
    system = common.system
    moved = source.shifted(lambda time: epochs + _scale_offset(frame, system, time))
    size = abs(moved.start - source.start - epochs)
    if isinstance(moved, Curve) and size < _NEGLIGIBLE * moved.dt:
        # Long bins with the same stamps in two scales are still the same bins.
        moved = replace(moved, precision=moved.precision + 1.05 * size)
    remark = Remark(f"Times were converted from {frame.system} to {system}", source.name)
    return replace(moved, frame=common, remarks=(*source.remarks, remark))


def _possible_offset(first: _Clock, second: _Clock) -> tuple[float, float]:
    """Return bounds in s on the offset that the clocks state, and on one that they leave open."""
    stated, left_open = 0.0, 0.0
    scales_differ = first.system != second.system
    if scales_differ and not (first.system and second.system):
        left_open += _BETWEEN_SCALES
    elif scales_differ and not (first.is_dated and second.is_dated):
        stated += _BETWEEN_SCALES
    places = frozenset({first.likely_place, second.likely_place})
    light_time = _BETWEEN_PLACES.get(places, _ACROSS_EARTHS_ORBIT) if len(places) > 1 else 0.0
    # In a mission's header, TDB is the mark of barycentring; in a label it may be a mere scale.
    are_bare_labels = (first.label or second.label) and not (first.place or second.place)
    is_marked = scales_differ and first.system and second.system and not are_bare_labels
    if (first.place and second.place) or is_marked:
        return stated + light_time, left_open
    return stated, left_open + light_time


def _judge(sources: list[Any], step: float) -> tuple[Remark, ...]:
    """Refuse clocks that differ by much of a step, warn if they may, and remark on the rest."""
    names: dict[_Clock, str] = {}
    for source in sources:
        if str(clock := _clock_of(source)):
            names.setdefault(clock, f"{source.name} ({clock})")
    remarks = []
    for first, second in combinations(names, 2):
        stated, left_open = _possible_offset(first, second)
        if not (offset := stated + left_open):
            continue
        both = f"{names[first]} and {names[second]}"
        message = (
            f"The clocks of {both} can differ by {offset:g} s, which would pass for a lag"
            + (f" at a sampling of {format_time(step)}. " if step else ". ")
            + "Give both the same time scale and barycentric correction, and label them so."
        )
        if stated > _TOLERATED * step:
            raise InputError(message)
        if offset > _NEGLIGIBLE * step:
            warn(message)
        remarks.append(Remark(f"Lags may be off by up to {offset:g} s, as the clocks differ", both))
    return tuple(remarks)


def _warn_of_undated(sources: list[Any], epoch: Any) -> tuple[Remark, ...]:
    """Warn of inputs without a date beside others with one, whose zero they are given."""
    undated = [source.name for source in sources if source.frame.mjdref is None]
    dated = next((source for source in sources if source.frame.mjdref == epoch), None)
    if not (undated and dated and _has_date(dated)):
        return ()
    zero = f"MJD {epoch:.13g}"
    warn(
        f"The times of {listed(undated)} have no date, and were counted from {zero}, the zero of "
        f"{dated.name}. Any difference between the zeros passes for a lag. Give dates, or state "
        f"the zero in the label, as in 'time (d since {zero})'."
    )
    return tuple(Remark(f"Times without a date were counted from {zero}", n) for n in undated)


def _bin_size(sides: list[list[Any]]) -> float:
    """Return the shortest bin of any light curve, and zero if there are only events."""
    return min((s.dt for side in sides for s in side if isinstance(s, Curve)), default=0.0)


def on_one_clock(
    sides: list[list[Any]], sampling: Callable[[list[list[Any]]], float] = _bin_size
) -> list[list[Any]]:
    """Return the inputs of some bands with one epoch and time scale.

    Times taken at different places cannot be converted without the source's position and the
    observer's, so the possible offset is judged against the sampling.

    Parameters
    ----------
    sides : list of list of Curve, Events or Points
        Each band's inputs. One that is given several times stays one object.
    sampling : callable, optional
        Returns the step in s of the bands, once they are on one clock.
    """
    sources = list({id(source): source for side in sides for source in side}.values())
    if len({source.frame for source in sources}) == 1:
        return sides
    epoch = next((s.frame.mjdref for s in sources if s.frame.mjdref is not None), None)
    systems = [clock.system for clock in map(_clock_of, sources) if clock.is_dated]
    # UTC has leap seconds, so any other scale is preferred.
    common = TimeFrame(epoch, min(systems, key=lambda s: _SCALES[str(s)] == "utc", default=None))
    moved = {id(source): _moved(source, common) for source in sources}

    def by_band() -> list[list[Any]]:
        return [[moved[id(source)] for source in side] for side in sides]

    if remarks := _warn_of_undated(sources, epoch) + _judge(sources, sampling(by_band())):
        first = moved[id(sources[0])]
        moved[id(sources[0])] = replace(first, remarks=first.remarks + remarks)
    return by_band()

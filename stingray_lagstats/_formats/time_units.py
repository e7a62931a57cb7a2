"""Units of time as files spell them, with the epochs that some of them imply."""

import re
from dataclasses import replace
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._curves.frames import DAY, TimeFrame
from .._errors import InputError

JD_OF_MJD_ZERO = 2_400_000.5
MJD_RANGE = (40_000, 80_000)
JD_RANGE = (MJD_RANGE[0] + JD_OF_MJD_ZERO, MJD_RANGE[1] + JD_OF_MJD_ZERO)
_SPELLINGS = {"sec": "s", "second": "s", "day": "d", "hour": "h", "hr": "h", "minute": "min"}
_SPELLINGS |= {"ksec": "ks", "msec": "ms"}
# The Julian date from which each kind of date counts; TESS and Kepler have their own.
_ORIGINS = {"mjd": JD_OF_MJD_ZERO, "btjd": 2_457_000.0, "bkjd": 2_454_833.0, "jd": 0.0}
SCALES = "tdb|tcb|tai|utc|tt|ut"
_DATE = re.compile(
    rf"(?<![a-z])(?:[bh]?(mjd|jd)|(btjd|bkjd))(?:[_ (]*(?:{SCALES})\)?)?(?![a-z])"
    r"(?:\s*-\s*(\d+\.?\d*))?"
)
_SCALE = re.compile(rf"(?:(?<![a-z])|(?<=jd))({SCALES})(?![a-z])")
_PLACES = {"b": "SOLARSYSTEM", "h": "HELIOCENTRIC"}


class TimeUnit(NamedTuple):
    """The seconds in a unit, and for a date the MJD from which it counts."""

    seconds: float
    epoch: float | None = None

    def dated(self, first: float) -> "TimeUnit":
        """Return the unit with the epoch that its first value shows, if that is a date."""
        if self.seconds != DAY:
            return self
        is_julian = JD_RANGE[0] < first < JD_RANGE[1]
        if self.epoch == -JD_OF_MJD_ZERO and not is_julian:
            # A Julian date less an offset that is not stated.
            return TimeUnit(DAY)
        if self.epoch is None and (is_julian or MJD_RANGE[0] < first < MJD_RANGE[1]):
            return TimeUnit(DAY, -JD_OF_MJD_ZERO if is_julian else 0.0)
        return self

    def origin(self, first: float) -> tuple[float, np.longdouble | None]:
        """Return the stamp from which to count seconds, and its MJD if it has one."""
        if self.epoch is None or self.seconds != DAY:
            return 0.0, None if self.epoch is None else np.longdouble(self.epoch)
        return float(np.floor(first)), np.longdouble(np.floor(first)) + self.epoch


SECONDS = TimeUnit(1.0)


def parse_date(text: str) -> TimeUnit | None:
    """Return the unit of a label that names a kind of date, as ``BJD - 2457000, days`` does."""
    # In "HJD (HJD-2450000)" the second says more.
    found = max(_DATE.finditer(text.lower()), key=lambda date: bool(date[3]), default=None)
    if found is None:
        return None
    origin = _ORIGINS[found[1] or found[2]] + float(found[3] or 0)
    return TimeUnit(DAY, origin - JD_OF_MJD_ZERO)


def labelled_frame(label: str, frame: TimeFrame) -> TimeFrame:
    """Return a frame with the time scale and place of a label such as BJD_TDB, HJD or MJD_UTC.

    What a header has stated stays. A plain MJD states neither.
    """
    text = label.lower()
    dates, scale = list(_DATE.finditer(text)), _SCALE.search(text)
    if frame.system or frame.place or not (dates or scale):
        return frame
    system = scale[1].upper() if scale else "TDB" if any(date[2] for date in dates) else None
    places = [_PLACES[date[0][0]] for date in dates if date[0][0] in _PLACES]
    # Barycentred times are often called MJD_TDB, and hardly ever MJD_UTC.
    is_local = dates and system not in (None, "TDB", "TCB")
    place = places[0] if places else "LOCAL" if is_local else None
    return replace(frame, system=system, place=place, label=label.strip())


def parse_time_unit(text: object, name: str) -> TimeUnit:
    """Return the unit that a file states, such as ``s``, ``days`` or ``MJD``."""
    word = (re.split(r"[\s,]+", str(text).strip()) or [""])[0]
    lower = word.lower()
    date = parse_date(str(text))
    for spelling in (word, _SPELLINGS.get(lower.removesuffix("s"), lower)):
        parsed = u.Unit(spelling, parse_strict="silent")
        if parsed.is_equivalent(u.s):
            seconds = float(parsed.to(u.s))
            # In "days since MJD 55000" the date is the epoch and not the kind of the stamps.
            since = re.search(r"(?:since|from|after) mjd\s*=?\s*(\d+\.?\d*)", str(text).lower())
            if since:
                return TimeUnit(seconds, float(since[1]))
            return date if date and seconds == DAY else TimeUnit(seconds)
    if date:
        return date
    raise InputError(f"The time unit of {name} is '{text}', which is no unit of time. Use s or d.")

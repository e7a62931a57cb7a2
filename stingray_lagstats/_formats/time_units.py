"""Units of time as files spell them, with the epochs that some of them imply."""

import re
from dataclasses import replace
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._common.errors import InputError
from .._curves.frames import DAY, JD_OF_MJD_ZERO, TimeFrame

MJD_RANGE = (40_000, 80_000)
JD_RANGE = (MJD_RANGE[0] + JD_OF_MJD_ZERO, MJD_RANGE[1] + JD_OF_MJD_ZERO)
_SPELLINGS = {"sec": "s", "second": "s", "day": "d", "hour": "h", "hr": "h", "minute": "min"}
_SPELLINGS |= {"ksec": "ks", "msec": "ms"}
_SYMBOLS = {1e-3: "ms", 1.0: "s", 60.0: "min", 1e3: "ks", 3600.0: "h", DAY: "d"}
# The Julian date from which each kind of date counts; TESS and Kepler have their own.
_ORIGINS = {"mjd": JD_OF_MJD_ZERO, "rjd": 2_400_000.0, "jd": 0.0}
_ORIGINS |= {"btjd": 2_457_000.0, "bkjd": 2_454_833.0}
SCALES = "tdb|tcb|tai|utc|tt|ut"
_SPELLED_OUT = re.compile(
    r"((?:(?:barycentric|heliocentric|modified|reduced)[\s_]*)*)julian[\s_]*(?:date|day)s?"
)
_DATE = re.compile(rf"(?<![a-z])(?:[bh]?([mr]?jd)|(btjd|bkjd))(?:[_ (]*(?:{SCALES})\)?)?(?![a-z])")
_SINCE = re.compile(r"(?:since|from|after) [a-z]*jd\s*=?\s*\d")
# A number that follows a date or a minus sign, and does not start a range.
_OFFSET = re.compile(
    r"(?:^[\W_]*|(?<!\d)(?:-|minus|less)[\s_]*)"
    r"((?>\d+(?:[,_ ]\d{3})*(?:\.\d*)?(?:e\+?\d)?))(?!\s*-\s*\d)"
)
# Without a minus sign of its own, a smaller number after a date is no offset.
_LEAST_OFFSET = 10_000
_SCALE = re.compile(rf"(?:(?<![a-z])|(?<=jd))({SCALES})(?![a-z])")
_PLACES = {"b": "SOLARSYSTEM", "h": "HELIOCENTRIC"}


class TimeUnit(NamedTuple):
    """The seconds in a unit, and for a date the MJD from which it counts."""

    seconds: float
    epoch: float | None = None

    @property
    def symbol(self) -> str:
        """The unit without its epoch, such as "s" or "d"."""
        return _SYMBOLS.get(self.seconds, f"{self.seconds:g} s")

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


def abbreviated(text: str) -> str:
    """Return text in lower case, with "Heliocentric Julian Date" and its kin as their initials."""

    def initials(found: re.Match[str]) -> str:
        kinds = ("barycentric", "heliocentric", "modified", "reduced")
        return "".join(kind[0] for kind in kinds if kind in found[1]) + "jd"

    return _SPELLED_OUT.sub(initials, re.sub("[–—]", "-", text.lower()))


def _offset(text: str, is_stated: bool) -> float:
    """Return what is taken off a date, given the text that follows its name."""
    found = _OFFSET.search(text)
    offset = float(re.sub("[,_ ]", "", found[1])) if found else 0.0
    return offset * bool(is_stated or text.lstrip().startswith("-") or offset >= _LEAST_OFFSET)


def parse_date(text: str) -> TimeUnit | None:
    """Return the unit of a label that names a kind of date, as ``BJD - 2457000, days`` does."""
    text = abbreviated(text)
    if not (dates := list(_DATE.finditer(text))):
        return None
    stops, origins = [*(date.start() for date in dates[1:]), None], []
    for date, stop in zip(dates, stops, strict=True):
        origin = _ORIGINS[date[1] or date[2]]
        offset = _offset(text[date.end() : stop], bool(_SINCE.search(text)))
        # "MJD, less 2400000.5" defines the date, and takes nothing off it.
        if offset and not (origin and offset >= _ORIGINS["rjd"]):
            return TimeUnit(DAY, origin + offset - JD_OF_MJD_ZERO)
        origins.append(origin)
    return TimeUnit(DAY, next(filter(None, origins), 0.0) - JD_OF_MJD_ZERO)


def labelled_frame(label: str, frame: TimeFrame) -> TimeFrame:
    """Return a frame with the time scale and place of a label such as BJD_TDB, HJD or MJD_UTC.

    What a header has stated stays. A plain MJD states neither.
    """
    text = abbreviated(label)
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
            is_dated = seconds == DAY or _SINCE.search(abbreviated(str(text)))
            return TimeUnit(seconds, date.epoch if date and is_dated else None)
    if date:
        return date
    raise InputError(f"The time unit of {name} is '{text}', which is no unit of time. Use s or d.")


def chosen_unit(stated: TimeUnit | None, given: str | None) -> TimeUnit | None:
    """Return the user's `time_unit` in place of a label's unit, unless that is a date's."""
    unit = parse_time_unit(given, "`time_unit`") if given else None
    if unit is None or (stated and stated.epoch is not None and unit.epoch is None):
        return stated
    return unit

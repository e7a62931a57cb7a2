"""Times as files print them: their units and epochs, and the grid that rounding has blurred."""

import re
from dataclasses import replace
from typing import Literal, NamedTuple

import astropy.units as u
import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError
from .._curves.curve import STEP_TOLERANCE, UnevenSamplingError, rounding_of, tidy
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
_SAMPLE = 50_000
# No count of days is larger, and no light curve in days has a longer step.
_MOST_DAYS = 3e6
_LONGEST_STEP_IN_DAYS = 10
# Count rates at an odd fraction of a day come at most once per orbit; longer steps are CCD frames.
_LONGEST_ODD_STEP_IN_DAYS = {"seconds": 0.1, "ogip": 0.1, None: 1.0}
# The cadences of Kepler and TESS in s, and how much barycentring stretches them.
_SURVEY_CADENCES = np.array([58.8488, 1765.463, 20, 120, 200, 600, 1800])
_STRETCH = 1e-4
_NIGHTS_LOST = 0.05

Hint = Literal["seconds", "days", "ogip"] | None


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


class Step(NamedTuple):
    """The step between stamps, how well it is known, and how far rounding moved a stamp."""

    size: float
    uncertainty: float
    rounding: float


def _last_digit(time: Floats) -> float:
    """Return the value of the last digit printed in the largest of sorted stamps."""
    ends = np.append(time[:_SAMPLE], time[_SAMPLE:][-_SAMPLE:])
    largest = np.abs(ends).max()
    top = ends[np.abs(ends) >= 10 ** np.floor(np.log10(largest))]
    for decimals in range(-6, 15):
        if np.all(np.abs(np.round(top, decimals) - top) <= 2 * np.spacing(largest)):
            return 10.0**-decimals
    return 0.0


def measure_step(time: Floats, name: str) -> Step:
    """Return the step of sorted, distinct stamps, which may have gaps."""
    steps, floating = np.diff(time), rounding_of(time)
    sample = steps[:: steps.size // _SAMPLE + 1]
    shortest = np.quantile(sample, 0.1, method="lower")
    low, high = shortest / 1.5, 1.45 * shortest
    typical, digit = np.median(sample[(sample > low) & (sample < high)]), _last_digit(time)
    # A last digit as coarse as the step shows stamps that are exact.
    digit = digit if digit < typical / 2.9 else 0.0
    reach = 1.01 * digit + STEP_TOLERANCE * typical + 2 * floating
    single = (steps >= max(low, typical - reach)) & (steps <= min(high, typical + reach))
    if not single.any():
        raise UnevenSamplingError.because(f"The times of {name} have no common step.")
    n_runs = np.count_nonzero(np.diff(single, prepend=False) & single)
    steps = steps[single]
    rounding = floating + (0.0 if np.ptp(steps) <= 2 * floating else digit / 2)
    uncertainty = 2 * rounding * np.sqrt(n_runs) / steps.size
    return Step(float(np.mean(steps)), float(uncertainty), float(rounding))


def _digits(value: float, uncertainty: float) -> int:
    return len(f"{tidy(value, uncertainty):.14e}".split("e")[0].rstrip("0")) - 1


def _could_be_dates(time: Floats, step: float) -> bool:
    in_range = any(low < time[0] and time[-1] < high for low, high in (MJD_RANGE, JD_RANGE))
    return in_range and step < _LONGEST_STEP_IN_DAYS


def unclear_unit(time: Floats, step: float, name: str) -> str:
    """Return the message for stamps that could be seconds or days."""
    return (
        f"The times of {name} start at {time[0]:.12g} in steps of {step:.6g}, which could be "
        "seconds or days. Say which with `time_unit='s'` or `time_unit='d'`."
    )


def _has_weather(time: Floats, step: float) -> bool:
    """Tell whether steps are missed as often as nights are, and bins of seconds are not."""
    return bool(np.mean(np.diff(time) > 1.5 * step) > _NIGHTS_LOST)


def guess_even_unit(time: Floats, step: Step, name: str, hint: Hint) -> tuple[TimeUnit, bool]:
    """Tell days from seconds by their range and by the unit in which the step is round.

    Returns
    -------
    unit : TimeUnit
    is_doubtful : bool
        Whether it could well be the other unit. Undated stamps that are likelier days are refused.
    """
    as_seconds = _digits(step.size, step.uncertainty)
    as_days = _digits(step.size * DAY, step.uncertainty * DAY)
    round_in_days = as_seconds > max(as_days, 2)
    could_be_dates = _could_be_dates(time, step.size)
    if could_be_dates and round_in_days:
        # Tables of count rates often give MJDs, but seldom whole Julian dates.
        return TimeUnit(DAY), hint == "ogip" or (hint == "seconds" and time[0] > MJD_RANGE[1])
    is_binary = abs(2.0 ** round(np.log2(step.size)) - step.size) <= step.uncertainty
    if not could_be_dates and (time[-1] >= _MOST_DAYS or (is_binary and hint != "days")):
        return SECONDS, False
    is_survey = as_seconds > 4 and np.isclose(step.size * DAY, _SURVEY_CADENCES, _STRETCH).any()
    is_mjd = could_be_dates and time[-1] < MJD_RANGE[1]
    if is_mjd and hint in (None, "days") and _has_weather(time, step.size):
        return TimeUnit(DAY), True
    if hint == "days" or is_mjd or is_survey or (round_in_days and as_days <= 2):
        if hint != "ogip":
            raise InputError(unclear_unit(time, step.size, name))
        return SECONDS, True
    is_odd = as_seconds > 3 and step.size < _LONGEST_ODD_STEP_IN_DAYS[hint]
    return SECONDS, could_be_dates or is_odd


def could_be_days(time: Floats, step: float) -> bool:
    """Tell whether sorted stamps are small and close enough to be a count of days."""
    return bool(time[-1] < _MOST_DAYS and step < _LONGEST_STEP_IN_DAYS)


def guess_uneven_unit(time: Floats, name: str, is_file: bool = True) -> TimeUnit:
    """Tell dates from seconds at any spacing; in a file, other days must be declared."""
    time = np.unique(time[np.isfinite(time)])
    step = float(np.median(np.diff(time))) if time.size > 1 else 0.0
    if _could_be_dates(time, step):
        return TimeUnit(DAY)
    if (is_file and could_be_days(time, step)) or _could_be_dates(time, 0.0):
        raise InputError(unclear_unit(time, step, name))
    return SECONDS


def on_even_grid(time: Floats, dt: float, rounding: float, name: str) -> Floats:
    """Move rounded stamps back onto their grid: one for all if it fits, else one per run."""
    allowed = 1.5 * rounding + STEP_TOLERANCE * dt
    # In place throughout: a long table leaves room for few copies of a column.
    grid = np.zeros(time.size)
    np.subtract(time[1:], time[:-1], out=grid[1:])
    starts = np.append(0, 1 + np.flatnonzero(np.abs(grid[1:] - dt) > 2 * allowed))
    grid /= dt
    np.cumsum(np.round(grid, out=grid), out=grid)
    grid *= dt
    offset = time - time[0]
    offset -= grid
    if np.ptp(offset) <= 2 * allowed:
        starts = starts[:1]
    means = np.add.reduceat(offset, starts) / (sizes := np.diff(starts, append=time.size))
    extremes = (extreme.reduceat(offset, starts) for extreme in (np.minimum, np.maximum))
    drift = max(np.abs(values - means).max() for values in extremes)
    del offset
    if drift <= allowed:
        grid += time[0]
        grid += np.repeat(means, sizes)
        return grid
    if rounding > STEP_TOLERANCE * dt:
        raise UnevenSamplingError.because(
            f"The times of {name} stray by up to {drift:.3g} s from an even grid of "
            f"{dt:.6g} s, more than their rounding explains."
        )
    return time

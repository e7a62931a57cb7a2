"""Times and frequencies in words: in days for monitoring data, and otherwise in s and Hz."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u

from .._curves.frames import DAY
from .._units import format_freq_in, format_time

_SHORTEST_MONITORING = 0.1 * DAY


@dataclass(frozen=True)
class Units:
    """The units that suit data of some cadence in s."""

    cadence: float

    @property
    def unit(self) -> Any:
        """The astropy unit of time."""
        return u.day if self.cadence >= _SHORTEST_MONITORING else u.s

    def time(self, seconds: float) -> str:
        """Return a time as text."""
        return f"{seconds / DAY:.3g} days" if self.unit == u.day else format_time(seconds)

    def freq(self, hertz: float) -> str:
        """Return a frequency as text."""
        return format_freq_in(hertz, self.unit)

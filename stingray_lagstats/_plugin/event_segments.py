"""The segments into which stingray cuts event lists."""

from typing import Any, NamedTuple

import numpy as np
from stingray.gti import time_intervals_from_gtis
from stingray.utils import fix_segment_size_to_integer_samples

from .._common.arrays import Floats
from .._common.errors import warn
from .._curves.intervals import merged


class EventSegments(NamedTuple):
    """stingray's segments: their duration in s, their number, and the time that they cover."""

    size: float
    number: int
    gti: Floats

    @classmethod
    def of(cls, pair: list[Any], gti: Any, segment_size: float, dt: float) -> "EventSegments":
        """Cut the GTIs as stingray does, which starts anew in each even where two touch."""
        size, _ = fix_segment_size_to_integer_samples(segment_size, dt)
        spans = np.column_stack(time_intervals_from_gtis(np.asarray(gti), size)).astype(float)
        # stingray skips segments of under two events, and with them the gaps that no GTI marks.
        for events in pair:
            first, stop = np.searchsorted(np.sort(events.time, kind="stable"), spans.T)
            spans = spans[stop - first >= 2]
        return cls(float(size), len(spans), merged(spans, dt / 2))

    def warn_unless(self, n_measured: int) -> None:
        """Warn if the lags come from another number of segments."""
        if n_measured != self.number:
            warn(
                f"stingray cut {self.number} segments, and these lags are from {n_measured}. Only "
                "time within the event lists' own GTIs is used."
            )

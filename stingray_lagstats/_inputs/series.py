"""Every band and the reference as plain arrays on one set of time bins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._curves.curve import Stretch, join
from .._curves.dataset import Dataset


class Series(NamedTuple):
    """The counts in all stretches end to end, and their noise variance where it is known."""

    counts: Floats
    variance: Floats | None


class BandSeries(NamedTuple):
    """A band, and the part of it that the reference holds too.

    Attributes
    ----------
    shared : Series or None
        That part; None if there is none, or if it is to be ignored.
    reference : Series or None
        The reference without that part, if that is what the band is to be compared with.
    """

    own: Series
    shared: Series | None = None
    reference: Series | None = None


class Aligned(NamedTuple):
    """The bins, the reference, and the bands one at a time; None for one that has no bins."""

    data: Dataset
    reference: Series
    bands: Iterator[BandSeries | None]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the bins of all bands alike."""
        notes = self.data.notes
        return tuple(notes[kind] for kind in ("summed", "partial") if kind in notes)


def stretches_of(data: Dataset, side: int = 0) -> list[Stretch]:
    """List the stretches of the band (0) or the reference (1) in all observations."""
    return [stretch for pair in data.pairs for stretch in pair[side].stretches]


def series_of(data: Dataset, side: int, from_events: bool) -> Series:
    """Return the band (0) or the reference (1)."""
    rows = join(stretches_of(data, side))
    if from_events and rows.error is None:
        return Series(rows.counts, np.maximum(rows.counts, 0))
    counts = np.asarray(rows.counts, float)
    if rows.error is None or not np.isfinite(rows.error).all():
        return Series(counts, None)
    return Series(counts, np.square(rows.error, dtype=float))

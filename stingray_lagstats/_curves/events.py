"""The photons of one observation."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._common.arrays import Booleans, Floats, Integers
from .._common.errors import InputError
from .bands import EnergyRange, Instrument
from .frames import TimeFrame
from .remarks import Reading, Remark

# Energies computed from channels land a rounding error to either side of an edge.
_JUST_UNDER = 1 - 1e-7


@dataclass(frozen=True, eq=False)
class Events:
    """The photons of one observation.

    Attributes
    ----------
    energy, channel : numpy.ndarray or None
        Each photon's energy in keV and PI channel, if known.
    resolution : float
        Duration of a readout frame in s; zero if unknown.
    remarks, read
        As for `Curve`.
    """

    name: str
    time: Floats
    gti: Floats
    frame: TimeFrame
    energy: Floats | None = None
    channel: Floats | None = None
    instrument: Instrument | None = None
    resolution: float = 0.0
    remarks: tuple[Remark, ...] = ()
    read: Reading = field(default_factory=Reading)

    @property
    def extent(self) -> EnergyRange | None:
        """The range that the photons span."""
        for values, unit in ((self.energy, "keV"), (self.channel, "chan")):
            if values is not None and np.isfinite(values).any():
                low, high = float(np.nanmin(values)), float(np.nanmax(values))
                return EnergyRange(low, high, unit, closed=unit == "chan")
        return None

    def where(self, mask: Booleans) -> "Events":
        """Return some of the photons."""
        energy, channel = (None if v is None else v[mask] for v in (self.energy, self.channel))
        return replace(self, time=self.time[mask], energy=energy, channel=channel)

    @property
    def start(self) -> float:
        """The time of the first photon in the list."""
        return float(self.time[0])

    def shifted(self, offset_at: Callable[[Floats], Floats]) -> "Events":
        """Return the events moved by the offset in s at their start."""
        offset = float(offset_at(self.time[:1])[0])
        return replace(self, time=self.time + offset, gti=self.gti + offset)

    def _labels(self, wanted: EnergyRange) -> Floats:
        """Return the energies or the channels, whichever a range is given in."""
        values = self.energy if wanted.unit == "keV" else self.channel
        if values is None:
            raise InputError(
                f"{self.name} has no {'energies' if wanted.unit == 'keV' else 'PI channels'}, so "
                f"{wanted} cannot be selected. Give the range in "
                f"{'channels (unit chan)' if wanted.unit == 'keV' else 'keV'}, or add that column."
            )
        return values

    def in_range(self, wanted: EnergyRange) -> Booleans:
        """Tell which photons lie from the range's lower edge up to, but not at, its upper one."""
        values, (low, high) = self._labels(wanted), np.array(wanted[:2]) * _JUST_UNDER
        return np.asarray((values >= low) & (values < high))

    def by_range(self, ranges: list[EnergyRange], marks: Booleans) -> list[list[Integers]]:
        """Return the indices of the photons `in_range` of each, the unmarked and then the marked.

        One sort is quicker than a search for each.
        """
        if len({wanted.unit for wanted in ranges}) > 1:
            return [self.by_range([wanted], marks)[0] for wanted in ranges]
        edges, places = np.unique([wanted[:2] for wanted in ranges], return_inverse=True)
        values, size = self._labels(ranges[0]), edges.size + 1
        keys = marks.astype(np.min_scalar_type(2 * size)) * size
        for edge in edges * _JUST_UNDER:
            keys += (values >= edge).view(np.uint8)
        order = np.argsort(keys, kind="stable")
        stops = np.searchsorted(keys[order], np.arange(2 * size, dtype=keys.dtype), side="right")
        return [
            [order[ends[low] : ends[high]] for ends in stops.reshape(2, size)]
            for low, high in places.reshape(-1, 2)
        ]

    def select(self, wanted: EnergyRange | None) -> "Events":
        """Return the photons in a range, or all of them."""
        if wanted is None:
            return self
        chosen = self.where(self.in_range(wanted))
        if not chosen.time.size:
            raise InputError(f"{self.name} has no events in {wanted}. Choose another range.")
        return chosen

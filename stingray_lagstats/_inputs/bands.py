"""The bands that a user gave: their inputs and energies, and what the reference holds of them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._common.errors import InputError, warn
from .._curves.alignment import hold_same_counts
from .._curves.bands import EnergyRange, to_kev
from .._curves.curve import Curve
from .._curves.dataset import Input
from .._curves.events import Events
from .._curves.sharing import Sharing, sharing
from .._formats.loading import to_energy_range

# Why a band has no lag at all.
NO_GOOD_TIME = "too little good time"
NO_REFERENCE = "nothing is left of the reference"


class Band(NamedTuple):
    """Some inputs, and the range that the user stated for them; events are not yet cut to it.

    The inputs are light curves or events, or else all uneven points.
    """

    sources: list[Any]
    stated: EnergyRange | None

    @property
    def energy(self) -> EnergyRange | None:
        """The stated range or else the one in all headers, in keV if it can be converted."""
        given = [
            (self.stated or (source.energy if isinstance(source, Curve) else None), source)
            for source in self.sources
        ]
        converted = {to_kev(energy, getattr(one, "instrument", None)) for energy, one in given}
        for ranges in (converted, {energy for energy, _ in given}):
            if len(ranges) == 1 and None not in ranges:
                return ranges.pop()
        return None

    @property
    def extent(self) -> EnergyRange | None:
        """`energy`, or else what uncut events span."""
        if self.energy or not self.events:
            return self.energy
        spans = [events.extent for events in self.events]
        known = [span for span in spans if span and span.unit == "keV"]
        if len(known) < len(spans):
            return None
        return EnergyRange(min(span.low for span in known), max(span.high for span in known))

    @property
    def name(self) -> str:
        """The range, or else the first input's name."""
        return str(self.energy or self.sources[0].name)

    @property
    def events(self) -> list[Events]:
        """The inputs if all are events, and otherwise nothing."""
        lists = [source for source in self.sources if isinstance(source, Events)]
        return lists if len(lists) == len(self.sources) else []


def to_energy_ranges(energies: Any) -> list[Any]:
    """Return each band's `EnergyRange`, from their edges or from a pair for each."""
    items = list(energies) if np.iterable(energies) else []
    pairs = items if items and np.iterable(items[0]) else list(pairwise(items))
    if not pairs:
        raise InputError(
            "Give `energies`: at least two edges of bands, such as [0.5, 1, 2, 10] in keV."
        )
    return [to_energy_range(pair, "energies") for pair in pairs]


def find_bands(groups: list[list[Any]], energies: Any) -> list[Band]:
    """Return one band for each group of light curves, or for each range of the events."""
    if not groups:
        raise InputError("The list of bands is empty. Check the file pattern.")
    sources = [source for group in groups for source in group]
    if Band(sources, None).events:
        return [Band(sources, energy) for energy in to_energy_ranges(energies)]
    if any(isinstance(source, Events) for source in sources) and energies is None:
        raise InputError("The bands mix events and light curves, so they need `energies`.")
    ranges = [None] * len(groups) if energies is None else to_energy_ranges(energies)
    if len(ranges) != len(groups):
        raise InputError(f"There are {len(groups)} bands, but `energies` describes {len(ranges)}.")
    return [Band(*both) for both in zip(groups, ranges, strict=True)]


def _is_among(source: Input, others: Sequence[Input]) -> bool:
    """Tell whether a light curve is a copy of one of the others."""

    def rows(curve: Curve) -> list[int]:
        return [stretch.time.size for stretch in curve.stretches]

    return isinstance(source, Curve) and any(
        isinstance(other, Curve) and rows(other) == rows(source) and hold_same_counts(source, other)
        for other in others
    )


def _sharing(band: Band, reference: Band) -> Sharing:
    if all(_is_among(source, reference.sources) for source in band.sources):
        return Sharing("within", band.name)
    found = sharing(band.sources, reference.sources, band.stated, reference.stated)
    if found.kind == "unknown" and not (band.events or reference.events):
        return sharing(band.sources, reference.sources)
    return found


def _overlap(band: Band, reference: Band) -> Band | None:
    """Return the events of a band that lie in the reference's range, if it holds them all."""
    mine, theirs = band.energy, reference.energy
    if not (band.events and mine and theirs and mine.overlaps(theirs) and not theirs.holes):
        return None
    limits = max(mine.low, theirs.low), min(mine.high, theirs.spans[-1][1])
    part = band._replace(stated=EnergyRange(*limits, mine.unit))
    return part if _sharing(part, reference).kind == "within" else None


def _meet_in_one_channel(band: Band, reference: Band) -> bool:
    """Tell whether wide bands were cut at one channel, which the headers give to both."""
    ranges = [source.energy for source in band.sources + reference.sources]
    if not all(
        isinstance(one, EnergyRange) and one.closed and one.high > one.low for one in ranges
    ):
        return False
    mine, theirs = ranges[: len(band.sources)], ranges[len(band.sources) :]
    return all(a.high == b.low or b.high == a.low for a in mine for b in theirs)


def shared_part(
    band: Band, reference: Band, subtract: bool | None, is_measured: bool
) -> Band | None:
    """Return what the reference holds of a band where either is light curves; never guess.

    If the shared noise `is_measured` afterwards, what cannot be told here is left to that.
    """
    if subtract is False:
        return None
    kind, inputs = _sharing(band, reference)
    if kind == "within" or (subtract and kind == "unknown"):
        return band
    if kind == "some" and (part := _overlap(band, reference)):
        return part
    if kind == "none" or (is_measured and not subtract):
        return None
    if kind == "some" and not subtract and _meet_in_one_channel(band, reference):
        warn(
            f"{inputs} share photons in one channel. Their noise is left in, and pulls the lag a "
            "little towards zero. Use bands that do not overlap, or `shared_noise='subtract'`."
        )
        return None
    if kind == "unknown":
        raise InputError(
            f"Nothing says whether the reference contains {band.sources[0].name}, and shared "
            "photons would pull its lag towards zero. Give `energies` and `reference_energy`, or "
            "set `subtract=False` if it does not. Without the energies, `shared_noise='subtract'` "
            "measures the shared noise, and `subtract=True` takes each band out of the reference."
        )
    raise InputError(
        f"{inputs}: the band lies partly in the reference, and a light curve does not say which "
        "photons are shared. Split the band at the reference's edge, give the events, or have the "
        "shared noise measured with `shared_noise='subtract'`."
    )


def constant_band(has_counts: bool) -> str:
    """Return the fault of a band without variations."""
    return "no variability" if has_counts else "no net counts"

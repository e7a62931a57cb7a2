"""What headers prove about photons that are in both bands."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from .bands import EnergyRange, to_kev
from .curve import Curve
from .events import Events

Kind = Literal["none", "within", "some", "unknown"]


class Sharing(NamedTuple):
    """Whether the reference holds none of the band's photons, all of them, or some.

    Attributes
    ----------
    kind : {"none", "within", "some", "unknown"}
        Only a band that is "within" the reference can be subtracted from it.
    inputs : str
        The two inputs that show it, with their ranges, for a message.
    """

    kind: Kind
    inputs: str


class _Side(NamedTuple):
    source: Curve | Events
    energy: EnergyRange | None

    def __str__(self) -> str:
        return self.source.name + (f" ({self.energy})" if self.energy else "")


def _side(source: Curve | Events, stated: EnergyRange | None) -> _Side:
    return _Side(source, stated or (source.energy if isinstance(source, Curve) else source.extent))


def _are_simultaneous(first: Curve | Events, second: Curve | Events) -> bool:
    mine, theirs = (s.intervals if isinstance(s, Curve) else s.gti for s in (first, second))
    mine = mine + first.frame.offset_from(second.frame)
    return bool(
        mine.size
        and theirs.size
        and max(map(np.min, (mine, theirs))) < min(map(np.max, (mine, theirs)))
    )


def _of_pair(band: _Side, reference: _Side, are_stated: bool) -> Kind:
    mine, theirs = band.source.instrument, reference.source.instrument
    if mine and mine.is_apart_from(theirs):
        return "none"
    first, second, slack = band.energy, reference.energy, 0.0
    if first and second and first.unit != second.unit:
        first, second = to_kev(first, mine), to_kev(second, theirs)
        # An energy is rounded to a channel when a light curve is extracted.
        slack = 1.001 * max((i.gain.width for i in (mine, theirs) if i and i.gain), default=0.0)
    if first is None or second is None:
        return "unknown"
    is_one_scale = first.unit == "keV" or (mine and mine.mission) == (theirs and theirs.mission)
    if not first.overlaps(second, slack):
        return "none" if is_one_scale else "unknown"
    is_part = True
    if mine and theirs:
        lists = ((mine.names, theirs.names), (mine.units, theirs.units))
        if any(bool(a) != bool(b) for a, b in lists) and not are_stated:
            return "unknown"
        is_part = all(a <= b or not b for a, b in lists)
    elif (mine or theirs) and not are_stated:
        return "unknown"
    if first == second and mine == theirs and not are_stated:
        # Two different curves with one range: the header records something other than the cut.
        return "unknown"
    return "within" if is_part and first.within(second, slack) else "some"


def sharing(
    bands: Sequence[Curve | Events],
    references: Sequence[Curve | Events],
    band_energy: EnergyRange | None = None,
    reference_energy: EnergyRange | None = None,
) -> Sharing:
    """Tell whether two bands share photons, from their headers or from ranges that the user gave.

    Each argument is all the inputs of one band; only simultaneous ones are compared.
    """
    are_stated = bool(band_energy and reference_energy)
    others = [_side(source, reference_energy) for source in references]
    precedence: list[Kind] = ["within", "some", "unknown", "none"]
    verdicts = []
    for band in (_side(source, band_energy) for source in bands):
        found = [
            Sharing(_of_pair(band, other, are_stated), f"{band} and {other}")
            for other in others
            if _are_simultaneous(band.source, other.source)
        ]
        verdicts += sorted(found, key=lambda verdict: precedence.index(verdict.kind))[:1]
    if not verdicts:
        return Sharing("none", f"{bands[0].name} and {references[0].name}")
    worst = min(verdicts, key=lambda verdict: precedence.index(verdict.kind))
    is_mixed = worst.kind == "within" and any(verdict.kind != "within" for verdict in verdicts)
    return worst._replace(kind="some") if is_mixed else worst

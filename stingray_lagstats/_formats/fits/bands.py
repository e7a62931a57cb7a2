"""The energies of a file's channels (CAL/GEN/92-002), and those that a light curve holds."""

import re
from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._common.arrays import Floats
from ..._curves.bands import EnergyRange, Span
from ..._curves.intervals import intersection, merged
from ..missions import Mission, mission_of
from .gtis import components
from .timed_table import TimedTable, column_names

_CHANNEL_GROUP = re.compile(r"(\d+)(?:([-~:])(\d+))?(?:;(\d+))?")


class ChannelBounds(NamedTuple):
    """Channels in order, with their lower and upper energies in keV."""

    channel: Floats
    low: Floats
    high: Floats

    def energies(self, channel: Floats) -> Floats:
        """Return the middle of each photon's channel; NaN for a channel that is not listed."""
        row = np.minimum(np.searchsorted(self.channel, channel), self.channel.size - 1)
        return np.where(self.channel[row] == channel, ((self.low + self.high) / 2)[row], np.nan)


def channel_bounds(table: TimedTable) -> ChannelBounds | None:
    """Return the bounds that a table's file lists, if it does."""
    for hdu in table.hdus[1:]:
        has_columns = {"CHANNEL", "E_MIN", "E_MAX"} <= {*column_names(hdu)}
        if hdu.name.upper() != "EBOUNDS" or not has_columns or not hdu.header["NAXIS2"]:
            continue
        bounds = TimedTable(table.hdus, hdu, table.name)
        unit = u.Unit(bounds.unit("E_MIN").replace("KEV", "keV") or "keV", parse_strict="silent")
        if unit.is_equivalent(u.keV):
            channel = bounds.column("CHANNEL")
            order = np.argsort(channel)
            low, high = (unit.to(u.keV, bounds.column(key)[order]) for key in ("E_MIN", "E_MAX"))
            return ChannelBounds(channel[order], low, high)
    return None


def channel_groups(text: object) -> list[tuple[int, int]]:
    """Return the first and last channel of each bin of an RXTE list; none if it is not one.

    ``0~4`` and ``0-4`` are one bin, ``5:9`` is a bin for each channel, ``0:8;2`` has a step, and
    in ``250-5`` the last channel borrows the leading digits of the first.
    """
    groups = []
    for item in re.sub(r"^C\[|[\s()\[\]]", "", str(text)).split(","):
        for part in [item] if re.fullmatch(r"\d+:\d+;\d+", item) else item.split(";"):
            if not (found := _CHANNEL_GROUP.fullmatch(part)):
                return []
            first, last = found[1], found[3] or found[1]
            low, high = int(first), int(first[: max(len(first) - len(last), 0)] + last)
            if not low <= high < 2**16:
                return []
            step = max(int(found[4] or 1), 1) if found[2] == ":" else high - low + 1
            groups += [(start, min(start + step - 1, high)) for start in range(low, high + 1, step)]
    return groups


def _channels(cuts: list[Span], mission: Mission) -> EnergyRange | None:
    """Return the channels that cuts let pass, which include both their ends."""
    closed = not mission.cuts_are_edges
    spans = [(low, high + closed) for low, high in cuts]
    # Unset keywords are often zero.
    if not (all(0 <= low < stop < np.inf for low, stop in spans) and any(high for _, high in cuts)):
        return None
    return EnergyRange.of_spans(spans, "chan", closed)


def _of_subspace(table: TimedTable, mission: Mission) -> EnergyRange | None:
    """Return the one range that all components were filtered on.

    An open range proves nothing: SAS records ``PI>300 && PI<2000`` as ``300:``.
    """
    found = set()
    for filters in components(table.hdu.header):
        if cuts := [f for f in filters if f.column == "ENERGY" and f.ranges]:
            unit = u.Unit(cuts[0].unit or "eV", parse_strict="silent")
            scale = unit.to(u.keV) if unit.is_equivalent(u.keV) else np.nan
            spans = [(round(a * scale, 9), round(b * scale, 9)) for a, b in cuts[0].ranges]
            is_whole = len(cuts) == 1 and all(-np.inf < a < b < np.inf for a, b in spans)
            found.add(EnergyRange.of_spans(spans, "keV") if is_whole else None)
        elif cuts := [f for f in filters if f.column == "PI" and f.ranges]:
            passed = np.array([[-np.inf, np.inf]])
            for cut in cuts:
                passed = intersection(passed, merged(np.add(cut.ranges, [0, 1])))
            found.add(_channels([(low, stop - 1) for low, stop in passed.tolist()], mission))
    return found.pop() if len(found) == 1 else None


def _pair(table: TimedTable, keys: tuple[str, str]) -> list[Span]:
    low, high = (table.keyword(key) for key in keys)
    return [(low, high)] if isinstance(low, int | float) and isinstance(high, int | float) else []


def stated_band(table: TimedTable, index: int, n_bands: int) -> EnergyRange | None:
    """Return the range of one of a table's bands, or None if the header does not prove it."""
    suffix = str(index + 1) if n_bands > 1 else ""
    scale = 1e-3 if str(table.keyword("EUNIT")).lower() == "ev" else 1
    for low, high in _pair(table, (f"E_MIN{suffix}", f"E_MAX{suffix}")):
        if low < high:
            return EnergyRange(low * scale, high * scale)
    if n_bands > 1:
        return None
    mission = mission_of(table.instrument)
    if listed := table.keyword("CPIX") or table.keyword("CPIX1"):
        return _channels(list(channel_groups(listed)), mission)
    first, *others = (_channels(_pair(table, keys), mission) for keys in mission.channel_keywords)
    return first or _of_subspace(table, mission) or next(filter(None, others), None)

"""The energies of a file's channels, from its EBOUNDS extension (CAL/GEN/92-002)."""

from typing import NamedTuple

import astropy.units as u
import numpy as np

from ..._common.arrays import Floats
from .timed_table import TimedTable, column_names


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

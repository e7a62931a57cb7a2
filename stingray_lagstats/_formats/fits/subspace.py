"""The data subspace, in which XMM-Newton's and Chandra's tools record how data were filtered."""

import re
from typing import Any, NamedTuple

from ..._curves.bands import Span

_KEYWORD = re.compile(r"(\d*)DS(?:VAL|REF)\d+")


class Filter(NamedTuple):
    """The values of one column that were let pass, or the extension that lists them."""

    column: str
    values: str
    unit: str
    extension: str

    @property
    def ranges(self) -> list[Span]:
        """The first and last value of each range; an open end is infinite."""
        try:
            ends = [part.strip("[]() ").split(":") for part in self.values.split(",")]
            return [(float(pair[0] or "-inf"), float(pair[-1] or "inf")) for pair in ends]
        except ValueError:
            return []


def components(header: Any) -> list[list[Filter]]:
    """Return the alternatives, usually one per CCD; data passed all the filters of one of them."""
    axes = [key[5:] for key in header if re.fullmatch(r"DSTYP\d+", key)]
    prefixes = {found[1] for key in header if (found := _KEYWORD.fullmatch(key))}

    def entry(prefix: str, key: str) -> str:
        # Later components state only where they differ from the first.
        return str(header.get(prefix + key, header.get(key, ""))).strip()

    return [
        [
            Filter(
                entry("", f"DSTYP{n}").upper(),
                entry(prefix, f"DSVAL{n}"),
                entry("", f"DSUNI{n}") or entry("", f"DSUNIT{n}"),
                entry(prefix, f"DSREF{n}").rpartition(":")[2].upper(),
            )
            for n in axes
        ]
        for prefix in sorted(prefixes)
    ]

"""What reading did to the inputs, for the summary and the provenance."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Booleans

# Why rows are left out. Each completes "Left out ...".
NO_VALUE = "for want of a value"
OUTSIDE_GTIS = "for lying outside the good times"
UNDEREXPOSED = "for too little exposure"
LIMITS = "as upper limits"
OTHER_CURVES = "as other light curves"
_MOST_NAMES = 4


class Remark(NamedTuple):
    """Something that was done to an input, and to how many rows if not to the whole."""

    what: str
    name: str
    rows: int = 0


def left_out(reason: str, name: str, rows: int) -> tuple[Remark, ...]:
    """Return the remark that some rows were left out; none if there were none."""
    return (Remark(f"Left out {reason}", name, int(rows)),) if rows else ()


class GoodRows:
    """A mask of the rows that are still in use, with a remark for each reason that cost some."""

    def __init__(self, name: str, size: int, remarks: tuple[Remark, ...] = ()) -> None:
        self.name, self.remarks = name, remarks
        self.mask, self._count = np.ones(size, dtype=bool), size

    def keep(self, passed: Booleans, reason: str) -> None:
        """Leave out the other rows. A row counts under the first reason that it meets."""
        self.mask &= passed
        before, self._count = self._count, int(np.count_nonzero(self.mask))
        self.remarks += left_out(reason, self.name, before - self._count)


def _sentence(what: str, remarks: list[Remark]) -> str:
    rows: Counter[str] = Counter()
    for remark in remarks:
        rows[remark.name] += remark.rows
    if len(rows) > _MOST_NAMES:
        inputs = f"{len(remarks)} inputs, from {remarks[0].name} to {remarks[-1].name}"
        rows = Counter({inputs: rows.total()})
    parts = (f"{n} row{'s' * (n > 1)} of {name}" if n else name for name, n in rows.items())
    return f"{what}: {', '.join(parts)}."


def reading_notes(sources: Iterable[Any]) -> list[str]:
    """Return a sentence for each kind of remark on some curves, events or points."""
    by_kind: dict[str, list[Remark]] = {}
    # One file may serve both bands.
    for source in {id(source): source for source in sources}.values():
        for remark in source.remarks:
            by_kind.setdefault(remark.what, []).append(remark)
    return [_sentence(what, remarks) for what, remarks in by_kind.items()]

"""A table of an echo's response, as a ray-tracing code writes it."""

from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from .._errors import InputError
from .tables.table import parse_label
from .text.ecsv import is_ecsv, read_ecsv
from .text.file import TextFile
from .text.layout import read_plain_table


def _place(label: str) -> int:
    """Return where a column belongs by its label: the time first, and the reference last."""
    name = parse_label(label)[0]
    if name in ("t", "tau") or name.startswith(("time", "delay", "lag")):
        return 0
    return 2 if name.startswith("ref") and not name.startswith("refl") else 1


def read_response(path: Path) -> list[Any]:
    """Return the times, the band's response and any reference's, which are a table's columns.

    They are in that order, unless they are labelled ``time`` and ``reference``. A time in a unit
    other than seconds must say so in its label, as in ``time (d)``. A response is per that unit.
    """
    file = TextFile(path)
    table = read_ecsv(file) if is_ecsv(file) else read_plain_table(file)
    if table.width not in (2, 3) or table.text_columns:
        raise InputError(
            f"{path.name} has {table.width} column(s). A response needs two or three of numbers: "
            "the time, the band's response and any reference's."
        )
    labels = table.headers[0] if table.headers else [""] * table.width
    order = sorted(range(table.width), key=lambda column: _place(labels[column]))
    time, *responses = columns = table.read(order)
    if not (is_whole := np.isfinite(columns).all(axis=0)).all():
        row = int(np.argmin(is_whole))
        place = table.place(row) if table.place else f"Row {row + 1} of {path.name}"
        raise InputError(f"{place} lacks a number. Fill it in, or leave the row out.")
    texts = [parse_label(labels[column])[1] for column in order]
    try:
        unit, *others = (u.Unit(text) if text else None for text in texts)
    except ValueError:
        raise InputError(
            f"The units in the labels of {path.name} ({', '.join(labels)}) are unknown. Give the "
            "time in s, ks or d, as in 'time (s)'."
        ) from None
    unit = unit or u.s
    return [time * unit, *(r * (own or 1 / unit) for r, own in zip(responses, others, strict=True))]

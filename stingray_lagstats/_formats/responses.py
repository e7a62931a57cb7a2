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


def read_response(path: Path) -> list[Any]:
    """Return the times, the band's response and any reference's, which are a table's columns.

    A time in a unit other than seconds must say so in its label, as in ``time (d)``. A response
    is per that unit.
    """
    file = TextFile(path)
    table = read_ecsv(file) if is_ecsv(file) else read_plain_table(file)
    if table.width not in (2, 3) or table.text_columns:
        raise InputError(
            f"{path.name} has {table.width} column(s). A response needs two or three of numbers: "
            "the time, the band's response and any reference's."
        )
    time, *responses = columns = table.read(list(range(table.width)))
    if not (is_whole := np.isfinite(columns).all(axis=0)).all():
        row = int(np.argmin(is_whole))
        place = table.place(row) if table.place else f"Row {row + 1} of {path.name}"
        raise InputError(f"{place} lacks a number. Fill it in, or leave the row out.")
    labels = table.headers[0] if table.headers else [""] * table.width
    try:
        unit, *others = (u.Unit(text) if text else None for _, text in map(parse_label, labels))
    except ValueError:
        raise InputError(
            f"The units in the labels of {path.name} ({', '.join(labels)}) are unknown. Give the "
            "time in s, ks or d, as in 'time (s)'."
        ) from None
    unit = unit or u.s
    return [time * unit, *(r * (own or 1 / unit) for r, own in zip(responses, others, strict=True))]

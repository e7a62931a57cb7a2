"""A table of an echo's response, as a ray-tracing code writes it."""

import re
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError
from .tables.columns import is_error
from .tables.table import Table, parse_label
from .tables.times import declared_unit, named_time, time_columns
from .text.file import TextFile
from .text.table import read_text_table

_DELAY = re.compile(r"tau|time.*|delay.*|lag.*|tau_.*")
# The row numbers that pandas and R write.
_INDEX = re.compile(r"|index|unnamed_0")
_REFERENCE = re.compile(r"ref(?!l).*")
# The share of a bin within which a histogram rises to its level.
_RISE = 1e-6


def _delay_column(table: Table, header: list[str], used: list[int]) -> int:
    if (found := named_time(table, header)) is not None:
        return found
    return next(
        (i for i in used if header and _DELAY.fullmatch(parse_label(header[i])[0])), used[0]
    )


def _as_steps(start: Floats, stop: Floats, *responses: Floats) -> list[Floats]:
    """Return rows between which a linear response is level within each bin, and zero elsewhere."""
    shares = np.array([_RISE, 2 * _RISE, 1 - 2 * _RISE, 1 - _RISE])
    time = start[:, None] + np.outer(stop - start, shares)
    return [time.ravel(), *(np.outer(one, [0, 1, 1, 0]).ravel() for one in responses)]


def _unit_of(label: str, name: str) -> Any:
    try:
        return u.Unit(text) if (text := parse_label(label)[1]) else None
    except ValueError:
        raise InputError(
            f"The unit in the label '{label}' of {name} is unknown. Write it like 1/s, or omit it."
        ) from None


def read_response(path: Path) -> list[Any]:
    """Return the times, the band's response and any reference's, which are a table's columns.

    They are in that order, unless they are labelled ``time`` and ``reference``. The times are
    labelled as a light curve's are, and are in s unless that gives a unit. A response is per that
    unit. Errors, row numbers and words are passed over.
    """
    table = read_text_table(TextFile(path))
    header = table.headers[0] if table.headers else []
    labels, used = header or [""] * table.width, list(range(table.width))
    names = [parse_label(label)[0] for label in labels]
    if header:
        used = [i for i in used if not (is_error(header, i) or _INDEX.fullmatch(names[i]))] or used
    times = time_columns(table, header, _delay_column(table, header, used))
    others = [i for i in used if i not in (*times.positions, *table.text_columns)]
    others.sort(key=lambda column: bool(_REFERENCE.fullmatch(names[column])))
    if len(others) not in (1, 2) or times.time in table.text_columns:
        raise InputError(
            f"{path.name} has {table.width} column(s). A response needs two or three of numbers: "
            "the time, the band's response and any reference's."
        )
    edges = [times.time] if times.stop is None else [times.time, times.stop]
    columns = table.read(edges + others)
    if not (is_whole := np.isfinite(columns).all(axis=0)).all():
        row = int(np.argmin(is_whole))
        place = table.place(row) if table.place else f"Row {row + 1} of {path.name}"
        raise InputError(f"{place} lacks a number. Fill it in, or leave the row out.")
    time, *responses = columns if times.stop is None else _as_steps(*columns)
    stated = declared_unit(times.label, path.name)
    unit = u.Unit(stated.symbol) if stated else u.s
    units = (_unit_of(labels[column], path.name) or 1 / unit for column in others)
    return [time * unit, *(one * own for one, own in zip(responses, units, strict=True))]

"""Columns of numbers under labels, from any kind of file that is not a mission's."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._common.arrays import Floats
from ..._common.errors import InputError


@dataclass(frozen=True)
class Table:
    """Columns that are read only when asked for.

    Attributes
    ----------
    headers : list of list of str
        The lines that could name the columns, nearest the data first.
    read : callable
        Returns the columns at some positions, with NaN for what is missing and infinity for a
        limit such as ``>14.5``.
    words : callable
        Returns the column at a position as text.
    place : callable or None
        Says where a row is, for a message.
    refuse_empty_rows : callable or None
        Refuses a table in which a row's position does not give its time.
    meta : dict
        What the file says of itself, with keys in lower case.
    titles : tuple of str
        The lines above the first row.
    sample : callable or None
        Returns the start of a column quickly, with NaN for anything but a number.
    text_columns : tuple of int
        The positions of the columns that hold words.
    announced_rows : int or None
        A whole number on a line of its own above the first row.
    """

    name: str
    headers: list[list[str]]
    width: int
    read: Callable[[list[int]], list[Floats]]
    words: Callable[[int], np.ndarray]
    place: Callable[[int], str] | None = None
    refuse_empty_rows: Callable[[], None] | None = None
    meta: dict[str, Any] = field(default_factory=dict)
    titles: tuple[str, ...] = ()
    sample: Callable[[int], Floats] | None = None
    text_columns: tuple[int, ...] = ()
    announced_rows: int | None = None


def parse_label(label: str) -> tuple[str, str]:
    """Split a column's label into a plain name and a unit."""
    match = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", label.strip())
    name, unit = match.groups() if match else (label, "")
    name = name.lower().replace("+ve", "pos").replace("_-ve", "_neg").replace("µ", "u")
    return re.sub(r"[^a-z0-9]+", "_", name).strip("_"), unit.strip()


def columns_named(header: list[str], name: object) -> list[int]:
    """Return the positions of the columns with this label or plain name, in any case."""
    wanted = str(name).strip().lower()
    return [i for i, label in enumerate(header) if wanted in (label.lower(), parse_label(label)[0])]


def column_error(
    table: Table, header: list[str], role: str, choices: list[int] | None = None
) -> InputError:
    """Return the refusal of a table in which no column, or several `choices`, could be a role's."""
    listed = ", ".join(header) if header else f"{table.width} without names"
    tie = f", {' or '.join(header[column] for column in choices)}" if choices else ""
    return InputError(
        f"Cannot tell which column of {table.name} holds the {role}{tie}; its columns are: "
        f"{listed}. Give its name, or its position from zero, as in "
        f"`{role}_column={(choices or [1])[0]}`."
        + (" If it has no times, give `time_step`." if role == "time" and not choices else "")
    )

"""A result's columns, declared once for its table, its file and its summary."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from ..._common.summaries import with_error
from ..._common.units import time_unit


class Column(NamedTuple):
    """One column.

    Attributes
    ----------
    unit : astropy unit, optional
        That of the result's attribute, or ``bool`` for a mask.
    attribute : str, optional
        The attribute, if it has another name; ``"cross.real"`` is a part of a complex one.
    heading : str, optional
        Its heading in the summary, which shows only the columns that have one.
    is_derived : bool, optional
        Whether it follows from the others, and so is not read back.
    """

    name: str
    unit: Any = None
    attribute: str = ""
    heading: str = ""
    is_derived: bool = False

    def of(self, result: Any) -> Any:
        """Return a result's values."""
        return attrgetter(self.attribute or self.name)(result)


def to_columns(result: Any, columns: Sequence[Column], in_days: bool = False) -> dict[str, Any]:
    """Return a result's columns with their units; `in_days` is for times and frequencies."""
    found: dict[str, Any] = {}
    for column in columns:
        values, unit = np.ravel(column.of(result)), column.unit
        found[column.name] = values if unit in (None, bool) else values * unit
        if in_days and (unit is u.s or unit is u.Hz):
            found[column.name] = found[column.name].to(u.day if unit is u.s else 1 / u.day)
    return found


def from_columns(table: Any, columns: Sequence[Column]) -> dict[str, Any]:
    """Return the attributes that a table's columns hold."""
    found: dict[str, Any] = {}
    for column in columns:
        if column.is_derived:
            continue
        values = table[column.name]
        values = values if column.unit in (None, bool) else values.to_value(column.unit)
        values = values.filled(np.nan) if hasattr(values, "filled") else values
        name, _, part = (column.attribute or column.name).partition(".")
        if part:
            setattr(found.setdefault(name, np.zeros(len(table), dtype=complex)), part, values)
        else:
            found[name] = np.array(values, dtype=bool if column.unit is bool else float)
    return found


def lag_table(
    result: Any, columns: Sequence[Column], labels: list[str], remarks: list[str], in_days: bool
) -> list[str]:
    """Return a line of headings, and one for each lag with the columns that have a heading.

    `labels` begin the lines, the first being a heading, and `remarks` end them.
    """
    errors = result.lag_err[np.isfinite(result.lag_err) & (result.lag_err > 0)]
    scale, unit = time_unit(min(10 * float(np.median(errors)), 1.0) if errors.size else 1.0)
    scale, unit = (u.day.to(u.s), "days") if in_days else (scale, unit)
    lags = map(with_error, result.lag / scale, result.lag_err / scale)
    cells = [labels, [f"{f'lag ({unit})':>11}   error", *lags]]
    by_name = {column.name: column for column in columns}
    for column in filter(attrgetter("heading"), columns):
        values = column.of(result)
        if column.unit is u.s:
            texts = [f"{float(f'{value / scale:.2g}'):+g}" for value in values]
        else:
            texts = ["hidden by noise" if np.isnan(value) else f"{value:.2f}" for value in values]
        if own := by_name.get(f"{column.name}_err"):
            for row, error in enumerate(own.of(result)):
                texts[row] += f" ± {error:{'.2f' if error >= 0.005 else '.1g'}}" * bool(error > 0)
        cells.append([column.heading, *texts])
    padded = [[text.ljust(max(map(len, texts))) for text in texts] for texts in cells]
    return ["  ".join(row).rstrip() for row in zip(*padded, ["", *remarks], strict=True)]

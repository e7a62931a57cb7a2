"""The layout that the results' summaries share."""

import textwrap
from collections.abc import Collection
from typing import Any

import astropy.units as u
import numpy as np

from .units import Units


def labelled(rows: list[tuple[str, str]]) -> list[str]:
    """Return each label and its text as a paragraph with a hanging indent."""
    return [
        textwrap.fill(f"{label:<10}{text}", 100, subsequent_indent=" " * 10, break_on_hyphens=False)
        for label, text in rows
    ]


def with_error(value: float, error: float) -> str:
    """Return two aligned columns, rounded to two digits of the error."""
    size = error if np.isfinite(error) else abs(np.nan_to_num(value))
    digits = int(np.clip(1 - np.floor(np.log10(max(size, 1e-9))), 0, 6))
    return f"{value:>11.{digits}f} ± {np.inf if np.isnan(error) else error:<9.{digits}f}"


def if_chosen(keyword: str, chosen: Collection[str]) -> str:
    """Return the remark on a setting that the user left open; nothing for any other."""
    return f" (chosen; set `{keyword}` to change it)" if keyword in chosen else ""


def steps_in_words(dt: float | None, cadence: float, units: Units, chosen: Collection[str]) -> str:
    """Say how the likelihood's points were binned."""
    if dt is None:
        return f"unbinned, typically {units.time(cadence)} apart"
    return f"in bins of {units.time(dt)}{if_chosen('dt', chosen)}"


def with_unit(value: float, error: float, unit: Any = None, in_days: bool = False) -> str:
    """Return a fitted parameter with its error and unit; `in_days` is for one in s."""
    if unit == u.s and in_days:
        (value, error), unit = u.s.to(u.day, [value, error]), "days"
    unit = "Å" if unit == u.AA else str(unit or "")
    spread = f" ± {float(f'{error:.2g}'):g}" * bool(error)
    remark = " (fixed)" if not error else " (not bounded by the data)" * bool(np.isinf(error))
    return f"{value:.5g}{spread} {unit}".rstrip() + remark

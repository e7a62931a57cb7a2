"""The result of ``split``: its parts, their table and their figure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import astropy.units as u
import numpy as np
from astropy.table import QTable, vstack

from .._common import plot_style as style
from .._common.arrays import Booleans, Floats, ReadOnlyArrays
from .._common.errors import InputError
from .._common.summaries import labelled
from .._common.types import Axes
from .._common.units import SIGN_CONVENTION, Units
from .._statistics.slices import Slices, agreement, tested_scores
from .choosing import By, choose_parts

Result = TypeVar("Result")


class Panel(NamedTuple):
    """What one panel of the figure draws.

    Attributes
    ----------
    shown : sequence
        For each part, a result whose lags have one axis.
    place : callable
        Given one of those and a `Plotter`, it sets the x axis and returns the bins' places and
        edges.
    remark : str
        Any words for its legend.
    """

    shown: Sequence[Any]
    place: Callable[[Any, style.Plotter], tuple[Floats, Floats | None]]
    remark: str = ""


def _frequency_axis(unit: Any, result: Any, panel: style.Plotter) -> tuple[Floats, Floats]:
    panel.frequency_axis(unit)
    return result.freq, style.ends_of(result._edges)


def of_frequency(unit: Any, parts: Sequence[Any], remark: str = "") -> list[Panel]:
    """Return the one panel of lags against frequency, in s or in days."""
    return [Panel(parts, partial(_frequency_axis, unit), remark)]


@dataclass(frozen=True, eq=False, repr=False)
class LagSplit(ReadOnlyArrays, Generic[Result]):
    """A result measured again in parts. The ``split`` method of any result makes it.

    Attributes
    ----------
    by : str
        "observation", "time", "flux", or the function's name.
    parts : tuple
        A result for each part, of the same class as the whole and on its bins.
    values : numpy.ndarray
        What each part stands for, in rising order: the observation's number from zero, the mean
        time in s, the reference's mean flux, or the function's mean value or label.
    exposure : numpy.ndarray
        Each part's good time in s.
    p_value : float
        The probability that parts with the same lags differ this much (Eq. M14). It allows for
        the number of bands and frequencies, and errs on the high side.
    """

    by: str
    parts: tuple[Result, ...]
    values: np.ndarray
    exposure: Floats
    p_value: float
    _labels: tuple[str, ...]
    _value_unit: Any
    _units: Units
    _panels: Callable[[Any], list[Panel]]

    def to_table(self) -> QTable:
        """Return the parts' tables one under another, after ``part`` and its ``part_value``."""
        tables = []
        for number, one in enumerate(self.parts):
            table, value = one.to_table(), self.values[number]  # type: ignore[attr-defined]
            table.meta = {}
            value = np.repeat(value, len(table))
            value = value if self._value_unit is None else value * self._value_unit
            table.add_columns([number, value], [0, 0], ["part", "part_value"])
            tables.append(table)
        meta = {"by": self.by, "p_value": self.p_value, "sign_convention": SIGN_CONVENTION}
        return QTable(vstack(tables), meta=meta)

    def summary(self) -> str:
        """Return the parts and the probability that they agree, as text."""
        rows = [("Split", f"by {self.by}; the parts agree with p = {self.p_value:.2g}")]
        for number, one in enumerate(self.parts):
            reliable = one.reliable  # type: ignore[attr-defined]
            text = f"{self._labels[number]}: {self._units.time(self.exposure[number])}"
            rows.append((f"Part {number}", f"{text}, {reliable.sum()} of {reliable.size} reliable"))
        return "\n".join(labelled(rows))

    def plot(
        self,
        axes: Axes | None = None,
        *,
        phase: bool = False,
        title: str | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw the parts' reliable lags together, moved a little sideways to stay apart.

        Parameters
        ----------
        axes : matplotlib.axes.Axes or sequence of them, optional
            One, or one for each bin of a transfer function of several bands. By default a new
            figure is made.
        phase : bool, optional
            Draw phase lags in rad, in place of time lags.
        title : str, optional
            Shown as plain text.
        **keywords
            ``color``, ``label`` and matplotlib's others for ``errorbar``; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        contents, count = self._panels(self.parts), np.array(axes, dtype=object).size
        if axes is None and contents[1:]:
            axes = style.new_figure(1 + 1.7 * len(contents)).subplots(len(contents), sharex=True)
        elif axes is not None and count != len(contents):
            raise InputError(
                f"This plot has {len(contents)} panel(s), and {count} axes were given. For "
                "one bin of a transfer function, plot that `bin` of each of the `parts`."
            )
        panels = style.panels(axes, *[2.3] * len(contents))
        names = ("phase", "phase_err", "reliable") if phase else ("lag", "lag_err", "reliable")
        for (shown, place, remark), panel in zip(contents, panels, strict=True):
            rows = [style.Points(*place(one, panel), *attrgetter(*names)(one)) for one in shown]
            panel.family(rows, self._labels, keywords, u.rad if phase else self._units.unit)
            remark = remark if any(row.reliable.any() for row in rows) else "No reliable lag"
            if panel is not panels[0]:
                panel.ax.set_title(remark, loc="right", fontsize="small")
            elif remark:
                panel.remarks.append(remark[0].upper() + remark[1:])
        panels[0].remarks.append(f"Agreement: p = {self.p_value:.2g}")
        return style.finish(panels, title=title)

    def __repr__(self) -> str:
        return f"<LagSplit by {self.by} into {len(self.parts)} parts: p = {self.p_value:.2g}>"


def split_into_parts(
    slices: Slices,
    by: By,
    n: int | None,
    measure: Callable[[Booleans, str], Result],
    panels: Callable[[Any], list[Panel]],
    units: Units,
) -> LagSplit[Result]:
    """Return a split.

    Parameters
    ----------
    measure : callable
        Given the mask of some slices and a note for the provenance, it returns their result.
    panels : callable
        Given the parts, it returns the panels of their figure.
    """
    choice, parts = choose_parts(slices, by, n, units), []
    is_used = choice.part >= 0
    exposure = np.bincount(choice.part[is_used], slices.exposure[is_used]).astype(float)
    for number, label in enumerate(choice.labels):
        note = f"This is part {number} of a split by {choice.name}: {label}."
        try:
            parts.append(measure(choice.part == number, note))
        except InputError as error:
            remedy = "Use fewer parts, with `n`"
            if by == "observation":
                remedy = "Leave that observation out, or split by 'time'"
            raise InputError(
                f"Part {number} ({label}) has too little data, {units.time(exposure[number])}. "
                f"{remedy}. On its own it fails with: {error}"
            ) from None
    p_value = agreement(tested_scores(slices), choice.part)
    shown = choice.labels, choice.unit, units, panels
    return LagSplit(choice.name, tuple(parts), choice.values, exposure, p_value, *shown)

"""The corner plot of a fit's posterior."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from matplotlib import ticker
from scipy import ndimage

from .._common import plot_style as style
from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError
from .._statistics.periodograms import ONE_SIGMA

_N_BINS = 24


def _in_words(values: Floats) -> tuple[Floats, str]:
    """Return the central 68% and the median, and those as text with two digits of error."""
    low, median, high = limits = np.quantile(values, 0.5 + ONE_SIGMA * np.array([-0.5, 0, 0.5]))
    power = int(np.floor(np.log10(max(abs(median), high - low) or 1)))
    power *= abs(power) > 3
    middle, up, down = np.array([median, high - median, median - low]) / 10.0**power
    digits = max(1 - int(np.floor(np.log10(min(up, down) or 1))), 0)
    text = f"{middle:.{digits}f}_{{-{down:.{digits}f}}}^{{+{up:.{digits}f}}}"
    return limits, f"${text}" + rf"\times10^{{{power}}}" * bool(power) + "$"


def _edges(values: Floats) -> Floats:
    return np.histogram_bin_edges(values, _N_BINS, tuple(np.quantile(values, [0.001, 0.999])))


def _histogram(panel: style.Plotter, values: Floats, look: style.Style) -> None:
    counts, edges = np.histogram(values, _edges(values))
    heights = np.concatenate([[0], np.repeat(counts / counts.max(), 2), [0]])
    panel.line(np.repeat(edges, 2), heights, look, marker="none")
    panel.hold(0, 1)
    limits, text = _in_words(values / panel.scales["x"])
    for value, dashes in zip(limits, (":", "--", ":"), strict=True):
        panel.mark("x", value * panel.scales["x"], color=look["color"], ls=dashes)
    panel.ax.set_title(f"{panel.ax.get_title()}\n{text}".strip(), fontsize="small")
    panel.ax.set_yticks([])


def _contours(panel: style.Plotter, x: Floats, y: Floats, look: style.Style) -> None:
    counts, *edges = np.histogram2d(x, y, [_edges(x), _edges(y)])
    density = ndimage.gaussian_filter(counts, 1.0)
    # The levels count the draws themselves, so that the smoothing does not widen the contours.
    order = np.argsort(density, axis=None)[::-1]
    inside = np.searchsorted(
        np.cumsum(counts.flat[order]), counts.sum() * np.array([0.95, ONE_SIGMA])
    )
    centres = [(e[1:] + e[:-1]) / 2 / panel.scales[n] for e, n in zip(edges, "xy", strict=True)]
    lines = {"linewidths": look.get("linewidth", 1), "linestyles": look.get("linestyle")}
    levels = np.unique(density.flat[order[inside]])
    panel.ax.contour(
        *centres, density.T, levels, colors=[look["color"]], alpha=look.get("alpha"), **lines
    )
    panel.hold(edges[1])


def plot_corner(
    draws: Any, units: Mapping[str, Any], in_days: bool, given: Any, keywords: style.Style
) -> Any:
    """Draw each parameter's histogram, and under those the contours of each pair."""
    if not isinstance(draws, Table):
        raise InputTypeError(f"Give the table from `sample`, not a {type(draws).__name__}.")
    names, count = draws.colnames, len(draws.colnames)
    if not (len(draws) > 1 and names and set(names) <= set(units)):
        raise InputError(
            f"The table has {len(draws)} row(s) of {', '.join(names)}. Give many draws of this "
            f"fit's parameters: {', '.join(units)}."
        )
    if given is not None and np.size(given) != count**2:
        raise InputError(
            f"This plot has {count} by {count} panels, and {np.size(given)} were given."
        )
    axes, side = given, max(style.WIDTH, 1.1 * count + 0.5)
    if given is None:
        axes = style.new_figure(side if count > 1 else 3, side).subplots(count, count, sharex="col")
    axes = np.reshape(np.array(axes, dtype=object), (count, count))
    columns, panels = [np.asarray(draws[name], dtype=float) for name in names], []
    for (row, column), ax in np.ndenumerate(axes):
        if column > row:
            ax.set_visible(False)
            continue
        panels.append(panel := style.Plotter.of(ax))
        ax.tick_params(labelbottom=row == count - 1, labelleft=not column, labelsize="small")
        ax.tick_params("x", labelrotation=45 * (count > 2))
        for axis, name in zip(
            "xy"[: 1 + (row > column)], (names[column], names[row]), strict=False
        ):
            unit = {u.s: "days" if in_days else "s", u.AA: "Å"}.get(units[name], units[name])
            panel.axis(axis, name, str(unit or ""))
            getattr(ax, f"{axis}axis").set_major_locator(ticker.MaxNLocator(3))
        if not row:
            look = panel.style(keywords)
        if row == column:
            _histogram(panel, columns[row], look)
        else:
            _contours(panel, columns[column], columns[row], look)
    style.finish(panels)
    return axes

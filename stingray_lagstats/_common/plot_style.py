"""Colours, figures and the lag axis that the plots share."""

from typing import Any

import astropy.units as u
import numpy as np
from matplotlib import pyplot as plt
from matplotlib import ticker

from .arrays import Booleans, Floats
from .errors import InputError
from .units import time_unit

MEASURED, UNRELIABLE, EXPECTED, INTRINSIC, LIMIT = (
    "#0b4f8a",
    "#a9a9a9",
    "#d95f02",
    "#222222",
    "#b2182b",
)
QPO = "#1b9e77"
FREQUENCY_LABEL = "Frequency (Hz)"
# Lags that span more than this many times their lower quartile get a compressed axis.
_WIDE_RANGE = 40
_PLAIN_SIGMAS = 5


def panels(axes: Any, heights: tuple[float, ...]) -> Any:
    """Return the given axes as an array, or new ones stacked in a figure."""
    if axes is None:
        size = (7.5, 1.2 + 1.1 * sum(heights))
        _, axes = plt.subplots(
            len(heights), sharex=True, figsize=size, height_ratios=heights, layout="constrained"
        )
    axes = np.ravel(np.array(axes, dtype=object))
    if axes.size != len(heights):
        raise InputError(f"This plot has {len(heights)} panel(s), and {axes.size} axes were given.")
    return axes


def lag_panels(axes: Any, lower: float) -> Any:
    """Return a panel for lags and a lower one of some height, or the one Axes that is given."""
    return panels(axes, (3,) if axes is not None and np.size(axes) == 1 else (3, lower))


def title(ax: Any, text: str | None) -> None:
    """Put the user's text above the legend, as it is."""
    if text:
        ax.set_title(text, pad=22, parse_math=False, usetex=False)


def frequency_axis(unit: Any = u.s) -> tuple[float, str]:
    """Return the factor on frequencies in Hz, and their label, for a plot in s or in days."""
    return (u.day.to(u.s), "Frequency (1/day)") if unit == u.day else (1.0, FREQUENCY_LABEL)


def label_twos_and_fives(ax: Any) -> None:
    """Label a short logarithmic axis at 1, 2 and 5 only, since more labels would collide."""
    low, high = ax.get_xlim()
    if high < 100 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter(ticker.LogFormatterSciNotation(minor_thresholds=(9, 9)))
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def marker_size(n_points: int) -> float:
    """Return a size at which this many points stay apart."""
    return 3.5 if n_points < 200 else 1.8


def lag_axis(ax: Any, low: Floats, high: Floats, unit: Any = u.s) -> float:
    """Label and limit an axis for lags in s that span these values, and return its unit in s.

    With ``unit=u.day`` the axis is in days, and with ``unit=u.rad`` the values are phases.
    """
    values = np.concatenate([low, high, [0.0]])
    values = values[np.isfinite(values)]
    largest = float(np.abs(values).max()) or 1.0
    sizes = np.maximum(np.abs(low[: high.size]), np.abs(high))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    small = float(np.quantile(sizes, 0.25)) if sizes.size else largest
    is_wide = largest > _WIDE_RANGE * small
    fixed = {u.day: (u.day.to(u.s), "days"), u.rad: (1.0, "rad")}
    scale, name = fixed.get(unit) or time_unit(min(small if is_wide else largest, 1.0))
    bottom, top = values.min() / scale, values.max() / scale
    if is_wide:
        linear = 10 ** np.floor(np.log10(small / scale / 2))
        ax.set_yscale("asinh", linear_width=linear)
        ax.yaxis.set_major_locator(ticker.SymmetricalLogLocator(base=10, linthresh=linear))
        ax.yaxis.set_minor_locator(ticker.NullLocator())
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.set_ylim(min(2 * bottom, -linear), max(2 * top, linear))
    else:
        margin = 0.08 * (top - bottom) or 1.0
        ax.set_ylim(bottom - margin, top + margin)
    ax.axhline(0, color=UNRELIABLE, lw=0.8, zorder=0)
    quantity = "Phase lag" if unit == u.rad else "Lag"
    ax.set_ylabel(f"{quantity} ({name})\npositive: band lags reference")
    return scale


def measured_lags(
    ax: Any,
    x: Floats,
    lag: Floats,
    error: Floats,
    reliable: Booleans,
    also: Floats | None = None,
    x_error: Floats | None = None,
    unit: Any = u.s,
) -> float:
    """Draw lags with errors, on an axis set by the good ones and `also`; return its unit.

    Lags beyond that axis become arrowheads at its edge. `x` and `x_error` are drawn as they are
    given: see `frequency_axis`.
    """
    # A QPO above the aliasing limit is unreliable, and yet what the reader came to see.
    is_plain = np.abs(lag) > _PLAIN_SIGMAS * error
    shown = reliable | is_plain if reliable.any() else np.ones_like(reliable)
    extra = np.empty(0) if also is None else also[..., shown].ravel()
    scale = lag_axis(ax, np.append((lag - error)[shown], extra), (lag + error)[shown], unit)
    size = marker_size(x.size)
    error = np.where(np.isfinite(error), error, 1e3 * np.abs(ax.get_ylim()).max() * scale)
    for mask, colour, label, order in (
        (reliable, MEASURED, "measured, reliable", 3),
        (~reliable, UNRELIABLE, "measured, unreliable", 2),
    ):
        if mask.any():
            ax.errorbar(
                x[mask],
                lag[mask] / scale,
                error[mask] / scale,
                None if x_error is None else x_error[..., mask],
                fmt="o",
                ms=size,
                lw=size / 3.5,
                color=colour,
                label=label,
                zorder=order,
            )
    low, high = ax.get_ylim()
    for is_off, height, marker in (
        (lag / scale < low, 0.015, "v"),
        (lag / scale > high, 0.985, "^"),
    ):
        if is_off.any():
            place = x[is_off], np.full(is_off.sum(), height)
            ax.scatter(
                *place, 4 * size, UNRELIABLE, marker=marker, transform=ax.get_xaxis_transform()
            )
    return scale


def residuals(ax: Any, x: Floats, sigmas: Floats, reliable: Booleans) -> None:
    """Draw a fit's residuals about a band of ±1σ."""
    ax.axhspan(-1, 1, color="0.93", lw=0)
    ax.axhline(0, color=EXPECTED, lw=1.2)
    for mask, colour in ((reliable, MEASURED), (~reliable, UNRELIABLE)):
        ax.plot(x[mask], sigmas[mask], "o", ms=3, color=colour)
    reach = 1.1 * max(np.nanmax(np.abs(sigmas)), 3)
    ax.set(ylabel="Residual (σ)", ylim=(-reach, reach))


def model_lags(
    ax: Any, freq: Floats, intrinsic: Floats, expected: Floats, *, how: str = "Eq. 13"
) -> None:
    """Draw a model's own lag, and its lag as it would be measured."""
    ax.plot(freq, intrinsic, color=INTRINSIC, ls="--", lw=1.3, label="intrinsic", zorder=4)
    ax.plot(freq, expected, color=EXPECTED, lw=1.8, label=f"expected ({how})", zorder=4)


def mark_frequency(ax: Any, freq: float, label: str | None, style: str = ":") -> None:
    """Draw a vertical line, if it falls within the axis."""
    low, high = ax.get_xlim()
    if low < freq < high:
        ax.axvline(freq, color=LIMIT if style == "-" else INTRINSIC, ls=style, lw=1, label=label)


def mark_qpos(ax: Any, freq: Floats) -> None:
    """Draw a vertical line at each QPO."""
    for number, centre in enumerate(freq):
        label = None if number else "QPO"
        ax.axvline(centre, color=QPO, ls=":", lw=1.3, label=label, zorder=1)


def remark(ax: Any, text: str) -> None:
    """Put a short remark in the lower right corner."""
    style = {"fontsize": "small", "color": "0.3", "bbox": {"fc": "w", "lw": 0, "alpha": 0.8}}
    ax.text(0.99, 0.02, text, transform=ax.transAxes, ha="right", va="bottom", zorder=5, **style)


def legend(ax: Any, columns: int = 5) -> None:
    """Put a legend above the axes, where it hides no data."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        borderaxespad=0.1,
        columnspacing=1.0,
        handlelength=1.6,
        handletextpad=0.5,
    )

"""Candidate segment lengths."""

from typing import Any

from matplotlib import ticker

from .._common import plot_style as style
from .._common.units import format_time, time_unit


def plot_plan(table: Any, recommended: float, advised_m: int, axes: Any) -> Any:
    """Draw the table of a `SegmentPlan`."""
    count, reach, bias, error = axes = style.panels(axes, (1.5,) * 4)
    size, line = table["segment_size"].value, {"marker": "o", "color": style.MEASURED}
    count.plot(size, table["m"], **line)
    for x, m, used in zip(size, table["m"], table["exposure_used"].value, strict=True):
        count.annotate(
            format_time(float(f"{used:.3g}")),
            (x, m),
            (0, 6),
            textcoords="offset points",
            ha="center",
            fontsize="x-small",
        )
    count.axhline(advised_m, color=style.INTRINSIC, ls="--", lw=1, label=f"m = {advised_m}")
    count.set(yscale="log", ylabel="m, with the\nexposure used")
    count.margins(y=0.25)
    reach.vlines(size, table["freq_min"].value, table["freq_max"].value, color=style.MEASURED, lw=6)
    reach.plot(size, table["freq_min"].value, "_", color=style.MEASURED)
    reach.set(
        yscale="log" if table["n_reliable"].any() else "linear", ylabel="Reliable\nrange (Hz)"
    )
    bias.plot(size, 100 * table["relative_bias"], **line)
    bias.set(ylabel="Median bias (%)", ylim=(0, None))
    scale, unit = time_unit(
        min(table["lag_err"].value[table["n_reliable"] > 0].max(initial=0), 1.0)
    )
    error.plot(size, table["lag_err"].value / scale, **line)
    error.set(ylabel=f"Error of the\nmean lag ({unit})", ylim=(0, None), xlabel="Segment length")
    for ax in axes:
        ax.axvline(recommended, color=style.EXPECTED, lw=1.5, label="recommended", zorder=0)
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.FixedLocator(size))
        ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: format_time(x)))
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    style.legend(count)
    return axes

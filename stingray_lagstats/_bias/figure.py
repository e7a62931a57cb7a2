"""A predicted bias."""

from typing import Any

import numpy as np

from .._common import plot_style as style


def plot_bias(bias: Any, axes: Any, with_scatter: bool) -> Any:
    """Draw an `ExpectedBias`."""
    top, bottom = axes = style.panels(axes, (3, 1.8))
    scale = style.lag_axis(top, bias.intrinsic_lag, bias.lag)
    style.model_lags(top, bias.freq, bias.intrinsic_lag / scale, bias.lag / scale)
    if with_scatter:
        mean, scatter = bias.mean_lag / scale, bias.lag_scatter / scale
        top.fill_between(
            bias.freq,
            mean - scatter,
            mean + scatter,
            color=style.MEASURED,
            alpha=0.15,
            lw=0,
            label="measured, ±1σ",
        )
    percent = 100 * bias.relative_bias
    bottom.plot(bias.freq, percent, color=style.EXPECTED, lw=1.8)
    bottom.axhline(0, color=style.UNRELIABLE, lw=0.8)
    if np.any(np.abs(percent) > 120):
        bottom.set_ylim(-60, 120)
    bottom.set(xlabel=style.FREQUENCY_LABEL, ylabel="Relative bias (%)")
    for ax in axes:
        ax.set_xscale("log")
        style.mark_frequency(ax, bias.aliasing_limit, "aliasing limit")
        if with_scatter:
            style.mark_frequency(ax, bias.nu_crit, r"$\nu_\mathrm{crit}$", "-")
    style.legend(top, 5)
    return axes

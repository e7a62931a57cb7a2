"""The statistics of a Monte Carlo run."""

from typing import Any

import numpy as np

from .._common import plot_style as style

# For each panel: its label, and its columns with their value for ideal Gaussian estimates.
_PANELS = (
    ("Coherence", (("mean_coherence", "mean coherence", None),)),
    ("Calibration", (("error_ratio", "error / scatter", 1.0), ("coverage", "1σ coverage", 0.6827))),
    ("Shape", (("skewness", "skewness", 0.0), ("kurtosis", "excess kurtosis", None))),
    ("KS probability", (("ks_probability", "that the lags are Gaussian", 0.01),)),
)


def plot_trials(summary: Any, axes: Any) -> Any:
    """Draw the table from `MonteCarloRuns.summary`."""
    axes = style.panels(axes, (2.2, 1.3, 1.3, 1.3, 1.3))
    freq, intrinsic, mean, error = (
        summary[n].value for n in ("freq", "intrinsic_lag", "mean_lag", "mean_lag_err")
    )
    scale = style.lag_axis(axes[0], np.minimum(intrinsic, mean), np.maximum(intrinsic, mean))
    axes[0].plot(freq, intrinsic / scale, color=style.INTRINSIC, ls="--", label="intrinsic")
    axes[0].errorbar(
        freq,
        mean / scale,
        error / scale,
        fmt="o",
        ms=3,
        lw=1,
        color=style.MEASURED,
        label="mean of the trials",
    )
    for ax, (label, columns) in zip(axes[1:], _PANELS, strict=True):
        for (name, text, ideal), colour in zip(
            columns, (style.MEASURED, style.EXPECTED), strict=False
        ):
            ax.plot(
                freq,
                np.maximum(summary[name], 1e-6) if name == "ks_probability" else summary[name],
                color=colour,
                label=text,
            )
            if ideal is not None:
                ax.axhline(ideal, color=colour, ls=":", lw=1)
        ax.set_ylabel(label)
    axes[-1].set(yscale="log", ylim=(5e-7, 2), xlabel=style.FREQUENCY_LABEL)
    for ax in axes:
        ax.set_xscale("log")
        style.mark_frequency(
            ax, summary.meta["nu_crit"], r"$\nu_\mathrm{crit}$" if ax is axes[0] else None, "-"
        )
        style.legend(ax)
    return axes

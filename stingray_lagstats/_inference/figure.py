"""A fit with its residuals."""

from typing import Any

import numpy as np

from .._common import plot_style as style
from .._models.cross_spectrum import wrapped_lag


def plot_fit(fit: Any, axes: Any, merged: Any, unit: Any, how: str) -> Any:
    """Draw a `LagFit` or its merged points, in s or in days."""
    top, bottom = axes = style.panels(axes, (3, 1.5))
    (factor, label), shown = style.frequency_axis(unit), merged or fit
    intrinsic = wrapped_lag(fit.cross_spectrum_model.lag, shown.freq)
    freq, good = shown.freq * factor, shown.reliable
    curves = np.stack([intrinsic, shown.expected_lag])
    scale = style.measured_lags(top, freq, shown.lag, shown.lag_err, good, curves, unit=unit)
    style.model_lags(top, freq, *curves / scale, how=how)
    style.mark_qpos(top, fit.qpos["freq"].value * factor)
    style.legend(top)
    if merged:
        style.remark(top, f"{fit.freq.size} frequencies merged into {freq.size} for display")
    style.residuals(bottom, freq, shown.residuals, good)
    top.set_xscale("log")
    bottom.set(xscale="log", xlabel=label)
    style.label_twos_and_fives(bottom)
    return axes

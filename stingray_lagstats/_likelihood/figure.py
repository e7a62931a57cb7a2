"""Lags from the likelihood above their intrinsic coherence."""

from typing import Any

import astropy.units as u
import numpy as np

from .. import _plot_style as style
from .._models.cross_spectrum import CrossSpectrumModel, lag_phase
from .._models.evaluation import evaluate, own_copy
from .._statistics.periodograms import wrap
from .measurement import Measurement
from .wording import Units


def plot_lags(found: Measurement, axes: Any, *, model: Any, title: str | None, phase: bool) -> Any:
    """Draw a `Measurement`, with bars that span its frequency bins."""
    axes, unit = style.lag_panels(axes, 1.5), Units(found.campaign.cadence).unit
    factor, label = style.frequency_axis(unit)
    top, freq, edges = axes[0], found.freq * factor, found.edges * factor
    lag, error = (found.phase, found.phase_err) if phase else (found.lag, found.lag_err)
    fine, curve, at_bins = np.geomspace(found.edges[0], found.edges[-1], 200), None, None
    if model is not None:
        shape = model.lag if isinstance(model, CrossSpectrumModel) else own_copy(model, "lag")
        curve, at_bins = (
            wrap(lag_phase(shape, nu)) if phase else evaluate(shape, "lag", nu)
            for nu in (fine, found.freq)
        )
    shown = u.rad if phase else unit
    scale = style.measured_lags(top, freq, lag, error, found.reliable, at_bins, unit=shown)
    if curve is not None:
        top.plot(fine * factor, curve / scale, color=style.INTRINSIC, ls="--", label="model")
    style.legend(top)
    colours = np.where(found.reliable, style.MEASURED, style.UNRELIABLE).tolist()
    top.hlines(lag / scale, edges[:-1], edges[1:], colours, lw=1)
    for bottom in axes[1:]:
        coherence, error = found.intrinsic_coherence, found.intrinsic_coherence_err
        bottom.hlines(coherence, edges[:-1], edges[1:], colours, lw=1)
        bottom.vlines(freq, coherence - error, np.minimum(coherence + error, 1), colours, lw=1)
        bottom.scatter(freq, coherence, 12, colours)
        bottom.set(ylabel="Intrinsic\ncoherence", ylim=(-0.05, 1.08))
    for ax in axes:
        ax.set(xscale="log", xlim=(edges[0] / 1.1, edges[-1] * 1.1))
    axes[-1].set_xlabel(label)
    style.label_twos_and_fives(axes[-1])
    style.title(top, title)
    return axes

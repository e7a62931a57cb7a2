"""The diagnostic figure of a lag spectrum."""

from typing import Any

import astropy.units as u
import numpy as np

from .._averaging.display import for_display, mean_over
from .._averaging.estimate import Estimate
from .._bias.of_source import bias_of
from .._common import plot_style as style
from .._common.arrays import true_runs
from .._common.units import format_freq
from .._statistics.coherence_curve import critical_coherence, fit_coherence_curve
from .._statistics.selection import FEWEST_FOR_CURVE


def _lag_panel(ax: Any, estimate: Estimate, shown: Estimate, model: Any, phase: bool) -> None:
    freq, curves = shown.recipe.freq, None
    unit, factor = (u.rad, 2 * np.pi * freq) if phase else (u.s, 1.0)
    if model is not None:
        expected = bias_of(estimate, model, recipe=shown.recipe)
        curves = factor * np.stack([expected.intrinsic_lag, expected.lag])
    widths = None if shown is estimate else shown.recipe.widths / shown.recipe.segment_size / 2
    scale = style.measured_lags(
        ax, freq, factor * shown.lag, factor * shown.lag_err, shown.reliable, curves, widths, unit
    )
    if curves is not None:
        style.model_lags(ax, freq, *curves / scale)
    if shown is not estimate:
        style.remark(ax, f"{estimate.m.size} frequencies merged into {freq.size} for display")


def _coherence_panel(ax: Any, estimate: Estimate, shown: Estimate) -> None:
    """Draw the mean of Eq. 23 in each bin shown, which is what Eqs. 25 and 26 are about."""
    freq, m, coherence = estimate.recipe.freq, estimate.m, estimate.coherence
    means, threshold = mean_over(estimate, shown, coherence), critical_coherence(m)
    for mask, colour in ((shown.reliable, style.MEASURED), (~shown.reliable, style.UNRELIABLE)):
        size = style.marker_size(mask.size)
        ax.plot(shown.recipe.freq[mask], means[mask], "o", ms=size, color=colour, zorder=3)
    curve, label = estimate.selection.curve, "fit (Eq. 25)"
    if curve is None and np.count_nonzero(m > 1) >= FEWEST_FOR_CURVE:
        curve, label = fit_coherence_curve(freq, coherence, m, False), "Eq. 25, unused"
    if curve is not None:
        ax.plot(freq, curve(freq, m), color=style.EXPECTED, lw=1.8, label=label)
    ax.plot(freq, threshold, color=style.LIMIT, ls="--", lw=1.2, label="threshold (Eq. 26)")
    ax.plot(freq, 1 / m, color=style.INTRINSIC, ls="-.", lw=0.9, label="floor (1/m)")
    ax.set(ylabel="Coherence" if shown is estimate else "Mean coherence", ylim=(0, 1.04))
    if threshold.min() < 0.05 and means.min() < 0.1:
        ax.set(yscale="log", ylim=(0.2 / m.max(), 1.3))


def plot_spectrum(
    estimate: Estimate, axes: Any, *, model: Any, title: str | None, phase: bool, merge: bool
) -> Any:
    """Draw the lags, with a model's if one is given, above the coherence."""
    shown, recipe = for_display(estimate) if merge else estimate, estimate.recipe
    axes = style.lag_panels(axes, 2)
    _lag_panel(axes[0], estimate, shown, model, phase)
    if axes.size > 1:
        _coherence_panel(axes[1], estimate, shown)
    edges, nu_crit = recipe.bin_edges / recipe.segment_size, estimate.selection.nu_crit
    for ax in axes:
        ax.set(xscale="log", xlim=(0.8 * recipe.freq[0], edges[-1]))
        for start, stop in true_runs(~estimate.reliable):
            ax.axvspan(edges[start], edges[stop], color="0.94", lw=0, zorder=-1)
        named = ax is axes[-1]
        label = rf"$\nu_\mathrm{{crit}}$ = {format_freq(nu_crit)}"
        style.mark_frequency(ax, nu_crit, label if named else None, "-")
        style.mark_frequency(ax, recipe.aliasing_limit, "aliasing limit" if named else None)
        style.legend(ax, 5)
    axes[-1].set_xlabel(style.FREQUENCY_LABEL)
    style.title(axes[0], title)
    return axes

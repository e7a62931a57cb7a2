"""A spectrum in words, and as a figure."""

from itertools import pairwise
from typing import Any

import astropy.units as u
import numpy as np

from .._averaging.estimate import Estimate, for_display, mean_over
from .._bias.of_source import bias_of
from .._bias.prediction import describe_nu_crit
from .._checks.guidelines import METHOD_NAMES, likelihood_advice
from .._common import plot_style as style
from .._common.summaries import labelled, with_error
from .._common.units import SIGN_CONVENTION, format_freq, format_time, time_unit
from .._curves.remarks import reading_rows
from .._statistics.coherence_curve import FEWEST_FOR_CURVE, critical_coherence, fit_coherence_curve


def _exposure(estimate: Estimate) -> list[tuple[str, str]]:
    source = estimate.provenance
    if source.exposure is None or source.exposure_used is None:
        return []
    lost = max(source.exposure - source.exposure_used, 0.0)
    text = (
        f"{format_time(source.exposure_used)} used and {format_time(lost)} lost "
        f"({lost / source.exposure:.0%}), of {format_time(source.exposure)} good in both bands"
    )
    rows = [
        ("Exposure", text + (f"; {source.filled_fraction:.2%} filled in" if source.max_gap else ""))
    ]
    if source.advised_gap:
        rows.append(
            (
                "Gaps",
                f"short gaps cost much of it: `max_gap={source.advised_gap:g}` gives "
                f"{source.segments_with_gap} segments",
            )
        )
    return rows


def _lag_table(estimate: Estimate, shown: Estimate) -> list[str]:
    recipe, reliable = shown.recipe, shown.reliable
    errors = shown.lag_err[reliable] if reliable.any() else 1 / recipe.freq
    scale, unit = time_unit(min(10 * float(np.median(errors)), 1.0))
    lines, width = [] if reliable.any() else ["No lag is reliable."], 14
    labels = [format_freq(freq) for freq in recipe.freq]
    if shown is not estimate:
        lines.append(
            f"The {estimate.m.size} frequencies are merged here into {recipe.freq.size} "
            "logarithmic bins; saved tables keep them all."
        )
        edges, width = shown.recipe.freq_edges, 24
        labels = [" to ".join(map(format_freq, pair)) for pair in pairwise(edges)]
    lines.append(f"{'frequency':>{width}} {f'lag ({unit})':>11}   {'error':<9} coherence")
    coherence = mean_over(estimate, shown, estimate.coherence)
    doubts = np.where(shown.selection.coherent, "aliased", "too little coherence")
    doubts[~shown.has_enough] = "too few estimates"
    for row, label in enumerate(labels):
        lag = with_error(shown.lag[row] / scale, shown.lag_err[row] / scale)
        doubt = "" if reliable[row] else f"  unreliable: {doubts[row]}"
        lines.append(f"{label:>{width}} {lag} {coherence[row]:.2f}{doubt}")
    return lines


def summarise(estimate: Estimate, merge: bool) -> str:
    """Return the segments, exposure, reliable range and every lag as text."""
    recipe, source, selection = estimate.recipe, estimate.provenance, estimate.selection
    segments = (
        f"{estimate.n_segments} of {format_time(recipe.segment_size)}, in {recipe.n_bins} bins of "
        f"{format_time(recipe.dt)}"
    )
    if source.n_observations and source.n_observations > 1:
        segments += f", from {source.n_observations} observations ({source.weighting} weighting)"
    if recipe.taper is not None or recipe.overlap:
        segments += f"; taper {recipe.taper}, overlap {recipe.overlap:g}"
    method = METHOD_NAMES[selection.method]
    if (curve := selection.curve) and 0 < selection.nu_crit < np.inf:
        method += f" (ν0 = {format_freq(curve.nu0)}, α = {curve.alpha:.2f})"
    freq = recipe.freq[estimate.reliable]
    reliable = f"{freq.size} of {recipe.freq.size} lags"
    if freq.size:
        reliable += f", from {format_freq(freq[0])} to {format_freq(freq[-1])}"
    rows = [
        ("Sign", SIGN_CONVENTION),
        *reading_rows(source.read),
        ("Segments", segments),
        (
            "Averages",
            f"m = {estimate.m.min():.4g}"
            + (f" to {estimate.m.max():.4g}" if np.ptp(estimate.m) > 0.01 else "")
            + f"; {'Eq. 22' if estimate.errors == 'analytic' else estimate.errors} errors",
        ),
        *_exposure(estimate),
        *(("Note", note) for note in source.notes),
        ("Noise", f"ν_crit {describe_nu_crit(selection.nu_crit)}, {method}"),
        ("Reliable", reliable),
    ]
    if advice := likelihood_advice(estimate):
        rows.append(("Advice", advice))
    shown = for_display(estimate) if merge else estimate
    return "\n".join([*labelled(rows), "", *_lag_table(estimate, shown)])


def _coherence_panel(
    panel: style.Plotter, estimate: Estimate, points: style.Points, look: style.Style
) -> None:
    """Draw the mean of Eq. 23 in each bin shown, which is what Eqs. 25 and 26 are about."""
    freq, m, coherence = estimate.recipe.freq, estimate.m, estimate.coherence
    threshold = critical_coherence(m)
    name = "Coherence" if points.x.size == freq.size else "Mean\ncoherence"
    panel.axis("y", "Coherence", "", name, threshold.min() < 0.05 and points.value.min() < 0.1)
    panel.hold(0, 0.3 / m.max(), 1)
    panel.points(points, look | {"label": None})
    curve, label = estimate.selection.curve, "coherence fit"
    if curve is None and np.count_nonzero(m > 1) >= FEWEST_FOR_CURVE:
        curve, label = fit_coherence_curve(freq, coherence, m, False), "coherence fit, unused"
    if curve is not None:
        panel.guide(freq, curve(freq, m), look, label, (0, (6, 1)))
    panel.guide(freq, threshold, look, "coherence threshold", "-.")
    panel.guide(freq, 1 / m, look, "noise floor, 1/m", (0, (1, 3)))


def plot_spectrum(
    estimate: Estimate,
    axes: Any,
    keywords: style.Style,
    *,
    model: Any,
    title: str | None,
    phase: bool,
    merge: bool,
) -> Any:
    """Draw the lags, with a model's if one is given, above the coherence."""
    shown = for_display(estimate) if merge else estimate
    top, *lower = panels = style.panels(axes, 2, 1.3)
    freq, ends = shown.recipe.freq, style.ends_of(shown.recipe.freq_edges)
    unit, factor = (u.rad, 2 * np.pi * freq) if phase else (u.s, 1.0)
    points = style.Points(freq, ends, factor * shown.lag, factor * shown.lag_err, shown.reliable)
    curves = []
    if model is not None:
        expected = bias_of(estimate, model, recipe=shown.recipe)
        curves = [factor * expected.intrinsic_lag, factor * expected.lag]
    for panel in panels:
        panel.frequency_axis()
    top.lag_axis(*style.span(points, *curves), unit)
    top.points(points, look := top.style(keywords, "from segments"))
    if curves:
        top.guide(freq, curves[0], look, "intrinsic", "--")
        top.guide(freq, curves[1], look, "expected with leakage", "-")
    if shown is not estimate:
        top.remarks.append(style.MERGED)
    for bottom in style.free_for("Coherence", lower):
        means = mean_over(estimate, shown, estimate.coherence)
        _coherence_panel(bottom, estimate, points._replace(value=means, error=None), look)
    style.mark_limits(panels, look, estimate.selection.nu_crit, estimate.recipe.aliasing_limit)
    return style.finish(panels, title=title)

"""A spectrum in words."""

from itertools import pairwise

import numpy as np

from .._averaging.display import for_display, mean_over
from .._averaging.estimate import Estimate
from .._bias.prediction import describe_nu_crit
from .._checks.advice import likelihood_advice
from .._checks.guidelines import METHOD_NAMES
from .._common.summaries import labelled, with_error
from .._common.units import SIGN_CONVENTION, format_freq, format_time, time_unit
from .._curves.remarks import reading_rows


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
        edges, width = recipe.bin_edges / recipe.segment_size, 24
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

"""Likelihood lags in words, and as a figure."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import astropy.units as u
import numpy as np
from matplotlib import pyplot as plt

from .._common import plot_style as style
from .._common.arrays import Floats
from .._common.summaries import if_chosen, labelled, steps_in_words
from .._common.units import SIGN_CONVENTION, Units, time_unit
from .._curves.remarks import reading_rows
from .._formats.results.columns import lag_table
from .._inference.priors import THREE_SIGMA_FALL
from .._inference.qpo_table import in_words
from .._models.cross_spectrum import CrossSpectrumModel, evaluate, lag_phase, own_copy
from .._statistics.periodograms import wrap
from .measurement import OneBand
from .storage import COLUMNS


def _long_delay(found: OneBand, units: Units) -> list[tuple[str, str]]:
    """Return a row on the best constant delay, if others fit too or it wraps any bin's phase."""
    if not found.delays or np.isinf(found.lag_err).all():
        return []
    if not (found.delays[1:] or abs(found.delays[0]) * found.freq[-1] > 0.5):
        return []
    best, *others = map(units.time, found.delays)
    text = f"a constant delay fits best near {best}"
    if others:
        text += f", and about as well near {' or '.join(others)}"
    return [("Delay", f"{text}; see delay_scan()")]


def summarise(found: OneBand) -> str:
    """Return the points, blocks and bins, which of them were chosen, and every lag."""
    campaign, units = found.campaign, Units(found.campaign.cadence)
    chosen = found.chosen
    steps = steps_in_words(found.dt, campaign.cadence, units, chosen)
    count = found.provenance.n_observations or 1
    span = " to ".join(map(units.freq, found.edges[[0, -1]]))
    rows = [
        ("Sign", SIGN_CONVENTION),
        *reading_rows(found.provenance.read),
        ("Method", "exact likelihood, free of leakage; nothing is filled in"),
        (
            "Points",
            f"{campaign.band.time.size} in the band and {campaign.reference.time.size} in the "
            f"reference, {steps}" + f", from {count} observations" * (count > 1),
        ),
        (
            "Blocks",
            f"{campaign.spans.size}, of up to {units.time(campaign.spans.max())}"
            + if_chosen("block_size", chosen),
        ),
        ("Bins", f"{found.freq.size}, from {span}{if_chosen('edges', chosen)}"),
        *(("QPO", in_words(row, units.unit)) for row in found.qpos),
        *_long_delay(found, units),
        *(("Note", note) for note in found.provenance.notes),
        ("Reliable", f"{found.reliable.sum()} of {found.freq.size} lags"),
    ]
    edges = [units.freq(edge) for edge in found.edges]
    labels = [f"{low:>12} {high:>12}" for low, high in [("from", "to"), *pairwise(edges)]]
    remarks = [fault and f"unreliable: {fault}" for fault in found.faults]
    table = lag_table(found, COLUMNS, labels, remarks, units.unit == u.day)
    warning = [] if found.reliable.any() else ["No lag is reliable."]
    return "\n".join([*labelled(rows), "", *warning, *table])


def _scan_panel(ax: Any, scan: Floats | None, found: OneBand, unit: Any) -> None:
    """Draw the upper part of a delay scan; at a wrong delay it falls without limit."""
    if scan is None:
        ax.set(xticks=[], yticks=[])
        style.remark(ax, "The delay scan is drawn once delay_scan() has been called.")
        return
    delay, height = scan
    scale, name = (u.day.to(u.s), "days") if unit == u.day else time_unit(delay[-1])
    ax.plot(delay / scale, height, ".-", color=style.MEASURED, lw=1, ms=2)
    top = max(height.max(), THREE_SIGMA_FALL)
    ax.axhline(0, color=style.UNRELIABLE, lw=0.8, label="no coherence")
    ax.axhline(
        height.max() - THREE_SIGMA_FALL, color=style.LIMIT, ls="--", lw=1, label="3σ below the best"
    )
    if height.max() > THREE_SIGMA_FALL:
        best = delay[height.argmax()]
        label = f"best: {Units(found.campaign.cadence).time(best)}"
        ax.plot(best / scale, top, "o", ms=4, color=style.EXPECTED, label=label)
    ax.set(xlabel=f"Constant delay ({name})", ylabel="Δ ln L", ylim=(-1.2 * top, 1.25 * top))
    ax.set_xlim(delay[[0, -1]] / scale)
    style.legend(ax)


def _panels(axes: Any) -> tuple[Any, Any]:
    """Return the panels against frequency, and that for the scan if there is one."""
    if axes is not None and np.size(axes) != 3:
        return style.lag_panels(axes, 1.5), None
    if axes is None:
        size, heights = (7.5, 8), (3, 1.5, 1.5)
        axes = plt.subplots(3, figsize=size, height_ratios=heights, layout="constrained")[1]
        axes[0].sharex(axes[1])
        axes[0].tick_params(labelbottom=False, which="both")
    axes = style.panels(axes, (1, 1, 1))
    return axes[:2], axes[2]


def plot_lags(
    found: OneBand,
    scan: Callable[[], Floats | None],
    given: Any,
    *,
    model: Any,
    title: str | None,
    phase: bool,
) -> Any:
    """Draw the lags, with bars that span its frequency bins."""
    (axes, below), unit = _panels(given), Units(found.campaign.cadence).unit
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
    qpos = factor * np.array([row["freq"] for row in found.qpos])
    for ax in axes:
        style.mark_qpos(ax, qpos)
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
    if below is None:
        return axes
    _scan_panel(below, scan(), found, unit)
    # Programs unpack the two axes of a new figure.
    return axes if given is None else np.append(axes, below)

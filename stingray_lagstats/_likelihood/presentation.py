"""Likelihood lags in words, and as a figure."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import astropy.units as u
import numpy as np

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


def _scan_panel(
    panel: style.Plotter, scan: Floats | None, found: OneBand, look: style.Style
) -> None:
    """Draw the upper part of a delay scan; at a wrong delay it falls without limit."""
    # Without a scan, the ticks would mean nothing.
    panel.ax.axis(scan is not None or bool(panel.units))
    if scan is None:
        panel.remarks.append("Call delay_scan() first, to see the scan here")
        return
    (delay, height), units = scan, Units(found.campaign.cadence)
    panel.axis("x", "Constant delay", "days" if units.unit == u.day else time_unit(delay[-1])[1])
    panel.axis("y", "Δ ln L")
    panel.guide(delay, height, look, "", "-")
    top = max(height.max(), THREE_SIGMA_FALL)
    panel.hold(-1.1 * top, 1.1 * top)
    panel.mark("y", 0, "no coherence", color="0.7", ls="-")
    panel.mark("y", height.max() - THREE_SIGMA_FALL, "3σ below best", color=look["color"], ls="--")
    if height.max() > THREE_SIGMA_FALL:
        best = delay[height.argmax()]
        panel.line(best, top, look, marker="o", ls="none", label=f"best: {units.time(best)}")


def plot_lags(
    found: OneBand,
    scan: Callable[[], Floats | None],
    axes: Any,
    keywords: style.Style,
    *,
    model: Any,
    title: str | None,
    phase: bool,
) -> Any:
    """Draw the lags, the intrinsic coherence and the delay scan."""
    top, *lower = panels = style.panels(axes, 2, 1, 1.5, n_shared=2)
    unit, curves = Units(found.campaign.cadence).unit, []
    lag, error = (found.phase, found.phase_err) if phase else (found.lag, found.lag_err)
    points = style.Points(found.freq, style.ends_of(found.edges), lag, error, found.reliable)
    fine = np.geomspace(found.edges[0], found.edges[-1], 200)
    if model is not None:
        shape = model.lag if isinstance(model, CrossSpectrumModel) else own_copy(model, "lag")
        curves = [
            wrap(lag_phase(shape, nu)) if phase else evaluate(shape, "lag", nu)
            for nu in (fine, found.freq)
        ]
    for panel in panels[:2]:
        panel.frequency_axis(unit)
    top.lag_axis(*style.span(points, *curves[1:]), u.rad if phase else unit)
    top.points(points, look := top.style(keywords, "from the likelihood"))
    if curves:
        top.guide(fine, curves[0], look, "model", "--")
    for middle in style.free_for("Intrinsic coherence", lower[:1]):
        middle.axis("y", "Intrinsic coherence", label="Intrinsic\ncoherence")
        middle.hold(0, 1.05)
        value, error = found.intrinsic_coherence, found.intrinsic_coherence_err
        middle.points(points._replace(value=value, error=error), look | {"label": None})
    style.mark_qpos(panels[:2], [row["freq"] for row in found.qpos])
    for bottom in lower[1:]:
        _scan_panel(bottom, scan(), found, look)
    drawn = style.finish(panels[:2], panels[2:], title=title)
    # Programs unpack the two axes of a new figure.
    return drawn[:2] if axes is None else drawn

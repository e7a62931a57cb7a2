"""Lags from the likelihood in words."""

import astropy.units as u
import numpy as np

from .._common.summaries import labelled, with_error
from .._common.units import SIGN_CONVENTION, Units, time_unit
from .._curves.frames import DAY
from .._curves.remarks import reading_rows
from .._inference.qpo_table import in_words
from .grid import cells_per_cadence
from .layout import aliasing_limit
from .measurement import Measurement


def _doubt(found: Measurement, row: int) -> str:
    """Return why a bin is not reliable; nothing if it is."""
    if found.reliable[row]:
        return ""
    if found.freq[row] > aliasing_limit(found.campaign):
        return "unreliable: aliased"
    if found.turn_in_doubt[row]:
        return "unreliable: whole turns in doubt"
    is_too_slow = found.edges[row + 1] * found.campaign.spans.max() < 1
    return f"unreliable: {'under one cycle' if is_too_slow else 'too little coherence'}"


def _lag_table(found: Measurement, units: Units) -> list[str]:
    errors = found.lag_err[found.reliable] if found.reliable.any() else 1 / found.freq
    scale, unit = time_unit(min(10 * float(np.median(errors)), 1.0))
    if units.unit == u.day:
        scale, unit = DAY, "days"
    lines = [] if found.reliable.any() else ["No lag is reliable."]
    lines.append(
        f"{'from':>12} {'to':>12} {f'lag ({unit})':>11}   {'error':<9} intrinsic coherence"
    )
    for row, coherence in enumerate(found.intrinsic_coherence):
        low, high = map(units.freq, found.edges[row : row + 2])
        lag = with_error(found.lag[row] / scale, found.lag_err[row] / scale)
        text = "hidden by noise" if np.isnan(coherence) else f"{coherence:.2f}"
        if np.isfinite(error := found.intrinsic_coherence_err[row]):
            text += f" ± {error:.2f}" if error >= 0.005 else f" ± {error:.1g}"
        lines.append(f"{low:>12} {high:>12} {lag} {text:<16} {_doubt(found, row)}".rstrip())
    return lines


def _long_delay(found: Measurement, units: Units) -> list[tuple[str, str]]:
    """Return a row on the best constant delay, if it has rivals or winds any bin's phase."""
    if not found.delays or not (found.delays[1:] or abs(found.delays[0]) * found.freq[-1] > 0.5):
        return []
    best, *rivals = map(units.time, found.delays)
    text = f"a constant delay fits best near {best}"
    if rivals:
        text += f", and about as well near {' or '.join(rivals)}"
    return [("Delay", f"{text}; see delay_scan()")]


def summarise(found: Measurement) -> str:
    """Return the points, blocks and bins, which of them were chosen, and every lag."""
    campaign, units = found.campaign, Units(found.campaign.cadence)

    def origin(name: str) -> str:
        return f" (chosen; set `{name}` to change it)" * (name in found.chosen)

    steps = f"unbinned, typically {units.time(campaign.cadence)} apart"
    if found.dt is not None:
        steps = f"in bins of {units.time(found.dt)}{origin('dt')}"
    if (cells := cells_per_cadence(campaign)) > 1:
        steps += f", at times rounded to {units.time(campaign.cadence / cells)}"
    count, ends = found.provenance.n_observations or 1, found.edges[[0, -1]]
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
            + origin("block_size"),
        ),
        ("Bins", f"{found.freq.size}, from {' to '.join(map(units.freq, ends))}{origin('edges')}"),
        *(("QPO", in_words(row, units.unit)) for row in found.qpos),
        *_long_delay(found, units),
        *(("Note", note) for note in found.provenance.notes),
        ("Reliable", f"{found.reliable.sum()} of {found.freq.size} lags"),
    ]
    return "\n".join([*labelled(rows), "", *_lag_table(found, units)])

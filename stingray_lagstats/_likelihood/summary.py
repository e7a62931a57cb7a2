"""Lags from the likelihood in words."""

from itertools import pairwise

import astropy.units as u

from .._common.summaries import labelled
from .._common.units import SIGN_CONVENTION, Units
from .._curves.remarks import reading_rows
from .._formats.results.columns import lag_table
from .._inference.qpo_table import in_words
from .measurement import Measurement
from .storage import COLUMNS


def _long_delay(found: Measurement, units: Units) -> list[tuple[str, str]]:
    """Return a row on the best constant delay, if others fit too or it wraps any bin's phase."""
    if not found.delays or not (found.delays[1:] or abs(found.delays[0]) * found.freq[-1] > 0.5):
        return []
    best, *others = map(units.time, found.delays)
    text = f"a constant delay fits best near {best}"
    if others:
        text += f", and about as well near {' or '.join(others)}"
    return [("Delay", f"{text}; see delay_scan()")]


def summarise(found: Measurement) -> str:
    """Return the points, blocks and bins, which of them were chosen, and every lag."""
    campaign, units = found.campaign, Units(found.campaign.cadence)

    def origin(name: str) -> str:
        return f" (chosen; set `{name}` to change it)" * (name in found.chosen)

    steps = f"unbinned, typically {units.time(campaign.cadence)} apart"
    if found.dt is not None:
        steps = f"in bins of {units.time(found.dt)}{origin('dt')}"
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
    edges = [units.freq(edge) for edge in found.edges]
    labels = [f"{low:>12} {high:>12}" for low, high in [("from", "to"), *pairwise(edges)]]
    remarks = [fault and f"unreliable: {fault}" for fault in found.faults]
    table = lag_table(found, COLUMNS, labels, remarks, units.unit == u.day)
    warning = [] if found.reliable.any() else ["No lag is reliable."]
    return "\n".join([*labelled(rows), "", *warning, *table])

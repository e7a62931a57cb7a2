"""The verdict on flares and bad points that dominate a result, and the GTIs that exclude them."""

import numpy as np

from .._averaging.provenance import Provenance
from .._common.errors import warn
from .._common.units import format_time
from .._curves.intervals import merged
from .._curves.remarks import BACKGROUND_KEPT, BACKGROUND_SUBTRACTED
from .._statistics.bursts import Burst
from .checklist import BEYOND, Verdict

# `gti` takes a time this far off as an open end.
_END_OF_TIME = "1e11"


def good_times(burst: Burst) -> str:
    """Return all the times outside a burst, as the text of a keyword's value."""
    digits = max(1 - int(np.floor(np.log10(burst.timescale))), 0)
    edges = merged(np.array(burst.times), burst.timescale).ravel()
    texts = [f"-{_END_OF_TIME}", *(f"{edge:.{digits}f}" for edge in edges), _END_OF_TIME]
    pairs = zip(texts[::2], texts[1::2], strict=True)
    return f"[{', '.join(f'[{start}, {stop}]' for start, stop in pairs)}]"


def _of_background(source: Provenance) -> str:
    """Say what the headers tell of the background."""
    for note in source.notes:
        if note.startswith(BACKGROUND_KEPT):
            return f" {note}"
    if any(note.startswith(BACKGROUND_SUBTRACTED) for note in source.notes):
        return " The headers say that it was subtracted, but a flare is seldom subtracted exactly."
    return ""


def burst_verdict(burst: Burst | None, source: Provenance) -> Verdict:
    """Return a warning whose value is the share of the time that holds a burst, or a pass."""
    remedy = "Leave those times out with `gti`"
    if burst is None:
        finding = "no short part of the time holds most of the variance."
        return Verdict("stationarity", "pass", 1.0, finding, BEYOND, f"{remedy}.")
    finding = (
        f"{burst.variance_share:.0%} of the variance over {format_time(burst.timescale)} lies in "
        f"{burst.time_share:.0%} of the time, as in a burst, a flare or bad points."
    )
    if burst.times:
        remedy = f"Leave those times out, and any that you cut before: `gti={good_times(burst)}`"
    epochs = [read.epoch for read in source.read if read.epoch is not None]
    if burst.times and len(set(epochs)) > 1:
        remedy += ". They are in s on the clock of the first band; convert them for the others"
    remedy = (
        "Flares of the background that both bands share pull the lags to zero, with small errors."
        f"{_of_background(source)} {remedy}. A burst of the source itself has its lag measured "
        "best in the time domain."
    )
    return Verdict("stationarity", "warn", burst.time_share, finding, BEYOND, remedy)


def warn_of_burst(burst: Burst | None, source: Provenance) -> None:
    """Warn if there is one."""
    if burst:
        verdict = burst_verdict(burst, source)
        warn(f"A flare or bad points dominate the result: {verdict.finding} {verdict.remedy}")

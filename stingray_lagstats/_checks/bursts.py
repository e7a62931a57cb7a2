"""The verdict on stationarity that a search for bursts gives."""

from .._common.units import format_time
from .._statistics.bursts import Burst
from .checklist import Verdict

_REMEDY = (
    "The errors and the reliable range assume steady variations. Leave the burst out with `gti`, "
    "or measure its lag in the time domain."
)


def burst_verdict(burst: Burst | None) -> Verdict:
    """Return a warning whose value is the share of the time that holds a burst, or a pass."""
    if burst is None:
        finding = "no short part of the time holds most of the variance."
        return Verdict("stationarity", "pass", 1.0, finding, "beyond the paper", _REMEDY)
    finding = (
        f"{burst.variance_share:.0%} of the variance over {format_time(burst.timescale)} lies in "
        f"{burst.time_share:.0%} of the time, as in a burst or a flare."
    )
    return Verdict("stationarity", "warn", burst.time_share, finding, "beyond the paper", _REMEDY)

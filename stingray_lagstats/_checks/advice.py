"""When segments are the wrong tool for the data."""

from .._averaging.estimate import Estimate
from .._common.units import format_freq, format_time
from .._statistics.selection import FEWEST_FOR_ERRORS

USE_LIKELIHOOD = "likelihood_lags() (analyze --method likelihood)"
_MOST_LOST = 1 / 3
# Segments shorter than this share of an orbit were chosen for faster variations.
_LEAST_ORBIT_SHARE = 0.05


def segment_faults(estimate: Estimate) -> str:
    """Return what is wrong with segments of these data, as a sentence; nothing if they serve."""
    source, size, faults = estimate.provenance, estimate.recipe.segment_size, []
    if (m := estimate.m.max()) < FEWEST_FOR_ERRORS - 1e-6:
        faults.append(f"give only m = {m:.3g}")
    if source.exposure and source.exposure_used is not None:
        lost = 1 - source.exposure_used / source.exposure
        faults += [f"lose {lost:.0%} of the exposure"] * (lost > _MOST_LOST)
    if source.orbit and _LEAST_ORBIT_SHARE * source.orbit <= size < source.orbit:
        faults.append(
            f"miss the frequencies under {format_freq(1 / size)}, since gaps recur every "
            f"{format_time(float(f'{source.orbit:.2g}'))}"
        )
    return f"Segments {' and '.join(faults)}." if faults else ""


def likelihood_advice(estimate: Estimate) -> str | None:
    """Return why `likelihood_lags` would serve these data better, or None if segments do."""
    faults = segment_faults(estimate)
    return f"{faults} {USE_LIKELIHOOD} needs none, and spans the gaps." if faults else None

"""What a light curve's own values say about its exposure."""

import numpy as np

from .._common.arrays import Floats

_WHOLE = 0.999
# Single precision, or an exposure from the difference of two large times.
_ROUNDING = 1e-6
# The slope against exposure is one or zero; it decides when its error is smaller than this.
_SLOPE_ERROR = 0.12


def are_whole(counts: Floats) -> bool | None:
    """Tell whether values are whole numbers; None if all are too large or too small to show it."""
    telling = counts[(np.abs(counts) > 100 * _ROUNDING) & (np.abs(counts) < 0.01 / _ROUNDING)]
    if not telling.size:
        return None
    return bool(np.all(np.abs(telling - np.round(telling)) <= _ROUNDING * (np.abs(telling) + 100)))


def _changes(flux: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """Return the changes of flux from bin to bin, and those that exposure alone would make."""
    known = np.isfinite(flux)
    flux, exposure = flux[known], exposure[known]
    level = flux.sum() / exposure.sum() if exposure.any() else 0.0
    return np.diff(flux), level * np.diff(exposure)


def follows_exposure(flux: Floats, exposure: Floats) -> bool | None:
    """Tell whether the flux rises and falls with the exposure; None if the data cannot tell."""
    # An unexposed bin is empty whether or not the others were corrected.
    seen, due = _changes(flux[exposure > 0], exposure[exposure > 0])
    if seen.size < 20 or not (weight := due @ due):
        return None
    slope = seen @ due / weight
    # Successive differences share a bin, which raises the variance of the slope by half.
    error = np.sqrt(1.5 * np.mean((seen - slope * due) ** 2) / weight)
    is_clear = error < _SLOPE_ERROR and min(abs(slope), abs(slope - 1)) < 4 * error + 0.1
    return bool(slope > 0.5) if is_clear else None


def misfit(flux: Floats, exposure: Floats) -> float:
    """Return how much of the flux's change from bin to bin an exposure leaves unexplained."""
    seen, due = _changes(flux, exposure)
    return float(np.sum((seen - due) ** 2))


def is_uncorrected(counts: Floats, exposure: Floats) -> bool | None:
    """Tell whether rates, times the bin size, are still counts in part of the bin.

    In a partly exposed bin they are whole numbers either as they stand or once multiplied by
    the exposure. After background subtraction they are neither, and their trend must tell.
    """
    partial = (exposure > 0) & (exposure < _WHOLE) & np.isfinite(counts)
    as_given, undone = are_whole(counts[partial]), are_whole((counts * exposure)[partial])
    if bool(as_given) != bool(undone):
        return bool(as_given)
    return follows_exposure(counts, exposure)

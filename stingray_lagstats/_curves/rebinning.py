"""Longer time bins: exact sums of whole bins, or one bin per orbit (Sect. 4.2)."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Floats, true_runs
from .._common.errors import InputError
from .curve import Curve, Stretch, require_bins
from .intervals import covered_width, merged, phased_centres, well_exposed
from .noise import variance_of


def bins_per(long: float, short: float) -> int:
    """Return how many short bins make a long one, or zero if that is not a whole number."""
    ratio = long / short
    return round(ratio) if abs(ratio - round(ratio)) <= 1e-5 * ratio else 0


def rebinning_factor(curve: Curve, dt: float) -> int:
    """Return how many of the curve's bins make one of `dt`."""
    if factor := bins_per(dt, curve.dt):
        return factor
    nearest = max(round(dt / curve.dt), 1) * curve.dt
    raise InputError(
        f"{curve.name} has bins of {curve.dt:.10g} s, and {dt:g} s is not a whole number of them. "
        f"Splitting bins would blur the lags: use `dt={nearest:.10g}`."
    )


def summed_blocks(stretch: Stretch, factor: int) -> Stretch:
    """Sum blocks of bins from the start of a stretch, dropping an incomplete last one."""
    if factor == 1:
        return stretch

    def blocks(values: Floats) -> Floats:
        return values[: values.size // factor * factor].reshape(-1, factor)

    time = blocks(stretch.time)
    return Stretch(
        (time[:, 0] + time[:, -1]) / 2,
        blocks(stretch.counts).sum(axis=1, dtype=float),
        None if stretch.error is None else np.linalg.norm(blocks(stretch.error), axis=1),
        None if stretch.filled is None else blocks(stretch.filled).mean(axis=1),
    )


def rebinned(curve: Curve, dt: float) -> Curve:
    """Return the curve in bins of `dt`, laid from the start of each stretch."""
    factor = rebinning_factor(curve, dt)
    stretches = [summed_blocks(s, factor) for s in curve.stretches if s.time.size >= factor]
    cover = curve.cover if factor == 1 else 1.0
    return replace(curve, dt=dt, stretches=tuple(stretches), cover=cover)


def in_partial_bins(curve: Curve, dt: float, min_exposure: float) -> Curve:
    """Return the mean rate in bins that the data cover only in part, centred on the data."""
    rebinning_factor(curve, dt)
    gti = merged(curve.intervals)
    require_bins(float(np.ptp(gti)) / dt, f"Binning {curve.name} at {dt:g} s", "Use a larger `dt`.")
    centres, rows = phased_centres(gti, dt), curve.joined()
    index = np.clip(np.round((rows.time - centres[0]) / dt).astype(int), 0, centres.size - 1)
    exposure = np.bincount(index, minlength=centres.size) * curve.dt / dt
    good = well_exposed(exposure, min_exposure)
    exposure[~good] = 1.0
    counts = np.bincount(index, rows.counts, centres.size) / exposure
    error = None
    if (variance := variance_of(rows)) is not None:
        error = np.sqrt(np.bincount(index, variance, centres.size)) / exposure
    binned = Stretch(centres, counts, error)
    stretches = tuple(binned.cut(*run) for run in true_runs(good).tolist())
    return replace(
        curve, dt=dt, stretches=stretches, cover=covered_width(gti, centres[good], dt) / dt
    )

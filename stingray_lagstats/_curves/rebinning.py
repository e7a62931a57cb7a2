"""Changes to a curve's bins: short gaps filled, longer bins, or one per orbit (Sect. 4.2)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Floats, true_runs
from .._common.errors import InputError
from .curve import STEP_TOLERANCE, Curve, Stretch, join, require_bins
from .intervals import covered_width, merged, phased_centres, well_exposed
from .noise import variance_of

_NOISE_BINS = 50
_FEWEST_ORBITS = 4
# Gaps that follow each other within this share of their usual distance keep its period.
_JITTER = 0.1


class RecurringGaps(NamedTuple):
    """The usual distance in s between long gaps, and the share of it that has data.

    `is_periodic` says that most of them keep that distance, as those of an orbit do.
    """

    period: float
    duty: float
    is_periodic: bool


def recurring_gaps(intervals: Floats) -> RecurringGaps | None:
    """Describe the gaps between good intervals that cost most time; None if they are few."""
    gaps, ends = intervals[1:, 0] - intervals[:-1, 1], intervals[1:, 0]
    if gaps.size < _FEWEST_ORBITS:
        return None
    # Neither dropouts nor a few long pauses between visits are the orbit.
    distances = np.diff(ends[gaps >= np.sort(gaps)[-_FEWEST_ORBITS] / 3])
    period = np.median(distances)
    is_usual = np.abs(distances - period) < _JITTER * period
    # The median is a whole number of time bins, which the mean is not held to.
    period = float(distances[is_usual].mean() if is_usual.any() else period)
    duty = np.diff(intervals).sum() / (distances.size + 2) / period
    return RecurringGaps(period, float(duty), bool(is_usual.mean() > 0.5))


def fillable_gaps(curve: Curve) -> Floats:
    """Return each gap's length in s; infinite where the bins after it lie on another grid."""
    gaps = (curve.intervals[1:, 0] - curve.intervals[:-1, 1]) / curve.dt
    missing = np.round(gaps)
    on_grid = np.abs(gaps - missing) <= STEP_TOLERANCE + 2 * curve.precision / curve.dt
    return np.where(on_grid, missing * curve.dt, np.inf)


def _noise_level(rows: Stretch, edge: int) -> float:
    """Return the noise per bin around a gap: from the errors, or else from the scatter."""
    near = slice(max(edge - _NOISE_BINS, 0), edge + _NOISE_BINS)
    if rows.error is not None:
        errors = rows.error[near][np.isfinite(rows.error[near])]
        if errors.any():
            return float(np.sqrt(np.mean(errors**2)))
    # Second differences of white noise have six times its variance, and all but ignore the source.
    curvature = np.diff(rows.counts[near].astype(float), 2)
    return float(np.sqrt(np.mean(curvature**2) / 6)) if curvature.size else 0.0


def _bridge(rows: Stretch, edge: int, n_missing: int, rng: np.random.Generator) -> Stretch:
    """Return the bins that join row ``edge - 1`` to row `edge`."""
    # A line between single bins would spread their noise over the whole gap.
    width = max(n_missing // 2, 1)
    before, after = rows.counts[max(edge - width, 0) : edge], rows.counts[edge : edge + width]
    anchors = [-(before.size + 1) / 2, n_missing + (after.size - 1) / 2]
    line = np.interp(np.arange(n_missing), anchors, [before.mean(), after.mean()])
    time = np.linspace(rows.time[edge - 1], rows.time[edge], n_missing + 2)[1:-1]
    level = _noise_level(rows, edge)
    error = None if rows.error is None else np.full(n_missing, level)
    return Stretch(time, line + level * rng.standard_normal(n_missing), error, np.ones(n_missing))


def filled(curve: Curve, max_gap: float, rng: np.random.Generator) -> Curve:
    """Return the curve with each gap up to `max_gap` bridged by a line plus noise."""
    gaps = fillable_gaps(curve)
    short = gaps <= max_gap * (1 + 1e-9)
    if not short.any():
        return curve
    require_bins(gaps[short].sum() / curve.dt, f"Filling {curve.name}", "Use a smaller `max_gap`.")
    stretches = []
    for members in np.split(np.arange(gaps.size + 1), np.flatnonzero(~short) + 1):
        parts = [curve.stretches[index] for index in members]
        if len(parts) > 1 and parts[0].error is None and variance_of(join(parts)) is not None:
            # Beside invented values, whole counts would no longer show their Poisson noise.
            parts = [part._replace(error=np.sqrt(part.counts)) for part in parts]
        rows, pieces, edge = join(parts), [parts[0]], 0
        for before, after, gap in zip(parts, parts[1:], gaps[members[:-1]], strict=False):
            edge += before.time.size
            pieces += [_bridge(rows, edge, round(gap / curve.dt), rng), after]
        stretches.append(join(pieces))
    return replace(curve, stretches=tuple(stretches))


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

"""Good time intervals: arrays of ``(start, stop)`` rows, and how they cover bins."""

import numpy as np

from .._common.arrays import Booleans, Floats

# Bins whose exposure is spread this widely are taken as wholly covered.
_NEARLY_WHOLE = 0.95
_LEAST_COVERAGE = 0.99


def merged(intervals: Floats, max_gap: float = 0.0) -> Floats:
    """Return the intervals sorted, with those that overlap or lie within `max_gap` joined."""
    intervals = np.asarray(intervals, dtype=float).reshape(-1, 2)
    intervals = intervals[intervals[:, 1] > intervals[:, 0]]
    if not intervals.size:
        return intervals
    starts, stops = intervals[np.argsort(intervals[:, 0])].T
    stops = np.maximum.accumulate(stops)
    apart = starts[1:] - stops[:-1] > max_gap
    return np.column_stack([starts[np.append(True, apart)], stops[np.append(apart, True)]])


def contains(intervals: Floats, time: Floats) -> Booleans:
    """Tell which times lie in merged intervals."""
    return np.asarray(np.searchsorted(intervals.ravel(), time, side="right") % 2 == 1)


def intersection(first: Floats, second: Floats) -> Floats:
    """Return the time common to two sets of merged intervals."""
    cuts = np.union1d(first, second)
    common = contains(first, cuts[:-1]) & contains(second, cuts[:-1])
    return merged(np.column_stack([cuts[:-1], cuts[1:]])[common])


def total_time(intervals: Floats) -> float:
    """Return the summed length of the intervals."""
    return float(np.sum(intervals[:, 1] - intervals[:, 0]))


def typical_length(intervals: Floats) -> float:
    """Return the length of the interval that holds the median second of exposure."""
    lengths = np.sort(intervals[:, 1] - intervals[:, 0])
    return float(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])


def coverage(intervals: Floats, centres: Floats, dt: Floats | float) -> Floats:
    """Return the fraction of each bin that lies in merged intervals."""
    if not intervals.size:
        return np.zeros(centres.size)
    elapsed = np.repeat(np.append(0, np.cumsum(np.diff(intervals))), 2)[1:-1]
    before, after = (np.interp(centres + s * dt, intervals.ravel(), elapsed) for s in (-0.5, 0.5))
    fraction = (after - before) / dt
    return np.where(fraction > 1 - 4 * np.spacing(np.abs(intervals).max()) / dt, 1.0, fraction)


def well_exposed(exposure: Floats, min_exposure: float) -> Booleans:
    """Tell which bins have at least `min_exposure` times the typical (median) exposure."""
    exposed = np.isfinite(exposure) & (exposure > 0)
    if not exposed.any():
        return exposed
    return exposed & (exposure >= min_exposure * np.median(exposure[exposed]) * (1 - 1e-6))


def covered_bins(intervals: Floats, centres: Floats, dt: float, min_exposure: float) -> Booleans:
    """Tell which sorted bins lie in intervals that do not say if part-covered ones are right.

    Such bins must be nearly whole, unless the intervals are mere dropouts within the bins.
    """
    slack = (1 - _LEAST_COVERAGE) * dt
    joined = merged(intervals, slack)
    if joined.size and typical_length(joined) < 2 * dt:
        return well_exposed(coverage(intervals, centres, dt), min_exposure)
    good = np.zeros(centres.size, dtype=bool)
    reach = dt / 2 - slack - 2 * np.spacing(np.abs(centres[[0, -1]]).max())
    for start, stop in np.searchsorted(centres, joined + np.array([reach, -reach])).tolist():
        good[start:stop] = True
    return good


def covered_width(intervals: Floats, centres: Floats, dt: float) -> float:
    """Return the time over which a typical bin averages (the bin width of Eq. 7).

    It is the width of a top hat with the same variance as the exposure within the bin, so
    that one visit per orbit narrows a bin and many scattered dropouts do not.
    """
    sample = centres[:: max(centres.size // 2000, 1)]
    inside = contains(intervals, sample[:, None] + dt * (np.arange(512) - 255.5) / 512)
    inside = inside[inside.any(axis=1)]
    if not inside.size:
        return dt
    position = np.broadcast_to(np.arange(512.0), inside.shape)
    width = float(np.median(np.sqrt(12 * np.var(position, axis=1, where=inside) + 1))) / 512
    return dt if width > _NEARLY_WHOLE else width * dt


def phased_centres(intervals: Floats, dt: float) -> Floats:
    """Return the centres of bins that span the intervals, with the exposure in their middle."""
    phasors = np.exp(2j * np.pi * (intervals - intervals[0, 0]) / dt)
    middle = np.angle(np.sum(phasors[:, 1] - phasors[:, 0]) / 1j) / (2 * np.pi) * dt
    first, last = np.round((np.array([0, np.ptp(intervals)]) - middle) / dt)
    return np.asarray(intervals[0, 0] + middle + np.arange(first, last + 1) * dt)

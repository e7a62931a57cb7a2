"""Two curves onto the same bins, and many curves into pairs by time."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError, warn
from .._common.units import format_time
from .curve import Curve, Stretch
from .intervals import intersection, merged, total_time
from .noise import variance_of
from .rebinning import bins_per, summed_blocks

# The largest offset between two grids, in bins, that is let pass into the lag.
_GRID_TOLERANCE = 1e-4
_LEAST_SIMULTANEOUS = 0.5


def _common_step(first: Curve, second: Curve, dt: float | None) -> float:
    """Return the shortest bin that is a whole number of each curve's bins."""
    if bins_per(max(first.dt, second.dt), min(first.dt, second.dt)) == 1:
        return min(first.dt, second.dt, key=lambda value: len(repr(value)))
    step = first.dt * Fraction(second.dt / first.dt).limit_denominator(1000).numerator
    if dt is not None and bins_per(dt, step) and bins_per(step, second.dt):
        return step
    remedy = (
        f"Give `dt={step:g}` or a multiple of it, or" if bins_per(step, second.dt) else "Please"
    )
    raise InputError(
        f"{first.name} has bins of {first.dt:g} s and {second.name} of {second.dt:g} s. "
        f"{remedy} extract both with the same bin size."
    )


def _overlapping(first: Curve, second: Curve) -> list[tuple[Stretch, Stretch]]:
    """List the pairs of stretches that share some time."""
    margin = min(first.dt, second.dt) / 4
    lows = np.searchsorted(second.intervals[:, 1], first.intervals[:, 0] + margin)
    highs = np.searchsorted(second.intervals[:, 0], first.intervals[:, 1] - margin)
    return [
        (stretch, other)
        for stretch, low, high in zip(first.stretches, lows, highs, strict=True)
        for other in second.stretches[low:high]
    ]


def _offset_error(first: Curve, second: Curve, offset: float, time: float) -> InputError:
    offset = math.remainder(offset, min(first.dt, second.dt))
    return InputError(
        f"The bins of {first.name} and {second.name} are offset by {abs(offset):.4g} s (near "
        f"t = {time:.10g} s; the bins are {first.dt:.10g} s and {second.dt:.10g} s). The offset "
        "would pass for a lag. Extract both with the same start time and bin size, or give the "
        "events."
    )


def common_bins(first: Curve, second: Curve, dt: float | None) -> tuple[Curve, Curve]:
    """Return both curves, which share a time frame, on the bins that are good in both."""
    step = _common_step(first, second, dt)
    factors = [round(step / curve.dt) for curve in (first, second)]
    precision = first.precision + second.precision
    tolerance = _GRID_TOLERANCE * min(first.dt, second.dt) + precision
    kept: tuple[list[Stretch], list[Stretch]] = ([], [])
    for a, b in _overlapping(first, second):
        start = max(a.time[0] - first.dt / 2, b.time[0] - second.dt / 2) - tolerance
        i, j = (
            int(np.searchsorted(s.time, start + c.dt / 4)) for s, c in ((a, first), (b, second))
        )
        edges_a = a.time[i : i + factors[0]] - first.dt / 2
        edges_b = b.time[j : j + factors[1]] - second.dt / 2
        if not (edges_a.size and edges_b.size):
            continue
        apart = np.abs(edges_a[:, None] - edges_b)
        skip_a, skip_b = np.unravel_index(np.argmin(apart), apart.shape)
        i, j = i + int(skip_a), j + int(skip_b)
        n = min((a.time.size - i) // factors[0], (b.time.size - j) // factors[1])
        if n == 0 or edges_a.size < factors[0] or edges_b.size < factors[1]:
            continue
        a = summed_blocks(a.cut(i, i + n * factors[0]), factors[0])
        b = summed_blocks(b.cut(j, j + n * factors[1]), factors[1])
        for row in (0, n // 2, -1):
            if abs(offset := a.time[row] - b.time[row]) > tolerance:
                raise _offset_error(first, second, offset, a.time[row])
        kept[0].append(a)
        kept[1].append(b._replace(time=a.time))
    aligned = [
        replace(curve, dt=step, stretches=tuple(parts), precision=precision)
        for curve, parts in zip((first, second), kept, strict=True)
    ]
    return aligned[0], aligned[1]


def hold_same_counts(first: Curve, second: Curve) -> bool:
    """Tell whether two aligned curves are copies, up to the rounding of a file."""
    pairs = zip(first.stretches, second.stretches, strict=True)
    return bool(first.stretches) and all(
        np.allclose(a.counts[rows], b.counts[rows], rtol=1e-5, atol=0)
        for a, b in pairs
        for rows in (slice(64), slice(None))
    )


def combined(first: Curve, second: Curve, sign: int) -> Curve:
    """Return the sum of two aligned, independent curves, or the first without its part."""
    stretches = []
    for a, b in zip(first.stretches, second.stretches, strict=True):
        error = None
        if a.error is not None or b.error is not None:
            mine, theirs = variance_of(a), variance_of(b)
            if mine is not None and theirs is not None:
                error = np.sqrt(np.maximum(mine + sign * theirs, 0))
        stretches.append(Stretch(a.time, a.counts + sign * b.counts, error))
    name = f"{first.name} {'+' if sign > 0 else '-'} {second.name}"
    instrument = first.instrument and first.instrument.joined(second.instrument)
    return replace(first, name=name, stretches=tuple(stretches), instrument=instrument)


def _shared_time(first: Curve, second: Curve) -> float:
    """Return the good time that two curves share, ignoring a touch at the ends."""
    a, b = first.intervals, second.intervals
    if a[0, 0] >= b[-1, 1] or b[0, 0] >= a[-1, 1]:
        return 0.0
    shared = total_time(intersection(merged(a), merged(b)))
    return shared if shared > min(first.dt, second.dt) / 2 else 0.0


def require_simultaneous(names: tuple[str, str], first: Floats, second: Floats) -> None:
    """Refuse two data sets of one band that overlap too little to be summed."""
    shared = total_time(intersection(merged(first), merged(second)))
    longer = max(total_time(first), total_time(second))
    if shared < _LEAST_SIMULTANEOUS * longer:
        raise InputError(
            f"{names[0]} and {names[1]} overlap for {format_time(shared)} of "
            f"{format_time(longer)}. They are not independent, and their sum would lose the "
            "rest. Trim them to separate times, or to the same times to have them summed."
        )


def warn_unpaired(names: list[str]) -> None:
    """Say which inputs have no counterpart."""
    if names:
        warn(f"Left out for want of simultaneous data in the other band: {', '.join(names)}.")


def _require_summable(group: list[Curve], curve: Curve, dt: float | None) -> None:
    for other in group:
        if hold_same_counts(*common_bins(other, curve, dt)):
            raise InputError(
                f"{other.name} and {curve.name} hold the same data at the same times, which "
                "would be counted twice. Give each light curve once."
            )
        same_detector = curve.instrument and curve.instrument == other.instrument
        if same_detector and curve.energy and curve.energy.overlaps(other.energy):
            raise InputError(
                f"{other.name} ({other.energy}) and {curve.name} ({curve.energy}) are from the "
                "same detector at the same time, so they share photons. Give one of them."
            )
        require_simultaneous((other.name, curve.name), other.intervals, curve.intervals)


def sum_simultaneous(curves: list[Curve], dt: float | None) -> tuple[list[Curve], list[str]]:
    """Sum the curves of one band that cover the same time, such as NuSTAR's two modules.

    Returns
    -------
    curves : list of Curve
        No two overlap.
    sums : list of str
        The names of those that are sums.
    """
    groups: list[list[Curve]] = []
    for curve in sorted(curves, key=lambda curve: curve.intervals[0, 0]):
        partners = [g for g in groups if any(_shared_time(other, curve) for other in g)]
        for group in partners:
            _require_summable(group, curve, dt)
        if partners:
            partners[0].append(curve)
        else:
            groups.append([curve])
    totals = []
    for total, *others in groups:
        for other in others:
            total = combined(*common_bins(total, other, dt), sign=1)
        totals.append(total)
    summed = [total.name for total, group in zip(totals, groups, strict=True) if len(group) > 1]
    return totals, summed


def _extent(curves: list[Curve]) -> str:
    start, stop = min(c.intervals[0, 0] for c in curves), max(c.intervals[-1, 1] for c in curves)
    epoch = curves[0].frame.mjdref
    return f"{start:.10g} to {stop:.10g} s" + ("" if epoch is None else f" from MJD {epoch:.8g}")


def pair_by_time(
    bands: list[Curve], references: list[Curve], dt: float | None
) -> list[tuple[Curve, Curve]]:
    """Return each simultaneous band and reference on their common bins, in order of time."""
    pairs, used = [], set()
    for band in bands:
        for reference in references:
            if _shared_time(band, reference):
                pair = common_bins(band, reference, dt)
                if pair[0].stretches:
                    pairs.append(pair)
                    used |= {band, reference}
    if not pairs:
        raise InputError(
            f"The band ({_extent(bands)}) and the reference ({_extent(references)}) have no good "
            "time in common. Give simultaneous light curves, and check their epochs (MJDREF)."
        )
    warn_unpaired([curve.name for curve in bands + references if curve not in used])
    return sorted(pairs, key=lambda pair: pair[0].intervals[0, 0])

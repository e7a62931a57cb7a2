"""The one way from a reader's rows to even bins, or to points at any times."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Booleans, Floats, true_runs
from .._common.errors import InputError, warn
from .._curves.curve import (
    STEP_TOLERANCE,
    Curve,
    Stretch,
    UnevenSamplingError,
    require_sane_span,
    rounding_of,
    split_into_stretches,
    tidy,
)
from .._curves.frames import DAY
from .._curves.intervals import contains, coverage, covered_bins, covered_width, well_exposed
from .._curves.points import Points
from .._curves.remarks import OUTSIDE_GTIS, UNDEREXPOSED, left_out, reading_notes
from .good_times import GoodTimes
from .measurements import are_whole, follows_exposure, measured_rows
from .options import USUAL_EXPOSURE, ReadOptions, not_applied
from .rows import Rows
from .times import (
    SECONDS,
    Step,
    TimeUnit,
    could_be_days,
    guess_even_unit,
    guess_uneven_unit,
    measure_step,
    on_even_grid,
    unclear_unit,
)

_OTHER_RESOLUTION = "as bins of another size"
_MOST_ODD_WIDTHS = 0.2
# This many odd bins in a row are a change of resolution, and no ends of GTIs.
_SHORTEST_ODD_RUN = 4


def _put_in_order(rows: Rows, may_repeat: bool) -> None:
    """Drop the rows without a time, and sort the others."""
    timed = np.isfinite(rows.stamps)
    if (lost := np.flatnonzero(~timed & np.isfinite(rows.flux))).size:
        warn(
            f"{lost.size} row(s) have a rate but no time, and count as gaps: {rows.where(lost[0])}."
        )
        rows.remarks += left_out("for want of a time", rows.name, lost.size)
    if not (n_rows := np.count_nonzero(timed)):
        raise InputError(f"{rows.name} has no rows of data; a light curve needs more.")
    if n_rows == 1 and not may_repeat and not (rows.step and rows.is_step_stated):
        raise UnevenSamplingError.because(
            f"{rows.name} has one row of data; a light curve needs more, or a list of such files."
        )
    if timed.all() and np.all(rows.stamps[1:] > rows.stamps[:-1]):
        return
    order = np.argsort(rows.stamps, kind="stable")
    order = order[timed[order]]
    rows.take(order)
    if not may_repeat and (repeated := np.flatnonzero(rows.stamps[1:] == rows.stamps[:-1])).size:
        raise UnevenSamplingError.because(
            f"{rows.where(order[repeated[0] + 1])} repeats the time "
            f"{rows.stamps[repeated[0]]:.15g}. Remove repeated rows, print the times with more "
            "digits, or put each light curve in a file of its own. If the table has no times, "
            "give `time_step`."
        )


def _to_seconds(rows: Rows, unit: TimeUnit) -> None:
    """Count the stamps in seconds, from a near epoch if they are dates."""
    first = float(rows.stamps[0])
    dated = unit.dated(first)
    origin, epoch = dated.origin(first)
    if unit != SECONDS:
        rows.read = rows.read._replace(time_unit=unit.symbol, epoch=dated.epoch)
    if rows.read.epoch is None:
        rows.read = rows.read._replace(epoch=rows.frame.epoch)
    require_sane_span(first * unit.seconds, rows.stamps[-1] * unit.seconds, rows.name)
    rows.stamps -= origin
    rows.stamps *= unit.seconds
    if rows.widths is not None:
        rows.widths *= unit.seconds
    if epoch is not None:
        rows.frame = replace(rows.frame, mjdref=epoch)
    rows.unit, rows.is_dated = SECONDS, epoch is not None and unit.seconds == DAY


def _guessed_unit(rows: Rows, step: Step) -> TimeUnit:
    """Return the unit of even stamps that state none, and say so if they could be days."""
    try:
        unit, is_doubtful = guess_even_unit(rows.stamps, step, rows.name, rows.unit_hint)
    except InputError:
        # Uneven sampling comes first: no choice of unit would mend it.
        grid = on_even_grid(rows.stamps, step.size, step.rounding, rows.name)
        good = np.ones(grid.size, dtype=bool)
        split_into_stretches(rows.name, Stretch(grid, grid), good, step.size, rounding_of(grid))
        raise
    taken = f"taken as {'seconds' if unit == SECONDS else 'days'}"
    what = f"Times were {taken} (see `time_unit`)"
    if is_doubtful:
        doubt = unclear_unit(rows.stamps, step.size, rows.name)
        rows.warn_of_guess(what, f"{doubt} They were {taken}.")
    elif rows.unit_hint is None and unit == SECONDS and could_be_days(rows.stamps, step.size):
        rows.remark(what)
    return unit


def _find_grid(rows: Rows) -> float:
    """Put printed stamps back on their grid in seconds, and return its step."""
    step, unit = measure_step(rows.stamps, rows.name), rows.unit
    if unit is None:
        unit = _guessed_unit(rows, step)
    _to_seconds(rows, unit)
    dt = tidy(step.size * unit.seconds, step.uncertainty * unit.seconds)
    rows.rounding = step.rounding * unit.seconds
    rows.stamps = on_even_grid(rows.stamps, dt, rows.rounding, rows.name)
    return dt


def _well_exposed(rows: Rows, good: Booleans, least: float) -> Booleans:
    """Tell the rows that have enough exposure, as a share of their bin or else as a time."""
    assert rows.exposure is not None
    least = 0.0 if rows.are_visits and least == USUAL_EXPOSURE else least
    share = np.where(good, rows.exposure, np.nan)
    is_enough = well_exposed(share, least)
    return (
        is_enough if rows.widths is None else is_enough | well_exposed(share * rows.widths, least)
    )


def _good_rows(rows: Rows, dt: float, options: ReadOptions, gti: GoodTimes | None) -> Booleans:
    """Tell which rows to use; `dt` is zero where they are not bins of one size."""
    if rows.error is not None and np.isnan(rows.error).all():
        # lightkurve fills the column so when it is given no errors.
        rows.error, rows.read = None, rows.read._replace(error=None)
    good = measured_rows(rows)
    filters = [] if rows.kept_times is None else [rows.kept_times]
    if gti is not None:
        wanted = gti.for_data(rows.stamps, rows.frame, rows.name, rows.is_dated)
        exposure = coverage(wanted, rows.stamps, dt) if dt and rows.exposure is None else None
        if exposure is not None and follows_exposure(
            np.where(good.mask, rows.flux, np.nan), exposure
        ):
            # These are the GTIs that the bins were filled in, which the file left out.
            rows.exposure, rows.gti, rows.is_corrected = exposure, wanted, False
        else:
            filters.append(wanted)
    if rows.exposure is not None:
        good.keep(_well_exposed(rows, good.mask, options.min_exposure), UNDEREXPOSED)
    for intervals in filters:
        inside = (
            covered_bins(intervals, rows.stamps, dt, options.min_exposure)
            if dt
            else contains(intervals, rows.stamps)
        )
        good.keep(inside, OUTSIDE_GTIS)
    if not good.mask.any() and dt:
        raise InputError(
            f"{rows.name} has no good bins. {' '.join(reading_notes([good]))} Check its columns "
            "and GTIs."
        )
    rows.remarks += good.remarks
    return good.mask


def _rescale(rows: Rows, good: Booleans, factor: Floats | float, dt: float) -> None:
    """Multiply the flux and its error by a factor, and correct both for exposure if need be."""
    if rows.exposure is not None and not rows.is_corrected and np.any(rows.exposure[good] != 1):
        per_count = 1.0 if rows.is_counts else dt
        if rows.error is None and per_count and are_whole(rows.flux[good] * per_count):
            # Once corrected, the values no longer show their own Poisson noise.
            rows.error = np.sqrt(np.abs(rows.flux) / per_count)
        if not rows.is_counts:
            rows.remark("Rates were corrected for their exposure")
        factor = factor / np.where(good, rows.exposure, 1.0)
    rows.flux *= factor
    if rows.error is not None:
        np.abs(rows.error, out=rows.error)
        rows.error *= factor


def _usual_width(rows: Rows, gti: GoodTimes | None) -> float | None:
    """Return the size of the bins in the times that the user wants, where sizes differ."""
    if rows.widths is None or gti is None:
        return None
    wanted = gti.for_data(rows.stamps, rows.frame, rows.name, rows.is_dated)
    inside = rows.widths[contains(wanted, rows.stamps) & (rows.widths > 0)]
    return float(np.median(inside)) if inside.size else None


def _drop_odd_widths(rows: Rows, dt: float, good: Booleans) -> Booleans:
    """Leave out rows without the usual bin size, refusing a table that has many."""
    if rows.widths is None:
        return good
    usual = np.abs(rows.widths - dt) <= STEP_TOLERANCE * dt
    odd = np.count_nonzero(good & ~usual)
    changes_size = np.diff(true_runs(good & ~usual)).max(initial=0) >= _SHORTEST_ODD_RUN
    if odd > _MOST_ODD_WIDTHS * np.count_nonzero(good) or (changes_size and rows.has_edges):
        raise UnevenSamplingError.because(
            f"The bins of {rows.name} are from {np.nanmin(rows.widths):g} to "
            f"{np.nanmax(rows.widths):g} s wide; `gti` can keep a time with one size."
        )
    if odd:
        warn(f"{odd} bin(s) of {rows.name} are not {dt:g} s wide like the rest, and count as gaps.")
        reason = _OTHER_RESOLUTION if changes_size else "for their odd width"
        rows.remarks += left_out(reason, rows.name, int(odd))
    rows.take(usual)
    return good[usual]


def changes_resolution(curve: Curve) -> bool:
    """Tell whether a curve lost a run of bins of another size, which points would keep."""
    return any(remark.what.endswith(_OTHER_RESOLUTION) for remark in curve.remarks)


def to_curve(rows: Rows, options: ReadOptions, gti: GoodTimes | None) -> Curve:
    """Return the good bins of evenly sampled rows."""
    _put_in_order(rows, may_repeat=False)
    if rows.step is None:
        dt = _find_grid(rows)
        good, precision = _good_rows(rows, dt, options, gti), rounding_of(rows.stamps)
    else:
        _to_seconds(rows, rows.unit or SECONDS)
        dt = _usual_width(rows, gti) or rows.step
        good = _drop_odd_widths(rows, dt, _good_rows(rows, dt, options, gti))
        precision = rounding_of(rows.stamps) + rows.rounding
    if options.time_step and abs(options.time_step - dt) > STEP_TOLERANCE * dt:
        raise InputError(
            f"{rows.name} has its own times, with a step of {dt:g} s, but `time_step` is "
            f"{options.time_step:g} s. Leave that out; to make longer bins, give `dt`."
        )
    _rescale(rows, good, 1.0 if rows.is_counts else dt, dt)
    time = rows.stamps
    stretches, measured = split_into_stretches(
        rows.name, Stretch(time, rows.flux, rows.error), good, dt, precision
    )
    dt = dt if rows.step is None else measured
    return Curve(
        rows.name,
        dt,
        stretches,
        rounding_of(time) + rows.rounding,
        rows.frame,
        rows.energy,
        rows.instrument,
        cover=1.0 if rows.gti is None else covered_width(rows.gti, time[good], dt) / dt,
        is_file=True,
        remarks=rows.remarks + (() if gti else rows.remarks_without_gti),
        is_unlabelled=rows.is_unlabelled,
        filter=rows.filter,
        read=rows.read,
        live_fraction=rows.live_fraction,
    )


def to_points(rows: Rows, options: ReadOptions, gti: GoodTimes | None) -> Points:
    """Return the good rows at whatever times they have, with counts as rates if widths allow."""
    _put_in_order(rows, may_repeat=True)
    _to_seconds(rows, rows.unit or guess_uneven_unit(rows.stamps, rows.name))
    good = _good_rows(rows, 0.0, options, gti)
    if rows.exposure is None and options.min_exposure not in (0, USUAL_EXPOSURE):
        rows.remarks += (not_applied("min_exposure", rows.name),)
    step = (rows.step or 0.0) * rows.is_step_stated
    widths = np.full(good.size, step) if rows.widths is None else rows.widths
    has_widths = rows.is_counts and np.all(widths[good] > 0)
    _rescale(rows, good, 1 / np.where(good, widths, 1.0) if has_widths else 1.0, step)
    points = Points(
        rows.name,
        rows.stamps,
        rows.flux,
        rows.error,
        widths,
        rows.frame,
        rows.remarks + (() if gti else rows.remarks_without_gti),
        rows.is_unlabelled,
        rows.filter,
        rows.read,
    )
    return points.where(good).tidied()

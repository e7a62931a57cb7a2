"""A light curve as any reader found it, and the one way from there to bins or points."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._arrays import Booleans, Floats
from .._curves.bands import EnergyRange, Instrument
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
from .._curves.frames import DAY, TimeFrame
from .._curves.intervals import contains, coverage, covered_bins, covered_width, well_exposed
from .._curves.points import Points
from .._errors import InputError, warn
from .exposure import are_whole, follows_exposure
from .good_times import GoodTimes
from .options import ReadOptions
from .printed_times import (
    Hint,
    could_be_days,
    guess_even_unit,
    guess_uneven_unit,
    measure_step,
    on_even_grid,
)
from .time_units import SECONDS, TimeUnit

_MOST_ODD_WIDTHS = 0.2


@dataclass(eq=False)
class Rows:
    """One band of a table, in the file's order. It owns its arrays, which are changed in place.

    Attributes
    ----------
    stamps : numpy.ndarray
        The middle of each bin in `unit`, which is None if the file does not state it.
    unit_hint : {"seconds", "days"} or None
        What the file suggests without stating it: count rates come in seconds.
    is_dated : bool
        Whether the stamps were dates before they became seconds.
    is_counts : bool
        Whether `flux` and `error` are per bin, and not per second.
    step : float or None
        The bin size in s. Without it the stamps are taken as printed, and so rounded.
    is_step_stated : bool
        False if `step` is only the usual distance between stamps, and so no exposure.
    widths : numpy.ndarray or None
        Each row's duration in `unit`.
    exposure : numpy.ndarray or None
        The share of each bin that was observed; `is_corrected` says if the flux allows for it.
    gti : numpy.ndarray or None
        The times in s during which the bins were filled.
    kept_times : numpy.ndarray or None
        Intervals in s outside which rows are bad, and which say nothing of exposure.
    rounding : float
        How far storage moved a stamp, in s.
    remarks, remarks_without_gti : tuple of str
        Notes for the summary; the latter hold only unless the user gives GTIs.
    place : callable
        Says where a row is, for a message.
    """

    name: str
    stamps: Floats
    flux: Floats
    error: Floats | None = None
    unit: TimeUnit | None = SECONDS
    unit_hint: Hint = None
    is_dated: bool = False
    is_counts: bool = False
    step: float | None = None
    is_step_stated: bool = True
    widths: Floats | None = None
    exposure: Floats | None = None
    is_corrected: bool = True
    gti: Floats | None = None
    kept_times: Floats | None = None
    rounding: float = 0.0
    frame: TimeFrame = field(default_factory=TimeFrame)
    energy: EnergyRange | None = None
    instrument: Instrument | None = None
    remarks: tuple[str, ...] = ()
    remarks_without_gti: tuple[str, ...] = ()
    place: Callable[[int], str] | None = None

    def take(self, chosen: Any) -> None:
        """Keep some of the rows."""
        for name in ("stamps", "flux", "error", "widths", "exposure"):
            if (column := getattr(self, name)) is not None:
                setattr(self, name, column[chosen])

    def where(self, row: int) -> str:
        """Return where a row is in the file."""
        return self.place(row) if self.place else f"{self.name}, row {row + 1}"


def _put_in_order(rows: Rows, may_repeat: bool) -> None:
    """Drop the rows without a time, and sort the others."""
    timed = np.isfinite(rows.stamps)
    if (lost := np.flatnonzero(~timed & np.isfinite(rows.flux))).size:
        warn(
            f"{lost.size} row(s) have a rate but no time, and count as gaps: {rows.where(lost[0])}."
        )
    if (n_rows := np.count_nonzero(timed)) < (1 if rows.step else 2):
        raise InputError(f"{rows.name} has {n_rows} row(s) of data; a light curve needs more.")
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
    origin, epoch = unit.dated(first).origin(first)
    require_sane_span(first * unit.seconds, rows.stamps[-1] * unit.seconds, rows.name)
    rows.stamps -= origin
    rows.stamps *= unit.seconds
    if rows.widths is not None:
        rows.widths *= unit.seconds
    if epoch is not None:
        rows.frame = replace(rows.frame, mjdref=epoch)
    rows.unit, rows.is_dated = SECONDS, epoch is not None and unit.seconds == DAY


def _find_grid(rows: Rows) -> float:
    """Put printed stamps back on their grid in seconds, and return its step."""
    step, unit = measure_step(rows.stamps, rows.name), rows.unit
    try:
        unit = unit or guess_even_unit(rows.stamps, step, rows.name, rows.unit_hint)
    except InputError:
        # Uneven sampling comes first: no choice of unit would mend it.
        grid = on_even_grid(rows.stamps, step.size, step.rounding, rows.name)
        good = np.ones(grid.size, dtype=bool)
        split_into_stretches(rows.name, Stretch(grid, grid), good, step.size, rounding_of(grid))
        raise
    is_assumed = (rows.unit, rows.unit_hint, unit) == (None, None, SECONDS)
    if is_assumed and could_be_days(rows.stamps, step.size):
        rows.remarks += (f"The times of {rows.name} were taken as seconds; see `time_unit`.",)
    _to_seconds(rows, unit)
    dt = tidy(step.size * unit.seconds, step.uncertainty * unit.seconds)
    rows.rounding = step.rounding * unit.seconds
    rows.stamps = on_even_grid(rows.stamps, dt, rows.rounding, rows.name)
    return dt


def _good_rows(rows: Rows, dt: float, options: ReadOptions, gti: GoodTimes | None) -> Booleans:
    """Tell which rows to use; `dt` is zero where they are not bins of one size."""
    good = np.isfinite(rows.flux)
    filters = [] if rows.kept_times is None else [rows.kept_times]
    if gti is not None:
        wanted = gti.for_data(rows.stamps, rows.frame, rows.name, rows.is_dated)
        exposure = coverage(wanted, rows.stamps, dt) if dt and rows.exposure is None else None
        if exposure is not None and follows_exposure(rows.flux, exposure):
            # These are the GTIs that the bins were filled in, which the file left out.
            rows.exposure, rows.gti, rows.is_corrected = exposure, wanted, False
        else:
            filters.append(wanted)
    if rows.exposure is not None:
        good = well_exposed(np.where(good, rows.exposure, np.nan), options.min_exposure)
    for intervals in filters:
        good &= (
            covered_bins(intervals, rows.stamps, dt, options.min_exposure)
            if dt
            else contains(intervals, rows.stamps)
        )
    return good


def _rescale(rows: Rows, good: Booleans, factor: Floats | float, dt: float) -> None:
    """Multiply the flux and its error by a factor, and correct both for exposure if need be."""
    if rows.exposure is not None and not rows.is_corrected and np.any(rows.exposure[good] != 1):
        per_count = 1.0 if rows.is_counts else dt
        if rows.error is None and per_count and are_whole(rows.flux[good] * per_count):
            # Once corrected, the values no longer show their own Poisson noise.
            rows.error = np.sqrt(np.abs(rows.flux) / per_count)
        if not rows.is_counts:
            rows.remarks += (f"The rates of {rows.name} were corrected for their exposure.",)
        factor = factor / np.where(good, rows.exposure, 1.0)
    rows.flux *= factor
    if rows.error is not None:
        np.abs(rows.error, out=rows.error)
        rows.error *= factor


def _drop_odd_widths(rows: Rows, dt: float, good: Booleans) -> Booleans:
    """Leave out rows without the usual bin size, refusing a table that has many."""
    if rows.widths is None:
        return good
    usual = np.abs(rows.widths - dt) <= STEP_TOLERANCE * dt
    odd = np.count_nonzero(good & ~usual)
    if odd > _MOST_ODD_WIDTHS * np.count_nonzero(good):
        raise UnevenSamplingError.because(
            f"The bins of {rows.name} are from {np.nanmin(rows.widths):g} to "
            f"{np.nanmax(rows.widths):g} s wide."
        )
    if odd:
        warn(f"{odd} bin(s) of {rows.name} are not {dt:g} s wide like the rest, and count as gaps.")
    rows.take(usual)
    return good[usual]


def to_curve(rows: Rows, options: ReadOptions, gti: GoodTimes | None) -> Curve:
    """Return the good bins of evenly sampled rows."""
    _put_in_order(rows, may_repeat=False)
    if rows.step is None:
        dt = _find_grid(rows)
        good, precision = _good_rows(rows, dt, options, gti), rounding_of(rows.stamps)
    else:
        dt = rows.step
        _to_seconds(rows, rows.unit or SECONDS)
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
    )


def to_points(rows: Rows, options: ReadOptions, gti: GoodTimes | None) -> Points:
    """Return the good rows at whatever times they have, with counts as rates if widths allow."""
    _put_in_order(rows, may_repeat=True)
    _to_seconds(rows, rows.unit or guess_uneven_unit(rows.stamps, rows.name))
    good = _good_rows(rows, 0.0, options, gti)
    step = (rows.step or 0.0) * rows.is_step_stated
    widths = np.full(good.size, step) if rows.widths is None else rows.widths
    has_widths = rows.is_counts and np.all(widths[good] > 0)
    _rescale(rows, good, 1 / np.where(good, widths, 1.0) if has_widths else 1.0, step)
    return Points(rows.name, rows.stamps, rows.flux, rows.error, widths, rows.frame).tidied(good)

"""What a light curve's values say: placeholders, limits, magnitudes and exposure."""

import numpy as np
from scipy import ndimage

from .._common.arrays import Booleans, Floats
from .._common.errors import InputError, warn
from .._curves.noise import has_huge_error
from .._curves.remarks import LIMITS, NO_VALUE, GoodRows
from .rows import Rows

_PLACEHOLDERS = "as placeholders such as 99.99 or -999"
# 99, 999, 9.999, 99.99 and so on, and the values near a number format's limit.
_NINES = [10.0**whole - 10.0**-part for whole in range(1, 10) for part in range(6)][1:]
_EXTREMES = [2**15 - 1, 2**15, 2**16 - 1, 2**31, 1e10]
_EXTREMES += [1e20, 1e30, 1e32, 1e38, 9.96921e36, 3.4028235e38, 1e99, 9.99e99]
# Few enough to stay in the processor's cache.
_ROWS_AT_ONCE = 2**16
_MARKS = np.sort(np.outer([1, -1], _NINES + _EXTREMES).ravel())
# These mark a gap too, but are ordinary values in other data.
_SMALL_MARKS = np.array([-9.0, -1.0])
# Single precision leaves a mark this close to its value.
_STORED = 1.2e-7
# A rounded measurement, such as an error of 1000, is that close to a long row of nines.
_ROUND = 10.0 ** np.arange(1, 10)
_FAR_SIGMAS = 5.0
# An error that is a mark is one only if it is this many times the usual error.
_FAR_ERROR = 10.0
# With more zeros than this among errors of few digits, the zeros are rounded errors.
_ROUNDED_SHARE = 0.2
# Variances from counts follow the flux to within this share, even when printed with few digits.
_POISSON_SPREAD = 0.05
_SHORTEST_ECLIPSE = 3
# An AB magnitude then gives mJy. It is fixed, so that all files of a band are on one scale.
_ZERO_POINT = 16.4
_FAINTEST = 90.0
# The error in mag of a flux that equals its own error.
_UNDETECTED = 2.5 / np.log(10)
_WHOLE = 0.999
# Single precision, or an exposure from the difference of two large times.
_ROUNDING = 1e-6
# The slope against exposure is one or zero; it decides when its error is smaller than this.
_SLOPE_ERROR = 0.12


def _is_mark(values: Floats, marks: Floats) -> Booleans:
    """Tell which values are among some marks, as far as single precision keeps them."""
    found = np.zeros(values.size, dtype=bool)
    low, high = (float(end.reduce(values, initial=np.nan)) for end in (np.fmin, np.fmax))
    slack = _STORED * np.abs(marks)
    for mark in marks[(marks + slack >= low) & (marks - slack <= high)]:
        found |= (values >= mark - _STORED * abs(mark)) & (values <= mark + _STORED * abs(mark))
    found[found] = ~np.isin(values[found], _ROUND)
    return found


def _usual_error(error: Floats | None, among: Booleans) -> float:
    """Return the median of the positive errors; zero if there are none."""
    positive = np.empty(0) if error is None else error[among & (error > 0)]
    return float(np.median(positive, overwrite_input=True)) if positive.size else 0.0


def _marked_errors(rows: Rows, good: Booleans) -> Booleans:
    """Tell the rows whose error is a mark, and far from those of the other rows."""
    assert rows.error is not None
    is_mark = good & _is_mark(rows.error, _MARKS)
    if not is_mark.any():
        return is_mark
    usual = _usual_error(rows.error, good & ~is_mark)
    is_far = (rows.error < 0) | (rows.error > _FAR_ERROR * usual)
    # In a file of a few rows, only a flux that is the same mark can confirm it.
    return is_mark & (is_far if usual else rows.error == rows.flux)


def _marked_fluxes(rows: Rows, good: Booleans) -> Booleans:
    """Tell the rows whose flux is a mark that the other rows could not have produced.

    A count of 99 among others near 100 is a measurement. A mark must lie beyond all other
    values, by more than their range over the number of its repeats, or be negative where the
    source is clearly positive.
    """
    flux, found = rows.flux, np.zeros(rows.flux.size, dtype=bool)
    is_large = good & _is_mark(flux, _MARKS)
    is_mark = is_large | (good & _is_mark(flux, _SMALL_MARKS))
    if not is_mark.any():
        return found
    others = good & ~is_mark
    if rows.error is not None:
        others &= ~has_huge_error(np.where(others, flux, np.nan), rows.error**2)
    if not others.any():
        return is_large & (flux < 0)
    low, high = (
        np.min(flux, where=others, initial=np.inf),
        np.max(flux, where=others, initial=-np.inf),
    )
    noise = _FAR_SIGMAS * _usual_error(rows.error, others)
    for mark in np.unique(flux[is_mark]):
        these = is_mark & (flux == mark)
        is_plain = bool(is_large[these].any())
        needed = max((high - low) / (np.count_nonzero(these) if is_plain else 1), noise)
        is_impossible = low >= 0 and mark < -noise and (is_plain or noise > 0)
        if max(mark - high, low - mark) > needed or is_impossible:
            found |= these
    return found


def _are_rounded_to_zero(error: Floats) -> bool:
    """Tell errors that were printed with too few digits from those that mark limits."""
    digit = error[error > 0].min()
    is_coarse = np.isclose(np.log10(digit), np.round(np.log10(digit))) and np.allclose(
        error / digit, np.round(error / digit)
    )
    return bool(is_coarse and np.mean(error == 0) > _ROUNDED_SHARE)


def _could_be_eclipsed(rows: Rows, is_zero: Booleans, is_measured: Booleans) -> Booleans:
    """Tell the runs of zeros whose errors are those of a measurement, which may be an eclipse."""
    assert rows.error is not None
    per_flux = rows.error[is_measured] ** 2 / rows.flux[is_measured]
    # Only errors from counting vanish with the flux.
    is_counted = np.ptp(per_flux) < _POISSON_SPREAD * np.median(per_flux)
    is_empty = is_zero & ((rows.error > 0) | ((rows.error == 0) & is_counted))
    return np.asarray(ndimage.binary_opening(is_empty, np.ones(_SHORTEST_ECLIPSE)))


def _leave_out_limits(rows: Rows, good: GoodRows) -> None:
    """Leave out zeros in a bright source, and errors of zero or less among positive ones."""
    flux, error = rows.flux, rows.error
    assert error is not None
    is_limit, is_zero = good.mask & (error <= 0), good.mask & (flux == 0)
    if not (is_limit.any() or is_zero.any()) or not (usual := _usual_error(error, good.mask)):
        return
    is_measured = good.mask & (error > 0) & ~is_zero
    low = np.min(flux, where=is_measured, initial=np.inf)
    high = np.max(flux, where=is_measured, initial=-np.inf)
    if low < _FAR_SIGMAS * usual or not is_measured.any():
        # An empty bin has no Poisson error, and a subtracted background may make it negative.
        is_limit &= (flux > 0) | (is_zero & (error < 0))
    elif is_zero.any():
        # A source that varies by more than its least flux may well reach zero.
        is_reached = (error > 0) & (low < high - low)
        is_eclipsed = _could_be_eclipsed(rows, is_zero & ~is_reached, is_measured)
        if is_eclipsed.any():
            rows.warn_of_guess(
                "Runs of zeros were taken as measurements",
                f"{np.count_nonzero(is_eclipsed)} rows of {rows.name} are zero in a bright source, "
                "and were kept as an eclipse. If they are gaps, write NaN or give `gti`.",
            )
        good.keep(~is_zero | is_reached | is_eclipsed, "as zeros in a bright source")
        is_limit &= ~is_zero
    if is_limit.any() and _are_rounded_to_zero(error[good.mask]):
        warn(
            f"{np.count_nonzero(is_limit)} errors of {rows.name} are zero, and were taken as "
            "rounded. Print more digits, or remove the rows if they are upper limits."
        )
    else:
        good.keep(~is_limit, LIMITS)


def _to_fluxes(rows: Rows, good: Booleans, unit: float) -> None:
    """Turn magnitudes m ± σ into fluxes F = 10^(-0.4 (m - 16.4)) ± 0.4 ln(10) σ F."""
    magnitudes = np.where(good, unit * rows.flux, np.nan)
    if (wild := np.flatnonzero(np.abs(magnitudes) > _FAINTEST)).size:
        raise InputError(
            f"{rows.name} is labelled as magnitudes, but has a value of {magnitudes[wild[0]]:g}. "
            "Write NaN for a gap, or name the column flux if it holds fluxes."
        )
    rows.flux = 10 ** (-0.4 * (magnitudes - _ZERO_POINT))
    if rows.error is not None:
        rows.error = 0.4 * np.log(10) * unit * rows.error * rows.flux
    if good.any():
        rows.remark("Magnitudes were turned into fluxes, with their errors", int(good.sum()))


def _extremes(values: Floats) -> tuple[float, float, bool]:
    """Return the least and the greatest number, and whether all are finite."""
    lows, highs, is_finite = [], [], True
    for first in range(0, values.size, _ROWS_AT_ONCE):
        part = values[first : first + _ROWS_AT_ONCE]
        low, high = part.min(), part.max()
        if not (np.isfinite(low) and np.isfinite(high)):
            low, high, is_finite = np.fmin.reduce(part), np.fmax.reduce(part), False
        lows.append(low)
        highs.append(high)
    return np.fmin.reduce(lows), np.fmax.reduce(highs), is_finite


def first_look(flux: Floats, error: Floats | None) -> tuple[bool, bool]:
    """Tell quickly whether a long curve may hold placeholders or limits, and if it is finite."""
    *ends, is_finite = _extremes(flux)
    has_limits = False
    if error is not None:
        low, high, _ = _extremes(error)
        ends += [low, high]
        has_limits = bool(low <= 0 < high and np.any(flux[error <= 0] > 0))
    return bool(has_limits or _is_mark(np.array(ends, float), _MARKS).any()), bool(is_finite)


def measured_rows(rows: Rows) -> GoodRows:
    """Return the rows that hold a measurement, having made fluxes of any magnitudes."""
    good = GoodRows(rows.name, rows.flux.size)
    for reason, flagged in rows.flagged.items():
        good.keep(~flagged, reason)
    good.keep(np.isfinite(rows.flux), NO_VALUE)
    if rows.magnitudes:
        is_wild = np.abs(rows.magnitudes * rows.flux) > _FAINTEST
        good.keep(~(is_wild & _is_mark(rows.flux, _MARKS)), _PLACEHOLDERS)
    if rows.error is not None:
        good.keep(~_marked_errors(rows, good.mask), _PLACEHOLDERS)
    good.keep(~_marked_fluxes(rows, good.mask), _PLACEHOLDERS)
    if rows.error is not None:
        _leave_out_limits(rows, good)
    if rows.magnitudes and rows.error is not None:
        # As a flux, a faint magnitude with a huge error would become a precise zero.
        good.keep(~(rows.magnitudes * rows.error > _UNDETECTED), LIMITS)
    if rows.magnitudes:
        _to_fluxes(rows, good.mask, rows.magnitudes)
    return good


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

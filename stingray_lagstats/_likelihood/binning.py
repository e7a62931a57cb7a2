"""Measurements at any times into fewer, with nothing filled in."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._arrays import Floats, Integers
from .._curves.noise import has_huge_error
from .._curves.points import Points

# Variances that correlate with the flux by more than this were taken from the counts.
_COUNTING_CORRELATION = 0.3
# A variance is averaged over neighbours until it rests on this many counts.
_COUNTS_PER_VARIANCE = 100
_MOST_NEIGHBOURS = 31
_LEAST_VARIANCE = 0.05


def scatter_variance(flux: Floats) -> float:
    """Return the variance of white noise that would explain the second differences."""
    return float(np.mean(np.diff(flux, 2) ** 2) / 6 if flux.size > 2 else np.var(flux))


def _follows_flux(flux: Floats, variance: Floats) -> bool:
    """Tell whether weights from the error bars would favour the downward fluctuations."""
    if not (np.ptp(flux) and np.ptp(variance)):
        return False
    return bool(np.corrcoef(flux, variance)[0, 1] > _COUNTING_CORRELATION)


def _bin_numbers(points: Points, dt: float) -> Integers:
    """Lay bins from the start of each run of points; a short remainder joins the last bin."""
    starts, stops = points.time - points.width / 2, points.time + points.width / 2
    is_first = np.append(True, starts[1:] - stops[:-1] >= dt * (1 - 1e-3))
    first, run = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    lengths = stops[np.append(first[1:], run.size) - 1] - starts[first]
    counts = np.maximum(np.round(lengths / dt), 1).astype(int)
    within = np.minimum((points.time - starts[first][run]) / dt + 1e-3, counts[run] - 1)
    numbers = (np.cumsum(counts) - counts)[run] + within.astype(int)
    return np.cumsum(np.diff(numbers, prepend=numbers[0]) > 0)


def _steadied(flux: Floats, variance: Floats, members: Floats) -> Floats:
    """Return Poisson variances that no longer follow each bin's own fluctuation."""
    counts = np.mean(flux) ** 2 / np.mean(variance)
    neighbours = int(min(_COUNTS_PER_VARIANCE / max(counts, 1e-3), _MOST_NEIGHBOURS)) // 2 * 2 + 1
    smooth = ndimage.uniform_filter1d(variance * members, neighbours)
    return np.asarray(np.maximum(smooth, _LEAST_VARIANCE * np.median(smooth[smooth > 0])) / members)


def binned(points: Points, dt: float | None, is_even: bool) -> Points:
    """Return the points averaged over `dt` at their mean times, with errors fit to weigh by.

    Points without errors get equal ones, from their scatter.
    """
    error = points.error if points.error is not None and points.error.any() else None
    variance = np.ones(points.time.size) if error is None else error**2
    is_huge = has_huge_error(points.flux, variance)
    is_counting = _follows_flux(points.flux[~is_huge], variance[~is_huge])
    if not is_counting:
        variance = np.where(variance > 0, variance, np.median(variance[variance > 0]))
    weight = np.ones(variance.size) if is_even or is_counting else variance.min() / variance
    if is_huge.any() and (is_even or is_counting):
        weight[is_huge] = np.mean(variance[~is_huge]) / variance[is_huge]
    number = np.arange(weight.size) if dt is None else _bin_numbers(points, dt)
    total = np.bincount(number, weight).astype(float)

    def mean(values: Floats) -> Floats:
        return np.bincount(number, weight * values) / total

    time = points.time[0] + mean(points.time - points.time[0])
    width = np.sqrt(mean(12 * (points.time - time[number]) ** 2 + points.width**2))
    flux, variance = mean(points.flux), mean(weight * variance) / total
    if is_counting:
        rows = np.bincount(number, ~is_huge) > 0
        variance[rows] = _steadied(flux[rows], variance[rows], total[rows])
    elif error is None:
        variance *= (scatter_variance(flux) or 1.0) / variance.mean()
    return replace(points, time=time, flux=flux, error=np.sqrt(variance), width=width)

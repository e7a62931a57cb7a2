"""The likelihood's time bins: the size that is worth keeping, and points averaged over it."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._common.arrays import Floats, Integers, group_means
from .._curves.noise import has_huge_error
from .._curves.points import Points

# By default, data are binned to between these numbers of points per band.
FEWEST_POINTS, MOST_POINTS = 250, 6000
# Up to this many uneven points are not binned, whatever frequencies are asked for.
_FEW_POINTS = 600
_SIGNIFICANCE = 4.5
# Steps resolve a frequency only where this many follow each other without a gap.
_SHORTEST_RUN = 5
# A band that is sampled this many times more densely than the other gains nothing by it.
DENSER = 4
# Of the highest frequency that is wanted.
_STEPS_PER_PERIOD = 8


def cadence(curves: list[Points]) -> float:
    """Return the typical step; that between visits, if a visit has only a few points."""
    steps = np.diff(np.sort(np.concatenate([points.time for points in curves])))
    steps = steps[steps > 0]
    if not steps.size:
        return 0.0
    step = float(np.median(steps))
    while True:
        is_gap = steps > 3 * step
        run = np.cumsum(is_gap)
        lengths = np.bincount(run, np.where(is_gap, 0, steps))
        if not is_gap.any() or np.median(lengths[run]) >= _SHORTEST_RUN * step:
            return step
        step = float(np.quantile(steps[is_gap], 0.25))


def tidy_step(dt: float, unit: float = 1.0, *, up: bool = False) -> float:
    """Round a step to 1, 2 or 5 times a power of ten, in a unit."""
    options = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(dt / unit) + 1e-9)
    index = np.searchsorted(options, dt / unit * (1 - 1e-9 if up else 1 + 1e-9)) - (not up)
    return float(f"{options[index] * unit:.12g}")


def _changes(curves: list[Points], scale: float, origin: float) -> tuple[Integers, Floats]:
    """Return the cells of a grid that follow another, and the standardised change to each."""
    cells, changes = [], []
    for points in (every.ordinary for every in curves):
        numbers, index = np.unique((points.time - origin) // scale, return_inverse=True)
        follows = np.diff(numbers) == 1
        change = np.diff(group_means(index, points.flux))[follows]
        cells.append(numbers[1:][follows].astype(int))
        changes.append(change / (np.sqrt(np.mean(change**2)) if change.any() else 1.0))
    return np.concatenate(cells), np.concatenate(changes)


def _vary_together(bands: list[Points], references: list[Points], scale: float) -> bool:
    """Tell whether the bands' changes over this time are correlated, within a step of delay."""
    origin = bands[0].time[0]
    (own, band), (others, reference) = (_changes(c, scale, origin) for c in (bands, references))
    for shift in (0, 1, -1):
        _, first, second = np.intersect1d(own, others + shift, return_indices=True)
        products = band[first] * reference[second]
        if abs(products.sum()) > _SIGNIFICANCE * np.linalg.norm(products):
            return True
    return False


def step_for_range(highest: float, exposure: float, finest: float) -> float:
    """Return time bins for frequencies up to `highest`: a whole number of any `finest` step."""
    unit = finest or 1.0
    # Faster variations must not alias in, and too few points would not show the noise.
    steps = 1 / (_STEPS_PER_PERIOD * highest), exposure / FEWEST_POINTS
    return max(tidy_step(min(steps), unit), finest)


# Variances that correlate with the flux by more than this were taken from the counts.
_COUNTING_CORRELATION = 0.3
# A variance is averaged over neighbours until it rests on this many counts.
_COUNTS_PER_VARIANCE = 100
_MOST_NEIGHBOURS = 31
_LEAST_VARIANCE = 0.05


def choose_dt(
    bands: list[list[Points]], references: list[Points], step: float | None, highest: float | None
) -> float | None:
    """Return time bins for the frequencies up to `highest`, or else for all the coherent ones.

    `step` is that of evenly sampled data. None means that uneven points stay as they are.
    """
    own, count = cadence(references), sum(points.time.size for points in references)
    if step and highest:
        return step_for_range(highest, count * step, step)
    most = max((sum(points.time.size for points in band) for band in bands), default=count)
    sparser = max(own, min(map(cadence, bands), default=own))
    if not step:
        wanted = step_for_range(highest, count * own, 0.0) if highest and own else 0.0
        if count > _FEW_POINTS and wanted > 2 * own:
            return wanted
        if highest or count <= MOST_POINTS:
            return sparser / DENSER if count > max(DENSER * most, FEWEST_POINTS) else None
    unit, finest, exposure = step or 1.0, step or sparser, min(count * own, most * sparser)
    dt = max(tidy_step(exposure / MOST_POINTS, unit, up=True), finest)
    while exposure / (coarser := tidy_step(1.5 * dt, unit, up=True)) >= FEWEST_POINTS:
        if any(_vary_together(band, references, 2 * dt) for band in bands):
            break
        dt = coarser
    return dt


def aliasing_limit(step: float) -> float:
    """Return half the Nyquist frequency of a typical step (Sect. 5.1)."""
    return 0.25 / step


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

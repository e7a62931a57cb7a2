"""The time resolution that data have, and the one that is worth keeping."""

import numpy as np

from .._arrays import Floats, Integers, group_means
from .._curves.points import Points

# By default, data are binned to between these numbers of points per band.
FEWEST_POINTS, MOST_POINTS = 250, 6000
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


def choose_dt(
    bands: list[Points],
    references: list[Points],
    step: float | None,
    edges: Floats | None,
    highest_qpo: float = 0.0,
) -> float | None:
    """Return a bin size that keeps the wanted or the coherent frequencies; None for no binning.

    `step` is that of evenly sampled data.
    """
    cadences = [cadence(curves) for curves in (bands, references)]
    counts = [sum(points.time.size for points in curves) for curves in (bands, references)]
    finest = step or max(cadences)
    exposure = min(count * own for count, own in zip(counts, cadences, strict=True))
    if not step and max(counts) <= MOST_POINTS:
        is_lopsided = max(counts) > max(DENSER * min(counts), FEWEST_POINTS)
        return finest / DENSER if is_lopsided else None
    unit = step or 1.0
    dt = max(tidy_step(exposure / MOST_POINTS, unit, up=True), finest)
    if edges is not None:
        # The highest bin must stay under half the Nyquist frequency.
        widest, roomy = (
            tidy_step(1 / (times * edges[-1]), unit) for times in (4, _STEPS_PER_PERIOD)
        )
        dt = min(max(dt, roomy), widest)
    else:
        while exposure / (coarser := tidy_step(1.5 * dt, unit, up=True)) >= FEWEST_POINTS:
            if _vary_together(bands, references, 2 * dt):
                break
            dt = coarser
    if highest_qpo:
        dt = min(dt, tidy_step(1 / (4 * highest_qpo), unit))
    return max(dt, finest)

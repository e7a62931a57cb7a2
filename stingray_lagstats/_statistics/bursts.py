"""Flares, bursts and bad points that hold most of a light curve's variance, and their times."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._common.arrays import Booleans, Floats, Integers, true_runs

# The chance that a Gaussian light curve has any outlier, over all its timescales.
FALSE_ALARM = 1e-3
_FEWEST_CHANGES, _MOST_SAMPLED = 16, 1024
# The median of |x| for a unit Gaussian, and the share of the sample that it is worth.
_MEDIAN_SIZE, _EFFICIENCY = 0.6745, 0.37
# In steps; a longer one is a gap.
_LONGEST_STEP = 3
# Outliers at more separate times are the light curve's nature, as are sparse photons.
_MOST_INTERVALS = 24


class Burst(NamedTuple):
    """The share of the variance at a timescale in s, and the share of the time that holds it.

    Attributes
    ----------
    times : tuple of pairs
        The start and stop of each part of that time, in s; none from files of older formats.
    """

    variance_share: float
    time_share: float
    timescale: float
    times: tuple[tuple[float, float], ...] = ()

    def within(self, limits: Floats) -> "Burst | None":
        """Return it if it lies in any of some intervals, or may do."""
        (starts, stops), times = limits.T, self.times or ((-np.inf, np.inf),)
        return self if any(np.any((starts < b) & (stops > a)) for a, b in times) else None


def clearest(bursts: Iterable[Burst | None]) -> Burst | None:
    """Return the one that holds the largest share of its light curve's variance, if any."""
    return max(filter(None, bursts), default=None)


def timescales_of(freq_range: tuple[float, float], duration: float) -> tuple[float, float]:
    """Return the times to average over in s, for frequencies measured within some duration."""
    low, high = freq_range
    return 0.25 / high, 0.5 / max(low, 1 / duration)


def _outliers(changes: Floats, label: Integers, false_alarm: float) -> Booleans:
    """Return the mask of the changes that are too large for a Gaussian; NaN is not one."""
    is_known = np.isfinite(changes)
    sizes = np.abs(changes)
    sample = sizes[is_known]
    count, sample = sample.size, sample[:: 1 + sample.size // _MOST_SAMPLED]
    if count < _FEWEST_CHANGES or not (usual := np.median(sample)):
        return np.zeros(changes.size, dtype=bool)
    # Neighbouring changes share points, so about half of them are independent.
    dof = _EFFICIENCY * min(sample.size, count / 2)
    limit = -special.stdtrit(dof, false_alarm / 2 / count) / _MEDIAN_SIZE
    if not (is_outlier := sizes > limit * usual).any():
        return is_outlier
    # An observation that is noisier or varies more as a whole is judged by its own changes.
    for own in np.unique(label[is_outlier]):
        is_own = is_known & (label == own)
        is_outlier[is_own] &= sizes[is_own] > limit * np.median(sizes[is_own])
    return is_outlier


def _with_wings(is_core: Booleans, value: Floats, label: Integers) -> Booleans:
    """Add the neighbours of a flare that are still above the quiet level, up to its own length."""
    is_high, is_near = is_core.copy(), is_core.copy()
    for own in np.unique(label[is_core]):
        if (quiet := value[(label == own) & ~is_core & np.isfinite(value)]).size:
            is_high |= (label == own) & (value > np.median(quiet))
    for first, stop in true_runs(is_core):
        is_near[max(2 * first - stop, 0) : 2 * stop - first] = True
    return np.asarray(ndimage.binary_propagation(is_core, mask=is_high & is_near))


def find_burst(
    time: Floats, value: Floats, label: Integers, step: float, timescales: tuple[float, float]
) -> Burst | None:
    """Return the burst that holds over half of the variance at some timescale, if there is one.

    The values are averaged over 1, 2, 4, ... steps. The changes are the second differences of
    those means, which no trend reaches, and their median size sets what is an outlier.

    Parameters
    ----------
    time, value, label : numpy.ndarray
        Each point's time in s, its flux, and its light curve. Each curve's points follow in order.
    step : float
        The usual time between points in s.
    timescales : pair of float
        The shortest and the longest time to average over, in s.
    """
    # A NaN between two stretches spoils every mean and change that would span the gap.
    gaps = 1 + np.flatnonzero((np.diff(time) > _LONGEST_STEP * step) | (label[1:] != label[:-1]))
    means = value
    if gaps.size:
        means, label = np.insert(value, gaps, np.nan), np.insert(label, gaps, -1)
    n_scales = max(round(np.log2(timescales[1] / step)), 0) + 1
    best, most = None, 0.5
    for factor in 2 ** np.arange(n_scales):
        if means.size < _FEWEST_CHANGES:
            break
        if 2 * factor * step > timescales[0]:
            changes, labels = np.diff(means, 2), label[::factor][: means.size]
            is_outlier = _outliers(changes, labels[1:-1], FALSE_ALARM / n_scales)
            if is_outlier.any():
                share = float(np.sum(changes[is_outlier] ** 2) / np.nansum(changes**2))
                if share > most:
                    best, most = (is_outlier, means, labels, factor), share
        means = (means[:-1:2] + means[1::2]) / 2
    if best is None:
        return None
    is_outlier, means, labels, factor = best
    is_burst = _with_wings(np.convolve(is_outlier, np.ones(3)) > 0, means, labels)
    runs = true_runs(is_burst) * factor
    if len(runs) > _MOST_INTERVALS:
        return None
    time = np.insert(time, gaps, np.nan)
    times = (time[runs - np.array([0, 1])] + step * np.array([-0.5, 0.5])).tolist()
    time_share = float(np.diff(runs).sum() / value.size)
    return Burst(most, time_share, float(factor * step), tuple(map(tuple, times)))

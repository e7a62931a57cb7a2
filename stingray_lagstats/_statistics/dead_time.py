"""What dead time leaves in the gaps between events and in the noise of counts."""

import numpy as np
from scipy import special

from .._common.arrays import Booleans, Floats

# For each test of one input. A call may have tens of inputs, and makes two tests of each.
FALSE_ALARM = 1e-4
_RANKS = (16, 128, 1024, 1)
_FEWEST_BINS = 64
# N times the relative variance of the mean square of N second differences of white noise.
_SCATTER = 2 * (1 + 2 * (4 / 6) ** 2 + 2 * (1 / 6) ** 2)
_NEIGHBOURS = 8


def sigmas(n_tests: int = 1) -> float:
    """Return the one-sided threshold at which any of some tests raises a false alarm."""
    return float(-special.ndtri(FALSE_ALARM / n_tests))


def dead_time_of(gaps: Floats) -> float:
    """Return the dead time that the gaps between one detector's events show, or zero.

    Without dead time, gaps under any length are at least as many as those up to twice that, or
    half as many if times are rounded to frames. The length is that of a few ranks in turn, so
    that some stray events do not hide the rest.
    """
    gaps = np.sort(gaps)
    for rank in (rank for rank in _RANKS if 4 * rank < gaps.size):
        under, within = np.searchsorted(gaps, gaps[rank] * np.array([0.999, 1.998]))
        if within and special.bdtr(under, within, 1 / 3) < FALSE_ALARM / len(_RANKS):
            return float(gaps[rank] * (1 - under / (within - under)))
    return 0.0


def _surest_deficit(ratios: Floats, errors: Floats) -> float:
    """Return the ratio with the lowest upper limit if that is under one, and otherwise one."""
    limits = ratios + sigmas(max(ratios.size, 1)) * errors
    return float(ratios[np.argmin(limits)]) if limits.min(initial=1) < 1 else 1.0


def power_ratio(power: Floats, m: Floats) -> float:
    """Return `noise_ratio` from the octaves of a power over Poisson's, each a mean of `m`."""
    starts = np.unique(power.size >> np.arange(1, power.size.bit_length() + 1))
    number = np.add.reduceat(m, starts)
    return _surest_deficit(np.add.reduceat(power * m, starts) / number, number**-0.5)


def noise_ratio(counts: Floats, variance: Floats) -> float:
    """Return the noise over its stated variance where it is surely less, and otherwise one.

    A dead fraction d makes it (1 - d)². The source only adds to it, least in second differences.
    Bins are doubled in turn, since the deficit fades in those shorter than the dead time.
    """
    ratios, errors = [], []
    while counts.size >= _FEWEST_BINS and (total := variance[1:-1].sum()) > 0:
        curvature = np.diff(counts, 2)
        # The second differences count each variance six times, except at the ends.
        expected = total + (variance[0] - variance[1] - variance[-2] + variance[-1]) / 6
        ratios.append(curvature @ curvature / 6 / expected)
        errors.append(np.sqrt(_SCATTER * (variance @ variance)) / expected)
        counts, variance = (part[:-1:2] + part[1::2] for part in (counts, variance))
    return _surest_deficit(np.array(ratios), np.array(errors))


def shows_hidden_events(gaps: Floats, dead: float) -> bool:
    """Tell whether events that are not listed also made the detector dead.

    A detector is surely live as a dead time ends, and may be dead of such an event later. So the
    chance of the next event falls for one more dead time, and then stays. A varying source makes
    it fall steadily, which the second difference takes out.
    """
    waits = np.sort(gaps) / dead - 1
    # The first window starts late, as a real dead time varies by a few per cent.
    starts = np.array([0.1, 0.8, 1.5])
    waiting, left = (waits.size - np.searchsorted(waits, starts + late) for late in (0, 0.4))
    if not np.all((left > 0) & (waiting > left)):
        return False
    weights, chance = np.array([1, -2, 1]), np.log(waiting / left)
    variance = (1 / left - 1 / waiting) / chance**2
    return bool(weights @ np.log(chance) > sigmas() * np.sqrt(weights**2 @ variance))


def hidden_rates(gaps: Floats, has_hidden: Booleans, dead: float) -> tuple[float, float, float]:
    """Split the events that are not listed into those that follow the source, and steady ones.

    The odds that a gap holds one are ``a + b / rate``, for `a` such events per listed one and a
    steady rate `b`. They are counted where the neighbouring gaps are short, and where long.

    Returns
    -------
    a, b : float
    error : float
        That of `a`.
    """
    kernel = np.ones(2 * _NEIGHBOURS + 1)
    kernel[_NEIGHBOURS] = 0
    around = np.convolve(gaps, kernel, "same")
    is_faint = around > np.median(around)
    groups = (np.ones(gaps.size, dtype=bool), is_faint, ~is_faint)
    sizes = np.array([np.count_nonzero(group) for group in groups])
    n_hidden = np.array([np.count_nonzero(has_hidden & group) for group in groups])
    odds = n_hidden / np.maximum(sizes - n_hidden, 1)
    wait = np.array([gaps[group].mean() for group in groups]) - dead * (1 + odds)
    if not (wait.min() > 0 and wait[1] > wait[2]):
        return 0.0, float(odds[0] / max(wait[0], dead)), float(odds[0])
    lever = wait[0] / (wait[1] - wait[2])
    steady = np.clip((odds[1] - odds[2]) * lever, 0, odds[0])
    error = lever * np.sqrt(np.sum((odds * (1 + odds) ** 2 / sizes)[1:]))
    return float(odds[0] - steady), float(steady / wait[0]), float(min(error, odds[0]))

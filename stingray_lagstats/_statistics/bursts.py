"""Whether the variations at some timescale are confined to a small part of the time."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._common.arrays import Floats

FALSE_ALARM = 1e-3
_MOST_PARTS, _FEWEST_PARTS = 32, 16


class Burst(NamedTuple):
    """The share of the variance at a timescale in s, and the share of the time that holds it."""

    variance_share: float
    time_share: float
    timescale: float


def _concentration(changes: Floats) -> tuple[float, float, float]:
    """Return the chance of the most concentrated variance, with its two shares.

    The squared changes are summed in K equal parts of the time. At worst each sum has one degree
    of freedom, and then any j of them hold a share that follows Beta(j/2, (K - j)/2). The chance
    that the largest j exceed a share is at most C(K, j) times that of any j (Cochran's test).
    """
    n_parts = min(changes.size, _MOST_PARTS)
    starts = np.arange(n_parts) * changes.size // n_parts
    variances = np.add.reduceat(changes**2, starts) / np.diff(starts, append=changes.size)
    if not variances.any():
        return 1.0, 0.0, 0.0
    counts = np.arange(1, n_parts // 4 + 1)
    shares = np.minimum(np.cumsum(np.sort(variances)[::-1])[: counts.size] / variances.sum(), 1)
    chances = special.comb(n_parts, counts) * special.betaincc(
        counts / 2, (n_parts - counts) / 2, shares
    )
    best = int(np.argmin(chances))
    return float(chances[best] * counts.size), float(shares[best]), float(counts[best] / n_parts)


def find_burst(bands: Iterable[list[Floats]], step: float, longest: float) -> Burst | None:
    """Return the clearest burst that a stationary Gaussian source would not show, if any.

    Each band is averaged over 1, 2, 4, ... steps, and the changes between neighbouring means are
    tested. `FALSE_ALARM` bounds the chance of a burst over all bands and timescales.

    Parameters
    ----------
    bands : iterable of list of numpy.ndarray
        Each band's unbroken stretches of values, in order of time.
    step, longest : float
        The step between values, and the longest time to average over, in s.
    """
    found = []
    for stretches in bands:
        timescale = step
        while timescale <= longest:
            changes = np.concatenate([np.empty(0), *map(np.diff, stretches)])
            if changes.size < _FEWEST_PARTS:
                break
            found.append((*_concentration(changes), timescale))
            stretches = [(s[:-1:2] + s[1::2]) / 2 for s in stretches if s.size > 3]
            timescale *= 2
    chance, *burst = min(found, default=(1.0,))
    return Burst(*burst) if found and chance * len(found) < FALSE_ALARM else None

"""Whether a QPO's frequency changes with time, which no Lorentzian allows for (Eq. N25)."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from scipy import fft, stats

from .._common.arrays import Floats, group_means
from .._common.units import format_freq_in
from .priors import FALSE_ALARM
from .qpos import QPO_HALF_WIDTHS, neighbours

# A light curve's times in s, in any order, and its fluxes.
TimeSeries = tuple[Floats, Floats]
# That of a Lorentzian's power between adjacent pieces of 1 / FWHM, under a sine taper.
_CORRELATION = 0.017
# A pulsation beside a QPO would otherwise cost thousands. Fewer make the test weaker, not wrong.
_MOST_FREQUENCIES = 128
_BIAS = "misjudge the power in its wings, and so bias the continuum's lag beyond its error"


def centroids(curves: Sequence[TimeSeries], freq: Floats, length: float) -> Floats:
    """Return the mean of `freq`, weighted by power, in consecutive pieces of a length in s.

    Each piece has a sine taper, and each light curve counts equally. A piece with under half of the
    usual number of points is left out.
    """
    origin = min(time.min() for time, _ in curves)
    places = [np.divmod((time - origin) / length, 1) for time, _ in curves]
    numbers = np.unique(np.concatenate([number for number, _ in places]))
    power, count = np.zeros((freq.size, numbers.size)), np.zeros(numbers.size)
    for (number, share), (_, flux) in zip(places, curves, strict=True):
        piece, own = np.searchsorted(numbers, number), np.unique(number, return_inverse=True)[1]
        tapered = (flux - group_means(own, flux)[own]) * np.sin(np.pi * share)
        rows = np.zeros(power.shape)
        for row, cycles in zip(rows, freq * length, strict=True):
            for wave in (np.cos, np.sin):
                row += np.bincount(piece, tapered * wave(2 * np.pi * cycles * share), row.size) ** 2
        power += rows / (rows.mean() + 1e-300)
        count += np.bincount(piece, minlength=count.size)
    power = power[:, (count > np.median(count) / 2) & power.any(axis=0)]
    return np.asarray(freq @ power / power.sum(axis=0))


def chance_of_slow_change(values: Floats) -> float:
    """Return the chance that all but independent values have so much variance in slow cosines.

    The k slowest of the n cosines are compared with the others by an F test, for k = 1, 2, 4 and
    so on up to n / 2.
    """
    if values.size < 3:
        return 1.0
    sums = np.cumsum(fft.dct(values - values.mean(), norm="ortho")[1:] ** 2)
    k = 2 ** np.arange(int(np.log2(n := sums.size)))
    ratio = sums[k - 1] / k / ((sums[-1] - sums[k - 1]) / (n - k) + 1e-300)
    # The most that correlation between neighbours can make of that ratio.
    usual = (1 + 2 * _CORRELATION) / (1 - 2 * _CORRELATION)
    return float(min(k.size * stats.f.sf(ratio / usual, k, n - k).min(), 1))


def chance_if_steady(curves: Sequence[TimeSeries], lines: Floats) -> float:
    """Return the chance that steady Lorentzians move their centroid so much; one without curves.

    `lines` has rows of centre and half-width in Hz.
    """
    centres, half_widths = lines.T
    step = half_widths.min()
    # Under three pieces there is no test.
    if not any(np.ptp(time) * step > 1 for time, _ in curves):
        return 1.0
    reach = QPO_HALF_WIDTHS * half_widths
    low, high = np.min(centres - reach), np.max(centres + reach)
    freq = np.linspace(low, high, min(round((high - low) / step) + 1, _MOST_FREQUENCIES))
    return chance_of_slow_change(centroids(curves, freq, 0.5 / step))


def wandering_concerns(
    curves: Sequence[TimeSeries], lines: Any, were_sought: bool, unit: Any = u.s
) -> list[str]:
    """Name the QPOs that wander, and those that blend so that they could be one that does.

    Parameters
    ----------
    curves : sequence of (time, flux)
        The light curves; none if only averaged spectra are left.
    lines : array_like
        Rows of centre and half-width in Hz.
    were_sought : bool
        Whether a search chose the number of lines. Blends that the user asked for are not named.
    """
    lines, concerns = np.reshape(lines, (-1, 2)), []
    sets = [lines[own] for own in neighbours(lines[:, 0])]
    for own in sets:
        centres, reach = own[:, 0], QPO_HALF_WIDTHS * own[:, 1]
        at = ", ".join(format_freq_in(centre, unit) for centre in centres)
        if (chance := len(sets) * chance_if_steady(curves, own)) < FALSE_ALARM:
            what = f"peaks at {at} are probably one QPO that" if len(own) > 1 else f"QPO at {at}"
            concerns.append(
                f"The {what} wanders: its frequency changes with time (p = "
                f"{max(chance, 1e-99):.1g} if it were steady). A fit can then {_BIAS}. "
                "Fit the parts of split(), by time or by the QPO's frequency."
            )
        elif were_sought and any(np.diff(centres) < reach[1:] + reach[:-1]):
            concerns.append(
                f"The peaks at {at} blend, and these data cannot tell steady neighbours from one "
                f"QPO that wanders. If it is one, a fit can {_BIAS}. Compare the parts of "
                "split(), or name the peaks in `qpos` if they are known to be distinct."
            )
    return concerns

"""Choice of the frequencies at which the mean coherence meets Eq. 26."""

from dataclasses import dataclass, replace

import numpy as np

from .._common.arrays import Booleans, Floats, ReadOnlyArrays, true_runs
from .coherence_curve import (
    CoherenceFit,
    coherence_scatter,
    critical_coherence,
    fit_coherence_curve,
)

# Summed excess over the threshold, in σ, that a band of frequencies must show. Independent
# noise reaches it in well under 1% of spectra.
_BAND_COST = 3.5
# Significance at which the data overrule a fitted curve, or demand a plateau under one.
_CONTRADICTION = 4.0
_PLATEAU_SIGNIFICANCE = 3.0
_HIGHEST_PLATEAU = 0.9
FEWEST_FOR_CURVE = 5
# The paper's least number of estimates for errors that hold (Sect. 11).
FEWEST_FOR_ERRORS = 10


@dataclass(frozen=True, eq=False)
class Selection(ReadOnlyArrays):
    """The coherent frequencies, and how they were found.

    Attributes
    ----------
    coherent : numpy.ndarray of bool
        Where the mean coherence is judged to be above the threshold.
    nu_crit : float
        Upper end of that range: inf if it reaches the last frequency, 0 if it is empty.
    method : {"eq25", "eq25+plateau", "bands"}
        What decided.
    curve : CoherenceFit or None
        The fit that decided, if one did.
    """

    coherent: Booleans
    nu_crit: float
    method: str
    curve: CoherenceFit | None


def coherent_bands(coherence: Floats, m: Floats) -> Booleans:
    """Find the bands whose coherence is, on average and significantly, above Eq. 26.

    This maximises the summed excess over the threshold less a fixed cost per band, so a band
    ends where the mean coherence crosses the threshold, whatever the curve's shape.
    """
    threshold = critical_coherence(m)
    scores = (coherence - threshold) / coherence_scatter(threshold, m)
    outside, inside = 0.0, -np.inf
    changes = []
    for score in scores.tolist():
        changes.append((inside > outside, outside - _BAND_COST > inside))
        outside, inside = max(outside, inside), max(inside, outside - _BAND_COST) + score
    mask = np.empty(scores.size, dtype=bool)
    state = inside > outside
    for index in reversed(range(scores.size)):
        mask[index] = state
        state ^= changes[index][state]
    return mask


def _is_contradicted(curve: Floats, coherence: Floats, m: Floats, bands: Booleans) -> bool:
    """Tell whether the data reject the curve anywhere that it selects other bins than they do."""
    residuals = (coherence - curve) / coherence_scatter(curve, m)
    disputed = true_runs((curve >= critical_coherence(m)) != bands)
    return any(
        abs(residuals[start:stop].sum()) > _CONTRADICTION * np.sqrt(stop - start)
        for start, stop in disputed
    )


def occupied_share(counts: Floats) -> float:
    """Return the share of the segments that count as estimates, since an empty one does not.

    Unrelated photons have a mean coherence of ``Σ n1 n2 / (Σ n1 Σ n2)``, which stands for 1/m. So
    segments that are empty by chance still count, and those in which nothing was observed do not.

    Parameters
    ----------
    counts : numpy.ndarray
        Each band's counts in each segment, or anything in proportion; shape ``(2, n_segments)``.
    """
    has_counts, n_segments = counts != 0, counts.shape[1]
    in_both, in_either = has_counts.all(axis=0).sum(), has_counts.any(axis=0).sum()
    if in_both < min(FEWEST_FOR_ERRORS, n_segments / 2):
        # The cross spectrum is then that of a few pairs of photons.
        return float(in_both / n_segments)
    if in_either == n_segments:
        return 1.0
    band, reference = np.abs(counts)
    worth = band.sum() * reference.sum() / (band @ reference)
    return float(np.clip(worth, in_either, n_segments) / n_segments)


def select_frequencies(freq: Floats, coherence: Floats, m: Floats) -> Selection:
    """Select by Eq. 25 where it describes the data, and by `coherent_bands` elsewhere."""
    if not (has_coherence := m > 1).all():
        # That of a single estimate is one, whatever the data.
        coherent = np.zeros(m.size, dtype=bool)
        if not has_coherence.any():
            return Selection(coherent, 0.0, "bands", None)
        others = select_frequencies(*(part[has_coherence] for part in (freq, coherence, m)))
        coherent[has_coherence] = others.coherent
        return replace(others, coherent=coherent)
    bands = coherent_bands(coherence, m)
    if freq.size >= FEWEST_FOR_CURVE:
        level = fit_coherence_curve(freq, coherence, m, plateau=True)
        curves = {"eq25+plateau": level}
        if level.plateau > min(_HIGHEST_PLATEAU, 1 - _PLATEAU_SIGNIFICANCE * level.plateau_err):
            curves = {"eq25": fit_coherence_curve(freq, coherence, m, plateau=False), **curves}
        for method, curve in curves.items():
            mean = curve(freq, m)
            if not _is_contradicted(mean, coherence, m, bands):
                coherent = mean >= critical_coherence(m)
                nu_crit = np.inf if coherent[-1] else curve.nu_crit if coherent.any() else 0.0
                return Selection(coherent, nu_crit, method, curve)
    upper_edges = np.append((freq[:-1] + freq[1:]) / 2, np.inf)
    return Selection(bands, float(upper_edges[bands].max(initial=0.0)), "bands", None)

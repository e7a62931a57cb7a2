"""The mean-coherence curve (Eq. 25), and the frequencies at which it meets Eq. 26."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, stats

from .._common.arrays import Booleans, Floats, ReadOnlyArrays, true_runs
from .._common.errors import InputError
from .goodman import coherence_moments

_ALPHA_RANGE = (0.05, 50.0)
_LOG_NU0_MARGIN = 25.0
# Eq. 25 is empirical, so no measured coherence is held to it more tightly than this.
_LEAST_SCATTER = 1e-3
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


def critical_coherence(m: ArrayLike) -> Any:
    """Return the coherence under which a lag and its error cannot be trusted (Eq. 26).

    Parameters
    ----------
    m : float or array_like
        Number of averaged estimates, at least one.

    Returns
    -------
    float or numpy.ndarray
        ``1.2 / (1 + 0.2 m)``.

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> print(f"{sl.critical_coherence(20):.2f}")
    0.24
    """
    count = np.asarray(m, dtype=float)
    if not np.all(count >= 1 - 1e-9):
        raise InputError(f"m counts averaged estimates and must be at least 1, not {count}.")
    return 1.2 / (1 + 0.2 * count)


def coherence_scatter(mean_coherence: Floats, m: Floats) -> Floats:
    """Return the standard deviation of Eq. 23 where it has the given mean (through Eq. C9)."""
    true = np.clip((mean_coherence - 1 / m) / (1 - 1 / m), 0, 1)
    return np.maximum(coherence_moments(true, m)[1], _LEAST_SCATTER / np.sqrt(m))


def _mean_coherence(freq: Floats, m: Any, nu0: Any, alpha: Any, plateau: Any = 1.0) -> Floats:
    """Evaluate Eq. 25, with a low-frequency plateau."""
    exponent = np.exp(np.minimum(alpha * np.log(freq / nu0), 50))
    return (1 - 1 / m) * plateau * np.exp(-exponent) + 1 / m


def threshold_crossing(freq: Floats, excess: Floats) -> float:
    """Return where `excess` last falls through zero: inf if it ends above, 0 if never above."""
    above = np.flatnonzero(excess >= 0)
    if above.size == 0:
        return 0.0
    last = above[-1]
    if last == freq.size - 1:
        return np.inf
    return float(np.interp(0, -excess[last : last + 2], freq[last : last + 2]))


@dataclass(frozen=True)
class CoherenceFit:
    """Eq. 25 fitted to a sample coherence by unweighted least squares.

    Calling it as ``fit(freq, m)`` evaluates the curve. The errors take the bins as independent,
    so leakage leaves them a little small. Eq. 25 is empirical, and good data often reject it.

    Attributes
    ----------
    nu0, nu0_err : float
        Cut-off frequency in Hz, and its standard error.
    alpha, alpha_err : float
        Exponent.
    plateau, plateau_err : float
        Low-frequency coherence; one, with zero error, unless it was fitted.
    nu_crit : float
        Solution of Eq. 26 on the curve in Hz, even if outside the measured range; zero if the
        curve stays under the threshold.
    chi2, dof, p_value : float, int, float
        Goodness of fit, with the exact scatter of Eq. 23 about the curve.
    """

    nu0: float
    nu0_err: float
    alpha: float
    alpha_err: float
    plateau: float
    plateau_err: float
    nu_crit: float
    chi2: float
    dof: int
    p_value: float

    def __call__(self, freq: Floats, m: Floats | float) -> Floats:
        """Return the mean coherence at the given frequencies."""
        return _mean_coherence(np.asarray(freq), m, self.nu0, self.alpha, self.plateau)


def _solve_threshold(freq: Floats, m: Floats, nu0: float, alpha: float, plateau: float) -> float:
    """Solve Eq. 26 on the curve, with m interpolated where it differs between bins."""

    def excess(nu: Any) -> Any:
        count = np.interp(nu, freq, m)
        return _mean_coherence(nu, count, nu0, alpha, plateau) - critical_coherence(count)

    rough = threshold_crossing(freq, excess(freq))
    if 0 < rough < np.inf and np.ptp(m) > 0:
        upper = max(int(np.searchsorted(freq, rough)), 1)
        return float(optimize.brentq(excess, freq[upper - 1], freq[upper], xtol=1e-12 * rough))
    count = m[-1] if rough else m[0]
    needed = (critical_coherence(count) - 1 / count) / (1 - 1 / count)
    return float(nu0 * np.log(plateau / needed) ** (1 / alpha)) if plateau > needed else 0.0


def fit_coherence_curve(freq: Floats, coherence: Floats, m: Floats, plateau: bool) -> CoherenceFit:
    """Fit Eq. 25 to the bins with m > 1, which must be more than its parameters."""
    freq, coherence, m = freq[m > 1], coherence[m > 1], m[m > 1]
    n_params = 3 if plateau else 2
    if freq.size <= n_params:
        raise InputError(
            f"Eq. 25 has {n_params} parameters and the spectrum only {freq.size} frequencies. "
            "Use longer segments or less rebinning."
        )

    def residuals(theta: Any) -> Floats:
        return _mean_coherence(freq, m, np.exp(theta[0]), np.exp(theta[1]), *theta[2:]) - coherence

    low, high = np.log(freq[[0, -1]])
    level = float(np.clip(np.mean(coherence[:3]), 0.05, 0.99))
    starts = [
        [log_nu0, np.log(alpha), level][:n_params]
        for log_nu0 in np.linspace(low - 1, high + 1, 9)
        for alpha in (0.7, 2.0)
    ]
    bounds = np.array(
        [(low - _LOG_NU0_MARGIN, high + _LOG_NU0_MARGIN), np.log(_ALPHA_RANGE), (0, 1)]
    )
    best = optimize.least_squares(
        residuals,
        min(starts, key=lambda theta: np.sum(residuals(theta) ** 2)),
        bounds=bounds[:n_params].T,
    )
    scatter = coherence_scatter(best.fun + coherence, m)
    errors = np.full(n_params, np.inf)
    if np.linalg.cond(best.jac) < 1e12:
        # The fit is unweighted while the scatter varies, hence this form of the covariance.
        errors = np.linalg.norm(np.linalg.pinv(best.jac) * scatter, axis=1)
    nu0, alpha = np.exp(best.x[:2]).tolist()
    height = float(best.x[2]) if plateau else 1.0
    chi2, dof = float(np.sum((best.fun / scatter) ** 2)), freq.size - n_params
    return CoherenceFit(
        nu0=nu0,
        nu0_err=float(nu0 * errors[0]),
        alpha=alpha,
        alpha_err=float(alpha * errors[1]),
        plateau=height,
        plateau_err=float(errors[2]) if plateau else 0.0,
        nu_crit=_solve_threshold(freq, m, nu0, alpha, height),
        chi2=chi2,
        dof=dof,
        p_value=float(stats.chi2.sf(chi2, dof)),
    )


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

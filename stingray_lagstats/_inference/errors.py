"""Where the information alone would mislead: weak signals (Eq. N17), other maxima, open ranges."""

from dataclasses import replace

import numpy as np
from scipy import stats

from .._common.arrays import Floats
from .._models.cross_spectrum import describe
from .._models.parameters import FreeParameters
from .posterior import Posterior
from .priors import FALSE_ALARM
from .solution import Solution, users_parameters
from .spectral_model import EVERYWHERE, LAG, SpectralModel
from .uncertainty import without

# Coherence whose χ² is this many times its threshold is strong, and needs no second look.
STRONG = 4.0
# Under this many times, chance alignments of the noise can fit as well as the true lag.
MARGINAL = 2.0
# Errors beyond which another maximum is a different answer; `THREE_SIGMA_FALL` is their fall.
_DISTINCT = 3.0
_SIGMAS = 2.0
# The factor by which a fall may differ from a Gaussian's before the profile is computed.
_PARABOLIC = 1.5
# The ratio of a 2σ interval's two sides beyond which no one error describes it.
_LOPSIDED = 2.0
# A PSD's scale that may be off by this factor has no meaningful value or error.
_WIDEST_RATIO = 1e3
# Beyond this error, a phase or the logarithm of a scale is far from Gaussian.
_ROUGH = 0.5


def coherence_chi2(
    posterior: Posterior, theta: Floats, height: float, incoherent: SpectralModel, enough: float
) -> float:
    """Return twice the posterior's fall from its `height` under an incoherent form of its model.

    The other parameters are fitted again, unless the result is over `enough` without that.
    """
    independent = posterior.with_model(incoherent)
    if (chi2 := 2 * (height - independent(theta))) > enough:
        return chi2
    return 2 * (height - independent.maximise(theta).value)


def coherence_strength(solution: Solution, nyquist: float) -> float:
    """Return the `coherence_chi2` where the lag model holds, over its detection threshold.

    Supplied QPOs stay coherent, since the lag model says nothing of them.
    Each of N independent delays gives a χ² of two degrees of freedom by chance, so the threshold
    is ``2 ln(N / p)``.
    """
    posterior, theta = solution.posterior, solution.theta
    component, duration = posterior.model.components[0], posterior.data.duration
    low, high = component.lag_range
    n_delays = max((min(high, component.cross_limit, nyquist) - low) * duration, 1)
    threshold = float(2 * np.log(n_delays / FALSE_ALARM))
    incoherent = posterior.model.incoherent_in((low, high), qpos=False)
    # With nothing left coherent only the PSDs and the noise could adapt, which gains little.
    is_all = (low, high) == EVERYWHERE and not incoherent.qpos
    enough = STRONG * threshold if is_all else np.inf
    return coherence_chi2(posterior, theta, solution.height, incoherent, enough) / threshold


def is_shapeless(solution: Solution, freq: Floats, inflation: float) -> bool:
    """Tell whether the lag model is nonlinear at `freq` while its lags cannot be told from zero."""
    posterior, theta = solution.posterior, solution.theta
    lag = posterior.model.curves[LAG]
    size = lag.start.size
    moved = np.clip(1.1 * theta[:size] + 0.1, *lag.bounds)
    here, there = (lag.derivatives(point, freq) for point in (theta[:size], moved))
    if np.allclose(here, there, rtol=1e-3, atol=1e-4 * np.abs(here).max(initial=0)):
        return False
    no_lag = posterior.with_model(posterior.model.with_curve(LAG, FreeParameters(0.0, "lag", 1.0)))
    chi2 = 2 * (solution.height - no_lag(theta[size:])) / inflation
    return bool(chi2 < stats.chi2.isf(FALSE_ALARM, size))


def allowing_for_other_maxima(solution: Solution) -> tuple[Solution, list[str]]:
    """Widen the errors so that each other maximum lies within three of them, and name the best."""
    lag, covariance, concerns = solution.curves[LAG], solution.covariance, list[str]()
    size = lag.start.size
    for other in solution.other_maxima if solution.has_lag else []:
        offset = np.zeros(len(covariance))
        offset[:size] = (other - solution.theta)[:size] / _DISTINCT
        if np.any(offset**2 > covariance.diagonal()):
            covariance = covariance + np.outer(offset, offset)
        if np.any(offset**2 > solution.uncertainty.covariance.diagonal()):
            model = solution.posterior.model.fitted(other)[0].lag
            concerns.append(
                f"{describe(model)} fits about as well, and the errors are widened to allow for "
                "it; set bounds to choose between them."
            )
    return replace(solution, covariance=covariance), concerns[:1]


def _is_parabolic(solution: Solution, index: int) -> bool:
    """Tell whether the posterior falls at ±2σ about as a Gaussian does."""
    posterior, column = solution.posterior, solution.uncertainty.inverse[index]
    step = _SIGMAS * column / np.sqrt(column[index])
    # The profile is no lower than either probe. On a ripple, the others do better not to follow.
    moves = np.array([step, step * (np.arange(step.size) == index)])
    for sign in (-1, 1):
        probes = np.clip(solution.theta + sign * moves, *posterior.bounds)
        # A bound may cut the probes short.
        wanted = (probes[0, index] - solution.theta[index]) ** 2 / column[index] / 2
        fall = solution.height - max(map(posterior, probes))
        if wanted and not wanted / _PARABOLIC < fall < wanted * _PARABOLIC:
            return False
    return True


def _angle_or_log_error(solution: Solution, name: str) -> tuple[float, float]:
    """Return the error of a phase or a log scale, and that at which it is no longer bounded."""
    number, (key, place) = list(solution.free).index(name), solution.free[name]
    curve, error = solution.curves[key], float(np.sqrt(solution.covariance[number, number]))
    if curve.is_log[place]:
        return error, np.log(_WIDEST_RATIO) / _SIGMAS
    return (error, np.pi / _SIGMAS) if curve.kinds[place] == "phase" else (0.0, np.inf)


def _is_rough(solution: Solution, name: str) -> bool:
    """Tell whether a parameter is too uncertain for a symmetric error in its own unit."""
    key, place = solution.free[name]
    curve, own = solution.curves[key], solution.theta[solution.posterior.model.slices[key]]
    if curve.kinds[place] != "pivoted" or curve.free[place] + 1 not in curve.free:
        return _ROUGH < _angle_or_log_error(solution, name)[0] < np.inf
    # A norm at 1 Hz, far from the data, is an exponential of the index.
    moved, number = own.copy(), list(solution.free).index(name) + 1
    moved[[place, place + 1]] = 1.0, min(np.sqrt(solution.covariance[number, number]), 10.0)
    return bool(abs(np.log(curve.natural(moved)[curve.free[place]])) > _SIGMAS * _ROUGH)


def without_faint_echoes(solution: Solution) -> tuple[Solution, list[str]]:
    """Give infinite errors to the shape of any top hat that the data do not need.

    Some delay fits by chance, so that takes the likelihood ratio for all of the echo's parameters.
    """
    posterior, names, concerns = solution.posterior, list(solution.free), []
    for key, curve in solution.curves.items():
        for strength, shape in curve.echoes() if solution.has_lag else []:
            labels = [curve.labels[curve.free[place]] for place in (strength, *shape)]
            if not shape or curve.bounds[0, strength] > 0:
                continue
            start, index = solution.theta.copy(), posterior.model.slices[key].start + strength
            start[index] = 0
            fall = solution.height - posterior.maximise(start, held=index).value
            chi2 = 2 * fall / solution.uncertainty.inflation[names.index(labels[0])]
            if chi2 < stats.chi2.isf(FALSE_ALARM, len(labels)):
                covariance = without(solution.covariance, np.isin(names, labels[1:]))
                solution = replace(solution, covariance=covariance)
                concerns.append(
                    f"The echo is not detected: {labels[0]} = 0 raises χ² by only "
                    f"{max(chi2, 0):.1f} for {len(labels)} parameters, so its shape "
                    f"({', '.join(labels[1:])}) means nothing and has infinite errors. For a limit "
                    "on its strength, fix its shape and use interval()."
                )
    return solution, concerns


def _profile_factor(solution: Solution, name: str, is_weak: bool) -> tuple[float, bool]:
    """Return the factor on an error that the 2σ profile interval asks for, and if that is lopsided.

    A lag parameter's error becomes a quarter of that interval, or infinite if it is open. A weak
    signal's peak is far narrower than its base, so two errors must then reach the further end, as
    they must if the nearer is a bound.
    """
    number, (key, place) = list(solution.free).index(name), solution.free[name]
    index, curve = solution.posterior.model.slices[key].start + place, solution.curves[key]
    error, is_lag = np.sqrt(solution.covariance[number, number]), key[1] == "lag"
    if not 0 < error < np.inf:
        return 1.0, False
    is_weak &= is_lag
    # Overlapping components trade off along curves, and would all need a profile for little gain.
    is_simple = not is_lag or curve.kinds[place] == "phase"
    if solution.posterior.model.is_sum and is_simple and not is_weak:
        size, limit = _angle_or_log_error(solution, name)
        is_cut = np.abs(curve.bounds[:, place] - solution.theta[index]).min() < _SIGMAS * error
        return np.inf if size > limit else 1.0, bool(is_cut)
    if not is_weak and _is_parabolic(solution, index):
        return 1.0, False
    reach = np.log(_WIDEST_RATIO) if curve.is_log[place] else None
    ends = solution.ends(name, _SIGMAS, reach=reach, is_rough=True)
    if curve.is_open(place, ends).any():
        return np.inf, False
    sides = np.abs(ends - solution.theta[index]) / (_SIGMAS * error)
    is_bound = ends == curve.bounds[:, place]
    factor = max(*sides, 1.0) if is_weak else sides.max() if is_bound.any() else sides.mean()
    factor = factor if is_lag and not is_bound.all() else 1.0
    is_off = max(sides.max() / factor, sides.max() / max(sides.min(), 1e-300)) > _LOPSIDED
    return float(factor), bool(is_off or is_bound.any())


def following_profiles(solution: Solution, is_weak: bool) -> tuple[Solution, list[str]]:
    """Correct the errors by the profiles, and name the parameters whose errors would mislead."""
    names, posterior, theta = np.array(list(solution.free), str), solution.posterior, solution.theta
    found = [_profile_factor(solution, name, is_weak) for name in names]
    factors, is_lopsided = np.reshape(found, (-1, 2)).T
    is_open = np.isinf(factors)
    factors[is_open] = 1.0
    covariance = without(solution.covariance * np.outer(factors, factors), is_open)
    corrected = replace(solution, covariance=covariance)

    is_degenerate = np.isinf(solution.uncertainty.covariance.diagonal()) & solution.has_lag
    touches = np.isclose(theta, posterior.bounds, rtol=1e-9, atol=0)[:, users_parameters(posterior)]
    at_bound = touches.any(axis=0) & np.isfinite(covariance.diagonal())
    is_rough = np.array([_is_rough(corrected, name) for name in names], dtype=bool)
    has_error = np.isfinite(corrected.free_covariance.diagonal())
    texts = (
        (
            (is_rough | (is_lopsided > 0)) & ~at_bound & has_error,
            "Poorly determined, with a likelihood far from Gaussian and errors that are only a "
            "guide: {}. Use interval(), or fewer free parameters.",
        ),
        (at_bound, "At a bound, where errors are only a guide: {}. Use interval()."),
        (is_degenerate, "Not determined by the data: {}. Fix one of them."),
        (
            is_open,
            "Not bounded by the data, or not within a factor of 1000: {}. Such a value means "
            "little, and its error is infinite. interval() gives any limit. Fix or bound one.",
        ),
    )
    concerns = [text.format(", ".join(names[mask])) for mask, text in texts if mask.any()]
    if strays := ", ".join(solution.strays):
        concerns.append(
            f"Tied to values outside their bounds: {strays}. Put the bounds on the parameters "
            "that these are tied to."
        )
    lag = posterior.model.curves[LAG]
    if np.isfinite(covariance).all() and lag.starts_at_zero(theta[: lag.start.size]):
        concerns.append(
            "The echo starts at zero delay, where its parameters trade off and their errors are "
            "only a guide. Fix one, or tie the width to twice the centroid."
        )
    return corrected, concerns

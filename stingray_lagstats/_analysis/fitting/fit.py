"""The steps of a fit: the powers, a search for the lag, the whole matrix, and a check."""

from typing import Any

import astropy.units as u
import numpy as np
from scipy import stats

from ..._arrays import Booleans, Floats
from ..._errors import InputError, warn
from ..._models.cross_spectrum import ROLES, CrossSpectrumModel, as_process
from ..._models.evaluation import describe, evaluate, own_copy
from ..._models.parameters import FreeParameters
from ..._statistics.estimators import SpectralMatrix, phase_of, to_lag
from ..._statistics.fejer import expected_periodogram
from ..._statistics.response import Response
from ..._statistics.wishart import PHASE_ROW, Whitening
from ..._units import to_range
from ..estimate import Estimate
from .covariance import uncertainty
from .likelihood import Likelihood
from .maxima import climb
from .result import LagFit, ProfileLikelihood

_FEWEST_BINS = 3
# The χ² that the fit's quadrature may add; no parameter can then be off by over 0.1σ.
_QUADRATURE_CHI2 = 0.01
_LONGEST_REFINED = 2**12
# Standard errors beyond which another maximum is a different answer.
_DISTINCT = 3.0
_POOR_FIT = 1e-3


def _used_bins(estimate: Estimate, freq_range: Any) -> Booleans:
    freq = estimate.recipe.freq
    low, high = (0, np.inf) if freq_range is None else to_range(freq_range, u.Hz, "freq_range")
    used = (freq >= low * (1 - 1e-9)) & (freq <= high * (1 + 1e-9))
    if np.count_nonzero(used) < _FEWEST_BINS:
        raise InputError(
            f"A fit needs {_FEWEST_BINS} frequency bins and has {np.count_nonzero(used)}; the "
            f"spectrum has {freq.size}, from {freq[0]:.3g} to {freq[-1]:.3g} Hz. Widen "
            "`freq_range`, rebin less or use longer segments."
        )
    return used


def _given_parts(model: Any, estimate: Estimate) -> dict[str, FreeParameters]:
    if isinstance(model, CrossSpectrumModel):
        components = {r: getattr(model, r) for r in ROLES if getattr(model, r) is not None}
    else:
        components = {"lag": own_copy(model, "lag")}
    for role, component in components.items():
        evaluate(component, role, estimate.recipe.freq)
    return {role: FreeParameters(c, role, estimate.recipe.dt) for role, c in components.items()}


def _quadrature_chi2(estimate: Estimate, likelihood: Likelihood, theta: Floats) -> float:
    """Compare the fit's fixed quadrature with the adaptive one, in units of the data's scatter."""
    exact = expected_periodogram(as_process(likelihood.model(theta)), estimate.recipe).matrix
    noise = theta[-2:, None] * likelihood.response.white_noise
    noisy = SpectralMatrix(exact.power + noise[0], exact.reference_power + noise[1], exact.cross)
    difference = Whitening(likelihood.expected(theta)).residuals(likelihood.chosen(noisy))
    return float(np.sum(difference**2 * likelihood.weights))


def _parameter_table(
    likelihood: Likelihood,
    given: dict[str, FreeParameters],
    theta: Floats,
    wanted: Booleans,
    covariance: Floats,
) -> tuple[dict[str, float], dict[str, float], list[str], Booleans]:
    """Return values and errors by name, the names of the free ones, and which are logarithms."""
    params: dict[str, float] = {}
    errors: dict[str, float] = {}
    free: dict[int, tuple[str, bool]] = {}
    place = np.cumsum(wanted) - 1
    for role, part in given.items():
        rows = likelihood.slices[role]
        names = [f"{role}_{name}" if name in params else name for name in part.names]
        values = part.natural(theta[rows])
        # Through the derivatives, tied parameters inherit the errors of free ones.
        slopes = np.array(
            [(part.natural(t) - values) / step for t, step in part.nudged(theta[rows])]
        )
        own = covariance[np.ix_(place[rows], place[rows])]
        for index, name in enumerate(names):
            moving = np.flatnonzero(slopes[:, index]) if slopes.size else np.empty(0, dtype=int)
            slope = slopes[moving, index] if moving.size else np.empty(0)
            variance = slope @ own[np.ix_(moving, moving)] @ slope
            params[name], errors[name] = (
                float(values[index]),
                float(np.sqrt(np.nan_to_num(variance, nan=np.inf, posinf=np.inf))),
            )
        free |= {rows.start + i: (names[j], bool(part.is_log[i])) for i, j in enumerate(part.free)}
    ordered = [free[index] for index in sorted(free)]
    return (
        params,
        errors,
        [name for name, _ in ordered],
        np.array([log for _, log in ordered], dtype=bool),
    )


def fit_model(estimate: Estimate, model: Any, freq_range: Any = None, rng: Any = 0) -> LagFit:
    """Fit a lag model or a `CrossSpectrumModel` through Eq. 13."""
    used, given = _used_bins(estimate, freq_range), _given_parts(model, estimate)
    likelihood, (best, *rivals) = climb(estimate, used, given)
    inexact = _quadrature_chi2(estimate, likelihood, best.theta)
    if inexact > _QUADRATURE_CHI2 and estimate.recipe.n_bins <= _LONGEST_REFINED:
        finer = Response(estimate.recipe, 16, 16)
        likelihood = Likelihood(estimate, used, likelihood.parts, finer, likelihood.cross_limit)
        best = likelihood.maximise(best.theta)
        inexact = _quadrature_chi2(estimate, likelihood, best.theta)
    theta = best.theta

    wanted = np.zeros(theta.size, dtype=bool)
    for role in given:
        wanted[likelihood.slices[role]] = True
    spread = uncertainty(estimate, likelihood, theta, wanted, rng)
    params, errors, free, is_log = _parameter_table(
        likelihood, given, theta, wanted, spread.covariance
    )
    scale = np.where(is_log, [params[name] for name in free], 1.0)
    at_bound = np.isclose(theta, likelihood.bounds, rtol=1e-9, atol=0).any(axis=0)[wanted]

    reliable = estimate.reliable[used]
    concerns = (
        []
        if best.converged
        else ["The fit did not converge: try other starting values, or fewer free parameters."]
    )
    if names := [name for name, bound in zip(free, at_bound, strict=True) if bound]:
        concerns.append(f"At a bound, where errors are only a guide: {', '.join(names)}.")
    if names := [name for name in free if np.isinf(errors[name])]:
        concerns.append(f"Not determined by the data: {', '.join(names)}. Fix one of them.")
    lag_rows = likelihood.slices["lag"]
    reach = _DISTINCT * np.sqrt(np.diag(spread.covariance)[lag_rows])
    for rival in rivals:
        if rival.converged and np.any(np.abs(rival.theta - theta)[lag_rows] > reach):
            other = describe(given["lag"].fitted(rival.theta[lag_rows]))
            concerns.append(f"{other} fits about as well; set bounds to choose between them.")
            break
    if inexact > 10 * _QUADRATURE_CHI2:
        concerns.append(
            f"The fit's quadrature is off by a χ² of {inexact:.2g}, as with a feature narrower "
            "than a frequency bin. Use longer segments, or a smoother model."
        )
    if not estimate.selection.coherent[used].any():
        concerns.append("No fitted frequency is coherent, so the lag may be set by noise alone.")
    if concerns:
        warn(" ".join(concerns))

    residuals, full = likelihood.residuals(theta), likelihood.model(theta)
    chi2, dof = float(np.sum(residuals**2)), residuals.size - spread.n_effective
    lag_chi2 = float(np.sum(residuals[PHASE_ROW, reliable] ** 2))
    lag_dof = max(np.count_nonzero(reliable) - given["lag"].free.size, 0)
    lag_p_value = float(stats.chi2.sf(lag_chi2, lag_dof)) if lag_dof else np.nan
    remarks = concerns or ["Converged."]
    if lag_p_value < _POOR_FIT:
        remarks.append("The model does not describe the lags; try another, or a `freq_range`.")
    freq = estimate.recipe.freq[used]
    return LagFit(
        model=full if "psd" in given else given["lag"].fitted(theta[likelihood.slices["lag"]]),
        cross_spectrum_model=full,
        noise=(float(theta[-2]), float(theta[-1])),
        free_params=tuple(free),
        covariance=spread.covariance * np.outer(scale, scale),
        error_method=spread.method,
        chi2=chi2,
        dof=dof,
        p_value=likelihood.p_value(chi2, dof),
        lag_chi2=lag_chi2,
        lag_dof=lag_dof,
        lag_p_value=lag_p_value,
        converged=best.converged,
        message=" ".join(remarks),
        freq=freq,
        lag=estimate.lag[used],
        lag_err=estimate.lag_err[used],
        reliable=reliable,
        expected_lag=to_lag(phase_of(likelihood.expected(theta).cross), freq),
        residuals=residuals[PHASE_ROW],
        _params=params,
        _errors=errors,
        _profile=ProfileLikelihood(likelihood, theta, wanted, is_log, spread.profile),
    )

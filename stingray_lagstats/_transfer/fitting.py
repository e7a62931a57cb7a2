"""The fit of any model to a transfer function (Eq. M10), and the concerns about it."""

from typing import Any

import numpy as np
from astropy.modeling import Model

from .._checks.lags import NO_CONVERGENCE
from .._checks.shared_noise import SHARED_NOISE
from .._common.errors import InputError, InputTypeError, warn
from .._common.units import one_of
from .._common.workers import one_thread
from .._inference.goodness import POOR_FIT
from .._inference.maximise import inverse_information
from .._inference.priors import THREE_SIGMA_FALL
from .._regression.folding import GAINS, Folding
from .._regression.record import Regression
from .fit_result import TransferFit, goodness_of
from .laws import MODELS, Layout, named_model, require_disc
from .models import Constraints, TransferModel, evaluated, of_function, of_lag_model
from .search import Minimum, Problem

# The χ² between a model at a few frequencies and at all, under which the few serve.
_SAME_FOLDING = 0.01
# A profile that falls by more than this has found a better minimum.
_LOWER = 0.1
_MOST_RESTARTS = 3


def _to_model(result: Any, given: Any, wanted: Constraints, gain: str, response: Any) -> Any:
    require_disc(given, response)
    if isinstance(given, str):
        return named_model(Layout.of(result), given, wanted, response)
    if isinstance(given, type | Model):
        if gain != "free":
            raise InputError("A lag model has no amplitudes. Leave out `gain`.")
        return of_lag_model(given, wanted, result._found)
    if not callable(given) or hasattr(given, "components"):
        raise InputTypeError(
            f"Fit a function(freq, **parameters) that returns H, an astropy model of the lag, or "
            f"one of {', '.join(MODELS)}; not {given!r}. For a sum of PSDs, see components()."
        )
    model = of_function(given, wanted)
    values = model.values(model.parameters.start)
    h = evaluated(given, model.name, result.window_freq, len(result.names), values)
    if gain == "free" and model.free_names and not np.iscomplexobj(h):
        raise InputError(
            f"{model.name} returned real numbers, which have no phase to fit. For a lag in s, "
            "return exp(2πiν lag); for amplitudes alone, give `gain='model'`."
        )
    return model


def _minima(model: TransferModel, rough: Folding, found: Regression) -> tuple[Problem, list[Any]]:
    """Search at a few frequencies, and again at all if the best model changes between those."""
    problem, exact = (
        Problem(model, rough),
        Problem(model, Folding.of(found, rough.gain, is_exact=True)),
    )
    minima = problem.search()
    off = problem.residuals(minima[0].theta) - exact.residuals(minima[0].theta)
    return (problem, minima) if off @ off < _SAME_FOLDING else (exact, exact.search())


def _concerns_of_data(result: Any) -> list[str]:
    faults, concerns = result._found.cells["fault"], []
    if not np.any(np.isfinite(result.lag_err) & (result.lag_err > 0)):
        concerns.append("No band is significantly coherent, so noise alone has set the parameters.")
    if spoilt := np.flatnonzero(
        np.isin(faults, [SHARED_NOISE, NO_CONVERGENCE]).any(axis=1)
    ).tolist():
        names = ", ".join(result.names[k] for k in spoilt)
        concerns.append(f"The values of {names} are unreliable, and so is the fit; see check().")
    return concerns


def _concerns_of_fit(problem: Problem, minima: list[Minimum], is_uneven: Any) -> list[str]:
    best, names = minima[0], np.array(problem.model.free_names)
    information, goodness = best.jacobian.T @ best.jacobian, goodness_of(problem, best.theta)
    is_lost, concerns = inverse_information(information)[1], []
    if not best.converged:
        concerns.append("The fit did not converge; start it from other values, or give `bounds`.")
    if goodness.p_value < POOR_FIT:
        concerns.append(
            f"The model does not describe the data: {goodness}. Try another, or other starts."
        )
    if is_lost.any():
        concerns.append(f"The data do not determine {', '.join(names[is_lost])}; hold one `fixed`.")
    if is_uneven.any():
        concerns.append(
            f"Do not quote the errors of {', '.join(names[is_uneven])}: χ² is close to a bound, "
            "or far from a parabola. Use the posterior, from sample()."
        )
    for other in minima[1:]:
        rise, apart = other.chi2 - best.chi2, other.theta - best.theta
        if rise < 2 * THREE_SIGMA_FALL < apart @ information @ apart - rise and other.converged:
            values = problem.model.values(other.theta)
            at = ", ".join(f"{name} = {values[name]:.3g}" for name in names)
            concerns.append(f"Another minimum is only {rise:.1f} higher in χ², at {at}.")
            break
    return concerns


def fit_transfer(
    result: Any, given: Any, wanted: Constraints, gain: str, response: Any
) -> TransferFit:
    """Minimise χ² from each start, check the curvature against the profiles, and warn."""
    # The built-in models leave the strength of each band's variations open.
    is_open = one_of(gain, GAINS, "gain") == "model" and isinstance(given, str)
    with one_thread():
        folding = Folding.of(result._found, "band" if is_open else gain)
        model = _to_model(result, given, wanted, gain, response)
        n_values = folding.data.size - folding.n_gains
        if model.scales.size > n_values:
            raise InputError(
                f"{model.name} has {model.scales.size} free parameters, and the data {n_values} "
                "value(s) to fit. Hold some `fixed`, or measure more bins."
            )
        problem, minima = _minima(model, folding, result._found)
        for _ in range(_MOST_RESTARTS):
            is_uneven, lowest = problem.uneven_profiles(minima[0])
            if lowest.chi2 > minima[0].chi2 - _LOWER:
                break
            minima.insert(0, problem.minimise(lowest.theta))
        concerns = _concerns_of_data(result) + _concerns_of_fit(problem, minima, is_uneven)
    if concerns:
        warn(" ".join(concerns))
    return TransferFit._of(result, problem, minima, concerns)

"""The steps of every fit of a model: the starts, the maxima, the detection and the errors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.modeling import Model

from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError
from .._models.components import Lorentzian
from .._models.cross_spectrum import ROLES, CrossSpectrumModel, evaluate, own_copy
from .._models.parameters import FreeParameters, Line, LorentzianPair, as_pair, distinct_names
from .errors import (
    MARGINAL,
    STRONG,
    allowing_for_other_maxima,
    coherence_strength,
    following_profiles,
    is_shapeless,
    without_faint_echoes,
)
from .maximise import Optimum
from .noise import noise_concerns
from .posterior import Data, Posterior
from .priors import THREE_SIGMA_FALL
from .solution import Solution, users_curves, users_parameters
from .spectral_model import EVERYWHERE, LAG, Component, SpectralModel
from .starts import Phases, delays_outside, lag_starts
from .ties import Tied, Ties
from .uncertainty import uncertainty, without

_TIE = 0.01
_INCOHERENT = (
    "The bands are not significantly coherent at the fitted frequencies, so the lag is set by "
    "noise alone and its errors are infinite. Widen the energy bands, or add data."
)
_ONLY_QPOS = (
    "Apart from the QPOs, the bands are not significantly coherent at the fitted frequencies, so "
    "the model's lag is set by noise alone and its errors are infinite. Quote the QPOs' own phases."
)


def _parts_of(model: Any) -> list[dict[str, Any]]:
    """Return the parts of each component by role; a lag model is one component with one part."""
    if isinstance(model, CrossSpectrumModel):
        return [
            {role: getattr(one, role) for role in ROLES if getattr(one, role) is not None}
            for one in model.components
        ]
    if isinstance(model, Lorentzian):
        raise InputTypeError(
            "A Lorentzian is a PSD, and not a lag. Fit CrossSpectrumModel(Lorentzian(...), "
            "ConstantPhase()), or a sum of those."
        )
    return [{"lag": own_copy(model, "lag")}]


def given_curves(model: Any, phases: Phases, tied: Tied | None = None) -> list[dict[str, Any]]:
    """Return the curves of a lag model, or those of each component, checked at the data."""
    components, labels, parameters = _parts_of(model), {}, dict[str, Any]()
    for number, parts in enumerate(components):
        for role, part in parts.items():
            evaluate(part, role, phases.freq)
        if (pair := as_pair(parts.get("psd"), parts.get("reference_psd"))) is not None:
            parts["psd"] = pair
            parts.pop("reference_psd", None)
        for role, part in parts.items():
            names = part.param_names if isinstance(part, Model) else ()
            own = distinct_names(names, role, f"_{number}" * (len(components) > 1), parameters)
            parameters |= {label: getattr(part, n) for label, n in zip(own, names, strict=True)}
            labels[number, role] = own
    ties = Ties.of(tied, parameters) if tied else ()
    pivot, reach = phases.pivot, phases.reach
    return [
        {
            role: Line(part, phases.dt, labels[number, role], ties)
            if isinstance(part, LorentzianPair)
            else FreeParameters(part, role, phases.dt, pivot, reach, labels[number, role], ties)
            for role, part in parts.items()
        }
        for number, parts in enumerate(components)
    ]


def model_to_fit(
    curves: list[dict[str, Any]],
    qpos: Sequence[Component],
    phases: Phases,
    span: tuple[float, float],
    cross_limit: float,
) -> SpectralModel:
    """Return the model in which lags hold over a `span` of frequency, and are free elsewhere.

    Parameters
    ----------
    curves : list of dict
        Each component's lag, coherence and PSDs.
    """
    free = {} if span == EVERYWHERE else {"delays": delays_outside(phases, *span, cross_limit)}
    components = [
        Component(
            {"lag": own["lag"], **free, "coherence": own["coherence"], **own}, span, cross_limit
        )
        for own in curves
    ]
    return SpectralModel((*components, *qpos))


def _ranked(optima: list[Optimum], model: SpectralModel) -> list[Optimum]:
    """Return the maxima from the best down; an echo before its cause must fit better by 3σ."""
    lag, size = model.curves[LAG], model.curves[LAG].start.size
    for optimum in optima:
        for key, curve in users_curves(model).items():
            optimum.theta[model.slices[key]] = curve.wrapped(optimum.theta[model.slices[key]])
    heights = np.array(
        [o.value - THREE_SIGMA_FALL * (lag.causal_twin(o.theta[:size]) is not None) for o in optima]
    )
    if not np.isfinite(heights.max()):
        raise InputError(
            "The model's spectra are zero, negative or infinite at its starting values. Start "
            "from a PSD of about the data's power."
        )
    best = int(np.argmax(heights > heights.max() - _TIE))
    order = [best, *(index for index in np.argsort(-heights) if index != best)]
    return [optima[index]._replace(value=float(heights[index])) for index in order]


def _start_of_each(posterior: Posterior, phases: Phases) -> Floats:
    """Return the start with each lag set by the phases where its own component dominates."""
    model, theta = posterior.model, posterior.start
    amplitudes = [one.spectra(own, phases.freq).amplitude for one, own in model.split(theta)]
    for number, one in enumerate(model.components):
        if not one.is_qpo:
            share = amplitudes[number] / (np.sum(amplitudes, axis=0) + 1e-300)
            own = phases._replace(weight=phases.weight * share**2 + 1e-300).within(*one.lag_range)
            theta[model.slices[number, "lag"]] = lag_starts(own, model.curves[number, "lag"])[0]
    return theta


def find_maxima(
    posterior: Posterior, phases: Phases, on_step: Callable[[], Any], delays: Sequence[float] = ()
) -> list[Optimum]:
    """Return the maxima, best first, from each start that the phases or some delays suggest."""
    model = posterior.model
    if model.is_sum:
        starts = posterior.start, _start_of_each(posterior, phases)
        # Other maxima of a sum mostly have the same components in another order.
        return _ranked([posterior.maximise(start, on_step) for start in starts], model)[:1]
    component, lag = model.components[0], model.curves[LAG]
    (low, high), size, optima = component.lag_range, lag.start.size, list[Optimum]()
    phases = phases.within(low, min(high, component.cross_limit))
    for start in lag_starts(phases, lag, delays):
        # The spectra found by an earlier search save most of this one, if they suit its lag.
        options = [
            np.append(start, t[size:]) for t in (posterior.start, *(o.theta for o in optima))
        ]
        first = max(options, key=posterior) if optima else options[0]
        optima.append(posterior.maximise(first, on_step))
    highest = max(optima, key=lambda optimum: optimum.value).theta
    if (twin := lag.causal_twin(highest[:size])) is not None:
        optima.append(posterior.maximise(np.append(twin, highest[size:]), on_step))
    return _ranked(optima, model)


def refine(
    rough: Posterior, optima: list[Optimum], data: Data, phases: Phases, on_step: Callable[[], Any]
) -> tuple[Posterior, list[Optimum]]:
    """Return the posterior of fuller data, and its maxima near the distinct best of rough ones."""
    posterior, lag = Posterior(rough.model, data), rough.model.curves[LAG]
    found, tried = list[Optimum](), list[Floats]()
    for theta, value, _ in optima:
        phase = 2 * np.pi * phases.freq * lag.values(theta[: lag.start.size], phases.freq)
        is_new = all(phases.weight @ np.sin((phase - other) / 2) ** 2 > 0.25 for other in tried)
        if is_new and value > optima[0].value - 2 * THREE_SIGMA_FALL:
            tried.append(phase)
            start = rough.starting_at(theta).with_data(data).start
            found.append(posterior.maximise(start, on_step))
    return posterior, _ranked(found, rough.model)


def solve(
    posterior: Posterior,
    optima: list[Optimum],
    phases: Phases,
    *,
    is_coherent: bool = False,
    simulated: Posterior | None = None,
) -> tuple[Solution, list[str]]:
    """Return the best of some maxima with its errors, and any concerns about it in words.

    Parameters
    ----------
    is_coherent : bool, optional
        Whether the bands are already known to be coherent where the lag model holds.
    simulated : Posterior, optional
        As for `uncertainty`.
    """
    (theta, value, converged), size = optima[0], posterior.model.curves[LAG].start.size
    found = uncertainty(posterior, theta, users_parameters(posterior), simulated)
    inflation = float(found.inflation[:size].max(initial=1))
    other_maxima = [o.theta for o in optima[1:] if o.value > value - THREE_SIGMA_FALL * inflation]
    solution = Solution(posterior, theta, converged, other_maxima, found, found.covariance)
    concerns = []
    freq = phases.within(*posterior.model.components[0].lag_range).freq
    strength = coherence_strength(solution, 0.5 / phases.dt)
    if strength < 1 and not is_coherent:
        concerns.append(_ONLY_QPOS if posterior.model.qpos else _INCOHERENT)
    elif is_shapeless(solution, freq, inflation):
        concerns.append(
            "The lags do not differ significantly from zero, so the model's shape is not "
            "determined by the data. For a limit, fix its shape or fit a ConstantLag."
        )
    if concerns:
        curves = solution.curves.items()
        is_lag = [role == "lag" for (_, role), curve in curves for _ in curve.start]
        covariance = without(found.covariance, np.array(is_lag, dtype=bool))
        solution = replace(solution, covariance=covariance, has_lag=False)
    elif not converged:
        concerns.append("The fit did not converge: try other starting values, or fewer free ones.")
    elif strength < MARGINAL and not is_coherent:
        concerns.append(
            "The coherence is barely detected, so a lag lies three errors off more often than a "
            "Gaussian would. Use interval() for any claim beyond 1σ."
        )
    solution, of_echoes = without_faint_echoes(solution)
    solution, of_limits = following_profiles(solution, solution.has_lag and strength < STRONG)
    solution, of_others = allowing_for_other_maxima(solution)
    of_noise = noise_concerns(solution, 0.5 / phases.dt)
    return solution, concerns + of_echoes + of_others + of_limits + of_noise

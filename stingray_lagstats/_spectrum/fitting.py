"""The fit of a model to a spectrum: first to tapered averages, and then to the segments."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._averaging.estimate import Estimate
from .._common.arrays import Booleans, Floats
from .._common.errors import InputError
from .._inference import driver
from .._inference.averages import Averages, merged
from .._inference.curves import coherence_spline
from .._inference.maximise import Optimum
from .._inference.posterior import Data, Posterior, Term
from .._inference.powers import fit_psds
from .._inference.qpo_table import orbit_doubts, qpo_rows, with_orbit
from .._inference.qpos import require_within, to_frequencies
from .._inference.result import LagFit, assemble
from .._inference.segments import segment_data, tapered_spectra
from .._inference.spectral_model import Component
from .._inference.starts import frequency_span
from .._inference.wishart_likelihood import WishartLikelihood
from .._models.cross_spectrum import as_process, total_of
from .._statistics.periodograms import Coefficients, fourier_coefficients
from .._statistics.recipe import Recipe
from .._statistics.synthesis import pair_generator
from . import fit_warnings
from .fit_components import measured_spectra
from .fit_goodness import judge
from .qpo_search import QpoSearch

_FEWEST_BINS = 3
_SIMULATED_BINS = 2**19
# Longer segments have so many frequencies that leakage hardly adds to the errors.
_LONGEST_SIMULATED = 2**12
_LONGEST_REFINED = 2**12


def _within_bins(span: tuple[float, float], recipe: Recipe) -> tuple[float, float]:
    """Narrow a range to the bins of a spectrum that was cut; its segments hold all frequencies."""
    low, high = recipe.bin_edges[[0, -1]] / recipe.segment_size
    return (
        max(span[0], low) if recipe.bin_edges[0] > 1 else span[0],
        min(span[1], high) if recipe.is_cut else span[1],
    )


def _used_bins(freq: Floats, span: tuple[float, float]) -> Booleans:
    used = (freq >= span[0]) & (freq < span[1])
    if np.count_nonzero(used) < _FEWEST_BINS:
        raise InputError(
            f"A fit needs {_FEWEST_BINS} frequency bins and has {np.count_nonzero(used)}; the "
            f"spectrum has {freq.size}, from {freq[0]:.3g} to {freq[-1]:.3g} Hz. Widen "
            "`freq_range`, rebin less or use longer segments."
        )
    return used


def _fit_averages(
    averages: Averages,
    given: list[dict[str, Any]],
    qpos: Sequence[Component],
    span: tuple[float, float],
    on_step: Callable[[], Any],
) -> tuple[Posterior, list[Optimum], float]:
    """Return the posterior of some averaged spectra, its maxima, and its knots per octave."""
    powers = fit_psds(averages, [*given, *(qpo.curves for qpo in qpos)])
    recipe, limit = averages.recipe, np.inf if "psd" in given[0] else averages.cross_limit
    limit = limit if limit > span[0] else np.inf
    freq = recipe.freq[recipe.freq <= max(limit, recipe.freq[1])]
    flexible = {"coherence": coherence_spline(freq, recipe.segment_size, powers.per_octave, span)}
    curves = [flexible | own | psds for own, psds in zip(given, powers.curves, strict=False)]
    phases = averages.phases
    posterior = Posterior(driver.model_to_fit(curves, qpos, phases, span, limit), powers.data)
    return posterior, driver.find_maxima(posterior, phases, on_step), powers.per_octave


class _Maxima(NamedTuple):
    """A model's maxima, with the averages that led to them and their `quadrature_chi2`."""

    posterior: Posterior
    optima: list[Optimum]
    rough: Averages
    inexact: float
    per_octave: float


def _maxima(
    rough: Averages,
    exact: Callable[[int], Data] | None,
    given: list[dict[str, Any]],
    qpos: Sequence[Component],
    span: tuple[float, float],
    on_step: Callable[[], Any],
) -> _Maxima:
    """Fit the averages, and then the segments if there are any."""
    # Only a PSD of the user's can be too sharp for the usual quadrature.
    for fineness in (1, fit_warnings.FINER):
        rough = rough if fineness == rough.fineness else replace(rough, fineness=fineness)
        posterior, optima, per_octave = _fit_averages(rough, given, qpos, span, on_step)
        inexact = 0.0
        if "psd" in given[0]:
            inexact = fit_warnings.quadrature_chi2(rough, posterior, optima[0].theta)
        if inexact <= fit_warnings.QUADRATURE_CHI2 or rough.recipe.n_bins > _LONGEST_REFINED:
            break
    if exact:
        posterior, optima = driver.refine(posterior, optima, exact(fineness), rough.phases, on_step)
    return _Maxima(posterior, optima, rough, inexact, per_octave)


def _simulated(averages: Averages, posterior: Posterior, theta: Floats, rng: Any) -> Posterior:
    """Return the posterior of many segments drawn from the fit, each scoring as the data do."""
    recipe, process = averages.recipe, as_process(total_of(posterior.model.fitted(theta)))
    count = int(np.clip(_SIMULATED_BINS // recipe.n_bins, 96, 2000)) // 16 * 16
    noise = posterior.data.observations.pooled(posterior.of_observations(theta))[1, :2]
    generator = pair_generator(process, recipe.dt, recipe.bin_width, 24 * recipe.n_bins, noise)
    curves = generator.draw(np.random.default_rng(rng), count // 16, 16 * recipe.n_bins)
    drawn = Coefficients(*fourier_coefficients(curves.reshape(2, count, -1), recipe))
    response, spectra = averages.response, drawn.periodograms().grouped(recipe)
    likelihood = WishartLikelihood(spectra, averages.weights, response.white_noise)
    overlap = count**2 * recipe.broadband_m((1,)) / recipe.broadband_m(averages.runs)
    term = Term(likelihood, response, 0, np.arange(count), overlap)
    return Posterior(posterior.model, posterior.data._replace(terms=[term]))


def fit_spectrum(
    estimate: Estimate, model: Any, freq_range: Any, qpos: Any, rng: Any, on_step: Callable[[], Any]
) -> LagFit:
    """Fit a lag model or a `CrossSpectrumModel` to a spectrum's segments, or else its averages."""
    recipe, span = estimate.recipe, _within_bins(frequency_span(freq_range), estimate.recipe)
    used, named = _used_bins(recipe.freq, span), to_frequencies(qpos)
    require_within(named, recipe.segment_size, recipe.nyquist)
    if estimate.coefficients is None:
        rough, powers, exact = Averages.coarse(estimate), None, None
    else:
        rough, powers = tapered_spectra(estimate, merged(recipe.regrouped(None)))
        exact = cache(partial(segment_data, estimate, powers))
    given, phases = driver.given_curves(model, rough.phases.within(*span)), rough.phases
    search = QpoSearch(rough, exact, powers, on_step)
    best = _maxima(rough, exact, given, search.named(named), span, on_step)
    theta = best.optima[0].theta
    if named is None and (missed := search.missed_by(best.posterior, theta, best.per_octave)):
        best = _maxima(rough, exact, given, missed, span, on_step)
    posterior, optima, rough, inexact, _ = best
    simulated = None
    if not exact and recipe.n_bins <= _LONGEST_SIMULATED:
        simulated = _simulated(rough, posterior, optima[0].theta, rng)
    solution, concerns = driver.solve(posterior, optima, phases, simulated=simulated)
    rows = qpo_rows(posterior, solution.theta, solution.padded_covariance, simulated)
    rows = with_orbit(rows, estimate.provenance.orbit)
    lines = np.reshape([(row["freq"], row["half_width"]) for row in rows], (-1, 2))

    measured = replace(Averages.of(estimate), fineness=rough.fineness)
    expected = measured.expected(posterior, solution.theta)
    noise = posterior.data.observations.pooled(posterior.of_observations(solution.theta))[1]
    found = judge(estimate, solution, expected, noise[2], used)
    concerns += fit_warnings.narrow_peak(estimate, lines) + found.concerns
    concerns += fit_warnings.inexact_quadrature(inexact) + orbit_doubts(rows)
    concerns += fit_warnings.remaining_bias(estimate, measured, solution, expected, noise, used)
    return assemble(
        solution,
        concerns,
        found.whole,
        found.of_lags,
        noise=(float(noise[0]), float(noise[1])),
        **found.lags._asdict(),
        _merged=found.merged,
        _qpos=rows,
        _measured=partial(measured_spectra, measured, solution, lines),
    )

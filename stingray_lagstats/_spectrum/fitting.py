"""The fit of a model to a spectrum: first to tapered averages, and then to the segments."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .._averaging.estimate import Estimate
from .._common.arrays import Booleans, Floats
from .._common.errors import InputError
from .._inference import driver
from .._inference.averages import Averages, merged
from .._inference.curves import coherence_spline
from .._inference.maximise import Optimum
from .._inference.noise import holds_noise
from .._inference.posterior import Data, Posterior, Term
from .._inference.qpo_table import orbit_concerns, qpo_rows, with_orbit
from .._inference.qpos import Residuals, promising_peak, require_within, to_frequencies, with_qpos
from .._inference.result import LagFit, assemble
from .._inference.segments import (
    PowerFit,
    fit_psds,
    light_curves,
    segment_data,
    stated_noise,
    tapered_spectra,
)
from .._inference.spectral_model import Component, SpectralModel
from .._inference.starts import delays_outside, frequency_span
from .._inference.ties import Tied
from .._inference.wandering import wandering_concerns
from .._inference.wishart_likelihood import WishartLikelihood, as_matrix
from .._models.cross_spectrum import as_process, total_of
from .._models.parameters import FreeParameters
from .._statistics.periodograms import Coefficients, fourier_coefficients
from .._statistics.recipe import Recipe
from .._statistics.synthesis import pair_generator
from .fit_quality import (
    FINER,
    QUADRATURE_CHI2,
    inexact_quadrature,
    judge,
    measured_spectra,
    narrow_peak,
    quadrature_chi2,
    remaining_bias,
)

# The scatter between segments is averaged over this many frequency bins.
_SCATTER_BINS = 9
_FEWEST_BINS = 3
_SIMULATED_BINS = 2**19
# Longer segments have so many frequencies that leakage hardly adds to the errors.
_LONGEST_SIMULATED = 2**12
_LONGEST_REFINED = 2**12


class QpoSearch:
    """A search under smooth PSDs and free lags, so that a wrong lag model cannot make a QPO.

    It fits them only when there may be something to find.

    Parameters
    ----------
    exact : callable or None
        Returns the segments as data, given the fineness of their quadrature.
    powers : numpy.ndarray or None
        Each segment's powers in the bins of the averages, shape ``(2, n_segments, n_bins)``.
    """

    def __init__(
        self,
        averages: Averages,
        exact: Callable[[int], Data] | None,
        powers: Floats | None,
        on_step: Callable[[], Any],
    ) -> None:
        self._averages, self._exact, self._powers, self._on_step = averages, exact, powers, on_step

    def _maximised(self, posterior: Posterior) -> Posterior:
        return posterior.starting_at(posterior.maximise(posterior.start, self._on_step).theta)

    @cached_property
    def _smooth(self) -> PowerFit:
        """PSDs with too few knots to hold a QPO."""
        return fit_psds(self._averages, knots=[1])

    def _found(self, named: Floats | None) -> tuple[Component, ...]:
        averages, recipe, limit = self._averages, self._averages.recipe, self._averages.cross_limit
        freq, edge = recipe.freq[recipe.freq <= max(limit, recipe.freq[1])], 2 * recipe.freq[0]
        curves: dict[str, Any] = {
            # Outside an empty range, that is octaves everywhere.
            "lag": delays_outside(averages.phases, edge, edge, limit),
            "coherence": coherence_spline(freq, recipe.segment_size, 1),
        }
        model = SpectralModel((Component(curves | self._smooth.curves[0], cross_limit=limit),))
        posterior = self._maximised(Posterior(model, self._smooth.data))
        if self._exact:
            posterior = self._maximised(posterior.with_data(self._exact(1)))
        return with_qpos(posterior, named, recipe.nyquist, self._on_step).model.qpos

    def _has_peak_in_powers(self) -> bool:
        """Tell whether either power may have a peak above the smooth PSDs."""
        averages, (curves, data, *_) = self._averages, self._smooth
        weights = averages.weights
        if self._powers is not None and self._powers.shape[1] > 1:
            # Flares and unlike observations make the segments worth fewer.
            relative = self._powers.var(axis=1, ddof=1) / self._powers.mean(axis=1) ** 2
            excess = relative.mean(axis=0) * averages.m / self._powers.shape[1]
            weights = weights / np.maximum(ndimage.uniform_filter1d(excess, _SCATTER_BINS), 1)
        spectra = as_matrix(np.array([[*averages.matrix[:2], 0j * weights]]))
        likelihood = WishartLikelihood(spectra, weights, averages.response.white_noise)
        term = data.terms[0]._replace(likelihood=likelihood)
        alone = Data([term], replace(data.observations, shares_noise=False), data.start[-2:])
        posterior = Posterior(SpectralModel((Component(curves[0]),)), alone)
        return bool(promising_peak(Residuals(posterior, posterior.start, averages.recipe.nyquist)))

    def named(self, freq: Floats | None) -> tuple[Component, ...]:
        """Return the QPOs near some frequencies."""
        return self._found(freq) if freq is not None and freq.size else ()

    def missed_by(self, fit: Posterior, theta: Floats, per_octave: float) -> tuple[Component, ...]:
        """Return the significant QPOs that a fit lacks, given its knots per octave."""
        residuals = Residuals(fit, theta, self._averages.recipe.nyquist)
        # Closer knots may have taken a QPO for part of the continuum.
        if not (promising_peak(residuals) or (per_octave > 1 and self._has_peak_in_powers())):
            return ()
        if isinstance(fit.model.curves[0, "psd"], FreeParameters):
            # The user's PSDs may hold some of them already.
            return tuple(qpo for qpo in self._found(None) if promising_peak(residuals, qpo))
        return self._found(None)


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
    levels: Floats | None,
    given: list[dict[str, Any]],
    qpos: Sequence[Component],
    span: tuple[float, float],
    on_step: Callable[[], Any],
) -> _Maxima:
    """Fit the averages, and then any segments, whose noise is held if it has `levels`."""
    # Only a PSD of the user's can be too sharp for the usual quadrature.
    for fineness in (1, FINER):
        rough = rough if fineness == rough.fineness else replace(rough, fineness=fineness)
        posterior, optima, per_octave = _fit_averages(rough, given, qpos, span, on_step)
        inexact = 0.0
        if "psd" in given[0]:
            inexact = quadrature_chi2(rough, posterior, optima[0].theta)
        if inexact <= QUADRATURE_CHI2 or rough.recipe.n_bins > _LONGEST_REFINED:
            break
    if exact:
        data = exact(fineness).holding(levels)
        posterior, optima = driver.refine(posterior, optima, data, rough.phases, on_step)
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
    estimate: Estimate,
    model: Any,
    freq_range: Any,
    qpos: Any,
    tied: Tied | None,
    noise_rule: str,
    rng: Any,
    on_step: Callable[[], Any],
) -> LagFit:
    """Fit a lag model or a `CrossSpectrumModel` to a spectrum's segments, or else its averages."""
    recipe, span = estimate.recipe, _within_bins(frequency_span(freq_range), estimate.recipe)
    used, named = _used_bins(recipe.freq, span), to_frequencies(qpos)
    require_within(named, recipe.segment_size, recipe.nyquist)
    is_held = holds_noise(noise_rule, estimate.provenance.noise is not None)
    if estimate.coefficients is None:
        rough, powers, exact = Averages.coarse(estimate), None, None
    else:
        rough, powers = tapered_spectra(estimate, merged(recipe.regrouped(None)))
        exact = cache(partial(segment_data, estimate, powers))
    given, phases = driver.given_curves(model, rough.phases.within(*span), tied), rough.phases
    # The search leaves the noise free, so that a wrong level cannot make a QPO.
    search, levels = QpoSearch(rough, exact, powers, on_step), None
    if is_held:
        rough = replace(rough, noise=np.array(estimate.provenance.noise))
        levels = None if powers is None else stated_noise(estimate, powers)
    best = _maxima(rough, exact, levels, given, search.named(named), span, on_step)
    theta = best.optima[0].theta
    if named is None and (missed := search.missed_by(best.posterior, theta, best.per_octave)):
        best = _maxima(rough, exact, levels, given, missed, span, on_step)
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
    concerns += narrow_peak(estimate, lines) + found.concerns
    concerns += inexact_quadrature(inexact) + orbit_concerns(rows)
    if rows:
        were_sought = named is None and bool(posterior.model.qpos)
        concerns += wandering_concerns(light_curves(estimate), lines, were_sought)
    concerns += remaining_bias(estimate, measured, solution, expected, noise, used)
    return assemble(
        solution,
        concerns,
        found.whole,
        found.of_lags,
        noise=(float(noise[0]), float(noise[1])),
        **found.lags._asdict(),
        _edges=estimate.recipe.freq_edges,
        _merged=found.merged,
        _merged_edges=found.merged_edges,
        _qpos=rows,
        _measured=partial(measured_spectra, measured, solution, lines),
    )

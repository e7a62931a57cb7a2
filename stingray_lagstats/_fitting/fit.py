"""The steps of a fit to a spectrum: the powers, a search for the lag, all the data, a check."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Booleans, Floats
from .._averaging.estimate import Estimate
from .._errors import InputError
from .._models.cross_spectrum import as_process, lag_phase
from .._models.flexible import coherence_spline
from .._models.parameters import FreeParameters
from .._statistics.periodograms import Coefficients, fourier_coefficients
from .._statistics.recipe import Recipe
from .._statistics.scoring import Optimum
from .._statistics.synthesis import pair_generator
from .._statistics.wishart import Bins
from . import cautions
from .averages import Averages, at_top
from .goodness import POOR_FIT
from .levels import Levels
from .likelihood import Likelihood, Piece
from .maxima import climb, ranked
from .merged import compared, compared_merged
from .powers import fit_psds
from .result import LagFit, assemble
from .search import delays_outside, frequency_span, lag_starts
from .segments import SegmentData, segment_data
from .solution import PLAINLY, RIVAL_MARGIN, coherence_chi2, given_parts, needed_chi2, solve
from .source import Source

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


def _rough_fit(
    rough: Averages, given: dict[str, FreeParameters], span: tuple[float, float]
) -> tuple[Likelihood, list[Optimum]]:
    """Return the Wishart likelihood of some averaged spectra, and its maxima."""
    powers = fit_psds(rough, {role: p for role, p in given.items() if role.endswith("psd")})
    freq, phases = rough.recipe.freq, rough.phases
    limit = np.inf if "psd" in given else rough.cross_limit
    limit = limit if limit > span[0] else np.inf
    parts: dict[str, Any] = {"lag": given["lag"]}
    if span != (0, np.inf):
        parts["delays"] = delays_outside(phases, *span, limit)
    parts["coherence"] = given.get("coherence") or coherence_spline(
        freq[freq <= max(limit, freq[1])], rough.recipe.segment_size, powers.per_octave, span
    )
    levels = Levels.of_one(powers.noise, rough.shared)
    if rough.shared:
        # Bands cannot share more noise than they have.
        levels = replace(levels, noise=np.maximum(levels.noise, 1.05 * abs(rough.shared)))
    likelihood = Likelihood(Source(parts | powers.source.parts, limit), levels, [rough.piece])
    rest = [*(part.start for part in list(parts.values())[1:]), powers.theta, levels.start]
    starts = lag_starts(phases.within(span[0], min(span[1], limit)), given["lag"])
    return likelihood, climb(likelihood, starts, np.concatenate(rest))


def _exact_fit(
    data: SegmentData, rough: Likelihood, optima: list[Optimum]
) -> tuple[Likelihood, list[Optimum]]:
    """Return the likelihood of the segments, and its maxima near the best rough ones."""
    source, found = rough.source, list[Optimum]()
    likelihood, lag = Likelihood(source, data.levels, data.pieces), source.parts["lag"]
    size, phases, tried = lag.start.size, data.rough.phases, list[Floats]()
    for theta, value, _ in optima:
        turn = 2 * np.pi * phases.freq * lag.values(theta[:size], phases.freq)
        is_new = all(phases.weight @ np.sin((turn - other) / 2) ** 2 > 0.25 for other in tried)
        if value < optima[0].value - 2 * RIVAL_MARGIN or not is_new:
            continue
        tried.append(turn)
        share = np.maximum(theta[-2:] / at_top(np.array(data.rough.matrix[:2])), 0.02)
        levels = replace(data.levels, noise=data.levels.noise * share)
        if levels.shared:
            levels = replace(levels, shared=0.9 * theta[source.size] or levels.shared)
        found.append(likelihood.maximise(np.append(theta[: source.size], levels.start)))
    return likelihood, ranked(found, lag)


def _simulated(rough: Averages, likelihood: Likelihood, theta: Floats, rng: Any) -> Likelihood:
    """Return the likelihood of many segments drawn from the fit, each scoring as the data do."""
    recipe, source = rough.recipe, likelihood.source
    count = int(np.clip(_SIMULATED_BINS // recipe.n_bins, 96, 2000)) // 16 * 16
    generator = pair_generator(
        as_process(source.model(theta)), recipe.dt, recipe.bin_width, 24 * recipe.n_bins, theta[-2:]
    )
    curves = generator.draw(np.random.default_rng(rng), count // 16, 16 * recipe.n_bins)
    drawn = Coefficients(*fourier_coefficients(curves.reshape(2, count, -1), recipe))
    bins = Bins(drawn.periodograms().grouped(recipe), rough.weights, rough.response.white_noise)
    inflation = count**2 * recipe.broadband_m((1,)) / recipe.broadband_m(rough.runs)
    piece = Piece(bins, rough.response, 0, np.arange(count), inflation)
    return Likelihood(source, likelihood.levels, [piece])


def _noise_averages(estimate: Estimate) -> float:
    """Return how many equal segments the reference's are worth, at their highest frequencies."""
    if estimate.coefficients is None:
        return estimate.effective_segments
    levels = at_top(np.abs(estimate.coefficients.reference) ** 2).astype(float)
    return float(np.fmin(levels.sum() ** 2 / (levels @ levels), estimate.effective_segments))


def _narrow_peak(estimate: Estimate) -> list[str]:
    recipe, power = estimate.recipe, estimate.matrix.reference_power
    if recipe.edges is not None:
        if estimate.coefficients is None:
            return []
        power = estimate.coefficients.average().reference_power
    m = float(np.fmin(recipe.broadband_m(estimate.runs), _noise_averages(estimate)))
    return cautions.narrow_peak(power, m, recipe.segment_size)


def fit_model(estimate: Estimate, model: Any, freq_range: Any = None, rng: Any = 0) -> LagFit:
    """Fit a lag model or a `CrossSpectrumModel` to a spectrum's segments, or else its averages."""
    recipe, span = estimate.recipe, _within_bins(frequency_span(freq_range), estimate.recipe)
    used, has_segments = _used_bins(recipe.freq, span), estimate.coefficients is not None
    if has_segments:
        data = segment_data(estimate)
    rough = data.rough if has_segments else Averages.coarse(estimate)
    given = given_parts(model, rough.phases.within(*span))
    likelihood, optima = _rough_fit(rough, given, span)
    inexact = cautions.quadrature_chi2(rough, likelihood, optima[0].theta) if "psd" in given else 0
    if inexact > cautions.QUADRATURE_CHI2 and recipe.n_bins <= _LONGEST_REFINED:
        rough = replace(rough, fineness=cautions.FINER)
        likelihood, optima = _rough_fit(rough, given, span)
        inexact = cautions.quadrature_chi2(rough, likelihood, optima[0].theta)
        if has_segments:
            data = segment_data(estimate, cautions.FINER)
    top = min(span[1], likelihood.source.cross_limit, recipe.nyquist)
    needed = needed_chi2((top - span[0]) * recipe.segment_size)
    shown, simulated = coherence_chi2(likelihood, optima[0].theta, span), None
    if has_segments:
        likelihood, optima = _exact_fit(data, likelihood, optima)
        if shown < PLAINLY * needed:
            shown = coherence_chi2(likelihood, optima[0].theta, span)
    elif recipe.n_bins <= _LONGEST_SIMULATED:
        simulated = _simulated(rough, likelihood, optima[0].theta, rng)
    freq, theta = recipe.freq[used], optima[0].theta
    solution = solve(likelihood, optima, list(given), freq, (shown, needed), simulated)

    measured = replace(Averages.of(estimate), fineness=rough.fineness)
    expected = measured.expected(likelihood, theta)
    sizes = solution.profile.spread.n_effective, given["lag"].free.size
    noise = likelihood.levels.pooled(theta[likelihood.source.size :])[1]
    whole, of_lags, points = compared(estimate, expected, noise[2], used, sizes)
    merged = compared_merged(estimate, expected, noise[2], used, sizes)
    expected = expected._replace(cross=expected.cross - noise[2])
    concerns = [*_narrow_peak(estimate), *cautions.poor_fit(*whole)]
    if merged and merged[0].p_value < POOR_FIT <= of_lags.p_value:
        concerns.append(merged[0].of_poor_lags("merged lags"))
    if inexact > 10 * cautions.QUADRATURE_CHI2:
        concerns.append(
            f"The fit's quadrature is off by a χ² of {inexact:.2g}, as with a QPO too narrow for "
            "the segments. Use longer segments, or a smoother model."
        )
    weights = (measured.phases.weight + 1e-300) * used
    intrinsic = lag_phase(likelihood.source.model(theta).lag, recipe.freq)
    corrected = cautions.correction(weights, expected, intrinsic)
    concerns += cautions.partly_covered(recipe, corrected)
    if not has_segments:
        concerns.append(cautions.averages_only(measured, corrected, weights, noise[1]))
    return assemble(
        solution._replace(concerns=solution.concerns + concerns),
        whole,
        of_lags,
        noise=(float(noise[0]), float(noise[1])),
        **points._asdict(),
        _merged=merged and merged[1],
    )

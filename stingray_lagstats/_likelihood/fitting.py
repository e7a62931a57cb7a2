"""The fit of a lag model to a campaign's points, and its agreement with the free lags."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from .._common.arrays import Booleans, Floats, Integers
from .._common.errors import InputError
from .._common.units import Units
from .._inference import driver
from .._inference.averages import CROSS_REACH
from .._inference.component_figure import Measured
from .._inference.curves import BinnedDelays, coherence_spline
from .._inference.goodness import POOR_FIT, Goodness, lag_scores
from .._inference.maximise import Optimum, inverse_information
from .._inference.peaks import Residuals
from .._inference.posterior import Posterior
from .._inference.powers import psds_of
from .._inference.qpo_table import qpo_rows, with_orbit, without_rms
from .._inference.qpos import promising_peak
from .._inference.result import LagFit, assemble
from .._inference.solution import Solution
from .._inference.spectral_model import EVERYWHERE, SpectralModel
from .._inference.starts import Phases, frequency_span
from .._models.components import PowerLawLag
from .._models.cross_spectrum import total_of
from .._models.evaluation import evaluate
from .._models.parameters import FreeParameters
from .._statistics.periodograms import wrap
from .free_lags import FreeLags
from .lost_coherence import allowing_for_lost_coherence

_PHASES_PER_BIN = 8
# A few wide bins make a weak test, so a miss is reported sooner than for segments. That is safe
# only for the tests on the points: weak bins give their own χ² a long tail.
_POOR_LAGS = 0.01
# The score of a bin with fewer cycles has far longer tails than a Gaussian.
_FEWEST_CYCLES = 3


def _phases(free: FreeLags) -> Phases:
    """Return the free lags as phases at several frequencies each, which leaves no false wraps."""
    step = free.nodes.shape[1] // _PHASES_PER_BIN
    freq = free.nodes[:, step // 2 :: step]
    variance = np.nan_to_num(free.phase_err, nan=np.inf) ** 2 + 1e-6
    weight = np.repeat(1 / variance / freq.shape[1], freq.shape[1]) + 1e-6
    phase = 2 * np.pi * freq * free.lag[:, None]
    campaign = free.campaign
    longest = max(campaign.spans.max() / 4, 1.5 * abs(free.maxima.best))
    return Phases(freq.ravel(), phase.ravel(), weight, campaign.cadence, longest)


def _posterior(free: FreeLags, model: Any, phases: Phases, span: tuple[float, float]) -> Posterior:
    """Return the posterior of a model, with all else starting where the free lags left it."""
    given, old = driver.given_curves(model, phases.within(*span)), free.separate or free.at_maximum
    if (psds := "psd" in given[0]) and not free.campaign.is_fractional:
        raise InputError(
            "These fluxes have no clearly positive mean, so their PSDs are not fractional. Fit a "
            "lag model alone, or add the mean back."
        )
    nyquist, duration = 0.5 / phases.dt, old.data.duration
    limit = CROSS_REACH * free.bins.high[free.constrained].max(initial=0)
    if psds or not span[0] < limit < 2 * nyquist:
        limit = np.inf
    ends = np.array([1 / duration, min(nyquist, limit)])
    if not psds:
        given[0] |= psds_of(old.model.components[0].curves)
        given[0]["coherence"] = coherence_spline(ends, duration, 1, span)
    qpos = () if psds else old.model.qpos
    return old.with_model(driver.model_to_fit(given, qpos, phases, span, limit))


def _maxima(
    free: FreeLags,
    model: Any,
    phases: Phases,
    span: tuple[float, float],
    on_step: Callable[[], Any],
) -> tuple[Posterior, list[Optimum]]:
    """Return a model's posterior and its maxima, with the QPOs that the model lacks."""
    posterior, delays = _posterior(free, model, phases, span), free.maxima.delays
    # The free lags lead to the best delay of their own accord, unless it winds their phases.
    delays = delays if delays[1:] or abs(free.maxima.best) * phases.freq.max() > 0.5 else ()
    optima = driver.climb(posterior, phases, on_step, delays)
    if free.separate and not posterior.model.qpos:
        residuals = Residuals(posterior, optima[0].theta, 0.5 / phases.dt)
        if missed := [qpo for qpo in free.separate.model.qpos if promising_peak(residuals, qpo)]:
            posterior = posterior.with_model(SpectralModel((*posterior.model.components, *missed)))
            optima = driver.climb(posterior, phases, on_step, delays)
    return posterior, optima


def _against_free_lags(free: FreeLags, solution: Solution, inside: Booleans) -> Goodness:
    """Test a fit against the same model with a free further delay in some bins (Eq. M18)."""
    low, high = free.bins.low, free.bins.high
    tested = np.flatnonzero(inside & ((high - low) * free.campaign.spans.sum() >= _FEWEST_CYCLES))
    bins = BinnedDelays(low[tested], high[tested], np.zeros(tested.size))
    score, covariance = lag_scores(solution, bins)
    scale = np.sqrt(free.uncertainty.inverse.diagonal()[tested])
    variances, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
    # The fit has used up one direction for each of its parameters, and an incoherent bin has none.
    n_empty = np.count_nonzero(covariance.diagonal() * scale**2 < 1e-9)
    kept = slice(n_empty + solution.posterior.model.n_lag_parameters, None)
    chi2 = np.sum(((score * scale) @ axes)[kept] ** 2 / variances[kept])
    return Goodness.of(float(chi2 / free.uncertainty.inflation.mean()), variances[kept].size)


def _against_reliable_lags(free: FreeLags, judged: Integers, offsets: Floats, n: int) -> Goodness:
    """Return the χ² of some bins' offsets in s from a model of n parameters.

    The power in a bin of M cycles is itself random, so its offset follows Student's t for 2M
    degrees of freedom. Each is first shrunk to the Gaussian one of the same probability.
    """
    covariance = free.covariance[np.ix_(judged, judged)]
    errors = np.sqrt(covariance.diagonal())
    cycles = (free.bins.high - free.bins.low)[judged] * free.campaign.exposure
    chance = stats.t.sf(np.abs(offsets) / errors, 2 * np.maximum(cycles, 1))
    shrunk = np.sign(offsets) * np.minimum(errors * stats.norm.isf(chance), np.abs(offsets))
    chi2 = float(shrunk @ inverse_information(covariance)[0] @ shrunk)
    return Goodness.of(chi2, max(judged.size - n, 0))


def _against_a_trend(free: FreeLags, solution: Solution) -> tuple[Goodness, float]:
    """Return the likelihood-ratio test of a further lag that goes as ν^-1/2, and that lag's sign.

    That is how a delay usually misses, and one χ² over many bins would hide it.
    """
    pivot = float(free.freq[np.argmin(np.nan_to_num(free.covariance.diagonal(), nan=np.inf))])
    shape = PowerLawLag(0, 0.5, fixed={"index": True})
    wider, theta, rows = solution.with_lag(
        FreeParameters(shape, "lag", free.campaign.cadence, pivot)
    )
    best = wider.maximise(theta)
    chi2 = 2 * (best.value - solution.height) / free.uncertainty.inflation.mean()
    return Goodness.of(chi2, 1), float(np.sign(best.theta[rows.start]))


def _doubts(free: FreeLags, solution: Solution, whole: Goodness, of_lags: Goodness) -> list[str]:
    if of_lags.p_value < POOR_FIT:
        return [of_lags.of_poor_lags("lags")]
    trend, sign = _against_a_trend(free, solution)
    if trend.p_value < _POOR_LAGS:
        return [
            f"The model does not describe the lags: slow variations lag by "
            f"{'more' if sign > 0 else 'less'} than it allows (p = {trend.p_value:.1g}), and it "
            "follows the fast ones, which weigh most. Try another, or a `freq_range`."
        ]
    if whole.p_value < _POOR_LAGS:
        return [
            f"The model does not describe the lags: free ones gain a χ² of {whole.chi2:.1f} for "
            f"{whole.dof:.0f} dof. Try another, or a `freq_range`."
        ]
    if not of_lags.dof:
        return ["The reliable bins are too few to tell whether the model suits the lags."]
    return []


def mean_lags(free: FreeLags, lag_at: Callable[[Floats], Floats]) -> Floats:
    """Return a lag model's weighted mean over each bin (Eq. M19)."""
    return np.sum(free.weights * lag_at(free.nodes.ravel()).reshape(free.nodes.shape), axis=1)


def _measured(free: FreeLags, merge: bool) -> Measured:
    """Return the free lags for the figure of a fit's components; they are too few to merge."""
    values, errors = np.full((2, 6, free.freq.size), np.nan)
    values[4] = np.where(free.constrained, wrap(2 * np.pi * free.freq * free.lag), np.nan)
    errors[4], (values[5], errors[5]) = free.phase_err, free.intrinsic_coherence
    rows, remark = free.reported, "Uneven or gappy points give no periodogram to show."
    return Measured(free.freq[rows], values[:, rows], errors[:, rows], None, remark)


def fit_to_points(
    free: FreeLags, model: Any, freq_range: Any, on_step: Callable[[], Any]
) -> LagFit:
    """Fit a lag model or a `CrossSpectrumModel`, and judge it by the reliable free lags."""
    span, phases = frequency_span(freq_range), _phases(free)
    is_inside = (free.freq >= span[0]) & (free.freq < span[1])
    rows = np.arange(free.freq.size)[free.reported]
    rows = rows[is_inside[rows]]
    if not rows.size:
        freq = free.freq[free.reported]
        raise InputError(
            f"No bin lies in `freq_range`; they run from {freq[0]:.3g} to {freq[-1]:.3g} Hz. "
            "Widen it, or give it as Quantities if it is not in Hz."
        )
    posterior, optima = _maxima(free, model, phases, span, on_step)
    solution, concerns = driver.solve(
        posterior,
        optima,
        phases,
        # A wrong model hides some of the coherence, and is reported as wrong.
        is_coherent=free.is_coherent and span == EVERYWHERE and not posterior.model.qpos,
    )

    period, reliable = 1 / free.freq, free.reliable[rows]
    lag, judged = total_of(solution.fitted).lag, rows[reliable]
    expected = mean_lags(free, partial(evaluate, lag, "lag"))
    offsets = (free.lag - expected + period / 2) % period - period / 2
    of_lags = _against_reliable_lags(
        free, judged, offsets[judged], posterior.model.n_lag_parameters
    )
    whole = _against_free_lags(free, solution, is_inside)
    if free.is_coherent and (solution.has_lag or not posterior.model.qpos):
        concerns += _doubts(free, solution, whole, of_lags)
    solution, of_errors = allowing_for_lost_coherence(free, solution, judged, span[1])
    errors = np.sqrt(free.covariance.diagonal())
    factors = posterior.data.observations.factors(posterior.of_observations(solution.theta))
    qpos = qpo_rows(posterior, solution.theta, solution.padded_covariance)
    qpos = with_orbit(qpos, free.campaign.orbit)
    return assemble(
        solution,
        concerns + of_errors,
        whole,
        of_lags,
        noise=tuple(free.campaign.noise_powers(factors).tolist()),
        freq=free.freq[rows],
        lag=free.lag[rows],
        lag_err=errors[rows],
        reliable=reliable,
        expected_lag=expected[rows],
        residuals=(offsets / errors)[rows],
        _unit=Units(free.campaign.cadence).unit,
        _how="mean over the bin",
        _qpos=qpos if free.campaign.is_fractional else without_rms(qpos),
        _measured=partial(_measured, free),
    )

"""The fit of a lag model to a campaign's points, and its agreement with the lags in bins."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._common.arrays import Floats, Integers
from .._common.errors import InputError
from .._common.units import Units
from .._inference import driver
from .._inference.averages import CROSS_REACH
from .._inference.curves import BinnedDelays, coherence_spline
from .._inference.figure import Panels
from .._inference.goodness import POOR_FIT, Goodness, lag_scores
from .._inference.maximise import Optimum, inverse_information
from .._inference.noise import holds_noise
from .._inference.posterior import Posterior
from .._inference.priors import THREE_SIGMA_FALL
from .._inference.profiles import with_lag
from .._inference.qpo_table import qpo_rows, with_orbit, without_rms
from .._inference.qpos import Residuals, promising_peak
from .._inference.result import LagFit, assemble
from .._inference.segments import psds_of
from .._inference.solution import Solution
from .._inference.spectral_model import EVERYWHERE, LAG, SpectralModel
from .._inference.starts import Phases, frequency_span
from .._inference.ties import Tied
from .._inference.wandering import wandering_concerns
from .._models.components import ConstantLag, PowerLawLag
from .._models.cross_spectrum import evaluate, total_of
from .._models.parameters import FreeParameters
from .._statistics.process import binning_gain
from .joint import joint_start
from .measurement import OneBand, windows_of

_PHASES_PER_BIN, _NODES_PER_BIN = 8, 512
# A few wide bins make a weak test, so a miss is reported sooner than for segments. That is safe
# only for the tests on the points: weak bins give their own χ² a long tail.
_POOR_LAGS = 0.01
# The score of a bin with fewer cycles has far longer tails than a Gaussian.
_FEWEST_CYCLES = 3
_MOST_WRAPS = 3
# Derivatives are taken over this share of an error.
_STEP = 0.01


def _nodes(edges: Floats, count: int) -> Floats:
    """Return frequencies that sample each bin evenly in ln ν, shape ``(n_bins, count)``."""
    ratios = (edges[1:] / edges[:-1])[:, None]
    return np.asarray(edges[:-1, None] * ratios ** ((np.arange(count) + 0.5) / count))


def _phases(wide: OneBand) -> Phases:
    """Return the lags as phases at several frequencies each, which leaves no false wraps."""
    freq, campaign = _nodes(wide.edges, _PHASES_PER_BIN), wide.campaign
    weight = np.repeat(1 / (wide.phase_err**2 + 1e-6) / _PHASES_PER_BIN, _PHASES_PER_BIN) + 1e-6
    phase = 2 * np.pi * freq * wide.lag[:, None]
    longest = max(campaign.spans.max() / 4, 1.5 * np.abs([*wide.delays, 0]).max())
    return Phases(freq.ravel(), phase.ravel(), weight, campaign.cadence, longest)


def _with_wraps(
    posterior: Posterior, optima: list[Optimum], period: float, on_step: Callable[[], Any]
) -> list[Optimum]:
    """Add a delay's maxima at whole periods from the best, until they are ruled out.

    Narrow variations fit each about as well, and the phases in wide bins do not show that.
    """
    found = list(optima)
    for step in (-period, period):
        last = optima[0]
        for _ in range(_MOST_WRAPS):
            floor = max(optimum.value for optimum in found) - THREE_SIGMA_FALL
            start = np.append(last.theta[0] + step, last.theta[1:])
            # The other parameters can regain some of the fall.
            if last.value < floor or not posterior(start) > floor - 2 * THREE_SIGMA_FALL:
                break
            found.append(last := posterior.maximise(start, on_step))
    return sorted(found, key=lambda optimum: -optimum.value)


def _maxima(
    found: OneBand,
    wide: OneBand,
    model: Any,
    span: tuple[float, float],
    tied: Tied | None,
    is_held: bool,
    on_step: Callable[[], Any],
) -> tuple[Posterior, list[Optimum], Phases]:
    """Return a model's posterior with the QPOs that it lacks, its maxima, and the first phases."""
    start, phases = joint_start(found, wide, on_step), _phases(wide)
    given = driver.given_curves(model, phases.within(*span), tied)
    if is_held:
        start = replace(start, data=start.data.holding(start.data.observations.noise))
    if (psds := "psd" in given[0]) and not found.campaign.is_fractional:
        raise InputError(
            "These fluxes have no clearly positive mean, so their PSDs are not fractional. Fit a "
            "lag model alone, or add the mean back."
        )
    nyquist, duration, qpos = 0.5 / found.campaign.cadence, start.data.duration, start.model.qpos
    limit = CROSS_REACH * wide.edges[1:][wide.has_phase].max(initial=0)
    if psds or not span[0] < limit < 2 * nyquist:
        limit = np.inf
    if not psds:
        ends = np.array([1 / duration, min(nyquist, limit)])
        given[0] |= psds_of(start.model.components[0].curves)
        given[0]["coherence"] = coherence_spline(ends, duration, 1, span)
    posterior = start.with_model(
        driver.model_to_fit(given, () if psds else qpos, phases, span, limit)
    )
    # The phases lead to the best delay of their own accord, unless it wraps them.
    of_bins = found.delays if len(found.delays) > 1 else ()
    delays = tuple(dict.fromkeys((*wide.delays, *of_bins)))
    is_coherent = wide.has_phase.any()
    is_plain = len(delays) == 1 and abs(delays[0]) * phases.freq.max() < 0.5
    # A delay's maxima are the regression's already. The windows hold all frequencies and any QPO.
    if (
        len(given) == 1
        and given[0]["lag"].start.size > 1
        and span == EVERYWHERE
        and is_coherent
        and not qpos
    ):
        phases = phases._replace(windows=windows_of(wide))
    search = partial(
        driver.find_maxima, phases=phases, on_step=on_step, delays=() if is_plain else delays
    )
    optima = search(posterior)
    if qpos and psds:
        residuals = Residuals(posterior, optima[0].theta, nyquist)
        if missed := [qpo for qpo in qpos if promising_peak(residuals, qpo)]:
            posterior = posterior.with_model(SpectralModel((*posterior.model.components, *missed)))
            optima = search(posterior)
    if isinstance(model, ConstantLag) and posterior.model.n_lag_parameters:
        period = 1 / wide.freq[np.argmin(wide.phase_err)]
        optima = _with_wraps(posterior, optima, period, on_step)
    return posterior, optima, phases


class _Means(NamedTuple):
    """Frequencies within each bin (rows), and the share of each in the bin's lag."""

    nodes: Floats
    weights: Floats

    @classmethod
    def of(cls, found: OneBand, solution: Solution, factors: Floats) -> "_Means":
        """Weigh by the fitted spectra, as the inverse of Eq. 22 does."""
        nodes, campaign = _nodes(found.edges, _NODES_PER_BIN), found.campaign
        *powers, amplitude, _ = solution.posterior.model.spectra(solution.theta, nodes.ravel())
        gain = binning_gain(nodes.ravel(), campaign.width)
        # The quietest points carry the weight.
        totals = gain * np.array(powers) + campaign.noise_powers(factors, stats.hmean)[:, None]
        seen = np.prod(gain * amplitude / totals, axis=0).reshape(nodes.shape)
        weights = nodes**3 * (seen + 1e-100) / (1 + 1e-6 - seen)
        return cls(nodes, weights / weights.sum(axis=1, keepdims=True))

    def __call__(self, lag_at: Callable[[Floats], Floats]) -> Floats:
        """Return the mean over each bin of one lag model, or of several (first axis)."""
        lags = lag_at(self.nodes.ravel())
        return np.sum(self.weights * lags.reshape(*lags.shape[:-1], *self.nodes.shape), axis=-1)


def _inflation(solution: Solution) -> float:
    """Return the factor by which the scatter between blocks raised the lag's variances."""
    return float(solution.uncertainty.inflation[: solution.curves[LAG].start.size].max(initial=1))


def _against_free_lags(wide: OneBand, solution: Solution, span: tuple[float, float]) -> Goodness:
    """Test a fit against the same model with a free further delay in some bins (Eq. N19)."""
    is_tested = np.diff(wide.edges) * wide.campaign.spans.sum() >= _FEWEST_CYCLES
    is_tested &= (wide.freq >= span[0]) & (wide.freq < span[1])
    low, high = wide.edges[:-1][is_tested], wide.edges[1:][is_tested]
    score, covariance = lag_scores(solution, BinnedDelays(low, high, np.zeros(low.size)))
    scale = np.minimum(wide.phase_err[is_tested], np.pi)
    variances, axes = np.linalg.eigh(covariance * np.outer(scale, scale))
    # The fit has used up one direction for each of its parameters, and an incoherent bin has none.
    n_empty = np.count_nonzero(covariance.diagonal() * scale**2 < 1e-9)
    kept = slice(n_empty + solution.posterior.model.n_lag_parameters, None)
    chi2 = np.sum(((score * scale) @ axes)[kept] ** 2 / variances[kept])
    return Goodness.of(float(chi2 / _inflation(solution)), variances[kept].size)


def _against_reliable_lags(found: OneBand, judged: Integers, offsets: Floats, n: int) -> Goodness:
    """Return the χ² of some bins' offsets in s from a model of n parameters.

    The power in a bin of M cycles is itself random, so its offset follows Student's t for 2M
    degrees of freedom. Each is first shrunk to the Gaussian one of the same probability.
    """
    covariance = found.lag_covariance[np.ix_(judged, judged)]
    errors = np.sqrt(covariance.diagonal())
    cycles = np.diff(found.edges)[judged] * found.campaign.exposure
    chance = stats.t.sf(np.abs(offsets) / errors, 2 * np.maximum(cycles, 1))
    shrunk = np.sign(offsets) * np.minimum(errors * stats.norm.isf(chance), np.abs(offsets))
    chi2 = float(shrunk @ inverse_information(covariance)[0] @ shrunk)
    return Goodness.of(chi2, max(judged.size - n, 0))


def _against_a_trend(found: OneBand, solution: Solution) -> tuple[Goodness, float]:
    """Return the likelihood-ratio test of a further lag that goes as ν^-1/2, and that lag's sign.

    That is how a delay usually misses, and one χ² over many bins would hide it.
    """
    pivot = float(found.freq[np.argmin(found.lag_err)])
    shape = PowerLawLag(0, 0.5, fixed={"index": True})
    further = FreeParameters(shape, "lag", found.campaign.cadence, pivot)
    wider, theta, rows = with_lag(solution.posterior, solution.theta, further)
    best = wider.maximise(theta)
    chi2 = 2 * (best.value - solution.height) / _inflation(solution)
    return Goodness.of(chi2, 1), float(np.sign(best.theta[rows.start]))


def _concerns(found: OneBand, solution: Solution, whole: Goodness, of_lags: Goodness) -> list[str]:
    if of_lags.p_value < POOR_FIT:
        return [of_lags.of_poor_lags("lags")]
    trend, sign = _against_a_trend(found, solution)
    if trend.p_value < _POOR_LAGS:
        return [
            f"The model does not describe the lags: slow variations lag by "
            f"{'more' if sign > 0 else 'less'} than it allows (p = {trend.p_value:.1g}), and it "
            "follows the fast ones, which weigh most. Try another, or a `freq_range`."
        ]
    if whole.p_value < _POOR_LAGS:
        return [
            f"The model does not describe the lags: a free lag in each bin lowers χ² by "
            f"{whole.chi2:.1f} for {whole.dof:.0f} dof. Try another, or a `freq_range`."
        ]
    if not of_lags.dof:
        return ["The reliable bins are too few to tell whether the model suits the lags."]
    return []


def _incoherent_from(wide: OneBand, solution: Solution, noise: Floats) -> float:
    """Return where the bands still vary, but have lost half their coherence and all phase."""
    # The fit also uses the two octaves above the bins.
    low, has_phase = np.append(wide.edges, 2 * wide.edges[-1]), np.pad(wide.has_phase, (0, 2))
    *powers, amplitude, _ = solution.posterior.model.spectra(solution.theta, low * np.sqrt(2))
    coherence = amplitude**2 / np.prod(powers, axis=0)
    is_lost = ~has_phase & (np.cumsum(has_phase) > 0) & np.all(powers > noise[:, None], axis=0)
    is_lost &= coherence < coherence[has_phase].max(initial=0) / 2
    return float(low[is_lost].min(initial=np.inf))


def _allowing_for_lost_coherence(
    found: OneBand, solution: Solution, means: _Means, judged: Integers, lost_from: float
) -> tuple[Solution, list[str]]:
    """Raise a lag model's errors to the ``(Jᵀ C⁻¹ J)⁻¹`` of the reliable bins, and say so.

    The fitted coherence is smooth, so it lends incoherent variations some of that of the slower
    ones. Their chance alignments then narrow the likelihood far more than the data warrant.
    """
    variances = solution.covariance.diagonal()
    has_errors = variances.size and np.all(np.isfinite(variances) & (variances > 0))
    if not (has_errors and list(solution.curves) == [LAG] and judged.size):
        return solution, []
    best = solution.theta[: variances.size]
    moved = np.vstack([best, best + np.diag(_STEP * np.sqrt(variances))])
    lags = means(partial(solution.curves[LAG].many_values, moved))[:, judged]
    slopes = (lags[1:] - lags[0]) / _STEP
    weights = inverse_information(found.lag_covariance[np.ix_(judged, judged)])[0]
    relative, is_lost = inverse_information(slopes @ weights @ slopes.T)
    if np.all((raised := np.maximum(relative.diagonal() * ~is_lost, 1)) == 1):
        return solution, []
    uncertainty = solution.uncertainty._replace(inflation=solution.uncertainty.inflation * raised)
    covariance = solution.covariance * np.sqrt(np.outer(raised, raised))
    return replace(solution, covariance=covariance, uncertainty=uncertainty), [
        f"From {Units(found.campaign.cadence).freq(lost_from)} the bands vary but are hardly "
        "coherent, as when each night has its own calibration error. That would make the fit's "
        "errors too small, so they were raised to those that the reliable bins give."
    ]


def _measured(found: OneBand, merge: bool) -> Panels:
    """Return the bins for the figure of a fit's components; they are too few to merge."""
    values, errors = np.full((2, 6, found.freq.size), np.nan)
    values[4:] = np.where(found.has_phase, found.phase, np.nan), found.intrinsic_coherence
    errors[4:] = np.where(found.has_phase, found.phase_err, np.nan), found.intrinsic_coherence_err
    remark = "Uneven or gappy points give no periodogram to show."
    return Panels(found.freq, found.edges, values, errors, None, remark)


def fit_to_points(
    found: OneBand,
    wide: OneBand,
    model: Any,
    freq_range: Any,
    tied: Tied | None,
    noise_rule: str,
    on_step: Callable[[], Any],
) -> LagFit:
    """Fit a lag model or a `CrossSpectrumModel`; `wide` has the lags `in_octaves`."""
    span, campaign = frequency_span(freq_range), found.campaign
    if not (rows := np.flatnonzero((found.freq >= span[0]) & (found.freq < span[1]))).size:
        raise InputError(
            f"No bin lies in `freq_range`; they run from {found.freq[0]:.3g} to "
            f"{found.freq[-1]:.3g} Hz. Widen it, or give it as Quantities if it is not in Hz."
        )
    is_held = holds_noise(noise_rule, campaign.has_errors)
    posterior, optima, phases = _maxima(found, wide, model, span, tied, is_held, on_step)
    # A wrong model hides some of the coherence, and is reported as wrong.
    is_coherent = bool(np.isfinite(wide.lag_err).any())
    is_known = is_coherent and span == EVERYWHERE and not posterior.model.qpos
    solution, concerns = driver.solve(posterior, optima, phases, is_coherent=is_known)

    factors = posterior.data.observations.factors(posterior.of_observations(solution.theta))
    means, period = _Means.of(found, solution, factors), 1 / found.freq
    expected = means(partial(evaluate, total_of(solution.fitted).lag, "lag"))
    offsets = (found.lag - expected + period / 2) % period - period / 2
    judged = rows[found.reliable[rows]]
    of_lags = _against_reliable_lags(
        found, judged, offsets[judged], posterior.model.n_lag_parameters
    )
    whole = _against_free_lags(wide, solution, span)
    if is_coherent and (solution.has_lag or not posterior.model.qpos):
        concerns += _concerns(wide, solution, whole, of_lags)
    noise = campaign.noise_powers(factors)
    if (lost_from := _incoherent_from(wide, solution, noise)) < span[1]:
        solution, of_errors = _allowing_for_lost_coherence(
            found, solution, means, judged, lost_from
        )
        concerns += of_errors
    qpos = qpo_rows(posterior, solution.theta, solution.padded_covariance)
    qpos = with_orbit(qpos, campaign.of_reference.orbit)
    concerns += wandering_concerns(
        [(side.time, side.value) for side in campaign.ordinary],
        [(row["freq"], row["half_width"]) for row in qpos],
        found.named_qpos is None and bool(posterior.model.qpos),
        unit := Units(campaign.cadence).unit,
    )
    return assemble(
        solution,
        concerns,
        whole,
        of_lags,
        noise=tuple(noise.tolist()),
        **{name: getattr(found, name)[rows] for name in ("freq", "lag", "lag_err", "reliable")},
        expected_lag=expected[rows],
        residuals=(offsets / found.lag_err)[rows],
        _edges=found.edges,
        _unit=unit,
        _how="mean over the bin",
        _qpos=qpos if campaign.is_fractional else without_rms(qpos),
        _measured=partial(_measured, found),
    )

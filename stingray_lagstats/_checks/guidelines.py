"""The guidelines of Sects. 10 and 11, and those for data that the paper did not treat."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._averaging.by_slice import slices_of
from .._averaging.estimate import Estimate
from .._bias.of_source import SMOOTH_CURVE, bias_of, bias_size, lags_of, source_powers
from .._bias.prediction import describe_nu_crit
from .._common.errors import InputError
from .._common.units import format_freq, format_time
from .._curves.segmenting import ADVISED_SEGMENTS
from .._models.components import ConstantLag
from .._models.cross_spectrum import CrossSpectrumModel, describe, own_copy
from .._statistics.coherence_curve import FEWEST_FOR_ERRORS, critical_coherence
from .._statistics.periodograms import phase_error
from .bursts import burst_verdict, warn_of_burst
from .checklist import Checklist, Status, Verdict
from .shared_noise import shared_noise_verdict
from .steady_lag import steady_lag_verdict, warn_if_unsteady

USE_LIKELIHOOD = "likelihood_lags() (analyze --method likelihood)"
_MOST_LOST = 1 / 3
# Segments shorter than this share of an orbit were chosen for faster variations.
_LEAST_ORBIT_SHARE = 0.05
# The joint bias of the reliable lags, in σ.
TOLERATED_BIAS = 1.0
# Leakage shrinks the errors with the lags. Past this share, it matters however small they are.
MOST_HIDDEN = 1 / 3
# The next two are set by simulation: see the manual's validation page.
_TOLERATED_FILL = 0.02
_LEAST_EFFECTIVE_SHARE = 0.6

METHOD_NAMES = {
    "eq25": "from Eq. 25",
    "eq25+plateau": "from Eq. 25 with a plateau",
    "bands": "from the data, which Eq. 25 does not describe",
}


def segment_faults(estimate: Estimate) -> str:
    """Return what is wrong with segments of these data, as a sentence; nothing if they serve."""
    source, size, faults = estimate.provenance, estimate.recipe.segment_size, []
    if (m := estimate.m.max()) < FEWEST_FOR_ERRORS - 1e-6:
        faults.append(f"give only m = {m:.3g}")
    if source.exposure and source.exposure_used is not None:
        lost = 1 - source.exposure_used / source.exposure
        faults += [f"lose {lost:.0%} of the exposure"] * (lost > _MOST_LOST)
    if source.orbit and _LEAST_ORBIT_SHARE * source.orbit <= size < source.orbit:
        faults.append(
            f"miss the frequencies under {format_freq(1 / size)}, since gaps recur every "
            f"{format_time(float(f'{source.orbit:.2g}'))}"
        )
    return f"Segments {' and '.join(faults)}." if faults else ""


def likelihood_advice(estimate: Estimate) -> str | None:
    """Return why `likelihood_lags` would serve these data better, or None if segments do."""
    faults = segment_faults(estimate)
    return f"{faults} {USE_LIKELIHOOD} needs none, and spans the gaps." if faults else None


def _segments(estimate: Estimate) -> Verdict:
    # Bins with too few estimates are already marked, and need not fail the others.
    judged = estimate.m[estimate.has_enough] if estimate.has_enough.any() else estimate.m
    m, longest = float(judged.min()), estimate.provenance.advised_segment
    status: Status = "pass"
    finding = f"m = {m:.4g}, and {ADVISED_SEGMENTS} make the lags Gaussian."
    if m < ADVISED_SEGMENTS - 1e-6:
        status = "warn" if m >= FEWEST_FOR_ERRORS - 1e-6 else "fail"
        finding = (
            f"m = {m:.4g}; the errors need at least {FEWEST_FOR_ERRORS}, and a χ² fit needs "
            f"{ADVISED_SEGMENTS}."
        )
    remedy = (
        f"Use `segment_size={longest:.10g}` or less"
        if longest
        else "Use shorter segments or more data"
    )
    if estimate.is_sparse:
        finding += f" Most of the {estimate.n_segments} segments hold no photons of a band."
        remedy = "Cut any time without data with `gti`, or use wider bands or longer segments"
    remedy += "; interval() and fit() stay valid at small m."
    remedy += f" {USE_LIKELIHOOD} needs no segments." * (status == "fail")
    return Verdict("segments", status, m, finding, "Sect. 11", remedy)


def _aliasing(estimate: Estimate) -> Verdict:
    recipe, coherent = estimate.recipe, estimate.selection.coherent
    lost = np.count_nonzero(coherent & ~recipe.unaliased)
    status: Status = "pass" if not lost else "warn" if estimate.reliable.any() else "fail"
    finding = (
        f"the aliasing limit is {format_freq(recipe.aliasing_limit)} "
        f"(Nyquist/{recipe.nyquist / recipe.aliasing_limit:.2g}); "
        + (
            f"{lost} coherent bin(s) above that are left out."
            if lost
            else "no coherent bin lies above."
        )
    )
    remedy = "To reach higher frequencies, use a smaller `dt`, or fit(), which models the aliasing."
    return Verdict("aliasing", status, recipe.aliasing_limit, finding, "Sects. 5.1, 10.1", remedy)


def _noise(estimate: Estimate) -> Verdict:
    selection = estimate.selection
    lowest, highest = (f"{critical_coherence(m):.2g}" for m in (estimate.m.max(), estimate.m.min()))
    threshold = lowest if lowest == highest else f"{lowest} to {highest}"
    status: Status = "pass" if selection.coherent.any() else "fail"
    finding = f"the coherence is nowhere above the threshold of Eq. 26 ({threshold})."
    if status == "pass":
        finding = (
            f"the coherence is above Eq. 26 ({threshold}) in {selection.coherent.sum()} of "
            f"{selection.coherent.size} bins; ν_crit {describe_nu_crit(selection.nu_crit)}."
        )
    remedy = "Average more segments, or widen the energy bands."
    return Verdict("noise", status, selection.nu_crit, finding, "Sects. 7-8, 10.4", remedy)


def _smoothing(estimate: Estimate) -> Verdict:
    widths = estimate.recipe.widths
    widest = float(widths[estimate.reliable if estimate.reliable.any() else slice(None)].max())
    status: Status = "warn" if widest > 1 + 1e-6 else "pass"
    finding = "no frequencies are merged."
    if status == "warn":
        finding = (
            f"up to {widest:.4g} frequencies share a bin, which biases lags that vary across it."
        )
    remedy = "Average shorter segments instead, or compare models through expected_bias() or fit()."
    return Verdict("smoothing", status, widest, finding, "Sects. 6.1, 10.3", remedy)


def _predicted(estimate: Estimate, model: Any) -> tuple[Any, str]:
    """Return the intrinsic and expected lags, and the lag that they assume in words."""
    if isinstance(model, CrossSpectrumModel):
        return bias_of(estimate, model), describe(model.lag)
    lag = None if model is None else own_copy(model, "lag")
    name = SMOOTH_CURVE if lag is None else describe(lag)
    return lags_of(source_powers(estimate).cross, estimate.recipe, lag), name


def _lost_share(estimate: Estimate, relative: float) -> float:
    """Return the relative bias of a short delay, if the PSD is steep or the lags' own is large."""
    power = source_powers(estimate).reference_psd(estimate.recipe.freq[0] * np.array([0.5, 1]))
    if power[0] < 4 * power[1] and relative < MOST_HIDDEN:
        return 0.0
    bias = _predicted(estimate, ConstantLag(estimate.recipe.dt / 10))[0]
    return bias_size(bias, estimate.reliable, estimate.lag_err)[0]


def _segment_length(estimate: Estimate, lag_model: Any) -> Verdict:
    reliable, length = estimate.reliable, format_time(estimate.recipe.segment_size)
    options = ["`taper='hann'`"] * (estimate.recipe.taper is None) + ["longer segments"]
    options += ["less rebinning"] * (estimate.recipe.edges is not None)
    remedy = f"Fit models with fit(), which allows for this bias, or use {' or '.join(options)}."
    name, section = "segment length", "Sects. 5.2, 10.5"
    if not reliable.any():
        return Verdict(
            name,
            "warn",
            np.nan,
            "no lag is reliable, so no bias is predicted.",
            section,
            "Fix the failure above first.",
        )
    try:
        bias, assumed = _predicted(estimate, lag_model)
    except InputError as error:
        if lag_model is not None:
            raise
        return Verdict(
            name, "warn", np.nan, "the bias could not be predicted.", section, str(error)
        )
    relative, sigma = bias_size(bias, reliable, estimate.lag_err)
    finding = (
        f"at {length}, this source's reliable lags are biased by a median {relative:.1%} and "
        f"{sigma:.{2 if sigma < 1 else 1}f}σ taken together, if the lag is {assumed}."
    )
    status: Status = "warn" if sigma > TOLERATED_BIAS else "pass"
    if not isinstance(lag_model, CrossSpectrumModel):
        if source_powers(estimate).may_hide_leakage:
            finding += " Averages cannot show a PSD steeper than ν^-2, whose bias would be larger."
        lost = _lost_share(estimate, relative) if status == "pass" and lag_model is None else 0.0
        if lost > MOST_HIDDEN:
            status, finding = "warn", f"{finding} But leakage would hide {lost:.0%} of any delay."
    return Verdict(name, status, relative, finding, section, remedy)


def _phase_wrapping(estimate: Estimate) -> Verdict:
    reliable, m = estimate.reliable, estimate.m[estimate.reliable]
    phase, freq = estimate.phase[reliable], estimate.recipe.freq[reliable]
    # A bin whose sample coherence is low by chance has a large error, but is no nearer to a flip.
    error = np.minimum(
        estimate.phase_err[reliable], phase_error(np.minimum(critical_coherence(m), 1), m)
    )
    near = np.pi - np.abs(phase) < np.maximum(2 * error, 0.1 * np.pi)
    near[1:] |= (np.abs(np.diff(phase)) > np.pi + 2 * error[1:]) & (
        np.diff(np.flatnonzero(reliable)) == 1
    )
    largest = float(np.abs(phase).max(initial=0.0))
    finding = f"the largest reliable phase is {largest / np.pi:.2f}π."
    if near.any():
        finding = (
            f"{near.sum()} reliable phase(s) are near or past ±π, the first at "
            f"{format_freq(freq[near][0])}."
        )
    remedy = "There the lag flips sign and is not Gaussian. Use fit(), which handles wrapping."
    return Verdict(
        "phase wrapping",
        "warn" if near.any() else "pass",
        largest,
        finding,
        "Sects. 5.3, 10.2",
        remedy,
    )


def _filled_gaps(estimate: Estimate) -> Verdict:
    share = estimate.provenance.filled_fraction
    finding = (
        f"{share:.2%} of the segments' time is filled in, and {_TOLERATED_FILL:.0%} is harmless."
    )
    remedy = "Lags and coherence then shrink. Lower `max_gap`, or confirm the lags without it."
    return Verdict(
        "filled gaps",
        "warn" if share > _TOLERATED_FILL else "pass",
        share,
        finding,
        "beyond the paper",
        remedy,
    )


def _stationarity(estimate: Estimate) -> Verdict:
    effective, total = estimate.effective_segments, estimate.n_segments
    is_uneven = effective < _LEAST_EFFECTIVE_SHARE * total
    if estimate.burst:
        verdict = burst_verdict(estimate.burst, estimate.provenance)
        to_keep = " To keep it in, use `errors='jackknife'`." * (estimate.errors != "jackknife")
        return replace(verdict, remedy=verdict.remedy + to_keep * is_uneven)
    finding = f"the {total} segments are worth {effective:.0f} of equal power"
    finding += ": a few dominate, and Eq. 22 is too optimistic." if is_uneven else "."
    remedy = "Use `errors='jackknife'`, or even them out with `weighting='fractional'`."
    if estimate.errors == "jackknife":
        remedy = "The jackknife errors allow for it, but ν_crit does not: be wary near it."
    elif estimate.provenance.weighting == "fractional":
        remedy = "Use `errors='jackknife'`, or leave out the observations that dominate."
    return Verdict(
        "stationarity",
        "warn" if is_uneven else "pass",
        effective,
        finding,
        "beyond the paper",
        remedy,
    )


def steady_lag(estimate: Estimate) -> Verdict | None:
    """Return the verdict from the segments, or else any that a file kept of them."""
    slices = slices_of(estimate)
    if slices is None:
        return Verdict(*fields) if (fields := estimate.saved.get("steady_lag")) else None
    return steady_lag_verdict(slices)


def warn_of_changes(estimate: Estimate) -> None:
    """Warn of a burst that carries the result, and of a lag that is clearly not steady."""
    warn_of_burst(estimate.burst, estimate.provenance)
    if verdict := steady_lag(estimate):
        warn_if_unsteady(verdict)


def check(estimate: Estimate, lag_model: Any = None) -> Checklist:
    """Judge an estimate by every guideline that applies to it."""
    verdicts = [judge(estimate) for judge in (_segments, _aliasing, _noise, _smoothing)]
    verdicts += [_segment_length(estimate, lag_model), _phase_wrapping(estimate)]
    if estimate.provenance.max_gap:
        verdicts.append(_filled_gaps(estimate))
    if estimate.burst or np.isfinite(estimate.effective_segments):
        verdicts.append(_stationarity(estimate))
    verdicts.append(shared_noise_verdict(estimate))
    return Checklist((*verdicts, *filter(None, [steady_lag(estimate)])))

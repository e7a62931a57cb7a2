"""The checks on lags from the likelihood, for any bands and bins."""

import numpy as np
from scipy import stats

from .._checks import lags
from .._checks.bursts import burst_verdict, warn_of_burst
from .._checks.checklist import BEYOND, Checklist, Verdict, warn_if
from .._checks.shared_noise import SHARED_NOISE, leftover_noise_verdict
from .._checks.steady_lag import steady_lag_verdict, warn_if_unsteady
from .._inputs.time_bins import aliasing_limit
from .._statistics.bursts import Burst, clearest, find_burst, timescales_of
from .._statistics.coherence_curve import FEWEST_FOR_ERRORS
from .record import FittedCurve, Regression

# Factors on the error bars beyond which they are in doubt, if the data can tell.
_PLAUSIBLE_SCALE = 1.5
_OUTLIER_CHANCE, _LEAST_OUTLIER = 1e-3, 5.0
# Each gives a real and an imaginary part.
_FEWEST_CYCLES = FEWEST_FOR_ERRORS // 2
# A bias of this many σ lowers the coverage from 0.68 to 0.62.
_TOLERATED_CURVATURE = 0.5


def _convergence(curves: list[FittedCurve]) -> Verdict:
    names = ", ".join(curve.name for curve in curves if not curve.converged)
    finding = f"the fit did not converge for {names}." if names else "all fits converged."
    remedy = "Use a larger `dt` or wider bins of frequency, and see if the lags stay."
    status = lags.failing_if_all(np.array([not curve.converged for curve in curves[:-1] or curves]))
    status = warn_if(names) if status == "pass" else status
    return Verdict("convergence", status, float(not names), finding, BEYOND, remedy)


def _blocks(found: Regression) -> Verdict:
    longest = found.settings["block_size"]
    is_too_slow = found.edges[1:] * longest < 1
    finding = f"blocks last up to {found.units.time(longest)}" + (
        f", less than one cycle of {is_too_slow.sum()} bin(s)."
        if is_too_slow.any()
        else ", which is long enough for every bin."
    )
    remedy = "Use higher frequencies; if the data last longer, a larger `dt` or `block_size`."
    return Verdict("blocks", lags.failing_if_all(is_too_slow), longest, finding, BEYOND, remedy)


def _error_bars(curves: list[FittedCurve]) -> list[Verdict]:
    if not (curves := [curve for curve in curves if np.isfinite(curve.error_scale)]):
        return []
    worst = max(curves, key=lambda curve: abs(np.log(curve.error_scale)))
    scale, finding = worst.error_scale, "the data do not contradict them."
    if is_off := not 1 / _PLAUSIBLE_SCALE < scale < _PLAUSIBLE_SCALE:
        finding = (
            f"the noise is {scale:.2f} times the errors of {worst.name}, which the lags allow for."
        )
    remedy = "Check the errors. Variations faster than the steps can also pass for noise."
    return [Verdict("error bars", warn_if(is_off), scale, finding, BEYOND, remedy)]


def _outliers(found: Regression, curves: list[FittedCurve]) -> Verdict:
    n_points = sum(curve.points.time.size for curve in curves)
    limit = max(stats.norm.isf(_OUTLIER_CHANCE / 2 / n_points), _LEAST_OUTLIER)
    worst = max(curves, key=lambda curve: curve.outlier)
    since = found.units.time(worst.outlier_time - min(curve.points.time[0] for curve in curves))
    names = ", ".join(curve.name for curve in curves if curve.outlier > limit)
    finding = (
        f"the point {since} from the start lies furthest from what the others predict, at "
        f"{worst.outlier:.1f}σ"
        + (f"; points lie beyond {limit:.1f}σ in {names}." if names else ".")
    )
    remedy = (
        "The likelihood takes the variations as Gaussian and stationary. Leave out bad points and "
        "flares with `gti`, and see if the lags stay."
    )
    return Verdict("outliers", warn_if(names), worst.outlier, finding, BEYOND, remedy)


def _burst(found: Regression) -> Burst | None:
    """Look for a burst among points that follow each other, as if they were evenly spaced."""
    bursts = []
    timescales = timescales_of((found.edges[0], found.edges[-1]), found.settings["block_size"])
    for curve in filter(None, (*found.bands, found.reference)):
        points = curve.points.ordinary
        if points.curve.any():
            points = points.where(np.argsort(points.curve, kind="stable"))
        bursts.append(
            find_burst(points.time, points.value, points.curve, curve.cadence, timescales)
        )
    return clearest(bursts)


def warn_of_changes(found: Regression) -> None:
    """Warn of a burst that dominates the result, and of a lag that is clearly not steady."""
    warn_of_burst(_burst(found), found.provenance)
    if found.slices:
        warn_if_unsteady(steady_lag_verdict(found.slices))


def _cycles(found: Regression) -> Verdict:
    reference, is_used = found.reference, found.reliable.any(axis=0)
    widths = np.diff(found.edges)[is_used if is_used.any() else slice(None)]
    cycles = reference.points.time.size * reference.cadence * widths
    finding = f"the narrowest bin in use holds {cycles.min():.3g} independent frequencies."
    remedy = f"Under {_FEWEST_CYCLES}, the errors have long tails. Use wider bins of frequency."
    # The lowest of the default octaves is always narrow, and is not the user's choice.
    is_thin = (
        cycles.max() if "edges" in found.settings["chosen"] else cycles.min()
    ) < _FEWEST_CYCLES
    return Verdict("frequencies", warn_if(is_thin), cycles.min(), finding, BEYOND, remedy)


def curvature_verdict(found: Regression) -> Verdict:
    """Judge how far phases that curve across their bins may have moved the reliable lags."""
    bias, error = found.cells["curvature"], found.lag_err
    sigmas = np.abs(bias) / np.where(found.reliable & (error > 0), error, np.inf)
    worst = np.unravel_index(np.argmax(sigmas), sigmas.shape)
    finding = "the phases are straight enough."
    if is_curved := sigmas[worst] > _TOLERATED_CURVATURE:
        low, high = map(found.units.freq, found.edges[worst[1] : worst[1] + 2])
        share = bias[worst] / (found.cells["lag"][worst] - bias[worst])
        finding = (
            f"the phase curves from {low} to {high}, so that a lag there may differ from that at "
            f"`freq` by {share:+.1%}, or {sigmas[worst]:.1f}σ."
        )
    remedy = (
        "Use narrower bins, or fold a model through the windows with TransferFunction.expected."
    )
    return Verdict("phase curvature", warn_if(is_curved), sigmas[worst], finding, BEYOND, remedy)


def check(found: Regression) -> Checklist:
    """Return every verdict."""
    bands, faults = [band for band in found.bands if band], found.cells["fault"]
    curves, phases = [*bands, found.reference], 2 * np.pi * found.freq * found.cells["lag"]
    limit = aliasing_limit(max(curve.cadence for curve in curves))
    correlation = bands[0].noise_correlation if len(bands) == 1 else None
    spoilt, policy = np.count_nonzero(faults == SHARED_NOISE), found.settings["shared_noise"]
    verdicts = (
        _convergence(curves),
        lags.noise_verdict(found.reliable),
        lags.aliasing_verdict(limit, faults == lags.ALIASED, found.units.freq(limit)),
        _blocks(found),
        lags.phase_wrapping_verdict(
            phases[found.reliable], int(np.sum(faults == lags.WRAP_IN_DOUBT))
        ),
        *_error_bars(curves),
        _outliers(found, curves),
        burst_verdict(_burst(found), found.provenance),
        leftover_noise_verdict(int(spoilt), policy, correlation),
        _cycles(found),
        curvature_verdict(found),
        *([steady_lag_verdict(found.slices)] if found.slices else []),
    )
    return Checklist(verdicts)

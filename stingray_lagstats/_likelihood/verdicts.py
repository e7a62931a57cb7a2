"""The checks on lags from the likelihood."""

from typing import Any

import numpy as np
from scipy import stats

from .._checks.bursts import burst_verdict
from .._checks.checklist import Status, Verdict
from .._common.arrays import Booleans, Floats
from .._common.units import Units
from .._statistics.bursts import find_burst
from .campaign import Campaign
from .free_lags import MOST_PHASE_ERROR, FreeLags
from .layout import aliasing_limit

BEYOND = "beyond the paper"
# Factors on the error bars beyond which they are in doubt, if the data can tell.
PLAUSIBLE_SCALE = 1.5
ON_ERROR_BARS = "Check the errors. Variations faster than the steps can also pass for noise."
_OUTLIER_CHANCE = 1e-3
_LEAST_OUTLIER = 5.0
ON_OUTLIERS = (
    "The likelihood takes the variations as Gaussian and stationary. Leave out bad points and "
    "flares with `gti`, and see if the lags stay."
)
# In cadences; a longer step is a gap.
_LONGEST_STEP = 3


def warn_if(condition: object) -> Status:
    """Return the status of a verdict that can at worst warn."""
    return "warn" if condition else "pass"


def _convergence(fit: FreeLags) -> Verdict:
    finding = f"the search {'settled' if fit.converged else 'did not settle'} on a maximum."
    remedy = "Use fewer or wider `edges`, or a larger `dt`."
    status: Status = "pass" if fit.converged else "fail"
    return Verdict("convergence", status, float(fit.converged), finding, BEYOND, remedy)


def _noise(fit: FreeLags, reliable: Booleans) -> Verdict:
    count = int(reliable.sum())
    finding = (
        f"{count} of {reliable.size} bins are coherent and unaliased, with a phase error under "
        f"{MOST_PHASE_ERROR} rad."
    )
    if not fit.has_lag.any():
        finding = f"independent bands would seem as coherent with a chance of {fit.chance:.2g}."
    remedy = "Use wider `edges` or wider energy bands, or add data."
    return Verdict("noise", "pass" if count else "fail", count, finding, "Sects. 7-8", remedy)


def _aliasing(fit: FreeLags) -> Verdict:
    units, limit = Units(fit.campaign.cadence), aliasing_limit(fit.campaign)
    count = np.count_nonzero(fit.freq[fit.reported] > limit)
    finding = (
        f"steps of {units.time(fit.campaign.cadence)} resolve lags up to {units.freq(limit)}"
        + (f"; {count} bin(s) lie above that." if count else ".")
    )
    remedy = "Use only the reliable bins, or a smaller `dt` if the data allow it."
    return Verdict("aliasing", warn_if(count), limit, finding, "Sect. 5.1", remedy)


def _blocks(fit: FreeLags) -> Verdict:
    longest = float(fit.campaign.spans.max())
    count = np.count_nonzero(fit.bins.high[fit.reported] * longest < 1)
    finding = f"blocks last up to {Units(fit.campaign.cadence).time(longest)}" + (
        f", less than one cycle of {count} bin(s)." if count else ", which every bin can use."
    )
    remedy = "Use higher `edges`; if the data last longer, a larger `dt` or `block_size`."
    return Verdict("blocks", warn_if(count), longest, finding, BEYOND, remedy)


def phase_wrapping(phases: Floats, n_in_doubt: int, kind: str, advice: str) -> Verdict:
    """Judge the reliable phases of some bins or bands, and the number whose turn is in doubt."""
    largest = float(np.abs(phases).max(initial=0))
    finding = f"the largest reliable phase is {largest:.2g} rad" + (
        f", and {n_in_doubt} more {kind}(s) have lags that are known only up to whole periods."
        if n_in_doubt
        else "."
    )
    remedy = (
        f"{advice} Phases near π at all frequencies mean anticorrelation, as between a flux and a "
        "magnitude."
    )
    status = warn_if(n_in_doubt or largest > np.pi / 2)
    return Verdict("phase wrapping", status, largest, finding, "Sect. 10.2", remedy)


def _phase_wrapping(fit: FreeLags, reliable: Booleans) -> Verdict:
    phases = (2 * np.pi * fit.freq * fit.lag)[fit.reported][reliable]
    advice = "Look for rival maxima in delay_scan(), and fit() a model."
    return phase_wrapping(phases, int(fit.turn_in_doubt[fit.reported].sum()), "bin", advice)


def _error_bars(fit: FreeLags) -> Verdict:
    scales, errors = fit.error_scales
    finding = (
        f"the noise is {scales[0]:.2f} and {scales[1]:.2f} times the band's and the reference's "
        "errors, which the lags allow for."
    )
    is_off = (scales - errors > PLAUSIBLE_SCALE) | (scales + errors < 1 / PLAUSIBLE_SCALE)
    worst = float(scales[np.argmax(np.abs(np.log(scales)))])
    return Verdict("error bars", warn_if(is_off.any()), worst, finding, BEYOND, ON_ERROR_BARS)


def outlier_limit(n_points: int) -> float:
    """Return the distance in σ beyond which one of so many points is an outlier."""
    return float(max(stats.norm.isf(_OUTLIER_CHANCE / 2 / n_points), _LEAST_OUTLIER))


def as_gaussian(sigmas: Any, variance: Any) -> Any:
    """Return an excess in σ on the root of the counts, whose tail is that of a Gaussian.

    `variance` is that of the fractional flux, and so the inverse of the mean counts.
    """
    return 2 * sigmas / (1 + np.sqrt(1 + sigmas * np.sqrt(variance)))


def _outliers(fit: FreeLags) -> Verdict:
    signed = np.hstack(list(fit.posterior.of_each_term("residuals", fit.theta)))
    shift, pairs, residuals = fit.campaign.shift, fit.campaign.blocks, np.abs(signed)
    if fit.campaign.is_fractional:
        variance = np.concatenate([side.variance for pair in pairs for side in pair])
        residuals = np.where(signed > 0, as_gaussian(residuals, variance), residuals)
    time = np.concatenate([np.append(band.time + shift, other.time) for band, other in pairs])
    worst, first = int(np.argmax(residuals)), time.min()
    limit = outlier_limit(residuals.size)
    count = np.count_nonzero(residuals > limit)
    finding = (
        f"the point {Units(fit.campaign.cadence).time(time[worst] - first)} from the start lies "
        f"furthest from what the others predict, at {residuals[worst]:.1f}σ"
        + (f"; {count} lie beyond {limit:.1f}σ." if count else ".")
    )
    return Verdict("outliers", warn_if(count), residuals[worst], finding, BEYOND, ON_OUTLIERS)


def stationarity(campaign: Campaign) -> Verdict:
    """Look for a burst among points that follow each other, as if they were evenly spaced."""
    bands = []
    for side in campaign.ordinary:
        side = side.where(np.argsort(side.curve, kind="stable"))
        is_break = (np.diff(side.time) > _LONGEST_STEP * campaign.cadence) | (
            np.diff(side.curve) > 0
        )
        bands.append(np.split(side.value, np.flatnonzero(is_break) + 1))
    return burst_verdict(find_burst(bands, campaign.cadence, float(campaign.spans.max())))


def verdicts_on(fit: FreeLags, reliable: Booleans) -> list[Verdict]:
    """Return every verdict but that on shared noise."""
    return [
        _convergence(fit),
        _noise(fit, reliable),
        _aliasing(fit),
        _blocks(fit),
        _phase_wrapping(fit, reliable),
        *[_error_bars(fit)] * fit.campaign.has_errors,
        _outliers(fit),
        stationarity(fit.campaign),
    ]

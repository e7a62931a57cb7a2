"""The checks on a lag-energy spectrum that both routes share, and those on its segments."""

from typing import Any

import numpy as np

from .._checks.checklist import Checklist, Status, Verdict, warn_if
from .._checks.guidelines import MOST_HIDDEN, TOLERATED_BIAS
from .._checks.lags import WRAP_IN_DOUBT, aliasing_verdict, noise_verdict, phase_wrapping_verdict
from .._checks.shared_noise import TOLERATED_SHARE
from .._common.errors import warn
from .._common.units import format_freq
from .._statistics.coherence_curve import FEWEST_FOR_ERRORS
from .segments import Segments

# A lag that loses under this share is warned of only once the bias adds 2 to χ², which is Akaike's
# price for a parameter.
_SMALL_SHARE, _TOLERATED_IF_SMALL = 0.1, 2**0.5
_USE_LIKELIHOOD = "Use `method='likelihood'` without `segment_size`"


def segment_verdicts(segments: Segments) -> tuple[Verdict, ...]:
    """Return the verdicts on the number of segments and on aliasing."""
    count, limit = len(segments), segments.recipe.aliasing_limit
    is_aliased = not segments.recipe.unaliased[segments.bins].all()
    finding = (
        f"{count} segments give m = {segments.m:.4g} over the range. The errors come from the "
        f"scatter between segments, and need {FEWEST_FOR_ERRORS}."
    )
    status: Status = (
        "fail" if segments.m < FEWEST_FOR_ERRORS else warn_if(count < FEWEST_FOR_ERRORS)
    )
    return (
        Verdict("segments", status, count, finding, "Sect. 11", f"{_USE_LIKELIHOOD}."),
        aliasing_verdict(limit, np.array(is_aliased), format_freq(limit)),
    )


def _bias_size(spectrum: Any) -> tuple[float, float]:
    """Return the median share of a reliable lag that leakage takes, and their joint bias in σ."""
    good = spectrum.reliable & (spectrum.lag_err > 0) & (spectrum.expected_bias != 0)
    if not good.any():
        return 0.0, 0.0
    lag, error, bias = spectrum.lag[good], spectrum.lag_err[good], spectrum.expected_bias[good]
    # The bias goes with the measured lag, to which noise alone gives a size of one error.
    squares = np.sum((bias / lag) ** 2 * ((lag / error) ** 2 - 1))
    return float(np.median(-bias / (lag - bias))), float(np.sqrt(np.maximum(squares, 0)))


def leakage_verdict(spectrum: Any) -> Verdict:
    """Judge the expected bias by the errors; the value is the median share of a lag lost."""
    lost, sigmas = _bias_size(spectrum)
    finding = (
        f"these segments measure about {1 - lost:.0%} of each lag, and the reliable lags are "
        f"biased by {sigmas:.1f}σ taken together."
    )
    if not lost:
        finding = (
            "the likelihood has none." if spectrum.method == "likelihood" else "no lag shows any."
        )
    elif np.isnan(lost):
        finding = "no lag of the assumed shape would be measured as so large a phase."
    tolerated = _TOLERATED_IF_SMALL if abs(lost) < _SMALL_SHARE else TOLERATED_BIAS
    is_small = abs(lost) < MOST_HIDDEN and (sigmas < tolerated or abs(lost) < TOLERATED_SHARE)
    remedy = f"{_USE_LIKELIHOOD}, which is free of it."
    return Verdict("leakage bias", warn_if(not is_small), lost, finding, "Sects. 5.2, 10.5", remedy)


def warn_of_leakage(spectrum: Any) -> None:
    """Warn if the bias is large beside the errors."""
    if (verdict := leakage_verdict(spectrum)).status != "pass":
        warn(f"Leakage biases the lags: {verdict.finding} {verdict.remedy}")


def check(spectrum: Any) -> Checklist:
    """Return the verdicts that the arrays give, and the others that were saved with them."""
    phases = (2 * np.pi * spectrum.freq * spectrum.lag)[spectrum.reliable]
    wrapping = phase_wrapping_verdict(phases, spectrum._faults.count(WRAP_IN_DOUBT))
    own = {
        v.name: v for v in (noise_verdict(spectrum.reliable), leakage_verdict(spectrum), wrapping)
    }
    return Checklist((*own.values(), *(v for v in spectrum._verdicts if v.name not in own)))

"""Why a lag in a bin is not reliable, and the verdicts and warnings that all routes share."""

from collections.abc import Iterable

import numpy as np

from .._common.arrays import Booleans, Floats
from .._common.errors import warn
from .._inference.priors import THREE_SIGMA_FALL
from .._inference.starts import Phases
from .checklist import Status, Verdict, warn_if

ALIASED = "aliased"
UNDER_ONE_CYCLE = "under one cycle"
INCOHERENT = "too little coherence"
WRAP_IN_DOUBT = "phase wrap in doubt"
NO_CONVERGENCE = "no convergence"
# A narrow band of frequencies has troughs almost as deep as its peaks are high.
DEEPER = 1.1


def failing_if_all(is_affected: Booleans) -> Status:
    """Return the status of a verdict that fails only if it leaves no lag."""
    return "fail" if np.all(is_affected) else warn_if(np.any(is_affected))


def noise_verdict(reliable: Booleans) -> Verdict:
    """Count the reliable lags."""
    count = int(reliable.sum())
    finding = f"{count} of {reliable.size} lags are reliable."
    remedy = "Use wider bins of frequency, lower frequencies or wider bands, or add data."
    return Verdict("noise", "pass" if count else "fail", count, finding, "Sects. 7-8", remedy)


def aliasing_verdict(limit: float, is_aliased: Booleans, in_words: str) -> Verdict:
    """Judge lags that may pass the highest frequency at which they hold."""
    count = np.count_nonzero(is_aliased)
    side = "above" if count else "under"
    finding = f"the aliasing limit is {in_words}, and these lags lie {side} it."
    if 0 < count < is_aliased.size:
        finding = f"the aliasing limit is {in_words}, and {count} of these lags lie above it."
    remedy = "Use lower frequencies, or a smaller `dt` if the data allow it."
    return Verdict("aliasing", failing_if_all(is_aliased), limit, finding, "Sect. 5.1", remedy)


def phase_wrapping_verdict(phases: Floats, n_in_doubt: int) -> Verdict:
    """Judge the reliable phases, and the number of others whose wraps are in doubt."""
    largest = float(np.abs(phases).max(initial=0))
    finding = f"the largest reliable phase is {largest:.2g} rad" + (
        f", and {n_in_doubt} more lag(s) are known only up to whole periods." if n_in_doubt else "."
    )
    remedy = (
        "Confirm these lags at lower frequencies, or look for other maxima in a band's "
        "delay_scan(). Phases near π at all frequencies mean anticorrelation, as between a flux "
        "and a magnitude."
    )
    status = warn_if(n_in_doubt or largest > np.pi / 2)
    return Verdict("phase wrapping", status, largest, finding, "Sect. 10.2", remedy)


def are_anticorrelated(phases: Phases) -> bool:
    """Tell whether the cross-correlation's deepest trough exceeds its highest peak.

    The negative of a delay's log-likelihood is that of the delay with one band's sign reversed.
    """
    _, score = phases.within(0, np.inf).scan()
    return bool(-score.min() > DEEPER * score.max() + THREE_SIGMA_FALL)


def warn_of_magnitudes(phases: Phases, unlabelled: Iterable[str]) -> tuple[str, ...]:
    """Warn if the bands are anticorrelated, and return the note for the summary."""
    return warn_as_if_magnitudes(unlabelled) if are_anticorrelated(phases) else ()


def warn_as_if_magnitudes(unlabelled: Iterable[str]) -> tuple[str, ...]:
    """Warn of bands that are anticorrelated, and return the note for the summary."""
    first, *others = dict.fromkeys(unlabelled)
    names = " or ".join([first, *others[-1:]])
    note = f"The bands are anticorrelated, as if {names} held magnitudes."
    warn(
        f"{note} Every lag would then be half a period off. For magnitudes, name the columns as "
        "in '# MJD mag magerr', or give arrays the unit mag; for fluxes, name the column flux."
    )
    return (note,)


def warn_of_opposite_fluxes() -> tuple[str, ...]:
    """Warn that the phases are near π, and return the note for the summary."""
    note = "The bands are anticorrelated, so every lag includes half a period."
    warn(
        f"{note} Reverse one band's variations, as in `2 * flux.mean() - flux`, to measure the lag "
        "of the anticorrelation."
    )
    return (note,)

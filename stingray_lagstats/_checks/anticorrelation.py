"""The warnings for bands that vary in opposite senses, as a flux and a magnitude do."""

from collections.abc import Iterable

import numpy as np

from .._common.errors import warn
from .._inference.priors import THREE_SIGMA_FALL
from .._inference.starts import Phases

# A narrow band of frequencies has troughs almost as deep as its peaks are high.
DEEPER = 1.1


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
    note = "The bands are anticorrelated, so every lag holds half a period."
    warn(
        f"{note} Reverse one band's variations, as in `2 * flux.mean() - flux`, to measure the lag "
        "of the anticorrelation."
    )
    return (note,)

"""Events or light curves onto the bins that every band has."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._likelihood.inputs import exposure_and_frame
from .._likelihood.resolution import step_for_range
from .bands import Band, shared_part
from .from_curves import align_curves
from .from_events import align_events
from .reading import Given
from .series import Aligned


def step_for_events(given: Given, highest: float) -> float:
    """Return the user's `dt`, or else time bins that suit the range."""
    return given.how.dt or step_for_range(highest, *exposure_and_frame(given.reference.events))


def shared_parts(given: Given, is_measured: bool) -> list[Band | None]:
    """Return what the reference holds of each band; for events that is found while binning."""
    if given.are_events:
        return []
    return [shared_part(b, given.reference, given.how.subtract, is_measured) for b in given.bands]


def align(
    given: Given, parts: list[Band | None], rng: np.random.Generator, bar: Any, **changes: Any
) -> Aligned:
    """Put all bands on common bins, with some `changes` to how they are prepared."""
    how = replace(given.how, **changes)
    if given.are_events:
        return align_events(given.bands, given.reference, how, rng, bar)
    return align_curves(given.bands, given.reference, how, parts, rng)

"""Taking the noise that the bands share out of their cross spectrum."""

from dataclasses import replace

import numpy as np

from .._common.errors import InputError
from .._common.units import format_freq
from .._statistics.floor_level import fit_floor
from .estimate import Estimate

_SIGNIFICANCE = 3.0


def _shared_power(estimate: Estimate) -> tuple[float, float]:
    """Return the shared power and its error; zeros if the data show none."""
    floor, recipe = estimate.floor, estimate.recipe
    if floor.high < recipe.freq[-1]:
        raise InputError(
            f"The cross spectrum is negative up to {format_freq(floor.high)} and not above, as "
            "when bins are shorter than the dead time, so no flat term can be subtracted. Use "
            f"`dt={recipe.dt * 2 * round(recipe.freq[-1] / floor.high):g}` or more."
        )
    level, error = fit_floor(estimate.pooled, recipe, floor)
    # Someone who asks for a subtraction needs less proof than an alarm does.
    is_over = floor.allowed is not None and floor.cross > floor.allowed + 2 * floor.error
    if floor.kind == "excess" or (floor.kind == "none" and is_over and level > floor.cross / 2):
        # If one band holds the other, the shared power is exactly the wider band's noise.
        whole = float(estimate.noise.min())
        if level > whole - _SIGNIFICANCE * np.hypot(error, 0.01 * whole):
            return whole, 0.0
    if floor.kind in ("none", "lines") and abs(level) < _SIGNIFICANCE * error:
        return 0.0, 0.0
    return level, error


def without_shared_noise(estimate: Estimate) -> Estimate:
    """Return the estimate with a flat, real term taken out of its cross spectrum."""
    shared, error = _shared_power(estimate)
    note = "No shared noise was found, so none was subtracted."
    if shared:
        note = f"Shared noise of {shared:.3g}/Hz was subtracted from the cross spectrum."
    source = replace(estimate.provenance, notes=(*estimate.provenance.notes, note))
    cross = estimate.matrix.cross - shared * estimate.white_noise
    return replace(
        estimate,
        matrix=estimate.matrix._replace(cross=cross),
        provenance=source,
        saved=estimate.saved | {"floor": estimate.floor},
        shared=shared,
        shared_err=error,
    )

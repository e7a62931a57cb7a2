"""The two PSDs and noise levels that a spectrum shows, allowing for leakage (Sect. 10.5)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError
from .averages import Averages
from .curves import power_spline
from .goodness import POOR_FIT, goodness_of, residuals
from .posterior import Data, Posterior
from .spectral_model import Component, SpectralModel

PSDS = ("psd", "reference_psd")


class PowerFit(NamedTuple):
    """A fit to the powers alone.

    Attributes
    ----------
    curves, data : list of dict, Data
        Each component's PSDs and the data, all set to start from the best fit.
    noise : numpy.ndarray
        The two noise powers.
    per_octave : float
        The number of knots that the PSDs needed.
    """

    curves: list[dict[str, Any]]
    data: Data
    noise: Floats
    per_octave: float


def psds_of(curves: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a component's curves that are PSDs."""
    return {role: curves[role] for role in PSDS if role in curves}


def fit_psds(
    averages: Averages,
    given: Sequence[Mapping[str, Any]] = ({},),
    also: Averages | None = None,
    knots: Sequence[int] = (1, 2, 4),
) -> PowerFit:
    """Fit the PSDs among each component's curves.

    If the first component has none, it gets broken power laws with the first number of `knots`
    per octave that fits. The spectra in `also`, of the same data under another taper, are fitted
    at the same time.
    """
    recipe, powers = averages.recipe, np.array(averages.matrix[:2])
    if not np.all(powers > 0):
        raise InputError(
            "A band has no power at all at some frequencies, so it is not the random process "
            "that a fit assumes. Fit measured or simulated light curves."
        )
    data = averages.data
    data.terms.extend([also.term] if also else [])
    noise = data.observations.pooled(data.start)[1, :2]
    is_binned = recipe.bin_width > recipe.dt / 4
    # Here the bands are independent, in their noise too.
    alone = data._replace(
        observations=replace(data.observations, shares_noise=False), start=data.start[-2:]
    )
    first, *others = map(psds_of, given)
    for per_octave in knots:
        curves = first or {
            role: power_spline(
                recipe.freq, power, level, recipe.segment_size, per_octave, is_binned
            )
            for role, power, level in zip(PSDS, powers, noise, strict=True)
        }
        posterior = Posterior(SpectralModel(tuple(map(Component, (curves, *others)))), alone)
        theta = posterior.maximise(posterior.start).theta
        # The two bands' residuals are correlated, so each is judged alone.
        rows = residuals(averages, averages.expected(posterior, theta))[:2]
        if first or min(goodness_of(averages, row, 0).p_value for row in rows) > POOR_FIT:
            break
    fitted = [one.curves for one in posterior.model.starting_at(theta).components]
    data = data._replace(start=np.append(data.start[:-2], theta[-2:]))
    return PowerFit(fitted, data, alone.observations.pooled(theta[-2:])[1, :2], per_octave)

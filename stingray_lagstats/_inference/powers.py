"""The two PSDs and noise levels that a spectrum shows, allowing for leakage (Sect. 10.5)."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .averages import Averages
from .curves import Curve, power_spline, starting_at
from .goodness import POOR_FIT, goodness_of, residuals
from .posterior import Data, Posterior
from .spectral_model import Component, SpectralModel

PSDS = ("psd", "reference_psd")


class PowerFit(NamedTuple):
    """A fit to the powers alone.

    Attributes
    ----------
    curves, data : dict, Data
        The PSDs and the data, each set to start from the best fit.
    noise : numpy.ndarray
        The two noise powers.
    per_octave : float
        The number of knots that the PSDs needed.
    """

    curves: dict[str, Any]
    data: Data
    noise: Floats
    per_octave: float


def fit_psds(
    averages: Averages, given: Mapping[str, Curve] | None = None, also: Averages | None = None
) -> PowerFit:
    """Fit the given PSD models, or else broken power laws with as many pieces as the data need.

    The spectra in `also`, of the same data under another taper, are fitted at the same time.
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
    for per_octave in (1, 2, 4):
        curves = given or {
            role: power_spline(
                recipe.freq, power, level, recipe.segment_size, per_octave, is_binned
            )
            for role, power, level in zip(PSDS, powers, noise, strict=True)
        }
        posterior = Posterior(SpectralModel((Component(dict(curves)),)), alone)
        theta = posterior.maximise(posterior.start).theta
        # The two bands' residuals are correlated, so each is judged alone.
        rows = residuals(averages, averages.expected(posterior, theta))[:2]
        if given or min(goodness_of(averages, row, 0).p_value for row in rows) > POOR_FIT:
            break
    fitted = {r: starting_at(c, theta[posterior.model.slices[0, r]]) for r, c in curves.items()}
    data = data._replace(start=np.append(data.start[:-2], theta[-2:]))
    return PowerFit(fitted, data, alone.observations.pooled(theta[-2:])[1, :2], per_octave)

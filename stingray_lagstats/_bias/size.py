"""How large a spectrum's bias is, at a cost that hardly grows with the bins per segment."""

from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Booleans, Floats
from .._inference.covariance import Covariance
from .._models.cross_spectrum import lag_phase
from .._statistics.fejer import FejerTransform
from .._statistics.periodograms import relative_bias, to_lag, wrap
from .._statistics.recipe import Recipe
from .smooth_cross import SmoothCross

SMOOTH_CURVE = "a smooth curve through the measured phases"
_NODES, _ORDERS = 5, 2


class Lags(NamedTuple):
    """The intrinsic lags in s, and those that many segments converge to."""

    freq: Floats
    intrinsic_lag: Floats
    lag: Floats


def lags_of(source: SmoothCross, recipe: Recipe, lag_model: Any = None) -> Lags:
    """Apply Eq. 13 to a smooth cross spectrum, with a model's phase if one is given."""

    def phase(freq: Floats) -> Floats:
        return source.phase(freq) if lag_model is None else lag_phase(lag_model, freq)

    response, freq = Covariance(recipe, _NODES, _ORDERS), recipe.freq
    kernel = response.kernel(phase(response.freq))
    covariance = response(source.amplitude(response.freq)[None], kernel)
    cross = FejerTransform(recipe, 1).periodogram(covariance)[0]
    return Lags(freq, to_lag(wrap(phase(freq)), freq), to_lag(np.angle(cross), freq))


def bias_size(lags: Any, chosen: Booleans, lag_err: Floats) -> tuple[float, float]:
    """Return the median relative bias of some bins of `Lags`, and their joint bias in σ."""
    freq, intrinsic, expected = lags.freq[chosen], lags.intrinsic_lag[chosen], lags.lag[chosen]
    offset = to_lag(wrap(2 * np.pi * freq * (expected - intrinsic)), freq)
    relative = np.abs(relative_bias(intrinsic, expected, freq))
    with np.errstate(divide="ignore", invalid="ignore"):
        sigma = float(np.sqrt(np.nansum((offset / lag_err[chosen]) ** 2)))
    return (float(np.nanmedian(relative)) if np.isfinite(relative).any() else 0.0), sigma

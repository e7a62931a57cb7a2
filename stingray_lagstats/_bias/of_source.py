"""The source behind a measured spectrum, and the size of the bias that it predicts (Sect. 10.3)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._averaging.estimate import Estimate
from .._common.arrays import Booleans, Floats
from .._inference.averages import Averages, merged
from .._inference.covariance import Covariance
from .._inference.segments import fit_psds, tapered_spectra
from .._inference.starts import Phases
from .._models.cross_spectrum import CrossSpectrumModel, lag_phase
from .._statistics.fejer import FejerTransform
from .._statistics.noise_floor import Pooled
from .._statistics.periodograms import relative_bias, to_lag, wrap
from .._statistics.recipe import Recipe
from .prediction import ExpectedBias, predict
from .smooth_cross import SmoothCross, View, fit_smooth_cross, with_slow_phase

# Bins that span this share of their frequency resolve all but the narrowest QPOs.
_FINEST_SHARE = 0.035
# A phase that wraps more often cancels within the merged bins that are fitted.
_MOST_WRAPS = 40
_OPPOSED_MARGIN = 1.05
SMOOTH_CURVE = "a smooth curve through the measured phases"
_NODES, _ORDERS = 5, 2


def _straight_phase(phases: Phases) -> Callable[[Floats], Floats]:
    """Return the phase of the best constant delay, from π if the bands are plainly opposed."""
    longest = min(phases.longest, _MOST_WRAPS / phases.freq.max())
    lines = []
    for start in (0.0, np.pi):
        delay = phases._replace(phase=phases.phase - start, longest=longest).best_delay()
        line = np.polynomial.Polynomial([start, 2 * np.pi * delay])
        lines.append((phases.weight @ np.cos(phases.phase - line(phases.freq)), line))
    return lines[bool(lines[1][0] > _OPPOSED_MARGIN * lines[0][0] + 10)][1]


def tapered_averages(estimate: Estimate) -> Averages | None:
    """Return an untapered spectrum as a Hann taper would show it, if that can be known."""
    recipe = estimate.recipe
    if "tapered" in estimate.saved:
        edges, matrix = estimate.saved["tapered"]
        recipe = replace(recipe, taper="hann").regrouped(edges)
        return Averages(recipe, matrix, estimate.runs, estimate.shared)
    if estimate.coefficients is None or recipe.taper is not None:
        return None
    return tapered_spectra(estimate, merged(recipe, _FINEST_SHARE))[0]


def _view(averages: Averages, limit: float) -> View:
    """Return the spectra up to a frequency, less any shared noise, and their response."""
    cross = averages.matrix.cross - averages.shared * averages.response.white_noise
    data = Pooled(averages.recipe.freq, *averages.matrix[:2], cross, averages.weights)
    return data.between(0, limit), averages.response


class FittedSource:
    """Both bands' intrinsic PSDs as functions, their noise powers, and their cross spectrum."""

    def __init__(self, estimate: Estimate) -> None:
        measured = Averages.of(estimate).regrouped(merged(estimate.recipe, _FINEST_SHARE))
        # Leaked power looks like a PSD of index two, and hides a steeper one. A taper shows the
        # source's own spectra, and the measured ones then show how much leaks.
        tapered = tapered_averages(estimate)
        self._averages, self._measured = tapered or measured, measured
        self.may_hide_leakage = tapered is None and estimate.recipe.taper is None
        fitted = fit_psds(self._averages, also=tapered and measured)
        self.psd, self.reference_psd = (c.fitted(c.start) for c in fitted.curves[0].values())
        self.noise = fitted.noise

    def model(self, lag: Any, coherence: Any = 1.0) -> CrossSpectrumModel:
        """Return the source with a given lag."""
        return CrossSpectrumModel(
            self.psd, lag, reference_psd=self.reference_psd, coherence=coherence
        )

    def _envelope(self, freq: Floats) -> Floats:
        return np.asarray(np.sqrt(self.psd(freq)) * np.sqrt(self.reference_psd(freq)))

    @cached_property
    def cross(self) -> SmoothCross:
        """A smooth curve through the measured amplitudes and phases, with the leakage undone."""
        averages = self._averages
        limit = max(averages.cross_limit, averages.recipe.freq[0])
        phase = _straight_phase(averages.phases.within(0, averages.cross_limit))
        view = _view(averages, limit)
        curve = fit_smooth_cross(view, self._envelope, phase)
        if averages is self._measured:
            return curve
        return with_slow_phase(curve, view, _view(self._measured, limit))


_FITTED: WeakKeyDictionary[Estimate, FittedSource] = WeakKeyDictionary()


def source_powers(estimate: Estimate) -> FittedSource:
    """Fit the PSDs through Eq. 13, once for each estimate."""
    if estimate not in _FITTED:
        _FITTED[estimate] = FittedSource(estimate)
    return _FITTED[estimate]


def bias_of(
    estimate: Estimate, model: Any, noise: Any = None, recipe: Recipe | None = None
) -> ExpectedBias:
    """Predict a spectrum's bias; what the model and `noise` leave open comes from its powers."""
    if not isinstance(model, CrossSpectrumModel):
        model = source_powers(estimate).model(model)
    if noise is None:
        has_power = np.all(estimate.matrix.power * estimate.matrix.reference_power > 0)
        noise = source_powers(estimate).noise if has_power else (0.0, 0.0)
    return predict(model, recipe or estimate.recipe, estimate.runs, noise)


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

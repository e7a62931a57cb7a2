"""A smooth intrinsic cross spectrum whose mean periodogram (Eq. 13) follows the measured one.

Bumps and steps in ln ν are added to the phase and to the logarithm of the amplitude, one at a time
and only while they are significant. So the curve has no more detail than the data show.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from .._common.arrays import Complexes, Floats
from .._inference.covariance import MeanPeriodogram
from .._statistics.noise_floor import Pooled

Kind = Literal["flat", "bump", "step", "delay", "slow"]
# Measured spectra, and the response whose first bins give their mean.
View = tuple[Pooled, MeanPeriodogram]

_WIDTHS = 1.6 / 2.0 ** np.arange(7)
_NARROWEST_STEP = 0.09
# As a share of the distance between bins.
_NARROWEST = 0.35
# The drop in χ² that a feature must bring, beyond what the best of many features does by chance.
_FEATURE_COST = 9.0
_MOST_FEATURES = 24
_PRIOR_WIDTH = 3.0
_MOST_GROWTH = 20.0
# A phase that is level at the lowest frequencies falls below them as the hard lags of binaries do,
# unless the data say otherwise.
_HARD_LAG_INDEX = 0.3
_PLAIN_PHASE = 4.0
# Keeps the logarithm finite for a source that does not vary.
_NEGLIGIBLE = 1e-100


class Feature(NamedTuple):
    """A shape in ln ν. The last two fields may be columns, for many of one kind."""

    kind: Kind
    is_phase: bool
    centre: Floats | float
    width: Floats | float

    def __call__(self, freq: Floats, lowest: float) -> Floats:
        """Evaluate it; under the lowest frequency measured, a phase goes to zero."""
        if self.kind == "flat":
            return np.asarray(freq / self.centre) if self.is_phase else np.ones(freq.size)
        if self.kind == "slow":
            share = np.minimum(freq / lowest, 1)
            return np.asarray((1 - share) * share**_HARD_LAG_INDEX)
        x = (np.log(np.maximum(freq, lowest)) - np.log(self.centre)) / self.width
        shape = np.exp(-np.minimum(x**2, 100) / 2) if self.kind == "bump" else special.expit(-2 * x)
        if self.kind == "delay":
            return np.asarray(shape * np.minimum(freq / self.centre, 30))
        fading = (_HARD_LAG_INDEX if self.kind == "step" else 1) * self.is_phase
        return np.asarray(shape * np.minimum(freq / lowest, 1) ** fading)


@dataclass(frozen=True, eq=False)
class SmoothCross:
    """A first guess at the amplitude and the phase, changed by features of the given sizes."""

    envelope: Callable[[Floats], Floats]
    first_phase: Callable[[Floats], Floats]
    lowest: float
    features: tuple[Feature, ...]
    sizes: Floats

    def _sum(self, freq: Floats, is_phase: bool) -> Floats:
        total = np.zeros(freq.size)
        for feature, size in zip(self.features, self.sizes, strict=True):
            if feature.is_phase == is_phase:
                total += size * feature(freq, self.lowest)
        return total

    def amplitude(self, freq: Floats) -> Floats:
        """Return the modulus of the cross spectrum."""
        return self.envelope(freq) * np.exp(np.minimum(self._sum(freq, False), _MOST_GROWTH))

    def phase(self, freq: Floats) -> Floats:
        """Return its unwrapped phase."""
        return self.first_phase(freq) + self._sum(freq, True)

    def with_features(self, new: list[Feature]) -> "SmoothCross":
        """Return the same curve with further features, whose sizes are zero."""
        sizes = np.append(self.sizes, np.zeros(len(new)))
        return replace(self, features=(*self.features, *new), sizes=sizes)


def _families(freq: Floats, is_phase: bool) -> list[Feature]:
    """Return the candidates, as one entry for each kind and width."""
    kinds: tuple[Kind, ...] = ("bump", "step", "delay") if is_phase else ("bump", "step")
    found = []
    spacing = np.diff(freq, prepend=0) / freq
    for width in _WIDTHS:
        centres = np.exp(np.arange(np.log(freq[0]), np.log(freq[-1]), width / 2))
        centres = centres[width > _NARROWEST * np.interp(centres, freq, spacing), None]
        some = kinds if width > _NARROWEST_STEP else kinds[:1]
        found += [Feature(kind, is_phase, centres, width) for kind in some if centres.size]
    return found


class _Candidates:
    """The features that could be added to the phase or to the amplitude."""

    def __init__(self, freq: Floats, is_phase: bool) -> None:
        families = _families(freq, is_phase)
        self._freq, self._is_phase = freq, is_phase
        self._all = [(f, centre) for f in families for centre in np.ravel(f.centre).tolist()]
        self._shapes = np.vstack([np.empty((0, freq.size)), *(f(freq, freq[0]) for f in families)])
        self._squares = self._shapes**2
        counts = np.array([np.size(family.centre) for family in families], dtype=int)
        self._cost = _FEATURE_COST + 2 * np.log(np.repeat(counts, counts))

    def best(
        self, present: tuple[Feature, ...], residuals: Floats, weights: Floats
    ) -> tuple[float, list[Feature]]:
        """Return the largest gain in χ² over its cost, and its feature, as if nothing leaked."""
        if not self._all:
            return 0.0, []
        used = [f(self._freq, self._freq[0]) for f in present if f.is_phase == self._is_phase]
        basis = np.linalg.qr((np.array(used) * weights).T)[0]
        left = residuals - basis @ (basis.T @ residuals)
        products = self._shapes @ (np.column_stack([left, basis]) * weights[:, None])
        norms = self._squares @ weights**2 - np.sum(products[:, 1:] ** 2, axis=1)
        gains = products[:, 0] ** 2 / (np.abs(norms) + _PRIOR_WIDTH**-2) - self._cost
        family, centre = self._all[int(np.argmax(gains))]
        return float(gains.max()), [family._replace(centre=centre)]


def _misfit(data: Pooled, mean: Complexes) -> tuple[Floats, Floats]:
    """Return the residuals along and across the mean in σ, and their change with its logarithm."""
    size, measured = np.abs(mean), np.abs(data.cross)
    rotated, product = data.cross * mean.conj() / size, data.power * data.reference_power
    across = np.maximum(product - measured**2, 1e-9 * product) / np.maximum(2 * data.number - 2, 1)
    errors = np.sqrt([across + np.maximum(size, measured) ** 2 / data.number, across])
    is_plain = measured**2 * data.number > _PLAIN_PHASE**2 * product
    polar = [measured - size, measured * np.angle(rotated)]
    return np.where(is_plain, polar, [rotated.real - size, rotated.imag]) / errors, size / errors


def _linearised(curve: SmoothCross, view: View) -> tuple[Floats, Floats, Complexes]:
    """Return a curve's `_misfit`, and how each feature changes the logarithm of its mean."""
    (data, response), nodes = view, view[1].freq
    shapes = np.array([feature(nodes, curve.lowest) for feature in curve.features])
    is_phase, n = np.array([feature.is_phase for feature in curve.features]), data.freq.size
    growth = np.minimum(curve.sizes[~is_phase] @ shapes[~is_phase], _MOST_GROWTH)
    amplitude = curve.envelope(nodes) * np.exp(growth)
    kernel = response.kernel(curve.first_phase(nodes) + curve.sizes[is_phase] @ shapes[is_phase])
    mean = response(amplitude[None], kernel)[0, :n] + _NEGLIGIBLE
    changes = np.empty((curve.sizes.size, n), dtype=complex)
    for rows, rotation in ((~is_phase, 1), (is_phase, 1j)):
        changes[rows] = response(shapes[rows] * amplitude, rotation * kernel)[:, :n] / mean
    return *_misfit(data, mean), changes


def _adjusted(curve: SmoothCross, *views: View) -> tuple[SmoothCross, Floats, Floats]:
    """Fit the features' sizes by Gauss-Newton steps; return the curve and its `_misfit`."""
    prior = np.eye(curve.sizes.size) / _PRIOR_WIDTH**2
    for _ in range(8):
        each = (_linearised(curve, view) for view in views)
        residuals, weights, changes = map(np.hstack, zip(*each, strict=True))
        design = np.hstack([changes.real * weights[0], changes.imag * weights[1]])
        score = design @ residuals.ravel() - prior @ curve.sizes
        step = np.linalg.solve(design @ design.T + prior, score)
        if step @ score < 0.3:
            break
        curve = replace(curve, sizes=curve.sizes + step / max(np.abs(step @ changes).max(), 1))
    return curve, residuals, weights


def fit_smooth_cross(
    view: View, envelope: Callable[[Floats], Floats], phase: Callable[[Floats], Floats]
) -> SmoothCross:
    """Fit a curve to some spectra, starting from a rough amplitude and phase."""
    data = view[0]
    lowest, top = data.freq[[0, -1]].tolist()
    # A change of the coherence and of the delay, at all frequencies alike.
    features = Feature("flat", False, top, 1.0), Feature("flat", True, top, 1.0)
    curve = SmoothCross(envelope, phase, lowest, features, np.zeros(2))
    candidates = [_Candidates(data.freq, side) for side in (False, True)]
    while True:
        curve, residuals, weights = _adjusted(curve, view)
        # The errors are themselves estimates, which gives the residuals Student's tails.
        dof = np.maximum(2 * data.number - 2, 1)
        residuals = np.sign(residuals) * np.sqrt(dof * np.log1p(residuals**2 / dof))
        offers = [
            side.best(curve.features, *misfit)
            for side, *misfit in zip(candidates, residuals, weights, strict=True)
        ]
        new = [feature for gain, best in offers if gain > 0 for feature in best]
        if not new or len(curve.features) >= _MOST_FEATURES:
            return curve
        curve = curve.with_features(new)


def with_slow_phase(curve: SmoothCross, tapered: View, untapered: View) -> SmoothCross:
    """Free the phase under the lowest frequency, if two tapers' different leakage asks for that."""
    wider = curve.with_features([Feature("slow", True, curve.lowest, 1.0)])
    before, after = (_adjusted(one, tapered, untapered) for one in (curve, wider))
    return after[0] if np.sum(before[1] ** 2 - after[1] ** 2) > _FEATURE_COST else curve

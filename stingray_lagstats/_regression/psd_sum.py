"""The user's sum of PSDs, fitted to one light curve in place of a smooth continuum and QPOs."""

from dataclasses import dataclass, field, fields, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from astropy.modeling import CompoundModel, Model
from scipy import optimize, stats

from .._common.arrays import Floats
from .._common.errors import InputTypeError, warn
from .._inference import priors
from .._inference.goodness import POOR_FIT
from .._inference.noise import holds_noise
from .._inference.ties import Ties
from .._models.components import Lorentzian
from .._models.cross_spectrum import CrossSpectrumModel, evaluate, own_copy, raw_values
from .._models.parameters import FreeParameters
from .psd import Psd, PsdFitter, in_cells


def _terms(model: Any) -> list[Any]:
    if isinstance(model, CompoundModel) and model.op == "+":
        return _terms(model.left) + _terms(model.right)
    return [model]


def to_parts(given: Any) -> list[Model]:
    """Return copies of the PSDs in a sum; of a `CrossSpectrumModel`, the reference's."""
    if isinstance(given, CrossSpectrumModel):
        parts = [
            one.psd if one.reference_psd is None else one.reference_psd for one in given.components
        ]
    else:
        parts = _terms(given)
    if not all(isinstance(part, Model) for part in parts):
        raise InputTypeError(
            "Give a sum of astropy models of the PSD, as in Lorentzian(0.2, 0, 1) + "
            f"Lorentzian(0.1, 2, 0.1), or a CrossSpectrumModel of such; not {given!r}."
        )
    return [own_copy(part, "psd") for part in parts]


@dataclass(frozen=True, eq=False)
class PsdSum(Psd):
    """A `Psd` whose `heights` are the free parameters of `curve`, which is the sum of `parts`."""

    curve: FreeParameters = field(kw_only=True)
    parts: list[Model] = field(kw_only=True)

    @property
    def has_lines(self) -> bool:
        """Always, since any part may be one."""
        return True

    @property
    def values(self) -> list[Floats]:
        """The parameters of each part."""
        cuts = np.cumsum([len(part.param_names) for part in self.parts])[:-1]
        return np.split(self.curve.natural(self.heights), cuts)

    @property
    def lorentzians(self) -> list[tuple[float, float, float] | None]:
        """Each component's variance, centre and half-width; None for one of another shape."""
        both = zip(self.parts, self.values, strict=True)
        return [(v[0] ** 2, v[1], v[2]) if type(part) is Lorentzian else None for part, v in both]

    @property
    def components(self) -> Floats:
        """The variance of each part at each frequency (last axis)."""
        freq, rows = np.maximum(self.grid.freq, self.grid.step), []
        for part, values, line in zip(self.parts, self.values, self.lorentzians, strict=True):
            if line:
                rows.append(in_cells(self.grid, *line))
            else:
                rows.append(self.grid.step * raw_values(part, "psd", freq, values[:, None]))
        return np.array(rows) * self.gain

    @property
    def derivatives(self) -> Floats:
        """Those of the total variance at each frequency, by the free parameters."""

        def total(heights: Floats) -> Floats:
            return np.asarray(replace(self, heights=heights).components.sum(axis=0))

        steps = 1e-7 * np.where(self.curve.is_log | (self.heights == 0), 1, np.abs(self.heights))
        return np.asarray(optimize.approx_fprime(self.heights, total, steps).T)

    @property
    def bounds(self) -> Floats:
        """The parameters' lower and upper bounds, shape ``(2, p)``."""
        return np.hstack([self.curve.bounds, super().bounds[:, self.heights.size :]])


def fit_sum(fitter: PsdFitter, smooth: Psd, parts: list[Model], tied: Any, noise: Any) -> Psd:
    """Fit a sum, and warn if the `smooth` continuum with its QPOs is far likelier."""
    whole = reduce(add, parts)
    evaluate(whole, "psd", fitter.grid.freq[1:])
    named = {name: getattr(whole, name) for name in whole.param_names}
    ties = Ties.of(tied, named) if tied else ()
    curve = FreeParameters(whole, "psd", fitter.grid.cadence, labels=list(named), ties=ties)
    own = {one.name: getattr(smooth, one.name) for one in fields(smooth)}
    own |= {"heights": curve.start, "prior": np.zeros((0, curve.start.size)), "lines": ()}
    if noise is not None:
        is_held = holds_noise(noise, fitter.blocks.has_errors)
        width = priors.NOISE_AS_STATED if is_held else priors.of_noise(fitter.blocks.has_errors)
        own["factor_priors"] = np.array([smooth.factor_priors[0], width])
        own["factors"] = smooth.factors * [1, not is_held]
    found = fitter.fit(PsdSum(**own, curve=curve, parts=parts))
    (value, inflation), best = fitter.log_likelihood(found), fitter.log_likelihood(smooth)[0]
    # They are not nested, so the smooth model is allowed a gain for every parameter that it has.
    chance = stats.chi2.sf(chi2 := 2 * (best - value) / inflation, smooth.theta.size)
    if chance < POOR_FIT:
        warn(
            f"The sum does not describe the reference's PSD: a smooth one gains {chi2:.0f} in χ². "
            "Its parts then mean little. Add a component, or start from other values."
        )
    elif not found.converged:
        warn("The fit of the sum did not converge. Start it from other values, or tie or fix some.")
    return found

"""A fit's maximum as the user's named parameters, with their errors and intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._common.arrays import Booleans, Floats, Integers
from .._common.errors import InputError
from .._models.cross_spectrum import ROLES, CrossSpectrumModel
from .._models.parameters import FreeParameters
from .posterior import Posterior
from .profiles import ACCURACY, QuadraticInPhase, profile_end
from .spectral_model import LAG, Key, SpectralModel
from .uncertainty import Uncertainty, without

# How near to its level a profile must come if it only scales an error. The rest is extrapolated.
_ROUGH, _AFTER_FORECAST = 0.05, 0.2


def users_curves(model: SpectralModel) -> dict[Key, FreeParameters]:
    """Return the curves that the user gave, as against those that the fit supplies."""
    return {
        key: curve
        for key, curve in model.curves.items()
        if isinstance(curve, FreeParameters) and not model.components[key[0]].is_qpo
    }


def users_parameters(posterior: Posterior) -> Booleans:
    """Return a mask of the parameters of `users_curves`."""
    mask = np.zeros(posterior.start.size, dtype=bool)
    for key in users_curves(posterior.model):
        mask[posterior.model.slices[key]] = True
    return mask


@dataclass(frozen=True, eq=False)
class Solution:
    """A posterior about its maximum.

    Attributes
    ----------
    other_maxima : list of numpy.ndarray
        Other maxima, which an interval must take in if they are high enough.
    covariance : numpy.ndarray
        That of the user's parameters as they were fitted, with every widening.
    has_lag : bool
        False if the data show nothing that the lag's parameters could describe.
    """

    posterior: Posterior
    theta: Floats
    converged: bool
    other_maxima: list[Floats]
    uncertainty: Uncertainty
    covariance: Floats
    has_lag: bool = True

    @cached_property
    def height(self) -> float:
        """The log-posterior at the maximum."""
        return self.posterior(self.theta)

    @cached_property
    def curves(self) -> dict[Key, FreeParameters]:
        """The curves that the user gave."""
        return users_curves(self.posterior.model)

    @cached_property
    def free(self) -> dict[str, tuple[Key, int]]:
        """The free parameters in order, each with its curve and its place among that curve's."""
        return {
            curve.labels[index]: (key, place)
            for key, curve in self.curves.items()
            for place, index in enumerate(curve.free)
        }

    @cached_property
    def _with_ties(self) -> list[tuple[FreeParameters, Integers]]:
        """The user's curves and their parameters' places, in the order in which they are shown."""
        keys = sorted(self.curves, key=lambda key: (key[0], ROLES.index(key[1])))
        return [self.posterior.model.with_ties[key] for key in keys]

    @cached_property
    def values(self) -> dict[str, float]:
        """Every parameter's value."""
        return {
            name: float(value)
            for curve, places in self._with_ties
            for name, value in zip(curve.labels, curve.natural(self.theta[places]), strict=True)
        }

    @property
    def strays(self) -> list[str]:
        """The parameters that their ties have taken outside their bounds."""
        return [name for c, places in self._with_ties for name in c.strays(self.theta[places])]

    @cached_property
    def _propagated(self) -> Floats:
        """The covariance ``J V Jᵀ`` of all the `values`."""
        columns = np.eye(self.theta.size)[:, users_parameters(self.posterior)]
        jacobian = np.vstack(
            [c.jacobian(self.theta[at]) @ columns[at] for c, at in self._with_ties]
        )
        is_lost = np.asarray(jacobian[:, np.isinf(self.covariance.diagonal())].any(axis=1))
        return without(jacobian @ np.nan_to_num(self.covariance, posinf=0) @ jacobian.T, is_lost)

    @cached_property
    def errors(self) -> dict[str, float]:
        """Every parameter's error."""
        errors = np.sqrt(np.maximum(self._propagated.diagonal(), 0))
        return dict(zip(self.values, errors.tolist(), strict=True))

    @property
    def free_covariance(self) -> Floats:
        """The covariance of the free parameters in their own units."""
        rows = np.array([list(self.values).index(name) for name in self.free], dtype=int)
        return self._propagated[np.ix_(rows, rows)]

    @property
    def padded_covariance(self) -> Floats:
        """`covariance` in its place among all the parameters, with zero for the others."""
        wanted, padded = users_parameters(self.posterior), np.zeros((self.theta.size,) * 2)
        padded[np.ix_(wanted, wanted)] = self.covariance
        return padded

    @cached_property
    def fitted(self) -> list[CrossSpectrumModel]:
        """Each component with its fitted curves."""
        return self.posterior.model.fitted(self.theta)

    @cached_property
    def _forecast(self) -> QuadraticInPhase:
        return QuadraticInPhase.of(self.posterior, self.theta, 0.5 / self.curves[LAG].dt)

    def __call__(self, values: ArrayLike) -> float:
        """Return the log-posterior with the others following linearly; -inf out of bounds."""
        natural = np.atleast_1d(np.asarray(values, dtype=float))
        if natural.shape != (len(self.free),):
            raise InputError(
                f"Give {len(self.free)} value(s), in the order of free_params, not {natural.size}."
            )
        curves, wanted = self.curves.values(), users_parameters(self.posterior)
        parts = np.split(natural, np.cumsum([curve.free.size for curve in curves])[:-1])
        own = np.concatenate([c.internal(part) for c, part in zip(curves, parts, strict=True)])
        low, high = self.posterior.bounds
        # A value on a bound comes back from its own unit only to within rounding.
        is_inside = np.isclose(own, np.clip(own, low[wanted], high[wanted]), rtol=1e-12, atol=0)
        if not np.all(np.isfinite(own) & is_inside):
            return -np.inf
        theta = self.theta + self.uncertainty.following @ (own - self.theta[wanted])
        return self.posterior(np.clip(theta, low, high))

    def ends(
        self,
        name: str,
        sigmas: float,
        unpivot: bool = False,
        reach: float | None = None,
        is_rough: bool = False,
    ) -> Floats:
        """Return where a parameter's profile has fallen by so many σ, beyond all maxima.

        The ends are in the parameter as it was fitted, or with `unpivot` in a norm at 1 Hz. For
        `reach`, see `profile_end`. An end that only scales an error `is_rough`, which is quicker.
        """
        (key, place), posterior = self.free[name], self.posterior
        rows, inflation = posterior.model.slices[key], self.uncertainty.inflation
        index, number = rows.start + place, list(self.free).index(name)
        floor = self.height - sigmas**2 / 2 * inflation[number]
        tops = [top.copy() for top in (self.theta, *self.other_maxima) if posterior(top) > floor]
        column = self.uncertainty.inverse[index]
        step = sigmas * column * np.sqrt(inflation[number] / column[index])
        if (least := self.curves[key].floor[place]) > 0:
            # Near zero a width has next to no curvature. It is known about as well as its square.
            width = max(self.theta[index], least)
            step *= 2 * width / (width + np.sqrt(width**2 + 2 * width * step[index]))
        if unpivot:
            curve, plain = self.curves[key], self.curves[key].unpivoted()
            posterior = posterior.with_model(posterior.model.with_curve(key, plain))
            step[index] = sigmas * min(self.errors[name], abs(self.values[name]) * 1e3)
            for top in tops:
                top[rows] = plain.internal(curve.natural(top[rows])[curve.free])
        tops.sort(key=lambda top: top[index])
        # A lag model of several parameters has curved valleys, which are costly to follow.
        is_curved = key == LAG and rows.stop > 1 and not (unpivot or posterior.model.is_sum)
        ends, fall = [], floor - self.height
        for top, way in (tops[0], -step), (tops[-1], step):
            accuracy = _ROUGH if is_rough else ACCURACY
            if is_curved and self._forecast(top) > fall:
                guess = profile_end(self._forecast, top, index, way, fall, reach, _ROUGH) - top
                if 0 < abs(guess[index]) < np.inf:
                    way, accuracy = guess, _AFTER_FORECAST if is_rough else ACCURACY
            ends.append(profile_end(posterior, top, index, way, floor, reach, accuracy)[index])
        return np.array(ends)

    def interval(self, name: str, level: float) -> tuple[float, float]:
        """Return a parameter's profile interval in its own unit."""
        if name not in self.free:
            raise InputError(
                f"'{name}' is not a free parameter of this fit; those are: "
                f"{', '.join(self.free) or 'none'}. A tied one's interval follows from theirs."
            )
        (key, place), number = self.free[name], list(self.free).index(name)
        curve = self.curves[key]
        ends = curve.bounds[:, place]
        is_degenerate = np.isinf(self.uncertainty.covariance[number, number])
        if (self.has_lag or key[1] != "lag") and not is_degenerate:
            ends = self.ends(name, stats.norm.ppf((1 + level) / 2), curve.kinds[place] == "pivoted")
        return curve.natural_range(place, ends)

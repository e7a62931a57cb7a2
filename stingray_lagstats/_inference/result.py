"""The result of a fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from .._common.arrays import Booleans, Floats, ReadOnlyArrays
from .._common.errors import InputError, warn
from .._common.summaries import with_unit
from .._common.types import Axes
from .._common.units import SIGN_CONVENTION, to_number
from .._models.cross_spectrum import CrossSpectrumModel, describe, own_copy, total_of, wrapped_lag
from .._models.parameters import FreeParameters
from .._statistics.periodograms import ONE_SIGMA
from .figure import Panels, plot_components, plot_fit
from .goodness import Goodness, chi2_in_words
from .qpo_table import Rows, in_words, qpo_table
from .running import fitting
from .solution import Solution

_TIMES = ("delay", "centroid", "width")

CONVERGED = "Converged."


def parameter_table(fit: Any, model: str, reported: tuple[str, ...]) -> QTable:
    """Return a fit's parameters and errors, with its `reported` attributes as metadata."""
    meta: dict[str, Any] = {"sign_convention": SIGN_CONVENTION, "model": model}
    for name in (*reported, "free_params", "covariance"):
        meta[name] = np.asarray(getattr(fit, name)).tolist()
    columns = [list(fit.params), list(fit.params.values()), list(fit.errors.values())]
    return QTable(columns, names=("parameter", "value", "error"), meta=meta)


class BinnedLags(NamedTuple):
    """The fields of `LagFit` that have a value for each frequency bin."""

    freq: Floats
    lag: Floats
    lag_err: Floats
    reliable: Booleans
    expected_lag: Floats
    residuals: Floats


@dataclass(frozen=True, eq=False, repr=False)
class LagFit(ReadOnlyArrays):
    """A model fitted to the data as they were observed, with their leakage and aliasing.

    Attributes
    ----------
    model : astropy.modeling.Model or CrossSpectrumModel
        A copy of what was given, with the best-fitting parameters.
    cross_spectrum_model : CrossSpectrumModel
        The whole fitted model, with any PSDs, coherence and QPOs that the fit supplied.
    noise : tuple of float
        Noise power of the band and the reference, in fractional rms² per Hz.
    free_params : tuple of str
        The order of `covariance` and of the argument of `log_likelihood`.
    covariance : numpy.ndarray
        Covariance of the free parameters.
    error_method : {"sandwich", "simulated sandwich", "information"}
        What widened the errors of the likelihood's curvature: the scatter between the data's
        segments or blocks, that between segments simulated because only averages were left, or
        nothing, for want of five of them.
    chi2, dof, p_value : float
        Goodness of fit of the whole spectral matrix: four whitened residuals per frequency. For
        `LikelihoodLags.fit`, the χ² that free lags in bins would gain, by the score test.
    lag_chi2, lag_dof, lag_p_value : float
        Goodness of fit of the reliable lags alone.
    scaled_chi2, scaled_dof, lag_scaled_chi2, lag_scaled_dof : float
        The χ² and degrees of freedom that the two p-values were computed from, and so those to
        quote beside them. They allow for residuals that are correlated or scatter widely.
    converged : bool
        Whether the search settled on a maximum.
    message : str
        Anything that needs attention, or "Converged.".
    freq, lag, lag_err, reliable : numpy.ndarray
        The frequency bins in which the lag model holds, and the measurements there.
    expected_lag : numpy.ndarray
        The model's lag as it would be measured.
    residuals : numpy.ndarray
        The lag residuals in σ, which stay meaningful where the phase wraps.
    """

    model: Any
    cross_spectrum_model: CrossSpectrumModel
    noise: tuple[float, float]
    free_params: tuple[str, ...]
    covariance: Floats
    error_method: str
    chi2: float
    dof: float
    p_value: float
    lag_chi2: float
    lag_dof: float
    lag_p_value: float
    converged: bool
    message: str
    freq: Floats
    lag: Floats
    lag_err: Floats
    reliable: Booleans
    expected_lag: Floats
    residuals: Floats
    scaled_chi2: float = field(kw_only=True)
    scaled_dof: float = field(kw_only=True)
    lag_scaled_chi2: float = field(kw_only=True)
    lag_scaled_dof: float = field(kw_only=True)
    _solution: Solution = field(kw_only=True)
    _qpos: Rows = field(default=(), kw_only=True)
    _measured: Callable[[bool], Panels] = field(kw_only=True)
    _merged: BinnedLags | None = field(default=None, kw_only=True)
    _edges: Floats = field(kw_only=True)
    _merged_edges: Floats | None = field(default=None, kw_only=True)
    _how: str = field(default="with leakage", kw_only=True)
    _unit: Any = field(default=u.s, kw_only=True)

    @property
    def params(self) -> Mapping[str, float]:
        """Best-fitting value of every parameter, by name, in s and Hz."""
        return MappingProxyType(self._solution.values)

    @property
    def errors(self) -> Mapping[str, float]:
        """Standard error of every parameter: zero if fixed, infinite if undetermined."""
        return MappingProxyType(self._solution.errors)

    @property
    def qpos(self) -> QTable:
        """The QPOs that were found or named, and the model's own Lorentzians with Q of 2 or more.

        There is a row for each, in order of frequency. ``freq``, ``half_width``, ``rms`` and
        ``reference_rms`` are those of `Lorentzian`. ``phase`` and ``lag``, with their errors, are
        the QPO's own at its centre, without the continuum under it; the errors are infinite if it
        is not significantly coherent. ``false_alarm`` is the chance of so strong a peak among the
        frequencies searched, and NaN for the model's own. ``orbit_harmonic`` is 1, 2 and so on for
        a peak at a multiple of the gaps' frequency, which is probably the orbit's, and else zero.
        """
        return qpo_table(self._qpos)

    @property
    def intrinsic_lag(self) -> Floats:
        """The lag of `cross_spectrum_model` at `freq` in s, with its phase wrapped."""
        return wrapped_lag(self.cross_spectrum_model.lag, self.freq)

    @property
    def max_log_likelihood(self) -> float:
        """`log_likelihood` at the best values.

        It lacks a constant, and holds the priors of whatever the fit supplied. So compare it only
        between fits to the same lags with the same ``freq_range``, QPOs and ``noise``, of which
        both or neither have a `CrossSpectrumModel`. For nested models twice the difference is a
        χ², unless the simpler lies on a bound of the richer, as with an echo of no strength.
        """
        return self._solution.height

    def interval(self, name: str, level: float = ONE_SIGMA) -> tuple[float, float]:
        """Return a parameter's confidence interval, from the profile likelihood.

        All other parameters are fitted again at each value. The interval allows for the scatter
        between segments as `errors` do, and takes in any other maximum that reaches its level.

        Parameters
        ----------
        name : str
            One of `free_params`.
        level : float, optional
            Confidence level, between 0 and 1.

        Returns
        -------
        low, high : float
            An end that the data do not set is the parameter's bound, or infinite.
        """
        if to_number(level, u.one, "level") >= 1:
            raise InputError(f"`level` is a probability, such as 0.9, not {level}.")
        with fitting(progress=False):
            return self._solution.interval(name, level)

    def log_likelihood(self, values: ArrayLike) -> float:
        """Return the log-likelihood that was fitted, for emcee and the like.

        The noise, and any PSDs and coherence that the fit supplied, follow the parameters to
        first order. It takes the source as stationary, so where a few segments dominate, a
        posterior built on it is narrower than `errors`.

        Parameters
        ----------
        values : array_like
            The free parameters, in the order of `free_params`.

        Returns
        -------
        float
            Minus infinity outside the model's bounds.
        """
        return self._solution(values)

    def to_table(self) -> QTable:
        """Return the parameters and their errors, with the rest of the result as metadata."""
        goodness = (prefix + name for prefix in ("", "lag_") for name in Goodness._fields)
        reported = ("converged", "message", "error_method", "max_log_likelihood", *goodness)
        table = parameter_table(self, repr(self.cross_spectrum_model), reported)
        table.meta["qpos"] = [dict(row) for row in self._qpos]
        return table

    def plot(
        self,
        axes: Axes | None = None,
        *,
        merge: bool = True,
        components: bool | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw the measured, expected and intrinsic lags above the residuals.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            Two, or one to go without the residuals, or six for the components. By default a new
            figure is made.
        merge : bool, optional
            Merge the frequencies logarithmically if there are many, and say so.
        components : bool, optional
            Instead draw both powers, the real and imaginary parts of the cross spectrum, the
            phase lag and the coherence, each with the model's components. That is the default
            for a sum of models, unless one or two axes are given.
        **keywords
            ``color``, ``label`` and matplotlib's others for ``errorbar``; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        if components is None:
            is_sum = isinstance(self.model, CrossSpectrumModel) and len(self.model.components) > 1
            components = is_sum if axes is None else np.array(axes, dtype=object).size > 2
        return (plot_components if components else plot_fit)(self, axes, merge, keywords)

    def _in_days(self, name: str) -> str:
        if self._unit != u.day or name.rstrip("_0123456789") not in _TIMES:
            return ""
        value, error = u.s.to(u.day, [self.params[name], self.errors[name]])
        return f", or {value:.3g} ± {error:.2g} days"

    def __repr__(self) -> str:
        width = max(map(len, self.params), default=0)
        values = [
            f"  {name:<{width}} = {with_unit(value, self.errors[name])}{self._in_days(name)}"
            for name, value in self.params.items()
        ]
        given = self._solution.fitted[: 1 + max(number for number, _ in self._solution.curves)]
        name = f"a sum of {len(given)} components" if given[1:] else describe(given[0].lag)
        of_lags = chi2_in_words(self.lag_scaled_chi2, self.lag_scaled_dof, self.lag_p_value)
        whole = chi2_in_words(self.scaled_chi2, self.scaled_dof, self.p_value)
        return "\n".join(
            [
                f"Fit of {name}, in s and Hz",
                *values,
                *(f"  QPO: {in_words(row, self._unit)}" for row in self._qpos),
                f"  Errors: {self.error_method}. {self.message}",
                f"  Reliable lags: {of_lags}. Whole matrix: {whole}.",
                f"  {SIGN_CONVENTION}",
            ]
        )


def assemble(
    solution: Solution, concerns: list[str], whole: Goodness, of_lags: Goodness, **fields: Any
) -> LagFit:
    """Return the result of a fit, given the `fields` that its data set, and warn of concerns."""
    if concerns:
        warn(" ".join(concerns))
    model = solution.posterior.model
    given = total_of(solution.fitted[: len(model.components) - len(model.qpos)])
    is_whole = isinstance(model.curves[0, "psd"], FreeParameters)
    return LagFit(
        model=given if is_whole else own_copy(given.lag, "lag"),
        cross_spectrum_model=total_of(solution.fitted),
        free_params=tuple(solution.free),
        covariance=solution.free_covariance,
        error_method=solution.uncertainty.method,
        **whole._asdict(),
        **{f"lag_{name}": value for name, value in of_lags._asdict().items()},
        converged=solution.converged,
        message=" ".join(concerns) or CONVERGED,
        _solution=solution,
        **fields,
    )

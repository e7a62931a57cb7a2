"""A model of energy or wavelength, fitted to the lags by generalised least squares (Eq. M9)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.table import QTable
from scipy import linalg, optimize, stats

from .._common.arrays import Booleans, Floats, ReadOnlyArrays
from .._common.errors import InputError, InputTypeError, warn
from .._common.types import Axes
from .._common.units import SIGN_CONVENTION, one_of
from .._inference.goodness import chi2_in_words
from .._inference.maximise import inverse_information
from .._inference.result import CONVERGED, parameter_table, with_error
from .._inference.uncertainty import without
from .._models.components import FrequencyModel, PlainModel, PlainParameter
from .._models.cross_spectrum import describe
from .._models.parameters import FreeParameters
from .labels import band_centres, has_wavelengths
from .presentation import plot_energy_fit, units_of
from .verdicts import leakage_verdict

LAWS = ("loglinear", "disc")
_POOR_FIT = 0.01
_SEARCH = {"x_scale": "jac", "max_nfev": 2000, "gtol": None}


class LogLinearLag(PlainModel):
    """A lag of ``offset + slope * log10(E / 1 keV)`` in s."""

    slope = PlainParameter(u.s, default=0.0)
    offset = PlainParameter(u.s, default=0.0)

    @staticmethod
    def evaluate(energy: Any, slope: Any, offset: Any) -> Any:
        """Return the lag in s."""
        return offset + slope * np.log10(energy)


class DiscLag(PlainModel):
    """A lag of ``offset + norm * ((λ / pivot)**index - 1)`` in s; a thin disc has index 4/3."""

    norm = PlainParameter(u.s, default=0.0)
    index = PlainParameter(default=4 / 3, fixed=True)
    pivot = PlainParameter(u.AA, default=1.0, fixed=True)
    offset = PlainParameter(u.s, default=0.0)

    @staticmethod
    def evaluate(wavelength: Any, norm: Any, index: Any, pivot: Any, offset: Any) -> Any:
        """Return the lag in s."""
        return offset + norm * ((wavelength / pivot) ** index - 1)


def require_axis(name: str, is_optical: bool) -> None:
    """Refuse a law that is unknown, or that is one of another axis."""
    if one_of(name, LAWS, "model") == "disc" and not is_optical:
        raise InputError("The disc law is one of wavelength. Give `wavelengths`, or fit loglinear.")
    if name == "loglinear" and is_optical:
        raise InputError("The log-linear law is one of energy. Give `energies`, or fit disc.")


def named_law(name: str, spectrum: Any) -> Any:
    """Return a law. The disc's is zero at the reference's wavelength, if that is known."""
    require_axis(name, has_wavelengths(spectrum))
    if name == "loglinear":
        return LogLinearLag()
    pivot = spectrum.reference_wavelength
    law = DiscLag(pivot=pivot or spectrum.wavelength.min())
    law.offset.fixed = pivot is not None
    return law


def _lags_of(model: Any, x: Floats, unit: Any) -> Floats:
    """Return a model's lags in s, whether or not its parameters have units."""
    with np.errstate(all="ignore"):
        try:
            lags = model(x * unit if model.uses_quantity else x)
            return np.asarray(u.Quantity(lags, u.s).value, dtype=float)
        except u.UnitsError as error:
            raise InputError(
                f"The model must turn {unit} into a time ({error}). Give units to all of its "
                "parameters that have one, or to none."
            ) from error


@dataclass(frozen=True, eq=False, repr=False)
class LagEnergyFit(ReadOnlyArrays):
    """A model fitted to a `LagEnergySpectrum`, with the covariance between its bands.

    Attributes
    ----------
    model : astropy.modeling.Model
        A copy of what was given, or the named law, with the best-fitting parameters.
    free_params : tuple of str
        The order of `covariance`.
    covariance : numpy.ndarray
        Covariance of the free parameters.
    chi2, dof, p_value : float
        Goodness of fit of the bands that were used.
    converged : bool
        Whether the search settled on a minimum.
    message : str
        Anything that needs attention, or "Converged.".
    lag, lag_err : numpy.ndarray
        The measurements of every band, in s.
    reliable : numpy.ndarray of bool
        The bands that were used: the reliable ones but the reference itself.
    intrinsic_lag, expected_lag : numpy.ndarray
        The model's lag, and that lag as it would be measured. They differ only for segments.
    residuals : numpy.ndarray
        Each band's residual over its own error.
    """

    model: Any
    free_params: tuple[str, ...]
    covariance: Floats
    chi2: float
    dof: float
    p_value: float
    converged: bool
    message: str
    lag: Floats
    lag_err: Floats
    reliable: Booleans
    intrinsic_lag: Floats
    expected_lag: Floats
    residuals: Floats
    _errors: Floats = field(kw_only=True)
    _spectrum: Any = field(kw_only=True)

    @property
    def params(self) -> Mapping[str, float]:
        """Best-fitting value of every parameter, by name; in s, keV and Å, or its own unit."""
        values = self.model.parameters.tolist()
        return MappingProxyType(dict(zip(self.model.param_names, values, strict=True)))

    @property
    def errors(self) -> Mapping[str, float]:
        """Standard error of every parameter: zero if fixed, infinite if undetermined."""
        return MappingProxyType(dict(zip(self.params, self._errors.tolist(), strict=True)))

    def to_table(self) -> QTable:
        """Return the parameters and their errors, with the rest of the result as metadata."""
        reported = ("converged", "message", "chi2", "dof", "p_value")
        table = parameter_table(self, describe(self.model), reported)
        table["unit"] = [str(self._unit_of(name) or "") for name in self.params]
        return table

    def plot(self, axes: Axes | None = None) -> Any:
        """Draw the lags and the model above the residuals.

        Parameters
        ----------
        axes : sequence of two matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        unit = band_centres(self._spectrum)[1]
        return plot_energy_fit(self, self._spectrum, lambda x: _lags_of(self.model, x, unit), axes)

    def _unit_of(self, name: str) -> Any:
        parameter = getattr(self.model, name)
        return parameter.plain_unit if isinstance(parameter, PlainParameter) else parameter.unit

    def _in_words(self, name: str) -> str:
        value, error, unit = self.params[name], self.errors[name], self._unit_of(name)
        if unit == u.s and units_of(self._spectrum).unit == u.day:
            (value, error), unit = u.s.to(u.day, [value, error]), "days"
        number, sign, rest = with_error(error).partition(" (")
        unit = "Å" if unit == u.AA else str(unit or "")
        return f"{value:.5g}{number} {unit}".rstrip() + sign + rest

    def __repr__(self) -> str:
        width = max(map(len, self.params), default=0)
        goodness = chi2_in_words(self.chi2, self.dof, self.p_value)
        return "\n".join(
            [
                f"Fit of {describe(self.model)}, which gives the lag in s",
                *(f"  {name:<{width}} = {self._in_words(name)}" for name in self.params),
                f"  {self.reliable.sum()} bands: {goodness}. {self.message}",
                f"  {SIGN_CONVENTION}",
            ]
        )


def _to_model(given: Any, spectrum: Any) -> Any:
    if isinstance(given, str):
        return named_law(given, spectrum)
    is_model = isinstance(given, Model) and given.n_inputs == given.n_outputs == len(given) == 1
    if not is_model or (isinstance(given, FrequencyModel) and given.param_names != ("delay",)):
        raise InputTypeError(
            f"`model` is {' or '.join(map(repr, LAWS))}, or an astropy model of energy or "
            f"wavelength such as Linear1D(), not {describe(given)}."
        )
    return given.copy()


def _leakage(spectrum: Any) -> Floats:
    """Return the share of each band's lag that is measured."""
    with np.errstate(invalid="ignore", divide="ignore"):
        share = spectrum.lag / (spectrum.lag - spectrum.expected_bias)
    return np.where(spectrum.expected_bias == 0, 1.0, share)


def _concerns(spectrum: Any, converged: bool, p_value: float, unbounded: list[str]) -> list[str]:
    concerns = {
        "The fit did not converge; start it from other values.": not converged,
        f"The model does not describe the lags (p = {p_value:.1g}).": p_value < _POOR_FIT,
        f"The data do not determine {', '.join(unbounded)}; fix one.": bool(unbounded),
        "The fit allows for the segments' leakage, which is itself uncertain by about a quarter; "
        "that is not in the errors. Use `method='likelihood'`.": (
            leakage_verdict(spectrum).status != "pass"
        ),
    }
    return [text for text, applies in concerns.items() if applies]


def fit_lag_energy(spectrum: Any, given: Any) -> LagEnergyFit:
    """Minimise χ² over the reliable bands, and warn of doubts."""
    (x, unit), leakage = band_centres(spectrum), _leakage(spectrum)
    if unit == u.chan or not np.isfinite(x).all():
        raise InputError(
            "A fit needs every band's energy in keV or its wavelength, which the data do not give. "
            "State them with `energies` or `wavelengths`."
        )
    curve = FreeParameters(_to_model(given, spectrum), "lag", 1.0)
    used = spectrum.reliable & (spectrum.lag_err > 0) & np.isfinite(leakage)
    if not 0 < curve.start.size <= used.sum():
        raise InputError(
            f"The model has {curve.start.size} free parameter(s), and {used.sum()} band(s) have a "
            "reliable lag. It needs from one parameter to as many as those; see check()."
        )
    root = linalg.cholesky(spectrum.lag_covariance[np.ix_(used, used)], lower=True)

    def whitened(theta: Floats) -> Floats:
        off = spectrum.lag - leakage * _lags_of(curve.fitted(theta), x, unit)
        return np.asarray(linalg.solve_triangular(root, off[used], lower=True, check_finite=False))

    try:
        with np.errstate(all="ignore"):
            best = optimize.least_squares(whitened, curve.start, "3-point", curve.bounds, **_SEARCH)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            "The model is not finite at every band, at its start or on the way from there. Start "
            "it from other values, or bound its parameters."
        ) from error
    covariance, is_lost = inverse_information(best.jac.T @ best.jac)
    jacobian, model = curve.jacobian(best.x), curve.fitted(best.x)
    errors = np.sqrt(np.sum(jacobian @ covariance * jacobian, axis=1))
    errors[jacobian[:, is_lost].any(axis=1)] = np.inf
    names = np.array(curve.names)[curve.free]
    chi2, dof = 2 * float(best.cost), int(used.sum()) - curve.start.size
    p_value = float(stats.chi2.sf(chi2, dof)) if dof else np.nan
    if concerns := _concerns(spectrum, best.success, p_value, names[is_lost].tolist()):
        warn(" ".join(concerns))
    intrinsic = _lags_of(model, x, unit)
    with np.errstate(invalid="ignore", divide="ignore"):
        residuals = (spectrum.lag - leakage * intrinsic) / spectrum.lag_err
    return LagEnergyFit(
        model=model,
        free_params=tuple(names.tolist()),
        covariance=without(covariance, is_lost),
        chi2=chi2,
        dof=dof,
        p_value=p_value,
        converged=bool(best.success),
        message=" ".join(concerns) or CONVERGED,
        lag=spectrum.lag,
        lag_err=spectrum.lag_err,
        reliable=used,
        intrinsic_lag=intrinsic,
        expected_lag=leakage * intrinsic,
        residuals=np.where(
            np.isfinite(spectrum.lag_err) & (spectrum.lag_err > 0), residuals, np.nan
        ),
        _errors=errors,
        _spectrum=spectrum,
    )

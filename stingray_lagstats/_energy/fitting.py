"""A model of energy or wavelength, fitted to a spectrum by generalised least squares (Eq. M9)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from types import MappingProxyType
from typing import Any

import astropy.units as u
import numpy as np
from astropy.modeling import Model
from astropy.table import QTable
from scipy import linalg, optimize, stats

from .._checks.guidelines import TOLERATED_BIAS
from .._common.arrays import Booleans, Floats, ReadOnlyArrays
from .._common.errors import InputError, InputTypeError, warn
from .._common.summaries import with_unit
from .._common.types import Axes
from .._common.units import SIGN_CONVENTION, one_of
from .._inference.goodness import chi2_in_words
from .._inference.maximise import inverse_information
from .._inference.result import CONVERGED, parameter_table
from .._inference.uncertainty import without
from .._models.components import FrequencyModel, PlainModel, PlainParameter
from .._models.cross_spectrum import describe
from .._models.parameters import FreeParameters
from .labels import band_centres, has_wavelengths
from .presentation import plot_energy_fit, units_of
from .quantities import QUANTITIES, BandValues, leakage_of, measured
from .verdicts import leakage_verdict

LAWS = ("loglinear", "disc")
_POOR_FIT = 0.01
# The error of the scale goes with the model, so the weights are refined this often.
_REFITS = 3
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


def _values_of(model: Any, spectrum: Any, quantity: str, x: Floats) -> Floats:
    """Return a model in a quantity's unit, whether or not its parameters have units."""
    unit, wanted = band_centres(spectrum)[1], QUANTITIES[quantity].unit
    with np.errstate(all="ignore"):
        try:
            values = model(x * unit if model.uses_quantity else x)
            return np.asarray(u.Quantity(values, wanted).value, dtype=float)
        except u.UnitsError as error:
            aim = "a time" if wanted == u.s else str(wanted) or "a plain number"
            raise InputError(
                f"The model must turn {unit} into {aim} ({error}). Give units to all of its "
                "parameters that have one, or to none."
            ) from error


@dataclass(frozen=True, eq=False, repr=False)
class LagEnergyFit(ReadOnlyArrays):
    """A model fitted to a `LagEnergySpectrum`, with the covariance between its bands.

    Attributes
    ----------
    model : astropy.modeling.Model
        A copy of what was given, or the named law, with the best-fitting parameters. The disc
        law's norm is a phase lag at the spectrum's ``freq``, and not a mean delay.
    quantity : str
        What was fitted.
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
    expected : numpy.ndarray
        The model in each band as it would be measured, in the quantity's unit.
    intrinsic_lag, expected_lag : numpy.ndarray
        The model's lag, and that lag as it would be measured. They differ only for segments, and
        are NaN if another quantity was fitted.
    residuals : numpy.ndarray
        Each band's residual over its own error, which for an amplitude is that of the shape.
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
    quantity: str = field(kw_only=True)
    expected: Floats = field(kw_only=True)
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
        reported = ("converged", "message", "chi2", "dof", "p_value", "quantity")
        table = parameter_table(self, describe(self.model), reported)
        table["unit"] = [str(self._unit_of(name) or "") for name in self.params]
        table.meta["notes"] = self._notes
        return table

    def plot(self, axes: Axes | None = None, **keywords: Any) -> Any:
        """Draw the measurements and the model above the residuals.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            One Axes goes without the residuals. By default a new figure is made.
        **keywords
            ``color``, ``label`` and matplotlib's others for ``errorbar``; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        curve = partial(_values_of, self.model, self._spectrum, self.quantity)
        return plot_energy_fit(self, self._spectrum, curve, axes, keywords)

    @property
    def _notes(self) -> list[str]:
        """What a reader of the parameters must know."""
        if isinstance(self.model, DiscLag):
            freq = units_of(self._spectrum).freq(self._spectrum.freq[0])
            return [f"The norm is a phase lag at {freq}, and not a mean delay."]
        found = measured(self._spectrum, self.quantity)
        of_scale = f"The errors include {found.scale_in_words} on the scale of all bands."
        return [] if found.is_lag else [of_scale]

    def _unit_of(self, name: str) -> Any:
        parameter = getattr(self.model, name)
        if isinstance(self.model, LogLinearLag):
            return QUANTITIES[self.quantity].unit
        return parameter.plain_unit if isinstance(parameter, PlainParameter) else parameter.unit

    def _in_words(self, name: str) -> str:
        in_days = units_of(self._spectrum).unit == u.day
        return with_unit(self.params[name], self.errors[name], self._unit_of(name), in_days)

    def __repr__(self) -> str:
        width = max(map(len, self.params), default=0)
        found = measured(self._spectrum, self.quantity)
        goodness = chi2_in_words(self.chi2, self.dof, self.p_value)
        return "\n".join(
            [
                f"Fit of {describe(self.model)}, which gives the {found.in_words}",
                *(f"  {name:<{width}} = {self._in_words(name)}" for name in self.params),
                f"  {self.reliable.sum()} bands: {goodness}. {self.message}",
                *(f"  {note}" for note in (*self._notes, SIGN_CONVENTION)),
            ]
        )


def _to_model(given: Any, spectrum: Any, quantity: str) -> Any:
    model = named_law(given, spectrum) if isinstance(given, str) else given
    is_model = isinstance(model, Model) and model.n_inputs == model.n_outputs == len(model) == 1
    if not is_model or (isinstance(model, FrequencyModel) and model.param_names != ("delay",)):
        raise InputTypeError(
            f"`model` is {' or '.join(map(repr, LAWS))}, or an astropy model of energy or "
            f"wavelength such as Linear1D(), not {describe(given)}."
        )
    if quantity != "lag" and isinstance(model, (DiscLag, FrequencyModel)):
        raise InputError(
            f"{type(model).__name__} gives a lag in s. Leave out `quantity`, or fit an astropy "
            "model such as PowerLaw1D()."
        )
    return model.copy()


def _least_squares(
    curve: FreeParameters, expected: Callable[[Floats], Floats], found: BandValues, used: Booleans
) -> tuple[Any, Floats]:
    """Return scipy's result, and the root of the covariance that whitened its residuals."""
    values, covariance = found.value[used], found.covariance[np.ix_(used, used)]

    def whitened(theta: Floats, root: Floats, power: int) -> Floats:
        model = expected(theta)[used]
        off = values**power - model * np.abs(model) ** (power - 1)
        return np.asarray(linalg.solve_triangular(root, off, lower=True, check_finite=False))

    theta, power, shared = curve.start, 1, 0 * values
    for _ in range(1 if found.is_lag else 1 + _REFITS):
        slopes = power * values ** (power - 1)
        whole = covariance * np.outer(slopes, slopes) + np.outer(shared, shared)
        root = linalg.cholesky(whole, lower=True)
        try:
            with np.errstate(all="ignore"):
                best = optimize.least_squares(
                    whitened, theta, "3-point", curve.bounds, args=(root, power), **_SEARCH
                )
        except InputError:
            raise
        except ValueError as error:
            raise InputError(
                "The model is not finite at every band, at its start or on the way from there. "
                "Start it from other values, or bound its parameters."
            ) from error
        # The errors are Gaussian in the variance, and not in its root.
        theta, power = best.x, 2 if found.name == "rms" else 1
        shared = power * found.scale_err * expected(theta)[used] ** power
    return best, root


def _lost_to_skew(model: DiscLag, spectrum: Any) -> Floats:
    """Return by how much in s the bands' phase lags would fall short of a disc law's mean delays.

    The responses are taken as exponential, which assumes no more than their mean τ. The phase is
    then ``arctan(2πντ)``. The law implies that the pivot's own mean delay is its norm.
    """
    ratio = np.append(spectrum.wavelength / model.pivot.value, 1)
    phase = (omega := 2 * np.pi * spectrum.freq[0]) * model.norm.value * ratio**model.index.value
    lost = (phase - np.arctan(phase)) / omega
    return np.asarray(lost[:-1] - lost[-1])


def _of_skew(model: DiscLag, spectrum: Any, change: float, error: float) -> list[str]:
    """Say so if the `change` that a skewed response would make to the norm exceeds its error."""
    if not abs(change) > TOLERATED_BIAS * error:
        return []
    return [
        f"The norm is a phase lag at {units_of(spectrum).freq(spectrum.freq[0])}. If the responses "
        f"are skewed, as a disc's are, the mean delay is larger: exponential ones lose "
        f"{abs(change / model.norm.value):.0%}, or {abs(change) / error:.1f}σ. For the mean delay, "
        'use `transfer_function(...).fit("disc")`.'
    ]


def _concerns(
    spectrum: Any, found: BandValues, converged: bool, p_value: float, unbounded: list[str]
) -> list[str]:
    leaks = leakage_verdict(spectrum).status != "pass"
    fitted = "lags" if found.is_lag else found.kind.label
    hidden = np.count_nonzero(spectrum.reliable & np.isnan(found.value))
    concerns = {
        "The fit did not converge; start it from other values.": not converged,
        f"The model does not describe the {fitted} (p = {p_value:.1g}).": p_value < _POOR_FIT,
        f"The data do not determine {', '.join(unbounded)}; fix one.": bool(unbounded),
        "The fit allows for the segments' leakage, which is itself uncertain by about a quarter; "
        "that is not in the errors. Use `method='likelihood'`.": leaks and found.is_lag,
        "The segments' leakage mixes other frequencies into the amplitudes, and the fit does not "
        "allow for it. Use `method='likelihood'`.": leaks and not found.is_lag,
        f"Noise hides the {fitted} in {hidden} band(s), and without them the fit is too high. Use "
        "wider bands, or fit the covariance.": found.name == "rms" and hidden > 0,
    }
    return [text for text, applies in concerns.items() if applies]


def fit_lag_energy(spectrum: Any, given: Any, quantity: str) -> LagEnergyFit:
    """Minimise χ² over the reliable bands, and warn of doubts."""
    (x, unit), found = band_centres(spectrum), measured(spectrum, quantity)
    if unit == u.chan or not np.isfinite(x).all():
        raise InputError(
            "A fit needs every band's energy in keV or its wavelength, which the data do not give. "
            "State them with `energies` or `wavelengths`."
        )
    curve = FreeParameters(_to_model(given, spectrum, quantity), "lag", 1.0)
    leakage, has_error = leakage_of(spectrum, found), np.isfinite(found.error) & (found.error > 0)
    used = spectrum.reliable & has_error & np.isfinite(leakage)
    if not 0 < curve.start.size <= used.sum():
        raise InputError(
            f"The model has {curve.start.size} free parameter(s), and {used.sum()} band(s) have a "
            f"reliable {found.kind.label}. It needs from one parameter to as many as those; see "
            "check()."
        )

    def intrinsic(theta: Floats) -> Floats:
        return _values_of(curve.fitted(theta), spectrum, quantity, x)

    best, root = _least_squares(curve, lambda theta: leakage * intrinsic(theta), found, used)
    covariance, is_lost = inverse_information(best.jac.T @ best.jac)
    jacobian, model = curve.jacobian(best.x), curve.fitted(best.x)
    errors = np.sqrt(np.sum(jacobian @ covariance * jacobian, axis=1))
    errors[jacobian[:, is_lost].any(axis=1)] = np.inf
    names = np.array(curve.names)[curve.free]
    chi2, dof = 2 * float(best.cost), int(used.sum()) - curve.start.size
    p_value = float(stats.chi2.sf(chi2, dof)) if dof else np.nan
    concerns = _concerns(spectrum, found, best.success, p_value, names[is_lost].tolist())
    if isinstance(model, DiscLag) and has_wavelengths(spectrum):
        lost = linalg.solve_triangular(root, _lost_to_skew(model, spectrum)[used], lower=True)
        concerns += _of_skew(
            model, spectrum, jacobian[0] @ covariance @ (lost @ best.jac), errors[0]
        )
    if concerns:
        warn(" ".join(concerns))
    expected = leakage * intrinsic(best.x)
    lags = intrinsic(best.x) * (1 if quantity == "lag" else np.nan)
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
        intrinsic_lag=lags,
        expected_lag=leakage * lags,
        residuals=(found.value - expected) / np.where(has_error, found.error, np.nan),
        quantity=quantity,
        expected=expected,
        _errors=errors,
        _spectrum=spectrum,
    )

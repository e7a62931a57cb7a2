"""The result of `TransferFunction.fit`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from .._common.arrays import Complexes, Floats, ReadOnlyArrays, read_only
from .._common.errors import InputError
from .._common.safe_writing import plain_text
from .._common.summaries import with_unit
from .._common.types import Axes, Seed
from .._common.units import SIGN_CONVENTION
from .._inference.goodness import Goodness, chi2_in_words
from .._inference.maximise import inverse_information
from .._inference.result import CONVERGED, parameter_table
from .._inference.uncertainty import without
from .._statistics.periodograms import wrap
from .corner import plot_corner
from .presentation import plot_fit, units_of
from .sampling import sample_posterior
from .search import Minimum, Problem

_GAINS = {
    "free": "phases alone",
    "band": "phases and amplitudes, with a free factor for each band",
    "model": "phases and amplitudes",
}


def goodness_of(problem: Problem, theta: Floats) -> Goodness:
    """Return χ² at some parameters. A gain that is held at zero has used no degree of freedom."""
    mean, gains = problem.folding.fitted(problem.transfer(theta))
    chi2 = float(np.sum((problem.folding.data - mean) ** 2))
    return Goodness.of(chi2, mean.size - int(np.count_nonzero(gains)) - theta.size)


@dataclass(frozen=True, eq=False, repr=False)
class TransferFit(ReadOnlyArrays):
    """A model fitted to all the bands and bins of a `TransferFunction`, through its windows.

    Attributes
    ----------
    free_params : tuple of str
        The order of `covariance` and of the argument of `log_likelihood`.
    covariance : numpy.ndarray
        Covariance of the free parameters, from the curvature of χ².
    chi2, dof, p_value : float
        Goodness of fit of the real and imaginary parts, less the parameters and the free gains.
    converged : bool
        Whether the search settled on a minimum.
    message : str
        Anything that needs attention, or "Converged.".
    expected : numpy.ndarray of complex
        The folded model with its gains, shape ``(n_bands, n_bins)``, to compare with the data's
        ``value``. It is NaN for a band that is empty or is the reference.
    """

    free_params: tuple[str, ...]
    covariance: Floats
    chi2: float
    dof: float
    p_value: float
    converged: bool
    message: str
    expected: Complexes
    _errors: Floats = field(kw_only=True)
    _data: Any = field(kw_only=True)
    _problem: Problem = field(kw_only=True)
    _minima: list[Minimum] = field(kw_only=True)

    @classmethod
    def _of(
        cls, data: Any, problem: Problem, minima: list[Minimum], doubts: list[str]
    ) -> "TransferFit":
        """Return the result at the first of some minima."""
        (theta, _, jacobian, converged), vector = minima[0], problem.model.parameters
        inverse, is_lost = inverse_information(jacobian.T @ jacobian)
        chain = vector.jacobian(theta)
        every = without(chain @ inverse @ chain.T, np.asarray(chain[:, is_lost].any(axis=1)))
        mean = problem.folding.fitted(problem.transfer(theta))[0]
        return cls(
            problem.model.free_names,
            every[np.ix_(vector.free, vector.free)],
            *goodness_of(problem, theta)[:3],
            bool(converged),
            " ".join(doubts) or CONVERGED,
            problem.folding.unwhitened(mean),
            _errors=np.sqrt(every.diagonal()),
            _data=data,
            _problem=problem,
            _minima=minima,
        )

    @property
    def params(self) -> Mapping[str, float]:
        """Best-fitting value of every parameter, by name; ours are in s, Hz and Å."""
        return MappingProxyType(self._problem.model.values(self._minima[0].theta))

    @property
    def errors(self) -> Mapping[str, float]:
        """Standard error of every parameter: zero if fixed, infinite if undetermined."""
        return MappingProxyType(dict(zip(self.params, self._errors.tolist(), strict=True)))

    @property
    def max_log_likelihood(self) -> float:
        """The greatest `log_likelihood`, which is ``-chi2 / 2``."""
        return -self.chi2 / 2

    @property
    def expected_lag(self) -> Floats:
        """The lag of `expected` in s, with the phase wraps that the model itself has."""
        freq, nodes = self._data.freq, self._problem.folding.freq
        phases = np.unwrap(np.angle(self._problem.transfer(self._minima[0].theta)))
        own = np.array([np.interp(freq, nodes, row) for row in phases])
        return read_only((own + wrap(np.angle(self.expected) - own)) / (2 * np.pi * freq))

    @property
    def residuals(self) -> Complexes:
        """The data less `expected`, each part over its own error, shape ``(n_bands, n_bins)``.

        The real part lies along the model, and is that of the amplitude. The imaginary part lies
        across it, and is positive where a band lags by more than the model.
        """
        count = self.expected.size
        own = np.einsum("iaib->iab", self._data.value_covariance.reshape(count, 2, count, 2))
        along = np.exp(1j * np.angle(self.expected.ravel()))
        axes = np.stack([along, 1j * along]).view(float).reshape(2, count, 2)
        off = (self._data.value - self.expected).ravel().view(float).reshape(count, 2)
        errors = np.sqrt(np.einsum("pia,iab,pib->pi", axes, own, axes))
        real, imaginary = np.sum(axes * off, axis=-1) / errors
        return read_only((real + 1j * imaginary).reshape(self.expected.shape))

    def log_likelihood(self, values: ArrayLike | Mapping[str, float]) -> float:
        """Return ``-χ² / 2`` at some parameters, with any free gains at their best.

        Parameters
        ----------
        values : array_like or mapping
            The free parameters, in the order of `free_params` or by name.

        Returns
        -------
        float
            Minus infinity outside the bounds.
        """
        if isinstance(values, Mapping):
            values = [values[name] for name in self.free_params if name in values]
        given, vector = np.atleast_1d(np.asarray(values, float)), self._problem.model.parameters
        if given.shape != (len(self.free_params),):
            raise InputError(f"Give one value for each of: {', '.join(self.free_params)}.")
        return self._problem.log_likelihood(vector.internal(given))

    def sample(
        self,
        n_draws: int,
        rng: Seed = None,
        *,
        priors: Mapping[str, Any] | None = None,
        max_steps: int = 20_000,
        progress: bool | None = None,
    ) -> QTable:
        """Draw from the posterior with emcee, which the extra ``stingray-lagstats[mcmc]`` brings.

        The likelihood is `log_likelihood`. The chain runs until it holds so many independent
        draws and fifty autocorrelation times, and warns if `max_steps` come first.

        Parameters
        ----------
        n_draws : int
            The number of rows.
        rng : int or numpy.random.Generator, optional
            The same seed gives the same draws.
        priors : mapping, optional
            Frozen distributions of `scipy.stats`, by name. Each multiplies that parameter's prior,
            which is otherwise uniform within its bounds.
        max_steps : int, optional
            The most steps of each walker.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds, on a terminal.

        Returns
        -------
        astropy.table.QTable
            A column of plain numbers for each free parameter, as in `params`. The metadata state
            the priors, the autocorrelation times and the number of independent draws.
        """
        return sample_posterior(
            self._problem, self._minima, n_draws, rng, priors, max_steps, progress
        )

    def to_table(self) -> QTable:
        """Return the parameters and their errors, with the rest of the result as metadata."""
        model, reported = self._problem.model, ("converged", "message", "chi2", "dof", "p_value")
        table = parameter_table(self, plain_text(model.name), (*reported, "max_log_likelihood"))
        table["unit"] = [str(model.units[name]) for name in self.params]
        table.meta |= {"gain": self._problem.folding.gain, "remark": model.remark}
        return table

    def plot(self, axes: Axes | None = None, *, phase: bool = False, **keywords: Any) -> Any:
        """Draw the lags and the folded model above the residuals, in a pair of panels for each bin.

        With fewer than three bands to fit, each band has the pair instead.

        Parameters
        ----------
        axes : array of matplotlib.axes.Axes, optional
            Shape ``(2, n_pairs)``, or one row to go without the residuals, or one Axes for all
            the lags. By default a new figure is made.
        phase : bool, optional
            Draw phase lags in rad, in place of time lags.
        **keywords
            ``color``, ``label`` and matplotlib's others for ``errorbar``; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The lags' panels, and under them the residuals'.
        """
        return plot_fit(self, self._data, self._problem.folding, axes, phase, keywords)

    def plot_posterior(self, draws: QTable, axes: Axes | None = None, **keywords: Any) -> Any:
        """Draw a corner plot of the posterior.

        Each histogram has the parameter's median and central 68% interval. The contours hold 68%
        and 95% of the draws. Times are in days for monitoring.

        Parameters
        ----------
        draws : astropy.table.QTable
            What `sample` returned, or some of its columns, such as ``draws["norm", "index"]``.
        axes : array of matplotlib.axes.Axes, optional
            A square with a row for each column of `draws`. By default a new figure is made.
        **keywords
            ``color``, ``label`` and matplotlib's others for lines; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            The square, of which those above the diagonal are hidden.
        """
        in_days = units_of(self._data).unit == u.day
        return plot_corner(draws, self._problem.model.units, in_days, axes, keywords)

    def __repr__(self) -> str:
        model, folding = self._problem.model, self._problem.folding
        width, in_days = max(map(len, self.params), default=0), units_of(self._data).unit == u.day
        values = [
            f"{name:<{width}} = {with_unit(value, self.errors[name], model.units[name], in_days)}"
            for name, value in self.params.items()
        ]
        data = f"{folding.used.sum()} band(s) in {folding.bin_freq.size} bin(s)"
        goodness = chi2_in_words(self.chi2, self.dof, self.p_value)
        lines = *values, model.remark, f"{data}: {goodness}. {self.message}", SIGN_CONVENTION
        head = f"Fit of {model.name} through the windows, to {_GAINS[folding.gain]}"
        return "\n  ".join(filter(None, (head, *lines)))

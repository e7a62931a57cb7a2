"""A band's lag and amplitudes within the range, from its transfer function (Eqs. M33, M36)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common.arrays import Complexes, Floats
from ..._inference.maximise import inverse_information
from .band_fit import BandFit
from .transfer import EDGES, RangePowers

_TRIED_FREQUENCIES = 65
_ITERATIONS = 12
# Error bars are overruled where the fitted noise differs by this many σ.
_WRONG_NOISE = 5


class Estimate(NamedTuple):
    """A value, and its derivative by the real and then the imaginary coefficients."""

    value: float
    gradient: Floats


def _gradient(row: Complexes) -> Floats:
    """Return the derivative of the real part of ``row @ coefficients``."""
    return np.concatenate([row.real, -row.imag])


@dataclass(frozen=True, eq=False)
class Transfer:
    """What is kept of a band's fit; `BandFit` describes the fields.

    Attributes
    ----------
    near : float
        A delay in s that is within half a turn of the lag.
    incoherent : pair of float
        The variance in the range that does not follow the reference, and its error.
    noise_factor : float
        The band's noise over its stated noise.
    """

    powers: RangePowers
    coefficients: Complexes
    covariance: Floats
    delay: float
    near: float
    incoherent: tuple[float, float]
    noise_factor: float

    def error(self, estimate: Estimate) -> float:
        """Return the standard error of something that follows from the coefficients."""
        return float(np.sqrt(estimate.gradient @ self.covariance @ estimate.gradient))

    @cached_property
    def lag_variances(self) -> Floats:
        """The continuum's lag variance at each tried frequency, but for a factor."""
        freq = np.linspace(*self.powers.basis.span, _TRIED_FREQUENCIES)
        n_terms, weights = self.coefficients.size, self.powers.basis.at_knots(freq)
        both = self.covariance[:n_terms, :n_terms] + self.covariance[n_terms:, n_terms:]
        return np.asarray(np.sum(weights * (both[EDGES, EDGES] @ weights), axis=0) / freq**2)

    def lag(self, freq: float) -> Estimate:
        """Return the delay that fits the components best, with the continuum's at `freq`."""
        powers = self.powers
        each, mean = powers.frequencies(freq), powers.total_freq(freq)
        rows, extra = (powers.power * each)[:, None] * powers.rows(freq), self.near - self.delay
        for _ in range(_ITERATIONS if each.size > 1 else 2):
            turned = np.exp(-2j * np.pi * each * extra)[:, None] * rows
            terms = turned @ self.coefficients
            extra += np.angle(terms.sum()) / (2 * np.pi * mean)
        slope = 2 * np.pi * max(terms.real @ each, abs(terms.sum()) * mean / 2, 1e-300)
        return Estimate(self.delay + extra, _gradient(-1j * turned.sum(axis=0)) / slope)

    def amplitude(self, lag: float) -> Estimate:
        """Return the modulus of the cross spectrum, integrated over the range."""
        powers = self.powers
        turns = np.exp(-2j * np.pi * powers.mean_freq * (lag - self.delay))
        row = powers.power * turns @ powers.rows(powers.mean_freq[0])
        total = row @ self.coefficients
        return Estimate(abs(total), _gradient(row * np.exp(-1j * np.angle(total))))

    @property
    def coherent_variance(self) -> Estimate:
        """The band's variance in the range that follows the reference, less what noise adds."""
        powers, basis = self.powers, self.powers.basis
        form = np.diag(powers.power[1:] @ powers.rows(0.0)[1:])
        weights = basis.at_knots(basis.grid.freq)
        form[EDGES, EDGES] = weights * powers.density[0] @ weights.T
        form = np.kron(np.eye(2), form)
        theta = np.concatenate([self.coefficients.real, self.coefficients.imag])
        return Estimate(theta @ form @ theta - np.sum(form * self.covariance), 2 * form @ theta)


def _incoherent_variance(fit: BandFit, powers: RangePowers) -> tuple[float, float, float]:
    """Return it and its error, free of the bounds that would bias it, and the noise's factor."""
    covariance = inverse_information(fit.next_step.information)[0]
    levels = fit.levels + covariance @ fit.next_step.score
    # The noise trades off against incoherent power, so the error bars stand unless refuted.
    is_refuted = abs(levels[0] - 1) > _WRONG_NOISE * np.sqrt(covariance[0, 0])
    if fit.modes.band.has_errors and not is_refuted:
        following = covariance[0] / covariance[0, 0]
        levels = levels + following * (1 - levels[0])
        covariance = covariance - np.outer(following, covariance[0])
    weights = np.append(0, powers.of_parts)
    error = np.sqrt(max(weights @ covariance @ weights, 0))
    return float(weights @ levels), float(error), max(float(levels[0]), 0.0)


def transfer_of(fit: BandFit, near: float) -> Transfer:
    """Return what the lag and the amplitudes need of a fit."""
    powers = fit.modes.reference.powers
    value, error, factor = _incoherent_variance(fit, powers)
    return Transfer(
        powers, fit.coefficients, fit.covariance, fit.delay, near, (value, error), factor
    )


def best_frequency(transfers: Sequence[Transfer]) -> float:
    """Return the frequency at which the product of the bands' lag errors is least."""
    cost = np.sum([np.log(transfer.lag_variances) for transfer in transfers], axis=0)
    return float(np.linspace(*transfers[0].powers.basis.span, _TRIED_FREQUENCIES)[np.argmin(cost)])

"""One band's regression on the reference, with its noise and incoherent power (Eqs. M3, M4, N5)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._common.arrays import Complexes, Floats, Integers
from .._inference import priors
from .pieces import BandPieces, Piece, Scatter, exact_scatter
from .reference import Reference

_MOST_STEPS = 30
# Steps are halved from this one on, so that they cannot swing between two states.
_FULL_STEPS = 8
# The last step gains under this in ln L.
_TOLERANCE = 0.05
# A band's incoherent power over its coherent one, at the centre of its prior.
_USUAL_INCOHERENCE = 0.1


class BandModes:
    """The modes of all of a band's pieces, end to end. Blocks of one piece have the same modes.

    Attributes
    ----------
    values : numpy.ndarray
        The band's points in the modes of every block, shape ``(n_values,)``.
    mode, block, group : numpy.ndarray of int
        Each value's mode, its block, and that block's group of observations.
    by_level : numpy.ndarray
        Each mode's variance for a unit of each level, ``(n_levels, n_modes)``. The levels are the
        factor on the band's noise, and its incoherent power over the reference's in each part.
    by_bin : numpy.ndarray
        The same for a unit of incoherent power around each bin.
    """

    def __init__(self, reference: Reference, band: BandPieces, scatters: list[Scatter]) -> None:
        self.reference, self.band, self.scatters = reference, band, scatters
        self.values = np.concatenate([one.values.ravel() for one in scatters])
        signal = np.hstack([np.vstack([one.noise, one.signal]) for one in scatters])
        self.by_level, self.by_bin = np.split(signal, [-len(reference.basis.inside)])
        self._cuts = np.cumsum([one.values.size for one in scatters])[:-1]
        own = np.split(np.arange(signal.shape[1]), np.cumsum([s.noise.size for s in scatters])[:-1])
        labels = [
            np.broadcast_arrays(modes, one.piece.blocks[:, None], one.piece.stack.group)
            for modes, one in zip(own, scatters, strict=True)
        ]
        self.mode, self.block, self.group = np.hstack([np.reshape(k, (3, -1)) for k in labels])
        self.count: Integers = np.bincount(self.mode)
        self.block_starts = np.flatnonzero(np.diff(self.block, prepend=-1))
        self.log_det = sum(one.piece.rows.size * one.modes.log_det for one in scatters)

    def split(self, values: Floats) -> list[Floats]:
        """Return each piece's part of some values (last axis), as ``(..., n_blocks, n_modes)``."""
        both = zip(np.split(values, self._cuts, axis=-1), self.scatters, strict=True)
        return [own.reshape(*own.shape[:-1], *one.values.shape) for own, one in both]

    def to_points(self, values: Floats) -> list[Floats]:
        """Return the weights on each piece's points that some weights on the values stand for."""
        both = zip(self.split(values), self.scatters, strict=True)
        return [np.tensordot(own, one.modes.vectors, (-1, 1)) for own, one in both]

    def regressors(self, delay: float) -> Floats:
        """Return what the real, then imaginary coefficients add, ``(2 n_terms, n_values)``."""
        basis, known = self.reference.basis, self.reference.regressors
        is_like = all(one.is_like_reference for one in self.scatters)
        key = delay, self.band.shift, self.block.tobytes() if is_like else None
        if is_like and key in known:
            return known[key]
        terms, found = (basis.terms * basis.grid.delayed(delay - self.band.shift))[:, None], []
        for one in self.scatters:
            series = one.piece.sampling.to_points(terms * one.piece.stack.spectra[one.piece.rows])
            both = np.concatenate([series.real, series.imag]).reshape(-1, series.shape[-1])
            found.append((both @ one.modes.vectors).reshape(2 * len(terms), -1))
        regressors = np.hstack(found)
        if is_like:
            for old in list(known)[:-1]:
                known.pop(old, None)
            known[key] = regressors
        return regressors


class Levels(NamedTuple):
    """The levels of `BandModes` at their posterior mode.

    Attributes
    ----------
    covariance : numpy.ndarray
        That of their logarithms.
    gain : float
        What the first step towards them gained in ln L.
    """

    values: Floats
    covariance: Floats
    log_prior: float
    gain: float


def _fit_levels(
    modes: BandModes, start: Floats, usual: float, squares: Any, free: Any, unseen: Floats
) -> Levels:
    """Fit the levels by Fisher scoring.

    Parameters
    ----------
    usual : float
        The centre of the prior on the incoherent levels.
    squares, free, unseen : numpy.ndarray
        For each mode, the sum of its squared residuals, the degrees of freedom that the regression
        leaves them, and the variance that no level multiplies.
    """
    identity, n_smooth = np.eye(start.size), start.size - 2 * modes.reference.basis.n_qpos
    means = np.vstack([identity[1:n_smooth].mean(axis=0), identity[n_smooth:]])
    steps = np.diff(identity[1:n_smooth], axis=0)
    trend = steps.mean(axis=0)
    rows = np.vstack(
        [
            identity[0] / priors.NOISE_FROM_ERROR_BARS,
            (steps - trend) / priors.INCOHERENCE_CHANGE,
            trend / priors.INCOHERENCE_TREND,
            means / priors.INCOHERENCE,
        ]
    )
    prior, centre, logs = rows.T @ rows, np.log(usual) * (1 - identity[0]), np.log(start)
    gains = []
    for number in range(_MOST_STEPS):
        variance = np.exp(logs) @ modes.by_level + unseen
        shares = np.exp(logs)[:, None] * modes.by_level / variance
        score = shares @ (squares / variance - free) / 2 - prior @ (logs - centre)
        information = (shares * free) @ shares.T / 2 + prior
        step = np.linalg.solve(information, score)
        gains.append(step @ score / 2)
        if gains[-1] < _TOLERANCE / 5:
            break
        # Variances add, so a large rise is taken in the variance and not in its logarithm.
        logs = logs + np.sign(step) * np.log1p(np.abs(step)) / (1 if number < _FULL_STEPS else 2)
    log_prior = -(logs - centre) @ prior @ (logs - centre) / 2
    return Levels(np.exp(logs), np.linalg.inv(information), float(log_prior), float(gains[0]))


class Power(NamedTuple):
    """A band's own power, as the levels of `BandModes` and as each value's variance.

    Attributes
    ----------
    gain : float
        The typical ratio of its variations to the reference's, and at least that ratio's error.
    log_posterior : float
        On the scale of `BandFit.log_evidence`.
    """

    levels: Floats
    variance: Floats
    gain: float
    log_posterior: float


def fit_power(modes: BandModes) -> Power:
    """Fit a band without the reference."""
    noise, signal = modes.by_level[0], modes.by_level[1:].sum(axis=0)
    squares = np.bincount(modes.mode, modes.values**2)
    usual = squares.sum() / (signal @ modes.count)
    start = np.append(1.0, np.full(len(modes.by_level) - 1, usual))
    levels = _fit_levels(modes, start, usual, squares, modes.count, 0 * noise)
    variance = levels.values @ modes.by_level
    weights = modes.count * (signal / variance) ** 2
    square = weights @ ((variance - levels.values[0] * noise) / (signal + 1e-300)) / weights.sum()
    gain = float(np.sqrt(square + np.sqrt(2 / weights.sum())))
    value = -(np.sum(squares / variance) + modes.count @ np.log(variance) + modes.log_det) / 2
    return Power(levels.values, variance[modes.mode], gain, value + levels.log_prior)


@dataclass(frozen=True, eq=False)
class BandFit:
    """A band's fitted transfer function and levels.

    Attributes
    ----------
    delay, rest : float
        The delay in s that the regressors have already, and what rounding it left to the prior.
    theta, information, score : numpy.ndarray
        The real and then the imaginary parts of the coefficients, at their posterior mode, and the
        two sides of the normal equations without the prior.
    change : float
        The width of the prior on their steps that the data favour.
    gain, gains : float, numpy.ndarray
        `Power.gain`, and each group's factor on the transfer function.
    regressors, residuals, variance, free : numpy.ndarray
        For each value (last axis); `free` is one less its leverage.
    log_evidence : float
        The log-posterior with the coefficients integrated out.
    """

    modes: BandModes
    delay: float
    rest: float
    theta: Floats
    information: Floats
    score: Floats
    change: float
    gain: float
    gains: Floats
    levels: Levels
    regressors: Floats
    residuals: Floats
    variance: Floats
    free: Floats
    log_evidence: float
    converged: bool

    @property
    def coefficients(self) -> Complexes:
        """The transfer function at each knot and for each QPO, without `delay`."""
        real, imaginary = np.split(self.theta, 2)
        return np.asarray(real + 1j * imaginary)

    @cached_property
    def cross(self) -> Complexes:
        """The band's covariance with the reference's signal at each frequency, within a block."""
        basis = self.modes.reference.basis
        return basis.cross(self.coefficients, self.delay - self.modes.band.shift)

    def unshared_cross(self, piece: Piece) -> Complexes:
        """Return `cross` for a piece, less what comes with the noise that it shares."""
        own = self.gains[piece.stack.group] * self.cross
        return own - piece.shared * self.modes.reference.basis.total

    @property
    def unseen(self) -> Floats:
        """Each mode's variance from what the reference does not show of its own variations."""
        return np.concatenate(
            [
                one.unseen_by_gain(self.modes.reference, self.unshared_cross(one.piece))
                if one.unseen is None
                else one.unseen
                for one in self.modes.scatters
            ]
        )

    def prior(self, without: int | None = None) -> Floats:
        """Return the inverse covariance of `theta` before the data; see `Basis.prior`."""
        return self.modes.reference.basis.prior(self.change, self.rest, without) / self.gain**2

    def chance(self, power: Power) -> float:
        """Return the chance of so good a fit at one delay, if the band were unrelated.

        The evidence has paid for the wide prior on H's mean, which a likelihood ratio does not.
        """
        means, size = self.modes.reference.basis.to_middles, self.coefficients.size
        covariance = np.linalg.inv(self.information + self.prior())[:size, :size]
        least = np.sum(means @ covariance * means, axis=1).min()
        paid = np.log((priors.TRANSFER * self.gain) ** 2 / least)
        return float(np.exp(-max(self.log_evidence - power.log_posterior + paid, 0)))

    def in_exact_modes(self, power: Power) -> "BandFit":
        """Fit again where the first modes do not hold for the fitted transfer function."""
        reference, band, factor = self.modes.reference, self.modes.band, self.levels.values[0]
        scatters = [
            exact_scatter(
                reference, one, self.unshared_cross(one.piece), self.delay - band.shift, factor
            )
            for one in self.modes.scatters
        ]
        if all(one.unseen is None for one in scatters) and self.converged:
            return self
        return fit_band(BandModes(reference, band, scatters), self.delay, self.rest, power, self)


def _refitted_gains(fit: BandFit) -> Floats:
    """Return each group's factor on the transfer function, with a mean of one."""
    modes, count = fit.modes, fit.gains.size
    is_fractional = modes.band.is_fractional and modes.reference.blocks.is_fractional
    width = priors.of_gains(is_fractional)[1]
    shape = (modes.values - fit.residuals) / fit.gains[modes.group]
    seen = np.bincount(modes.group, shape * modes.values / fit.variance, count)
    information = np.bincount(modes.group, shape**2 / fit.variance, count)
    gains = np.maximum((seen + width**-2) / (information + width**-2), 0.01)
    return np.asarray(gains / gains[modes.group].mean())


def _solved(information: Floats, score: Floats, prior: Floats) -> tuple[float, Floats]:
    """Return the coefficients' part of the log-evidence, and a root of their precision."""
    factor = linalg.cholesky(information + prior, lower=True)
    white = linalg.solve_triangular(factor, score, lower=True)
    value = white @ white / 2 - np.log(factor.diagonal()).sum() + np.linalg.slogdet(prior)[1] / 2
    return float(value), factor


def fit_band(
    modes: BandModes, delay: float, rest: float, power: Power, start: BandFit | None = None
) -> BandFit:
    """Alternate generalised least squares for the coefficients with scoring for the levels."""
    reference, unscaled = modes.reference, modes.regressors(delay)
    gains = start.gains if start else np.ones(len(reference.psd.factors))
    levels = start.levels if start else Levels(power.levels, np.empty(0), 0.0, np.inf)
    unseen = np.concatenate([0 * s.noise if s.unseen is None else s.unseen for s in modes.scatters])
    widths = {c: reference.basis.prior(c, rest) / power.gain**2 for c in priors.TRANSFER_CHANGES}
    for number in range(_MOST_STEPS):
        regressors = unscaled * gains[modes.group] if gains.size > 1 else unscaled
        variance = (levels.values @ modes.by_level + unseen)[modes.mode]
        white = regressors / np.sqrt(variance)
        information, score = white @ white.T, white @ (modes.values / np.sqrt(variance))
        tried = {change: _solved(information, score, prior) for change, prior in widths.items()}
        change, (value, factor) = max(tried.items(), key=lambda item: item[1][0])
        value -= (np.sum(modes.values**2 / variance + np.log(variance)) + modes.log_det) / 2
        theta, free = linalg.cho_solve((factor, True), score), np.ones(variance.size)
        if not reference.is_long:
            free -= np.sum((np.linalg.inv(factor) @ white) ** 2, axis=0)
        residuals = modes.values - theta @ regressors
        solved = theta, information, score, change, power.gain, gains, levels
        by_value = regressors, residuals, variance, free
        fit = BandFit(modes, delay, rest, *solved, *by_value, value + levels.log_prior, False)
        squares, counts = (np.bincount(modes.mode, one) for one in (residuals**2, free))
        unseen, usual = fit.unseen, _USUAL_INCOHERENCE * power.gain**2
        better = _fit_levels(modes, levels.values, usual, squares, counts, unseen)
        if number and better.gain < _TOLERANCE:
            return replace(fit, converged=True)
        if number >= _FULL_STEPS:
            better = better._replace(values=np.sqrt(better.values * levels.values))
            widths = {change: widths[change]}
        levels, gains = better, _refitted_gains(fit) if gains.size > 1 else gains
    return fit

"""One band's regression on the reference, with its noise and incoherent power (Eqs. M30, M31)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._common.arrays import Complexes, Floats, Integers
from ..._inference import priors
from ..._inference.maximise import bounded_step
from .pieces import BandPieces, Piece
from .reference import Reference
from .scatter import Scatter, unseen_by_gain

_MOST_STEPS = 30
# Steps are halved from this one on, so that they cannot swing between two states.
_FULL_STEPS = 6
# The last step gains under this in ln L.
_TOLERANCE = 0.05
# The width of the prior on the factor by which the band's noise exceeds its error bars.
_NOISE_PRIOR = 2.0
_DEEPEST_CUT = 0.99


class BandModes:
    """The modes of all of a band's pieces, end to end.

    Attributes
    ----------
    values : numpy.ndarray
        The band's points in those modes, shape ``(n_modes,)``.
    by_level : numpy.ndarray
        Their variance for a unit of each level, ``(n_levels, n_modes)``. The levels are the factor
        on the band's noise, and its incoherent power over the reference's in each part.
    group : numpy.ndarray of int
        The observations that each belongs to.
    """

    def __init__(self, reference: Reference, band: BandPieces, scatters: list[Scatter]) -> None:
        self.reference, self.band = reference, band
        self.each = list(zip(band.pieces, scatters, strict=True))
        self.values = np.concatenate([(p.values @ s.modes.vectors).ravel() for p, s in self.each])
        self.by_level = self.spread([np.vstack([s.noise, s.modes.signal]) for s in scatters])
        sizes = [piece.rows.size * scatter.noise.size for piece, scatter in self.each]
        self._cuts = np.cumsum(sizes)[:-1]
        self.group: Integers = np.repeat([p.stack.pattern.group for p in band.pieces], sizes)

    def spread(self, of_pieces: list[Floats]) -> Floats:
        """Repeat what each piece has for each mode (last axis) for all of its blocks."""
        both = zip(of_pieces, self.band.pieces, strict=True)
        return np.concatenate([np.tile(own, piece.rows.size) for own, piece in both], axis=-1)

    def split(self, values: Floats) -> list[Floats]:
        """Return each piece's part of a value for each mode, shape ``(n_blocks, n_modes)``."""
        both = zip(np.split(values, self._cuts), self.band.pieces, strict=True)
        return [own.reshape(piece.rows.size, -1) for own, piece in both]

    def to_points(self, values: Floats) -> list[Floats]:
        """Return the weights on each piece's points that some weights on the modes stand for."""
        both = zip(self.split(values), self.each, strict=True)
        return [own @ scatter.modes.vectors.T for own, (_, scatter) in both]

    def regressors(self, delay: float) -> Floats:
        """Return what the real, then imaginary coefficients add, ``(2 n_terms, n_modes)``."""
        basis, found = self.reference.basis, []
        terms = (basis.terms * basis.delayed(delay))[:, None]
        for piece, scatter in self.each:
            series = piece.sampling.to_points(terms * piece.stack.spectra[piece.rows])
            both = np.concatenate([series.real, series.imag]).reshape(-1, series.shape[-1])
            found.append((both @ scatter.modes.vectors).reshape(2 * len(terms), -1))
        return np.hstack(found)


class LevelStep(NamedTuple):
    """The levels' score and information, and a step within their bounds with its gain in ln L."""

    score: Floats
    information: Floats
    step: Floats
    gain: float


def _level_step(
    by_level: Floats, levels: Floats, variance: Floats, residuals: Floats, free: Floats | float
) -> LevelStep:
    """Take one step of Fisher scoring.

    `free` is the share of each mode's variance that the regression leaves in its residual.
    """
    relative = by_level / variance
    score = relative @ (residuals**2 / variance - free) / 2
    information = (relative * free) @ relative.T / 2
    score[0] -= (levels[0] - 1) / _NOISE_PRIOR**2
    information[0, 0] += _NOISE_PRIOR**-2
    room = np.array([-levels, levels + np.inf])
    room[0, 0] *= _DEEPEST_CUT
    return LevelStep(score, information, *bounded_step(score, information, 1e-6, room))


class Power(NamedTuple):
    """A band's own power, as the levels of `BandModes`.

    Attributes
    ----------
    gain : float
        The typical ratio of its variations to the reference's, and at least that ratio's error.
    """

    levels: Floats
    variance: Floats
    gain: float


def fit_power(modes: BandModes) -> Power:
    """Fit a band without the reference, roughly."""
    noise, signal = modes.by_level[0], modes.by_level[1:].sum(axis=0)
    levels = np.full(len(modes.by_level), np.sum(modes.values**2) / signal.sum())
    levels[0] = 1.0
    for _ in range(3):
        variance = levels @ modes.by_level
        levels = levels + _level_step(modes.by_level, levels, variance, modes.values, 1.0).step
    variance = levels @ modes.by_level
    weights = signal / (variance + levels[1:].mean() * signal)
    square = weights**2 @ ((variance - levels[0] * noise) / (signal + 1e-300)) / (weights @ weights)
    return Power(levels, variance, float(np.sqrt(square + np.sqrt(2 / (weights @ weights)))))


@dataclass(frozen=True, eq=False)
class BandFit:
    """A band's fitted transfer function and levels.

    Attributes
    ----------
    delay : float
        The delay in s that the regressors have already.
    theta, covariance : numpy.ndarray
        The real and then the imaginary parts of the coefficients, and their covariance.
    gains : numpy.ndarray
        Each group's factor on the transfer function.
    levels, next_step : numpy.ndarray, LevelStep
        The levels of `BandModes`, which may be at their bounds, and the likelihood's shape there.
    regressors, residuals, variance : numpy.ndarray
        For each mode (last axis).
    log_likelihood : float
        With the coefficients integrated out.
    """

    modes: BandModes
    delay: float
    theta: Floats
    covariance: Floats
    gains: Floats
    levels: Floats
    next_step: LevelStep
    regressors: Floats
    residuals: Floats
    variance: Floats
    log_likelihood: float
    converged: bool

    @property
    def coefficients(self) -> Complexes:
        """The transfer function at each knot and for each QPO, without `delay`."""
        real, imaginary = np.split(self.theta, 2)
        return np.asarray(real + 1j * imaginary)

    @cached_property
    def cross(self) -> Complexes:
        """The band's covariance with the reference's signal at each frequency."""
        return self.modes.reference.basis.cross(self.coefficients, self.delay)

    @property
    def outliers(self) -> Floats:
        """How far each point lies from what all the others predict, in σ."""
        modes = self.modes
        each = zip(
            modes.to_points(self.residuals / self.variance),
            modes.split(self.variance),
            modes.each,
            strict=True,
        )
        return np.concatenate([s.modes.in_sigmas(alpha, own[0]) for alpha, own, (_, s) in each])

    def unshared_cross(self, piece: Piece) -> Complexes:
        """Return `cross` for a piece, less what comes with the noise that it shares (Eq. M30)."""
        own = self.gains[piece.stack.pattern.group] * self.cross
        return own - piece.shared * self.modes.reference.basis.total

    @cached_property
    def unseen(self) -> Floats:
        """Each mode's variance from what the reference does not show of its own variations."""
        reference = self.modes.reference
        return self.modes.spread(
            [
                unseen_by_gain(reference, piece, scatter.modes, self.unshared_cross(piece))
                if scatter.unseen is None
                else scatter.unseen
                for piece, scatter in self.modes.each
            ]
        )


def _refitted_gains(fit: BandFit) -> Floats:
    """Return each group's factor on the transfer function, with a mean of one."""
    modes, count = fit.modes, fit.gains.size
    is_fractional = modes.band.is_fractional and modes.reference.campaign.is_fractional
    width = (priors.GAINS_OF_FRACTIONAL_DATA if is_fractional else priors.GAINS_OF_OTHER_DATA)[1]
    shape = (modes.values - fit.residuals) / fit.gains[modes.group]
    seen = np.bincount(modes.group, shape * modes.values / fit.variance, count)
    information = np.bincount(modes.group, shape**2 / fit.variance, count)
    gains = np.maximum((seen + width**-2) / (information + width**-2), 0.01)
    return np.asarray(gains / gains[modes.group].mean())


def _least_squares(
    regressors: Floats, values: Floats, variance: Floats, prior: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the coefficients, a triangular root of their covariance, and each mode's leverage."""
    white = regressors / np.sqrt(variance)
    factor = linalg.cholesky(white @ white.T + prior, lower=True)
    root = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
    white = root @ white
    return white @ (values / np.sqrt(variance)) @ root, root, np.einsum("pm,pm->m", white, white)


def fit_band(modes: BandModes, delay: float, power: Power, start: BandFit | None = None) -> BandFit:
    """Alternate generalised least squares for the coefficients with scoring for the levels."""
    rows = modes.reference.basis.prior / power.gain
    prior, unscaled = np.kron(np.eye(2), rows.T @ rows), modes.regressors(delay)
    gains = start.gains if start else np.ones(len(modes.reference.psd.factors))
    levels = start.levels if start else power.levels
    unseen = modes.spread([0 * s.noise if s.unseen is None else s.unseen for _, s in modes.each])
    log_det = sum(piece.rows.size * scatter.modes.log_det for piece, scatter in modes.each)
    for number in range(_MOST_STEPS):
        regressors = unscaled * gains[modes.group] if gains.size > 1 else unscaled
        variance = levels @ modes.by_level + unseen
        theta, root, leverage = _least_squares(regressors, modes.values, variance, prior)
        residuals = modes.values - theta @ regressors
        chi2 = np.sum(residuals**2 / variance) + theta @ prior @ theta
        value = np.log(root.diagonal()).sum() - (chi2 + np.log(variance).sum() + log_det) / 2
        next_step = _level_step(modes.by_level, levels, variance, residuals, 1 - leverage)
        fit = BandFit(
            modes=modes,
            delay=delay,
            theta=theta,
            covariance=root.T @ root,
            gains=gains,
            levels=levels,
            next_step=next_step,
            regressors=regressors,
            residuals=residuals,
            variance=variance,
            log_likelihood=float(value),
            converged=bool(number and next_step.gain < _TOLERANCE),
        )
        if fit.converged:
            break
        unseen, levels = fit.unseen, levels + next_step.step / (1 if number < _FULL_STEPS else 2)
        gains = _refitted_gains(fit) if gains.size > 1 else gains
    return fit

"""The function that every fit maximises: the log-likelihood plus the log-prior (Eq. M8)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._common.arrays import Floats, Integers
from .._common.workers import spread
from .gaussian_likelihood import GaussianLikelihood
from .maximise import Optimum, maximise
from .observations import Observations
from .spectral_model import Response, SpectralModel
from .wishart_likelihood import WishartLikelihood

Likelihood = GaussianLikelihood | WishartLikelihood


class Term(NamedTuple):
    """One term of the log-likelihood, for data that are independent of the others'.

    Attributes
    ----------
    group : int
        The group of `Observations` that the data belong to.
    segments : numpy.ndarray of int
        The numbers of the segments or blocks that they draw on.
    overlap : float
        Factor by which their overlap raises the variance of a sum over them.
    filling : float
        The share of the response's duration that a segment or block has data for.
    """

    likelihood: Likelihood
    response: Response
    group: int
    segments: Integers
    overlap: float = 1.0
    filling: float = 1.0


class Data(NamedTuple):
    """The terms of a log-likelihood, their groups, and a start for the groups' parameters."""

    terms: list[Term]
    observations: Observations
    start: Floats

    @property
    def groups(self) -> Integers:
        """The group of each segment or block."""
        groups = np.empty(1 + max(term.segments.max() for term in self.terms), dtype=int)
        for term in self.terms:
            groups[term.segments] = term.group
        return groups

    @property
    def duration(self) -> float:
        """The length of a segment, or of the longest block, in s."""
        return self.terms[0].response.duration

    def holding(self, noise: Floats | None) -> "Data":
        """Return the data with each group's noise held at two levels, if any are given."""
        if noise is None:
            return self
        held = replace(self.observations, noise=np.reshape(noise, (-1, 2)), holds_noise=True)
        return Data(self.terms, held, np.clip(self.start, *held.bounds))


class _Point(NamedTuple):
    """All that one term needs to know of the parameters.

    Attributes
    ----------
    signal : numpy.ndarray
        What `SpectralModel.moments` returns, with room for the noise.
    factors, jacobian : numpy.ndarray
        The group's `Observations.factors`, and their derivatives if those are wanted.
    """

    signal: Any
    factors: Floats
    jacobian: Any

    @property
    def moments(self) -> Any:
        """The term's moments."""
        moments = self.factors[0, :, None] * self.signal[0]
        moments[:, -1] = self.factors[1]
        return moments

    def changes(self) -> tuple[Any, Floats]:
        """Return some changes of the moments, and the map from θ to those.

        A term depends on its group only through six factors, so it needs no more changes than
        those and the model's.
        """
        signal, is_used = self.signal, self.jacobian.any(axis=1)
        by_factor = np.zeros((6, *signal.shape[1:]), signal.dtype)
        by_factor[:3], by_factor[3:, :, -1] = np.eye(3)[..., None] * signal[0], np.eye(3)
        changes = np.concatenate([self.factors[0, :, None] * signal[1:], by_factor[is_used]])
        return changes, linalg.block_diag(np.eye(len(signal) - 1), self.jacobian[is_used])


def _of_moments(method: str, likelihood: Likelihood, point: _Point) -> Any:
    return getattr(likelihood, method)(point.moments)


def _value(likelihood: Likelihood, point: _Point) -> float:
    with np.errstate(all="ignore"):
        try:
            return likelihood.value(point.moments)
        except np.linalg.LinAlgError:
            return -np.inf


def _derivatives(likelihood: Likelihood, point: _Point, expected: bool) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        changes, chain = point.changes()
        score, information = likelihood.derivatives(point.moments, changes, expected)
        return score @ chain, chain.T @ information @ chain


def _segment_scores(
    likelihood: Likelihood, point: _Point, directions: Floats
) -> tuple[Floats, Floats]:
    with np.errstate(all="ignore"):
        changes, chain = point.changes()
        along: Any = np.tensordot((chain @ directions).T, changes, 1)
        return likelihood.segment_scores(point.moments, along)


@dataclass(frozen=True, eq=False)
class Posterior:
    """A model and its data. The parameters are the model's, and then the observations'."""

    model: SpectralModel
    data: Data

    @property
    def start(self) -> Floats:
        """The parameters to start from."""
        return np.append(self.model.start, self.data.start)

    @cached_property
    def bounds(self) -> Floats:
        """Lower and upper bounds, shape ``(2, p)``."""
        return np.hstack([self.model.bounds, self.data.observations.bounds])

    @cached_property
    def prior_information(self) -> Floats:
        """The inverse covariance Λ of the Gaussian prior, shape ``(p, p)``."""
        rows = linalg.block_diag(self.model.prior, self.data.observations.prior)
        return np.asarray(rows.T @ rows)

    def with_model(self, model: SpectralModel) -> "Posterior":
        """Return the posterior of another model for the same data."""
        return replace(self, model=model)

    def starting_at(self, theta: Floats) -> "Posterior":
        """Return the same posterior with another start."""
        data = self.data._replace(start=self.of_observations(theta))
        return Posterior(self.model.starting_at(theta), data)

    def with_data(self, data: Data) -> "Posterior":
        """Return the posterior of fuller data, whose groups all start as this one's only group."""
        own = self.data.start
        start = data.start + data.observations.vector(0.0, own[-2:], own[0])
        return Posterior(self.model, data._replace(start=start))

    def of_observations(self, theta: Floats) -> Floats:
        """Return the part of a parameter vector that is the observations'."""
        return theta[self.model.start.size :]

    def _points(self, theta: Floats, derive: bool) -> Iterator[tuple[Likelihood, _Point]]:
        """Yield each term's likelihood, and what it needs of the parameters."""
        terms, observations, _ = self.data
        own = self.of_observations(theta)
        factors = observations.factors(own)
        jacobian: Any = observations.derivatives(own) if derive else [None] * len(factors)
        signals = {
            response: np.pad(self.model.moments(theta, response, derive), ((0, 0), (0, 0), (0, 1)))
            for response in dict.fromkeys(term.response for term in terms)
        }
        for term in terms:
            group = term.group
            yield term.likelihood, _Point(signals[term.response], factors[group], jacobian[group])

    def of_each_term(self, method: str, theta: Floats) -> Iterator[Any]:
        """Yield what a method of each term's likelihood returns for its moments."""
        return spread(partial(_of_moments, method), self._points(theta, False))

    def __call__(self, theta: Floats) -> float:
        """Return the log-posterior; minus infinity for an impossible model."""
        with np.errstate(all="ignore"):
            value = sum(spread(_value, self._points(theta, False)))
        value -= float(theta @ self.prior_information @ theta) / 2
        return float(value) if np.isfinite(value) else -np.inf

    def derivatives(self, theta: Floats, expected: bool = False) -> tuple[Floats, Floats]:
        """Return the score and the information (Eq. N14), priors included.

        The information is good enough to choose a step, unless the `expected` one is asked for.
        """
        score, information = np.zeros(theta.size), self.prior_information.copy()
        with np.errstate(all="ignore"):
            task = partial(_derivatives, expected=expected)
            for own_score, own_information in spread(task, self._points(theta, True)):
                score += own_score
                information += own_information
        score -= self.prior_information @ theta
        # A user's model can overflow in a parameter, which then stays where it is.
        score[~np.isfinite(score)], information[~np.isfinite(information)] = 0, 0
        return score, information

    def segment_scores(self, theta: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """Return each segment's score along some directions, and its share of their information.

        The directions are columns, ``(p, k)``, and both results have the shape ``(n_segments, k)``.
        """
        scores, shares = np.zeros((2, self.data.groups.size, directions.shape[1]))
        with np.errstate(all="ignore"):
            each = spread(
                partial(_segment_scores, directions=directions), self._points(theta, True)
            )
            for term, (score, information) in zip(self.data.terms, each, strict=True):
                scores[term.segments] += score * np.sqrt(term.overlap)
                shares[term.segments] += information
        return scores, shares / np.maximum(shares.sum(axis=0), 1e-300)

    def maximise(
        self, start: Floats, on_step: Callable[[], Any] = lambda: None, held: int | None = None
    ) -> Optimum:
        """Return the maximum that is reached from a start, perhaps with one parameter held."""
        bounds = self.bounds.copy()
        if held is not None:
            bounds[:, held] = start[held]

        # A top hat's width is sought as its square, in which the lag stays linear down to zero.
        floor = np.append(self.model.floor, self.data.start - np.inf)
        is_width = floor > 0

        def squared(theta: Floats) -> Floats:
            return np.square(theta, out=theta.astype(float), where=is_width)

        def plain(point: Floats) -> Floats:
            return np.sqrt(point, out=point.copy(), where=is_width)

        def derivatives(point: Floats) -> tuple[Floats, Floats]:
            on_step()
            score, information = self.derivatives(theta := plain(point))
            slope = np.where(is_width, 2 * np.maximum(theta, floor), 1.0)
            return score / slope, information / np.outer(slope, slope)

        is_noise = np.arange(start.size) >= start.size - self.data.observations.noise.size
        longest = np.append(self.model.longest_step, self.data.start + np.inf)
        best = maximise(
            lambda point: self(plain(point)),
            derivatives,
            squared(start),
            squared(bounds),
            is_noise,
            longest,
        )
        return best._replace(theta=plain(best.theta))

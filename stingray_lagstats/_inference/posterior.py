"""The function that every fit maximises: the log-likelihood plus the log-prior (Eq. M10)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Floats, Integers
from .gaussian_likelihood import GaussianLikelihood
from .maximise import Optimum, maximise
from .observations import Observations
from .spectral_model import Response, SpectralModel
from .wishart_likelihood import WishartLikelihood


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

    likelihood: GaussianLikelihood | WishartLikelihood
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


@dataclass(frozen=True, eq=False)
class Posterior:
    """A model and its data. The parameters are the model's, and then the observations'.

    Attributes
    ----------
    penalty : callable, optional
        Returns a further term to subtract, its gradient and its curvature.
    """

    model: SpectralModel
    data: Data
    penalty: Callable[[Floats], tuple[float, Floats, Floats]] | None = None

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
        return replace(self, model=model, penalty=None)

    def starting_at(self, theta: Floats) -> "Posterior":
        """Return the same posterior with another start, and without any penalty."""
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

    def moments(self, theta: Floats, derive: bool = False) -> Iterator[tuple[Term, Any, Any, Any]]:
        """Yield each term with its moments, some changes of them, and a map from θ to those.

        A term depends on its group only through six factors, so it needs no more changes than
        those and the model's. The last two are None unless `derive` is set.
        """
        terms, observations, _ = self.data
        own, size = self.of_observations(theta), self.model.start.size
        factors = observations.factors(own)
        jacobian = observations.derivatives(own) if derive else None
        signals = {
            response: np.pad(self.model.moments(theta, response, derive), ((0, 0), (0, 0), (0, 1)))
            for response in dict.fromkeys(term.response for term in terms)
        }
        for term in terms:
            (gains, noise), signal = factors[term.group], signals[term.response]
            moments = gains[:, None] * signal
            moments[0, :, -1] = noise
            if jacobian is None:
                yield term, moments[0], None, None
                continue
            by_factor = np.zeros((6, *signal.shape[1:]), signal.dtype)
            by_factor[:3], by_factor[3:, :, -1] = np.eye(3)[..., None] * signal[0], np.eye(3)
            is_used = jacobian[term.group].any(axis=1)
            chain = linalg.block_diag(np.eye(size), jacobian[term.group, is_used])
            yield term, moments[0], np.concatenate([moments[1:], by_factor[is_used]]), chain

    def __call__(self, theta: Floats) -> float:
        """Return the log-posterior; minus infinity for an impossible model."""
        try:
            with np.errstate(all="ignore"):
                value = sum(term.likelihood.value(own) for term, own, *_ in self.moments(theta))
                value -= self.penalty(theta)[0] if self.penalty else 0.0
        except np.linalg.LinAlgError:
            return -np.inf
        value -= float(theta @ self.prior_information @ theta) / 2
        return float(value) if np.isfinite(value) else -np.inf

    def derivatives(self, theta: Floats, expected: bool = False) -> tuple[Floats, Floats]:
        """Return the score and the information (Eq. M8), priors included.

        The information is one to climb by, unless the `expected` one is asked for.
        """
        score, information = np.zeros(theta.size), self.prior_information.copy()
        with np.errstate(all="ignore"):
            for term, moments, changes, chain in self.moments(theta, derive=True):
                own_score, own_information = term.likelihood.derivatives(moments, changes, expected)
                score += own_score @ chain
                information += chain.T @ own_information @ chain
        score -= self.prior_information @ theta
        if self.penalty:
            _, gradient, curvature = self.penalty(theta)
            score, information = score - gradient, information + curvature
        # A user's model can overflow in a parameter, which then stays where it is.
        score[~np.isfinite(score)], information[~np.isfinite(information)] = 0, 0
        return score, information

    def segment_scores(self, theta: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """Return each segment's score along some directions, and its share of their information.

        The directions are columns, ``(p, k)``, and both results have the shape ``(n_segments, k)``.
        """
        scores, shares = np.zeros((2, self.data.groups.size, directions.shape[1]))
        with np.errstate(all="ignore"):
            for term, moments, changes, chain in self.moments(theta, derive=True):
                along = np.tensordot((chain @ directions).T, changes, 1)
                score, information = term.likelihood.segment_scores(moments, along)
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

        def derivatives(theta: Floats) -> tuple[Floats, Floats]:
            on_step()
            return self.derivatives(theta)

        is_noise = np.arange(start.size) >= start.size - self.data.observations.noise.size
        longest = np.append(self.model.longest_step, self.data.start + np.inf)
        return maximise(self, derivatives, start, bounds, is_noise, longest)

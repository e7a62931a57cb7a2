"""Averaged spectra as data for a fit, and their mean under a fitted model."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._averaging.estimate import Estimate
from .._common.arrays import Floats
from .._statistics.coherence_curve import coherent_bands
from .._statistics.fejer import FejerTransform, expected_periodogram
from .._statistics.periodograms import SpectralMatrix
from .._statistics.process import Process
from .._statistics.recipe import Recipe, overlap_matrix, weighted_mean
from .covariance import MeanPeriodogram
from .observations import Observations
from .posterior import Data, Posterior, Term
from .starts import Phases, concentration
from .wishart_likelihood import WishartLikelihood, as_matrix

# Merging frequencies this close loses next to nothing, and keeps the cost from growing.
_FINEST_SHARE = 0.015
_MOST_BINS_AS_MATRIX = 1024
# Far above the coherent range, flexible spectra would take chance alignments of noise for signal.
CROSS_REACH = 4.0
_LEAST_COHERENT_CELLS = 4


def at_top(values: Floats) -> Floats:
    """Return the mean over the highest quarter of the frequencies (last axis)."""
    return np.asarray(np.mean(values[..., -max(values.shape[-1] // 4, 1) :], axis=-1))


def merged(recipe: Recipe, share: float = _FINEST_SHARE) -> Recipe:
    """Return the recipe with its bins merged until each spans about this share of its frequency."""
    edges = recipe.bin_edges
    wanted = edges[0] * (1 + share) ** np.arange(np.log(edges[-1] / edges[0]) / np.log1p(share))
    kept = np.append(np.searchsorted(edges, wanted * (1 - 1e-9)), edges.size - 1)
    return recipe.regrouped(edges[np.unique(kept)])


def _with_shared(matrix: SpectralMatrix, recipe: Recipe, shared: float) -> SpectralMatrix:
    white = FejerTransform(recipe, 1).white_noise() if shared else 0.0
    return matrix._replace(cross=matrix.cross + shared * white)


@dataclass(frozen=True, eq=False)
class Averages:
    """A spectral matrix as it was measured, with any shared noise still in it.

    `noise` has the two noise powers, if a fit is to hold them.
    """

    recipe: Recipe
    matrix: SpectralMatrix
    runs: tuple[int, ...]
    shared: float = 0.0
    fineness: int = 1
    noise: Floats | None = None

    @classmethod
    def of(cls, estimate: Estimate) -> "Averages":
        """Return an estimate's spectra in its own bins."""
        matrix = _with_shared(estimate.matrix, estimate.recipe, estimate.shared)
        return cls(estimate.recipe, matrix, estimate.runs, estimate.shared)

    @classmethod
    def coarse(cls, estimate: Estimate) -> "Averages":
        """Return an estimate's spectra in no more bins than a fit needs."""
        return cls.of(estimate).regrouped(merged(estimate.recipe))

    def regrouped(self, recipe: Recipe) -> "Averages":
        """Return the spectra in wider bins."""
        shares = overlap_matrix(self.recipe.bin_edges, recipe.bin_edges)
        matrix = SpectralMatrix(*(weighted_mean(shares, part) for part in self.matrix))
        return Averages(recipe, matrix, self.runs, self.shared)

    @cached_property
    def m(self) -> Floats:
        """Effective number of estimates in each bin."""
        return self.recipe.effective_m(self.runs)

    @cached_property
    def weights(self) -> Floats:
        """What each bin adds to the others; correlated neighbours are no separate evidence."""
        return self.recipe.widths * self.recipe.broadband_m(self.runs)

    @cached_property
    def response(self) -> MeanPeriodogram:
        """The map from the source's spectra to these bins."""
        return MeanPeriodogram(self.recipe, self.fineness)

    @property
    def term(self) -> Term:
        """The spectra as a term of a log-likelihood."""
        one_row = as_matrix(np.array([self.matrix]))
        likelihood = WishartLikelihood(one_row, self.weights, self.response.white_noise)
        return Term(likelihood, self.response, 0, np.zeros(1, dtype=int))

    @property
    def data(self) -> Data:
        """The spectra as all the data of a fit, with noise that starts at most of the top power."""
        top = at_top(np.array(self.matrix[:2]))
        observations = Observations(np.ones((1, 3)), top[None], self.shared != 0)
        rho = np.clip(self.shared / np.sqrt(top.prod()), -0.95, 0.95)
        start = observations.vector(0.0, np.log(0.9), rho)
        return Data([self.term], observations, start).holding(self.noise)

    @cached_property
    def _signal(self) -> SpectralMatrix:
        return _with_shared(self.matrix, self.recipe, -self.shared)

    @property
    def phases(self) -> Phases:
        """The measured phases, to search for starting values."""
        recipe, weights = self.recipe, concentration(self._signal, self.m)
        longest = recipe.segment_size / 2 / recipe.widths.min()
        return Phases(recipe.freq, np.angle(self._signal.cross), weights, recipe.dt, longest)

    @property
    def cross_limit(self) -> float:
        """The frequency above which a fit of flexible spectra should leave the cross spectrum."""
        top = float(_LEAST_COHERENT_CELLS)
        # Weak coherence shows only in wide bins, and a long delay only in narrow ones.
        for spectra in (self, self.regrouped(merged(self.recipe, 0.4))):
            coherent = coherent_bands(spectra._signal.coherence, np.maximum(spectra.m, 2))
            top = spectra.recipe.bin_edges[1:][coherent].max(initial=top)
        limit = CROSS_REACH * top / self.recipe.segment_size
        return limit if limit < 2 * self.recipe.nyquist else np.inf

    def expected(self, posterior: Posterior, theta: Floats) -> SpectralMatrix:
        """Return the mean of these spectra under a fitted model, with its noise."""
        model = posterior.model
        if self.recipe.freq.size <= _MOST_BINS_AS_MATRIX:
            signal, white = model.moments(theta, self.response)[0], self.response.white_noise
        else:
            process = Process(tuple(partial(one.spectra, own) for one, own in model.split(theta)))
            signal = np.array(expected_periodogram(process, self.recipe).matrix)
            white = FejerTransform(self.recipe, 1).white_noise()
        gains, noise = posterior.data.observations.pooled(posterior.of_observations(theta))
        return as_matrix(gains[:, None] * signal + noise[:, None] * white)

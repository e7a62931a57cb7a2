"""How well a fit describes its data: the whitened residuals, and the score test."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._common.arrays import Floats
from .._statistics.periodograms import SpectralMatrix
from .averages import Averages
from .curves import BinnedDelays
from .maximise import inverse_information
from .profiles import with_lag
from .solution import Solution
from .wishart_likelihood import Whitening

# The chance under which a fit is reported as poor.
POOR_FIT = 1e-3


def chi2_in_words(chi2: float, dof: float, p_value: float) -> str:
    """Return a χ², its degrees of freedom and its chance, with digits enough to check it."""
    return f"χ² = {chi2:.{1 if chi2 >= 10 else 2}f} for {round(dof, 2):g} dof (p = {p_value:.2g})"


class Goodness(NamedTuple):
    """A χ² with its degrees of freedom, and the chance of a larger one.

    That chance is the tail of the χ² distribution at `scaled_chi2` for `scaled_dof`. They differ
    from the plain sum and count where the residuals are correlated or have long tails.
    """

    chi2: float
    dof: float
    p_value: float
    scaled_chi2: float
    scaled_dof: float

    @classmethod
    def of(cls, chi2: float, dof: float, scale: float = 1.0, mean: float = 0.0) -> "Goodness":
        """Return the goodness of a χ² with `scale` times the usual ratio of variance to mean.

        The `mean` is `dof` unless it is given.
        """
        scaled = float(chi2 / scale), float((mean or dof) / scale)
        return cls(chi2, dof, float(stats.chi2.sf(*scaled)) if dof > 0 else np.nan, *scaled)

    def __str__(self) -> str:
        return chi2_in_words(self.scaled_chi2, self.scaled_dof, self.p_value)

    def of_poor_lags(self, what: str) -> str:
        """Return the warning that a model misses some lags."""
        return (
            f"The model does not describe the {what}: {self}. It follows those that weigh most; "
            "try another, or a `freq_range`."
        )

    def allowing_for(self, terms: Floats | None) -> "Goodness":
        """Raise the chance if the residuals' independent terms (rows) scatter widely or together.

        A flare or a bright observation does the first, and strong leakage the second. The χ² is
        compared with a scaled one of the mean and variance that the terms imply.
        """
        if terms is None or not self.dof > 0:
            return self
        products = (terms := terms.reshape(len(terms), -1)) @ terms.T
        scatter = products.trace() * len(terms) / (len(terms) - 1)
        # Taking out the terms' mean has anticorrelated them, which is no sign of scatter.
        between = products[~np.eye(len(terms), dtype=bool)]
        spread = between.size * between.var()
        mean = scatter * self.dof / terms.shape[1]
        matched = self.of(self.chi2, self.dof, spread / scatter, mean)
        return matched if matched.p_value > self.p_value else self


def residuals(averages: Averages, expected: SpectralMatrix) -> Floats:
    """Return the whitened residuals in σ (Eq. N18), shape ``(4, n_bins)``."""
    return Whitening(expected).residuals(averages.matrix) * np.sqrt(averages.m)


def goodness_of(averages: Averages, chosen: Floats, n_fitted: float) -> Goodness:
    """Return the goodness of some `residuals`.

    One bin's sum of squares has mean 4 and variance ``8 + 36 / m``. The χ² distribution is scaled
    to that, times the factor by which correlation between bins raises it.
    """
    scale = np.mean(1 + 4.5 / averages.m) * np.mean(averages.m / averages.weights)
    return Goodness.of(float(np.sum(chosen**2)), chosen.size - n_fitted, float(scale))


def lag_scores(solution: Solution, bins: BinnedDelays) -> tuple[Floats, Floats]:
    """Return the score of a further phase in each of some bins, and its covariance (Eq. N19).

    Both allow for all the fitted parameters, which would follow such a change. The shapes are
    ``(n_bins,)`` and ``(n_bins, n_bins)``.
    """
    wider, theta, rows = with_lag(solution.posterior, solution.theta, bins)
    score, information = wider.derivatives(theta, expected=True)
    free = (theta > wider.bounds[0]) & (theta < wider.bounds[1])
    free[rows] = False
    directions = np.eye(theta.size)[:, rows]
    inverse = inverse_information(information[np.ix_(free, free)])[0]
    directions[free] = -inverse @ information[free, rows]
    of_data = information - wider.prior_information
    return score @ directions, directions.T @ of_data @ directions

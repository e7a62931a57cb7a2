"""The covariance of the bands' lags, from few segments as well as from many.

The jackknife's own covariance is singular with as many bands as segments, and its inverse is too
large long before that. So it is whitened by the form that a shared reference gives, independent
errors plus one that moves all bands, and its eigenvalues are then replaced by the variances that
held-out segments show along the eigenvectors of the others.
"""

import numpy as np
from scipy import linalg, optimize

from .._common.arrays import Complexes, Floats
from .._statistics.periodograms import ONE_SIGMA, student_quantile
from .._statistics.resampling import FEWEST_SEGMENTS, n_alike, variance_of_sum

_MOST_FOLDS = 20
_ITERATIONS = 6
_TINY = 1e-12


def _independent_variances(samples: Complexes) -> Floats:
    """Return each band's (last axis) variance about a value common to all in each sample."""
    variances = np.mean(samples.imag**2, axis=0)
    floor = _TINY * variances.max()
    for _ in range(_ITERATIONS):
        weights = 1 / np.maximum(variances, floor)
        own = samples - (samples @ weights / weights.sum())[:, None]
        variances = np.mean(np.abs(own) ** 2, axis=0) / 2 + 1 / weights.sum()
    return np.maximum(variances, floor)


def _expected_form(changes: Floats, variances: Floats) -> Floats:
    """Return independent errors about their weighted mean, plus that mean's own, at full size."""
    weights = 1 / variances
    common = changes @ weights / weights.sum()
    size = np.sum((changes - common[:, None]) ** 2 @ weights) / max(weights.size - 1, 1)
    form = size * (np.diag(variances) - 1 / weights.sum()) + common @ common
    return np.asarray(form + _TINY * np.diag(np.diag(form)))


def _cross_validated(white: Floats) -> Floats:
    """Return ``white.T @ white`` with the eigenvalues that held-out rows show."""
    total, held_out = white.T @ white, np.zeros(white.shape[1])
    for rows in np.array_split(white, min(len(white), _MOST_FOLDS)):
        centre = -rows.sum(axis=0) / (len(white) - len(rows))
        others = total - rows.T @ rows - (len(white) - len(rows)) * np.outer(centre, centre)
        # The last term orders the directions that the other rows leave empty.
        vectors = linalg.eigh(others + np.diag(_TINY * np.arange(held_out.size)))[1]
        held_out += np.sum(((rows - centre) @ vectors) ** 2, axis=0)
    eigenvalues, vectors = linalg.eigh(total)
    alike = n_alike(eigenvalues, len(white))
    held_out[:alike] = held_out[:alike].mean()
    values = optimize.isotonic_regression(held_out).x * np.trace(total) / held_out.sum()
    return np.asarray(vectors * values @ vectors.T)


def lag_covariance(left_out: Floats, samples: Complexes, inflation: float) -> Floats:
    """Return the covariance between bands (last axis).

    Parameters
    ----------
    left_out : numpy.ndarray
        The lags with each segment left out.
    samples : numpy.ndarray
        What each segment (first axis) and part of the frequency range adds to each band's cross
        spectrum, over that spectrum. They tell the bands' relative errors better than segments do.
    inflation : float
        The factor by which overlap raises the variance of a mean over segments.
    """
    n, n_bands = left_out.shape
    changes = left_out - left_out.mean(axis=0)
    variances = _independent_variances((samples - samples.mean(axis=0)).reshape(-1, n_bands))
    root = linalg.cholesky(_expected_form(changes, variances), lower=True)
    white = linalg.solve_triangular(root, changes.T, lower=True).T
    middle = _cross_validated(white) if n >= FEWEST_SEGMENTS else np.eye(n_bands)
    covariance = root @ middle @ root.T
    # With Student's factor ±1σ holds 68% for few segments too.
    factor = student_quantile(ONE_SIGMA, max(n / inflation - 1, 1)) * (n - 1) / n
    return np.asarray((covariance + covariance.T) / 2 * variance_of_sum(n, inflation) * factor**2)

"""A fit's covariance: the inverse information, widened by the scatter between segments."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Booleans, Floats, Integers
from .._statistics.periodograms import ONE_SIGMA, student_quantile
from .maximise import inverse_information
from .posterior import Posterior

# Fewer segments than this say too little about their own scatter.
_FEWEST_SEGMENTS = 5
_MOST_LEVERAGE = 0.8


class Uncertainty(NamedTuple):
    """What the information and the scatter of the scores give, for k wanted parameters of p.

    Attributes
    ----------
    covariance : numpy.ndarray
        Shape ``(k, k)``; infinite on the diagonal for an undetermined parameter.
    inflation : numpy.ndarray
        The factor by which the scatter raised each one's variance (Eq. N16).
    following : numpy.ndarray
        How all the parameters best follow a change in each wanted one, shape ``(p, k)``.
    n_effective : float
        Number of parameters that the data, rather than the priors, determine.
    information, inverse : numpy.ndarray
        That of all the parameters, shape ``(p, p)``, and V of Eq. N16. V is zero for other
        parameters that are at a bound.
    """

    covariance: Floats
    inflation: Floats
    method: str
    following: Floats
    n_effective: float
    information: Floats
    inverse: Floats


def _student_factor(leverage: Floats) -> Floats:
    """Return Student's t at 1σ, for the degrees of freedom of Bell & McCaffrey (2002)."""
    parts = leverage / (1 - np.minimum(leverage, _MOST_LEVERAGE)) ** 2
    dof = parts.sum(axis=0) ** 2 / np.maximum(np.sum(parts**2, axis=0), 1e-300)
    return np.asarray(student_quantile(ONE_SIGMA, np.maximum(dof, 2)))


def sandwich_factor(shifts: Floats, leverage: Floats, groups: Integers, expected: Floats) -> Floats:
    """Return the factor on each variance that the scatter between segments asks for (Eq. N16).

    Parameters
    ----------
    shifts, leverage : numpy.ndarray
        How far each segment moves each parameter, and its share of the information; shape
        ``(n_segments, k)``.
    groups : numpy.ndarray of int
        Each segment's group, within which a stationary source gives equal leverage.
    expected : numpy.ndarray
        The sum of the squared shifts that the model predicts.
    """
    count, members = len(shifts), groups == np.unique(groups)[:, None]
    # A segment that dominates draws the fit towards itself, which hides its shift.
    left_out = (shifts - shifts.mean(axis=0)) / (1 - np.minimum(leverage, _MOST_LEVERAGE))
    excess = np.sum(left_out**2, axis=0) * (1 - 1 / count) / expected - 1
    # The excess has a variance of 2 / count by chance alone, and is shrunk as by James and Stein.
    excess = np.maximum(excess - 2 / count / np.maximum(excess, 1e-9), 0)
    even = members.T @ (members @ leverage / members.sum(axis=1, keepdims=True))
    return (1 + excess) * np.maximum(_student_factor(leverage) / _student_factor(even), 1) ** 2


def uncertainty(
    posterior: Posterior, theta: Floats, wanted: Booleans, simulated: Posterior | None = None
) -> Uncertainty:
    """Return the covariance of the wanted parameters at a maximum (Eq. N16).

    Parameters
    ----------
    simulated : Posterior, optional
        The same model with segments drawn from the fit, where the data's own are lost.
    """
    information = posterior.derivatives(theta, expected=True)[1]
    of_data = information - posterior.prior_information
    free = wanted | ((theta > posterior.bounds[0]) & (theta < posterior.bounds[1]))
    inverse, undetermined = np.zeros(information.shape), np.zeros(theta.size, dtype=bool)
    inverse[np.ix_(free, free)], undetermined[free] = inverse_information(
        information[np.ix_(free, free)]
    )
    influence, method = inverse[:, wanted], "information"
    inflation: Floats = np.ones(influence.shape[1])
    expected = np.maximum(np.sum(influence * (of_data @ influence), axis=0), 1e-300)
    groups = posterior.data.groups
    if simulated is not None:
        method = "simulated sandwich"
        inflation = simulated.segment_scores(theta, influence)[0].var(axis=0, ddof=1) / expected
    elif groups.size >= _FEWEST_SEGMENTS and wanted.any():
        method = "sandwich"
        inflation = sandwich_factor(*posterior.segment_scores(theta, influence), groups, expected)
    inflation = np.where(np.isfinite(inflation) & (inflation > 0), inflation, 1.0)
    covariance: Floats = influence[wanted] * np.sqrt(np.outer(inflation, inflation))

    nuisance, following = free & ~wanted, np.eye(theta.size)[:, wanted]
    of_others = inverse_information(information[np.ix_(nuisance, nuisance)])[0]
    following[nuisance] = -of_others @ information[np.ix_(nuisance, wanted)]
    covariance, n_effective = without(covariance, undetermined[wanted]), np.sum(inverse * of_data)
    return Uncertainty(
        covariance, inflation, method, following, float(n_effective), information, inverse
    )


def without(covariance: Floats, lost: Booleans) -> Floats:
    """Return a covariance in which some parameters are marked as undetermined."""
    marked = np.where(lost | lost[:, None], np.nan, covariance)
    marked[lost, lost] = np.inf
    return marked

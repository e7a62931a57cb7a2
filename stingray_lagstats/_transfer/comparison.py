"""Whether a richer model is needed, from simulations under the simpler one."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Floats, ReadOnlyArrays
from .._common.errors import InputError, InputTypeError, warn
from .._common.types import Seed
from .._common.units import to_count, to_workers
from .._common.workers import progress_bar, spread, workers
from .fit_result import TransferFit
from .search import Problem

# The χ² by which a search may end above a minimum.
_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False, repr=False)
class FitComparison(ReadOnlyArrays):
    """The result of `compare`.

    Attributes
    ----------
    delta_chi2 : float
        The simpler fit's χ² less the richer one's.
    p_value : float
        The chance of so large a gain if the simpler model is true: ``(k + 1) / (n + 1)``, where
        k of n simulations reach it. So it is never under ``1 / (n + 1)``.
    simulated : numpy.ndarray
        The gain in each simulation.
    """

    delta_chi2: float
    p_value: float
    simulated: Floats

    def __repr__(self) -> str:
        count = self.simulated.size
        reached = round(self.p_value * (count + 1)) - 1
        return (
            f"The richer model gains Δχ² = {self.delta_chi2:.1f}. Under the simpler one, {reached} "
            f"of {count} simulations gain as much: p {'=' if reached else '≤'} {self.p_value:.2g}."
        )


def _gain(simpler: Problem, richer: Problem, data: Floats) -> float:
    first, second = (problem.with_data(data).search()[0].chi2 for problem in (simpler, richer))
    return first - second


def compare(
    simpler: TransferFit,
    richer: TransferFit,
    rng: Seed = None,
    *,
    n_simulations: int = 200,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> FitComparison:
    """Tell whether the richer of two models is needed, as in "is there an echo?".

    The F-test and Wilks's theorem fail for an added component: its strength lies on a boundary,
    and without it its delay means nothing (Protassov et al. 2002, ApJ 571, 545). So values are
    drawn about the simpler fit with the data's covariance, and both models are fitted to each
    draw from their own starts. So give the richer one a start that you chose without seeing its
    fit. The models need not be nested.

    Parameters
    ----------
    simpler, richer : TransferFit
        Fits to the same `TransferFunction`.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same p-value.
    n_simulations : int, optional
        A claim of 3σ needs some thousands.
    n_jobs : int, optional
        Number of joblib workers; -1 is all. The numbers are the same for any.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds, on a terminal.

    Returns
    -------
    FitComparison
    """
    if not (isinstance(simpler, TransferFit) and isinstance(richer, TransferFit)):
        raise InputTypeError(
            f"compare takes two results of TransferFunction.fit, not a {type(simpler).__name__} "
            f"and a {type(richer).__name__}. A transfer function may have a single band."
        )
    null, other = simpler._problem, richer._problem
    data, count = null.folding.data, to_count(n_simulations, "n_simulations")
    if data.shape != other.folding.data.shape or not np.allclose(data, other.folding.data):
        raise InputError("The fits are to different data. Fit both to one TransferFunction.")
    sizes = [one.model.scales.size + one.folding.n_gains for one in (null, other)]
    if sizes[0] > sizes[1]:
        raise InputError(
            f"The first fit has {sizes[0]} free parameters and gains, and the second {sizes[1]}. "
            "Give the simpler one first."
        )
    if (delta := simpler.chi2 - richer.chi2) < -_TOLERANCE:
        warn(
            f"The richer model fits worse, by {-delta:.1f} in χ². If it contains the simpler one, "
            "its search has missed the minimum; start it from other values."
        )
    mean = data - null.residuals(simpler._minima[0].theta)
    draws = mean + np.random.default_rng(rng).standard_normal((count, mean.size))
    with workers(to_workers(n_jobs)):
        gains = spread(_gain, ((null, other, draw) for draw in draws), most_each=10)
        simulated = np.array([*progress_bar(progress, iterable=gains, total=count, unit=" draws")])
        # A fit may have searched further than the simulations do, which would flatter the data.
        observed = min(delta, _gain(null, other, data))
    reached = int(np.count_nonzero(simulated >= observed - 1e-3))
    return FitComparison(delta, (reached + 1) / (count + 1), simulated)

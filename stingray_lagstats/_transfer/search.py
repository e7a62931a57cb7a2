"""The least χ² of a model through the windows, and whether its curvature gives the errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._common.arrays import Booleans, Complexes, Floats
from .._common.errors import InputError
from .._inference.maximise import inverse_information
from .._regression.folding import Folding
from .models import TransferModel, evaluated

# Of a parameter's scale. It is long enough for a model that computes in single precision.
_STEP = 1e-5
_MOST_STEPS = 100
# The search ends when a step gains under this share of χ².
_TOLERANCE = 1e-5
# A profile is followed to three errors, where it must show as many σ within a factor of two.
_FOLLOWED, _TOLERATED = 3.0, 2.0
# In errors.
_NEAREST_BOUND = 2.0


class Minimum(NamedTuple):
    """A local minimum of χ², and the derivatives of the whitened residuals there."""

    theta: Floats
    chi2: float
    jacobian: Floats
    converged: bool


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, and the values that it is to fit."""

    model: TransferModel
    folding: Folding

    def with_data(self, data: Floats) -> "Problem":
        """Return the same for other whitened values."""
        return replace(self, folding=replace(self.folding, data=data))

    def transfer(self, theta: Floats) -> Complexes:
        """Return the model's H as it is folded: without a modulus that the gains replace."""
        model, folding = self.model, self.folding
        h = evaluated(
            model.function, model.name, folding.freq, folding.used.size, model.values(theta)
        )
        if folding.gain == "free" and not model.keeps_modulus:
            return np.asarray(h / (np.abs(h) + 1e-300))
        return h

    def residuals(self, theta: Floats) -> Floats:
        """Return the whitened residuals."""
        return self.folding.residuals(self.transfer(theta))

    def log_likelihood(self, theta: Floats) -> float:
        """Return ``-χ² / 2``; minus infinity outside the bounds."""
        low, high = self.model.parameters.bounds
        if not np.all((low <= theta) & (theta <= high) & np.isfinite(theta)):
            return -np.inf
        return -float(np.sum(self.residuals(theta) ** 2)) / 2

    def minimise(self, start: Floats, held: int | None = None) -> Minimum:
        """Return the minimum that a start leads to, perhaps with one parameter held."""
        moves = np.arange(start.size) != held
        if not moves.any():
            off = self.residuals(start)
            return Minimum(start, float(off @ off), np.zeros((off.size, 0)), True)
        scales, bounds = self.model.scales[moves], self.model.parameters.bounds[:, moves]

        # In these units every parameter starts at one, which sets the first and the least step.
        def theta_at(x: Floats) -> Floats:
            theta = start.copy()
            theta[moves] = np.clip(start[moves] + (x - 1) * scales, *bounds)
            return theta

        last: list[Floats] = []

        def residuals(x: Floats) -> Floats:
            last[:] = x.copy(), self.residuals(theta_at(x))
            return last[1]

        def jacobian(x: Floats) -> Floats:
            here = last[1] if np.array_equal(x, last[0]) else residuals(x)
            steps = _STEP * np.where(theta_at(x)[moves] + _STEP * scales > bounds[1], -1, 1)
            there = np.array([self.residuals(theta_at(x + step)) for step in np.diag(steps)])
            return np.asarray((there - here).T / steps)

        limits = 1 + (bounds - start[moves]) / scales
        found = optimize.least_squares(
            residuals, np.ones(scales.size), jacobian, limits, ftol=_TOLERANCE, max_nfev=_MOST_STEPS
        )
        return Minimum(theta_at(found.x), 2 * found.cost, found.jac / scales, found.success)

    def search(self) -> list[Minimum]:
        """Return the minimum from each of the model's starts, the lowest first."""
        starts = self.model.starts(self.folding.unwhitened(self.folding.data))
        return sorted(map(self.minimise, starts), key=lambda minimum: minimum.chi2)

    def uneven_profiles(self, best: Minimum) -> tuple[Booleans, Minimum]:
        """Return a mask of the parameters whose χ² is far from a parabola, and the lowest χ² seen.

        Each is moved either way, and the others are fitted again.
        """
        covariance, is_lost = inverse_information(best.jacobian.T @ best.jacobian)
        bounds, lowest = self.model.parameters.bounds, best
        is_uneven = np.zeros(is_lost.size, dtype=bool)
        for index in np.flatnonzero(~is_lost).tolist():
            error = np.sqrt(covariance[index, index])
            for room in (bounds[:, index] - best.theta[index]) / error:
                if is_uneven[index] or abs(room) < _NEAREST_BOUND:
                    is_uneven[index] = True
                    continue
                sigmas = np.clip(0.99 * room, -_FOLLOWED, _FOLLOWED)
                moved = np.clip(best.theta + sigmas * covariance[index] / error, *bounds)
                try:
                    found = self.minimise(moved, index)
                except InputError:
                    # A model that fails so close to its best fit is as good as bounded there.
                    is_uneven[index] = True
                    continue
                shown = np.sqrt(max(found.chi2 - best.chi2, 0)) / abs(sigmas)
                is_uneven[index] = not 1 / _TOLERATED < shown < _TOLERATED
                lowest = found if found.chi2 < lowest.chi2 else lowest
        return is_uneven, lowest

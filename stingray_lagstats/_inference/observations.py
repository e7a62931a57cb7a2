"""What each observation has of its own: its noise, and the strength of its variations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize

from .._common.arrays import Floats
from . import priors

# These keep the covariance invertible for bands that are free of noise and fully coherent.
_LEAST_NOISE = 1e-9
MOST_CORRELATION = 0.9999


@dataclass(frozen=True, eq=False)
class Observations:
    """The gains g, noise levels N and noise correlation ρ of Eq. N13, as one vector.

    It holds ρ if that is fitted, then each group's two ln g if there are several groups, and last
    each group's two ``ln(N / noise)``.

    Attributes
    ----------
    shares : numpy.ndarray
        Each group's weight in the pooled band, reference and cross spectrum, shape
        ``(n_groups, 3)``. The gains are scaled so that the model's PSDs are the pooled ones.
    noise : numpy.ndarray
        The noise levels at which their prior is centred, shape ``(n_groups, 2)``.
    noise_prior, gain_prior : float, pair of float
        The widths of the priors.
    shares_noise : bool
        Whether ρ is fitted, or else zero.
    holds_noise : bool
        Whether the noise levels stay at `noise`.
    """

    shares: Floats
    noise: Floats
    shares_noise: bool = False
    noise_prior: float = priors.NOISE_FROM_SCATTER
    gain_prior: tuple[float, float] = priors.GAINS_OF_FRACTIONAL_DATA
    holds_noise: bool = False

    @cached_property
    def _cuts(self) -> list[int]:
        first = int(self.shares_noise)
        return [first, first + self.noise.size * (len(self.noise) > 1)]

    def vector(self, log_gains: Floats | float, log_noise: Floats | float, rho: float) -> Floats:
        """Return the parameters that stand for some values, each for all groups or for each."""
        gains, noise = (
            np.broadcast_to(v, self.noise.shape).ravel() for v in (log_gains, log_noise)
        )
        first, stop = self._cuts
        return np.concatenate([[rho] * first, gains[: stop - first], noise])

    @property
    def bounds(self) -> Floats:
        """Lower and upper bounds, shape ``(2, p)``."""
        least, most = (0.0, 0.0) if self.holds_noise else (np.log(_LEAST_NOISE), np.inf)
        low = self.vector(-np.inf, least, -MOST_CORRELATION)
        return np.array([low, self.vector(np.inf, most, MOST_CORRELATION)])

    @property
    def prior(self) -> Floats:
        """Rows whose products with the parameters have standard normal priors (Eq. M8)."""
        first, stop = self._cuts
        mean_and_difference = np.array([[0.5, 0.5], [1, -1]]) / np.reshape(self.gain_prior, (2, 1))
        gains = np.kron(np.eye((stop - first) // 2), mean_and_difference)
        noise = np.eye(self.noise.size) / self.noise_prior
        return np.asarray(linalg.block_diag(np.zeros((0, first)), gains, noise))

    def factors(self, theta: Floats) -> Floats:
        """Return each group's factors on the signal and on the noise.

        Returns
        -------
        numpy.ndarray
            Shape ``(n_groups, 2, 3)``: ``(g₁², g₂², g₁g₂)`` and ``(N₁, N₂, ρ√(N₁N₂))``.
        """
        first, stop = self._cuts
        factors = np.ones((len(self.noise), 2, 3))
        if stop > first:
            squares = np.exp(2 * theta[first:stop]).reshape(-1, 2)
            factors[:, 0, :2] = squares / np.sum(self.shares[:, :2] * squares, axis=0)
        factors[:, 1, :2] = self.noise * np.exp(theta[stop:]).reshape(-1, 2)
        factors[..., 2] = np.sqrt(factors[..., 0]) * np.sqrt(factors[..., 1])
        factors[:, 1, 2] *= theta[0] if first else 0.0
        return factors

    def derivatives(self, theta: Floats) -> Floats:
        """Return the derivatives of `factors`, shape ``(n_groups, 6, p)``."""
        jacobian = optimize.approx_fprime(theta, lambda point: self.factors(point).ravel())
        return np.reshape(jacobian, (-1, 6, theta.size))

    def pooled(self, theta: Floats) -> Floats:
        """Return the `factors` of all the groups together, shape ``(2, 3)``."""
        return np.asarray(np.sum(self.shares[:, None] * self.factors(theta), axis=0))

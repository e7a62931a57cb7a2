"""The integral over the free phases, each of which would otherwise fit some noise (Eq. M11)."""

import numpy as np
from scipy import special

from .._common.arrays import Floats
from .._inference.posterior import Posterior
from .._inference.spectral_model import LAG
from .campaign import Campaign


class PhaseMarginalisation:
    """The `Posterior.penalty` that turns the maximum over each bin's phase into its integral.

    A phase's likelihood is a von Mises function of concentration κ, whose mean over the circle is
    its peak times ``exp(-κ) I₀(κ)``. Without this the coherence is overrated.
    """

    def __init__(self, posterior: Posterior, campaign: Campaign) -> None:
        self._model, observations = posterior.model, posterior.data.observations
        bins = self._model.curves[LAG]
        top = np.where(np.isinf(bins.high), 2 * bins.low, bins.high)
        self._centres, self._cycles = bins.centres, (top - bins.low) * campaign.exposure
        # Each band's mean log noise is linear in θ.
        self._to_log_noise = np.zeros((2, posterior.start.size))
        shares = np.kron(observations.shares[:, 0], np.eye(2))
        self._to_log_noise[:, -observations.noise.size :] = shares
        self._noise = campaign.noise_powers(np.ones((len(observations.noise), 2, 3)))

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the penalty, its gradient, and its curvature where that is large."""
        spectra = self._model.amplitudes(theta, self._centres)
        noise = (self._noise * np.exp(self._to_log_noise @ theta))[:, None]
        powers, amplitude = spectra[0, :2] + noise, spectra[0, 2]
        seen = amplitude / powers[0] * amplitude / powers[1]
        # The derivatives of Γ, shape (p, n_bins).
        change = -seen * (self._to_log_noise.T @ (noise / powers))
        by_powers = np.sum(spectra[1:, :2] / powers, axis=1)
        by_amplitude = 2 * amplitude / powers[0] * spectra[1:, 2] / powers[1]
        change[: len(spectra) - 1] += by_amplitude - seen * by_powers
        kappa = 2 * self._cycles * seen / (1 - seen)
        by_seen = (1 - special.i1e(kappa) / special.i0e(kappa)) * 2 * self._cycles / (1 - seen) ** 2
        jacobian = change * by_seen
        return (
            -float(np.log(special.i0e(kappa)).sum()),
            jacobian.sum(axis=1),
            2 * jacobian @ jacobian.T,
        )

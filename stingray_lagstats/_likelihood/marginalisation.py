"""The integral over the free phases, each of which would otherwise fit some noise (Eq. M11)."""

import numpy as np
from scipy import special

from .._arrays import Floats
from .._inference.posterior import Posterior
from .._inference.spectral_model import LAG
from .campaign import Campaign


class PhaseMarginalisation:
    """The `Posterior.penalty` that turns the maximum over each bin's phase into its integral.

    A phase's likelihood is a von Mises function of concentration κ, whose mean over the circle is
    its peak times ``exp(-κ) I₀(κ)``. Without this the coherence is overrated.
    """

    def __init__(self, posterior: Posterior, campaign: Campaign) -> None:
        model, (_, observations, _) = posterior.model, posterior.data
        bins, size = model.curves[LAG], posterior.start.size
        top = np.where(np.isinf(bins.high), 2 * bins.low, bins.high)
        self._cycles = (top - bins.low) * campaign.exposure
        # In each bin, γ and each band's log S/N are linear in θ.
        self._lines = np.zeros((3, bins.low.size, size))
        for line, role in zip(self._lines, ("coherence", "psd", "reference_psd"), strict=True):
            line[:, model.slices[0, role]] = model.curves[0, role].basis(bins.centres).T
        mean_log_noise = np.kron(observations.shares[:, 0], np.eye(2))
        self._lines[1:, :, -observations.noise.size :] = -mean_log_noise[:, None]
        noise = campaign.noise_powers(np.ones((len(observations.noise), 2, 3)))
        self._log_noise = np.log(noise)[:, None]

    def __call__(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """Return the penalty, its gradient, and its curvature where that is large."""
        root, *ratios = self._lines @ theta
        shares = special.expit(np.array(ratios) - self._log_noise)
        clean = shares.prod(axis=0)
        seen = root**2 * clean
        kappa = 2 * self._cycles * seen / (1 - seen)
        by_seen = (1 - special.i1e(kappa) / special.i0e(kappa)) * 2 * self._cycles / (1 - seen) ** 2
        by_line = by_seen * np.array([2 * root * clean, *seen * (1 - shares)])
        jacobian = np.einsum("lb,lbp->bp", by_line, self._lines)
        return (
            -float(np.log(special.i0e(kappa)).sum()),
            jacobian.sum(axis=0),
            2 * jacobian.T @ jacobian,
        )

"""The reference's PSD, QPOs and noise, by the likelihood of its points alone (Eq. M7)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Floats
from ..._inference import priors
from ..._inference.curves import power_spline, with_free_level
from ..._inference.maximise import inverse_information
from ..._inference.posterior import Data, Posterior
from ..._inference.qpos import require_within, with_qpos
from ..._inference.spectral_model import Component, SpectralModel
from ..._inputs.time_bins import scatter_variance
from ..._likelihood.campaign import Campaign
from ..._likelihood.grid import block_terms, campaign_observations
from ..._likelihood.start import rough_spectra
from .blocks import Pattern

_PSD = (0, "psd")
# Error bars are overruled where the fastest variations are smaller by this many σ.
_TOO_MUCH_NOISE = 5
# The variance of `scatter_variance` for n points of unit white noise, times n.
_SCATTER_VARIANCE = 35 / 9
_NODES = 512


class ReferencePsd(NamedTuple):
    """The fit to the reference, set to start at its maximum.

    Attributes
    ----------
    in_range_err : float
        The error of the source's variance within the range of frequencies.
    log_noise_err : float
        That of the logarithm of its noise variance.
    """

    posterior: Posterior
    converged: bool
    in_range_err: float
    log_noise_err: float

    @property
    def components(self) -> list[Callable[[Floats], Floats]]:
        """The PSDs of the continuum and of each QPO."""
        return [_psd_of(one) for one in self.posterior.model.components]

    @property
    def factors(self) -> Floats:
        """Each group's factors on the PSD and on its stated noise, shape ``(n_groups, 2)``."""
        data = self.posterior.data
        return data.observations.factors(data.start)[..., 0]


def _psd_of(component: Component) -> Callable[[Floats], Floats]:
    curve = component.curves["psd"]
    return lambda freq: np.atleast_2d(curve.values(curve.start, freq))[0]


def _errors_are_too_large(campaign: Campaign) -> bool:
    side = campaign.ordinary[1]
    most = scatter_variance(side.value) / side.variance.mean()
    return bool(most < 1 - _TOO_MUCH_NOISE * np.sqrt(_SCATTER_VARIANCE / side.value.size))


def _data(campaign: Campaign, patterns: list[Pattern], trusts_errors: bool) -> Data:
    observations, start = campaign_observations(campaign)
    if trusts_errors and campaign.has_errors and not _errors_are_too_large(campaign):
        observations = replace(observations, noise_prior=priors.NOISE_AS_STATED)
        start[-observations.noise.size :] = 0
    stacks = [([pattern.first], pattern.values.T, pattern.blocks) for pattern in patterns]
    return Data(block_terms(campaign, stacks), observations, start)


def _errors(posterior: Posterior, span: tuple[float, float]) -> tuple[float, float]:
    """Return the errors that `ReferencePsd` describes."""
    theta, size, groups = posterior.start, posterior.model.start.size, posterior.data.observations
    freq = span[0] + (span[1] - span[0]) * (np.arange(_NODES) + 0.5) / _NODES
    gradients = np.zeros((2, theta.size))
    gradients[0, :size] = posterior.model.amplitudes(theta, freq)[1:, 0].mean(axis=1) * np.ptp(span)
    gradients[1, -groups.noise.size :: 2] = groups.shares[:, 0]
    covariance = inverse_information(posterior.derivatives(theta, expected=True)[1])[0]
    in_range, noise = np.sqrt(np.sum(gradients @ covariance * gradients, axis=1))
    return float(in_range), float(noise)


def fit_reference_psd(
    campaign: Campaign,
    patterns: list[Pattern],
    span: tuple[float, float],
    qpos: Floats | None,
    trusts_errors: bool,
    on_step: Callable[[], Any],
) -> ReferencePsd:
    """Fit a broken power law and any QPOs, and then a level of its own within the range.

    Parameters
    ----------
    campaign : Campaign
        It has the reference as both of its bands.
    trusts_errors : bool
        Whether to hold the noise at the error bars, unless the data show that it is less.
    """
    data, nyquist = _data(campaign, patterns, trusts_errors), 0.5 / campaign.cadence
    require_within(qpos, data.duration, nyquist)
    noise = campaign.noise_powers(data.observations.factors(data.start))
    (power, _), phases = rough_spectra(campaign, noise)
    is_binned = campaign.width > campaign.cadence / 4
    psd = power_spline(phases.freq, power, noise[0], data.duration, 1.0, is_binned)
    posterior = Posterior(SpectralModel((Component({"psd": psd}),)), data)
    posterior = posterior.starting_at(posterior.maximise(posterior.start, on_step).theta)
    posterior = with_qpos(posterior, qpos, nyquist, on_step)

    psd = with_free_level(posterior.model.curves[_PSD], span)
    posterior = posterior.with_model(posterior.model.with_curve(_PSD, psd))
    theta, _, converged = posterior.maximise(posterior.start, on_step)
    posterior = posterior.starting_at(theta)
    return ReferencePsd(posterior, converged, *_errors(posterior, span))

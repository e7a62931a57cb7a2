"""The search for one delay per frequency bin, together with the PSDs, coherence and noise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Floats
from .._checks.anticorrelation import are_anticorrelated
from .._inference.curves import BinnedDelays, Curve, coherence_spline, power_spline
from .._inference.posterior import Posterior
from .._inference.powers import PSDS
from .._inference.priors import RIVAL_MARGIN
from .._inference.spectral_model import Component, SpectralModel
from .campaign import Campaign
from .free_lags import FreeLags
from .grid import campaign_data
from .layout import aliasing_limit
from .marginalisation import PhaseMarginalisation
from .start import anticorrelated_delays, first_delays, rough_spectra

_PLAIN_PHASE = 2.0
_POINTS_FOR_FINE_KNOTS = 2000


def _with_outer_bins(edges: Floats, campaign: Campaign) -> tuple[Floats, slice]:
    """Return edges from zero to infinity, and where the given bins lie among them."""
    below = np.arange(int(np.log2(edges[0] * campaign.spans.max()) + 0.5), 0, -1)
    above = np.arange(1, int(np.log2(aliasing_limit(campaign) / edges[-1]) + 0.5) + 1)
    # A narrow neighbour keeps the faster variations, whose lag may differ, out of the top bin.
    above = np.append(0.5, above)
    every = np.concatenate([[0], edges[0] / 2.0**below, edges, edges[-1] * 2.0**above, [np.inf]])
    return every, slice(below.size + 1, below.size + edges.size)


def _merit(fit: FreeLags) -> float:
    """Return the log-likelihood, less what a phase beyond half a turn must gain to be believed."""
    is_wound = np.any(np.abs(fit.lag * fit.freq)[fit.reported] > 0.5)
    return fit.value - RIVAL_MARGIN * bool(is_wound)


def fit_free_lags(
    campaign: Campaign, edges: Floats, on_step: Callable[[], Any] = lambda: None
) -> FreeLags:
    """Maximise the likelihood with a free delay between each two edges, and beyond them."""
    data = campaign_data(campaign)
    noise = campaign.noise_powers(data.observations.factors(data.start))
    powers, phases = rough_spectra(campaign, noise)
    every, reported = _with_outer_bins(edges, campaign)
    duration, per_octave = data.duration, 1.0
    if campaign.band.time.size > _POINTS_FOR_FINE_KNOTS:
        per_octave = float(np.clip((edges.size - 1) / np.log2(edges[-1] / edges[0]), 1, 3))
    is_binned = campaign.width > campaign.cadence / 4
    curves: dict[str, Curve] = {"coherence": coherence_spline(phases.freq, duration, per_octave)}
    for role, power, level in zip(PSDS, powers, noise, strict=True):
        curves[role] = power_spline(phases.freq, power, level, duration, per_octave, is_binned)

    def climbed(delays: Floats) -> FreeLags:
        bins: Curve = BinnedDelays(every[:-1], every[1:], delays)
        posterior = Posterior(SpectralModel((Component({"lag": bins} | curves),)), data)
        marginal = Posterior(posterior.model, data, PhaseMarginalisation(posterior, campaign))
        optimum = marginal.maximise(posterior.start, on_step)
        return FreeLags(campaign, posterior, *optimum, reported, phases)

    first = climbed(first_delays(phases, every))
    if np.abs(2 * np.pi * first.freq * first.lag)[reported].max() < _PLAIN_PHASE:
        return first
    # Large phases have rivals: the same less whole turns, and what lies nearest to no lag at all.
    unwound = first.lag - np.round(first.lag * first.freq) / first.freq
    starts: list[Floats] = [np.zeros(unwound.size)]
    if np.any(unwound != first.lag):
        starts.append(unwound)
    # No single delay is near a phase of π at every frequency, so that needs a start of its own.
    if are_anticorrelated(phases):
        starts.append(anticorrelated_delays(phases, first.bins.centres))
    return max([first, *map(climbed, starts)], key=_merit)

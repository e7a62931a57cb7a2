"""The search for one delay per frequency bin, together with the PSDs, coherence, noise and QPOs."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks.anticorrelation import are_anticorrelated
from .._common.arrays import Floats
from .._inference.curves import BinnedDelays
from .._inference.posterior import Posterior
from .._inference.priors import RIVAL_MARGIN
from .._inference.qpos import centre_and_width, require_within, with_qpos
from .._inference.spectral_model import LAG, SpectralModel
from .._inference.starts import Phases
from .._statistics.periodograms import wrap
from .campaign import Campaign, shifted
from .correlation import Correlation, correlate
from .delay_scan import LEAST_SIGMAS, PLAIN_SIGMAS, Maxima, delay_maxima
from .free_lags import FreeLags
from .layout import default_edges, with_outer_bins, with_qpo_bins
from .marginalisation import PhaseMarginalisation
from .start import anticorrelated_delays, smooth_start, with_coherence
from .turns import judge_turns

# A coherent fit whose phases are this near those of a lone constant delay has no rivals.
_PLAIN_PHASE = 2.0


def _merit(fit: FreeLags) -> float:
    """Return the log-likelihood, less the price of a phase half a turn from zero and the scan."""
    distance = np.abs(fit.lag - np.array([0.0, *fit.maxima.delays])[:, None]).min(axis=0)
    is_wound = np.any((distance * fit.freq)[fit.reported] > 0.5)
    return fit.value - RIVAL_MARGIN * bool(is_wound)


@dataclass(frozen=True, eq=False)
class _Climber:
    """What the climbs of one search have in common."""

    campaign: Campaign
    edges: Floats
    phases: Phases
    on_step: Callable[[], Any]

    @property
    def every_edge(self) -> Floats:
        return with_outer_bins(self.edges, self.campaign)[0]

    def __call__(self, start: Posterior, *options: Floats, maxima: Maxima) -> FreeLags:
        """Climb from a posterior's start, with whichever set of delays suits it best."""
        every, reported = with_outer_bins(self.edges, self.campaign)
        posteriors = []
        for delays in options:
            # The QPOs have no phase of their own, so that a bin's lag is that of all its power.
            lag = {"lag": BinnedDelays(every[:-1], every[1:], delays)}
            parts = (replace(one, curves=one.curves | lag) for one in start.model.components)
            posteriors.append(start.with_model(SpectralModel(tuple(parts))))
        posterior = max(posteriors, key=lambda p: p(p.start)) if options[1:] else posteriors[0]
        marginal = replace(posterior, penalty=PhaseMarginalisation(posterior, self.campaign))
        optimum = marginal.maximise(posterior.start, self.on_step)
        return FreeLags(self.campaign, posterior, *optimum, reported, self.phases, maxima)


def _is_plain(fit: FreeLags, delay: float) -> bool:
    """Tell whether a fit that began at some delay is too good to have a better rival."""
    offsets = 2 * np.pi * (np.append(fit.lag[fit.reported], delay) - fit.maxima.best)
    freq = fit.freq[fit.reported]
    is_near = np.abs(offsets * np.append(freq, freq[-1])).max() < _PLAIN_PHASE
    return bool(is_near and len(fit.maxima.delays) == 1 and fit.is_coherent)


def _among_rivals(climb: _Climber, first: FreeLags, correlation: Correlation) -> list[FreeLags]:
    """Return the best of a first fit and those from other likely starts, and then its rivals."""
    fits, maxima, edges = [first], first.maxima, climb.every_edge
    start, centres = with_coherence(maxima.fit or first.at_maximum), first.bins.centres
    tried: list[Floats] = []
    for common in (*maxima.delays, 0.0):
        delays = correlation.bin_delays(edges, common)
        if all(np.abs((delays - old) * centres)[first.reported].max() > 0.25 for old in tried):
            tried.append(delays)
    # The bins' own phases are noisy, and can miss the maximum that is near a constant delay.
    tried += [np.full(centres.size, maxima.best)] * bool(maxima.delays)
    fits += [climb(start, delays, maxima=maxima) for delays in tried]
    # No single delay is near a phase of π at every frequency, so that needs a start of its own.
    if are_anticorrelated(climb.phases):
        fits.append(climb(start, anticorrelated_delays(climb.phases, centres), maxima=Maxima()))
    fits.sort(key=_merit, reverse=True)
    if not (fits[0].is_coherent or first.is_coherent):
        # The further starts have only found more of the noise's chance alignments.
        return [first]
    return [fit for fit in fits if _merit(fit) > _merit(fits[0]) - RIVAL_MARGIN]


def _total_delays(separate: Posterior, edges: Floats, common: float) -> Floats:
    """Return the delay of the total spectrum in each bin, on the turn nearest a common delay."""
    freq = BinnedDelays(edges[:-1], edges[1:], edges[1:]).centres
    for qpo in separate.model.qpos:
        centre = centre_and_width(qpo)[0]
        freq[np.searchsorted(edges, centre) - 1] = centre
    phase, turn = separate.model.spectra(separate.start, freq).phase, 2 * np.pi * freq
    return np.asarray(common + wrap(phase - turn * common) / turn)


def _on_settled_turns(climb: _Climber, fit: FreeLags, *rivals: FreeLags) -> FreeLags:
    """Move each bin to its likeliest turn, and mark those whose turn stays in doubt."""
    if are_anticorrelated(climb.phases) and not fit.maxima.delays:
        return fit
    delays, settled = judge_turns(fit, rivals)
    if np.any(delays != fit.lag):
        fit = replace(climb(fit.at_maximum, delays, maxima=fit.maxima), separate=fit.separate)
        settled = judge_turns(fit, rivals)[1]
    return fit.with_settled(settled)


def fit_free_lags(
    campaign: Campaign,
    edges: Floats | None,
    qpos: Floats | None = None,
    on_step: Callable[[], Any] = lambda: None,
) -> FreeLags:
    """Maximise the likelihood with a free delay between each two edges, and beyond them.

    Without `edges` the default ones are used, and without `qpos` those are found.
    """
    smooth, phases = smooth_start(campaign, edges)
    correlation = correlate(smooth, campaign)
    sigmas = correlation.sigmas[:1].max(initial=0)
    delay = float(correlation.delays[0]) if sigmas > LEAST_SIGMAS else 0.0
    if sigmas > PLAIN_SIGMAS and (moved := shifted(campaign, delay)) is not campaign:
        campaign, (smooth, phases) = moved, smooth_start(moved, edges)
    nyquist = 0.5 / campaign.cadence
    require_within(qpos, smooth.data.duration, nyquist)
    climb = _Climber(campaign, default_edges(campaign) if edges is None else edges, phases, on_step)
    every = climb.every_edge
    starts = correlation.bin_delays(every, delay), np.full(every.size - 1, delay)
    fit = climb(smooth, *starts, maxima=Maxima())

    separate = with_qpos(fit.at_maximum, qpos, nyquist, on_step, every)
    correlation = correlate(separate, campaign)
    maxima = delay_maxima(separate, campaign, correlation, on_step)
    if not separate.model.qpos:
        fit = replace(fit, maxima=maxima)
        fits = [fit] if _is_plain(fit, delay) else _among_rivals(climb, fit, correlation)
        return _on_settled_turns(climb, *fits)

    if abs(maxima.best - delay) * climb.edges[-1] > 0.25:
        bins = BinnedDelays(every[:-1], every[1:], np.full(every.size - 1, maxima.best))
        separate = maxima.fit or separate
        separate = separate.with_model(separate.model.with_curve(LAG, bins))
    separate = separate.starting_at(separate.maximise(separate.start, on_step).theta)
    if edges is None:
        lines = np.array([centre_and_width(qpo) for qpo in separate.model.qpos])
        climb = replace(climb, edges=with_qpo_bins(climb.edges, lines, smooth.data.duration))
    fit = climb(separate, _total_delays(separate, climb.every_edge, maxima.best), maxima=maxima)
    return _on_settled_turns(climb, replace(fit, separate=separate))

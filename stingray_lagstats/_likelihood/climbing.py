"""The search for one delay per frequency bin, together with the PSDs, coherence and noise."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._fitting.solution import RIVAL_MARGIN
from .._fitting.source import Source
from .._models.flexible import (
    NOISY_COHERENCE,
    BinnedDelays,
    coherence_odds_spline,
    falling,
    power_spline,
)
from .adjustment import AdjustedLikelihood
from .binning import scatter_variance
from .campaign import Campaign
from .free_lags import FreeLags
from .layout import aliasing_limit
from .pieces import levels_of, noise_powers, pieces_of
from .start import first_delays, rough_spectra

_PSDS = ("psd", "reference_psd")
_PLAIN_PHASE = 2.0
_POINTS_FOR_FINE_KNOTS = 2000
# Scatter over the error bars' variance from which those are in doubt.
_EXCESS_SCATTER = 2.5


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
    pieces, levels = pieces_of(campaign), levels_of(campaign)
    noise = noise_powers(campaign, levels.noise)
    powers, phases, top_coherence = rough_spectra(campaign, noise)
    every, reported = _with_outer_bins(edges, campaign)
    duration, per_octave = pieces[0].response.duration, 1.0
    if campaign.band.time.size > _POINTS_FOR_FINE_KNOTS:
        per_octave = float(np.clip((edges.size - 1) / np.log2(edges[-1] / edges[0]), 1, 3))
    is_binned = campaign.width > campaign.cadence / 4
    parts: dict[str, Any] = {
        "delays": BinnedDelays(every[:-1], every[1:], first_delays(phases, every)),
        "coherence": coherence_odds_spline(phases.freq, duration, per_octave),
    }
    for role, power, side in zip(_PSDS, powers, campaign.ordinary, strict=True):
        parts[role] = power_spline(phases.freq, power, duration, per_octave, is_binned)
        is_unexplained = scatter_variance(side.value) > _EXCESS_SCATTER * side.variance.mean()
        if top_coherence < NOISY_COHERENCE:
            octaves = 3 if is_unexplained or not campaign.has_errors else 2
            parts[role] = falling(parts[role], round(octaves * per_octave))
    finite = np.concatenate([[every[1] / 2], every[1:-1], [2 * every[-2]]])
    centres = np.sqrt(finite[:-1] * finite[1:])
    smooth = np.array([parts[role].values(parts[role].start, centres) for role in _PSDS])
    freedom = {
        "freq": centres,
        "cycles": np.diff(finite) * campaign.spans.sum(),
        "noisiness": noise[:, None] / smooth,
    }
    rest = np.concatenate([*(part.start for part in list(parts.values())[1:]), levels.start])

    def climbed(delays: Floats, rest: Floats) -> FreeLags:
        bins = replace(parts["delays"], first_guess=delays)
        adjusted = AdjustedLikelihood(Source(parts | {"delays": bins}), levels, pieces, **freedom)
        optimum = adjusted.maximise(np.append(bins.start, rest), on_step)
        return FreeLags(campaign, adjusted.with_source(adjusted.source), *optimum, reported)

    first = climbed(parts["delays"].first_guess, rest)
    if np.abs(2 * np.pi * first.freq * first.lag)[reported].max() < _PLAIN_PHASE:
        return first
    # Large phases have rivals: the same less whole turns, and what lies nearest to no lag at all.
    unwound = first.lag - np.round(first.lag * first.freq) / first.freq
    starts = [np.zeros(unwound.size)] + [unwound] * bool(np.any(unwound != first.lag))
    return max([first, *(climbed(delays, rest) for delays in starts)], key=_merit)

"""The joint likelihood of two bands: its start from the regression, and its scan of delays."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import fft, signal

from .._common.arrays import Floats, group_means
from .._common.errors import InputError
from .._inference.curves import BinnedDelays, ModelCurve, coherence_spline, power_spline
from .._inference.posterior import Posterior
from .._inference.qpos import with_qpos
from .._inference.segments import PSDS
from .._inference.spectral_model import EVERYWHERE, LAG, Component, SpectralModel
from .._inputs.blocks import Samples, require_feasible
from .._models.components import ConstantLag
from .._models.parameters import FreeParameters
from .campaign import Campaign, campaign_data
from .measurement import OneBand

_BIN_GROWTH = 1.1
_POINTS_FOR_FINE_KNOTS = 2000
# The even part of a scan has between these numbers of delays, for about so many matrix elements.
_FEWEST_DELAYS, _MOST_DELAYS, _ELEMENTS = 41, 301, 1e8
# The highest maxima are resolved until ln L changes by less than one between delays.
_RESOLVED_MAXIMA, _MOST_HALVINGS = 3, 16


def _on_grid(side: Samples, grid: Floats) -> Floats:
    side = side.ordinary.renumbered()
    return np.interp(grid, side.time, side.value - group_means(side.curve, side.value)[side.curve])


def _rough_powers(campaign: Campaign) -> tuple[Floats, Floats]:
    """Return frequencies, and the bands' powers as rows; nothing else sees this interpolation."""
    step = campaign.cadence
    n = max(int(campaign.spans.max() / step) + 1, 8)
    sums, filled = np.zeros((2, n // 2)), 0.0
    for block, span in zip(campaign.blocks, campaign.spans, strict=True):
        grid = min(side.time[0] for side in block) + step * np.arange(max(int(span / step), 2))
        window = signal.windows.tukey(grid.size + 2, 0.5)[1:-1]
        sums += [np.abs(fft.rfft(window * _on_grid(side, grid), n)[1:]) ** 2 for side in block]
        filled += window @ window * min(min(side.time.size for side in block) / grid.size, 1)
    first = np.unique((_BIN_GROWTH ** np.arange(np.log(n // 2) / np.log(_BIN_GROWTH))).astype(int))
    widths = np.diff(first, append=n // 2 + 1)
    powers = np.add.reduceat(sums, first - 1, axis=1) / widths * 2 * step / filled
    return (first + (widths - 1) / 2) / (n * step), powers + 1e-300


def joint_start(found: OneBand, wide: OneBand, on_step: Callable[[], Any]) -> Posterior:
    """Return a posterior of smooth spectra and free delays; `wide` has the lags `in_octaves`."""
    campaign = found.campaign
    if not campaign.has_own_band:
        raise InputError(
            "This band is empty or is the reference, so it has no lag. Choose another."
        )
    require_feasible(campaign.band.time.size, campaign.cadence)
    data, (freq, powers), per_octave = campaign_data(campaign), _rough_powers(campaign), 1.0
    noise = campaign.noise_powers(data.observations.factors(data.start))
    if "edges" not in found.chosen and campaign.band.time.size > _POINTS_FOR_FINE_KNOTS:
        per_octave = float(np.clip(found.freq.size / np.ptp(np.log2(found.edges)), 1, 3))
    edges = np.concatenate([[0], wide.edges[1:-1], [np.inf]])
    delays = np.where(wide.has_phase, wide.lag, [*wide.delays, 0.0][0])
    curves: dict[str, ModelCurve] = {
        "lag": BinnedDelays(edges[:-1], edges[1:], delays),
        "coherence": coherence_spline(freq, data.duration, per_octave),
    }
    is_binned = campaign.width > campaign.cadence / 4
    for role, power, level in zip(PSDS, powers, noise, strict=True):
        curves[role] = power_spline(freq, power, level, data.duration, per_octave, is_binned)
    posterior = Posterior(SpectralModel((Component(curves),)), data)
    if not wide.qpos:
        return posterior
    posterior = posterior.starting_at(posterior.maximise(posterior.start, on_step).theta)
    named = np.array([row["freq"] for row in wide.qpos])
    posterior = with_qpos(posterior, named, 0.5 / campaign.cadence, on_step)
    # Their false alarms are those of the search that found them.
    continuum, *qpos = posterior.model.components
    qpos = [
        replace(q, false_alarm=row["false_alarm"]) for q, row in zip(qpos, wide.qpos, strict=True)
    ]
    return posterior.with_model(SpectralModel((continuum, *qpos)))


def _log_ratio(posterior: Posterior, campaign: Campaign) -> Callable[[float], float]:
    """Return ln L of a delay less that of an incoherent continuum, with all else at its start."""
    # Blocks are laid out anew at these steps of delay, where that is needed.
    spacing = campaign.spans.max() / 4

    @cache
    def laid_out(steps: int) -> tuple[Posterior, float]:
        own = posterior
        moved = campaign.shifted(campaign.shift + steps * spacing) if steps else campaign
        data = own.data if moved is campaign else campaign_data(moved)
        # An observation that has no overlap left would take its parameters with it.
        if data.start.size == own.data.start.size:
            own = Posterior(own.model, data._replace(start=own.data.start))
        independent = own.with_model(own.model.incoherent_in(EVERYWHERE, qpos=False))
        return own, independent(independent.start)

    def log_ratio(delay: float) -> float:
        own, floor = laid_out(
            round((delay - campaign.shift) / spacing) * campaign.of_reference.is_cut
        )
        return own(np.append(delay, own.start[1:])) - floor

    return log_ratio


def scan(
    posterior: Posterior, campaign: Campaign, maxima: tuple[float, ...], on_step: Callable[[], Any]
) -> Floats:
    """Return delays and their log-likelihoods as rows: evenly spaced, and closer about maxima.

    The `maxima` that the regression found are among them, since even steps could miss those.
    """
    reach, marked = campaign.longest_delay, np.array(maxima or [0.0])
    lag = FreeParameters(ConstantLag(marked[0]), "lag", campaign.cadence, reach=reach)
    best = posterior.with_model(posterior.model.with_curve(LAG, lag))
    best = best.starting_at(best.maximise(best.start, on_step).theta)
    log_ratio, marked = _log_ratio(best, campaign), np.clip([*marked, best.start[0]], -reach, reach)
    elements = sum((a.time.size + b.time.size) ** 2 for a, b in campaign.blocks)
    count = int(np.clip(_ELEMENTS / elements, _FEWEST_DELAYS, _MOST_DELAYS)) // 2 * 2 + 1
    wanted, found = np.union1d(np.linspace(-reach, reach, count), marked), dict[float, float]()
    for _ in range(_MOST_HALVINGS):
        for delay in wanted:
            found[delay] = log_ratio(delay)
            on_step()
        delays, values = np.array(sorted(found.items())).T
        tops = signal.find_peaks(values)[0]
        tops = tops[np.argsort(-values[tops])[:_RESOLVED_MAXIMA]]
        # Both sides are halved, since the maximum can lie on that which falls less.
        tops = tops[values[tops] - np.minimum(values[tops - 1], values[tops + 1]) > 1]
        wanted = np.concatenate([(delays[tops] + delays[tops + way]) / 2 for way in (-1, 1)])
        if not wanted.size:
            break
    return np.array([delays, values])

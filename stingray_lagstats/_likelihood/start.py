"""Where the joint likelihood of two bands starts: rough PSDs, and the regression's lags and QPOs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft, signal

from .._common.arrays import Floats, group_means
from .._common.errors import InputError
from .._inference.curves import BinnedDelays, Curve, coherence_spline, power_spline
from .._inference.posterior import Posterior
from .._inference.powers import PSDS
from .._inference.qpos import with_qpos
from .._inference.spectral_model import Component, SpectralModel
from .._inputs.blocks import Samples, require_feasible
from .campaign import Campaign, campaign_data
from .measurement import Measurement

_BIN_GROWTH = 1.1
_POINTS_FOR_FINE_KNOTS = 2000


def _on_grid(side: Samples, grid: Floats) -> Floats:
    side = side.ordinary
    curve = np.unique(side.curve, return_inverse=True)[1]
    means = group_means(curve, side.value)
    return np.interp(grid, side.time, side.value - means[curve])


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


def joint_start(found: Measurement, wide: Measurement, on_step: Callable[[], Any]) -> Posterior:
    """Return a posterior of smooth spectra and free delays; `wide` has the lags `in_octaves`."""
    campaign = found.campaign
    if np.array_equal(campaign.band.value, campaign.reference.value):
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
    curves: dict[str, Curve] = {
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

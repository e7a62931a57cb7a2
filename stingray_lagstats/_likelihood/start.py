"""Starting values from interpolated light curves; nothing else sees the interpolation."""

import numpy as np
from scipy import fft, ndimage, signal

from .._common.arrays import Floats, group_means
from .._inference.curves import HIGH_GAMMA, Curve, coherence_spline, power_spline
from .._inference.posterior import Posterior
from .._inference.powers import PSDS
from .._inference.spectral_model import Component, SpectralModel
from .._inference.starts import Phases
from .._models.parameters import FreeParameters
from .._statistics.periodograms import SpectralMatrix
from .campaign import Campaign, Samples
from .grid import campaign_data

_BIN_GROWTH = 1.1
_ASSUMED_COHERENCE = 0.8
_POINTS_FOR_FINE_KNOTS = 2000


def _on_grid(side: Samples, grid: Floats) -> Floats:
    side = side.ordinary
    curve = np.unique(side.curve, return_inverse=True)[1]
    means = group_means(curve, side.value)
    return np.interp(grid, side.time, side.value - means[curve])


def rough_spectra(campaign: Campaign, noise: Floats) -> tuple[Floats, Phases]:
    """Return the bands' powers as rows, and their phases."""
    step = campaign.cadence
    n = max(int(campaign.spans.max() / step) + 1, 8)
    sums, filled = np.zeros((3, n // 2), dtype=complex), 0.0
    for block, span in zip(campaign.blocks, campaign.spans, strict=True):
        grid = min(side.time[0] for side in block) + step * np.arange(max(int(span / step), 2))
        window = signal.windows.tukey(grid.size + 2, 0.5)[1:-1]
        band, reference = (fft.rfft(window * _on_grid(side, grid), n)[1:] for side in block)
        sums += [np.abs(band) ** 2, np.abs(reference) ** 2, band.conj() * reference]
        filled += window @ window * min(min(side.time.size for side in block) / grid.size, 1)
    first = np.unique((_BIN_GROWTH ** np.arange(np.log(n // 2) / np.log(_BIN_GROWTH))).astype(int))
    widths = np.diff(first, append=n // 2 + 1)
    means = np.add.reduceat(sums, first - 1, axis=1) / widths * 2 * step / filled
    powers = means[:2].real + 1e-300
    shares = np.clip(1 - noise[:, None] / ndimage.uniform_filter1d(powers, 3), 0.02, 1)
    expected = _ASSUMED_COHERENCE * shares.prod(axis=0)
    measured = SpectralMatrix(powers[0], powers[1], means[2]).coherence
    weight = 2 * widths * filled / n * np.sqrt(measured * expected) / (1 - expected)
    freq = (first + (widths - 1) / 2) / (n * step)
    phase = np.angle(means[2]) + 2 * np.pi * freq * campaign.shift
    return powers, Phases(freq, phase, weight, step, n * step / 4 + abs(campaign.shift))


def smooth_start(campaign: Campaign, edges: Floats | None) -> tuple[Posterior, Phases]:
    """Return the posterior of smooth spectra without any lag, and the rough phases."""
    data = campaign_data(campaign)
    noise = campaign.noise_powers(data.observations.factors(data.start))
    powers, phases = rough_spectra(campaign, noise)
    duration, per_octave = data.duration, 1.0
    if edges is not None and campaign.band.time.size > _POINTS_FOR_FINE_KNOTS:
        per_octave = float(np.clip((edges.size - 1) / np.log2(edges[-1] / edges[0]), 1, 3))
    is_binned = campaign.width > campaign.cadence / 4
    curves: dict[str, Curve] = {
        "lag": FreeParameters(0.0, "lag", campaign.cadence),
        "coherence": coherence_spline(phases.freq, duration, per_octave),
    }
    for role, power, level in zip(PSDS, powers, noise, strict=True):
        curves[role] = power_spline(phases.freq, power, level, duration, per_octave, is_binned)
    return Posterior(SpectralModel((Component(curves),)), data), phases


def with_coherence(posterior: Posterior, gamma: float = HIGH_GAMMA) -> Posterior:
    """Return a posterior whose continuum starts at one γ; wrong phases will have lowered it."""
    theta = posterior.start
    theta[posterior.model.slices[0, "coherence"]] = gamma
    return posterior.starting_at(theta)


def anticorrelated_delays(phases: Phases, centres: Floats) -> Floats:
    """Return the best common delay with one band's sign reversed, less half a period in a bin."""
    common = phases._replace(phase=phases.phase + np.pi).best_delay()
    return np.asarray(common - np.copysign(0.5, common) / centres)

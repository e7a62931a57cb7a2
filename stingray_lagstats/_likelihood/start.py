"""Starting values from interpolated light curves; nothing else sees the interpolation."""

import numpy as np
from scipy import fft, ndimage, signal

from .._arrays import Floats
from .._inference.starts import Phases
from .._statistics.periodograms import SpectralMatrix
from .campaign import Campaign, Samples

_BIN_GROWTH = 1.1
_ASSUMED_COHERENCE = 0.8
# The inverse variance that a bin's own phase needs to be preferred to the common delay.
_TRUSTED_WEIGHT = 4.0


def _on_grid(side: Samples, grid: Floats) -> Floats:
    side = side.ordinary
    curve = np.unique(side.curve, return_inverse=True)[1]
    means = np.bincount(curve, side.value) / np.bincount(curve)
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
    phases = Phases(freq, np.angle(means[2]), weight, step, n * step / 4)
    return powers, phases


def first_delays(phases: Phases, edges: Floats) -> Floats:
    """Return a delay for each bin: the best common one, plus what the bin's own phases ask."""
    common = phases.best_delay()
    delays = np.full(edges.size - 1, common)
    turned = phases.weight * np.exp(1j * (phases.phase - 2 * np.pi * phases.freq * common))
    for index in range(delays.size):
        inside = (phases.freq >= edges[index]) & (phases.freq < edges[index + 1])
        if abs(total := turned[inside].sum()) > _TRUSTED_WEIGHT:
            centre = np.average(phases.freq[inside], weights=phases.weight[inside])
            delays[index] += np.angle(total) / (2 * np.pi * centre)
    return delays


def anticorrelated_delays(phases: Phases, centres: Floats) -> Floats:
    """Return the best common delay with one band's sign reversed, less half a period in a bin."""
    common = phases._replace(phase=phases.phase + np.pi).best_delay()
    return np.asarray(common - np.copysign(0.5, common) / centres)

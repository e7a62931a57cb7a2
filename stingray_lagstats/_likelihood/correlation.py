"""The delays that are worth a fit: peaks in the cross-correlation of whitened points (Eq. M25)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft, ndimage, signal

from .._common.arrays import Floats
from .._inference.posterior import Posterior
from .._inference.spectral_model import EVERYWHERE, SpectralModel
from .._statistics.process import binning_gain
from .campaign import Campaign
from .grid import cells_per_cadence, placed

_STEPS_PER_CADENCE = 4
# Blocks that lie more steps apart than this are not correlated with each other.
_MOST_STEPS = 2**21
# Delays at which the bands hardly overlap have no Gaussian statistic.
LEAST_OVERLAP = 0.05
_MOST_PEAKS = 4
# The statistic ranks the peaks only roughly, so those of this share of the highest are kept.
RIVAL_SHARE = 0.55


class Correlation(NamedTuple):
    """The score of a constant delay, and its highest peaks.

    Attributes
    ----------
    grid, score : numpy.ndarray
        Evenly spaced delays in s, and the score at each.
    delays, sigmas : numpy.ndarray
        The peaks' delays in s and significances in σ, the most probable first.
    width : float
        That of a peak in s.
    """

    grid: Floats
    score: Floats
    delays: Floats
    sigmas: Floats
    width: float

    def log_prior(self, delay: Any) -> Any:
        """Return the logarithm of a prior that gives each decade of delay the same weight."""
        return -np.log1p(np.abs(delay) / self.width)

    def bin_delays(self, edges: Floats, common: float) -> Floats:
        """Return the delay that scores best in each frequency bin, within half a turn of one."""
        freq = fft.rfftfreq(self.grid.size, self.grid[1] - self.grid[0])[1:]
        turned = fft.rfft(self.score)[1:] * np.exp(2j * np.pi * freq * (common - self.grid[0]))
        delays = np.full(edges.size - 1, common)
        for index in range(delays.size):
            own = turned * ((freq >= edges[index]) & (freq < edges[index + 1]))
            if own.any():
                centre = np.average(freq, weights=np.abs(own))
                delays[index] -= np.angle(own.sum()) / (2 * np.pi * centre)
        return delays


def _whitened(posterior: Posterior, campaign: Campaign) -> list[list[tuple[Floats, Floats]]]:
    """Return, for each block and band, times and α filtered by the root of the continuum's PSD."""
    theta, cell = posterior.start, campaign.cadence / cells_per_cadence(campaign)
    independent = posterior.with_model(posterior.model.incoherent_in(EVERYWHERE))
    length = fft.next_fast_len(2 * round(posterior.data.duration / cell), real=True)
    freq, continuum = fft.rfftfreq(length, cell)[1:], SpectralModel(posterior.model.components[:1])
    powers = np.array(continuum.spectra(continuum.start, freq)[:2])
    filters = np.pad(np.sqrt(powers * binning_gain(freq, campaign.width)), ((0, 0), (1, 0)))
    blocks, alphas = list[list[tuple[Floats, Floats]]](), independent.of_each_term("alpha", theta)
    for alpha, block in zip(map(np.ravel, alphas), campaign.blocks, strict=True):
        sides = zip(
            np.split(alpha, [block[0].time.size]), *placed(block, cell), filters, strict=True
        )
        blocks.append([])
        for values, cells, rests, gain in sides:
            first = cells.min() - length // 4
            series = fft.irfft(fft.rfft(np.bincount(cells - first, values, length)) * gain, length)
            time = block[0].time[0] + (first + rests.mean() + np.arange(length)) * cell
            blocks[-1].append((time, series))
    return blocks


def _on_one_grid(blocks: list[list[tuple[Floats, Floats]]], step: float) -> Floats:
    """Return the sum of some blocks' series for each band, as rows."""
    ends = [time[[0, -1]] for block in blocks for time, _ in block]
    grid = np.arange(np.min(ends), np.max(ends), step)
    total = np.zeros((2, grid.size))
    for block in blocks:
        for row, (time, series) in zip(total, block, strict=True):
            inside = slice(*np.searchsorted(grid, time[[0, -1]]))
            row[inside] += np.interp(grid[inside], time, series)
    return total


def _correlated(first: Floats, second: Floats, reach: int) -> Floats:
    """Return ``Σ first[t + k] second[t]`` for k from -reach to reach."""
    full = np.pad(signal.fftconvolve(first, second[::-1]), reach)
    return np.asarray(full[second.size - 1 :][: 2 * reach + 1])


def _memory(series: list[Floats], reach: int) -> float:
    """Return the sum of the product of the bands' autocorrelations, as in Bartlett's formula."""
    own = np.sum(
        [[_correlated(row, row, reach)[reach:] for row in rows] for rows in series], axis=0
    )
    own /= own[:, :1] + 1e-300
    # Further out there is only noise, which coherent bands have in common.
    stop = 3 * int(np.argmax(np.append(own.min(axis=0), 0) <= 0))
    return max(2 * float(own[0, :stop] @ own[1, :stop]) - 1, 1.0)


def correlate(posterior: Posterior, campaign: Campaign) -> Correlation:
    """Return the bands' correlation, given the PSDs and noise at a posterior's start."""
    step, blocks = campaign.cadence / _STEPS_PER_CADENCE, _whitened(posterior, campaign)
    since = np.array([block[0][0][0] - blocks[0][0][0][0] for block in blocks])
    stretch = campaign.observations + (since // (_MOST_STEPS * step)).astype(int)
    series = [
        _on_one_grid([blocks[k] for k in np.flatnonzero(stretch == label)], step)
        for label in np.unique(stretch)
    ]
    reach = min(int((campaign.longest_delay + abs(campaign.shift)) / step) + 1, _MOST_STEPS)
    memory = _memory(series, reach)
    score = np.sum([_correlated(a, b, reach) for a, b in series], axis=0)
    smooth = (
        ndimage.uniform_filter1d(rows**2, int(8 * memory), mode="constant") for rows in series
    )
    overlap = np.sum([_correlated(a, b, reach) for a, b in smooth], axis=0)
    sigmas = score / np.sqrt(memory * np.maximum(overlap, LEAST_OVERLAP * overlap.max()) + 1e-300)

    delays = campaign.shift + np.arange(-reach, reach + 1) * step
    sigmas[np.abs(delays) > campaign.longest_delay] = 0
    index = signal.find_peaks(sigmas, height=1e-9, distance=memory)[0]
    # The top of a parabola through three steps.
    before, top, after = sigmas[index - 1], sigmas[index], sigmas[index + 1]
    centres = delays[index] + step / 2 * (after - before) / (2 * top - before - after + 1e-300)
    every = Correlation(delays, score, centres, top, memory * step)
    order = np.argsort(-(top**2 / 2 + every.log_prior(centres)))[:_MOST_PEAKS]
    order = order[top[order] >= RIVAL_SHARE * top[order[:1]]]
    return every._replace(delays=centres[order], sigmas=top[order])

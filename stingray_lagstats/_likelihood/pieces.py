"""A campaign's blocks as data for the engine: points on a grid of tabulated covariances."""

from functools import cache
from typing import Any

import numpy as np
from scipy import fft

from .._arrays import Floats, Integers
from .._fitting.levels import KNOWN_MEANS, UNKNOWN_MEANS, Levels
from .._fitting.likelihood import Piece
from .._statistics.points import Block
from .._statistics.recipe import Recipe
from .._statistics.response import CovarianceResponse
from .binning import scatter_variance
from .campaign import Campaign, Samples

# Cells per cadence, and the alias orders that then reach as far.
_GRIDS = {1: 4, 2: 2, 4: 2, 8: 1, 16: 1, 32: 1}
# In cadences. Jitter of this size adds under 0.5% to a ν^-2 spectrum at the aliasing limit.
_MOST_JITTER, _MOST_SHIFT = 0.055, 0.15
# Jitter is also noise. It may add this share to the points' own, unless that takes too many cells.
_MOST_ADDED_NOISE = 0.15
_MOST_CELLS = 6000
_LEAST_NOISE = 1e-3
# Priors on the log of a noise variance over that of the error bars, or of the points' scatter.
_ERROR_BAR_SPREAD, _SCATTER_SPREAD = 1.5, 3.0


def _placed(block: tuple[Samples, Samples], cell: float) -> tuple[list[Integers], list[Floats]]:
    """Return the cell of each point of both bands, and what is left over in cells."""
    cells, rests = [], []
    for side in block:
        place = (side.time - block[0].time[0]) / cell
        regularity = np.exp(2j * np.pi * place).mean()
        shift = np.angle(regularity) / (2 * np.pi) * (abs(regularity) > 0.9)
        cells.append(np.round(place - shift).astype(int))
        rests.append(place - cells[-1])
    return cells, rests


def _offset(rests: list[Floats]) -> float:
    """Return how much later the reference lies in its cells, unless that is only chance."""
    offset = rests[1].mean() - rests[0].mean()
    chance = np.sqrt(sum(rest.var() / rest.size for rest in rests))
    return round(float(offset), 3) if abs(offset) > 3 * chance else 0.0


def _cells_per_cadence(campaign: Campaign) -> int:
    """Return the coarsest grid that holds the times well enough."""
    sides = campaign.ordinary
    # The variance that a step adds, over the noise; it grows about in step with the time.
    per_step = min(3 * scatter_variance(side.value) / side.variance.mean() - 3 for side in sides)
    for count in _GRIDS:
        cell = campaign.cadence / count
        rests = [rest / count for block in campaign.blocks for rest in _placed(block, cell)[1]]
        jitter = np.sqrt(np.mean(np.concatenate([np.diff(rest) for rest in rests]) ** 2))
        is_close = jitter < _MOST_JITTER and max(map(np.ptp, rests)) < 2 * _MOST_SHIFT
        is_quiet = jitter * per_step < _MOST_ADDED_NOISE
        if is_close and (is_quiet or 2 * campaign.spans.max() / cell > _MOST_CELLS):
            break
    return count


def pieces_of(campaign: Campaign) -> list[Piece]:
    """Return a piece for each block, in which each light curve's mean is unknown."""
    count = _cells_per_cadence(campaign)
    cell = campaign.cadence / count
    n_cells = fft.next_fast_len(int(campaign.spans.max() / cell) + 4)

    @cache
    def response(offset: float) -> CovarianceResponse:
        grid = Recipe(n_cells, cell, campaign.width)
        return CovarianceResponse(grid, 5, _GRIDS[count], offset * cell)

    pieces = []
    for number, (band, reference) in enumerate(campaign.blocks):
        cells, rests = _placed((band, reference), cell)
        means = [1.0 * (s.curve[:, None] == np.unique(s.curve)) for s in (band, reference)]
        block = Block(
            (cells[0], cells[1]),
            np.append(band.value, reference.value)[:, None],
            (means[0], means[1]),
            np.append(band.variance, reference.variance),
        )
        pieces.append(Piece(block, response(_offset(rests)), band.group[0], np.array([number])))
    return pieces


def levels_of(campaign: Campaign) -> Levels:
    """Return the groups' levels, with noise scales that start within what the scatter allows."""
    sizes = np.bincount(campaign.band.group)
    noise, gains = np.empty((2, sizes.size, 2))
    for column, side in enumerate(campaign.ordinary):
        for group in range(sizes.size):
            own = side.where(side.group == group)
            own = own.where(np.argsort(own.curve, kind="stable"))
            most = max(scatter_variance(own.value) / own.variance.mean(), _LEAST_NOISE)
            noise[group, column] = np.clip(1, 0.3 * most, most)
            gains[group, column] = np.log(own.value.std() + 1e-3 * side.value.std())
    return Levels(
        np.outer(sizes / sizes.sum(), np.ones(3)),
        noise,
        # Any small value serves as a start.
        1e-3 * noise.min() * campaign.shares_noise,
        KNOWN_MEANS if campaign.is_fractional else UNKNOWN_MEANS,
        _ERROR_BAR_SPREAD if campaign.has_errors else _SCATTER_SPREAD,
        None if campaign.is_fractional else gains - gains.mean(axis=0),
    )


def noise_powers(campaign: Campaign, scales: Floats, mean: Any = np.mean) -> Floats:
    """Return the two bands' noise powers per Hz, given each group's (rows) noise factors."""
    sides = enumerate(campaign.ordinary)
    variances = [mean(side.variance * scales[side.group, column]) for column, side in sides]
    return 2 * campaign.cadence * np.array(variances)

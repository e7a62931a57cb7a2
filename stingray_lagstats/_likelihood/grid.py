"""A campaign's points as the data of a fit, with their times rounded to a grid of lags."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import fft, linalg

from .._common.arrays import Floats, Integers
from .._inference import priors
from .._inference.blocks import OneBandBlock, PointBlock
from .._inference.covariance import Covariance
from .._inference.gaussian_likelihood import GaussianLikelihood
from .._inference.observations import Observations
from .._inference.posterior import Data, Term
from .._inputs.time_bins import scatter_variance
from .._statistics.recipe import Recipe
from .campaign import Campaign, Samples

# Cells per cadence, and the alias orders that then reach as far.
_GRIDS = {1: 4, 2: 2, 4: 2, 8: 1, 16: 1, 32: 1}
# In cadences. Jitter of this size adds under 0.5% to a ν^-2 spectrum at the aliasing limit.
_MOST_JITTER, _MOST_SHIFT = 0.055, 0.15
# Jitter is also noise. It may add this share to the points' own, unless that takes too many cells.
_MOST_ADDED_NOISE = 0.15
_MOST_CELLS = 6000
_LEAST_NOISE = 1e-3
# Random vectors, over all blocks, for the expected information.
_PROBES = 128


def placed(block: Sequence[Samples], cell: float) -> tuple[list[Integers], list[Floats]]:
    """Return the cell of each point of each band, and what is left over in cells."""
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


def cells_per_cadence(campaign: Campaign) -> int:
    """Return the coarsest grid that holds the times well enough."""
    sides = campaign.ordinary
    # The variance that a step adds, over the noise; it grows about in step with the time.
    per_step = min(3 * scatter_variance(side.value) / side.variance.mean() - 3 for side in sides)
    for count in _GRIDS:
        cell = campaign.cadence / count
        rests = [rest / count for block in campaign.blocks for rest in placed(block, cell)[1]]
        jitter = np.sqrt(np.mean(np.concatenate([np.diff(rest) for rest in rests]) ** 2))
        is_close = jitter < _MOST_JITTER and max(map(np.ptp, rests)) < 2 * _MOST_SHIFT
        is_quiet = jitter * per_step < _MOST_ADDED_NOISE
        if is_close and (is_quiet or 2 * campaign.spans.max() / cell > _MOST_CELLS):
            break
    return count


def _grid_of(campaign: Campaign) -> tuple[Recipe, Callable[[float], Covariance]]:
    """Return the grid that holds the longest block, and its response for an offset in cells."""
    count = cells_per_cadence(campaign)
    cell = campaign.cadence / count
    grid = Recipe(fft.next_fast_len(int(campaign.spans.max() / cell) + 4), cell, campaign.width)

    @cache
    def response(offset: float) -> Covariance:
        return Covariance(grid, 5, _GRIDS[count], offset * cell - campaign.shift)

    return grid, response


def unknown_means(curve: Integers) -> Floats:
    """Return a column of ones for each light curve that some points came from."""
    return 1.0 * (curve[:, None] == np.unique(curve))


def block_terms(
    campaign: Campaign, stacks: Sequence[tuple[Sequence[Samples], Floats, Integers]]
) -> list[Term]:
    """Return a term for each stack of like blocks, in which each light curve's mean is unknown.

    A stack has one block's points in one band or both, the values of all its blocks as columns,
    and those blocks' numbers.
    """
    (grid, response), terms = _grid_of(campaign), []
    for sides, values, numbers in stacks:
        cells, rests = placed(sides, grid.dt)
        variances, is_pair = [side.variance for side in sides], len(sides) == 2
        likelihood = GaussianLikelihood(
            PointBlock(cells, variances) if is_pair else OneBandBlock(cells[0], variances[0]),
            values,
            linalg.block_diag(*(unknown_means(side.curve) for side in sides)),
            probes=_PROBES // len(stacks),
            seed=int(numbers[0]),
        )
        own = response(_offset(rests) if is_pair else 0.0)
        exposure = min(side.time.size for side in sides) * campaign.cadence
        filling = min(exposure / grid.segment_size, 1)
        terms.append(Term(likelihood, own, int(sides[0].group[0]), numbers, filling=filling))
    return terms


def campaign_observations(campaign: Campaign) -> tuple[Observations, Floats]:
    """Return the groups, and a start with noise levels within what the scatter allows."""
    sizes = np.bincount(campaign.band.group)
    noise, gains = np.empty((2, sizes.size, 2))
    for column, side in enumerate(campaign.ordinary):
        for group in range(sizes.size):
            own = side.where(side.group == group)
            own = own.where(np.argsort(own.curve, kind="stable"))
            most = max(scatter_variance(own.value) / own.variance.mean(), _LEAST_NOISE)
            noise[group, column] = np.clip(1, 0.3 * most, most)
            gains[group, column] = np.log(own.value.std() + 1e-3 * side.value.std())
    observations = Observations(
        np.outer(sizes / sizes.sum(), np.ones(3)),
        np.ones(noise.shape),
        campaign.shares_noise,
        priors.NOISE_FROM_ERROR_BARS if campaign.has_errors else priors.NOISE_FROM_SCATTER,
        priors.GAINS_OF_FRACTIONAL_DATA if campaign.is_fractional else priors.GAINS_OF_OTHER_DATA,
    )
    gains = np.zeros(gains.shape) if campaign.is_fractional else gains - gains.mean(axis=0)
    return observations, observations.vector(gains, np.log(noise), 0.0)


def campaign_data(campaign: Campaign) -> Data:
    """Return the data of a fit to both bands."""
    stacks = [
        (sides, np.concatenate([side.value for side in sides])[:, None], np.array([number]))
        for number, sides in enumerate(campaign.blocks)
    ]
    return Data(block_terms(campaign, stacks), *campaign_observations(campaign))

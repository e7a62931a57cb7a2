"""Two bands in common blocks, as the data of their joint likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import fft, linalg

from .._common.arrays import Floats, Integers
from .._inference import priors
from .._inference.covariance import Covariance
from .._inference.gaussian_likelihood import GaussianLikelihood, PointBlock
from .._inference.observations import Observations
from .._inference.posterior import Data, Term
from .._inputs.blocks import FEWEST_IN_BLOCK, Blocks, Samples
from .._inputs.time_bins import scatter_variance
from .._regression.grid import unknown_means
from .._statistics.recipe import Recipe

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


@dataclass(frozen=True, eq=False)
class Campaign:
    """The points of a band and a reference; `Blocks` describes the other fields.

    Attributes
    ----------
    shares_noise : bool
        Whether noise common to simultaneous points is fitted.
    shift : float
        The delay in s by which the band's part of each block lies later than the reference's.
    """

    band: Samples
    reference: Samples
    cadence: float
    width: float
    is_fractional: bool
    has_errors: bool
    shares_noise: bool = False
    shift: float = 0.0

    @cached_property
    def blocks(self) -> list[tuple[Samples, Samples]]:
        """Each block's band and reference, with the `shift` taken from the band's times."""
        band = self.band._replace(time=self.band.time - self.shift)
        return list(zip(band.split(), self.reference.split(), strict=True))

    @cached_property
    def ordinary(self) -> tuple[Samples, Samples]:
        """The band and the reference without the points that have huge errors."""
        return self.band.ordinary, self.reference.ordinary

    @cached_property
    def spans(self) -> Floats:
        """Each block's duration in s."""
        return np.array([np.ptp(np.append(a.time, b.time)) + self.cadence for a, b in self.blocks])

    @cached_property
    def of_reference(self) -> Blocks:
        """The reference alone."""
        return Blocks(self.reference, self.cadence, self.width, self.is_fractional, self.has_errors)

    @cached_property
    def longest_delay(self) -> float:
        """Half the span of the longest observation in s, out to which delays are sought."""
        time = np.append(self.band.time, self.reference.time)
        labels = self.of_reference.observations[np.append(self.band.block, self.reference.block)]
        return float(max(np.ptp(time[labels == k]) for k in range(labels.max() + 1)) / 2)

    @property
    def has_own_band(self) -> bool:
        """False for a band that is empty or is the reference, which has the reference's points."""
        return not np.array_equal(self.band.value, self.reference.value)

    @property
    def exposure(self) -> float:
        """The time that the band's points stand for, in s."""
        return self.band.time.size * self.cadence

    def noise_powers(self, factors: Floats, mean: Any = np.mean) -> Floats:
        """Return the two bands' noise powers per Hz, given `Observations.factors`."""
        sides = enumerate(self.ordinary)
        variances = [mean(side.variance * factors[side.group, 1, k]) for k, side in sides]
        return 2 * self.cadence * np.array(variances)

    def shifted(self, delay: float) -> "Campaign":
        """Return the campaign with blocks that hold the points which a delay ties together."""
        if self.shares_noise or not self.of_reference.is_cut:
            return self
        shift = round(delay / self.cadence) * self.cadence
        band = self.of_reference.holding(self.band, shift)
        if band.time.size < FEWEST_IN_BLOCK:
            return self
        band, reference = in_common_blocks(band, self.reference)
        return replace(self, band=band, reference=reference, shift=float(shift))


def in_common_blocks(band: Samples, reference: Samples) -> tuple[Samples, Samples]:
    """Return both in the reference's blocks that the band reaches, with the reference's groups."""
    band = band._replace(group=reference.group[np.searchsorted(reference.block, band.block)])
    return band.renumbered(), reference.where(np.isin(reference.block, band.block)).renumbered()


def _placed(block: Sequence[Samples], cell: float) -> tuple[list[Integers], list[Floats]]:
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


def _grid_of(campaign: Campaign) -> tuple[Recipe, Callable[[float], Covariance]]:
    """Return the grid that holds the longest block, and its response for an offset in cells."""
    count = _cells_per_cadence(campaign)
    cell = campaign.cadence / count
    grid = Recipe(fft.next_fast_len(int(campaign.spans.max() / cell) + 4), cell, campaign.width)

    @cache
    def response(offset: float) -> Covariance:
        return Covariance(grid, 5, _GRIDS[count], offset * cell - campaign.shift)

    return grid, response


def _observations(campaign: Campaign) -> tuple[Observations, Floats]:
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
        priors.of_noise(campaign.has_errors),
        priors.of_gains(campaign.is_fractional),
    )
    gains = np.zeros(gains.shape) if campaign.is_fractional else gains - gains.mean(axis=0)
    return observations, observations.vector(gains, np.log(noise), 0.0)


def campaign_data(campaign: Campaign) -> Data:
    """Return a term for each block, in which each light curve's mean is unknown."""
    (grid, response), terms = _grid_of(campaign), []
    for number, sides in enumerate(campaign.blocks):
        cells, rests = _placed(sides, grid.dt)
        likelihood = GaussianLikelihood(
            PointBlock(cells, [side.variance for side in sides]),
            np.concatenate([side.value for side in sides])[:, None],
            linalg.block_diag(*(unknown_means(side.curve) for side in sides)),
            probes=_PROBES // len(campaign.blocks),
            seed=number,
        )
        exposure = min(side.time.size for side in sides) * campaign.cadence
        own, filling = response(_offset(rests)), min(exposure / grid.segment_size, 1)
        group, numbers = int(sides[0].group[0]), np.array([number])
        terms.append(Term(likelihood, own, group, numbers, filling=filling))
    return Data(terms, *_observations(campaign))

"""Both bands' points in the blocks that the likelihood takes as independent."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Floats, Integers, group_means
from .._common.errors import InputError
from .._curves.gaps import recurring_gaps
from .._curves.intervals import merged
from .._curves.noise import has_huge_error
from .._curves.points import Points
from .._inference.observations import merged_groups

FEWEST_IN_BLOCK = 3
FEWEST_IN_ALL = 12
# A delay of this share of a block costs the same share of the information.
_SHORT_DELAY = 0.1
# A mean that is this many times the scatter of single points, or their mean's error, is a flux.
_POSITIVE_SIGMAS = 5


class Samples(NamedTuple):
    """One band's points in order of block and time.

    Attributes
    ----------
    value, variance : numpy.ndarray
        The flux over its observation's mean or the band's scatter, and its noise variance.
    curve : numpy.ndarray of int
        The light curve that each came from, which has a mean of its own.
    group : numpy.ndarray of int
        The observations that share a noise scale and a strength of variation.
    """

    time: Floats
    value: Floats
    variance: Floats
    curve: Integers
    group: Integers
    block: Integers

    def where(self, rows: slice | np.ndarray) -> "Samples":
        """Return some of the points."""
        return Samples(*(column[rows] for column in self))  # type: ignore[arg-type]

    @property
    def ordinary(self) -> "Samples":
        """The points that plain means and starting values may use; the likelihood weighs all.

        They are those without a huge error, judged within each light curve and group.
        """
        is_huge = np.zeros(self.time.size, dtype=bool)
        labels = self.curve * (self.group.max() + 1) + self.group
        order = np.argsort(labels, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            is_huge[rows] = has_huge_error(self.value[rows], self.variance[rows])
        return self.where(~is_huge)


@dataclass(frozen=True, eq=False)
class Campaign:
    """The data of a likelihood.

    Attributes
    ----------
    cadence, width : float
        The typical step between points, and the time that one averages over, in s.
    is_fractional : bool
        Whether the fluxes were divided by their means.
    has_errors : bool
        Whether the variances come from error bars or counts, rather than from the scatter.
    shares_noise : bool
        Whether noise common to simultaneous points is fitted.
    shift : float
        The delay in s by which the band's part of each block lies later than the reference's.
    is_joined : bool
        Whether observations that are too short were put on one scale of flux.
    """

    band: Samples
    reference: Samples
    cadence: float
    width: float
    is_fractional: bool
    has_errors: bool
    shares_noise: bool = False
    shift: float = 0.0
    is_joined: bool = False

    @cached_property
    def blocks(self) -> list[tuple[Samples, Samples]]:
        """Each block's band and reference, with the `shift` taken from the band's times."""
        count, split = self.band.block[-1] + 1, []
        for side in (self.band._replace(time=self.band.time - self.shift), self.reference):
            cuts = np.searchsorted(side.block, np.arange(count + 1))
            split.append([side.where(slice(*cuts[k : k + 2])) for k in range(count)])
        return list(zip(*split, strict=True))

    @cached_property
    def ordinary(self) -> tuple[Samples, Samples]:
        """The band and the reference without the points that have huge errors."""
        return self.band.ordinary, self.reference.ordinary

    @cached_property
    def spans(self) -> Floats:
        """Each block's duration in s."""
        return np.array([np.ptp(np.append(a.time, b.time)) + self.cadence for a, b in self.blocks])

    @cached_property
    def limits(self) -> Floats:
        """The reference's first and last time in each block, shape ``(n_blocks, 2)``."""
        return np.array([reference.time[[0, -1]] for _, reference in self.blocks])

    @cached_property
    def observations(self) -> Integers:
        """Each block's observation; one lasts for as long as a light curve runs on."""
        curves = [{*a.curve, *(-1 - b.curve)} for a, b in self.blocks]
        return np.cumsum([0, *(before.isdisjoint(after) for before, after in pairwise(curves))])

    @property
    def is_cut(self) -> bool:
        """Whether any observation has several blocks."""
        return bool(self.observations.size > self.observations[-1] + 1)

    @cached_property
    def longest_delay(self) -> float:
        """Half the span of the longest observation in s, out to which delays are sought."""
        time = np.append(self.band.time, self.reference.time)
        labels = self.observations[np.append(self.band.block, self.reference.block)]
        return float(max(np.ptp(time[labels == k]) for k in range(labels.max() + 1)) / 2)

    @property
    def exposure(self) -> float:
        """The time that the band's points stand for, in s."""
        return self.band.time.size * self.cadence

    @property
    def orbit(self) -> float | None:
        """The period in s of the gaps in the reference, if they have one."""
        reach = self.cadence / 2 * np.array([-1, 1])
        gaps = recurring_gaps(merged(self.reference.time[:, None] + reach, self.cadence / 2))
        return gaps.period if gaps and gaps.is_periodic else None

    @property
    def is_simultaneous(self) -> bool:
        """Whether the bands have the same times."""
        first, second = self.band.time, self.reference.time
        return first.size == second.size and np.allclose(first, second, 0, 1e-3 * self.cadence)

    def noise_powers(self, factors: Floats, mean: Any = np.mean) -> Floats:
        """Return the two bands' noise powers per Hz, given `Observations.factors`."""
        sides = enumerate(self.ordinary)
        variances = [mean(side.variance * factors[side.group, 1, k]) for k, side in sides]
        return 2 * self.cadence * np.array(variances)


def observation_starts(curves: list[Points]) -> Floats:
    """Return the start of each set of light curves that overlap in time."""
    first, last = np.array(sorted((points.time[0], points.time[-1]) for points in curves)).T
    return np.asarray(first[np.append(True, first[1:] > np.maximum.accumulate(last)[:-1])])


def _block_starts(time: Floats, most: float, longest: float) -> list[float]:
    """Cut sorted times into about equal parts within both limits, in wide gaps where possible."""
    by_count, by_span = time.size / most, (time[-1] - time[0]) / longest
    parts = np.ceil(max(by_count, by_span) - 1e-9)
    if parts <= 1:
        return [time[0]]
    place = np.arange(1, time.size) / time.size
    if by_span > by_count:
        place = ((time[1:] + time[:-1]) / 2 - time[0]) / (time[-1] - time[0])
    miss = np.abs(place * parts - parts // 2)
    cut = 1 + int(np.argmax(np.diff(time) / (1 + 5 * miss + (5 * miss) ** 4)))
    return _block_starts(time[:cut], most, longest) + _block_starts(time[cut:], most, longest)


def _joined(curves: list[Points]) -> tuple[Floats, Floats, Floats, Integers]:
    columns = [(p.time, p.flux, p.error, np.full(p.time.size, k)) for k, p in enumerate(curves)]
    time, flux, error, curve = (np.concatenate(column) for column in zip(*columns, strict=True))
    order = np.argsort(time, kind="stable")
    return time[order], flux[order], error[order] ** 2, curve[order]


def is_positive(side: Samples) -> bool:
    """Tell whether every observation has a mean that fractional variations can refer to."""
    side = side.ordinary
    mean = group_means(side.group, side.value)
    scatter = np.sqrt(group_means(side.group, (side.value - mean[side.group]) ** 2))
    return bool(np.all(mean * np.sqrt(np.bincount(side.group)) > _POSITIVE_SIGMAS * scatter))


def scaled(side: Samples, is_fractional: bool, role: str) -> Samples:
    """Return the fluxes over each group's mean, or else over the band's scatter."""
    usual = side.ordinary
    scatter = np.std(usual.value - group_means(usual.curve, usual.value)[usual.curve])
    if not scatter > 1e-12 * np.abs(usual.value).max():
        raise InputError(
            f"The {role} is constant, so it has no lag. Check that the right column or energy "
            "range was read."
        )
    scale = group_means(usual.group, usual.value)[side.group] if is_fractional else scatter
    return side._replace(value=side.value / scale, variance=side.variance / scale**2)


def renumbered(labels: Integers) -> Integers:
    """Return labels that count from zero without a gap, in the same order."""
    return np.unique(labels, return_inverse=True)[1]


def shifted(campaign: Campaign, delay: float) -> Campaign:
    """Return a campaign whose blocks hold the points that a delay ties together.

    A block is blind to a delay that is longer than itself. Nothing changes if no observation is
    cut into blocks, or if the delay is short beside them.
    """
    longest, observations = campaign.spans.max(), campaign.observations
    is_short = abs(delay - campaign.shift) < _SHORT_DELAY * longest
    if is_short or campaign.shares_noise or not campaign.is_cut:
        return campaign
    sides = campaign.band, campaign.reference
    shift = round(delay / campaign.cadence) * campaign.cadence
    time = np.append(sides[0].time - shift, sides[1].time)
    labels = observations[np.append(sides[0].block, sides[1].block)]
    most, block, count = max(a.time.size + b.time.size for a, b in campaign.blocks), 0 * labels, 0
    for observation in range(observations[-1] + 1):
        rows = labels == observation
        cuts = _block_starts(np.sort(time[rows]), most, longest)
        block[rows] = count + np.searchsorted(cuts, time[rows], "right") - 1
        count += len(cuts)
    blocks = np.split(block, [sides[0].time.size])
    is_kept = np.min([np.bincount(b, minlength=count) for b in blocks], axis=0) >= FEWEST_IN_BLOCK
    if not is_kept.any():
        return campaign
    kept = [side._replace(block=b).where(is_kept[b]) for side, b in zip(sides, blocks, strict=True)]
    band, reference = (Samples(*side[:3], *map(renumbered, side[3:])) for side in kept)
    return replace(campaign, band=band, reference=reference, shift=float(shift))


def in_blocks(
    curves: list[list[Points]], starts: Floats, most: float, longest: float
) -> tuple[Samples, Samples, bool]:
    """Return both bands in blocks, and whether they could be made fractional.

    Parameters
    ----------
    starts : numpy.ndarray
        The times at which observations begin; no block spans two.
    most, longest : float
        Limits on a block's points per band and its duration.
    """
    columns = [_joined(side) for side in curves]
    every = np.sort(np.concatenate([time for time, *_ in columns]))
    parts = np.split(every, np.searchsorted(every, starts[1:]))
    cuts = np.concatenate([_block_starts(part, 2 * most, longest) for part in parts])
    blocks = [np.searchsorted(cuts, time, "right") - 1 for time, *_ in columns]
    sizes = np.min([np.bincount(block, minlength=cuts.size) for block in blocks], axis=0)
    is_kept = sizes >= FEWEST_IN_BLOCK
    if sizes[is_kept].sum() < FEWEST_IN_ALL:
        raise InputError(
            f"The bands have {sizes[is_kept].sum()} points in common stretches of time, and lags "
            f"need {FEWEST_IN_ALL}. Check that both are on one clock, or use a smaller `dt` or a "
            "larger `block_size`."
        )
    sides = []
    for (time, flux, variance, curve), block in zip(columns, blocks, strict=True):
        side = Samples(time, flux, variance, curve, np.searchsorted(starts, time, "right"), block)
        side = side.where(is_kept[block])
        sides.append(Samples(*side[:3], *map(renumbered, side[3:])))
    is_fractional = all(map(is_positive, sides))
    band, reference = map(scaled, sides, [is_fractional] * 2, ("band", "reference"))
    variances = [
        group_means(side.group, side.variance) for side in (band.ordinary, reference.ordinary)
    ]
    noise = np.sqrt(np.prod(variances, axis=0))
    groups = merged_groups(noise)
    return (
        band._replace(group=groups[band.group]),
        reference._replace(group=groups[reference.group]),
        is_fractional,
    )

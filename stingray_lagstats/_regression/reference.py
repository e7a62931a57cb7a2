"""All that the bands' regressions need of the reference, computed once (Eq. M2)."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats, Integers
from .._inputs.blocks import Blocks
from .basis import Basis
from .grid import FrequencyGrid, Modes, Sampling
from .psd import Line, Pattern, Psd, PsdFitter

# This bounds the memory that the blocks' spectra take.
_MOST_IN_STACK = 32
# Longer data have their windows, and the correlation between bands, from a sample of this size.
_MOST_SAMPLED = 8192
# In cadences. Delays are sought within stretches of up to this length.
_LONGEST_STRETCH = 2**15


class Stack(NamedTuple):
    """Some blocks of one pattern and one group of observations.

    Attributes
    ----------
    strength, level : float
        Their factors on the PSD and on the pattern's variance.
    signal : numpy.ndarray
        Each mode's variance from each of the `Basis.spectra`.
    alpha, spectra : numpy.ndarray
        α = Py of each block (first axis), and its sums at each frequency times `strength`.
    """

    pattern: Pattern
    modes: Modes
    group: int
    blocks: Integers
    strength: float
    level: float
    signal: Floats
    alpha: Floats
    spectra: Complexes

    @property
    def noise(self) -> Floats:
        """The points' fitted noise variance."""
        return self.level * self.pattern.variance

    @property
    def mean_noise(self) -> float:
        """Its mean, without the points that have huge errors."""
        return float(self.noise[self.pattern.curve >= 0].mean())

    @property
    def variance(self) -> Floats:
        """Each mode's variance, of signal and noise together."""
        return self.strength * self.modes.signal + self.level


class Stretch(NamedTuple):
    """Blocks that follow each other in one observation, with the sums of their α and of ones."""

    blocks: slice
    spectra: Complexes


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference's points, its fitted spectrum, and its blocks ready for a regression.

    Attributes
    ----------
    regressors : dict
        The last band's, which serve the next if it has the same times and delay.
    """

    blocks: Blocks
    psd: Psd
    basis: Basis
    stacks: list[Stack]
    regressors: dict[Any, Floats] = field(default_factory=dict)

    @cached_property
    def _weights(self) -> Floats:
        """Each group's share of the stated noise."""
        usual = self.blocks.ordinary
        return np.bincount(usual.group, usual.variance) / usual.variance.sum()

    @cached_property
    def noise_factor(self) -> tuple[float, float]:
        """The fitted noise variance over that of the error bars, and the error of its logarithm."""
        own = self.psd.covariance[-self.psd.factors.size :, -self.psd.factors.size :][1::2, 1::2]
        factor = self._weights @ np.exp(self.psd.factors[:, 1])
        return float(factor), float(np.sqrt(self._weights @ own @ self._weights))

    @cached_property
    def noise_power(self) -> float:
        """The mean noise power per Hz."""
        stated = float(self.blocks.ordinary.variance.mean())
        return 2 * self.blocks.cadence * stated * self.noise_factor[0]

    @cached_property
    def signal_share(self) -> Floats:
        """The source's share of the power at each frequency."""
        total = self.basis.total
        return total / (total + self.noise_power * self.basis.grid.step)

    @cached_property
    def log_changes(self) -> tuple[Floats, Floats]:
        """The derivatives by the PSD's parameters of ln w at each frequency, and of ln noise."""
        psd, sizes = self.psd, np.bincount(self.blocks.points.group)
        of_groups = np.kron(sizes / sizes.sum(), [1, 0])[:, None] + 0 * self.basis.total
        of_signal = np.vstack([psd.derivatives / self.basis.total, of_groups])
        of_noise = np.zeros(len(of_signal))
        of_noise[-psd.factors.size :] = np.kron(self._weights, [0, 1])
        return of_signal, of_noise

    @cached_property
    def power_err(self) -> Floats:
        """The error of the source's variance in each bin."""
        basis = self.basis
        gradients = basis.inside * basis.density.sum(axis=0) @ self.log_changes[0].T
        return np.sqrt(np.sum(gradients @ self.psd.covariance * gradients, axis=1))

    @cached_property
    def is_sampled(self) -> Any:
        """Mask of the blocks from which the windows are computed: all, or else an even sample."""
        count, size = len(self.blocks.each), self.blocks.points.time.size
        n_kept = min(max(count * _MOST_SAMPLED // size, 4), count)
        return np.isin(np.arange(count), (np.arange(n_kept) + 0.5) * count // n_kept)

    @property
    def is_long(self) -> bool:
        """Whether only some blocks are sampled."""
        return not self.is_sampled.all()

    @cached_property
    def stretches(self) -> tuple[FrequencyGrid, list[Stretch]]:
        """The observations as a whole, for delays that outlast a block, and their grid."""
        blocks, cadence = self.blocks, self.blocks.cadence
        since = blocks.limits[:, 0] - blocks.limits[np.searchsorted(*[blocks.observations] * 2), 0]
        is_new = np.diff(blocks.observations) + np.abs(
            np.diff(since // (_LONGEST_STRETCH * cadence))
        )
        cuts = [0, *(1 + np.flatnonzero(is_new)), since.size]
        parts = [slice(*ends) for ends in pairwise(cuts)]
        grid = FrequencyGrid(cadence, max(np.ptp(blocks.limits[part]) for part in parts) + cadence)
        alphas = {
            k: one.strength * alpha
            for one in self.stacks
            for k, alpha in zip(one.blocks, one.alpha, strict=True)
        }
        stop, found = int(self.basis.around.max() / grid.step) + 2, []
        for part in parts:
            time = np.concatenate([block.time for block in blocks.each[part]])
            alpha = np.concatenate([alphas[k] for k in range(part.start, part.stop)])
            rows = np.array([alpha, np.ones(alpha.size)])
            found.append(Stretch(part, Sampling(grid, time - time[0]).to_spectra(rows, stop)))
        return grid, found


def with_lines(fitter: PsdFitter, psd: Psd, others: tuple[Line, ...]) -> Psd:
    """Add the QPOs of another light curve. Of two that overlap, the clearer one gives the shape."""
    lines = list(psd.lines)
    for other in others:
        same = [k for k, own in enumerate(lines) if own.overlaps(other)]
        if not same:
            variance = float(np.interp(other.centre, psd.grid.freq, psd.components[0]))
            lines.append(other._replace(variance=variance, is_held=True))
        elif other.false_alarm < lines[same[0]].false_alarm:
            lines[same[0]] = other._replace(variance=lines[same[0]].variance, is_held=True)
    return psd if tuple(lines) == psd.lines else fitter.fit(replace(psd, lines=tuple(lines)))


def prepare_reference(fitter: PsdFitter, psd: Psd, edges: Floats) -> Reference:
    """Free the PSD's level in each bin, and keep α and the modes of each block."""
    shares = np.array([fitter.grid.share_within(*ends) for ends in pairwise(edges)])
    psd, blocks = fitter.fit(psd.with_levels(shares)), fitter.blocks
    # The PSD is to be that of all the groups together.
    mean = np.exp(psd.factors[blocks.points.group, 0]).mean()
    lines = tuple(line._replace(variance=mean * line.variance) for line in psd.lines)
    factors = psd.factors - [np.log(mean), 0]
    psd = replace(psd, start=mean * psd.start, lines=lines, factors=factors)
    basis, stacks = Basis(psd, edges, blocks), []
    for pattern, modes in zip(fitter.patterns, fitter.modes_of(basis.total), strict=True):
        signal, modes = modes.variances(basis.spectra), modes._replace(power=np.empty(0))
        for (group, level), numbers in pattern.members.items():
            strength, noise = np.exp(psd.factors[group]) * [1, level]
            for first in range(0, len(numbers), _MOST_IN_STACK):
                some = numbers[first : first + _MOST_IN_STACK]
                weighted = fitter.values(some) @ modes.vectors / (strength * modes.signal + noise)
                alpha = weighted @ modes.vectors.T
                fitted = strength, noise, strength * signal, alpha
                spectra = strength * pattern.sampling.to_spectra(alpha)
                stacks.append(Stack(pattern, modes, group, np.array(some), *fitted, spectra))
    return Reference(blocks, psd, basis, stacks)

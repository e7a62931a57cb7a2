"""All that the bands' regressions need of the reference, computed once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import Complexes, Floats, Integers
from ..._common.memory import require_memory
from ..._inference.qpos import centre_and_width
from ..._inference.running import keeping_factors
from ..._likelihood.campaign import Campaign
from ..._likelihood.grid import unknown_means
from .blocks import Pattern, find_patterns
from .modes import Modes, find_modes
from .reference_psd import ReferencePsd, fit_reference_psd
from .sampling import FrequencyGrid
from .transfer import RangePowers, TransferBasis

# As a share of the noise's variance.
_LEAST_SIGNAL = 1e-12


class Stack(NamedTuple):
    """Some blocks of one pattern.

    Attributes
    ----------
    strength : float
        Their factor on the PSD.
    noise : numpy.ndarray
        The points' fitted noise variance, shape ``(n_points,)``.
    alpha, spectra : numpy.ndarray
        α = Py of each block (first axis), and its sums at each frequency times `strength`.
    """

    pattern: Pattern
    blocks: Integers
    modes: Modes
    strength: float
    noise: Floats
    alpha: Floats
    spectra: Complexes


@dataclass(frozen=True, eq=False)
class Reference:
    """The reference's points, its fitted spectrum, and its blocks ready for a regression."""

    campaign: Campaign
    psd: ReferencePsd
    basis: TransferBasis
    stacks: list[Stack]

    @cached_property
    def powers(self) -> RangePowers:
        """The components of its spectrum within the range."""
        return RangePowers(self.basis, self.campaign.width)

    @cached_property
    def noise_factor(self) -> float:
        """The fitted noise variance over that of the error bars."""
        side = self.campaign.ordinary[1]
        return float(np.average(self.psd.factors[side.group, 1], weights=side.variance))

    @cached_property
    def noise_power(self) -> float:
        """The mean noise power per Hz."""
        stated = float(self.campaign.ordinary[1].variance.mean())
        return 2 * self.campaign.cadence * stated * self.noise_factor

    @cached_property
    def signal_share(self) -> Floats:
        """The source's share of the power at each frequency."""
        total = self.basis.total
        return total / (total + self.noise_power * self.basis.grid.step)

    @property
    def outliers(self) -> Floats:
        """How far each point lies from what all the others predict, in σ."""
        return np.concatenate(
            [s.modes.in_sigmas(s.alpha, 1 / s.modes.filtered) for s in self.stacks]
        )

    @cached_property
    def qpos(self) -> Floats:
        """The centre and half-width of each QPO in Hz, shape ``(n_qpos, 2)``."""
        return np.reshape([centre_and_width(qpo) for qpo in self.psd.posterior.model.qpos], (-1, 2))


def _stacks(pattern: Pattern, basis: TransferBasis, strength: float, factor: float) -> list[Stack]:
    sampling, noise = pattern.sampling, factor * pattern.first.variance
    signals = sampling.covariances(strength * basis.parts, sampling)
    modes = find_modes(signals, noise, unknown_means(pattern.first.curve))
    stacks = []
    for rows in pattern.stacks():
        alpha = (pattern.values[rows] @ modes.vectors * modes.filtered) @ modes.vectors.T
        spectra = strength * sampling.to_spectra(alpha)
        stacks.append(Stack(pattern, pattern.blocks[rows], modes, strength, noise, alpha, spectra))
    return stacks


def fit_reference(
    campaign: Campaign,
    span: tuple[float, float],
    qpos: Floats | None,
    trusts_errors: bool,
    on_step: Callable[[], Any],
) -> Reference:
    """Fit the reference, and keep α and the modes of each block; see `fit_reference_psd`."""
    grid = FrequencyGrid(campaign.cadence, float(campaign.spans.max()))
    patterns = find_patterns(campaign, grid)
    elements = sum(pattern.first.time.size**2 for pattern in patterns)
    require_memory(24.0 * elements, "The blocks' matrices", "Use a larger `dt`.")
    with keeping_factors():
        psd = fit_reference_psd(campaign, patterns, span, qpos, trusts_errors, on_step)
    components = np.array([grid.variances(one, campaign.width) for one in psd.components])
    # A reference of a few photons may be fitted as pure noise, and the regression divides by this.
    least = _LEAST_SIGNAL * campaign.ordinary[1].variance.min() / grid.freq.size
    components[0] = np.maximum(components[0], least)
    basis, stacks = TransferBasis(grid, components, span, campaign.exposure), []
    for pattern in patterns:
        stacks += _stacks(pattern, basis, *psd.factors[pattern.group])
        on_step()
    return Reference(campaign, psd, basis, stacks)

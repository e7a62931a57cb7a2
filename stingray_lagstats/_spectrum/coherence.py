"""A spectrum's coherence, corrected for the noise that its data show."""

import numpy as np

from .._averaging.estimate import Estimate
from .._bias.of_source import source_powers
from .._common.arrays import Floats
from .._statistics.periodograms import intrinsic_coherence

_SIGNIFICANCE = 4.0
# The share of the source's power at the top that a fit may mistake for noise, or the reverse.
_CONFUSION = 0.1


def noise_levels(estimate: Estimate) -> tuple[Floats, Floats]:
    """Return the noise powers and their errors: as stated, unless the powers refute that."""
    estimate = estimate.saved.get("uncut", estimate)
    if "noise_levels" in estimate.saved:
        noise, error = np.array(estimate.saved["noise_levels"])
        return noise, error
    top = estimate.pooled.between(estimate.recipe.freq[-1] / 2, np.inf).merged()
    powers, scatter = np.concatenate(top[1:3]), top.number**-0.5
    # Shared photons are part of each band's stated noise, and other shared terms are not.
    is_other = estimate.floor.kind != "excess" and estimate.shared_err > 0
    noise = estimate.noise + estimate.shared * is_other
    if estimate.provenance.noise and np.all(powers > noise * (1 - _SIGNIFICANCE * scatter)):
        return noise, np.zeros(2)
    noise = source_powers(estimate).noise
    return noise, np.hypot(powers * scatter, _CONFUSION * (powers - noise))


def corrected_coherence(estimate: Estimate) -> tuple[Floats, Floats]:
    """Return the intrinsic coherence and its error."""
    noise, noise_err = (np.outer(part, estimate.white_noise) for part in noise_levels(estimate))
    coherence, error = intrinsic_coherence(
        estimate.matrix, estimate.measured_cross, noise, estimate.m
    )
    signal = np.where(np.isnan(coherence), np.nan, np.stack(estimate.matrix[:2]) - noise)
    shares = noise_err / signal
    return coherence, np.hypot(error, coherence * shares.sum(axis=0))

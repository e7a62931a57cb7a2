"""The coherence of the sources alone, without the noise (Vaughan & Nowak 1997)."""

import numpy as np

from .._common.arrays import Complexes, Floats
from .periodograms import SpectralMatrix

# A band's power must stand this many standard errors above its noise.
_SIGNIFICANCE = 3.0


def intrinsic_coherence(
    matrix: SpectralMatrix, measured_cross: Complexes, noise: Floats, m: Floats
) -> tuple[Floats, Floats]:
    """Return the noise-corrected coherence and its error; NaN where the noise hides a band.

    The estimate is the squared cross spectrum, less its bias, over the noise-subtracted powers.
    The error follows from the covariance of the spectral matrix, to which `measured_cross`
    belongs; it differs from ``matrix.cross`` if shared noise was subtracted.
    """
    powers = np.stack(matrix[:2])
    signals = powers - noise
    signals[signals <= _SIGNIFICANCE * powers / np.sqrt(m)] = np.nan
    product, signal, squared = powers.prod(axis=0), signals.prod(axis=0), np.abs(matrix.cross) ** 2
    measured = np.abs(measured_cross) ** 2
    # Sample powers correlate, so their product has a bias too.
    bias = (product - measured / m) / np.where(m > 1, m - 1 / m, np.nan)
    coherence = (squared - bias) / (signal - measured / m * (signal > 2 * measured / m))

    gains, level = powers / signals, np.maximum(coherence, 0)
    turned = measured_cross * matrix.cross.conj()
    variance = (
        2 * (squared * product + (turned**2).real) / signal**2
        + level**2 * (np.sum(gains**2, axis=0) + 2 * measured / signal)
        - 4 * level * gains.sum(axis=0) * turned.real / signal
    )
    # The first order vanishes where the coherence is one and the noise slight.
    floor = ((product - measured) / signal / m) ** 2
    return coherence, np.sqrt(np.maximum(variance / m, floor))

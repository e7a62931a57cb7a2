"""The lines that frames leave in both bands when the bins hold unequal numbers of them."""

import numpy as np

from .._common.arrays import Floats
from .noise_floor import Pooled

_SIGNIFICANCE = 5.0
# A line is unresolved if it stands this many times above the bins two away.
_CONTRAST = 2.0
_LIKENESS = 0.1


def beat_lines(spectrum: Pooled) -> Floats:
    """Return the frequencies of unresolved lines with no lag, equally strong in both bands."""
    real = spectrum.cross.real
    sides = np.maximum(real[:-4], real[4:])
    is_peak = real[2:-2] > np.maximum(np.maximum(real[1:-3], real[3:-1]), _CONTRAST * sides)
    at = np.flatnonzero(is_peak) + 2
    line, beside = spectrum.where(at), spectrum.where(np.array([at - 2, at + 2]))
    power, reference_power, cross = (
        part - around.mean(axis=0) for part, around in zip(line[1:4], beside[1:4], strict=True)
    )
    scatter = np.sqrt(line.imaginary_variance + beside.real_variance.mean(axis=0) / 2)
    slack = _LIKENESS * cross.real + 2.5 * scatter
    # Unlike a QPO, a change of exposure multiplies both bands alike.
    is_alike = (np.abs(cross.imag) < slack) & (np.abs(power - reference_power) < 2 * slack)
    return np.asarray(line.freq[is_alike & (cross.real > _SIGNIFICANCE * scatter)])

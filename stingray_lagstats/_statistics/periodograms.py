"""The cross-spectral estimators and their asymptotic errors (Eqs. 9, 10 and 18-24)."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, stats

from .._common.arrays import Complexes, Floats
from .recipe import Recipe

ONE_SIGMA = 0.6827
# A band's power must stand this many standard errors above its noise.
_SIGNIFICANCE = 3.0


class SpectralMatrix(NamedTuple):
    """The 2x2 spectral matrix at each frequency (last axis), one-sided."""

    power: Floats
    reference_power: Floats
    cross: Complexes

    @property
    def coherence(self) -> Floats:
        """Eq. 23, taken as zero where a band has no power."""
        product = self.power * self.reference_power
        squared = self.cross.real**2 + self.cross.imag**2
        ratio = np.divide(squared, product, out=np.zeros_like(product), where=product > 0)
        return np.minimum(ratio, 1.0)

    def grouped(self, recipe: Recipe) -> "SpectralMatrix":
        """Average into the recipe's frequency bins (Eq. 15)."""
        return SpectralMatrix(*(recipe.group(part) for part in self))


class Coefficients(NamedTuple):
    """Fourier coefficients of both bands, with shape ``(..., n_segments, n_fourier)``."""

    band: Complexes
    reference: Complexes

    def periodograms(self) -> SpectralMatrix:
        """Return each segment's periodograms and cross-periodogram (Eq. 10)."""
        band, reference = (part.astype(complex, copy=False) for part in self)
        return SpectralMatrix(np.abs(band) ** 2, np.abs(reference) ** 2, band.conj() * reference)

    def average(self) -> SpectralMatrix:
        """Return the mean of `periodograms` over segments (Eq. 18), in little memory."""
        over_segments, m = "...ij,...ij->...j", self.band.shape[-2]
        powers = [
            sum(np.einsum(over_segments, part, part) for part in (band.real, band.imag)) / m
            for band in self
        ]
        cross = np.einsum(over_segments, self.band.conj(), self.reference) / m
        return SpectralMatrix(powers[0], powers[1], cross)


def cut_segments(series: Floats, recipe: Recipe) -> Floats:
    """Return a view of an unbroken series (last axis) as segments laid from its start."""
    return sliding_window_view(series, recipe.n_bins, axis=-1)[..., :: recipe.step, :]


def fourier_coefficients(
    segments: Floats, recipe: Recipe, scale: Floats | float = 1.0
) -> Complexes:
    """Return Eq. 9, whose square is one-sided power; `scale` is the inverse of the mean."""
    if recipe.taper is not None:
        segments = segments - segments.mean(axis=-1, keepdims=True)
        segments *= recipe.window
    coefficients = fft.rfft(segments, axis=-1)
    # Scaling the real and imaginary parts spares a complex product.
    parts = coefficients.view(coefficients.real.dtype)
    parts *= np.sqrt(2 * recipe.dt / recipe.n_bins) * scale
    return coefficients[..., 1 : recipe.n_fourier + 1]


def noise_power(snr: Floats | float, dt: float) -> Floats:
    """Return the one-sided fractional power of white noise at a given S/N (Eq. C2)."""
    return np.asarray(2 * dt / np.square(snr))


def wrap(phase: Floats) -> Floats:
    """Return the principal value of a phase, in (-π, π]."""
    return phase - 2 * np.pi * np.ceil((phase - np.pi) / (2 * np.pi))


def phase_of(cross: Complexes) -> Floats:
    """Return the phase lag (Eq. 19), in (-π, π]."""
    phase = np.angle(cross)
    return np.where(phase == -np.pi, np.pi, phase)


def to_lag(phase: Floats, freq: Floats) -> Floats:
    """Turn a phase or its error into a time lag or its error (Eqs. 20 and 22)."""
    return phase / (2 * np.pi * freq)


def phase_error(coherence: Floats, m: Floats) -> Floats:
    """Return the phase's standard error (Eq. 21); NaN for m = 1, which has no coherence."""
    with np.errstate(divide="ignore"):
        return np.where(m > 1, np.sqrt((1 - coherence) / (2 * m * coherence)), np.nan)


def coherence_across(matrix: SpectralMatrix, measured_cross: Complexes) -> Floats:
    """Return the coherence with which Eq. 21 holds after a constant left the cross spectrum.

    The scatter is still that of the measured matrix, taken across the new phase.
    """
    squared = np.abs(matrix.cross) ** 2
    rotated = measured_cross * np.exp(-1j * np.angle(matrix.cross))
    across = np.maximum(matrix.power * matrix.reference_power - (rotated**2).real, 0)
    return squared / (squared + across)


def coherence_error(coherence: Floats, m: Floats) -> Floats:
    """Return the coherence's standard error (Eq. 24)."""
    return np.sqrt(2 * coherence / m) * (1 - coherence)


def relative_bias(intrinsic: Floats, expected: Floats, freq: Floats) -> Floats:
    """Return ``(intrinsic - expected) / intrinsic`` (Sect. 5); NaN where the lag vanishes."""
    vanishes = np.abs(intrinsic) <= to_lag(np.asarray(1e-12), freq)
    return (intrinsic - expected) / np.where(vanishes, np.nan, intrinsic)


def student_quantile(level: float, dof: Floats | float) -> Floats:
    """Return the half-width of the central interval of Student's distribution."""
    return np.asarray(stats.t.ppf((1 + level) / 2, dof))


def phase_half_width(coherence: Floats, m: Floats, level: float) -> Floats:
    """Return the half-width of the phase's confidence interval; infinite if unconstrained.

    For Gaussian data, the sine of the phase's error over ``sqrt((1-γ²) / ((2m-2) γ²))``
    follows Student's distribution with ``2m - 2`` degrees of freedom.
    """
    dof = 2 * m - 2
    with np.errstate(divide="ignore", invalid="ignore"):
        sine = student_quantile(level, dof) * np.sqrt((1 - coherence) / (dof * coherence))
        return np.where(sine < 1, np.arcsin(sine), np.inf)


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
    rotated = measured_cross * matrix.cross.conj()
    variance = (
        2 * (squared * product + (rotated**2).real) / signal**2
        + level**2 * (np.sum(gains**2, axis=0) + 2 * measured / signal)
        - 4 * level * gains.sum(axis=0) * rotated.real / signal
    )
    # The first order vanishes where the coherence is one and the noise slight.
    floor = ((product - measured) / signal / m) ** 2
    return coherence, np.sqrt(np.maximum(variance / m, floor))

"""Each band's sums over the frequency range, segment by segment, against one reference."""

from typing import Any, NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats
from .._inputs.series import BandSeries, Series
from .._statistics.periodograms import SpectralMatrix
from .segments import Segments

# Error bars are overruled where the highest frequencies have less power by this many σ.
_TOO_MUCH_NOISE = 5


class Powers(NamedTuple):
    """One series' fractional power.

    Attributes
    ----------
    spectrum : numpy.ndarray
        Its mean periodogram at all frequencies, with noise.
    in_range, noise : numpy.ndarray
        Each segment's mean power in the range, and its white noise level.
    noise_factor : float
        That level over what the error bars imply; NaN if there are none.
    scale : numpy.ndarray
        The factor that made each segment fractional.
    rate : float
        The mean count rate.
    """

    spectrum: Floats
    in_range: Floats
    noise: Floats
    noise_factor: float
    scale: Floats
    rate: float

    @property
    def varies(self) -> bool:
        """Whether there is a fractional spectrum at all."""
        return bool(self.in_range.any())


def _powers(
    segments: Segments, series: Series, spectrum: Floats, in_range: Floats, scaling: tuple
) -> Powers:
    """Add the noise: from the variance, unless the highest frequencies show that it is less."""
    scale, rate = scaling
    top = slice(-max(spectrum.size // 4, 1), None)
    highest = float(spectrum[top].sum() / segments.white[top].sum())
    if series.variance is None:
        return Powers(spectrum, in_range, np.full(len(segments), highest), np.nan, scale, rate)
    noise, factor = segments.noise(series.variance) * scale**2, 1.0
    # Unequal segments average less well than their number says.
    worth = noise.sum() ** 2 / max(np.sum(noise**2), 1e-300) / len(segments)
    m = segments.recipe.broadband_m(segments.runs) * spectrum[top].size * worth
    if highest * (1 + _TOO_MUCH_NOISE / np.sqrt(max(m, 1))) < noise.mean():
        factor = highest / noise.mean()
    return Powers(spectrum, in_range, noise * factor, factor, scale, rate)


class Reference(NamedTuple):
    """The reference's coefficients and powers, and each segment's range mean of ν times power."""

    coefficients: Complexes
    powers: Powers
    moment: Floats


def transform_reference(segments: Segments, series: Series) -> Reference:
    """Transform the reference."""
    scaling = segments.scales(series.counts)
    coefficients = np.empty((len(segments), segments.recipe.n_fourier), dtype=complex)
    for rows, block in segments.transforms(series.counts, scaling[0]):
        coefficients[rows] = block
    power = np.abs(coefficients) ** 2
    chosen = power[:, segments.bins]
    powers = _powers(segments, series, power.mean(axis=0), chosen.mean(axis=1), scaling)
    return Reference(coefficients, powers, chosen @ segments.freq / segments.freq.size)


class BandSums(NamedTuple):
    """A band against the reference; the noise that they share is out of every cross spectrum.

    Attributes
    ----------
    spectrum : numpy.ndarray
        The mean cross-periodogram at all frequencies.
    parts, moment : numpy.ndarray
        For each segment, what each part of the range adds to its mean cross-periodogram, and the
        mean of ν times that periodogram.
    shared_noise : float
        The mean level that was taken out.
    shared_err : float
        Its error, where it was measured and not counted.
    is_clean : bool
        False if the cross spectrum shows shared noise that is still in it.
    """

    band: Powers
    reference: Powers
    spectrum: Complexes
    parts: Complexes
    moment: Complexes
    shared_noise: float = 0.0
    shared_err: float = 0.0
    is_clean: bool = True

    @property
    def matrix(self) -> SpectralMatrix:
        """Eq. 18 at all frequencies."""
        return SpectralMatrix(self.band.spectrum, self.reference.spectrum, self.spectrum)

    @property
    def rates(self) -> tuple[float, float]:
        """The band's and the reference's mean count rates."""
        return self.band.rate, self.reference.rate

    @property
    def is_reference(self) -> bool:
        """Whether the band is the reference itself."""
        return np.allclose(self.band.spectrum, self.reference.spectrum, rtol=1e-4, atol=0)

    def less_noise(self, segments: Segments, levels: Floats) -> "BandSums":
        """Take white noise, of a given level in each segment, out of the real cross spectrum."""
        white = segments.white[segments.bins] / segments.freq.size
        return self._replace(
            spectrum=self.spectrum - levels.mean() * segments.white,
            parts=self.parts - np.outer(levels, np.add.reduceat(white, segments.part_starts)),
            moment=self.moment - levels * (white @ segments.freq),
            shared_noise=self.shared_noise + float(levels.mean()),
        )


def _shared_noise(segments: Segments, shared: Series | None, band: Powers, other: Powers) -> Floats:
    """Return each segment's real cross power from photons in both bands (Ingram 2019)."""
    if shared is None:
        return np.zeros(len(segments))
    if shared.variance is None:
        return band.noise * other.scale / np.where(band.scale > 0, band.scale, np.inf)
    level = segments.noise(shared.variance, measured_only=True)
    return level * band.noise_factor * band.scale * other.scale


def sum_band(segments: Segments, series: BandSeries, reference: Reference) -> BandSums:
    """Transform a band, and keep only its sums with the reference."""
    if series.reference is not None:
        reference = transform_reference(segments, series.reference)
    bins, n, size = segments.bins, len(segments), segments.freq.size
    scaling = segments.scales(series.own.counts)
    power, in_range = np.zeros(segments.recipe.n_fourier), np.empty(n)
    spectrum, moment = np.zeros(power.size, dtype=complex), np.empty(n, dtype=complex)
    parts = np.empty((n, segments.part_starts.size), dtype=complex)
    for rows, block in segments.transforms(series.own.counts, scaling[0]):
        own, cross = block.real**2 + block.imag**2, np.conjugate(block, out=block)
        cross *= reference.coefficients[rows]
        power += own.sum(axis=0)
        spectrum += cross.sum(axis=0)
        in_range[rows] = own[:, bins].mean(axis=1)
        parts[rows] = np.add.reduceat(cross[:, bins], segments.part_starts, axis=1)
        moment[rows] = cross[:, bins] @ segments.freq
    band = _powers(segments, series.own, power / n, in_range, scaling)
    means: list[Any] = [spectrum / n, parts / size, moment / size]
    sums = BandSums(band, reference.powers, *means)
    return sums.less_noise(segments, _shared_noise(segments, series.shared, band, reference.powers))

"""Gaussian light-curve pairs (Sect. 4), drawn directly at the output resolution."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import fft

from .._common.arrays import Complexes, Floats
from .fejer import density_per_cell
from .process import AliasTail, Process, near_share
from .quadrature import Density, cell_weights, gauss_rule

_SHORTEST = 256
_CHUNK = 2**16
_TREND_CELLS = 24
_MOST_TERMS = 2**28


@dataclass(frozen=True, eq=False)
class PairGenerator:
    """Draws Timmer-Koenig pairs of fractional variations from a 2x2 spectral matrix.

    Attributes
    ----------
    reference, shared, own : numpy.ndarray
        The Cholesky factor at each Fourier frequency: the reference's amplitude, the band's
        response to the same random number, and the band's independent amplitude.
    trend : numpy.ndarray
        Square root of the 2x2 covariance of the slopes per bin. A random slope is all that a
        curve shows of time-scales beyond the period of the Fourier series.
    complete : bool
        False if a sharp feature lay too far above the Nyquist frequency to be included.
    """

    reference: Floats
    shared: Complexes
    own: Floats
    trend: Floats
    complete: bool

    @property
    def period(self) -> int:
        """Length of the Fourier series in bins."""
        return 2 * (self.reference.size - 1)

    def draw(self, rng: np.random.Generator, n_curves: int, n_bins: int) -> Floats:
        """Return the band and the reference, with shape ``(2, n_curves, n_bins)``."""
        normals = rng.standard_normal((2, n_curves, 2 * self.reference.size)).view(complex)
        normals[0] *= self.own
        normals[0] += self.shared * normals[1]
        normals[1] *= self.reference
        curves = fft.irfft(normals, overwrite_x=True)[..., :n_bins]
        slopes = self.trend @ rng.standard_normal((2, n_curves))
        curves += slopes[..., None] * (np.arange(n_bins) - (n_bins - 1) / 2)
        return curves


def draw_bands(generators: list[PairGenerator], rng: np.random.Generator, n_bins: int) -> Floats:
    """Return each generator's band and then their common reference, as rows.

    Given the reference, the bands are independent of each other.
    """
    first = generators[0]
    normals = rng.standard_normal((len(generators) + 1, 2 * first.reference.size)).view(complex)
    slopes = rng.standard_normal(len(generators) + 1)
    for k, generator in enumerate(generators):
        normals[k] = generator.own * normals[k] + generator.shared * normals[-1]
        (band, cross), (_, reference) = generator.trend @ generator.trend.T
        shared = cross / np.sqrt(reference) if reference > 0 else 0.0
        slopes[k] = np.sqrt(max(band - shared**2, 0)) * slopes[k] + shared * slopes[-1]
    normals[-1] *= first.reference
    slopes[-1] *= np.linalg.norm(first.trend[1])
    curves = fft.irfft(normals, overwrite_x=True)[:, :n_bins]
    return np.asarray(curves + np.outer(slopes, np.arange(n_bins) - (n_bins - 1) / 2))


def _cell_integrals(density: Density, first: int, stop: int, landmarks: Floats) -> Complexes:
    """Return the density's integral over cells centred on whole numbers.

    Where the density is smooth its central value serves; narrow lines are integrated.
    """
    centres = np.arange(first - 1, stop + 1)
    values = density(np.maximum(centres, 1).astype(float))
    powers = values[:2].real
    # The second term spares power laws, whose low-frequency error the trend makes up for.
    limit = (1e-2 + 50 / np.maximum(centres[1:-1], 1) ** 2) * powers[:, 1:-1]
    rough = np.any(np.abs(np.diff(powers, 2)) > limit, axis=0) & (powers[:, 1:-1].max(axis=0) > 0)
    centres, values = centres[1:-1], values[:, 1:-1]
    rough = (rough | np.isin(centres, np.round(landmarks))) & (centres > 0)
    if rough.any():
        weights, _ = cell_weights(lambda x: density(x - 0.5), centres[rough], landmarks + 0.5)
        values[:, rough] = weights.sum(axis=-1)
    return values


def _trend_root(density: Density, landmarks: Floats, period: int) -> Floats:
    """Return the slopes' amplitude: what the Fourier series lacks of ``∫ (2πν)² h(ν) dν``."""

    def moment(x: Floats) -> Floats:
        return (2 * np.pi * x / period) ** 2 * np.exp(-((3 * x / _TREND_CELLS) ** 4))

    cells = np.arange(_TREND_CELLS)
    weights, _ = cell_weights(density, cells, landmarks)
    exact = np.sum(weights * moment(cells[:, None] + gauss_rule()[0]), axis=(1, 2))
    series = _cell_integrals(density, 0, _TREND_CELLS, landmarks) @ moment(cells * 1.0)
    band, reference, cross = (exact - series).real
    variances, axes = np.linalg.eigh([[band, cross], [cross, reference]])
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0)))


def series_length(least: int) -> int:
    """Return the period used for a Fourier series of at least this many bins."""
    return 2 * int(fft.next_fast_len((max(least, _SHORTEST) + 1) // 2, real=True))


def pair_generator(
    process: Process,
    dt: float,
    bin_width: float,
    least_period: int,
    noise: Floats | tuple[float, float] = (0.0, 0.0),
) -> PairGenerator:
    """Build the generator of a process seen through Eq. 8, plus white noise of given power."""
    period = series_length(least_period)
    duration, half = period * dt, period // 2
    density = partial(density_per_cell, process, bin_width, duration)
    landmarks = np.array(process.landmarks) * duration
    trend = _trend_root(density, landmarks, period)

    floor = density(np.geomspace(1, half, 32))[:2].real.min()
    needed = AliasTail(dt, bin_width, 2).orders_needed(process, 1e-3 * floor)
    orders = max(int(np.ceil(min(needed, _MOST_TERMS / period))), 4 if bin_width == dt else 16)
    folded = np.zeros((3, period + 1), dtype=complex)
    for offset in range(0, orders * period, period):
        for first in range(0, period, _CHUNK):
            stop = min(first + _CHUNK, period)
            share = near_share(np.arange(offset + first, offset + stop) / (orders * period))
            terms = _cell_integrals(density, offset + first, offset + stop, landmarks)
            folded[:, first:stop] += terms * share
    tail = AliasTail(dt, bin_width, orders).process_covariance(process, half)
    variance = folded[:, : half + 1] + folded[:, : half - 1 : -1].conj()
    variance += 2 / period * fft.rfft(fft.ifftshift(tail, axes=-1))
    variance[:2] += np.asarray(noise)[:, None] / duration

    # From the variance of each sinusoid to that of the real part of its irfft coefficient.
    variance *= (period / 2) ** 2
    variance[:, 0] = 0
    variance[:, half] = 2 * variance[:, half].real
    reference = np.sqrt(np.maximum(variance[1].real, 0))
    shared = variance[2].conj() / np.where(reference > 0, reference, np.inf)
    own = np.sqrt(np.maximum(variance[0].real - np.abs(shared) ** 2, 0))
    return PairGenerator(reference, shared, own, trend, complete=orders >= needed)

"""Time slices, their scores for a change of phase, and whether groups of them agree (Eq. M14)."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._common.arrays import Complexes, Floats, Integers
from .periodograms import SpectralMatrix

# Only a phase that the whole of the data set at this many σ can be seen to change.
_COHERENT_SIGMAS = 3.0
# The least incoherence that coefficients in single precision resolve.
_ROUNDING = 1e-6
_VALUES_AT_ONCE = 2**16


class Slices(NamedTuple):
    """The shortest stretches of time that a result tells apart: segments, or parts of blocks.

    Attributes
    ----------
    limits : numpy.ndarray
        Each one's start and stop in s, shape ``(n_slices, 2)``, in order of time.
    exposure : numpy.ndarray
        Its good time in s.
    observation : numpy.ndarray of int
        The observation that it belongs to, counted from zero.
    rate : numpy.ndarray
        Its mean flux in each band and last in the reference, shape ``(n_slices, n_bands + 1)``.
    freq : numpy.ndarray
        The frequencies of the scores in Hz.
    scores : numpy.ndarray
        Shape ``(3, n_slices, n_bands, n_freq)``. The first is a score whose mean is zero if the
        slice has the phase of the whole. The second is its change per rad, and the third its
        variance.
    """

    limits: Floats
    exposure: Floats
    observation: Integers
    rate: Floats
    freq: Floats
    scores: Floats

    @property
    def time(self) -> Floats:
        """The middle of each slice in s."""
        return np.asarray((self.limits[:, 0] + self.limits[:, 1]) / 2)

    def part(self, bands: slice, bins: slice) -> "Slices":
        """Return the slices of some bands at some frequencies."""
        rate = np.column_stack([self.rate[:, :-1][:, bands], self.rate[:, -1]])
        return self._replace(rate=rate, freq=self.freq[bins], scores=self.scores[..., bands, bins])

    def as_arrays(self) -> dict[str, np.ndarray]:
        """Return the fields by their names in a file."""
        return {f"SLICE_{name.upper()}": values for name, values in self._asdict().items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Slices | None":
        """Return the slices among a file's arrays; None if it has none."""
        if "SLICE_SCORES" not in arrays:
            return None
        return cls(*(arrays[f"SLICE_{name.upper()}"] for name in cls._fields))


def slice_of(limits: Floats, time: Floats) -> Integers:
    """Return the slice that each time lies in, or else the nearest."""
    return np.searchsorted((limits[1:, 0] + limits[:-1, 1]) / 2, time)


def octave_edges(first: int, stop: int) -> Integers:
    """Return the places among the Fourier frequencies at which about equal octaves begin."""
    count = max(round(np.log2((stop + 1) / (first + 1))), 1)
    edges = (first + 1) * ((stop + 1) / (first + 1)) ** (np.arange(count + 1) / count)
    return np.unique(np.round(edges).astype(int) - 1)


def octave_sums(
    band: Complexes, reference: Complexes, edges: Integers, is_tapered: bool
) -> SpectralMatrix:
    """Return each segment's periodograms, summed between edges; shape ``(n_segments, n_octaves)``.

    Leakage pulls the lag of each segment towards zero by a different amount, which would pass for
    a change. So untapered coefficients are replaced by the differences between neighbours, which
    are the coefficients under a sine taper.
    """
    first, stop = int(edges[0]), int(edges[-1])
    starts, sums = edges[:-1] - first, []
    # The last coefficient has no neighbour above it.
    lowest = min(first, band.shape[1] - 1 - (stop - first))
    has_neighbours = not is_tapered and lowest >= 0
    at_once = max(_VALUES_AT_ONCE // (stop - first), 1)
    for row in range(0, len(band), at_once):
        x, y = (side[row : row + at_once] for side in (band, reference))
        if has_neighbours:
            x, y = (np.diff(side[:, lowest : lowest + stop - first + 1]) for side in (x, y))
        else:
            x, y = x[:, first:stop], y[:, first:stop]
        squares = (np.square(side.view(side.real.dtype)) for side in (x, y))
        powers = [np.add.reduceat(square, 2 * starts, axis=1) for square in squares]
        sums.append([*powers, np.add.reduceat(x.conj() * y, starts, axis=1)])
    scale = np.float64(0.5 if has_neighbours else 1)
    power, other, cross = (np.concatenate(part) for part in zip(*sums, strict=True))
    return SpectralMatrix(
        scale * power.astype(float), scale * other.astype(float), scale * cross.astype(complex)
    )


def segment_scores(sums: SpectralMatrix, shared: Floats, m: Floats, inflation: float) -> Floats:
    """Return one band's `Slices.scores`, each with the variance that its own powers imply.

    Parameters
    ----------
    sums : SpectralMatrix
        From `octave_sums`.
    shared : numpy.ndarray
        The shared noise that is to be taken out of those cross spectra.
    m : numpy.ndarray
        The number of independent frequencies in each octave.
    inflation : float
        The factor by which overlap raises the variance of a sum over segments.
    """
    cross = sums.cross - shared
    rotation = np.exp(-1j * np.angle(cross.sum(axis=0)))
    cross *= rotation
    product = sums.power * sums.reference_power
    across = np.maximum(product - (cross.real + shared * rotation.real) ** 2, _ROUNDING * product)
    return np.array([cross.imag, cross.real, across * (inflation / (2 * m - 1))])


def tested_scores(slices: Slices) -> Floats:
    """Return the scores that a test of agreement uses, with shape ``(3, n_slices, n_tests)``.

    Those are each band's at its coherent frequencies, and their sum as for a change of delay.
    """
    _, slope, variance = slices.scores.sum(axis=1)
    is_coherent = (slope > _COHERENT_SIGMAS * np.sqrt(variance)) & (variance > 0)
    is_coherent = is_coherent if is_coherent.any() else variance > 0
    weights = np.divide(slices.freq * slope, variance, out=0 * slope, where=is_coherent)
    # The sum's slope is by the phase at the frequency where the delay is best determined.
    moments = [np.sum(weights * slope * slices.freq**n, axis=1, keepdims=True) for n in (0, 1)]
    ratio = np.divide(slices.freq * moments[0], moments[1], out=0 * slope, where=moments[1] > 0)
    factors = np.array([weights, weights * ratio, weights**2])
    of_delay = np.einsum("psbk,pbk->psb", slices.scores, factors)
    has_several = is_coherent.sum(axis=1) > 1
    return np.concatenate([slices.scores[..., is_coherent], of_delay[..., has_several]], axis=-1)


def chance_of_any(p_value: float, n_tests: int) -> float:
    """Return the chance that the least of so many p-values is this low (Šidák 1967).

    It is too high, and so safe, if the tests are correlated.
    """
    return float(special.bdtrc(0, n_tests, p_value))


def agreement(scores: Floats, part: Integers) -> float:
    """Return the probability that parts with one phase differ as much as these do (Eq. M14).

    Parameters
    ----------
    scores : numpy.ndarray
        From `tested_scores`.
    part : numpy.ndarray of int
        The part that each slice is in, counted from zero; negative for none.
    """
    members = 1.0 * (part == np.arange(part.max() + 1)[:, None])
    score, slope, variance = members @ scores
    # Where the slices scatter about their part's phase by more than they should, that counts.
    phase = np.arctan2(score, slope)
    cos, sin = members.T @ np.cos(phase), members.T @ np.sin(phase)
    variance = np.maximum(variance, members @ (scores[0] * cos - scores[1] * sin) ** 2)
    weights = np.divide(1, variance, out=0 * variance, where=variance > 0)
    information = np.maximum(np.sum(weights * slope**2, axis=0), np.finfo(float).tiny)
    common = np.sum(weights * slope * score, axis=0) / information
    chi2 = np.sum(weights * (score - slope * common) ** 2, axis=0)
    dof = np.count_nonzero(weights, axis=0) - 1
    p_values = special.chdtrc(dof[dof > 0], chi2[dof > 0])
    return chance_of_any(p_values.min(), p_values.size) if p_values.size else 1.0


def equal_parts(values: Floats, exposure: Floats, n: int) -> Integers:
    """Return which of n parts of about equal exposure each value is in, from the lowest up.

    Equal values stay together, and one that is not finite is in none, which is marked -1.
    """
    is_known, part = np.isfinite(values), np.full(values.size, -1)
    place = np.unique(values[is_known], return_inverse=True)[1]
    weight = np.bincount(place, exposure[is_known])
    below = (np.cumsum(weight) - weight / 2) / weight.sum()
    part[is_known] = (n * below).astype(int)[place]
    return part

"""How much each frequency of the range counts, and so the one frequency of all bands."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats
from .jackknife import trial_error, trials_of
from .segments import Segments
from .sums import BandSums, Reference

_THREE_SIGMA = 0.9973
# The reference's own power weights the frequencies if it is this many σ above its noise.
_CLEAR_SIGNAL = 5


class Weights(NamedTuple):
    """Shares of the frequencies in the range, and the trials of their mean frequency."""

    shares: Floats
    freq: Floats

    @classmethod
    def of(cls, spectrum: Floats, total: Floats, moment: Floats, freq: Floats) -> "Weights":
        """Take a spectrum, and the trials of its mean and of the mean of ν times it."""
        mean = moment / np.where(total > 0, total, np.inf)
        return cls(spectrum / spectrum.sum(), np.clip(mean, freq[0], freq[-1]))

    def relative_width(self, freq: Floats) -> float:
        """Return the standard deviation of the frequencies over their mean."""
        return float(np.sqrt(max(self.shares @ (freq / self.freq[0] - 1) ** 2, 0)))

    def towards(self, other: "Weights", segments: Segments) -> "Weights":
        """Move towards noisier weights, as far as their frequency differs beyond chance."""
        apart = other.freq - self.freq
        chance = float(trial_error(apart, segments, _THREE_SIGMA))
        if not abs(apart[0]) > chance:
            return self
        step = 1 - (chance / apart[0]) ** 2
        return Weights(*(a + step * (b - a) for a, b in zip(self, other, strict=True)))


def common_weights(segments: Segments, reference: Reference, pooled: Weights | None) -> Weights:
    """Weight by the reference's power, unless the bands together show their cross power differs."""
    powers, freq, white = reference.powers, segments.freq, segments.white[segments.bins]
    signal = powers.in_range - powers.noise * white.mean()
    is_clear = signal.mean() * np.sqrt(segments.m) > _CLEAR_SIGNAL * powers.noise.mean()
    if pooled and not is_clear:
        return pooled
    noise = powers.noise * is_clear
    own = Weights.of(
        powers.spectrum[segments.bins] - noise.mean() * white,
        trials_of(powers.in_range - noise * white.mean()),
        trials_of(reference.moment - noise * np.mean(white * freq)),
        freq,
    )
    return own.towards(pooled, segments) if pooled else own


def _unturned(cross: Complexes, freq: Floats) -> Complexes:
    """Take out the slope of a cross spectrum's phase, up to that of a constant delay."""
    phase = np.angle(cross.sum())
    level = cross * np.exp(-1j * phase)
    centre = np.clip(level.real @ freq / level.real.sum(), freq[0], freq[-1])
    offsets = freq - centre
    slope = level.imag @ offsets / max(level.real @ offsets**2, 1e-300)
    low, high = sorted((0.0, phase / centre))
    return np.asarray(cross * np.exp(-1j * np.clip(slope, low, high) * offsets))


def cross_weights(segments: Segments, bands: list[BandSums], shares: Floats) -> Weights:
    """Return the weights of some bands' cross spectra, each turned to zero phase and summed."""
    turns = shares / np.array([band.parts.sum() for band in bands])
    spectra = np.array([band.spectrum[segments.bins] for band in bands])
    total = (turns @ np.array([band.parts.sum(axis=1) for band in bands])).real
    moment = (turns @ np.array([band.moment for band in bands])).real
    # The real part loses power where the phase has turned away, which would lower the frequency.
    spectrum = (turns @ np.array([_unturned(cross, segments.freq) for cross in spectra])).real
    regained = spectrum - (turns @ spectra).real
    total, moment = total + regained.mean(), moment + np.mean(regained * segments.freq)
    return Weights.of(spectrum, trials_of(total), trials_of(moment), segments.freq)

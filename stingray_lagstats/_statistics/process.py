"""A continuous two-band random process, described by its spectra."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Floats


class Spectra(NamedTuple):
    """One-sided intrinsic spectra; the cross spectrum is ``amplitude * exp(i phase)``."""

    power: Floats
    reference_power: Floats
    amplitude: Floats
    phase: Floats


@dataclass(frozen=True)
class Process:
    """Spectra as a function of positive frequency.

    Attributes
    ----------
    spectra : callable
        Maps frequencies in Hz to `Spectra`.
    landmarks : tuple of float
        Frequencies around features so narrow that sampling could miss them.
    """

    spectra: Callable[[Floats], Spectra]
    landmarks: tuple[float, ...] = ()

    def density(self, freq: Floats, bin_width: float) -> Complexes:
        """Return both powers and the cross spectrum as rows, with the sinc² of Eq. 8."""
        spectra = self.spectra(freq.ravel())
        gain = binning_gain(freq.ravel(), bin_width)
        rows = np.zeros((3, freq.size), dtype=complex)
        rows.real[0], rows.real[1] = spectra.power * gain, spectra.reference_power * gain
        amplitude = spectra.amplitude * gain
        rows.real[2] = amplitude * np.cos(spectra.phase)
        rows.imag[2] = amplitude * np.sin(spectra.phase)
        return rows.reshape(3, *freq.shape)


def binning_gain(freq: Floats, bin_width: float) -> Floats:
    """Return the factor by which averaging over a bin scales a spectrum (Eq. 8)."""
    return np.sinc(freq * bin_width) ** 2

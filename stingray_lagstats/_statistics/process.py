"""A continuous two-band random process, described by its spectra."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common.arrays import Complexes, Floats


class Spectra(NamedTuple):
    """One-sided intrinsic spectra; the cross spectrum is ``amplitude * exp(i phase)``."""

    power: Floats
    reference_power: Floats
    amplitude: Floats
    phase: Floats


def total_spectra(each: Sequence[Spectra]) -> Spectra:
    """Return the spectra of a sum of independent components (Eq. M1).

    The phase keeps the whole turns of the component with the largest cross spectrum.
    """
    if len(each) == 1:
        return each[0]
    power, reference, amplitude, phase = np.moveaxis(np.array(each), 1, 0)
    leading = np.take_along_axis(phase, amplitude.argmax(axis=0)[None], axis=0)[0]
    cross = np.sum(amplitude * np.exp(1j * (phase - leading)), axis=0)
    return Spectra(power.sum(axis=0), reference.sum(axis=0), abs(cross), leading + np.angle(cross))


@dataclass(frozen=True)
class Process:
    """A sum of independent components, each with spectra at every positive frequency.

    Attributes
    ----------
    components : tuple of callable
        Each maps frequencies in Hz to `Spectra`.
    landmarks : tuple of float
        Frequencies around features so narrow that sampling could miss them.
    """

    components: tuple[Callable[[Floats], Spectra], ...]
    landmarks: tuple[float, ...] = ()

    def spectra(self, freq: Floats) -> Spectra:
        """Return the total spectra."""
        return total_spectra([component(freq) for component in self.components])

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

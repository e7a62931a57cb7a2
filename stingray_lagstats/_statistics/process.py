"""A continuous two-band random process, and the far end of its alias sum (Eq. 8)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from .._common.arrays import Complexes, Floats
from .._common.errors import InputError

_PER_OCTAVE = 48
_OCTAVES = 28
_LOG_STEP = np.log(2) / _PER_OCTAVE
# Phase change per e-fold of frequency beyond which the integrand averages to nothing.
_STEEPEST_PHASE = 40.0
_NEARBY_LAGS = np.arange(-2, 3)[:, np.newaxis]


class Spectra(NamedTuple):
    """One-sided intrinsic spectra; the cross spectrum is ``amplitude * exp(i phase)``."""

    power: Floats
    reference_power: Floats
    amplitude: Floats
    phase: Floats


def total_spectra(each: Sequence[Spectra]) -> Spectra:
    """Return the spectra of a sum of independent components (Eq. M7).

    The phase keeps the wraps of the component with the largest cross spectrum.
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


def near_share(x: Floats) -> Floats:
    """Return a smooth step that is one up to x = 0.5 and zero from x = 1."""
    return 0.5 * special.erf(12 * (0.75 - np.clip(x, 0.5, 1))) / special.erf(3) + 0.5


class AliasTail:
    """The covariance carried by the frequencies past the last explicit alias order.

    The sum is split smoothly there. Above it the spectrum is smooth over an order, so it adds to
    the covariance (Eq. A2) only at the few lags where the integrand's phase is stationary.

    Parameters
    ----------
    dt, bin_width : float
        Sampling period and bin width in s.
    orders : int
        Number of explicit orders, each ``1 / dt`` wide. `near_share` fades them out over the
        upper half.
    """

    def __init__(self, dt: float, bin_width: float, orders: int) -> None:
        self._dt = dt
        self.freq = orders / 2 / dt * np.exp(_LOG_STEP * np.arange(_PER_OCTAVE * _OCTAVES))
        measure = (1 - near_share(self.freq * dt / orders)) * self.freq * _LOG_STEP
        # Once sinc² oscillates it is split into its cosines, each with its own stationary lag.
        whole = near_share(self.freq * bin_width / 2)
        self._gain = whole * binning_gain(self.freq, bin_width)
        self._terms = []
        if bin_width > 0:
            envelope = (1 - whole) / (2 * (np.pi * self.freq * bin_width) ** 2)
            self._gain += envelope
            self._terms = [(sign * bin_width, -measure * envelope / 2) for sign in (-1, 1)]
        self._terms.append((0.0, measure * self._gain))

    def operator(self, phase: Floats, n: int) -> Any:
        """Return the sparse map from amplitudes at `freq` to the covariance at lags -n..n-1."""
        omega = 2 * np.pi * self.freq
        delay = (phase[_PER_OCTAVE:] - phase[:-_PER_OCTAVE]) / omega[:-_PER_OCTAVE]
        delay = np.pad(delay, _PER_OCTAVE // 2, mode="edge")
        values, rows, columns = [], [], []
        for offset, weight in self._terms:
            lags = np.round(-(delay + offset) / self._dt) + _NEARBY_LAGS
            shift = offset + lags * self._dt
            steepness = np.abs(omega * (delay + shift)) / _STEEPEST_PHASE
            kept = (steepness < 2.5) & (np.abs(lags) < n)
            node = np.nonzero(kept)[1]
            wave = np.cos(phase[node] + omega[node] * shift[kept])
            # The outermost lag fades out, so that nothing jumps when a fit moves the delay.
            edge = np.clip(2.5 - np.abs(delay + shift)[kept] / self._dt, 0, 0.5)
            fade = np.exp(-(steepness[kept] ** 4)) * np.sin(np.pi * edge) ** 2
            values.append(weight[node] * fade * wave)
            rows.append(lags[kept].astype(int) + n)
            columns.append(node)
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.coo_array(entries, shape=(2 * n, self.freq.size))

    def _decay(self, amplitude: Floats) -> Floats:
        """Return the ratio of the last two terms of the sum over `freq`."""
        terms = amplitude[..., -2:] * (self._gain * self.freq)[-2:]
        return terms[..., 1] / np.where(terms[..., 0] > 0, terms[..., 0], np.inf)

    def covariance(self, operator: Any, amplitude: Floats) -> Floats:
        """Apply an `operator` to amplitudes (rows), continuing the last as a power law."""
        extended = amplitude.copy()
        extended[..., -1] /= 1 - np.minimum(self._decay(amplitude), 1 - 1e-6)
        return np.asarray(operator @ extended.T).T

    def process_covariance(self, process: Process, n: int) -> Floats:
        """Return the covariances of both bands and between them as rows, at lags -n..n-1."""
        each = [component(self.freq) for component in process.components]
        powers = np.stack(total_spectra(each)[:2])
        if np.max(self._decay(powers)) > np.exp(-1e-3 * _LOG_STEP):
            raise InputError(
                "The PSD falls too slowly at high frequency for the variance to be finite, so "
                "the alias sum (Eq. 8) diverges. Sampled data need an index above 1 there, and "
                "binned data one above -1. Steepen the PSD, and give white noise as `snr`."
            )
        autos = self.covariance(self.operator(np.zeros(self.freq.size), n), powers)
        # Each component has a delay of its own, and so its own stationary lags.
        crosses = [self.covariance(self.operator(s.phase, n), s.amplitude[None]) for s in each]
        return np.vstack([autos, np.sum(crosses, axis=0)])

    def orders_needed(self, process: Process, negligible: float) -> float:
        """Return the explicit orders that take in every sharp feature of notable variance."""
        spectra = process.spectra(self.freq)
        power = spectra.power + spectra.reference_power
        roughness = np.abs(np.diff(power, 6))
        sharp = roughness > 1e-3 * power[3:-3]
        sharp &= roughness * (self._gain * self.freq)[3:-3] > negligible
        marks = np.array(process.landmarks)
        if marks.size:
            gain = np.interp(marks, self.freq, self._gain)
            marks = marks[process.spectra(marks).power * gain * marks > negligible]
        return float(2 * self._dt * np.append(self.freq[3:-3][sharp], marks).max(initial=0.0))

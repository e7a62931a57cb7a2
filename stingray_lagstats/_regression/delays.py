"""The delay about which a band is fitted, which sets the phase wraps of its bins (Eq. N6)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, signal

from .._checks.lags import DEEPER
from .._common.arrays import Floats
from .._inference.priors import NOT_WRAPPED, THREE_SIGMA_FALL
from .._inputs.blocks import Samples
from .band_fit import BandFit, BandModes, Power, fit_band, fit_power
from .grid import Sampling
from .pieces import BandPieces, cut_into_pieces, first_scatter
from .reference import Reference

_STEPS_PER_CYCLE = 8
_MOST_PEAKS = 3
# Chance alone gives peaks up to the first of these heights in σ, and never the second.
_LEAST_SIGMAS, _PLAIN_SIGMAS = 2.5, 5.0
# The correlation ranks its peaks only roughly, so those of this share of the highest are fitted.
_SHARE_OF_HIGHEST = 0.55
# Delays at which the bands hardly overlap have no Gaussian statistic.
_LEAST_OVERLAP = 0.05
# A delay of this share of a block costs the same share of the information.
_SHORT_DELAY = 0.1
# Phases that differ by less than this in rad are alike, and a straight line follows such a change.
NEAR_PHASE = 1.0
# A small phase is taken as a delay unless its slope refutes that, since the wrong choice moves it
# by a tenth.
_TWO_SIGMA_FALL = 2.0


class DelayPeak(NamedTuple):
    """A maximum of the correlation: its delay in s, its height in σ, and its delay in cycles."""

    delay: float
    sigmas: float
    cycles: float

    @property
    def log_prior(self) -> float:
        """Each decade of delay has the same weight, and a phase within ±π is expected."""
        return float(NOT_WRAPPED * (abs(self.cycles) < 0.5) - np.log1p(2 * abs(self.cycles)))


_NO_DELAY = DelayPeak(0.0, 0.0, 0.0)


class Correlation(NamedTuple):
    """The peaks of a constant delay's score, the most probable first.

    Attributes
    ----------
    rms_freq : float
        The score's rms frequency in Hz.
    has_trough : bool
        Whether a trough is deeper than any peak is high.
    """

    peaks: list[DelayPeak]
    rms_freq: float
    has_trough: bool


class DelayedFit(NamedTuple):
    """A band's fit about its likeliest delay.

    Attributes
    ----------
    delays : tuple of float
        The peaks that are not ruled out, in s and the best first.
    is_settled : numpy.ndarray of bool
        Whether they all give a bin about the same phase, wraps included.
    chance : float
        That of so good a fit at one delay, if the band were unrelated.
    n_trials : float
        The factor on a false-alarm probability for having searched out to this delay.
    is_opposed : bool
        Whether the band falls as the reference rises, in the slowest variations too.
    """

    fit: BandFit
    delays: tuple[float, ...]
    is_settled: np.ndarray
    chance: float
    n_trials: float
    is_opposed: bool


def _correlation(modes: BandModes, power: Power) -> Correlation:
    """Correlate the whitened points of whole observations, over the bins and the octave below."""
    reference, band = modes.reference, modes.band
    basis, (grid, stretches) = reference.basis, reference.stretches
    alpha, freq = np.zeros(band.points.time.size), grid.freq[: stretches[0].spectra.shape[1]]
    for piece, own in zip(band.pieces, modes.to_points(modes.values / power.variance), strict=True):
        alpha[piece.places] = own
    # A QPO has a phase of its own, so only the continuum counts.
    weight = np.interp(freq, basis.grid.freq, basis.components[0])
    weight *= grid.share_within(basis.around.min() / 2, basis.around.max())[: freq.size]
    sums, squares = np.zeros((2, freq.size), dtype=complex), np.full(freq.size, 1e-300)
    for blocks, theirs in stretches:
        rows = slice(*np.searchsorted(band.points.block, [blocks.start, blocks.stop]))
        if alpha[rows].size:
            time = band.points.time[rows] - reference.blocks.limits[blocks.start, 0]
            mine = Sampling(grid, time).to_spectra(np.array([alpha[rows], 1 + 0 * time]), freq.size)
            sums += mine * theirs.conj()
            squares += np.abs(weight * mine[0] * theirs[0]) ** 2
    seen = weight * np.interp(freq, basis.grid.freq, reference.signal_share)
    centre = float(np.average(freq, weights=seen + 1e-300))
    # Gaps that are short beside the variations hide nothing.
    sums *= [weight, np.exp(-((freq / centre) ** 2))]
    size = fft.next_fast_len(_STEPS_PER_CYCLE * freq.size, real=True)
    score, overlap = fft.fftshift(fft.irfft(sums, size), axes=-1) * size / 2
    overlap = np.maximum(overlap, _LEAST_OVERLAP * overlap.max())
    sigmas = score / np.sqrt(squares.sum() / 2 * overlap / overlap.mean())
    delays = fft.fftshift(fft.fftfreq(size, grid.step))
    sigmas[np.abs(delays) > grid.longest_block / 2] = 0

    index = signal.find_peaks(sigmas, height=1e-9)[0]
    # The top of a parabola through three steps.
    before, top, after = sigmas[index - 1], sigmas[index], sigmas[index + 1]
    steps = (after - before) / (2 * top - before - after + 1e-300) / 2
    tops = delays[index] + steps / (size * grid.step)
    order = np.argsort(-(top**2 / 2 - np.log1p(2 * np.abs(tops * centre))))
    order = order[(np.arange(order.size) < _MOST_PEAKS) | (np.abs(tops[order] * centre) < 0.5)]
    return Correlation(
        [DelayPeak(float(tops[k]), top[k], tops[k] * centre) for k in order],
        float(np.sqrt(np.average(freq**2, weights=squares))),
        bool(-sigmas.min() > max(DEEPER * sigmas.max(), 3)),
    )


def _worth_a_fit(peaks: list[DelayPeak]) -> list[DelayPeak]:
    """Return the highest peaks, and the best whose phase is within ±π; often these are one."""
    nearest = next((peak for peak in peaks if abs(peak.cycles) < 0.5), _NO_DELAY)
    if not peaks or peaks[0].sigmas < _LEAST_SIGMAS:
        return [nearest]
    highest = [p for p in peaks[:_MOST_PEAKS] if p.sigmas > _SHARE_OF_HIGHEST * peaks[0].sigmas]
    return list(dict.fromkeys([*highest, nearest]))


def _middle_phases(fit: BandFit) -> Floats:
    """Return the phase in the middle of each bin, with the wraps of the fit's delay."""
    basis = fit.modes.reference.basis
    levels = basis.to_middles @ fit.coefficients
    return np.asarray(np.pi * (basis.edges[:-1] + basis.edges[1:]) * fit.delay + np.angle(levels))


def _first_modes(reference: Reference, band: BandPieces) -> tuple[BandModes, Power]:
    modes = BandModes(reference, band, [first_scatter(reference, piece) for piece in band.pieces])
    return modes, fit_power(modes)


def _fit_about(
    modes: BandModes, power: Power, delay: float, rest: float, peak: DelayPeak
) -> BandFit:
    fit = fit_band(modes, delay, rest, power)
    if abs(peak.cycles) > 0.5:
        # After a long delay, much of the band echoes times that the reference missed. The first
        # modes take that for incoherence, so the fit starts afresh from a perfect echo.
        echo = np.repeat([power.gain, 0], fit.coefficients.size)
        fit = replace(fit, theta=echo, converged=False).in_exact_modes(power)
    return fit.in_exact_modes(power)


def fit_with_delay(reference: Reference, band: Samples, correlations: Floats) -> DelayedFit | None:
    """Fit a band about each likely delay, and rank them (Eq. N7); None if no block has it."""
    if (pieces := cut_into_pieces(reference, band, correlations)) is None:
        return None
    basis, blocks = reference.basis, reference.blocks
    modes, power = _first_modes(reference, pieces)
    peaks, rms_freq, has_trough = _correlation(modes, power)
    peaks, longest = _worth_a_fit(peaks), basis.grid.longest_block
    is_long = peaks[0].sigmas > _PLAIN_SIGMAS and abs(peaks[0].delay) > _SHORT_DELAY * longest
    # A block is blind to a delay that is longer than itself, so the band's blocks follow it.
    if is_long and blocks.is_cut and not correlations.any():
        shift = round(peaks[0].delay / blocks.cadence) * blocks.cadence
        pieces = cut_into_pieces(reference, band, correlations, shift) or pieces
        modes, power = _first_modes(reference, pieces)
    peaks = [p for p in peaks if abs(p.delay - pieces.shift) <= longest / 2] or [_NO_DELAY]

    # In long data, bands share the regressors of a rounded delay, and their priors take the rest.
    unit, tried = NEAR_PHASE / (2 * np.pi * basis.edges[-1]), dict[float, Any]()
    for peak in peaks[::-1]:
        delay = 2 * unit * round(peak.delay / unit / 2) if reference.is_long else peak.delay
        tried[delay] = peak.delay - delay, peak
    # The lag may also be a constant phase, which has no delay at all.
    costs = np.zeros(len(tried))
    if 0.0 not in tried and (nearest := [p for p in peaks if abs(p.cycles) < 0.5]):
        tried[0.0] = 0.0, nearest[0]
        costs = np.append(costs, _TWO_SIGMA_FALL * (abs(nearest[0].delay) <= unit))
    fits = [_fit_about(modes, power, delay, *own) for delay, own in tried.items()]
    peaks = [peak for _, peak in tried.values()]
    heights = np.array([fit.log_evidence for fit in fits]) + [peak.log_prior for peak in peaks]
    heights -= costs
    order = np.argsort(-heights)
    best, *others = order[heights[order] > heights.max() - THREE_SIGMA_FALL].tolist()
    offsets = [_middle_phases(fits[k]) - _middle_phases(fits[best]) for k in (best, *others)]
    slowest = fits[best].coefficients[: basis.knots.min()].sum().real
    return DelayedFit(
        fits[best],
        tuple(dict.fromkeys(peaks[k].delay for k in (best, *others))),
        np.abs(offsets).max(axis=0) < NEAR_PHASE,
        fits[best].chance(power),
        (1 + 4 * rms_freq * abs(peaks[best].delay)) ** 2,
        bool(has_trough and slowest < 0),
    )

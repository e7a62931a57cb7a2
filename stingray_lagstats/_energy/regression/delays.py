"""The delay about which a band is fitted, and with it the whole turns of its phase (Eq. M32)."""

from typing import NamedTuple

import numpy as np
from scipy import fft, signal, special

from ..._checks.anticorrelation import DEEPER
from ..._common.arrays import Floats
from ..._inference.priors import COHERENCE_FALSE_ALARM, EXPECTED_TURN, RIVAL_MARGIN
from ..._likelihood.correlation import LEAST_OVERLAP, RIVAL_SHARE
from ..._likelihood.delay_scan import LEAST_SIGMAS
from .band_fit import BandFit, BandModes, Power, fit_band, fit_power
from .pieces import BandPieces
from .reference import Reference
from .scatter import ends_matter, exact_scatter, first_scatter
from .transfer import EDGES

_STEPS_PER_CYCLE = 16
_MOST_PEAKS = 3
# A straight line follows a phase that turns by this much in rad from one edge to the other.
_MOST_TURNING = 0.6
_SIGMAS = 3.0


class Peak(NamedTuple):
    """A maximum of the correlation: its delay in s, its height in σ, and its delay in cycles."""

    delay: float
    sigmas: float
    cycles: float

    @property
    def is_unwound(self) -> bool:
        """Whether its phase lies within ±π."""
        return abs(self.cycles) < 0.5

    @property
    def log_prior(self) -> float:
        """Each decade of delay has the same weight, and no whole turn is expected."""
        return float(EXPECTED_TURN * self.is_unwound - np.log1p(2 * abs(self.cycles)))


class DelayedFit(NamedTuple):
    """A band's fit about the likeliest peak.

    Attributes
    ----------
    is_correlated : bool
        Whether the band follows the reference beyond chance, up to just above the range.
    n_trials : float
        The factor on a false-alarm probability for having searched out to this delay.
    is_settled : bool
        Whether every other peak is ruled out, or gives about the same phase.
    is_opposed : bool
        Whether a trough of the correlation is deeper than any peak is high, and the slowest
        variations are opposite.
    """

    fit: BandFit
    peak: Peak
    is_correlated: bool
    n_trials: float
    is_settled: bool
    is_opposed: bool


def _correlation(modes: BandModes, power: Power) -> tuple[Floats, Floats, float, float]:
    """Return delays, their scores in σ, the signal's mean frequency and the score's rms one."""
    basis, grid = modes.reference.basis, modes.reference.basis.grid
    low, high = basis.around
    used = slice(0, int(high / grid.step) + 2)
    weight = (basis.total * grid.share_within(low / 2, high))[used]
    cross, squares, overlap = np.zeros((3, weight.size), dtype=complex)
    whitened = modes.to_points(modes.values / power.variance)
    for piece, values in zip(modes.band.pieces, whitened, strict=True):
        own, theirs = piece.sampling, piece.stack.pattern.sampling
        products = own.to_spectra(values)[:, used].conj() * piece.stack.spectra[piece.rows, used]
        cross += weight * products.sum(axis=0)
        squares += weight**2 * np.sum(np.abs(products) ** 2, axis=0)
        first, second = (s.to_spectra(np.ones((1, s.time.size)))[0, used] for s in (own, theirs))
        overlap += piece.rows.size * first.conj() * second
    freq = grid.freq[used]
    centre = float(np.average(freq, weights=weight * modes.reference.signal_share[used] + 1e-300))
    # Gaps that are short beside the variations hide nothing.
    overlap *= np.exp(-((freq / centre) ** 2))
    overlap[0] /= 2
    size = fft.next_fast_len(_STEPS_PER_CYCLE * freq.size)
    score, overlap = fft.fftshift(fft.fft([cross, overlap], size).real, axes=-1)
    overlap = np.maximum(overlap, LEAST_OVERLAP * overlap.max())
    delays = fft.fftshift(fft.fftfreq(size, grid.step))
    variance = squares.real.sum() / 2 * overlap / overlap.mean()
    within = np.abs(delays) <= grid.longest_block / 2
    rms_freq = float(np.sqrt(np.average(freq**2, weights=squares.real + 1e-300)))
    return delays[within], (score / np.sqrt(variance + 1e-300))[within], centre, rms_freq


def _peaks(delays: Floats, sigmas: Floats, centre: float, rms_freq: float) -> list[Peak]:
    """Return the peaks that are worth a fit; usually one."""
    index = signal.find_peaks(sigmas, height=0)[0]
    # The top of a parabola through three steps.
    before, top, after = sigmas[index - 1], sigmas[index], sigmas[index + 1]
    shifts = (after - before) / (2 * top - before - after + 1e-300) / 2
    tops = np.interp(index + shifts, np.arange(delays.size), delays)
    order = np.argsort(-(top**2 / 2 - np.log1p(2 * np.abs(tops * centre))))
    ranked = [Peak(tops[k], top[k], tops[k] * centre) for k in order]
    peaks, near = ranked[:_MOST_PEAKS], [peak for peak in ranked if peak.is_unwound]
    unwound = near[:1] or [Peak(0.0, 0.0, 0.0)]
    if not peaks or peaks[0].sigmas < LEAST_SIGMAS:
        return unwound
    # Within a quarter of the score's period, no other peak is as near to zero.
    if abs(peaks[0].delay) * max(centre, rms_freq) < 0.25:
        return peaks[:1]
    rivals = [peak for peak in peaks if peak.sigmas > RIVAL_SHARE * peaks[0].sigmas]
    return list(dict.fromkeys([*rivals, *unwound]))


def _false_alarm(fit: BandFit, power: Power) -> float:
    """Apply the score test for one gain at its delay to a fit in the first modes.

    Noise may be above a score of u at zero delay, or rise through it ``exp(-u²/2)`` times in each
    period of delay (Rice 1945). Weighted by ``1 / n_trials``, all delays add up to half a period.
    """
    n_terms, n_qpos = fit.coefficients.size, fit.modes.reference.basis.n_qpos
    delayed = fit.regressors[np.r_[: EDGES.stop + 1, n_terms - n_qpos : n_terms]].sum(axis=0)
    weights = delayed / power.variance
    sigmas = weights @ fit.modes.values / np.sqrt(weights @ delayed + 1e-300)
    return float(special.ndtr(-sigmas) + np.exp(-(max(sigmas, 0) ** 2) / 2) / 2)


def _better_delay(fit: BandFit) -> float | None:
    """Return the group delay in the range, if the phase turns too fast about the fit's delay."""
    span, n_terms = fit.modes.reference.basis.span, fit.coefficients.size
    low, high = ends = fit.coefficients[EDGES]
    variances = fit.covariance.diagonal().reshape(2, n_terms).mean(axis=0)[EDGES]
    turning = float(np.angle(high * low.conjugate()))
    error = np.sqrt(np.sum(variances / (np.abs(ends) ** 2 + 1e-300)))
    if abs(turning) < max(_MOST_TURNING, _SIGMAS * error):
        return None
    delay = fit.delay + turning / (2 * np.pi * (span[1] - span[0]))
    return delay if abs(delay) < fit.modes.reference.basis.grid.longest_block / 2 else None


def _middle_phase(fit: BandFit) -> float:
    """Return the phase in the middle of the range, with the whole turns of the fit's delay."""
    middle = np.mean(fit.modes.reference.basis.span)
    return float(2 * np.pi * middle * fit.delay + np.angle(fit.coefficients[EDGES].sum()))


def _in_exact_modes(fit: BandFit, modes: BandModes, power: Power) -> BandFit:
    """Fit again where the first `modes` do not hold for the fitted transfer function."""
    reference = modes.reference
    scatters = [
        scatter
        if piece.is_like_reference and not ends_matter(reference, piece, fit.cross, fit.delay)
        else exact_scatter(reference, piece, fit.unshared_cross(piece), fit.levels[0])
        for piece, scatter in modes.each
    ]
    if all(scatter.unseen is None for scatter in scatters):
        return fit
    return fit_band(BandModes(reference, modes.band, scatters), fit.delay, power, fit)


def fit_with_delay(reference: Reference, band: BandPieces) -> DelayedFit:
    """Fit a band about each likely delay, and return the best."""
    modes = BandModes(reference, band, [first_scatter(reference, piece) for piece in band.pieces])
    power = fit_power(modes)
    delays, sigmas, centre, rms_freq = _correlation(modes, power)
    peaks = _peaks(delays, sigmas, centre, rms_freq)
    firsts = [fit_band(modes, peak.delay, power) for peak in peaks]
    fits = [_in_exact_modes(first, modes, power) for first in firsts]
    merits = np.array([fit.log_likelihood for fit in fits]) + [peak.log_prior for peak in peaks]
    best = int(np.argmax(merits))
    first, fit, peak = firsts[best], fits[best], peaks[best]
    if (better := _better_delay(fit)) is not None:
        fit = _in_exact_modes(fit_band(modes, better, power, fit), modes, power)
    phases = np.array([_middle_phase(one) for one in fits])
    is_rival = np.abs(phases - phases[best]) > _MOST_TURNING
    is_settled = np.all(merits[is_rival] < merits[best] - RIVAL_MARGIN)
    has_trough = -sigmas.min() > max(DEEPER * sigmas.max(), _SIGMAS)
    is_opposed = has_trough and fit.coefficients[: EDGES.start - 1].sum().real < 0
    n_trials = float(1 + 4 * rms_freq * abs(peak.delay)) ** 2
    is_correlated = _false_alarm(first, power) * n_trials < COHERENCE_FALSE_ALARM
    return DelayedFit(fit, peak, is_correlated, n_trials, bool(is_settled), bool(is_opposed))

"""From the bands' fits to their lags, cross spectra and amplitudes (Eqs. M33-M36)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._common.arrays import Floats
from ..._inference.priors import COHERENCE_FALSE_ALARM
from ..._inference.qpo_table import CHANCE_PHASE_ERROR
from ..._likelihood.layout import aliasing_limit
from ..leftover_noise import distorts_lag
from ..measurement import SHARED_NOISE
from ..verdicts import TURN_IN_DOUBT
from .band_lag import best_frequency
from .between_bands import lag_correlation, model_covariance
from .one_band import FittedBand
from .reference import Reference

_SIGMAS = 3.0
# A lag beyond ±π must be this near in rad, or within three errors, to the delay that set its turn.
_NEAR_DELAY = 1.0
AMPLITUDES = ("cross", "cross_err", "rms", "rms_err", "covariance", "covariance_err")


class Row(NamedTuple):
    """One band's values.

    Attributes
    ----------
    common_err : float
        The part of the lag's error that comes from the reference's power, and moves all bands.
    """

    fields: dict[str, Any]
    fault: str = ""
    lag_err: float = 0.0
    common_err: float = 0.0


class _InRange(NamedTuple):
    """The reference's mean power in the range, without and with noise, and its error."""

    power: float
    total: float
    error: float
    width: float
    m: float

    @classmethod
    def of(cls, reference: Reference) -> "_InRange":
        basis, powers = reference.basis, reference.powers
        width = basis.span[1] - basis.span[0]
        power, noise = powers.power.sum() / width, reference.noise_power
        # In a red spectrum the lowest frequencies dominate, and the others count for less.
        strength = basis.total + noise * basis.grid.step
        evenness = (
            (basis.inside @ strength) ** 2 / (basis.inside @ strength**2) / basis.inside.sum()
        )
        m = max(reference.campaign.exposure * width * evenness, 1.0)
        return cls(power, power + noise, reference.psd.in_range_err / width, width, m)


def _root(variance: float, error: float) -> tuple[float, float]:
    """Return an rms and its error; NaN for a variance that is not positive."""
    return (np.sqrt(variance), error / (2 * np.sqrt(variance))) if variance > 0 else (np.nan,) * 2


def row_of_reference(reference: Reference) -> Row:
    """Return the values of a band that is the reference."""
    own = _InRange.of(reference)
    rms, rms_err = _root(own.power * own.width, own.error * own.width)
    values = complex(own.power), complex(own.error), rms, rms_err, rms, rms_err
    fields = dict(zip(AMPLITUDES, values, strict=True))
    if not reference.campaign.is_fractional:
        fields = {name: value * np.nan for name, value in fields.items()}
    fields |= {"lag": 0.0, "coherence": (own.power / own.total) ** 2, "m": own.m}
    return Row(fields | {"shared_noise": reference.noise_power})


def _amplitudes(
    band: FittedBand, own: _InRange, lag: float, phase: float, phase_err: float
) -> dict[str, Any]:
    """Return the cross, rms and covariance spectra; the errors have the source's randomness."""
    transfer = band.transfer
    modulus, coherent = transfer.amplitude(lag), transfer.coherent_variance
    size, size_err = modulus.value / own.width, transfer.error(modulus) / own.width
    # The regression's slope on the noisy reference, which carries that power's error over.
    slope = (size + band.shared_power * np.cos(phase)) / own.total
    along, across = np.hypot(size_err, slope * own.error), size * phase_err
    cos, sin = np.cos(phase), np.sin(phase)
    variance = coherent.value + transfer.incoherent[0]
    errors = transfer.error(coherent), transfer.incoherent[1], slope**2 * own.error * own.width
    rms, rms_err = _root(variance, float(np.linalg.norm(errors)))
    # Noise across the phase adds to the modulus, most in the faintest bands.
    to_rms = np.sqrt(own.width / own.power)
    covariance = np.sqrt(max(size**2 - min(across, size_err) ** 2, 0)) * to_rms
    covariance_err = np.hypot(size_err, (slope - size / own.power / 2) * own.error) * to_rms
    cross_err = complex(np.hypot(along * cos, across * sin), np.hypot(along * sin, across * cos))
    values = size * np.exp(1j * phase), cross_err, rms, rms_err, covariance, covariance_err
    fields = dict(zip(AMPLITUDES, values, strict=True))
    power = max(variance, 0) / own.width + band.noise_power * transfer.noise_factor
    fields["coherence"] = min(size**2 / max(power * own.total, 1e-300), 1.0)
    return fields | {"m": own.m, "shared_noise": band.shared_power}


def _fault(
    band: FittedBand,
    reference: Reference,
    lag: float,
    freq: float,
    phase_err: float,
    cross: complex,
) -> str:
    """Say why a lag is not reliable; nothing if it is."""
    _, high = reference.basis.span
    noise = np.sqrt(band.noise_power * reference.noise_power)
    sharing, turn = band.sharing, 2 * np.pi * freq
    is_off_peak = turn * abs(lag - band.transfer.near) > max(_NEAR_DELAY, _SIGMAS * phase_err)
    scaled = cross * sharing.floor / (sharing.left * noise) if sharing.left else 0.0
    faults = {
        "aliased": freq > aliasing_limit(reference.campaign),
        "under one cycle": high * reference.basis.grid.longest_block < 1,
        SHARED_NOISE: sharing.left and distorts_lag(sharing.floor, scaled, sharing.rates),
        "too little coherence": phase_err > CHANCE_PHASE_ERROR,
        TURN_IN_DOUBT: not band.is_settled or (turn * abs(lag) > np.pi and is_off_peak),
        "no convergence": not band.converged,
    }
    return next((fault for fault, applies in faults.items() if applies), "")


def _is_coherent(band: FittedBand, phase_err: float) -> bool:
    """Tell whether a band follows the reference beyond chance, as a whole or in the range."""
    # The χ² of the transfer function's two parts is the inverse variance of its phase.
    in_range = special.fdtrc(2, band.influence.dof, 0.5 / phase_err**2)
    return band.is_correlated or in_range * band.n_trials < COHERENCE_FALSE_ALARM


def _row(band: FittedBand, reference: Reference, at: float, freq: float, widening: float) -> Row:
    """Return a band's values, with the continuum's phase taken `at` some frequency."""
    transfer, turn = band.transfer, 2 * np.pi * freq
    lag, own = transfer.lag(at), _InRange.of(reference)
    phase, phase_err = turn * lag.value, turn * transfer.error(lag) * np.sqrt(widening)
    fields = _amplitudes(band, own, lag.value, phase, phase_err)
    # Shared noise is taken out of the real part, and is as uncertain as its size and that power.
    by_noise = np.sin(phase) / max(abs(fields["cross"]), 1e-300)
    noise_err = band.sharing.error * np.sqrt(band.noise_power * reference.noise_power)
    phase_err = np.hypot(phase_err, by_noise * noise_err)
    common = by_noise * band.shared_power * own.error / own.total
    if phase_err > np.pi / 2 or not _is_coherent(band, phase_err):
        phase_err = np.inf
    fault = _fault(band, reference, lag.value, freq, np.hypot(phase_err, common), fields["cross"])
    if not (band.is_fractional and reference.campaign.is_fractional):
        fields |= {name: fields[name] * np.nan for name in AMPLITUDES}
    return Row(fields | {"lag": lag.value}, fault, phase_err / turn, common / turn)


def _model_covariance(bands: list[FittedBand], references: list[Reference]) -> Floats:
    """Return it for the bands of each reference; nothing is known between references."""
    covariance = np.zeros((len(bands), len(bands)))
    for reference in dict.fromkeys(references):
        own = [k for k, other in enumerate(references) if other is reference]
        covariance[np.ix_(own, own)] = model_covariance(
            reference, [bands[k].influence for k in own]
        )
    return covariance


def estimate_bands(
    bands: list[FittedBand], references: list[Reference], whole: Reference
) -> tuple[list[Row], Floats, float]:
    """Return each band's values, the covariance of their lags, and the frequency of those.

    Each band's own entry in `references` is `whole`, unless the band was subtracted from it.
    """
    powers, span = whole.powers, whole.basis.span
    if not bands:
        return [], np.zeros((0, 0)), powers.total_freq(powers.mean_freq[0])
    at = best_frequency(
        [b.transfer for b in bands if b.is_correlated] or [b.transfer for b in bands]
    )
    freq, model = powers.total_freq(at), _model_covariance(bands, references)
    rows = []
    for band, reference, variance in zip(bands, references, model.diagonal(), strict=True):
        widening = band.influence.inflation * variance / band.influence.expected
        rows.append(_row(band, reference, at, freq, widening))
    error, common = np.array([(row.lag_err, row.common_err) for row in rows]).T
    covariance, known = np.diag(error**2), np.flatnonzero(np.isfinite(error))
    if known.size:
        pairs, n_cycles = np.ix_(known, known), whole.campaign.exposure * (span[1] - span[0])
        correlation = lag_correlation(model[pairs], [bands[k].influence for k in known], n_cycles)
        covariance[pairs] = correlation * np.outer(error[known], error[known])
        covariance[pairs] += np.outer(common[known], common[known])
    return rows, covariance, freq

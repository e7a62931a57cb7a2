"""From the bands' sums to their lags, cross spectra and amplitudes, with jackknife errors."""

from typing import Any

import numpy as np

from .._common.arrays import Booleans, Complexes, Floats
from .._statistics import periodograms
from .._statistics.coherence_curve import critical_coherence
from .._statistics.periodograms import ONE_SIGMA, SpectralMatrix, to_lag
from .._statistics.resampling import FEWEST_SEGMENTS
from .._statistics.selection import FEWEST_FOR_ERRORS, occupied_share
from .covariance import lag_covariance
from .jackknife import trial_error, trials_of
from .leakage import intrinsic_lags
from .segments import Segments
from .sums import BandSums, Reference
from .weights import common_weights, cross_weights

# A phase that stays under this in rad is the reference's against itself.
_NO_PHASE = 1e-7
# A cross spectrum that turns by more than this rms in rad over the range tells no weights.
_LITTLE_TURNING = 0.3


def _effective_m(segments: Segments, band: BandSums) -> float:
    """In a red spectrum the lowest frequencies dominate, and the others count for less."""
    strength = np.sqrt(band.band.spectrum * band.reference.spectrum)[segments.bins]
    m = segments.m * occupied_share(np.array([band.band.in_range, band.reference.in_range]))
    return max(m * np.mean(strength) ** 2 / np.mean(strength**2), 1.0)


def _amplitudes(segments: Segments, bands: list[BandSums], cross: Complexes) -> dict[str, Floats]:
    """Return the fractional rms and covariance spectra; NaN where the noise hides the power."""
    white = segments.white[segments.bins].mean()
    width = segments.freq.size / segments.recipe.segment_size
    variance, other = (
        trials_of(np.transpose([p.in_range - p.noise * white for p in powers])) * width
        for powers in ([band.band for band in bands], [band.reference for band in bands])
    )
    rms, other_rms = (np.sqrt(np.where(v[0] > 0, v[0], np.nan)) for v in (variance, other))
    # Noise across the phase adds to the modulus, most in the faintest bands.
    across = trial_error((cross * np.exp(-1j * np.angle(cross[0]))).imag, segments)
    covariance = np.sqrt(np.maximum(np.abs(cross[0]) ** 2 - across**2, 0)) * width / other_rms
    # To first order, since a trial's variance may be negative.
    change = np.abs(cross) * width / other_rms - covariance * other / (2 * other_rms**2)
    return {
        "rms": rms,
        "rms_err": trial_error(variance, segments) / (2 * rms),
        "covariance": covariance,
        "covariance_err": trial_error(change, segments),
    }


def _lag_covariance(
    segments: Segments, bands: list[BandSums], lag: Floats, known: Booleans, exact: Booleans
) -> Floats:
    covariance = np.diag(np.where(exact, 0.0, np.inf))
    if known.any():
        parts = np.stack([band.parts for band, k in zip(bands, known, strict=True) if k], axis=-1)
        covariance[np.ix_(known, known)] = lag_covariance(
            lag[1:, known], parts / parts.sum(axis=(0, 1)), segments.inflation
        )
    return covariance


def estimate_bands(
    segments: Segments, bands: list[BandSums], reference: Reference, shape: Any
) -> dict[str, Any]:
    """Return the measured fields of a `LagEnergySpectrum`, for bands that have power."""
    cross = trials_of(np.transpose([band.parts.sum(axis=1) for band in bands]))
    powers = np.array([[b.band.in_range.mean(), b.reference.in_range.mean()] for b in bands]).T
    coherence = SpectralMatrix(powers[0], powers[1], cross[0]).coherence
    m = np.array([_effective_m(segments, band) for band in bands])
    reliable = (coherence >= critical_coherence(m)) & (m >= FEWEST_FOR_ERRORS)
    reliable &= [band.is_clean for band in bands]

    phase = periodograms.phase_of(cross[0]) + np.angle(cross * cross[0].conj())
    exact = np.abs(phase).max(axis=0) < _NO_PHASE
    phase[:, exact] = 0.0
    phase_err = trial_error(phase, segments)
    widest = periodograms.phase_half_width(coherence, np.asarray(segments.m), ONE_SIGMA)
    known = np.isfinite(widest) & (phase_err < np.pi / 2) & (phase_err > 0)
    # The jackknife needs photons of both bands in several segments.
    fewest = min(len(cross) - 1, FEWEST_SEGMENTS)
    known &= [np.count_nonzero(band.parts.any(axis=1)) >= fewest for band in bands]
    reliable &= known | exact

    width = common_weights(segments, reference, None).relative_width(segments.freq)
    coherent_bands = np.flatnonzero(reliable & known & (np.abs(phase[0]) * width < _LITTLE_TURNING))
    pooled = None
    if coherent_bands.size:
        pooled = cross_weights(
            segments, [bands[i] for i in coherent_bands], phase_err[coherent_bands] ** -2
        )
    common = common_weights(segments, reference, pooled)
    lag = to_lag(phase, common.freq[:, None])
    covariance = _lag_covariance(segments, bands, lag, known, exact)
    shared_err = np.array([band.shared_err for band in bands])
    turning = (1 / np.where(cross[0] == 0, np.inf, cross[0])).imag
    covariance += np.diag(to_lag(shared_err * turning, common.freq[0]) ** 2)

    shares = np.tile(common.shares, (len(bands), 1))
    for index in coherent_bands:
        own = cross_weights(segments, [bands[index]], np.ones(1))
        shares[index] = common.towards(own, segments).shares
    intrinsic, is_reached = intrinsic_lags(segments, reference.powers, shape, phase[0], shares)
    return {
        "freq": common.freq[0],
        "lag": lag[0],
        "lag_covariance": covariance,
        "expected_bias": np.where(is_reached | ~reliable, lag[0] - intrinsic, np.nan),
        "coherence": coherence,
        "m": m,
        "reliable": reliable & segments.recipe.unaliased[segments.bins].all(),
        "cross": cross[0],
        "cross_err": np.hypot(trial_error(cross.real, segments), shared_err)
        + 1j * trial_error(cross.imag, segments),
        "shared_noise": np.array([band.shared_noise for band in bands]),
    } | _amplitudes(segments, bands, cross)

"""From the bands' sums to their lags, amplitudes and expected bias, with jackknife errors."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from .._common.arrays import Booleans, Complexes, Floats
from .._inference.averages import Averages, merged
from .._inference.segments import fit_psds
from .._models.cross_spectrum import lag_phase
from .._statistics import periodograms
from .._statistics.coherence_curve import FEWEST_FOR_ERRORS, critical_coherence, occupied_share
from .._statistics.periodograms import ONE_SIGMA, SpectralMatrix, student_quantile, to_lag
from .._statistics.resampling import FEWEST_SEGMENTS, n_alike, variance_of_sum
from .segments import BandSums, Powers, ReferenceSums, Segments, trial_error, trials_of
from .shape_errors import along, as_fields, without_scale

_THREE_SIGMA = 0.9973
# The reference's own power weights the frequencies if it is this many σ above its noise.
_CLEAR_SIGNAL = 5
_MOST_FOLDS = 20
_ITERATIONS = 6
_TINY = 1e-12
# Outside the range, bins of this share of their frequency are enough to tell the PSD.
_COARSE_SHARE = 0.1
# The slope under the lowest frequency is all but a guess, and too steep a one over-corrects by
# more than too flat a one under-corrects. docs/validation.rst checks this much flatter.
_FLATTENING = 0.2
# The mean intrinsic phases in rad at which Eq. 13 is evaluated.
_PHASES = np.array([0.005, 0.05, 0.15, 0.3, 0.5, 0.8, 1.2, 1.7, 2.3, 3.0, 4.0])
# A phase that stays under this in rad is the reference's against itself.
_NO_PHASE = 1e-7
# A band whose phase varies over the range by more than this rms in rad sets no weights.
_MOST_PHASE_SPREAD = 0.3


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


def common_weights(segments: Segments, reference: ReferenceSums, pooled: Weights | None) -> Weights:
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


def _without_phase_slope(cross: Complexes, freq: Floats) -> Complexes:
    """Take out the slope of a cross spectrum's phase, up to that of a constant delay."""
    phase = np.angle(cross.sum())
    level = cross * np.exp(-1j * phase)
    centre = np.clip(level.real @ freq / level.real.sum(), freq[0], freq[-1])
    offsets = freq - centre
    slope = level.imag @ offsets / max(level.real @ offsets**2, 1e-300)
    low, high = sorted((0.0, phase / centre))
    return np.asarray(cross * np.exp(-1j * np.clip(slope, low, high) * offsets))


def cross_weights(segments: Segments, bands: list[BandSums], shares: Floats) -> Weights:
    """Return the weights of some bands' cross spectra, each rotated to zero phase and summed."""
    rotations = shares / np.array([band.parts.sum() for band in bands])
    spectra = np.array([band.spectrum[segments.bins] for band in bands])
    total = (rotations @ np.array([band.parts.sum(axis=1) for band in bands])).real
    moment = (rotations @ np.array([band.moment for band in bands])).real
    # The real part loses power where the phase is not zero, which would lower the frequency.
    spectrum = (
        rotations @ np.array([_without_phase_slope(cross, segments.freq) for cross in spectra])
    ).real
    regained = spectrum - (rotations @ spectra).real
    total, moment = total + regained.mean(), moment + np.mean(regained * segments.freq)
    return Weights.of(spectrum, trials_of(total), trials_of(moment), segments.freq)


def _independent_variances(samples: Complexes) -> Floats:
    """Return each band's (last axis) variance about a value common to all in each sample."""
    variances = np.mean(samples.imag**2, axis=0)
    floor = _TINY * variances.max()
    for _ in range(_ITERATIONS):
        weights = 1 / np.maximum(variances, floor)
        own = samples - (samples @ weights / weights.sum())[:, None]
        variances = np.mean(np.abs(own) ** 2, axis=0) / 2 + 1 / weights.sum()
    return np.maximum(variances, floor)


def _expected_form(changes: Floats, variances: Floats) -> Floats:
    """Return independent errors about their weighted mean, plus that mean's own, at full size."""
    weights = 1 / variances
    common = changes @ weights / weights.sum()
    size = np.sum((changes - common[:, None]) ** 2 @ weights) / max(weights.size - 1, 1)
    form = size * (np.diag(variances) - 1 / weights.sum()) + common @ common
    return np.asarray(form + _TINY * np.diag(np.diag(form)))


def _cross_validated(white: Floats) -> Floats:
    """Return ``white.T @ white`` with the eigenvalues that held-out rows show."""
    total, held_out = white.T @ white, np.zeros(white.shape[1])
    for rows in np.array_split(white, min(len(white), _MOST_FOLDS)):
        centre = -rows.sum(axis=0) / (len(white) - len(rows))
        others = total - rows.T @ rows - (len(white) - len(rows)) * np.outer(centre, centre)
        # The last term orders the directions that the other rows leave empty.
        vectors = linalg.eigh(others + np.diag(_TINY * np.arange(held_out.size)))[1]
        held_out += np.sum(((rows - centre) @ vectors) ** 2, axis=0)
    eigenvalues, vectors = linalg.eigh(total)
    alike = n_alike(eigenvalues, len(white))
    held_out[:alike] = held_out[:alike].mean()
    values = optimize.isotonic_regression(held_out).x * np.trace(total) / held_out.sum()
    return np.asarray(vectors * values @ vectors.T)


def lag_covariance(left_out: Floats, samples: Complexes, inflation: float) -> Floats:
    """Return the covariance between bands (last axis).

    The jackknife's own is singular with as many bands as segments, and its inverse is too large
    long before that. So it is whitened by the form that a shared reference gives, independent
    errors plus one that moves all bands. Its eigenvalues are then replaced by the variances that
    held-out segments show along the eigenvectors of the others.

    Parameters
    ----------
    left_out : numpy.ndarray
        The lags with each segment left out.
    samples : numpy.ndarray
        What each segment (first axis) and part of the frequency range adds to each band's cross
        spectrum, over that spectrum. They tell the bands' relative errors better than segments do.
    inflation : float
        The factor by which overlap raises the variance of a mean over segments.
    """
    n, n_bands = left_out.shape
    changes = left_out - left_out.mean(axis=0)
    variances = _independent_variances((samples - samples.mean(axis=0)).reshape(-1, n_bands))
    root = linalg.cholesky(_expected_form(changes, variances), lower=True)
    white = linalg.solve_triangular(root, changes.T, lower=True).T
    middle = _cross_validated(white) if n >= FEWEST_SEGMENTS else np.eye(n_bands)
    covariance = root @ middle @ root.T
    # With Student's factor ±1σ holds 68% for few segments too.
    factor = student_quantile(ONE_SIGMA, max(n / inflation - 1, 1)) * (n - 1) / n
    return np.asarray((covariance + covariance.T) / 2 * variance_of_sum(n, inflation) * factor**2)


def _averages(segments: Segments, reference: Powers) -> Averages:
    """Return the reference's power, as both bands, in bins that are fine within the range."""
    recipe, fine = segments.recipe, segments.coarse.bin_edges
    low, high = segments.edges
    inside = np.append(fine[(fine > low) & (fine < high)], segments.edges)
    wide = recipe.regrouped(np.union1d(merged(recipe, _COARSE_SHARE).bin_edges, inside))
    power = np.maximum(wide.group(reference.spectrum), 1e-20 * reference.spectrum.max())
    return Averages(wide, SpectralMatrix(power, power, 0j * power), segments.runs)


def _measured_phases(segments: Segments, reference: Powers, shape: Any, weights: Floats) -> Floats:
    """Return the phase that each band (columns) would show for each of `_PHASES` times a shape."""
    averages = _averages(segments, reference)
    response, curve = averages.response, fit_psds(averages).curves[0]["psd"]
    theta = curve.start.copy()
    theta[1] -= _FLATTENING
    psd = curve.values(theta, response.freq)[None]
    first, stop = np.searchsorted(averages.recipe.bin_edges, segments.edges)
    starts = averages.recipe.bin_edges[first:stop] - segments.edges[0]
    weights = np.add.reduceat(weights, np.round(starts).astype(int), axis=1)
    # A lag that diverges towards zero frequency must not scramble the phase there.
    unit_phase = shape(np.maximum(response.freq, segments.recipe.freq[0] / 32))
    cross = np.vstack([response(psd, response.kernel(phase * unit_phase)) for phase in _PHASES])
    cross /= response(psd, response.no_phase).real
    return np.unwrap(np.angle(cross[:, first:stop] @ weights.T), axis=0)


def intrinsic_lags(
    segments: Segments, reference: Powers, shape: Any, phases: Floats, weights: Floats
) -> tuple[Floats, Booleans]:
    """Return the lags of a given shape that would be measured as these phases.

    Parameters
    ----------
    weights : numpy.ndarray
        Each band's (first axis) share of its cross spectrum at each frequency of the range.

    Returns
    -------
    lag : numpy.ndarray
        The weighted mean of the intrinsic phase over that of ``2πν``.
    is_reached : numpy.ndarray of bool
        False where no lag of that shape gives so large a phase.
    """
    freq, sizes = segments.freq, np.abs(phases)
    in_range = lag_phase(shape, freq)
    unit = float(np.mean(weights @ in_range))
    if not unit:
        return phases / (2 * np.pi * weights @ freq), np.ones(phases.size, dtype=bool)
    measured = _measured_phases(
        segments, reference, lambda nu: lag_phase(shape, nu) / unit, weights
    )
    means, is_reached = np.empty(phases.size), np.empty(phases.size, dtype=bool)
    for index, found in enumerate(measured.T):
        rising = max(int(np.argmin(np.append(np.diff(found, prepend=0) > 0, False))), 1)
        stretch = np.interp(sizes[index], found[:rising], _PHASES[:rising] / found[:rising])
        means[index], is_reached[index] = phases[index] * stretch, sizes[index] <= found[rising - 1]
    return means * (weights @ in_range) / unit / (2 * np.pi * weights @ freq), is_reached


def _effective_m(segments: Segments, band: BandSums) -> float:
    """In a red spectrum the lowest frequencies dominate, and the others count for less."""
    strength = np.sqrt(band.band.spectrum * band.reference.spectrum)[segments.bins]
    m = segments.m * occupied_share(np.array([band.band.in_range, band.reference.in_range]))
    return max(m * np.mean(strength) ** 2 / np.mean(strength**2), 1.0)


def _between_bands(
    segments: Segments, trials: Floats, parts: Any, known: Booleans, others: Floats
) -> Floats:
    """Return the `lag_covariance` of the `known` bands, and the variances of the `others`.

    `trials` are of a phase or a logarithm, so that a common error moves all bands equally.
    """
    covariance = np.diag(others)
    if known.any():
        covariance[np.ix_(known, known)] = lag_covariance(
            trials[1:, known], parts[..., known], segments.inflation
        )
    return covariance


def _relative_parts(bands: list[BandSums]) -> Complexes:
    """Return each band's (last axis) `BandSums.parts` over their sum."""
    parts = np.stack([band.parts for band in bands], axis=-1)
    total = parts.sum(axis=(0, 1))
    return np.asarray(parts / np.where(total == 0, np.inf, total))


def _shape_errors(
    segments: Segments,
    bands: list[BandSums],
    spectra: tuple[Complexes, Floats, Floats],
    known: Booleans,
    exact: Booleans,
) -> dict[str, Any]:
    """Return the shape errors, given the trials of the cross, rms and covariance spectra."""
    cross, rms, covariance = spectra
    parts, phase = _relative_parts(bands), np.angle(cross[0])

    def between(trials: Floats, size: Floats, parts: Complexes) -> tuple[Floats, Floats]:
        """Return a covariance, and the sizes; NaN for a band too faint to show the scale."""
        is_usable, alone = known & (size > 0), trial_error(trials, segments) ** 2
        alone = np.where(exact, 0, np.where(np.isnan(alone), np.inf, alone))
        unit = np.where(is_usable, size, 1)
        found = _between_bands(segments, trials / unit, parts, is_usable, alone)
        return found * np.outer(unit, unit), np.where(is_usable, size, np.nan)

    cross, polar = cross * np.exp(-1j * phase), np.zeros((2 * len(bands),) * 2)
    for first, trials in enumerate((cross.real, cross.imag)):
        polar[first::2, first::2], size = between(trials, cross[0].real, parts)
    # The error of a measured shared noise is in the real part.
    shared = along(np.exp(-1j * phase) * [band.shared_err for band in bands])[:, 0]
    polar += linalg.block_diag(*map(np.outer, shared, shared))
    # A power has one part where a cross spectrum has two.
    powers = (1 + 1j) * np.stack([band.own_parts for band in bands], axis=-1) * (1 / rms[0] ** 2)
    return as_fields(
        phase,
        without_scale(polar, np.kron(size, [1, 0])),
        without_scale(*between(rms, rms[0], powers)),
        without_scale(*between(covariance, covariance[0], parts)),
    )


def _amplitudes(
    segments: Segments, bands: list[BandSums], cross: Complexes, known: Booleans, exact: Booleans
) -> dict[str, Any]:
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
    modulus = np.abs(cross[0]) * width / other_rms
    trials = cross, (rms + variance / rms) / 2, modulus + change - change[0]
    return _shape_errors(segments, bands, trials, known, exact) | {
        "rms": rms,
        "rms_err": trial_error(variance, segments) / (2 * rms),
        "covariance": covariance,
        "covariance_err": trial_error(change, segments),
    }


def estimate_bands(
    segments: Segments, bands: list[BandSums], reference: ReferenceSums, shape: Any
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
    coherent_bands = np.flatnonzero(
        reliable & known & (np.abs(phase[0]) * width < _MOST_PHASE_SPREAD)
    )
    pooled = None
    if coherent_bands.size:
        pooled = cross_weights(
            segments, [bands[i] for i in coherent_bands], phase_err[coherent_bands] ** -2
        )
    common = common_weights(segments, reference, pooled)
    lag = to_lag(phase, common.freq[:, None])
    covariance = _between_bands(
        segments, lag, _relative_parts(bands), known, np.where(exact, 0.0, np.inf)
    )
    shared_err = np.array([band.shared_err for band in bands])
    phase_change = (1 / np.where(cross[0] == 0, np.inf, cross[0])).imag
    covariance += np.diag(to_lag(shared_err * phase_change, common.freq[0]) ** 2)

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
    } | _amplitudes(segments, bands, cross, known, exact)

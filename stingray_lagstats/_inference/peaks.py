"""Narrow peaks in what a fit leaves unexplained (Eq. M23), as candidates for QPOs."""

from typing import NamedTuple

import numpy as np

from .._common.arrays import Booleans, Complexes, Floats
from .posterior import Posterior, Term
from .wishart_likelihood import WishartLikelihood, as_square

# A window of this share of its frequency holds most of a Lorentzian of quality factor two.
_WIDEST_WINDOW = 0.5
_WINDOWS = np.unique(np.round(1.5 ** np.arange(24)).astype(int))
# The excess power that a fit starts from at least, as a share of the model's.
_LEAST_EXCESS = 0.3


class Peak(NamedTuple):
    """A rough Lorentzian, and about how much it would add to ln L.

    `n_trials` is the number of frequencies searched, as Eq. M24 counts them for this one.
    """

    gain: float
    n_trials: float
    freq: float
    half_width: float
    rms: Floats
    phase: float


class _Columns(NamedTuple):
    """A term's periodograms, each frequency with its bandwidth.

    `m` is the number of independent estimates that a frequency adds to its neighbours.
    `n_segments` is the least that any window holds, where frequencies are oversampled.
    """

    freq: Floats
    bandwidth: Floats
    spectra: Complexes
    m: Floats
    n_segments: Floats


def _columns(term: Term, spectra: Complexes, nyquist: float) -> _Columns:
    likelihood, response = term.likelihood, term.response
    if isinstance(likelihood, WishartLikelihood):
        recipe, kept = response.recipe, likelihood.weights > 0  # type: ignore[union-attr]
        freq, bandwidth = recipe.freq, recipe.widths / recipe.segment_size
        count, n_segments = likelihood.weights, np.zeros(freq.size)
    else:
        bandwidth = np.full(spectra.shape[-1], 0.5 / response.duration)
        freq = np.arange(bandwidth.size) * bandwidth
        kept = (freq * response.duration >= 1) & (freq + bandwidth < nyquist)
        spectra /= 2 * response.duration * term.filling
        spectra[:, 2] *= np.exp(-2j * np.pi * freq * response.offset)  # type: ignore[union-attr]
        n_segments = np.full(freq.size, term.segments.size / term.overlap)
        count = n_segments * term.filling / 2
    return _Columns._make(part[..., kept] for part in (freq, bandwidth, spectra, count, n_segments))


def _pooled(terms: list[_Columns]) -> _Columns:
    """Return the mean of terms with the same frequencies; a noisy one counts for less."""
    _, _, spectra, count, n_segments = (np.array(column) for column in zip(*terms, strict=True))
    weight = count * np.sqrt(np.abs(spectra[:, 1, 0] * spectra[:, 1, 1])) + 1e-300
    shares = weight / weight.sum(axis=0)
    effective = 1 / np.sum(shares**2 / count, axis=0)
    mean = np.einsum("tf,tkrf->krf", count / count.sum(axis=0), spectra)
    least = effective * n_segments.sum(axis=0) / count.sum(axis=0)
    return terms[0]._replace(spectra=mean, m=effective, n_segments=least)


def _largest_ratio(observed: Complexes, expected: Complexes) -> Floats:
    """Return the larger root λ of ``det(observed - λ expected) = 0``, for rows ``(3, n)``."""
    (a1, a2), (b1, b2), a, b = observed[:2].real, expected[:2].real, observed[2], expected[2]
    determinant = np.maximum(b1 * b2 - np.abs(b) ** 2, 1e-12 * b1 * b2) + 1e-300
    half_trace = (a1 * b2 + a2 * b1 - 2 * (a * b.conj()).real) / (2 * determinant)
    product = (a1 * a2 - np.abs(a) ** 2) / determinant
    return np.asarray(half_trace + np.sqrt(np.maximum(half_trace**2 - product, 0)))


class Residuals:
    """The periodograms of all the data, beside those that a fit expects.

    The octaves share a false-alarm probability equally.

    Attributes
    ----------
    inflation : float
        The factor by which segments of unequal noise raise the scatter of a mean periodogram.
    """

    def __init__(self, posterior: Posterior, theta: Floats, nyquist: float) -> None:
        self.duration = posterior.data.duration
        factors = posterior.data.observations.factors(posterior.of_observations(theta))
        terms, by_kind = posterior.data.terms, dict[type, list[_Columns]]()
        for term, spectra in zip(terms, posterior.of_each_term("periodograms", theta), strict=True):
            columns = _columns(term, spectra * factors[term.group, 0, :, None], nyquist)
            by_kind.setdefault(type(term.likelihood), []).append(columns)
        self.inflation = 1.0
        if any(term.segments.size > 1 for term in terms):
            powers = posterior.of_each_term("segment_powers", theta)
            relative = np.concatenate([own / own.mean() for own in powers])
            self.inflation = float(np.mean(relative**2))
        kinds = zip(*map(_pooled, by_kind.values()), strict=True)
        self._all = _Columns(*(np.concatenate(parts, axis=-1) for parts in kinds))
        freq, is_oversampled = self._all.freq, self._all.n_segments > 0
        edges = 2.0 ** np.arange(np.log2(2 * nyquist * self.duration)) / self.duration
        bins = np.unique(np.searchsorted(edges, freq), return_inverse=True)[1]
        counts = np.maximum(np.bincount(bins, np.where(is_oversampled, 0.5, 1.0)), 1)
        self._n_trials = counts.size * counts[bins]

    def strongest(self, low: float, high: float) -> Peak | None:
        """Return the most significant peak, in windows of any width centred between two limits."""
        freq, bandwidth, spectra, count, n_segments = self._all
        columns = freq * bandwidth, bandwidth, spectra * count, count
        running = [np.cumsum(np.insert(part, 0, 0, axis=-1), axis=-1) for part in columns]
        best, highest = None, -np.inf
        for size in _WINDOWS[: np.searchsorted(_WINDOWS, freq.size, side="right")]:
            moment, width, sums, total = (r[..., size:] - r[..., :-size] for r in running)
            centre = moment / width
            is_tried: Booleans = (centre >= low) & (centre <= high)
            is_tried &= (width <= _WIDEST_WINDOW * centre) | (size <= 2)
            if not is_tried.any():
                continue
            ratio = np.maximum(_largest_ratio(*sums), 1e-3)
            # Two frequencies half a cell apart are worth 1.3 independent ones.
            m = np.sqrt(total**2 + 0.75 * n_segments[size // 2 :][: total.size] ** 2)
            gain = np.sign(ratio - 1) * m * (ratio - 1 - np.log(ratio)) / self.inflation
            # With a knot per octave, the smooth PSDs have taken up about this share of a peak.
            gain = np.where(
                is_tried, gain / (1 - np.minimum(width / centre, _WIDEST_WINDOW)), -np.inf
            )
            trials = self._n_trials[size // 2 :][: total.size]
            merit = np.nan_to_num(gain, nan=-np.inf) - np.log(trials)
            if merit[k := int(np.argmax(merit))] > highest:
                highest, spread = merit[k], width[k] * m[k] / total[k]
                best = gain[k], trials[k], centre[k], spread, sums[..., k] / total[k]
        return None if best is None else _as_peak(*best)


def _as_peak(gain: float, n_trials: float, centre: float, width: float, spectra: Complexes) -> Peak:
    """Return the Lorentzian that explains a window's excess, whose shape is an eigenvector."""
    observed, expected = as_square(spectra.T)
    ratios, vectors = np.linalg.eig(np.linalg.pinv(expected) @ observed)
    ratio, vector = ratios.real.max(), vectors[:, ratios.real.argmax()]
    power = max(ratio - 1, _LEAST_EXCESS) / (vector.conj() @ expected @ vector).real
    rms = np.sqrt(power * width) * np.maximum(np.abs(vector), 0.02)
    phase = np.angle(vector[0] * vector[1].conj())
    return Peak(gain, n_trials, centre, min(width, centre) / 5, rms, float(phase))

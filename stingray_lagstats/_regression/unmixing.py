"""Each component's own H in every band, from its share of the reference's power (Eq. M13)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from .._common.arrays import Booleans, Complexes, Floats
from .._common.errors import InputError
from .._inference.goodness import Goodness
from .._inference.maximise import inverse_information
from .._statistics.periodograms import wrap
from .folding import Folding
from .grid import hats
from .psd import Psd
from .psd_sum import PsdSum
from .record import Regression

# Derivatives are taken over this share of an error.
_STEP = 1e-3
# With this share of a band's variance incoherent, the rms of the rest is 10% too low.
_MOST_INCOHERENT, _SIGMAS = 0.2, 3.0


@dataclass(frozen=True, eq=False)
class Unmixing:
    """The linear fit of the components' H to a regression, for one model of the reference's PSD.

    Attributes
    ----------
    terms : numpy.ndarray
        What each complex coefficient multiplies at each frequency (last axis). A smooth continuum
        has several, and any other component a single row of ones.
    owners : numpy.ndarray of int
        The component that each belongs to.
    delayed : numpy.ndarray
        The factor for each band's constant delay, which a smooth continuum's terms have.
    span : pair of float
        The frequencies over which a component is averaged, unless it is a Lorentzian.
    """

    psd: Psd
    folding: Folding
    terms: Floats
    owners: Any
    delayed: Complexes
    span: tuple[float, float]
    noise_power: float

    @classmethod
    def of(cls, psd: Psd, found: Regression, delays: Floats, span: Any) -> "Unmixing":
        """Give a smooth continuum a knot in each bin without a QPO, and join those by lines."""
        freq, count = found.window_freq, len(psd.components)
        first: Floats = np.ones((1, freq.size))
        if not isinstance(psd, PsdSum):
            has_qpo = np.histogram([line.centre for line in psd.lines], found.edges)[0] > 0
            first = first if has_qpo.all() else hats(freq, found.freq[~has_qpo])
        terms = np.vstack([first, np.ones((count - 1, freq.size))])
        if len(terms) > found.freq.size:
            raise InputError(
                f"These data have {found.freq.size} bin(s) of frequency, too few to tell {count} "
                "components apart. Use fewer components, or a smaller `dt`."
            )
        owners = np.append(np.zeros(len(first), dtype=int), np.arange(1, count))
        delayed = np.exp(2j * np.pi * np.outer(delays, freq))
        noise = float(found.cells["reference_noise"][0, 0])
        return cls(psd, Folding.of(found, is_exact=True), terms, owners, delayed, span, noise)

    @cached_property
    def variances(self) -> Floats:
        """Each component's variance at the windows' frequencies, as the points show it."""
        return self.psd.components[:, 1:] + 1e-300

    @cached_property
    def _design(self) -> Floats:
        """What each coefficient's real and imaginary part add to the values, as columns."""
        shapes = (self.terms * (self.variances / self.variances.sum(axis=0))[self.owners]).T
        columns = [
            self.folding.columns(
                part * (self.delayed if owner == 0 else 1 + 0 * self.delayed), shape
            )
            for owner, shape in zip(self.owners, shapes.T[..., None], strict=True)
            for part in (1, 1j)
        ]
        return np.stack(columns, axis=-1).reshape(self.folding.data.size, -1)

    @cached_property
    def solution(self) -> tuple[Floats, Floats]:
        """The coefficients' parts in the order of band, term and part, and their covariance."""
        covariance = inverse_information(self._design.T @ self._design)[0]
        return covariance @ (self.folding.data @ self._design), covariance

    @property
    def goodness(self) -> Goodness:
        """That of the coefficients."""
        residuals = self.folding.data - self._design @ self.solution[0]
        return Goodness.of(float(residuals @ residuals), residuals.size - self._design.shape[1])

    @cached_property
    def weights(self) -> tuple[Floats, Floats]:
        """Each frequency's weight in a component's phase, and that component's variance there."""
        grid, own = self.psd.grid, self.variances
        inside = grid.share_within(*self.span)[1:]
        of_phase = inside * (own / (own.sum(axis=0) + self.noise_power * grid.step)) ** 2 + 1e-300
        variances = inside * own / np.maximum(self.psd.gain[1:], 1e-3) + 1e-300
        return of_phase / of_phase.sum(axis=1, keepdims=True), variances

    @property
    def reference_rms(self) -> Floats:
        """That of each component."""
        both = zip(self.psd.lorentzians, self.weights[1].sum(axis=1), strict=True)
        return np.sqrt([line[0] if line else variance for line, variance in both])

    def quantities(self, parts: Floats) -> Floats:
        """Return phases, rms and cross powers, ``(3, n_rows, n_bands + 1, n_components)``.

        `parts` has rows that are like the `solution`. The last band is the reference, and the
        phases lack any constant delay.
        """
        z = np.ascontiguousarray(parts).view(complex).reshape(len(parts), -1, len(self.terms))
        is_own = self.owners[:, None] == np.arange(len(self.variances))
        phased, sized = (z @ (self.terms @ w.T * is_own / w.sum(axis=1)) for w in self.weights)
        phased, sized = np.pad([phased, sized], [(0, 0), (0, 0), (0, 1), (0, 0)], constant_values=1)
        rms = np.abs(sized) * self.reference_rms
        return np.array([np.angle(phased), rms, rms * self.reference_rms])


def changes_of(best: Unmixing) -> Floats:
    """Return the changes of the `quantities` (second axis) that add up to their covariance.

    Those from the PSD are taken a whole error either way, since a share of it is far from linear.
    """

    def root(covariance: Floats) -> Floats:
        errors = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        values, vectors = linalg.eigh(covariance / errors / errors[:, None])
        return np.asarray((vectors * np.sqrt(np.abs(values)))[:, values > 1e-9].T * errors)

    (parts, covariance), psd = best.solution, best.psd
    moved, scales = [best.quantities(parts + _STEP * root(covariance))], []
    scales += [1 / _STEP] * moved[0].shape[1]
    for step in (*root(psd.covariance), *-root(psd.covariance)):
        other = replace(best, psd=psd.at(np.clip(psd.theta + step, *psd.bounds)))
        moved.append(other.quantities(other.solution[0][None]))
        scales.append(0.5**0.5)
    changes = np.concatenate(moved, axis=1) - best.quantities(parts[None])
    changes[0] = wrap(changes[0])
    return changes * np.reshape(scales, (-1, 1, 1))


def incoherent(best: Unmixing, again: Regression) -> Booleans:
    """Mark the components under which some band is clearly less coherent than their sum."""
    z = best.solution[0].view(complex).reshape(-1, len(best.terms))
    inside = best.psd.grid.shares_in_bins(again.edges)[:, 1:]
    by_term = best.terms * best.variances[best.owners] @ inside.T
    in_bins = best.variances @ inside.T
    predicted = np.abs(z @ by_term) ** 2 / (np.abs(z) ** 2 @ by_term * in_bins.sum(axis=0) + 1e-300)
    seen, error = (again.cells[f"intrinsic_coherence{end}"] for end in ("", "_err"))
    weights = best.weights[1] @ inside.T * in_bins / in_bins.sum(axis=0)
    weights = weights[:, None] * np.isfinite(seen + error)
    weights /= weights.sum(axis=-1, keepdims=True) + 1e-300
    lost, error = (np.sum(weights * np.nan_to_num(x), axis=-1) for x in (predicted - seen, error))
    return np.asarray(np.any(lost > np.maximum(_MOST_INCOHERENT, _SIGMAS * error), axis=1))

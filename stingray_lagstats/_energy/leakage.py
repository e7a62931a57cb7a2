"""The bias of every band's lag, from one model of the reference's PSD (Eq. 13)."""

from typing import Any

import numpy as np

from .._common.arrays import Booleans, Floats
from .._inference.averages import Averages, merged
from .._inference.powers import fit_psds
from .._models.cross_spectrum import lag_phase
from .._statistics.periodograms import SpectralMatrix
from .segments import Segments
from .sums import Powers

# Outside the range, bins of this share of their frequency are enough to tell the PSD.
_COARSE_SHARE = 0.1
# The slope under the lowest frequency is all but a guess, and too steep a one over-corrects by
# more than too flat a one under-corrects. docs/validation.rst checks this much flatter.
_FLATTENING = 0.2
# The mean intrinsic phases in rad at which Eq. 13 is evaluated.
_PHASES = np.array([0.005, 0.05, 0.15, 0.3, 0.5, 0.8, 1.2, 1.7, 2.3, 3.0, 4.0])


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
    turns = shape(np.maximum(response.freq, segments.recipe.freq[0] / 32))
    cross = np.vstack([response(psd, response.kernel(phase * turns)) for phase in _PHASES])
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

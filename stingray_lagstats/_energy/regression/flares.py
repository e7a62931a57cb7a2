"""The factor on a lag's variance for residuals that are large where the lag is measured (Eq. M35).

In a flare the source varies more, so that those times weigh most; and so do its incoherent
variations, which a stationary model spreads over all times.
"""

import numpy as np
from scipy import ndimage

from ..._common.arrays import Floats
from .band_fit import BandFit
from .transfer import EDGES


def _local_powers(fit: BandFit, on_modes: Floats, freq: float) -> Floats:
    """Return, as rows, each point's weight in the lag and its residual power seen and expected."""
    modes, found = fit.modes, []
    signal, basis = modes.by_level[1:], modes.reference.basis
    shares = (
        basis.parts @ basis.grid.share_within(*basis.around) / (basis.parts.sum(axis=1) + 1e-300)
    )
    passed = np.sqrt(shares @ signal / (signal.sum(axis=0) + 1e-300)) / fit.variance
    # What the range's coefficients fit is missing from the residuals.
    own = np.arange(fit.theta.size).reshape(2, -1)[:, EDGES].ravel()
    root = np.linalg.cholesky(fit.covariance[np.ix_(own, own)])
    fitted = np.linalg.solve(root, fit.covariance[own]) @ fit.regressors
    squares = [
        [part**2 for part in modes.to_points(row)]
        for row in (on_modes, passed * fit.residuals, *(passed * fitted))
    ]
    variances = modes.split(passed**2 * fit.variance)
    for (piece, scatter), variance, weight, seen, *lost in zip(
        modes.each, variances, *squares, strict=True
    ):
        whole = scatter.modes.vectors**2 @ variance[0] + 1e-300
        # Over one period, so that the wave's own ups and downs do not count.
        width = int(np.ceil(1 / (freq * np.median(np.diff(piece.sampling.time)) + 1e-3)))
        weight = ndimage.uniform_filter1d(weight / whole, width, axis=1)
        expected = np.maximum(1 - np.sum(lost, axis=0) / whole, 0.1)
        found.append(np.reshape([weight, seen / whole, expected], (3, -1)))
    return np.hstack(found)


def flare_factor(fit: BandFit, on_modes: Floats, freq: float) -> float:
    """Return the factor, which is one unless the excess is beyond chance.

    `on_modes` are the lag's weights on the modes, and `freq` is its frequency.
    """
    weight, seen, expected = _local_powers(fit, on_modes, freq)
    excess = weight @ seen / (weight @ expected) / (seen.sum() / expected.sum()) - 1
    reference = fit.modes.reference
    n_modes = 2 * reference.campaign.exposure * np.ptp(reference.basis.around)
    # Its variance by chance alone, by which it is shrunk as in Eq. M14.
    chance = 2 / n_modes * weight.var() / weight.mean() ** 2
    return float(1 + max(excess - chance / max(excess, 1e-9), 0))

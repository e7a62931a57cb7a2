"""The QPOs of a spectrum, sought under smooth PSDs and free lags.

A wrong lag model could otherwise be mended by a QPO that is not there.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from .._common.arrays import Floats
from .._inference.averages import Averages
from .._inference.curves import coherence_spline
from .._inference.peaks import Residuals
from .._inference.posterior import Data, Posterior
from .._inference.powers import PowerFit, fit_psds
from .._inference.qpos import promising_peak, with_qpos
from .._inference.spectral_model import Component, SpectralModel
from .._inference.starts import delays_outside
from .._inference.wishart_likelihood import WishartLikelihood, as_matrix
from .._models.parameters import FreeParameters

# The scatter between segments is averaged over this many frequency bins.
_SCATTER_BINS = 9


class QpoSearch:
    """A search that fits its own model only when there may be something to find.

    Parameters
    ----------
    exact : callable or None
        Returns the segments as data, given the fineness of their quadrature.
    powers : numpy.ndarray or None
        Each segment's powers in the bins of the averages, shape ``(2, n_segments, n_bins)``.
    """

    def __init__(
        self,
        averages: Averages,
        exact: Callable[[int], Data] | None,
        powers: Floats | None,
        on_step: Callable[[], Any],
    ) -> None:
        self._averages, self._exact, self._powers, self._on_step = averages, exact, powers, on_step

    def _climbed(self, posterior: Posterior) -> Posterior:
        return posterior.starting_at(posterior.maximise(posterior.start, self._on_step).theta)

    @cached_property
    def _smooth(self) -> PowerFit:
        """PSDs with too few knots to hold a QPO."""
        return fit_psds(self._averages, knots=[1])

    def _found(self, named: Floats | None) -> tuple[Component, ...]:
        averages, recipe, limit = self._averages, self._averages.recipe, self._averages.cross_limit
        freq, edge = recipe.freq[recipe.freq <= max(limit, recipe.freq[1])], 2 * recipe.freq[0]
        curves: dict[str, Any] = {
            # Outside an empty range, that is octaves everywhere.
            "lag": delays_outside(averages.phases, edge, edge, limit),
            "coherence": coherence_spline(freq, recipe.segment_size, 1),
        }
        model = SpectralModel((Component(curves | self._smooth.curves[0], cross_limit=limit),))
        posterior = self._climbed(Posterior(model, self._smooth.data))
        if self._exact:
            posterior = self._climbed(posterior.with_data(self._exact(1)))
        return with_qpos(posterior, named, recipe.nyquist, self._on_step).model.qpos

    def _has_peak_in_powers(self) -> bool:
        """Tell whether either power may have a peak above the smooth PSDs."""
        averages, (curves, data, *_) = self._averages, self._smooth
        weights = averages.weights
        if self._powers is not None and self._powers.shape[1] > 1:
            # Flares and unlike observations make the segments worth fewer.
            relative = self._powers.var(axis=1, ddof=1) / self._powers.mean(axis=1) ** 2
            excess = relative.mean(axis=0) * averages.m / self._powers.shape[1]
            weights = weights / np.maximum(ndimage.uniform_filter1d(excess, _SCATTER_BINS), 1)
        spectra = as_matrix(np.array([[*averages.matrix[:2], 0j * weights]]))
        likelihood = WishartLikelihood(spectra, weights, averages.response.white_noise)
        term = data.terms[0]._replace(likelihood=likelihood)
        alone = Data([term], replace(data.observations, shares_noise=False), data.start[-2:])
        posterior = Posterior(SpectralModel((Component(curves[0]),)), alone)
        return bool(promising_peak(Residuals(posterior, posterior.start, averages.recipe.nyquist)))

    def named(self, freq: Floats | None) -> tuple[Component, ...]:
        """Return the QPOs near some frequencies."""
        return self._found(freq) if freq is not None and freq.size else ()

    def missed_by(self, fit: Posterior, theta: Floats, per_octave: float) -> tuple[Component, ...]:
        """Return the significant QPOs that a fit lacks, given its knots per octave."""
        residuals = Residuals(fit, theta, self._averages.recipe.nyquist)
        # Closer knots may have taken a QPO for part of the continuum.
        if not (promising_peak(residuals) or (per_octave > 1 and self._has_peak_in_powers())):
            return ()
        if isinstance(fit.model.curves[0, "psd"], FreeParameters):
            # The user's PSDs may hold some of them already.
            return tuple(qpo for qpo in self._found(None) if promising_peak(residuals, qpo))
        return self._found(None)

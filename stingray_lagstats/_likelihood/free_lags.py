"""One fitted delay per frequency bin: its errors, its frequency, and whether the data set it."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from .._common.arrays import Booleans, Floats
from .._inference.curves import BinnedDelays
from .._inference.detection import STRONG, coherence_chi2
from .._inference.maximise import inverse_information
from .._inference.posterior import Posterior
from .._inference.priors import COHERENCE_FALSE_ALARM, FALSE_ALARM
from .._inference.qpo_table import Rows, qpo_rows, without_rms
from .._inference.qpos import centre_and_width
from .._inference.spectral_model import EVERYWHERE, LAG
from .._inference.starts import Phases
from .._inference.uncertainty import Uncertainty, uncertainty
from .._statistics.process import binning_gain
from .campaign import Campaign
from .delay_scan import Maxima
from .layout import aliasing_limit

# Beyond this error in radians, a phase is too far from Gaussian to be fitted.
MOST_PHASE_ERROR = 0.5
# The χ² that a bin's own coherence must gain: the price of its phase by Akaike's criterion.
_OWN_COHERENCE = 2.0
_PLAIN_PHASE_ERROR = 0.15
_NODES_PER_BIN, _NODES_WITH_QPOS = 32, 512
_SIGNAL_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class FreeLags:
    """The posterior of a campaign at its maximum.

    Arrays cover every bin from zero to infinity; `reported` picks those that were asked for.

    Attributes
    ----------
    rough_phases : Phases
        Those that the search started from.
    maxima : Maxima
        The constant delays that the continuum allows.
    settled : numpy.ndarray of bool, or True
        Whether each bin's number of whole turns is known.
    separate : Posterior or None
        If there are QPOs, the fit in which each has a phase of its own, at its maximum.
    """

    campaign: Campaign
    posterior: Posterior
    theta: Floats
    value: float
    converged: bool
    reported: slice
    rough_phases: Phases
    maxima: Maxima
    settled: Booleans | bool = True
    separate: Posterior | None = None

    def with_settled(self, settled: Booleans) -> "FreeLags":
        """Return a copy with that field set, which keeps what has been computed."""
        done = copy(self)
        object.__setattr__(done, "settled", settled)
        return done

    @property
    def at_maximum(self) -> Posterior:
        """The posterior, set to start at its maximum."""
        return self.posterior.starting_at(self.theta)

    @property
    def qpos(self) -> Rows:
        """The QPOs, each with its own phase."""
        rows = qpo_rows(self.separate, self.separate.start) if self.separate else ()
        return rows if self.campaign.is_fractional else without_rms(rows)

    @property
    def bins(self) -> BinnedDelays:
        """The frequency bins."""
        bins: BinnedDelays = self.posterior.model.curves[LAG]
        return bins

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """The uncertainty of the bins' parameters."""
        is_phase = np.arange(self.theta.size) < self.bins.low.size
        return uncertainty(self.posterior, self.theta, is_phase)

    @cached_property
    def _unbounded_covariance(self) -> Floats:
        """The covariance of all parameters, in which one at a bound keeps its error."""
        return inverse_information(self.uncertainty.information)[0]

    @property
    def lag(self) -> Floats:
        """Each bin's delay in s."""
        return self.bins.delays(self.theta[: self.bins.low.size])

    @cached_property
    def covariance(self) -> Floats:
        """Covariance of `lag` in s²."""
        turn = 2 * np.pi * self.bins.centres
        return self.uncertainty.covariance / np.outer(turn, turn)

    @cached_property
    def factors(self) -> Floats:
        """The fitted `Observations.factors`, whose noise is relative to the error bars."""
        return self.posterior.data.observations.factors(self.posterior.of_observations(self.theta))

    @property
    def error_scales(self) -> tuple[Floats, Floats]:
        """The two bands' noise over their error bars, and the errors of those ratios."""
        parts = self.posterior.data.observations.shares[:, :2] * self.factors[:, 1, :2]
        variances = self._unbounded_covariance.diagonal()[-parts.size :].reshape(-1, 2)
        scales = np.sqrt(parts.sum(axis=0))
        return scales, np.sqrt(np.sum(parts**2 * variances, axis=0)) / (2 * scales)

    @cached_property
    def nodes(self) -> Floats:
        """Frequencies that sample each bin evenly in ln ν, shape ``(n_bins, n_nodes)``."""
        low = np.where(self.bins.low > 0, self.bins.low, self.bins.high / 4)
        high = np.where(np.isfinite(self.bins.high), self.bins.high, 2 * low)
        count = _NODES_WITH_QPOS if self.posterior.model.qpos else _NODES_PER_BIN
        places = (np.arange(count) + 0.5) / count
        return np.asarray(low[:, None] * (high / low)[:, None] ** places)

    @cached_property
    def _spectra(self) -> tuple[Floats, Floats]:
        """The intrinsic coherence at the `nodes`, and each band's signal over its noise."""
        freq = self.nodes.ravel()
        power, reference, amplitude, _ = self.posterior.model.spectra(self.theta, freq)
        # The quietest points carry the weight.
        noise = self.campaign.noise_powers(self.factors, stats.hmean)[:, None]
        ratios = np.array([power, reference]) * binning_gain(freq, self.campaign.width) / noise
        # A band that is fitted as pure noise has no power to divide by.
        with np.errstate(invalid="ignore"):
            coherence = amplitude / power * amplitude / reference
        return coherence.reshape(self.nodes.shape), ratios.reshape(2, *self.nodes.shape)

    @cached_property
    def weights(self) -> Floats:
        """Each node's share in its bin's delay (Eq. M19)."""
        coherence, ratios = self._spectra
        seen = np.maximum(coherence, 1e-6) * np.prod(ratios / (1 + ratios), axis=0)
        weights = self.nodes**3 * (seen + 1e-100) / (1 + 1e-6 - seen)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    @property
    def freq(self) -> Floats:
        """The weighted geometric mean frequency of each bin."""
        return np.asarray(np.exp(np.sum(self.weights * np.log(self.nodes), axis=1)))

    @property
    def phase_err(self) -> Floats:
        """Error of each bin's phase at `freq`."""
        return 2 * np.pi * self.freq * np.sqrt(self.covariance.diagonal())

    @property
    def intrinsic_coherence(self) -> Floats:
        """Each bin's coherence and its error, as rows; NaN where noise hides a band's power."""
        coherence, ratios = self._spectra
        mean = np.sum(self.weights * coherence, axis=1)
        spectra = self.posterior.model.amplitudes(self.theta, self.freq)
        by_powers = spectra[0, 2] / 2 * np.sum(spectra[1:, :2] / spectra[0, :2], axis=1)
        change = (spectra[1:, 2] - by_powers) / np.sqrt(spectra[0, :2]).prod(axis=0)
        covariance = self._unbounded_covariance[: len(change), : len(change)]
        spread = np.sqrt(np.maximum(np.sum(change * (covariance @ change), axis=0), 0))
        # The further end of the range of γ, squared, which does not vanish at γ = 0.
        low, high = np.clip([np.sqrt(mean) - spread, np.sqrt(mean) + spread], 0, 1) ** 2
        error = np.maximum(high - mean, mean - low)
        cycles = np.ptp(self.nodes, axis=1) * self.campaign.exposure
        weakest = ratios.mean(axis=-1).min(axis=0)
        is_seen = weakest * np.sqrt(np.maximum(cycles, 1)) > _SIGNAL_SIGMAS
        return np.where(is_seen | self.constrained, [mean, error], np.nan)

    @cached_property
    def _height(self) -> float:
        return self.posterior(self.theta)

    @cached_property
    def chance(self) -> float:
        """The chance that independent bands would seem as coherent (Eq. M16)."""
        model = self.posterior.model
        null = stats.chi2(self.lag.size + 2 + len(model.qpos))
        incoherent, enough = model.incoherent_in(EVERYWHERE), STRONG * null.isf(FALSE_ALARM)
        chi2 = coherence_chi2(self.posterior, self.theta, self._height, incoherent, enough)
        return float(null.sf(chi2 + 2 * self.maxima.log_prior))

    @property
    def is_coherent(self) -> bool:
        """Whether the bands are significantly coherent, judged over all frequencies."""
        return self.chance < FALSE_ALARM

    @cached_property
    def has_lag(self) -> Booleans:
        """Mask of the bins with anything to measure: all, or else those of coherent QPOs."""
        mask, fit = np.full(self.lag.size, self.is_coherent), self.separate
        if self.is_coherent or fit is None:
            return mask
        # Many incoherent bins drown the evidence of a few.
        alone = fit.with_model(fit.model.incoherent_in(EVERYWHERE, qpos=False))
        theta, height, _ = alone.maximise(alone.start)
        chi2 = coherence_chi2(alone, theta, height, fit.model.incoherent_in(EVERYWHERE), np.inf)
        is_significant = stats.chi2.sf(chi2, 2 * len(fit.model.qpos)) < COHERENCE_FALSE_ALARM
        for centre, half_width in map(centre_and_width, fit.model.qpos):
            inside = (self.bins.low < centre + half_width) & (self.bins.high > centre - half_width)
            mask[inside] = is_significant
        return mask

    @cached_property
    def constrained(self) -> Booleans:
        """Mask of the bins whose phases the data set."""
        low, high, posterior = self.bins.low, self.bins.high, self.posterior
        is_set = (self.phase_err < MOST_PHASE_ERROR) & (high * self.campaign.spans.max() >= 1)
        is_set &= self.has_lag
        # The coherence is a smooth curve, and could lend a bin that of its neighbours.
        for index in np.flatnonzero(is_set & (self.phase_err > _PLAIN_PHASE_ERROR)):
            without = posterior.with_model(posterior.model.incoherent_in((low[index], high[index])))
            is_set[index] = 2 * (self._height - without(self.theta)) > _OWN_COHERENCE
        return is_set

    @property
    def incoherent_from(self) -> float:
        """The frequency at which both bands exceed their noise, but have lost their coherence.

        That is the start of the first such bin, above one with a phase, which has no phase itself
        and under half of the highest intrinsic coherence. It is infinite without such a bin.
        """
        coherence, ratios = self._spectra
        means = np.sum(self.weights * coherence, axis=1)
        is_lost = ~self.constrained & (means < means[self.constrained].max(initial=0) / 2)
        is_lost &= (np.cumsum(self.constrained) > 0) & (ratios.mean(axis=-1).min(axis=0) > 1)
        return float(self.bins.low[is_lost].min(initial=np.inf))

    @property
    def turn_in_doubt(self) -> Booleans:
        """Mask of the bins whose phases the data set, but only up to whole turns."""
        return np.asarray(self.constrained & np.logical_not(self.settled))

    @property
    def reliable(self) -> Booleans:
        """Mask of the bins whose delays the data set, and that are not aliased."""
        return self.constrained & self.settled & (self.freq <= aliasing_limit(self.campaign))

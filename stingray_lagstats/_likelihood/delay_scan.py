"""The likelihood of a constant delay of the continuum: its maxima, and its whole run (Eq. M26)."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from .._common.arrays import Floats
from .._inference.curves import HIGH_GAMMA
from .._inference.posterior import Posterior
from .._inference.priors import FALSE_ALARM, RIVAL_MARGIN
from .._inference.spectral_model import EVERYWHERE, LAG
from .._models.components import ConstantLag
from .._models.parameters import FreeParameters
from .campaign import Campaign, shifted
from .correlation import Correlation, correlate
from .grid import campaign_data
from .start import with_coherence

# A lone peak of this significance needs no fit to confirm it.
PLAIN_SIGMAS = 5.0
# Chance alone gives peaks up to this significance.
LEAST_SIGMAS = 2.5
# The coherences at which a peak is first tried.
_GAMMAS = (0.5, HIGH_GAMMA)
# The even part of a scan has between these numbers of delays, for about so many matrix elements.
_FEWEST_DELAYS, _MOST_DELAYS, _ELEMENTS = 41, 301, 1e8
# The highest maxima are resolved until ln L changes by less than one between delays.
_RESOLVED_MAXIMA, _MOST_HALVINGS = 3, 16


class Maxima(NamedTuple):
    """The constant delays that the data allow, in s and the best first; none without coherence.

    Attributes
    ----------
    log_prior : float
        What the best one pays for the length of the search.
    fit : Posterior or None
        If they were fitted, the best one's posterior, set to start at its maximum.
    """

    delays: tuple[float, ...] = ()
    log_prior: float = 0.0
    fit: Posterior | None = None

    @property
    def best(self) -> float:
        """The best delay, or zero if there is none."""
        return self.delays[0] if self.delays else 0.0


def _with_delay(posterior: Posterior, delay: float, campaign: Campaign) -> Posterior:
    lag = FreeParameters(ConstantLag(delay), "lag", campaign.cadence, reach=campaign.longest_delay)
    return posterior.with_model(posterior.model.with_curve(LAG, lag))


def _promising_starts(
    posterior: Posterior, campaign: Campaign, peaks: Correlation
) -> list[Posterior]:
    """Return a start for each peak that raises ln L, and by not far less than the best does."""
    floor, starts = posterior(with_coherence(posterior, 0.0).start), []
    for delay in peaks.delays:
        options = (with_coherence(_with_delay(posterior, delay, campaign), g) for g in _GAMMAS)
        gain, start = max(((p(p.start) - floor, p) for p in options), key=lambda pair: pair[0])
        starts.append((gain + peaks.log_prior(delay), start))
    least = max(max(gain for gain, _ in starts) - 2 * RIVAL_MARGIN, 0)
    return [start for gain, start in starts if gain > least]


def delay_maxima(
    posterior: Posterior, campaign: Campaign, peaks: Correlation, on_step: Callable[[], Any]
) -> Maxima:
    """Fit a constant delay from each peak, and return the maxima that are within 3σ of the best."""
    if peaks.delays.size == 1 and peaks.sigmas[0] > PLAIN_SIGMAS:
        return Maxima((float(peaks.delays[0]),), float(peaks.log_prior(peaks.delays[0])))
    if not np.any(peaks.sigmas > LEAST_SIGMAS):
        return Maxima()
    fits = []
    for constant in _promising_starts(posterior, campaign, peaks):
        theta, value, _ = constant.maximise(constant.start, on_step)
        fits.append((value + peaks.log_prior(theta[0]), theta[0], constant.starting_at(theta)))
    if not fits:
        return Maxima()
    fits.sort(key=lambda fit: -fit[0])
    merit, best, constant = fits[0]
    independent = constant.with_model(constant.model.incoherent_in(EVERYWHERE, qpos=False))
    # Beside a QPO, noise in the continuum has a maximum at every turn, and must pass Eq. M16.
    n_delays = 2 * campaign.longest_delay / peaks.width
    needed = np.log(n_delays / FALSE_ALARM) if posterior.model.qpos else RIVAL_MARGIN
    if merit - independent.maximise(independent.start, on_step).value < needed:
        return Maxima()
    delays: list[float] = []
    for value, delay, _ in fits:
        if value > merit - RIVAL_MARGIN and all(abs(delay - d) > peaks.width / 2 for d in delays):
            delays.append(float(delay))
    return Maxima(tuple(delays), float(peaks.log_prior(best)), constant)


def _log_ratio(posterior: Posterior, campaign: Campaign) -> Callable[[float], float]:
    """Return ln L of a delay less that of an incoherent continuum, with all else at its start."""
    # Blocks are laid out anew at these steps of delay, where that is needed.
    spacing = campaign.spans.max() / 4

    @cache
    def laid_out(steps: int) -> tuple[Posterior, float]:
        own, moved = posterior, shifted(campaign, campaign.shift + steps * spacing)
        data = own.data if moved is campaign else campaign_data(moved)
        # An observation that has no overlap left would take its parameters with it.
        if data.start.size == own.data.start.size:
            own = Posterior(own.model, data._replace(start=own.data.start))
        independent = own.with_model(own.model.incoherent_in(EVERYWHERE, qpos=False))
        return own, independent(independent.start)

    def log_ratio(delay: float) -> float:
        own, floor = laid_out(round((delay - campaign.shift) / spacing) * campaign.is_cut)
        return own(np.append(delay, own.start[1:])) - floor

    return log_ratio


def scan(
    posterior: Posterior, campaign: Campaign, maxima: Maxima, on_step: Callable[[], Any]
) -> Floats:
    """Return delays and their log-likelihoods as rows: evenly spaced, and closer about maxima.

    The peaks of the correlation are among them, since even steps could miss a narrow maximum.
    """
    peaks = correlate(posterior, campaign).delays
    first = [*maxima.delays, *peaks, 0.0][0]
    best = maxima.fit or _with_delay(with_coherence(posterior), first, campaign)
    best = best.starting_at(best.maximise(best.start, on_step).theta)
    log_ratio, reach = _log_ratio(best, campaign), campaign.longest_delay
    marked = np.clip([*maxima.delays, *peaks], -reach, reach)
    elements = sum((a.time.size + b.time.size) ** 2 for a, b in campaign.blocks)
    count = int(np.clip(_ELEMENTS / elements, _FEWEST_DELAYS, _MOST_DELAYS)) // 2 * 2 + 1
    wanted, found = np.union1d(np.linspace(-reach, reach, count), marked), dict[float, float]()
    for _ in range(_MOST_HALVINGS):
        for delay in wanted:
            found[delay] = log_ratio(delay)
            on_step()
        delays, values = np.array(sorted(found.items())).T
        tops = signal.find_peaks(values)[0]
        tops = tops[np.argsort(-values[tops])[:_RESOLVED_MAXIMA]]
        # Both sides are halved, since the maximum can lie on that which falls less.
        tops = tops[values[tops] - np.minimum(values[tops - 1], values[tops + 1]) > 1]
        wanted = np.concatenate([(delays[tops] + delays[tops + way]) / 2 for way in (-1, 1)])
        if not wanted.size:
            break
    return np.array([delays, values])

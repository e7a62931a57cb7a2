"""The likelihood of a constant delay of the continuum, in the joint likelihood."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy import signal

from .._common.arrays import Floats
from .._inference.posterior import Posterior
from .._inference.spectral_model import EVERYWHERE, LAG
from .._models.components import ConstantLag
from .._models.parameters import FreeParameters
from .campaign import Campaign, campaign_data

# The even part of a scan has between these numbers of delays, for about so many matrix elements.
_FEWEST_DELAYS, _MOST_DELAYS, _ELEMENTS = 41, 301, 1e8
# The highest maxima are resolved until ln L changes by less than one between delays.
_RESOLVED_MAXIMA, _MOST_HALVINGS = 3, 16


def _log_ratio(posterior: Posterior, campaign: Campaign) -> Callable[[float], float]:
    """Return ln L of a delay less that of an incoherent continuum, with all else at its start."""
    # Blocks are laid out anew at these steps of delay, where that is needed.
    spacing = campaign.spans.max() / 4

    @cache
    def laid_out(steps: int) -> tuple[Posterior, float]:
        own, moved = (
            posterior,
            campaign.shifted(campaign.shift + steps * spacing) if steps else campaign,
        )
        data = own.data if moved is campaign else campaign_data(moved)
        # An observation that has no overlap left would take its parameters with it.
        if data.start.size == own.data.start.size:
            own = Posterior(own.model, data._replace(start=own.data.start))
        independent = own.with_model(own.model.incoherent_in(EVERYWHERE, qpos=False))
        return own, independent(independent.start)

    def log_ratio(delay: float) -> float:
        own, floor = laid_out(
            round((delay - campaign.shift) / spacing) * campaign.of_reference.is_cut
        )
        return own(np.append(delay, own.start[1:])) - floor

    return log_ratio


def scan(
    posterior: Posterior, campaign: Campaign, maxima: tuple[float, ...], on_step: Callable[[], Any]
) -> Floats:
    """Return delays and their log-likelihoods as rows: evenly spaced, and closer about maxima.

    The `maxima` that the regression found are among them, since even steps could miss those.
    """
    reach, marked = campaign.longest_delay, np.array(maxima or [0.0])
    lag = FreeParameters(ConstantLag(marked[0]), "lag", campaign.cadence, reach=reach)
    best = posterior.with_model(posterior.model.with_curve(LAG, lag))
    best = best.starting_at(best.maximise(best.start, on_step).theta)
    log_ratio, marked = _log_ratio(best, campaign), np.clip([*marked, best.start[0]], -reach, reach)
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

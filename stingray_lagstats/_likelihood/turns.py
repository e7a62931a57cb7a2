"""The whole turns of each bin's phase, which the bin alone may not settle (Eq. M27)."""

from collections.abc import Sequence

import numpy as np

from .._common.arrays import Booleans, Floats
from .._inference.curves import BinnedDelays
from .._inference.priors import EXPECTED_TURN, RIVAL_MARGIN
from .._inference.spectral_model import LAG
from .free_lags import FreeLags

_SIGMAS = 3.0
# The phase is tried this far to either side, to find its best value on another turn.
_PROBE = 0.5


def _height(fit: FreeLags, index: int, turns: int) -> float:
    """Return the highest log-posterior with one bin's phase moved by about so many turns."""
    delays, count = fit.lag, fit.lag.size
    delays[index] += turns / fit.freq[index]
    bins = BinnedDelays(fit.bins.low, fit.bins.high, delays)
    posterior = fit.posterior.with_model(fit.posterior.model.with_curve(LAG, bins))

    def at(phase: float) -> float:
        return posterior(np.append(phase * np.eye(count)[index], fit.theta[count:]))

    before, middle, after = map(at, (-_PROBE, 0.0, _PROBE))
    # A cosine through these three says where the top is. At high coherence it is far off in
    # height, so that is evaluated.
    even = (2 * middle - before - after) / (1 - np.cos(_PROBE))
    return max(before, middle, after, at(np.arctan2((after - before) / np.sin(_PROBE), even)))


def _merits(fit: FreeLags, index: int) -> dict[int, float]:
    """Return ln L plus the log-prior for each number of turns that might be added to a bin."""
    cycles, error = fit.lag[index] * fit.freq[index], fit.phase_err[index] / (2 * np.pi)
    offsets = np.array(fit.maxima.delays or [0.0]) * fit.freq[index] - cycles
    unwound, scanned = -round(cycles), set(map(round, offsets))
    options = {0, unwound, *scanned}
    if abs(cycles) + _SIGMAS * error > 0.5:
        options |= {-1, 1}
    if len(options) == 1:
        return {0: 0.0}
    merits = {turns: _height(fit, index, turns) for turns in options}
    turns = round(offsets[0])
    if len(scanned) == 1 and (turns == unwound or abs(offsets[0] - turns) < _SIGMAS * error):
        merits[turns] += EXPECTED_TURN
    # With all else held, another turn seems up to twice as bad as it is. That matters where the
    # scan leaves the choice open.
    if len(scanned) > 1:
        merits = {k: merit / 2 for k, merit in merits.items()}
    return merits


def judge_turns(fit: FreeLags, rivals: Sequence[FreeLags]) -> tuple[Floats, Booleans]:
    """Return each bin's delay on its likeliest turn, and a mask of those whose turn is settled.

    `rivals` are other maxima for the same bins that fit about as well.
    """
    delays, settled = fit.lag, np.ones(fit.lag.size, dtype=bool)
    for index in np.flatnonzero(fit.constrained).tolist():
        merits = _merits(fit, index)
        best, *others = sorted(merits, key=merits.__getitem__, reverse=True)
        delays[index] += best / fit.freq[index]
        settled[index] = not best and all(merits[0] - merits[k] > RIVAL_MARGIN for k in others)
    for rival in rivals:
        settled &= np.abs(rival.lag - fit.lag) * fit.freq < 0.5
    return delays, settled

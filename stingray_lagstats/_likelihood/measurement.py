"""What the likelihood measured, with all that a file keeps of it."""

from dataclasses import dataclass

import numpy as np

from .._averaging.provenance import Provenance
from .._checks.checklist import Checklist, Verdict
from .._common.arrays import Booleans, Floats, ReadOnlyArrays
from .._inference.qpo_table import Rows, with_orbit
from .._statistics.periodograms import wrap
from .campaign import Campaign
from .free_lags import FreeLags
from .verdicts import verdicts_on


@dataclass(frozen=True, eq=False)
class Measurement(ReadOnlyArrays):
    """The data behind a `LikelihoodLags`, which documents them.

    Attributes
    ----------
    chosen : tuple of str
        Those of "dt", "edges" and "block_size" that the user left open.
    named_qpos : tuple of float, or None
        The keyword ``qpos`` in Hz.
    delays : tuple of float
        The constant delays in s that the continuum allows, the best first.
    turn_in_doubt : numpy.ndarray of bool
        Marks the bins that would be reliable if their number of whole turns were known.
    """

    campaign: Campaign
    provenance: Provenance
    checklist: Checklist
    dt: float | None
    chosen: tuple[str, ...]
    edges: Floats
    freq: Floats
    lag: Floats
    lag_covariance: Floats
    reliable: Booleans
    intrinsic_coherence: Floats
    intrinsic_coherence_err: Floats
    turn_in_doubt: Booleans
    qpos: Rows
    delays: tuple[float, ...]
    named_qpos: tuple[float, ...] | None = None

    @property
    def lag_err(self) -> Floats:
        """Standard error of each lag."""
        return np.asarray(np.sqrt(self.lag_covariance.diagonal()))

    @property
    def phase(self) -> Floats:
        """Each lag as a phase at its bin's frequency, in (-π, π]."""
        return wrap(2 * np.pi * self.freq * self.lag)

    @property
    def phase_err(self) -> Floats:
        """Standard error of each phase."""
        return 2 * np.pi * self.freq * self.lag_err


def measured(fit: FreeLags, shared: Verdict) -> dict[str, object]:
    """Return the fields of a `Measurement` that follow from the fit."""
    rows, reliable = fit.reported, fit.reliable[fit.reported]
    is_lost = ~fit.has_lag[rows]
    covariance = np.where(is_lost | is_lost[:, None], 0.0, fit.covariance[rows, rows])
    covariance[is_lost, is_lost] = np.inf
    coherence, coherence_err = fit.intrinsic_coherence[:, rows]
    return {
        "campaign": fit.campaign,
        "checklist": Checklist((*verdicts_on(fit, reliable), shared)),
        "edges": np.append(fit.bins.low[rows], fit.bins.high[rows][-1]),
        "freq": fit.freq[rows],
        "lag": fit.lag[rows],
        "lag_covariance": covariance,
        "reliable": reliable,
        "intrinsic_coherence": coherence,
        "intrinsic_coherence_err": coherence_err,
        "turn_in_doubt": fit.turn_in_doubt[rows],
        "qpos": with_orbit(fit.qpos, fit.campaign.orbit),
        "delays": fit.maxima.delays,
    }

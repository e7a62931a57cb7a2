"""All of the paper's simulations in one run, and the result."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import QTable
from joblib import Parallel, delayed
from tqdm import tqdm

from .._common.types import Seed
from .._common.units import one_of, to_workers
from . import _aliasing, _distribution, _duration, _flips, _noise, _smoothing
from ._claims import RULE, Claim
from ._trials import Outcomes, simulate

_TOPICS = (_aliasing, _duration, _flips, _smoothing, _noise, _distribution)
_DRAWERS = {name: draw for topic in _TOPICS for name, draw in topic.FIGURES.items()}
FIGURES = tuple(sorted(_DRAWERS))
_QUICK_SHARE = 1 / 20


def _row(claim: Claim) -> str:
    value, error = claim.ours
    digits = int(np.clip(1 - np.floor(np.log10(error or 0.01)), 1, 4))
    ours = f"{value:.{digits}f}" + (f" ± {error:.{digits}f}" if error else "")
    verdict = "yes" if claim.agrees else f"NO ({claim.low:.3g} to {claim.high:.3g})"
    return f"{claim.claim:<59}{claim.section:<6}{claim.paper:<14}{ours:<19}{verdict}"


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    """The paper's claims against our values, and the counterparts of its figures."""

    _outcomes: Outcomes
    _claims: tuple[Claim, ...]
    _share: float

    def to_table(self) -> QTable:
        """Return one row per claim, with the range of values that would bear it out."""
        names = (
            "claim",
            "section",
            "paper",
            "accepted_low",
            "accepted_high",
            "ours",
            "error",
            "agrees",
        )
        rows = [(*c[:3], c.low, c.high, *c.ours, c.agrees) for c in self._claims]
        return QTable(rows=rows, names=names, meta={"rule": RULE, "sample_share": self._share})

    def plot(self, name: str) -> Any:
        """Draw a figure.

        Parameters
        ----------
        name : str
            One of `FIGURES`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return _DRAWERS[one_of(name, FIGURES, "name")](self._outcomes)

    def __repr__(self) -> str:
        agreeing = sum(claim.agrees for claim in self._claims)
        closing = (
            f"{agreeing} of {len(self._claims)} claims agree, at {self._share:.0%} of the paper's "
            f"sample sizes. {RULE} Biases are relative, and means run up to Nyquist/2."
        )
        head = f"{'Claim':<59}{'Sect.':<6}{'Paper':<14}{'Ours':<19}Agrees"
        return "\n".join([head, *map(_row, self._claims), "", textwrap.fill(closing, 100)])


def reproduce_paper(
    *, quick: bool = False, n_jobs: int | None = None, rng: Seed = None, progress: bool = False
) -> Reproduction:
    """Rerun the simulations of Epitropakis & Papadakis 2016 with `monte_carlo`.

    Parameters
    ----------
    quick : bool, optional
        Use a twentieth of the paper's sample sizes. The KS tests then detect less.
    n_jobs : int, optional
        Number of joblib workers; -1 is all.
    rng : int or numpy.random.Generator, optional
        A seed gives the same numbers for any `n_jobs`.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    Reproduction
    """
    setups = list(dict.fromkeys(chosen for topic in _TOPICS for chosen in topic.SETUPS))
    share, kept = _QUICK_SHARE if quick else 1.0, _flips.KEPT_PHASES | _noise.KEPT_PHASES
    seeds = np.random.default_rng(rng).integers(2**63, size=len(setups))
    running = Parallel(to_workers(n_jobs), return_as="generator")(
        delayed(simulate)(chosen, share, kept.get(chosen, ()), seed)
        for chosen, seed in zip(setups, seeds, strict=True)
    )
    shown = tqdm(running, total=len(setups), unit="run", disable=not progress, mininterval=1)
    outcomes = {outcome.setup: outcome for outcome in shown}
    claims = tuple(claim for topic in _TOPICS for claim in topic.claims(outcomes))
    return Reproduction(outcomes, claims, share)

"""A claim of the paper against our value."""

from typing import NamedTuple

import numpy as np

from ._trials import Measured

_ROUGHLY = 0.15
RULE = (
    "A claim agrees if our value is within twice its Monte Carlo error of the accepted range. "
    f"Unless the range says otherwise, 'about' is taken as ±{_ROUGHLY:.0%}."
)


class Claim(NamedTuple):
    """The paper's statement in words, and as the range of values that would bear it out."""

    claim: str
    section: str
    paper: str
    ours: Measured
    low: float = -np.inf
    high: float = np.inf

    @property
    def agrees(self) -> bool:
        """Whether our value bears the claim out, by `RULE`."""
        value, error = self.ours
        return bool(self.low - 2 * error <= value <= self.high + 2 * error)


def about(claim: str, section: str, paper: float, ours: Measured, reach: float = 0.0) -> Claim:
    """Return a claim that a value is approximately `paper`, or within `reach` of it."""
    reach = reach or _ROUGHLY * abs(paper)
    return Claim(claim, section, f"about {paper:.3g}", ours, paper - reach, paper + reach)

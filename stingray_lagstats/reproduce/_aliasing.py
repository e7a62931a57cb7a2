"""Binning and aliasing (Sect. 5.1): Figs. 1 and 2."""

from itertools import product
from typing import Any

import numpy as np

from . import _drawing as drawing
from ._claims import Claim, about
from ._trials import Measured, Outcomes, setup

_VARIANTS = {
    kind: setup("PLD2", "LS102.4", sampling=kind) for kind in ("binned", "sampled", "unaliased")
}
_DIVISORS = {"binned": 2, "sampled": 5}
_EXPERIMENTS = ("CD1", "PLD2", "THRF1")
_MARKERS = {"OB": "D", "LS40.8": "s", "LS102.4": "o"}
SETUPS = [*_VARIANTS.values(), *(setup(*names) for names in product(_EXPERIMENTS, _MARKERS))]
# The paper judges by eye where the bias starts to rise; this is half its 10% guide line.
_NOTICEABLE = 0.05


def _added_bias(outcomes: Outcomes, kind: str, share: float) -> Measured:
    aliased, clean = (
        outcomes[_VARIANTS[name]].mean_bias(1.05 * share, 0.95 * share)
        for name in (kind, "unaliased")
    )
    return aliased - clean


def claims(outcomes: Outcomes) -> list[Claim]:
    """Test the two aliasing limits."""
    found = []
    for kind, divisor in _DIVISORS.items():
        text = f"Bias added by aliasing to {kind} data at {{}}Nyquist/{divisor}"
        at, above = (_added_bias(outcomes, kind, factor / divisor) for factor in (1, 1.5))
        found += [
            Claim(text.format(""), "5.1", "slight", at, high=_NOTICEABLE),
            Claim(text.format("1.5 x "), "5.1", "marked", above, low=_NOTICEABLE),
        ]
    top = outcomes[_VARIANTS["binned"]].mean_bias(1, 0.99)
    return [*found, about("Relative bias at Nyquist, where lags vanish", "5.1", 1, top)]


def figure_1(outcomes: Outcomes) -> Any:
    """Compare binned, sampled and unaliased light curves."""
    shown = {kind: outcomes[chosen] for kind, chosen in _VARIANTS.items()}
    axes = drawing.cross_spectrum_panels("Fig. 1: binning and aliasing (PLD2, 102.4 ks)", shown)
    for ax, (index, (kind, divisor)) in product(axes.flat, enumerate(_DIVISORS.items())):
        limit = shown[kind].nyquist / divisor
        ax.axvline(limit, color=f"C{index}", ls="--", lw=1, label=f"Nyquist/{divisor}")
    return drawing.label_cross_spectrum(axes)


def figure_2(outcomes: Outcomes) -> Any:
    """Draw the mean bias against the highest frequency used."""
    axes = drawing.grid("Fig. 2: mean bias up to Nyquist/3, /2.5, /2 and /1.5")
    ax, shares = axes[0, 0], 1 / np.array([3, 2.5, 2, 1.5])
    for (index, experiment), curves in product(enumerate(_EXPERIMENTS), _MARKERS):
        outcome = outcomes[setup(experiment, curves)]
        bias = [outcome.mean_bias(share).value for share in shares]
        ax.plot(
            shares * outcome.nyquist,
            bias,
            marker=_MARKERS[curves],
            color=f"C{index}",
            label=f"{experiment}, {curves}",
        )
        ax.axvline(outcome.nyquist / 2, label="Nyquist/2", **drawing.MODEL)
    ax.set(xscale="log", xlabel="Highest frequency used (Hz)", ylabel="Mean relative bias")
    return drawing.shared_legend(axes)


FIGURES = {"fig01": figure_1, "fig02": figure_2}

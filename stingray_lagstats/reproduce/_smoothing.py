"""Smoothing against averaging (Sect. 6.1): Figs. 7, 8 and D5-D9."""

from itertools import product
from typing import Any

import numpy as np

from . import _drawing as drawing
from ._claims import Claim, about
from ._duration import NO_FLIPS
from ._trials import Measured, Outcomes, Setup, mean_of, setup
from .presets import EXPERIMENTS

_MERGING: dict[str, dict[str, int]] = {
    "LS102.4": {"smoothing": 20},
    "OB": {"smoothing": 13},
    "LS20.4": {"m": 20},
    "LS40.8": {"m": 20},
}
_FLIPPING = ("CD2", "CD3", "PLD5")
_SIGNIFICANT = 0.01


def _merged(experiment: str, curves: str) -> Setup:
    return setup(experiment, curves, **_MERGING[curves])


SETUPS = [make(*names) for make in (setup, _merged) for names in product(EXPERIMENTS, _MERGING)]


def _added_bias(outcomes: Outcomes, experiment: str, curves: str) -> Measured:
    merged, single = (outcomes[make(experiment, curves)].mean_bias() for make in (_merged, setup))
    return merged - single


def claims(outcomes: Outcomes) -> list[Claim]:
    """Test that smoothing adds bias and averaging does not, and the loss of coherence."""
    found = [
        Claim(
            f"Mean bias added by smoothing over 20 bins, {name}",
            "6.1",
            "significant",
            _added_bias(outcomes, name, "LS102.4"),
            low=_SIGNIFICANT,
        )
        for name in ("CD1", "PLD4", "THRF1")
    ]
    added = mean_of([_added_bias(outcomes, name, "LS20.4").value for name in NO_FLIPS])
    found.append(about("Mean bias added by averaging 20 segments", "6.1", 0, added, _SIGNIFICANT))
    for name in _FLIPPING:
        outcome = outcomes[_merged(name, "LS20.4")]
        lowest = mean_of(
            outcome.coherences[:, np.argmin(outcome.coherence[outcome.freq <= outcome.nyquist / 2])]
        )
        found.append(
            Claim(
                f"Least noise-free coherence up to Nyquist/2, {name}",
                "6.1",
                "well under 1",
                lowest,
                high=0.9,
            )
        )
    return found


def figure_7(outcomes: Outcomes) -> Any:
    """Draw the bias of merged estimates against that of single ones."""
    axes = drawing.grid("Fig. 7: mean bias up to Nyquist/2, with and without merging", 1, 2)
    groups = {"Smoothed": ("LS102.4", "OB"), "Averaged": ("LS20.4", "LS40.8")}
    for ax, (kind, types) in zip(axes.flat, groups.items(), strict=True):
        for (index, name), (curves, marker) in product(
            enumerate(NO_FLIPS), zip(types, "os", strict=True)
        ):
            x, y = (outcomes[make(name, curves)].mean_bias().value for make in (setup, _merged))
            ax.plot(x, y, marker, color=f"C{index}", label=name if marker == "o" else None)
        ax.axline((0, 0), slope=1, label="equal", **drawing.MODEL)
        ax.set(
            xlabel="Single estimates",
            ylabel=f"{kind} estimates",
            title=f"circles {types[0]}, squares {types[1]}",
        )
    return drawing.shared_legend(axes)


def figure_8(outcomes: Outcomes) -> Any:
    """Draw what smoothing does to a constant delay."""
    title = "Fig. 8: smoothing over 20 frequencies (CD1, 102.4 ks)"
    shown = {"smoothed": outcomes[_merged("CD1", "LS102.4")]}
    return drawing.label_cross_spectrum(drawing.cross_spectrum_panels(title, shown, "o"))


def _draw_merged(axes: Any, outcomes: Outcomes, experiments: Any, quantity: str) -> None:
    for ax, experiment in zip(axes.flat, experiments, strict=True):
        for curves, options in _MERGING.items():
            outcome, is_averaged = outcomes[_merged(experiment, curves)], "m" in options
            label = f"{curves}, {'averaged' if is_averaged else 'smoothed'}"
            ax.plot(
                outcome.freq,
                getattr(outcome, quantity),
                "-" if is_averaged else "o",
                ms=4,
                label=label,
            )
        ax.set_title(experiment)


def figures_d5_to_d8(outcomes: Outcomes) -> Any:
    """Draw the bias of every experiment after merging."""
    axes = drawing.grid(
        "Figs. D5-D8: bias of smoothed and averaged lags", 2, 5, sharex=True, sharey=True
    )
    _draw_merged(axes, outcomes, EXPERIMENTS, "bias")
    for ax in axes.flat:
        drawing.bias_axis(ax)
    return drawing.against_frequency(axes, *[drawing.BIAS_LABEL] * 2)


def figure_d9(outcomes: Outcomes) -> Any:
    """Draw the coherence that is lost without any noise."""
    axes = drawing.grid("Fig. D9: mean coherence without noise", 1, 3, sharex=True, sharey=True)
    _draw_merged(axes, outcomes, _FLIPPING, "coherence")
    return drawing.against_frequency(axes, "Mean coherence")


FIGURES = {
    "fig07": figure_7,
    "fig08": figure_8,
    "figD05-D08": figures_d5_to_d8,
    "figD09": figure_d9,
}

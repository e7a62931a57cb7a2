"""Measurement errors (Sect. 7): Figs. 9-11 and D10-D12."""

from itertools import product
from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._statistics.coherence_curve import fit_coherence_curve
from . import _drawing as drawing
from ._claims import Claim, about
from ._trials import Outcome, Outcomes, Setup, mean_of, setup
from .presets import LIGHT_CURVES, SNR_PAIRS

NOISY_EXPERIMENTS = ("CD1", "PLD2", "THRF1")
SEGMENT_COUNTS = (10, 20, 30, 40)
_N_CURVES = {"LS20.4": 50_000, "LS40.8": 20_000}


def noisy(experiment: str, curves: str, snr: tuple[int, int], m: int = 20) -> Setup:
    """Return one point of the paper's grid of S/N and m."""
    return Setup(experiment, LIGHT_CURVES[curves]._replace(n_curves=_N_CURVES[curves]), m, snr=snr)


GRID = [noisy(*point) for point in product(NOISY_EXPERIMENTS, _N_CURVES, SNR_PAIRS, SEGMENT_COUNTS)]
SETUPS = [*GRID, *(setup("THRF1", curves, m=20) for curves in _N_CURVES)]
KEPT_PHASES = {noisy("THRF1", "LS40.8", (9, 9), m): (6.1e-4, 1.2e-3, 2.5e-3) for m in (10, 40)}


def _eq_25(outcome: Outcome) -> Floats:
    m = np.full(outcome.freq.size, float(outcome.setup.m))
    return fit_coherence_curve(outcome.freq, outcome.coherence, m, plateau=False)(outcome.freq, m)


def claims(outcomes: Outcomes) -> list[Claim]:
    """Test the bias from noise, Eq. 25 and the floor of the coherence."""
    clean = outcomes[setup("THRF1", "LS20.4", m=20)].mean_bias()
    added = outcomes[noisy("THRF1", "LS20.4", (3, 3))].mean_bias() - clean
    grid = [outcomes[chosen] for chosen in GRID]
    misfit = mean_of([np.sqrt(np.mean((o.coherence - _eq_25(o)) ** 2)) for o in grid])
    floor = mean_of([o.setup.m * o.coherence[-10:].mean() for o in grid if o.setup.snr == (3, 3)])
    return [
        Claim("Mean bias added by noise at S/N {3,3}, THRF1", "7.1", "clear", added, low=0.05),
        Claim("Rms misfit of Eq. 25 to the mean coherence", "7.2", "small", misfit, high=0.02),
        about("Coherence floor times m, at S/N {3,3}", "7.2", 1, floor, 0.05),
    ]


def figure_9(outcomes: Outcomes) -> Any:
    """Draw the bias against the combined S/N."""
    axes = drawing.grid("Fig. 9: bias against S/N (THRF1, m = 20)")
    ax, combined = axes[0, 0], np.sum(np.array(SNR_PAIRS) ** -2.0, axis=1) ** -0.5
    for index, curves in enumerate(_N_CURVES):
        bias = np.array([outcomes[noisy("THRF1", curves, snr)].mean_bias() for snr in SNR_PAIRS])
        ax.errorbar(combined, *bias.T, fmt="o", color=f"C{index}", label=curves)
        clean = outcomes[setup("THRF1", curves, m=20)].mean_bias().value
        ax.axhline(clean, color=f"C{index}", ls="--", label=f"{curves}, no noise")
    ax.set(xlabel="Combined S/N", ylabel=drawing.MEAN_BIAS_LABEL)
    return drawing.shared_legend(axes)


def figure_10(outcomes: Outcomes) -> Any:
    """Draw the phase's distribution as it becomes uniform."""
    axes = drawing.grid("Fig. 10: distribution of the phase (THRF1, 40.8 ks, S/N 9)", 1, 3)
    for chosen, frequencies in KEPT_PHASES.items():
        for ax, freq in zip(axes.flat, frequencies, strict=True):
            drawing.phase_histogram(ax, outcomes[chosen], freq, f"m = {chosen.m}")
    return drawing.shared_legend(axes)


def figure_11(outcomes: Outcomes) -> Any:
    """Draw the mean coherence with Eq. 25."""
    axes = drawing.grid("Fig. 11: mean coherence (THRF1, 40.8 ks, m = 20)")
    ax = axes[0, 0]
    for snr in SNR_PAIRS:
        outcome = outcomes[noisy("THRF1", "LS40.8", snr)]
        ax.plot(outcome.freq, outcome.coherence, "o", ms=3, label=f"S/N {snr}")
        ax.plot(outcome.freq, _eq_25(outcome), label="coherence fit", **drawing.MODEL)
    ax.axhline(1 / 20, label="noise floor, 1/m", **drawing.GUIDE)
    return drawing.against_frequency(axes, "Mean coherence")


def figures_d10_to_d12(outcomes: Outcomes) -> Any:
    """Draw the bias and coherence at each S/N."""
    axes = drawing.grid(
        "Figs. D10-D12: bias and coherence with noise (20.4 ks, m = 20)",
        2,
        5,
        sharex=True,
        sharey="row",
    )
    for (top, bottom), snr in zip(axes.T, SNR_PAIRS, strict=True):
        for experiment in NOISY_EXPERIMENTS:
            outcome = outcomes[noisy(experiment, "LS20.4", snr)]
            top.plot(outcome.freq, outcome.bias, lw=1, label=experiment)
            bottom.plot(outcome.freq, outcome.coherence, lw=1)
        for ax in (top, bottom):
            ax.axvline(outcome.nu_crit, label="noise limit", **drawing.MODEL)
        top.set_title(f"S/N {snr}")
        drawing.bias_axis(top, -0.5, 1.5)
    return drawing.against_frequency(axes, drawing.BIAS_LABEL, "Mean coherence")


FIGURES = {
    "fig09": figure_9,
    "fig10": figure_10,
    "fig11": figure_11,
    "figD10-D12": figures_d10_to_d12,
}

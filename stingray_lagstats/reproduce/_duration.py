"""The finite duration of a light curve (Sects. 5.2 and 10.5): Figs. 3, 4, 12 and D1-D4."""

from itertools import product
from typing import Any

import numpy as np

from .. import BendingPowerLaw, CrossSpectrumModel, expected_bias
from . import _drawing as drawing
from ._claims import Claim, about
from ._trials import Measured, Outcomes, Setup, setup
from .presets import EXPERIMENTS, LIGHT_CURVES

NO_FLIPS = ("CD1", "PLD1", "PLD2", "PLD3", "PLD4", "THRF1", "THRF2")
_NO_ZEROS = NO_FLIPS[:5]
_XMM_LIKE = ("LS5.1", "LS10.2", "LS20.4", "LS40.8", "LS102.4")
_LONGER = {
    "100 s bins": [
        Setup("CD1", LIGHT_CURVES["LS102.4"]._replace(segment_size=102_400.0 * k))
        for k in range(1, 6)
    ],
    "5760 s bins": [
        Setup("CD1", LIGHT_CURVES["OB"]._replace(segment_size=5760.0 * n))
        for n in (9, 18, 35, 53, 87)
    ],
}
SETUPS = [setup(*names) for names in product(EXPERIMENTS, LIGHT_CURVES)]
SETUPS += [chosen for group in _LONGER.values() for chosen in group]
_OTHER_PSDS = {
    "amplitude x 5": BendingPowerLaw(0.05),
    "bend at 2e-5 Hz": BendingPowerLaw(bend_freq=2e-5),
}


def _law(duration: Any) -> Any:
    return 0.08 * (duration / 40_800) ** -0.5


def _predicted(psd: Any, dt: float = 100, duration: float = 102_400) -> Any:
    model = CrossSpectrumModel(psd, EXPERIMENTS["CD1"].lag)
    return expected_bias(model, dt=dt, segment_size=duration).relative_bias


def _lowest_bin(outcomes: Outcomes, curves: str) -> Measured:
    outcome = outcomes[setup("CD1", curves)]
    return outcome.mean_bias(outcome.freq[0] / outcome.nyquist)


def _law_claims(outcomes: Outcomes) -> list[Claim]:
    durations = np.array([LIGHT_CURVES[curves].segment_size for curves in _XMM_LIKE])
    each = np.array([[outcomes[setup(e, c)].mean_bias() for e in _NO_ZEROS] for c in _XMM_LIKE])
    bias, error = each[..., 0].mean(axis=1), np.linalg.norm(each[..., 1], axis=1) / len(_NO_ZEROS)
    found = [
        about(
            f"Mean bias at {t / 1e3:g} ks by the 0.08 (T/40.8 ks)^-1/2 law",
            "5.2",
            _law(t),
            Measured(*pair),
        )
        for t, *pair in zip(durations, bias, error, strict=True)
    ]
    to_slope = np.polyfit(np.log(durations), np.eye(durations.size), 1)[0]
    slope = Measured(to_slope @ np.log(bias), float(np.linalg.norm(to_slope * error / bias)))
    return [*found, about("Exponent of that law", "5.2", -0.5, slope)]


def claims(outcomes: Outcomes) -> list[Claim]:
    """Test the law of the bias, the 20 ks rule and the three cases of Fig. 12."""
    rule = {
        "Mean bias at 20.4 ks, worst of CD1 and PLD1-4": max(
            outcomes[setup(e, "LS20.4")].mean_bias() for e in _NO_ZEROS
        ),
        "Mean bias at 20.4 ks, THRF1": outcomes[setup("THRF1", "LS20.4")].mean_bias(),
        "Mean bias at 20.4 ks, THRF2": outcomes[setup("THRF2", "LS20.4")].mean_bias(),
        "Bias at 20.4 ks in the lowest bin, CD1": _lowest_bin(outcomes, "LS20.4"),
        "Mean bias with one bin per orbit, CD1": outcomes[setup("CD1", "OB")].mean_bias(),
    }
    usual, stronger, redder = map(_predicted, (BendingPowerLaw(), *_OTHER_PSDS.values()))
    change = Measured(float(np.abs(stronger - usual).max()), 0.0)
    return [
        *_law_claims(outcomes),
        *(Claim(text, "5.2", "up to 0.15", ours, high=0.15) for text, ours in rule.items()),
        about(
            "Bias at 102.4 ks in the lowest bin, CD1", "10.5", 0.2, _lowest_bin(outcomes, "LS102.4")
        ),
        Claim("Change with five times the PSD (Eq. 13)", "10.5", "none", change, high=1e-3),
        about("That bias with the bend at 2e-5 Hz (Eq. 13)", "10.5", 0.3, Measured(redder[0], 0.0)),
    ]


def figure_3(outcomes: Outcomes) -> Any:
    """Draw the mean bias against duration."""
    axes = drawing.grid("Fig. 3: mean bias against duration (open points: one bin per orbit)")
    ax = axes[0, 0]
    for (index, experiment), curves in product(enumerate(NO_FLIPS), (*_XMM_LIKE, "OB")):
        bias, is_open = outcomes[setup(experiment, curves)].mean_bias(), curves == "OB"
        style = {"mfc": "none"} if is_open else {"label": experiment}
        ax.errorbar(
            LIGHT_CURVES[curves].segment_size / 1e3, *bias, fmt="o", color=f"C{index}", **style
        )
    duration = np.geomspace(4e3, 4e5)
    ax.plot(duration / 1e3, _law(duration), label="the paper's law", **drawing.MODEL)
    ax.set(xscale="log", yscale="log", xlabel="Duration (ks)", ylabel=drawing.MEAN_BIAS_LABEL)
    return drawing.shared_legend(axes)


def figure_4(outcomes: Outcomes) -> Any:
    """Draw the bias of ever longer light curves."""
    axes = drawing.grid(
        "Fig. 4: bias of CD1 (faint: simulated; squares: its mean; bold: predicted)", 2, sharex=True
    )
    for ax, (title, group) in zip(axes.flat, _LONGER.items(), strict=True):
        for index, outcome in enumerate(outcomes[chosen] for chosen in group):
            used, colour = outcome.freq <= outcome.nyquist / 2, f"C{index}"
            label = f"{outcome.setup.curves.segment_size / 1e3:.0f} ks"
            ax.plot(outcome.freq[used], outcome.bias[used], color=colour, lw=0.8, alpha=0.35)
            smooth = _predicted(BendingPowerLaw(), *outcome.setup.curves[:2])
            ax.plot(outcome.freq[used], smooth[used], color=colour, label=label, zorder=2.5)
            middle = np.exp(np.log(outcome.freq[used]).mean())
            ax.plot(middle, outcome.mean_bias().value, "s", color=colour, mec="k", zorder=3)
        ax.axvline(outcome.nyquist / 2, label="Nyquist/2", **drawing.MODEL)
        ax.set(title=title, xscale="log", ylabel=drawing.BIAS_LABEL, ylim=(0, 0.55))
        ax.legend(fontsize="x-small", ncols=3, loc="upper right")
    ax.set_xlabel(drawing.FREQUENCY_LABEL)
    return axes


def figure_12(outcomes: Outcomes) -> Any:
    """Draw how the bias depends on the PSD."""
    axes = drawing.grid("Fig. 12: bias for other PSDs (CD1, 102.4 ks)")
    ax, outcome = axes[0, 0], outcomes[setup("CD1", "LS102.4")]
    ax.plot(outcome.freq, outcome.bias, label="simulated")
    for label, psd in _OTHER_PSDS.items():
        ax.plot(outcome.freq, _predicted(psd), ls="--", label=f"predicted, {label}")
    drawing.bias_axis(ax, 0, 0.5)
    return drawing.against_frequency(axes, drawing.BIAS_LABEL)


def figures_d1_to_d4(outcomes: Outcomes) -> Any:
    """Draw the bias of every experiment and light-curve type."""
    axes = drawing.grid(
        "Figs. D1-D4: bias of single cross-periodograms", 2, 5, sharex=True, sharey=True
    )
    for ax, experiment in zip(axes.flat, EXPERIMENTS, strict=True):
        for curves in LIGHT_CURVES:
            outcome = outcomes[setup(experiment, curves)]
            ax.plot(outcome.freq, outcome.bias, lw=1, label=curves)
        ax.set_title(experiment)
        drawing.bias_axis(ax)
    return drawing.against_frequency(axes, *[drawing.BIAS_LABEL] * 2)


FIGURES = {"fig03": figure_3, "fig04": figure_4, "fig12": figure_12, "figD01-D04": figures_d1_to_d4}

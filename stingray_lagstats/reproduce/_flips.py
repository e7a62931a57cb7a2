"""Phase flipping (Sect. 5.3): Figs. 5 and 6."""

from typing import Any

import numpy as np

from . import _drawing as drawing
from ._claims import Claim, about
from ._trials import Measured, Outcome, Outcomes, mean_of, setup
from .presets import EXPERIMENTS

_DELAY, _POWER_LAW, _SHALLOW = SETUPS = [setup(name, "LS102.4") for name in ("CD3", "PLD5", "PLD4")]
KEPT_PHASES = {_DELAY: (8.1e-4, 9.1e-4, 1e-3)}


def _flip_mhz(outcome: Outcome, low: float, high: float) -> Measured:
    """Return where the mean lag changes sign between two frequencies, in mHz."""
    span = slice(outcome.nearest(low), outcome.nearest(high))
    freq, crossings = 1e3 * outcome.freq[span], []
    for lag in outcome.lags[:, span]:
        rising = -lag * np.sign(lag[0])
        first = int(np.argmax(rising > 0))
        crossings.append(np.interp(0, rising[first - 1 : first + 1], freq[first - 1 : first + 1]))
    return mean_of(crossings)


def _largest_step(outcome: Outcome, low: float, high: float) -> Measured:
    """Return how far the mean phase falls between two frequencies at most, in rad."""
    span = slice(outcome.nearest(low), outcome.nearest(high))
    phases = (2 * np.pi * outcome.freq * outcome.lags)[:, span]
    mean = phases.mean(axis=0)
    stop = int(np.argmax(np.maximum.accumulate(mean) - mean))
    return mean_of(phases[:, np.argmax(mean[: stop + 1])] - phases[:, stop])


def claims(outcomes: Outcomes) -> list[Claim]:
    """Test where the phase flips."""
    delay = outcomes[_DELAY]
    flips = {
        "Fall of CD3's mean phase around 1/(2d), rad": _largest_step(delay, 5e-4, 1.3e-3),
        "Fall of CD3's mean phase around 2/(2d), rad": _largest_step(delay, 1.4e-3, 2.2e-3),
        "Fall of PLD4's mean phase under 1 mHz, rad": _largest_step(outcomes[_SHALLOW], 0, 1e-3),
    }
    return [
        about("CD3's first flip, mHz", "5.3", 0.91, _flip_mhz(delay, 6e-4, 1.3e-3), 0.03),
        about("PLD5's highest flip, mHz", "5.3", 0.4, _flip_mhz(outcomes[_POWER_LAW], 2e-4, 1e-3)),
        *(Claim(text, "5.3", "a flip", ours, low=np.pi) for text, ours in flips.items()),
    ]


def figure_5(outcomes: Outcomes) -> Any:
    """Draw the mean lag through a flip, and the phase's distribution around it."""
    axes = drawing.grid("Fig. 5: phase flipping (CD3, 102.4 ks)", 2, 2)
    spectrum, outcome = axes[0, 0], outcomes[_DELAY]
    spectrum.plot(outcome.freq, outcome.lag, color="C1", label="mean")
    spectrum.plot(outcome.freq, outcome.intrinsic, label="intrinsic", **drawing.MODEL)
    spectrum.set(xscale="log", xlabel=drawing.FREQUENCY_LABEL, ylabel="Lag (s)")
    for ax, freq in zip(axes.flat[1:], KEPT_PHASES[_DELAY], strict=True):
        index = outcome.nearest(freq)
        spectrum.axvline(freq, label="frequencies shown", **drawing.GUIDE)
        drawing.phase_histogram(ax, outcome, freq, "estimates")
        ax.axvline(outcome.phases[freq].mean(), color="C1")
        ax.axvline(2 * np.pi * outcome.freq[index] * outcome.intrinsic[index], **drawing.MODEL)
    return drawing.shared_legend(axes)


def figure_6(outcomes: Outcomes) -> Any:
    """Draw a lag whose phase flips at low frequency."""
    outcome, title = outcomes[_POWER_LAW], "Fig. 6: flips at low frequency (PLD5, 102.4 ks)"
    axes = drawing.cross_spectrum_panels(title, {"simulated": outcome}, "o")
    axes[1, 0].plot(outcome.freq, EXPERIMENTS["PLD5"].lag(outcome.freq), label="without wrapping")
    return drawing.label_cross_spectrum(axes)


FIGURES = {"fig05": figure_5, "fig06": figure_6}

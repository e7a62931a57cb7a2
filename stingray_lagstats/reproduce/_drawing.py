"""The panels that the paper's figures share."""

from textwrap import fill
from typing import Any

import numpy as np
from matplotlib import pyplot as plt

from .._common.plot_style import WIDTH
from ._trials import Outcome
from .presets import EXPERIMENTS

FREQUENCY_LABEL = "Frequency (Hz)"
BIAS_LABEL = "Relative bias"
MEAN_BIAS_LABEL = "Mean relative bias\nup to Nyquist/2"
GUIDE: dict[str, Any] = {"color": "0.3", "ls": ":", "lw": 1}
MODEL: dict[str, Any] = {"color": "k", "ls": "--", "lw": 1}


def grid(title: str, rows: int = 1, columns: int = 1, **sharing: Any) -> Any:
    """Return a 2-D array of axes in a new figure."""
    # One panel across suits a journal's column, and more suit its page.
    size = (WIDTH if columns == 1 else max(2 * WIDTH, 2.1 * columns), 2.1 * rows + 1.7)
    figure, axes = plt.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **sharing
    )
    figure.suptitle(fill(title, int(12 * size[0])), fontsize="medium")
    return axes


def shared_legend(axes: Any) -> Any:
    """Put one legend under a figure, with each label once, and return the axes."""
    entries: dict[str, Any] = {}
    for ax in axes.flat:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure = axes.flat[0].figure
    # A column of the legend takes about this many inches.
    width = 0.6 + 0.065 * max(map(len, entries))
    columns = min(len(entries), int(figure.get_figwidth() / width))
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize="small",
    )
    return axes


def against_frequency(axes: Any, *labels: str) -> Any:
    """Label a grid whose panels all have frequency along the bottom, one label for each row."""
    for row, label in zip(axes, labels, strict=True):
        row[0].set_ylabel(label)
    for ax in axes.flat:
        ax.set_xscale("log")
    for ax in axes[-1]:
        ax.set_xlabel(FREQUENCY_LABEL)
    return shared_legend(axes)


def bias_axis(ax: Any, low: float = -0.2, high: float = 1.05) -> None:
    """Limit an axis of relative bias, and mark 10% as the paper does."""
    ax.axhline(0.1, label="10% bias", **GUIDE)
    ax.set_ylim(low, high)


def cross_spectrum_panels(title: str, outcomes: dict[str, Outcome], marker: str = "") -> Any:
    """Draw the mean cross-periodogram's two parts, the mean lag and its bias (Figs. 1, 6, 8)."""
    axes = grid(title, 2, 2, sharex=True)
    real, imaginary, lag, bias = axes.flat
    for label, outcome in outcomes.items():
        curves = (outcome.cross.real, outcome.cross.imag, outcome.lag, outcome.bias)
        for ax, values in zip(axes.flat, curves, strict=True):
            ax.plot(outcome.freq, values, marker=marker, ms=3, lw=1.2, label=label)
    model = EXPERIMENTS[outcome.setup.experiment](outcome.freq)
    for ax, values in ((real, model.real), (imaginary, model.imag), (lag, outcome.intrinsic)):
        ax.plot(outcome.freq, values, label="intrinsic", **MODEL)
        if values.min() < 0:
            ax.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.median(np.abs(values)))))
        elif values.max() > 2 * values.min():
            ax.set(yscale="log", ylim=(values.min() / 30, None))
    bias_axis(bias)
    imaginary.set_ylabel("Mean imaginary part (1/Hz)")
    bias.set_ylabel(BIAS_LABEL)
    return axes


def label_cross_spectrum(axes: Any) -> Any:
    """Finish the figure of `cross_spectrum_panels`."""
    return against_frequency(axes, "Mean real part (1/Hz)", "Mean lag (s)")


def phase_histogram(ax: Any, outcome: Outcome, freq: float, label: str) -> None:
    """Draw the distribution of the phase at one frequency (Figs. 5 and 10)."""
    bins = np.linspace(-np.pi, np.pi, 49).tolist()
    ax.hist(outcome.phases[freq], bins, density=True, histtype="step", lw=1.4, label=label)
    shown = outcome.freq[outcome.nearest(freq)]
    ax.set(title=f"{1e3 * shown:.2f} mHz", xlabel="Phase (rad)", ylabel="Probability density")

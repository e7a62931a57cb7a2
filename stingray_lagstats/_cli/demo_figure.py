"""The demo's figure: lags from segments and from the likelihood, beside the truth."""

from typing import Any

import numpy as np
from matplotlib import pyplot as plt

from .._common.arrays import Floats
from .._common.plot_style import EXPECTED, INTRINSIC, MEASURED

_LAG_LABEL = "Lag (s)\npositive: band lags reference"


def _points(ax: Any, x: Floats, result: Any, is_usual: bool) -> Any:
    good = result.reliable
    style = {"fmt": "s", "color": EXPECTED, "mfc": "w", "label": "usual lags, from segments"}
    if not is_usual:
        style = {"fmt": "o", "color": MEASURED, "label": "by the likelihood"}
    return ax.errorbar(x[good], result.lag[good], result.lag_err[good], ms=4.5, lw=1.2, **style)


def plot_demo(
    model: Any, lags: Any, binned: Any, usual: Any, spectrum: Any, true_lags: Floats
) -> Any:
    """Draw one band against frequency, and all against energy, whose truth is `true_lags`."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(9.5, 4), sharey=True, layout="constrained")
    truth = {"color": INTRINSIC, "ls": "--", "lw": 1.3}
    good, expected = lags.reliable, lags.expected_bias(model).lag
    freq = np.geomspace(0.8 * min(lags.freq[0], binned.freq[0]), 1.1 * binned.edges[-1], 200)
    handles = [
        *left.plot(1e3 * freq, model.lag(freq), label="truth", **truth),
        _points(left, 1e3 * lags.freq, lags, is_usual=True),
        *left.plot(1e3 * lags.freq[good], expected[good], EXPECTED, label="their predicted mean"),
        _points(left, 1e3 * binned.freq, binned, is_usual=False),
    ]
    left.set(xscale="log", xlabel="Frequency (mHz)", ylabel=_LAG_LABEL, title="The iron band")

    edges = np.append(spectrum.energy_low, spectrum.energy_high[-1])
    centres, (low, high) = np.sqrt(edges[:-1] * edges[1:]), 1e3 * np.array(spectrum.freq_range)
    right.stairs(true_lags, edges, baseline=None, **truth)
    _points(right, centres, usual, is_usual=True)
    _points(right, centres, spectrum, is_usual=False)
    right.set(xscale="log", xlabel="Energy (keV)", title=f"All bands, at {low:g}-{high:g} mHz")
    for ax, ticks in ((left, (0.1, 0.2, 0.5, 1)), (right, (1, 2, 3, 5, 7, 10))):
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_xticks([], minor=True)
        ax.axhline(0, color="0.8", lw=0.8, zorder=0)
    figure.legend(loc="outside upper center", handles=handles, ncols=4, frameon=False)
    return left, right

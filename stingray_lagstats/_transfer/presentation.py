"""A transfer function in words, and as a figure."""

from typing import Any

import astropy.units as u
import numpy as np
from matplotlib import pyplot as plt

from .._common import plot_style as style
from .._common.arrays import Floats
from .._common.summaries import if_chosen, labelled
from .._common.units import SIGN_CONVENTION
from .._curves.remarks import reading_rows
from .._energy.presentation import band_axis, band_table, of_likelihood, range_in_words, units_of

# A legend names this many curves at most, and the colours of the others lie between theirs.
_MOST_NAMED = 8
# The share of a step along the axis over which the curves are spread, so that bars stay apart.
_SPREAD = 0.1


def summarise(result: Any) -> str:
    """Return how the lags were measured, and a table of the bands for each bin."""
    spectra, settings = [result.bin(k) for k in range(result.freq.size)], result._found.settings
    units = units_of(spectra[0])
    bins = f"{len(spectra)}, from {' to '.join(map(units.freq, result.edges[[0, -1]]))}"
    rows = [
        ("Sign", SIGN_CONVENTION),
        *reading_rows(result.provenance.read),
        *of_likelihood(settings, units),
        ("Bins", bins + if_chosen("edges", settings["chosen"])),
        *(("Note", note) for note in result.provenance.notes),
        ("Reliable", f"{result.reliable.sum()} of {result.reliable.size} lags"),
    ]
    lines = labelled(rows)
    for spectrum in spectra:
        head = f"{range_in_words(spectrum)}; phases are at {units.freq(spectrum.freq[0])}"
        lines += ["", head, *band_table(spectrum)]
    return "\n".join(lines)


def _curves(
    ax: Any, x: Floats, lag: Floats, error: Floats, names: list[str], colour_map: str, unit: Any
) -> None:
    """Draw each row of lags as a curve of its own colour; unreliable ones are NaN."""
    scale = style.lag_axis(ax, (lag - error).ravel(), (lag + error).ravel(), unit)
    rows, is_log = np.flatnonzero(np.isfinite(lag).any(axis=1)), ax.get_xscale() == "log"
    place = np.log(x) if is_log else x
    step = np.ptp(place) / (x.size - 1) if x.size > 1 else 0.1
    named = rows[np.round(np.linspace(0, rows.size - 1, min(rows.size, _MOST_NAMED))).astype(int)]
    order = np.argsort(x)
    for row in rows:
        share = row / max(len(lag) - 1, 1)
        moved = place[order] + _SPREAD * step * (share - 0.5) * (len(lag) > 1)
        ax.errorbar(
            np.exp(moved) if is_log else moved,
            lag[row, order] / scale,
            error[row, order] / scale,
            fmt="o-",
            ms=3,
            lw=0.9,
            color=plt.get_cmap(colour_map)(0.88 * share),
            # Matplotlib would hide a label that begins with an underscore.
            label=" " + names[row].encode(errors="replace").decode() if row in named else None,
        )
    if rows.size:
        style.legend(ax, 4)
        for text in ax.get_legend().get_texts():
            text.set(parse_math=False, usetex=False)


def plot_transfer(result: Any, axes: Any, phase: bool, title: str | None) -> Any:
    """Draw each band against frequency, and each bin against energy or wavelength."""
    if axes is None:
        axes = plt.subplots(2, figsize=(7.5, 8), layout="constrained")[1]
    top, bottom = axes = style.panels(axes, (1, 1))
    spectra = [result.bin(k) for k in range(result.freq.size)]
    unit = units_of(spectra[0]).unit
    shown = (result.phase, result.phase_err) if phase else (result.lag, result.lag_err)
    lag, error = np.where(result.reliable, shown, np.nan)
    factor, label = style.frequency_axis(unit)
    top.set(xscale="log", xlabel=label, xlim=result.edges[[0, -1]] * factor)
    style.label_twos_and_fives(top)
    both = zip(result.names, result.wavelength, strict=True)
    names = [name if np.isnan(wavelength) else f"{wavelength:g} Å" for name, wavelength in both]
    unit = u.rad if phase else unit
    _curves(top, result.freq * factor, lag, error, names, "viridis", unit)
    centre = band_axis(spectra[0], bottom)[0]
    _curves(bottom, centre, lag.T, error.T, list(map(range_in_words, spectra)), "plasma", unit)
    if hidden := np.count_nonzero(~result.reliable):
        style.remark(top, f"{hidden} unreliable lag(s) not shown")
    if title:
        top.set_title(title, pad=36, parse_math=False, usetex=False)
    return axes

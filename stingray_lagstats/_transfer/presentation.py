"""A transfer function in words and as a figure, and the figure of its fit."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import astropy.units as u
import numpy as np

from .._common import plot_style as style
from .._common.arrays import Floats
from .._common.errors import InputError
from .._common.summaries import if_chosen, labelled
from .._common.units import SIGN_CONVENTION, Units
from .._curves.frames import DAY
from .._curves.remarks import reading_rows
from .._energy.labels import has_wavelengths
from .._energy.presentation import (
    band_axis,
    band_table,
    of_energy,
    of_likelihood,
    range_in_words,
    short_range,
)
from .._splitting.result import Panel, of_frequency

# With fewer bands than this, a fit is drawn against frequency.
_FEWEST_BANDS = 3


def units_of(result: Any) -> Units:
    """Return days for wavelengths and for monitoring, and otherwise s and Hz."""
    return Units(DAY) if has_wavelengths(result) else Units(result._found.settings["cadence"])


def _bin_names(result: Any) -> list[str]:
    return [short_range(units_of(result), ends) for ends in pairwise(result.edges)]


def _band_names(result: Any) -> list[str]:
    if np.isfinite([result.energy_low, result.energy_high]).all() and result.energy_unit == "keV":
        ends = zip(result.energy_low, result.energy_high, strict=True)
        return [f"{low:.3g}-{high:.3g} keV" for low, high in ends]
    both = zip(result.names, result.wavelength, strict=True)
    # A file's name need not be valid text.
    names = (name if np.isnan(wavelength) else f"{wavelength:g} Å" for name, wavelength in both)
    return [name.encode(errors="replace").decode() for name in names]


def _frequency_axis(result: Any, panel: style.Plotter) -> tuple[Floats, Floats]:
    """Put frequency along the bottom, and return the bins' places and edges."""
    panel.frequency_axis(units_of(result).unit)
    return result.freq, style.ends_of(result.edges)


def summarise(result: Any) -> str:
    """Return how the lags were measured, and a table of the bands for each bin."""
    spectra, settings = [result.bin(k) for k in range(result.freq.size)], result._found.settings
    units = units_of(result)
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


def panels_of_parts(parts: Sequence[Any]) -> list[Panel]:
    """Return a split's panels: one band's against frequency, or each bin's against energy."""
    first = parts[0]
    if len(first.names) == 1:
        return of_frequency(units_of(first).unit, [part.band(0) for part in parts])
    bins = range(first.freq.size)
    return [panel for k in bins for panel in of_energy([part.bin(k) for part in parts])]


def plot_transfer(
    result: Any, axes: Any, phase: bool, title: str | None, keywords: style.Style
) -> Any:
    """Draw each band against frequency, and each bin against energy or wavelength."""
    panels = style.panels(axes, 2.2, 2.4, n_shared=1)
    unit = u.rad if phase else units_of(result).unit
    lags = (result.phase, result.phase_err) if phase else (result.lag, result.lag_err)
    cells = [*lags, result.reliable]
    views = (
        (_frequency_axis, _band_names(result), cells),
        (band_axis, _bin_names(result), [values.T for values in cells]),
    )
    for panel, (place, names, own) in zip(panels, views, strict=False):
        rows = [style.Points(*place(result, panel), *row) for row in zip(*own, strict=True)]
        panel.family(rows, names, keywords, unit)
    if hidden := np.count_nonzero(~result.reliable):
        panels[0].remarks.append(f"{hidden} unreliable lag(s) not shown")
    return style.finish(panels[:1], panels[1:], title=title)


def _pairs_of_panels(axes: Any, count: int) -> Any:
    """Return a row of axes for lags and any for residuals, which a new figure has two abreast."""
    if axes is None:
        n_columns = 1 if count < 3 else 2
        n_rows = -(-count // n_columns)
        grid = style.new_figure(1 + 2.2 * n_rows).add_gridspec(n_rows, n_columns)
        pairs = [grid[k].subgridspec(2, 1, height_ratios=(3, 1.3)) for k in range(count)]
        return np.transpose([pair.subplots(sharex=True) for pair in pairs])
    if np.size(axes) not in (1, count, 2 * count):
        raise InputError(f"This plot has 2 by {count} panels, and {np.size(axes)} were given.")
    return np.reshape(np.array(axes, dtype=object), (-1, min(count, np.size(axes))))


def plot_fit(
    fit: Any, result: Any, folding: Any, given: Any, phase: bool, keywords: style.Style
) -> Any:
    """Draw the data, the folded model and the residuals of a `TransferFit`."""
    factor, unit = (2 * np.pi * result.freq, u.rad) if phase else (1.0, units_of(result).unit)
    lags = [factor * values for values in (result.lag, result.lag_err, fit.expected_lag)]
    cells, by_band = [*lags, result.reliable, fit.residuals], folding.used.sum() < _FEWEST_BANDS
    if given is not None and (shown := style.Plotter.of(np.ravel(given)[0]).units.get("x")):
        by_band = shown[0] == "Frequency"
    if by_band:
        names = np.compress(folding.used, _band_names(result)).tolist()
        cells = [values[folding.used] for values in cells]
    else:
        names, cells = _bin_names(result), [values.T for values in cells]
    place: Any = _frequency_axis if by_band else band_axis
    axes = _pairs_of_panels(given, len(names))
    panels = [[style.Plotter.of(ax) for ax in pair] for pair in axes.T]
    is_alone = len(panels) == len(names)
    for k, (name, lag, error, expected, reliable, residuals) in enumerate(
        zip(names, *cells, strict=True)
    ):
        top, *lower = panels[k * is_alone]
        x, ends = place(result, top)
        points = style.Points(x, ends, lag, error, reliable)
        top.lag_axis(*style.span(points, expected), unit, sign=len(panels) == 1)
        of_model, of_data = top.fitted(
            points, keywords, "folded model", "measured" if is_alone else name
        )
        if is_alone:
            top.ax.set_title(
                top.ax.get_title() or name, fontsize="small", parse_math=False, usetex=False
            )
        else:
            of_model["label"] = keywords.get("label", "folded model")
        order = [band for band in np.argsort(points.x) if np.isfinite(expected[band])]
        top.line(points.x[order], expected[order], of_model, marker="_" if len(order) < 2 else "")
        for bottom in style.free_for("Residual", lower):
            place(result, bottom)
            bottom.residuals(points, residuals.imag, of_data)
            if folding.gain != "free":
                bottom.crosses(points.x, residuals.real, of_data, "amplitude's residual")
                bottom.hold(residuals.real, -residuals.real)
    if panels[1:]:
        panels[0][0].remarks.append(style.SIGN.capitalize())
    figure = axes[0, 0].figure if given is None else None
    if figure and len(panels) > 2:
        for ax in axes[1, 1::2]:
            ax.set_ylabel("")
    style.finish([panel for pair in panels for panel in pair], figure=figure)
    return axes

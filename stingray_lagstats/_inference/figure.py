"""A fit's figures: its lags with their residuals, and its spectra with their components."""

from textwrap import fill
from typing import Any, NamedTuple

import numpy as np

from .._common import plot_style as style
from .._common.arrays import Floats
from .._common.errors import InputError
from .._models.cross_spectrum import as_process, wrapped_lag
from .._statistics.periodograms import wrap
from .._statistics.process import Spectra, total_spectra

_QUANTITIES = (
    ("Band's power", "rms²", "Band's\nνP ({})"),
    ("Reference's power", "rms²", "Reference's\nνP ({})"),
    ("Real part", "rms²", "Real part\n× ν ({})"),
    ("Imaginary part", "rms²", "Imaginary\n× ν ({})"),
    ("Phase lag", "rad", "Phase lag\n({})"),
    ("Intrinsic coherence", "", "Intrinsic\ncoherence"),
)
_COLOURS = ("#1b9e77", "#7570b3", "#e7298a", "#66a61e", "#a6761d", "#17becf", "#e6ab02")
_PHASE, _COHERENCE = 4, 5
# A component's phase is drawn where it has this share of the cross spectrum.
_VISIBLE_SHARE = 0.1


def _ends(freq: Floats, edges: Floats) -> Floats:
    """Return the lower and upper edges of the bins that hold some frequencies."""
    return style.ends_of(edges)[:, np.searchsorted(edges[1:-1], freq)]


def plot_fit(fit: Any, axes: Any, merge: bool, keywords: style.Style) -> Any:
    """Draw a `LagFit` or its merged points, in s or in days."""
    top, *lower = panels = style.panels(axes, 2.1, 0.9)
    shown, edges = (fit._merged, fit._merged_edges) if merge and fit._merged else (fit, fit._edges)
    freq, intrinsic = shown.freq, wrapped_lag(fit.cross_spectrum_model.lag, shown.freq)
    points = style.Points(freq, _ends(freq, edges), shown.lag, shown.lag_err, shown.reliable)
    for panel in panels:
        panel.frequency_axis(fit._unit)
    top.lag_axis(*style.span(points, intrinsic, shown.expected_lag), fit._unit)
    of_model, of_data = top.fitted(points, keywords, f"model, {fit._how}")
    top.line(freq, shown.expected_lag, of_model)
    top.guide(freq, intrinsic, of_model, "intrinsic", "--")
    style.mark_qpos([top], fit.qpos["freq"].value)
    if shown is not fit:
        top.remarks.append(style.MERGED)
    for bottom in style.free_for("Residual", lower):
        bottom.residuals(points, shown.residuals, of_data)
    return style.finish(panels)


class Panels(NamedTuple):
    """What the data show, with a row for each of the six panels; NaN where they show nothing.

    Attributes
    ----------
    values, errors : numpy.ndarray
        Both powers less their noise, the real and imaginary parts, the phase and the intrinsic
        coherence; shape ``(6, n_freq)``.
    expected : numpy.ndarray or None
        The model as it would be measured, if that differs from the model itself.
    remark : str
        What a reader must know of the points.
    """

    freq: Floats
    edges: Floats
    values: Floats
    errors: Floats
    expected: Floats | None
    remark: str


def panel_rows(own: Spectra, total: Spectra) -> Floats:
    """Return the six quantities; a component's coherence is what it would give the total alone."""
    cross = own.amplitude * np.exp(1j * own.phase)
    with np.errstate(all="ignore"):
        coherence = own.amplitude / total.power * own.amplitude / total.reference_power
    phase = np.where(own.amplitude >= _VISIBLE_SHARE * total.amplitude, wrap(own.phase), np.nan)
    return np.array([own.power, own.reference_power, cross.real, cross.imag, phase, coherence])


def _hold(panel: style.Plotter, number: int, total: Floats, points: style.Points) -> None:
    """Make the limits hold the total and the good points, whatever the noise does."""
    values, errors = points.value, np.asarray(points.error)
    is_good = errors < 0.5 * (np.abs(values) if number < _PHASE else 0.6)
    low, high = (np.append(total, (values + sign * errors)[is_good]) for sign in (-1, 1))
    if number == _COHERENCE:
        panel.hold(0, 1.1)
    elif number < 2:
        panel.hold(max(np.nanmin(low) / 4, np.nanmax(high) * 1e-4), 1.5 * np.nanmax(high))
    elif number == _PHASE:
        panel.hold(low, high, 0)
        panel.mark("y", 0, color="0.7", ls="-")
    else:
        panel.about_zero(low, high)


def plot_components(fit: Any, axes: Any, merge: bool, keywords: style.Style) -> Any:
    """Draw a `LagFit`'s model with its components over what was measured."""
    if axes is not None and np.size(axes) != len(_QUANTITIES):
        raise InputError(f"The components need six panels, and {np.size(axes)} axes were given.")
    panels, measured = style.panels(axes, *[1.2] * len(_QUANTITIES)), fit._measured(merge)
    process, freq = as_process(fit.cross_spectrum_model), measured.freq
    ends, reach = style.ends_of(measured.edges), freq[[0, -1]] * [0.8, 1.1]
    fine = np.union1d(np.geomspace(reach[0], reach[1], 800), np.clip(process.landmarks, *reach))
    each = [component(fine) for component in process.components]
    total = total_spectra(each)
    curves = [panel_rows(own, total) for own in (total, *each)]
    look = {"markersize": 2.2, "linewidth": 0.7} | panels[0].style(keywords, "measured")
    for number, panel in enumerate(panels):
        panel.frequency_axis(fit._unit)
        panel.axis("y", *_QUANTITIES[number], log=number < 2)
        # Multiplied by frequency, equal areas are equal variances.
        at_bins, at_fine = (nu ** (number < _PHASE) for nu in (freq, fine))
        values, errors = measured.values[number] * at_bins, measured.errors[number] * at_bins
        points = style.Points(freq, ends, values, errors, np.ones(freq.size, dtype=bool))
        _hold(panel, number, whole := curves[0][number] * at_fine, points)
        panel.points(points, look)
        if measured.expected is not None:
            expected = measured.expected[number] * at_bins
            panel.line(freq, expected, {}, color="k", lw=1, zorder=4, label="model, with leakage")
        panel.guide(fine, whole, {"color": "k"}, "intrinsic", "--")
        for k, rows in enumerate(curves[1:] if each[1:] else []):
            colour = {"color": _COLOURS[k % len(_COLOURS)]}
            panel.guide(fine, rows[number] * at_fine, colour, f"component {k}", "-")
    panels[0].remarks += [fill(f"{measured.remark} A positive phase: the band lags.", 48)]
    return style.finish(panels)

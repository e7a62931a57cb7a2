"""A fit's figures: its lags with their residuals, and its spectra with their components."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import pyplot as plt
from matplotlib import ticker

from .._common import plot_style as style
from .._common.arrays import Floats
from .._common.errors import InputError
from .._models.cross_spectrum import CrossSpectrumModel, as_process, wrapped_lag
from .._statistics.periodograms import wrap
from .._statistics.process import Spectra, total_spectra

_LABELS = (
    "Band's power × ν (rms²)",
    "Reference's power × ν (rms²)",
    "Real part × ν (rms²)",
    "Imaginary part × ν (rms²)",
    "Phase lag (rad)\npositive: band lags reference",
    "Intrinsic coherence",
)
_COLOURS = ("#1b9e77", "#7570b3", "#e7298a", "#66a61e", "#a6761d", "#17becf", "#e6ab02")
_PHASE, _COHERENCE = 4, 5
# A component's phase is drawn where it has this share of the cross spectrum.
_VISIBLE_SHARE = 0.1
# In units of the typical value: the peak that calls for a compressed axis, and the most it spans.
_TALL_PEAK, _TALLEST_PEAK = 10, 300


def plot_fit(fit: Any, axes: Any, merged: Any, unit: Any, how: str) -> Any:
    """Draw a `LagFit` or its merged points, in s or in days."""
    top, bottom = axes = style.panels(axes, (3, 1.5))
    (factor, label), shown = style.frequency_axis(unit), merged or fit
    intrinsic = wrapped_lag(fit.cross_spectrum_model.lag, shown.freq)
    freq, good = shown.freq * factor, shown.reliable
    curves = np.stack([intrinsic, shown.expected_lag])
    scale = style.measured_lags(top, freq, shown.lag, shown.lag_err, good, curves, unit=unit)
    style.model_lags(top, freq, *curves / scale, how=how)
    style.mark_qpos(top, fit.qpos["freq"].value * factor)
    style.legend(top)
    if merged:
        style.remark(top, f"{fit.freq.size} frequencies merged into {freq.size} for display")
    style.residuals(bottom, freq, shown.residuals, good)
    top.set_xscale("log")
    bottom.set(xscale="log", xlabel=label)
    style.label_twos_and_fives(bottom)
    return axes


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


def _six_axes(axes: Any) -> Any:
    if axes is None:
        axes = plt.subplots(3, 2, sharex=True, figsize=(10, 8.5), layout="constrained")[1]
    axes = np.ravel(np.array(axes, dtype=object))
    if axes.size != len(_LABELS):
        raise InputError(f"The components need six panels, and {axes.size} axes were given.")
    return axes


def _limits(panel: int, total: Floats, values: Floats, errors: Floats) -> tuple[float, float]:
    """Return limits that hold the total and the good points, whatever the noise does."""
    if panel == _COHERENCE:
        return -0.05, 1.15
    is_good = errors < 0.5 * (np.abs(values) if panel < _PHASE else 0.6)
    shown = np.concatenate([total, (values - errors)[is_good], (values + errors)[is_good]])
    low, high = np.nanmin(shown), np.nanmax(shown)
    if panel < 2:
        return max(low / 5, high * 1e-4), 2 * high
    margin = 0.15 * (max(high, 0) - min(low, 0)) or 1.0
    return min(low, 0) - margin, max(high, 0) + margin


def _compress(ax: Any, total: Floats) -> None:
    """Make a linear axis logarithmic at large values, if a QPO would flatten all the rest."""
    typical, (low, high) = np.median(np.abs(total)), ax.get_ylim()
    if max(-low, high) > _TALL_PEAK * typical > 0:
        linear = max(typical, max(-low, high) / _TALLEST_PEAK)
        ax.set_yscale("asinh", linear_width=linear)
        ax.yaxis.set_major_locator(ticker.SymmetricalLogLocator(base=10, linthresh=2 * linear))
        ax.set_ylim(min(2 * total.min(), -2 * linear), max(2 * total.max(), 2 * linear))


def plot_components(model: CrossSpectrumModel, measured: Panels, axes: Any, unit: Any) -> Any:
    """Draw a fitted model with its components over what was measured."""
    axes, (factor, label) = _six_axes(axes), style.frequency_axis(unit)
    process, ends = as_process(model), measured.freq[[0, -1]] * [0.8, 1.1]
    fine = np.union1d(np.geomspace(ends[0], ends[1], 800), np.clip(process.landmarks, *ends))
    each = [component(fine) for component in process.components]
    total = total_spectra(each)
    curves = [panel_rows(own, total) for own in (total, *each)]
    for panel, ax in enumerate(axes):
        # Multiplied by frequency, equal areas are equal variances.
        at_bins, at_fine = (nu ** (panel < _PHASE) for nu in (measured.freq, fine))
        values, errors = measured.values[panel] * at_bins, measured.errors[panel] * at_bins
        x, points = measured.freq * factor, {"ms": 2.2, "lw": 0.7, "color": style.MEASURED}
        ax.errorbar(x, values, errors, fmt="o", label="measured", **points)
        if measured.expected is not None:
            expected = measured.expected[panel] * at_bins
            ax.plot(x, expected, color=style.EXPECTED, lw=1.5, label="expected (Eq. 13)", zorder=4)
        whole = curves[0][panel] * at_fine
        ax.plot(fine * factor, whole, color=style.INTRINSIC, ls="--", lw=1, label="intrinsic")
        for number, rows in enumerate(curves[1:] if each[1:] else []):
            line = {"color": _COLOURS[number % len(_COLOURS)], "lw": 1.1, "zorder": 1}
            ax.plot(fine * factor, rows[panel] * at_fine, label=f"component {number}", **line)
        ax.set(xscale="log", yscale="log" if panel < 2 else "linear", xlim=ends * factor)
        ax.set(ylabel=_LABELS[panel], ylim=_limits(panel, whole, values, errors))
        if panel in (2, 3):
            _compress(ax, whole)
        if panel >= 2:
            ax.axhline(0, color=style.UNRELIABLE, lw=0.8, zorder=0)
        if panel >= _PHASE:
            ax.set_xlabel(label)
            style.label_twos_and_fives(ax)
    style.legend(axes[0], 3)
    axes[1].set_title(measured.remark, fontsize="small", color="0.3", loc="right")
    return axes

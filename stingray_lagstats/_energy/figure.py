"""Lag against energy or wavelength, and a fit to it."""

from typing import Any

import astropy.units as u
import numpy as np
from matplotlib import ticker

from .._common import plot_style as style
from .._common.arrays import Floats
from .labels import band_centres
from .summary import range_in_words, units_of

_LABELS = {u.keV: "Energy (keV)", u.chan: "Channel", u.AA: "Wavelength (Å)"}


def band_axis(spectrum: Any, ax: Any) -> tuple[Floats, Floats | None]:
    """Label the axis, and return each band's place on it and its extent to both sides."""
    centre, unit = band_centres(spectrum)
    if not np.isfinite(centre).all():
        # A file's name need not be valid text.
        names = [name.encode(errors="replace").decode() for name in spectrum.names]
        ax.set_xticks(
            range(centre.size), names, rotation=30, ha="right", parse_math=False, usetex=False
        )
        return np.arange(float(centre.size)), None
    ax.set_xlabel(_LABELS[unit])
    if unit == u.AA:
        return centre, None
    ax.set_xscale("log")
    is_narrow = spectrum.energy_high.max() < 3 * spectrum.energy_low.min()
    ticks = ticker.AutoLocator() if is_narrow else ticker.LogLocator(subs=(1, 2, 3, 5))
    ax.xaxis.set_major_locator(ticks)
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    return centre, np.array([centre - spectrum.energy_low, spectrum.energy_high - centre])


def _draw_lags(spectrum: Any, ax: Any, also: Floats) -> tuple[Floats, float]:
    """Draw the measured lags on an axis that holds `also`; return their places and its unit."""
    centre, extent = band_axis(spectrum, ax)
    measured = spectrum.lag, spectrum.lag_err, spectrum.reliable
    scale = style.measured_lags(ax, centre, *measured, also, extent, units_of(spectrum).unit)
    ax.set_title(range_in_words(spectrum), loc="right", fontsize="medium")
    if missing := np.count_nonzero(np.isnan(spectrum.lag)):
        style.remark(ax, f"{missing} band(s) without a lag")
    return centre, scale


def plot_lag_energy(spectrum: Any, ax: Any) -> Any:
    """Draw a `LagEnergySpectrum`."""
    (ax,) = style.panels(ax, (3,))
    corrected, good = spectrum.lag - spectrum.expected_bias, spectrum.reliable
    centre, scale = _draw_lags(spectrum, ax, corrected)
    if spectrum.method == "segments" and good.any():
        label = "less the expected bias"
        ax.plot(
            centre[good], corrected[good] / scale, "x", color=style.EXPECTED, label=label, zorder=4
        )
    style.legend(ax)
    return ax


def plot_energy_fit(fit: Any, spectrum: Any, curve: Any, axes: Any) -> Any:
    """Draw a `LagEnergyFit` above its residuals; `curve` gives the model's lag in s."""
    top, bottom = axes = style.panels(axes, (3, 1.5))
    centre, scale = _draw_lags(spectrum, top, np.array([fit.expected_lag, fit.intrinsic_lag]))
    ends = [*centre, spectrum.reference_wavelength or centre[0]]
    x = np.geomspace(min(ends), max(ends), 200)
    top.plot(x, curve(x) / scale, color=style.INTRINSIC, ls="--", lw=1.3, label="model")
    if spectrum.method == "segments":
        top.plot(centre, fit.expected_lag / scale, "x", color=style.EXPECTED, label="with leakage")
    style.legend(top)
    top.set_xlabel("")
    band_axis(spectrum, bottom)
    style.residuals(bottom, centre, fit.residuals, fit.reliable)
    return axes

"""A lag-energy spectrum in words, and as a figure with any fit."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np

from .._common import plot_style as style
from .._common.arrays import Floats
from .._common.summaries import if_chosen, labelled, steps_in_words
from .._common.units import SIGN_CONVENTION, Units
from .._curves.frames import DAY
from .._curves.remarks import reading_rows
from .._formats.results.columns import lag_table
from .._splitting.result import Panel
from .labels import band_centres, has_wavelengths
from .quantities import BandValues, leakage_of, measured
from .storage import COLUMNS

_AXES = {u.keV: ("Energy", "keV"), u.chan: ("Channel", ""), u.AA: ("Wavelength", "Å")}


def units_of(spectrum: Any) -> Units:
    """Return days for wavelengths and for monitoring, and otherwise s and Hz."""
    if has_wavelengths(spectrum):
        return Units(DAY)
    return Units(spectrum._settings.get("cadence", 0.0))


def range_in_words(spectrum: Any) -> str:
    """Return the frequencies that were asked for."""
    return " to ".join(map(units_of(spectrum).freq, spectrum.freq_range))


def band_table(spectrum: Any) -> list[str]:
    """Return a line for each band's lag."""
    labels, remarks = ["band"], []
    for k, (name, wavelength) in enumerate(zip(spectrum.names, spectrum.wavelength, strict=True)):
        labels.append(name if np.isnan(wavelength) else f"{wavelength:g} Å ({name})")
        notes = {
            "unreliable": not spectrum.reliable[k],
            spectrum._faults[k]: bool(spectrum._faults[k]),
            "the reference": spectrum.lag_err[k] == 0,
            "subtracted from the reference": spectrum.subtracted[k],
            "shared noise taken out": spectrum.shared_noise[k] != 0 and spectrum.lag_err[k] > 0,
        }
        remarks.append(", ".join(note for note, applies in notes.items() if applies))
    columns = [c for c in COLUMNS if c.name != "expected_bias" or spectrum.method == "segments"]
    return lag_table(spectrum, columns, labels, remarks, units_of(spectrum).unit == u.day)


def _notes(spectrum: Any) -> list[tuple[str, str]]:
    return [("Note", note) for note in spectrum.provenance.notes]


def in_brief(spectrum: Any) -> str:
    """Return the range, every lag and the notes."""
    head = f"Lags from {range_in_words(spectrum)}. {SIGN_CONVENTION}"
    return "\n".join([head, *band_table(spectrum), *labelled(_notes(spectrum))])


def of_likelihood(settings: dict[str, Any], units: Units) -> list[tuple[str, str]]:
    """Return a summary's rows on the points, blocks and QPOs of a regression."""
    steps = steps_in_words(settings["dt"], settings["cadence"], units, settings["chosen"])
    blocks = f"{settings['n_blocks']}, of up to {units.time(settings['block_size'])}"
    return [
        (
            "Method",
            "likelihood of each band given the reference; free of leakage, nothing filled in",
        ),
        ("Points", f"{settings['n_points']} in the reference, {steps}"),
        ("Blocks", blocks + if_chosen("block_size", settings["chosen"])),
        *(
            ("QPO", f"{units.freq(centre)}, half-width {units.freq(width)}")
            for centre, width in settings["qpos"]
        ),
    ]


def _of_segments(settings: dict[str, Any], units: Units) -> list[tuple[str, str]]:
    text = (
        f"{settings['n_segments']} of {units.time(settings['segment_size'])}, in bins of "
        f"{units.time(settings['dt'])}"
    )
    return [
        ("Method", "averaged segments, whose lags carry the bias that is listed"),
        ("Segments", text + f", with a {settings['taper']} taper" * bool(settings["taper"])),
    ]


def summarise(spectrum: Any) -> str:
    """Return how the lags were measured, and every one."""
    units = units_of(spectrum)
    of_route = of_likelihood if spectrum.method == "likelihood" else _of_segments
    rows = [
        ("Sign", SIGN_CONVENTION),
        *reading_rows(spectrum.provenance.read),
        *of_route(spectrum._settings, units),
        ("Range", f"{range_in_words(spectrum)}; phases are at {units.freq(spectrum.freq[0])}"),
        *_notes(spectrum),
        ("Reliable", f"{spectrum.reliable.sum()} of {spectrum.reliable.size} lags"),
    ]
    return "\n".join([*labelled(rows), "", *band_table(spectrum)])


def short_range(units: Units, ends: Any) -> str:
    """Return two frequencies as a legend has them, with their unit once if it is the same."""
    low, high = map(units.freq, ends)
    unit = high.lstrip("0123456789.e+-")
    return (
        f"{low.removesuffix(unit)} to {high}"
        if low.lstrip("0123456789.e+-") == unit
        else f"{low} to {high}"
    )


def _name(spectrum: Any) -> str:
    return short_range(units_of(spectrum), spectrum.freq_range)


def band_axis(spectrum: Any, panel: style.Plotter) -> tuple[Floats, Floats | None]:
    """Put the bands along the bottom, and return their places and any edges."""
    centre, unit = band_centres(spectrum)
    if not np.isfinite(centre).all():
        panel.axis("x", "Band")
        # A file's name need not be valid text.
        names = [name.encode(errors="replace").decode() for name in spectrum.names]
        panel.bands += [name for name in names if name not in panel.bands]
        text = {"rotation": 30, "ha": "right", "parse_math": False, "usetex": False}
        panel.ax.set_xticks(range(len(panel.bands)), panel.bands, **text)
        return np.array([panel.bands.index(name) for name in names], dtype=float), None
    panel.axis("x", *_AXES[unit], log=unit != u.AA)
    return centre, None if unit == u.AA else np.array([spectrum.energy_low, spectrum.energy_high])


def of_energy(parts: Sequence[Any]) -> list[Panel]:
    """Return the one panel of a split's lags against energy or wavelength."""
    return [Panel(parts, band_axis, _name(parts[0]))]


def _on_axes(
    spectrum: Any, found: BandValues, panel: style.Plotter, *curves: Floats
) -> style.Points:
    """Return a quantity's points, and prepare the axes for them and any curves at the bands."""
    points = style.Points(*band_axis(spectrum, panel), found.value, found.error, spectrum.reliable)
    if missing := np.count_nonzero(np.isnan(found.value)):
        panel.remarks.append(f"{missing} band(s) without a {'lag' if found.is_lag else 'value'}")
    if found.is_lag:
        unit = units_of(spectrum).unit if found.name == "lag" else u.rad
        panel.lag_axis(*style.span(points, *curves), unit)
        return points
    # Amplitudes in the same unit may share an axis, which then takes the name of them all.
    kind, unit = "Fractional amplitude", ""
    if found.kind.source == "cross":
        kind, unit = "Cross spectrum", "rms²/Hz"
    label = found.kind.label.partition(" of the ")[0].capitalize()
    is_own = panel.ax.get_ylabel() in ("", _amplitude_label(panel.amplitudes, kind, unit))
    panel.axis("y", kind, unit)
    panel.amplitudes.append((label, found.scale_in_words))
    if is_own:
        panel.ax.set_ylabel(_amplitude_label(panel.amplitudes, kind, unit))
    panel.about_zero(*style.span(points, *curves))
    return points


def _amplitude_label(drawn: list[tuple[str, str]], kind: str, unit: str) -> str:
    """Name the amplitudes on an axis, and the errors of their scales, which the bars leave out."""
    names, errors = {name for name, _ in drawn}, [error for _, error in drawn]
    errors = sorted(set(errors), key=lambda text: float(text[:-1]))
    name = names.pop() if len(names) == 1 else kind
    return (
        name + f" ({unit})" * bool(unit) + "\nscale: ±" + " to ".join(errors[:1] + errors[1:][-1:])
    )


def plot_lag_energy(spectrum: Any, ax: Any, quantity: str, keywords: style.Style) -> Any:
    """Draw a quantity of a `LagEnergySpectrum`."""
    found, good = measured(spectrum, quantity), spectrum.reliable
    (panel,) = style.panels(ax, 2.1)
    corrected = found.value / leakage_of(spectrum, found)
    points = _on_axes(spectrum, found, panel, corrected)
    name = _name(spectrum) if found.is_lag else f"{quantity}, {_name(spectrum)}"
    panel.points(points, look := panel.style(keywords, name))
    if spectrum.method == "segments" and found.is_lag and good.any():
        panel.crosses(points.x[good], corrected[good], look, "less the expected bias")
    return style.finish([panel])[0]


def plot_energy_fit(fit: Any, spectrum: Any, curve: Any, axes: Any, keywords: style.Style) -> Any:
    """Draw a `LagEnergyFit` above its residuals; `curve` gives the model in the quantity's unit."""
    top, *lower = panels = style.panels(axes, 2, 0.9)
    found, centre = measured(spectrum, fit.quantity), band_centres(spectrum)[0]
    points = _on_axes(spectrum, found, top, fit.expected, curve(centre))
    of_model, of_data = top.fitted(points, keywords, "model", _name(spectrum))
    ends = [*centre, spectrum.reference_wavelength or centre[0]]
    x = np.geomspace(min(ends), max(ends), 200)
    top.line(x, curve(x), of_model)
    if spectrum.method == "segments" and found.is_lag:
        top.crosses(centre, fit.expected, of_model, "model with leakage")
    for bottom in style.free_for("Residual", lower):
        band_axis(spectrum, bottom)
        bottom.residuals(points._replace(reliable=fit.reliable), fit.residuals, of_data)
    return style.finish(panels)

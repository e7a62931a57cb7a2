"""A lag-energy spectrum in words."""

from typing import Any

import astropy.units as u
import numpy as np

from .._common.summaries import labelled
from .._common.units import SIGN_CONVENTION, Units, time_unit
from .._curves.frames import DAY
from .._curves.remarks import reading_rows
from .labels import has_wavelengths


def units_of(spectrum: Any) -> Units:
    """Return days for wavelengths and for monitoring, and otherwise s and Hz."""
    if has_wavelengths(spectrum):
        return Units(DAY)
    return Units(spectrum._settings.get("cadence", 0.0))


def range_in_words(spectrum: Any) -> str:
    """Return the frequencies that were asked for."""
    return " to ".join(map(units_of(spectrum).freq, spectrum.freq_range))


def _lag_table(spectrum: Any) -> list[str]:
    errors = spectrum.lag_err[np.isfinite(spectrum.lag_err) & (spectrum.lag_err > 0)]
    scale, unit = time_unit(min(10 * float(np.median(errors)), 1.0) if errors.size else 1.0)
    if units_of(spectrum).unit == u.day:
        scale, unit = DAY, "days"
    names = [
        name if np.isnan(wavelength) else f"{wavelength:g} Å ({name})"
        for name, wavelength in zip(spectrum.names, spectrum.wavelength, strict=True)
    ]
    width, has_bias = max(map(len, ["band", *names])), spectrum.method == "segments"
    head = f"{'band':<{width}} {f'lag ({unit})':>10}   {'error':<8}"
    lines = [head + f" {'bias':>8}" * has_bias + "  coherence"]
    for i, name in enumerate(names):
        lag, error, bias = (
            getattr(spectrum, n)[i] / scale for n in ("lag", "lag_err", "expected_bias")
        )
        notes = {
            "unreliable": not spectrum.reliable[i],
            spectrum._faults[i]: bool(spectrum._faults[i]),
            "the reference": error == 0,
            "subtracted from the reference": spectrum.subtracted[i],
            "shared noise taken out": spectrum.shared_noise[i] != 0 and error > 0,
        }
        remarks = ", ".join(note for note, applies in notes.items() if applies)
        row = (
            f"{name:<{width}} {lag:>10.4g} ± {error:<8.{_digits(error)}g}"
            + f" {bias:>+8.{_digits(bias)}g}" * has_bias
        )
        lines.append(f"{row}  {spectrum.coherence[i]:<9.2f}  {remarks}".rstrip())
    return lines


def _digits(value: float) -> int:
    """Return two significant digits, or as many as avoid an exponent."""
    return 2 if abs(value) < 99.5 else 3 if abs(value) < 999.5 else 4


def _notes(spectrum: Any) -> list[tuple[str, str]]:
    return [("Note", note) for note in spectrum.provenance.notes]


def in_brief(spectrum: Any) -> str:
    """Return the range, every lag and the notes."""
    head = f"Lags from {range_in_words(spectrum)}. {SIGN_CONVENTION}"
    return "\n".join([head, *_lag_table(spectrum), *labelled(_notes(spectrum))])


def _of_likelihood(settings: dict[str, Any], units: Units) -> list[tuple[str, str]]:
    def origin(name: str) -> str:
        return f" (chosen; set `{name}` to change it)" * (name in settings["chosen"])

    steps = f"unbinned, typically {units.time(settings['cadence'])} apart"
    if settings["dt"] is not None:
        steps = f"in bins of {units.time(settings['dt'])}{origin('dt')}"
    blocks = f"{settings['n_blocks']}, of up to {units.time(settings['block_size'])}"
    return [
        (
            "Method",
            "likelihood of each band given the reference; free of leakage, nothing filled in",
        ),
        ("Points", f"{settings['n_points']} in the reference, {steps}"),
        ("Blocks", blocks + origin("block_size")),
        *(
            ("QPO", f"{units.freq(centre)}, half-width {units.freq(width)}, in the reference")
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
    of_route = _of_likelihood if spectrum.method == "likelihood" else _of_segments
    rows = [
        ("Sign", SIGN_CONVENTION),
        *reading_rows(spectrum.provenance.read),
        *of_route(spectrum._settings, units),
        ("Range", f"{range_in_words(spectrum)}; phases are at {units.freq(spectrum.freq[0])}"),
        *_notes(spectrum),
        ("Reliable", f"{spectrum.reliable.sum()} of {spectrum.reliable.size} lags"),
    ]
    return "\n".join([*labelled(rows), "", *_lag_table(spectrum)])

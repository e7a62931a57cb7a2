"""Lag against energy from the events that stingray's `varenergyspectrum` classes keep."""

from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from stingray.varenergyspectrum import ExcessVarianceSpectrum

from .._averaging.from_stingray import on_one_epoch
from .._common.arrays import Floats
from .._common.errors import InputError, warn
from .._curves.bands import EnergyRange
from .._curves.intervals import contains, merged
from .._energy.measuring import lag_energy_spectrum
from .._energy.result import LagEnergySpectrum
from .event_segments import EventSegments

_OUR_CALL = "events.lagstats.lag_energy_spectrum(freq_range=(low, high), energies=edges)"
_USE_EVENTS = (
    f"Use {_OUR_CALL}. It also takes events2 as `reference`, ref_band as `reference_energy`, "
    "bin_time as `dt`, and a `segment_size`."
)


def _require_enough(spectrum: Any) -> None:
    name = type(spectrum).__name__
    lists = [getattr(spectrum, side, None) for side in ("events1", "events2")]
    if any(events is None or events.time is None or not len(events.time) for events in lists):
        raise InputError(
            f"This {name} holds no events; stingray drops them from slices, sums and all files "
            f"but pickles. {_USE_EVENTS}"
        )
    for setting in ("freq_interval", "segment_size"):
        if getattr(spectrum, setting) is None:
            raise InputError(f"This {name} has no {setting} to measure lags with. {_USE_EVENTS}")
    # stingray cuts no segments for an ExcessVarianceSpectrum, and so never checks their size.
    if (longest := np.diff(spectrum.gti).max(initial=0)) < spectrum.segment_size:
        raise InputError(
            f"The longest GTI lasts {longest:g} s, and holds no segment of "
            f"{spectrum.segment_size:g} s. {_USE_EVENTS}"
        )


def _is_in_channels(spectrum: Any) -> bool:
    """Tell whether the bands are PI channels, and warn if stingray took them for energies."""
    lists = spectrum.events1, spectrum.events2
    if not spectrum.use_pi or any(events.pi is None for events in lists):
        return False
    if not isinstance(spectrum, ExcessVarianceSpectrum) and any(
        events.energy is not None and not np.array_equal(events.energy, events.pi)
        for events in lists
    ):
        warn(
            "These lags are of PI channels, as use_pi asks. stingray 2.2 and 2.3 ignore use_pi in "
            f"a {type(spectrum).__name__} and select by energy, so its own spectrum is of other "
            "photons."
        )
    return True


def _reference_intervals(ref_band: Any, labels: Floats) -> Floats:
    """Return the reference's intervals, with an open end closed just above the last photon."""
    intervals = np.array(ref_band, dtype=float)
    intervals[np.isposinf(intervals)] = np.floor(np.nanmax(labels)) + 1
    if not (intervals := merged(intervals)).size:
        raise InputError(f"The ref_band holds no events. {_USE_EVENTS}")
    return intervals


def lags_of_energy_spectrum(spectrum: Any) -> LagEnergySpectrum:
    """Measure the lags of a spectrum's bands, with its reference, frequencies and segments."""
    _require_enough(spectrum)
    dt, pair = float(spectrum.bin_time), [spectrum.events1, spectrum.events2]
    events, reference = on_one_epoch(pair, dt, ("events", "events2"), _USE_EVENTS)
    unit, labels = (
        (u.chan, reference.pi) if _is_in_channels(spectrum) else (u.keV, reference.energy)
    )
    intervals = _reference_intervals(spectrum.ref_band, labels)
    notes = []
    if len(intervals) > 1:
        reference = reference.apply_mask(contains(intervals, labels))
        notes.append(f"The reference is {EnergyRange.of_spans(intervals.tolist(), str(unit))}.")
    if len(spectrum.ref_band) > 1:
        warn(
            f"The reference of these lags is all {len(spectrum.ref_band)} intervals of ref_band. "
            "stingray 2.2 and 2.3 use only the first, so their lags and covariances differ."
        )
    is_whole = np.array_equal(spectrum.ref_band, [[0, np.inf]]) and np.all(labels >= 0)
    segments = EventSegments.of(pair, spectrum.gti, spectrum.segment_size, dt)
    low, high = spectrum.freq_interval
    try:
        lags = lag_energy_spectrum(
            events,
            reference,
            segments.size,
            freq_range=(low, 0.5 / dt if np.isposinf(high) else high),
            energies=np.array(spectrum.energy_intervals) * unit,
            reference_energy=None if is_whole else (intervals.min(), intervals.max()) * unit,
            dt=dt,
            gti=segments.gti,
        )
    except InputError as error:
        raise InputError(f"{error} To change the settings, call {_OUR_CALL}.") from None
    segments.warn_unless(lags._settings["n_segments"])
    source = lags.provenance
    return replace(lags, provenance=replace(source, notes=(*source.notes, *notes)))

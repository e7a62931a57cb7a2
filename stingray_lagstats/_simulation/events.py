"""Simulated photons from light curves, as one detector with dead time records them."""

from collections.abc import Sequence

import numpy as np
from stingray import EventList, Lightcurve
from stingray.filters import get_deadtime_mask

from .._common.errors import InputError, InputTypeError
from .._common.memory import require_memory
from .._common.types import Duration, Range, Seed
from .._common.units import to_seconds
from .._formats.stingray_objects import from_lightcurve
from .._inputs.bands import to_energy_ranges
from .curves import add_noise

_BYTES_PER_PHOTON = 100


def simulate_events(
    bands: Sequence[Lightcurve],
    energies: Range | Sequence[Range],
    *,
    dead_time: Duration = 0.0,
    rng: Seed = None,
) -> EventList:
    """Draw the photons of some bands, and return those that one detector records.

    The rate is constant within each time bin, so the bins should be several times shorter than
    those of the analysis. Call this again with another `rng` for a second detector.

    Parameters
    ----------
    bands : sequence of Lightcurve
        The expected counts in each band before dead time, without noise and on the same time bins.
        `simulate_bands` makes them if it is given neither ``snr`` nor ``poisson``.
    energies : sequence of float or Quantity
        The bands' edges in keV, or a pair for each. Energies are uniform within a band.
    dead_time : float or Quantity, optional
        The time in s for which the detector is blind after each recorded photon (non-paralysable).
    rng : int or numpy.random.Generator, optional
        Source of randomness.

    Returns
    -------
    stingray.EventList
        With times, energies and the light curves' GTIs.

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> model = sl.CrossSpectrumModel(sl.Lorentzian(0.1, 0, 1), sl.ConstantLag(0.02))
    >>> hard, soft = sl.simulate_pair(model, duration=50, dt=1 / 64, mean_rate=200, rng=1)
    >>> events = sl.simulate_events([soft, hard], [3, 8, 20], dead_time=2.5e-3, rng=2)
    >>> print(f"{events.time.size / 50:.0f} of 400 counts/s")
    199 of 400 counts/s
    """
    if not (isinstance(bands, Sequence) and all(isinstance(lc, Lightcurve) for lc in bands)):
        raise InputTypeError("`bands` is a list of Lightcurves, such as from simulate_bands.")
    ranges, rng = to_energy_ranges(energies), np.random.default_rng(rng)
    dead_time = to_seconds(dead_time, "dead_time", allow_zero=True)
    if len(ranges) != len(bands) or any(one.unit != "keV" for one in ranges):
        raise InputError(f"`energies` must describe the {len(bands)} band(s), in keV.")
    if any(getattr(lc, "truth", None) and np.isfinite(lc.truth.snr) for lc in bands):
        raise InputError(
            "The light curves already have noise, which the photons would add to. Simulate them "
            "without `snr` or `poisson`."
        )
    curves = [from_lightcurve(lc, f"band {number}") for number, lc in enumerate(bands)]
    first, rows = curves[0], [curve.joined() for curve in curves]
    if not all(np.array_equal(band.time, rows[0].time) for band in rows):
        raise InputError("The bands must have the same time bins and GTIs. Simulate them together.")
    total = sum(float(band.counts.sum()) for band in rows)
    require_memory(
        _BYTES_PER_PHOTON * total, f"Simulating {total:.3g} photons", "Use shorter light curves."
    )
    times, drawn = [], []
    for band, limits in zip(rows, ranges, strict=True):
        counts, _ = add_noise(band.counts, float(band.counts.mean()), np.inf, True, rng)
        middles = np.repeat(band.time, counts.astype(int))
        times.append(middles + first.dt * rng.uniform(-0.5, 0.5, middles.size))
        drawn.append(rng.uniform(limits.low, limits.high, middles.size))
    time, energy = np.concatenate(times), np.concatenate(drawn)
    if not time.size:
        raise InputError(f"No photon arrived, of {total:.2g} expected. Raise the rates.")
    recorded = np.argsort(time)
    if dead_time:
        recorded = recorded[get_deadtime_mask(time[recorded], dead_time)]
    return EventList(
        time[recorded], energy[recorded], gti=first.intervals.copy(), mjdref=bands[0].mjdref
    )

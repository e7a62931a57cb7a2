"""Lags from users' light curves, events and files."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._averaging.estimate import Estimate, less_shared_noise, without_shared_noise
from .._averaging.segment_transforms import estimate_spectrum, recipe_maker
from .._checks.guidelines import warn_of_changes
from .._checks.lags import warn_of_magnitudes
from .._checks.shared_noise import IGNORED, warn_of_shared_noise
from .._common.types import (
    Duration,
    FilePath,
    Frequency,
    Pair,
    Range,
    Seed,
    Selection,
    Source,
    Window,
)
from .._formats.loading import input_keywords, to_energy_range
from .._inference.averages import Averages
from .._inputs.reading import read_even, to_dataset
from .result import LagSpectrum


def _with_energies(estimate: Estimate, **given: Any) -> Estimate:
    """Record the ranges that the user gave, where the curves do not carry them."""
    source = estimate.provenance
    for name, value in given.items():
        if getattr(source, name) is None and (energy := to_energy_range(value, name)):
            known: dict[str, Any] = {name: (energy.low, energy.high, energy.unit)}
            source = replace(source, **known)
    return replace(estimate, provenance=source)


def _without_counted_noise(estimate: Estimate, correlation: float, is_tested: bool) -> Estimate:
    """Take out the noise that hidden events leave in both bands, and warn of any more."""
    cleaned = less_shared_noise(estimate, correlation * np.sqrt(estimate.noise.prod()), 0.0)
    # That noise fades near the inverse of the dead time, where too much is then taken out.
    if is_tested and (left := replace(estimate, matrix=cleaned.matrix)).floor.cross > 0:
        warn_of_shared_noise(left)
    return cleaned


def lag_spectrum(
    band: Source,
    reference: Source,
    segment_size: Duration,
    *,
    dt: Duration | None = None,
    sampling: str = "binned",
    taper: Window = None,
    overlap: float = 0.0,
    max_gap: Duration = 0.0,
    rng: Seed = None,
    errors: str = "analytic",
    weighting: str = "pooled",
    band_energy: Range | None = None,
    reference_energy: Range | None = None,
    subtract: bool | None = None,
    partial_bins: bool | None = None,
    bin_width: Duration | None = None,
    shared_noise: str = "keep",
    min_exposure: float | Pair = 0.5,
    band_index: int | Pair | None = None,
    time_column: str | int | Pair | None = None,
    rate_column: str | int | Pair | None = None,
    error_column: str | int | Pair | None = None,
    time_unit: str | Pair | None = None,
    time_step: Duration | Pair | None = None,
    gti: ArrayLike | FilePath | Pair | None = None,
    select: Selection | Pair | None = None,
    dead_time: Duration | str | Mapping[str, Duration] | Pair | None = None,
    veto_rate: Frequency | Pair | None = None,
    **unknown: Any,
) -> LagSpectrum:
    """Measure the lags of a band behind a reference (Eqs. 18-24).

    Observations are paired by time, and only bins that are good in both bands are used.
    Simultaneous inputs of one band, such as NuSTAR's two modules, are summed. Bins and segments
    are laid from the start of each unbroken stretch.

    Parameters
    ----------
    band, reference : Lightcurve, EventList, astropy Table, path, or a list of them
        A positive lag means the band lags the reference.
    segment_size : float or Quantity
        Segment duration in s, floored to whole bins.
    dt : float or Quantity, optional
        Bin size in s, a multiple of the inputs'. Events need it.
    sampling : {"binned", "sampled"}, optional
        Whether a point averages over its bin or is instantaneous (Sect. 5.1).
    taper : str or tuple, optional
        A window of `scipy.signal.get_window`. ``"hann"`` removes most of the bias.
    overlap : float, optional
        Share of a segment that the next repeats; 0.5 wins back what a Hann taper costs.
    max_gap : float or Quantity, optional
        Fill gaps up to this length with a line plus noise, independently in each band.
    rng : int or numpy.random.Generator, optional
        For that noise.
    errors : {"analytic", "jackknife"}, optional
        Eq. 22, or the jackknife over segments, which holds when a few dominate.
    weighting : {"pooled", "fractional"}, optional
        Divide by the mean rate of all the data, or of each observation.
    band_energy, reference_energy : pair of float or Quantity, optional
        For events, the range in keV, or in PI channels if the unit is ``u.chan``. The upper edge
        is excluded.
    subtract : bool, optional
        Take the band out of a reference that contains it. By default that is done for events,
        and light curves whose headers show an overlap get a warning.
    partial_bins : bool, optional
        Let a bin average whatever data fall in it, as for one bin per orbit (Sect. 4.2). By
        default that is done when `dt` is longer than the typical unbroken stretch.
    bin_width : float or Quantity, optional
        The time that each bin averages over, if it is less than `dt` and the data do not show it.
    shared_noise : {"keep", "warn", "subtract", "ignore"}, optional
        What to do with noise common to both bands, as from shared photons. By default
        it is kept and warned of, for which ``"warn"`` is another name. ``"subtract"`` takes a
        flat, real term out of the cross spectrum, and corrects the errors. ``"ignore"`` keeps it
        without a warning.
    min_exposure, band_index, time_column, rate_column, error_column : optional
        As for `read_lightcurve`. Each may be a ``(band, reference)`` pair, as in
        ``band_index=(1, 0)`` for two bands in one file.
    time_unit, time_step, gti, select : optional
        Likewise. ``gti`` keeps only some times, of any input.
    dead_time : float, Quantity, dict or "DEADTIME", optional
        For events, the time in s for which a detector is blind after each one. Counts are then
        divided by the live time, from all of the detector's events (:doc:`/dead_time`). A dict
        gives one for each INSTRUME or file name, and ``"DEADTIME"`` takes each event's from that
        column. A pair is the band's and the reference's. By default, signs of dead time draw a
        warning; zero says that there is none.
    veto_rate : float or Quantity, optional
        Of the events that a detector's list lacks, the rate in Hz of the steady ones; the others
        are taken to vary with the source. It is needed where only a header counts them.
    **unknown
        Any other keyword is refused.

    Returns
    -------
    LagSpectrum

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(50))
    >>> band, reference = sl.simulate_pair(model, duration=400_000, dt=100, snr=9, rng=1)
    >>> sl.lag_spectrum(band, reference, 20_000).m
    20
    """
    given = read_even([band], reference, input_keywords(locals()), "lag_spectrum")
    data = to_dataset(given, rng)
    make = recipe_maker(data, sampling=sampling, bin_width=bin_width, taper=taper, overlap=overlap)
    estimate = estimate_spectrum(data, make(segment_size), errors, weighting)
    estimate = _with_energies(estimate, band_energy=band_energy, reference_energy=reference_energy)
    if shared_noise == "subtract":
        estimate = without_shared_noise(estimate)
    elif correlation := given.hidden_correlation(0):
        estimate = _without_counted_noise(estimate, correlation, shared_noise != "ignore")
    elif shared_noise != "ignore":
        warn_of_shared_noise(estimate)
    notes: tuple[str, ...] = (IGNORED,) if shared_noise == "ignore" else ()
    if data.unlabelled and estimate.reliable.any():
        notes += warn_of_magnitudes(Averages.coarse(estimate).phases, data.unlabelled)
    if notes:
        source = estimate.provenance
        estimate = replace(estimate, provenance=replace(source, notes=source.notes + notes))
    warn_of_changes(estimate)
    return LagSpectrum(estimate)

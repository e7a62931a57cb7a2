"""A lag-energy spectrum from users' light curves or events."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import compress
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Booleans
from .._averaging.segment_transforms import recipe_maker
from .._curves.bands import EnergyRange
from .._curves.dataset import NOISE_POLICIES
from .._curves.remarks import reading_notes
from .._errors import InputError
from .._formats.loading import input_keywords, preparation_from
from .._models.components import ConstantLag
from .._models.evaluation import describe, own_copy
from .._progress import progress_bar
from .._types import Duration, FilePath, Model, Pair, Range, Seed, Selection, Source, Window
from .._units import one_of, to_range
from .bands import Band, find_bands, in_one_frame
from .estimates import estimate_bands
from .from_curves import align_curves
from .from_events import align_events
from .leftover_noise import treat_leftover_noise
from .result import LagEnergySpectrum
from .segments import Segments
from .sums import BandSums, sum_band, transform_reference

_BLANKS = {"reliable": False, "m": 0.0, "coherence": 0.0, "shared_noise": 0.0}
_BLANKS |= dict.fromkeys(("rms_err", "covariance_err"), np.inf)


def _with_blanks(fields: dict[str, Any], is_measured: Booleans) -> dict[str, Any]:
    """Spread the measured bands' fields over all bands."""
    n = is_measured.size
    spread = {"freq": np.full(n, fields.pop("freq")), "lag_covariance": np.diag(np.full(n, np.inf))}
    spread["lag_covariance"][np.ix_(is_measured, is_measured)] = fields.pop("lag_covariance")
    for name, values in fields.items():
        blank = complex(np.inf, np.inf) if name == "cross_err" else _BLANKS.get(name, np.nan)
        spread[name] = np.full(n, blank, dtype=values.dtype)
        spread[name][is_measured] = values
    return spread | {"lag_err": np.sqrt(np.diag(spread["lag_covariance"]))}


def _fault(sums: BandSums | None) -> str:
    """Say why a band has no lag; nothing if it has one."""
    if sums is None:
        return "too little good time"
    if not sums.band.varies:
        return "no variability" if sums.band.rate > 0 else "no net counts"
    return "" if sums.reference.varies else "nothing is left of the reference"


def _labels(bands: list[Band]) -> dict[str, Any]:
    """Return the bands' names and edges."""
    ranges = [band.energy for band in bands]
    unit = "chan" if {energy.unit for energy in ranges if energy} == {"chan"} else "keV"
    low, high = np.transpose(
        [e[:2] if e and e.unit == unit else (np.nan, np.nan) for e in ranges]
    ).astype(float)
    names = tuple(band.name for band in bands)
    return {"names": names, "energy_low": low, "energy_high": high, "energy_unit": unit}


def _reference_range(reference: Band) -> EnergyRange | None:
    """Return the reference's range; for uncut events, what they span."""
    if reference.energy or not reference.events:
        return reference.energy
    spans = [events.extent for events in reference.events]
    known = [span for span in spans if span and span.unit == "keV"]
    if len(known) < len(spans):
        return None
    return EnergyRange(min(span.low for span in known), max(span.high for span in known))


def lag_energy_spectrum(
    bands: Source | Iterable[Source],
    reference: Source,
    segment_size: Duration,
    *,
    freq_range: Range,
    energies: Range | Sequence[Range] | None = None,
    lag_model: Model | None = None,
    sampling: str = "binned",
    bin_width: Duration | None = None,
    taper: Window = None,
    overlap: float = 0.0,
    weighting: str = "pooled",
    shared_noise: str = "warn",
    progress: bool | None = None,
    rng: Seed = None,
    dt: Duration | None = None,
    max_gap: Duration = 0.0,
    partial_bins: bool | None = None,
    reference_energy: Range | None = None,
    subtract: bool | None = None,
    min_exposure: float | Pair = 0.5,
    band_index: int | Pair | None = None,
    time_column: str | int | Pair | None = None,
    rate_column: str | int | Pair | None = None,
    error_column: str | int | Pair | None = None,
    time_unit: str | Pair | None = None,
    time_step: Duration | Pair | None = None,
    gti: ArrayLike | FilePath | Pair | None = None,
    select: Selection | Pair | None = None,
    **unknown: Any,
) -> LagEnergySpectrum:
    """Measure the lag of each energy band behind a reference, over a range of frequencies.

    All bands have the same reference, segments and frequency. Where the reference holds photons
    of a band, their noise is taken out of the real cross spectrum [1]_.

    Parameters
    ----------
    bands : list, or events
        For light curves, one entry per band: a Lightcurve, a path, or a list of them. For
        events, an EventList, a path, or a list with one per observation.
    reference : Lightcurve, EventList, path, or a list of them
        For events, usually the same as `bands`, cut by ``reference_energy``. It may be one of
        the bands.
    segment_size : float or Quantity
        Segment duration in s.
    freq_range : pair of float or Quantity
        In Hz; the upper edge is excluded.
    energies : sequence, optional
        The bands' edges, or a pair for each, in keV or ``u.chan``. Events need it; for light
        curves it replaces what their headers say.
    lag_model : astropy.modeling.Model or callable, optional
        The lag's shape in frequency, for the expected bias. It is scaled to each band's
        measured lag, and is a constant delay by default.
    shared_noise : {"warn", "keep", "subtract", "ignore"}, optional
        What to do if a cross spectrum shows shared noise that the energies do not account for.
        By default, or with ``"keep"``, the band is warned of and marked unreliable.
        ``"subtract"`` measures and removes that noise.
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds, on a terminal.
    subtract : bool, optional
        False states that no band shares photons with the reference. True takes each band out of
        the reference, which stretches the differences between bands.
    sampling, bin_width, taper, overlap, weighting, rng : optional
        As for `lag_spectrum`.
    dt, max_gap, partial_bins, reference_energy : optional
        Likewise.
    min_exposure, band_index, time_column, rate_column, error_column : optional
        Likewise.
    time_unit, time_step, gti, select : optional
        Likewise.
    **unknown
        Any other keyword is refused.

    Returns
    -------
    LagEnergySpectrum

    References
    ----------
    .. [1] A. Ingram 2019, MNRAS 489, 3927 (arXiv:1909.01385).
    """
    options = input_keywords(locals())
    # That is judged band by band, once the cross spectra are known.
    options.pop("shared_noise", None)
    span, generator = to_range(freq_range, u.Hz, "freq_range"), np.random.default_rng(rng)
    shape = ConstantLag(1.0) if lag_model is None else own_copy(lag_model, "lag")
    one_of(weighting, ("pooled", "fractional"), "weighting")
    one_of(shared_noise, NOISE_POLICIES, "shared_noise")
    if options.get("band_energy") is not None:
        raise InputError("A lag-energy spectrum takes `energies`, not `band_energy`.")
    how, load = preparation_from(options, "lag_energy_spectrum")
    whole = Band(load(reference, "reference"), how.reference_energy)
    *found, whole = in_one_frame([*find_bands(bands, energies, load), whole])
    bar = partial(progress_bar, progress)
    if whole.events and all(band.events and band.sources == found[0].sources for band in found):
        aligned = align_events(found, whole, how, generator, bar)
    else:
        aligned = align_curves(found, whole, how, shared_noise == "subtract", generator)
    recipe = recipe_maker(
        aligned.data, sampling=sampling, bin_width=bin_width, taper=taper, overlap=overlap
    )(segment_size)
    segments = Segments(aligned.data, recipe, span, weighting)
    transformed = transform_reference(segments, aligned.reference)
    if not transformed.powers.varies:
        raise InputError(
            f"The reference ({whole.sources[0].name}) is constant or has no net counts, so nothing "
            "can lag it. Check that the right column or energy range was read."
        )

    sums, subtracted = [], []
    for series in bar(iterable=aligned.bands, total=len(found), unit="band"):
        sums.append(series and sum_band(segments, series, transformed))
        subtracted.append(bool(series and series.reference))
    labels, is_measured = _labels(found), np.array([not _fault(band) for band in sums])
    if not is_measured.any():
        raise InputError(
            f"No band has a lag ({found[0].name}: {_fault(sums[0])}). Check `energies`, their "
            "unit, and the column that was read."
        )
    measured, names = list(compress(sums, is_measured)), compress(labels["names"], is_measured)
    measured = treat_leftover_noise(segments, measured, names, shared_noise)
    faults = np.array([_fault(band) for band in sums], dtype=object)
    faults[is_measured] = ["" if band.is_clean else "shared noise" for band in measured]
    return LagEnergySpectrum(
        **labels,
        **_with_blanks(estimate_bands(segments, measured, transformed, shape), is_measured),
        freq_range=span,
        mean_rate=np.array([band.band.rate if band else np.nan for band in sums]),
        subtracted=np.array(subtracted),
        _faults=tuple(faults),
        _recipe=recipe,
        _reference_energy=_reference_range(whole),
        _settings={
            "reference": [source.name for source in whole.sources],
            "lag_shape": describe(shape),
            "n_segments": len(segments),
            "weighting": weighting,
            "freq_edges": (segments.edges / recipe.segment_size).tolist(),
            "notes": reading_notes(source for band in (*found, whole) for source in band.sources),
        },
    )

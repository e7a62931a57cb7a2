"""From the inputs of two bands to aligned, gap-filled and rebinned pairs of curves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common.arrays import Floats, true_runs
from .._common.errors import InputError, warn
from .._common.units import format_time
from .alignment import combined, hold_same_counts, pair_by_time, sum_simultaneous
from .bands import SIMULATED, EnergyRange
from .clocks import on_one_clock
from .curve import Curve
from .events import Events, bin_both, bin_on_grids, can_be_matched, without_shared_photons
from .intervals import merged, typical_length
from .noise import with_noise_as_errors
from .rebinning import bins_per, fillable_gaps, filled, in_partial_bins, rebinned
from .remarks import Reading, reading_notes, readings_of
from .sharing import sharing

Input = Curve | Events
Pair = tuple[Curve, Curve]
Notes = dict[str, str]
# A run of empty bins in which this many counts were due is no accident.
_MISSING_COUNTS = 50
_UNKNOWN_OVERLAP = "Overlap of the bands could not be told from the headers."


# What every route can do about noise that both bands share; the first two are one policy.
NOISE_POLICIES = ("keep", "warn", "subtract", "ignore")


class UnbinnedEventsError(InputError):
    """Events without a bin size; `lists` has them, for whoever can choose one."""

    def __init__(self, lists: list[Events]) -> None:
        super().__init__("Events must be binned: give a bin size, as in `dt=0.01`.")
        self.lists = lists


@dataclass(frozen=True)
class Preparation:
    """The keywords of `lag_spectrum` that act before segments are cut; it documents them."""

    dt: float | None = None
    max_gap: float = 0.0
    min_exposure: float = 0.5
    partial_bins: bool | None = None
    subtract: bool | None = None
    band_energy: EnergyRange | None = None
    reference_energy: EnergyRange | None = None
    shared_noise: str = "keep"


@dataclass(frozen=True, eq=False)
class Dataset:
    """Observations ready to be cut into segments.

    Attributes
    ----------
    pairs : list of (Curve, Curve)
        The band and the reference of each observation, on the same bins.
    cover : float
        Share of the step over which a bin averages.
    exposure : float
        Time that is good in both bands, in s.
    layouts : list of (numpy.ndarray, numpy.ndarray)
        For each observation before filling, the stretches' lengths and the fillable gaps.
    notes : dict
        What the user should know was done, by kind: "summed", "subtracted" and so on.
    reading : tuple of str
        What was left out of the inputs or converted.
    unlabelled : tuple of str
        The names of the inputs that could hold magnitudes.
    read : tuple of Reading
        What was taken from each input.
    """

    pairs: list[Pair]
    dt: float
    cover: float
    exposure: float
    max_gap: float
    layouts: list[tuple[Floats, Floats]]
    names: tuple[tuple[str, ...], tuple[str, ...]]
    notes: Notes
    is_rebinned: bool
    reading: tuple[str, ...] = ()
    unlabelled: tuple[str, ...] = ()
    read: tuple[Reading, ...] = ()

    @property
    def lengths(self) -> np.ndarray:
        """Number of bins in each unbroken stretch."""
        return np.array([s.time.size for band, _ in self.pairs for s in band.stretches], dtype=int)


def _as_events(sources: list[Input], energy: EnergyRange | None, role: str) -> list[Events]:
    """Return the sources if they are events, and nothing if they are light curves."""
    lists = [source for source in sources if isinstance(source, Events)]
    if 0 < len(lists) < len(sources):
        raise InputError(f"The {role} mixes events and light curves. Give one kind for each band.")
    if energy is not None and not lists:
        raise InputError(
            f"`{role}_energy` selects events, but {sources[0].name} is a light curve. Leave it "
            "out, or give the event file."
        )
    return lists


def _reference_events(
    bands: list[Events], references: list[Events], how: Preparation, notes: Notes
) -> list[Events]:
    """Cut the reference to its energies, less the photons that the band also holds."""
    result, removed = [], 0
    for events in references:
        chosen = events.select(how.reference_energy)
        if how.subtract is not False:
            keep = without_shared_photons(events, bands, how.band_energy)
            keep = (
                keep
                if how.reference_energy is None
                else keep[events.in_range(how.reference_energy)]
            )
            if not keep.any():
                raise InputError(
                    f"Every photon of the reference in {events.name} is also in the band. Choose "
                    "two ranges with `band_energy` and `reference_energy`."
                )
            removed, chosen = removed + int(np.count_nonzero(~keep)), chosen.where(keep)
        result.append(chosen)
    if removed:
        notes["subtracted"] = f"{removed} photons of the band were removed from the reference."
    elif how.subtract is None and not all(can_be_matched(b, r) for b in bands for r in references):
        notes["overlap"] = _UNKNOWN_OVERLAP
    return result


def _as_curves(
    bands: list[Input], references: list[Input], how: Preparation, notes: Notes
) -> list[list[Curve]]:
    """Return both bands as light curves, binning any events."""
    band_events = _as_events(bands, how.band_energy, "band")
    reference_events = _as_events(references, how.reference_energy, "reference")
    lists = [
        [events.select(how.band_energy) for events in band_events],
        _reference_events(band_events, reference_events, how, notes),
    ]
    if all(lists):
        if how.dt is None:
            raise UnbinnedEventsError(band_events + reference_events)
        options: dict[str, Any] = {"max_gap": how.max_gap, "partial": how.partial_bins}
        return list(bin_both(lists[0], lists[1], how.dt, min_exposure=how.min_exposure, **options))
    curves = [
        [with_noise_as_errors(source) for source in sources if isinstance(source, Curve)]
        for sources in (bands, references)
    ]
    for side in (0, 1):
        if lists[side]:
            others = sum_simultaneous(curves[1 - side], how.dt)[0]
            grids = [stretch.time for curve in others for stretch in curve.stretches]
            curves[side] = bin_on_grids(lists[side], grids, _one_step(others), how.min_exposure)
    return curves


def _one_step(curves: list[Curve]) -> float:
    steps = sorted({curve.dt for curve in curves})
    if bins_per(steps[-1], steps[0]) != 1:
        raise InputError(
            f"The light curves have bins from {steps[0]:g} to {steps[-1]:g} s. Give a `dt` that "
            "is a multiple of them all, or extract them with one bin size."
        )
    return min(steps, key=lambda value: len(repr(value)))


def _note_unshared(sides: list[list[Curve]], pairs: list[Pair], notes: Notes) -> None:
    """Count the bins that are good in one band only."""
    shared = sum(band.exposure for band, _ in pairs)
    counts = [round((sum(c.exposure for c in side) - shared) / side[0].dt) for side in sides]
    if any(counts):
        notes["unshared"] = (
            f"Left out for want of the other band: {counts[0]} bin(s) of the band and {counts[1]} "
            "of the reference."
        )


def _separated(pair: Pair, subtract: bool | None, notes: Notes) -> Pair:
    """Subtract the band from the reference if asked, and refuse copies."""
    band, reference = pair
    if hold_same_counts(band, reference):
        message = f"The band and the reference hold the same data ({band.name}, {reference.name})."
        if band.is_file or subtract:
            raise InputError(f"{message} Give two different energy bands.")
        notes["copies"] = message
    elif subtract:
        reference = combined(reference, band, sign=-1)
        notes["subtracted"] = "The band was subtracted from the reference."
    return band, reference


def check_headers(
    bands: list[Input], references: list[Input], how: Preparation, notes: Notes
) -> None:
    """Warn of shared photons that the headers show, and note when they show nothing."""
    kind, inputs = sharing(bands, references, how.band_energy, how.reference_energy)
    missions = {source.instrument and source.instrument.mission for source in bands + references}
    # Noise that is subtracted or ignored needs no word from the headers.
    is_open = how.subtract is None and how.shared_noise in ("keep", "warn")
    if how.subtract and kind in ("none", "some"):
        warn(
            f"By the headers of {inputs}, the reference does not hold the whole band, so "
            "`subtract=True` adds anticorrelated noise. Leave it out unless the headers are wrong."
        )
    elif is_open and kind in ("within", "some"):
        warn(
            f"{inputs} share photons, whose noise is coherent and pulls every lag towards zero. "
            + ("Set `subtract=True`." if kind == "within" else "Use bands that do not overlap.")
        )
    elif is_open and kind == "unknown" and missions != {SIMULATED}:
        notes["overlap"] = _UNKNOWN_OVERLAP


def _empty_runs(pair: Pair) -> Iterator[tuple[float, int, float]]:
    """Yield the start, the bins and the counts that were due of runs that are zero in both bands.

    These are the longest within each stretch, and the longest of whole stretches.
    """
    both = list(zip(pair[0].stretches, pair[1].stretches, strict=True))
    if all(reference.counts.all() for _, reference in both):
        return
    sizes = np.array([band.time.size for band, _ in both])
    totals = np.array([band.counts.sum() + reference.counts.sum() for band, reference in both])
    for (band, reference), size, total in zip(both, sizes, totals, strict=True):
        if total and (runs := true_runs((band.counts == 0) & (reference.counts == 0))).size:
            first, stop = runs[np.argmax(np.diff(runs))]
            yield band.time[first], stop - first, (stop - first) * total / size
    if totals.any() and (runs := true_runs(totals == 0)).size:
        first, stop = max(runs, key=lambda run: sizes[slice(*run)].sum())
        seen, n_bins = np.flatnonzero(totals), sizes[first:stop].sum()
        per_bin = totals.sum() / sizes[seen[0] : seen[-1] + 1].sum()
        yield both[first][0].time[0], n_bins, n_bins * per_bin


def _warn_of_empty_runs(pair: Pair) -> None:
    for start, n_bins, due in _empty_runs(pair):
        if due > _MISSING_COUNTS:
            warn(
                f"{pair[0].name} and {pair[1].name} are exactly zero for "
                f"{format_time(n_bins * pair[0].dt)} from t = {start:.10g} s. If that is a gap, "
                "mark it with NaN or `gti`: as data it is coherent and pulls lags towards zero."
            )
            return


def _layout(curve: Curve, any_grid: bool) -> tuple[Floats, Floats]:
    starts, stops = curve.intervals.T
    return stops - starts, starts[1:] - stops[:-1] if any_grid else fillable_gaps(curve)


def _needs_partial_bins(pairs: list[Pair], dt: float, how: Preparation) -> bool:
    """Tell whether a bin is longer than the stretches that hold most of the exposure."""
    if how.partial_bins is not None:
        return how.partial_bins
    unbroken = [merged(band.intervals, how.max_gap * (1 + 1e-6)) for band, _ in pairs]
    return typical_length(np.vstack(unbroken)) < dt - pairs[0][0].dt / 2


def _cover(pairs: list[Pair]) -> float:
    """Return the bins' cover in the observations that hold most of the data."""
    covers, weights = zip(*sorted((band.cover, band.exposure) for band, _ in pairs), strict=True)
    return float(covers[np.searchsorted(np.cumsum(weights), sum(weights) / 2)])


def prepare(
    bands: list[Input], references: list[Input], how: Preparation, rng: np.random.Generator
) -> Dataset:
    """Pair the inputs by time on their common good bins, fill short gaps and rebin."""
    bands, references = on_one_clock([bands, references])
    from_events = all(isinstance(source, Events) for source in bands + references)

    notes: Notes = {}
    summed = [
        sum_simultaneous(curves, how.dt) for curves in _as_curves(bands, references, how, notes)
    ]
    if sums := summed[0][1] + summed[1][1]:
        notes["summed"] = f"Simultaneous curves were summed on common bins: {'; '.join(sums)}."
    pairs = pair_by_time(summed[0][0], summed[1][0], how.dt)
    if not from_events:
        _note_unshared([curves for curves, _ in summed], pairs, notes)
    pairs = [_separated(pair, False if from_events else how.subtract, notes) for pair in pairs]
    if not from_events and "copies" not in notes:
        check_headers(bands, references, how, notes)
    for pair in pairs:
        _warn_of_empty_runs(pair)
    dt = how.dt or _one_step([band for band, _ in pairs])
    exposure = sum(band.exposure for band, _ in pairs)

    if not from_events and _needs_partial_bins(pairs, dt, how):
        pairs = [
            (in_partial_bins(b, dt, how.min_exposure), in_partial_bins(r, dt, how.min_exposure))
            for b, r in pairs
        ]
        exposure = sum(band.exposure for band, _ in pairs)
    layouts = [_layout(band, from_events) for band, _ in pairs]
    if how.max_gap:
        # A gap between GTIs also spoils the bins at its ends.
        reach = how.max_gap + (dt if from_events else 0.0)
        pairs = [(filled(b, reach, rng), filled(r, reach, rng)) for b, r in pairs]
    is_rebinned = any(bins_per(dt, band.dt) > 1 for band, _ in pairs)
    pairs = [(rebinned(band, dt), rebinned(reference, dt)) for band, reference in pairs]
    cover = _cover(pairs)
    if cover < 1:
        notes["partial"] = (
            f"Each bin of {format_time(dt)} averages over about {format_time(cover * dt)}; the "
            "aliasing limit and the bias allow for that, and exposures count whole bins."
        )
    names = (tuple(s.name for s in bands), tuple(s.name for s in references))
    data = Dataset(pairs, dt, cover, exposure, how.max_gap, layouts, names, notes, is_rebinned)
    every = bands + references
    unlabelled = (s.name for s in every if isinstance(s, Curve) and s.is_unlabelled)
    data = replace(data, reading=tuple(reading_notes(every)), read=readings_of(every))
    return replace(data, unlabelled=tuple(unlabelled))

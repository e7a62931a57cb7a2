"""Users' arguments, evenly sampled or not, as each band's good points."""

import contextlib
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._averaging.provenance import Provenance, common_energy
from .._common.arrays import Floats
from .._common.errors import InputError, holding_warnings, warn
from .._curves.alignment import sum_simultaneous
from .._curves.clocks import on_one_clock
from .._curves.curve import Curve, UnevenSamplingError
from .._curves.dataset import Preparation, prepare
from .._curves.events import Events
from .._curves.noise import are_counts
from .._curves.points import Points
from .._curves.remarks import Remark, left_out, reading_notes, readings_of
from .._formats.applying import require_applied
from .._formats.conversion import changes_resolution
from .._formats.lists import several_filters
from .._formats.loading import preparation_from, read_options
from .._formats.points import has_arrays, listed, load_points
from .._inputs.reading import exposure_and_frame
from .._inputs.time_bins import MOST_POINTS, cadence, tidy_step
from .layout import FEWEST_PER_OBSERVATION, require_feasible

_ROLES = ("band", "reference")
_NEED_A_GRID = ("subtract", "band_energy", "reference_energy")
# Events are binned this much more finely than the points, so that the ends of GTIs are kept.
FINE_BINS = 8
# Bands are cut to their common bins if that keeps this share of each.
COMMON_SHARE = 0.98


class Inputs(NamedTuple):
    """The band's and the reference's light curves, and their step if they lie on even grids."""

    curves: list[list[Points]]
    step: float | None
    provenance: Provenance


def part_of(dt: float, frame: float, most_parts: int = FINE_BINS) -> float:
    """Return the finest whole part of a bin that is a whole number of frames, or else the bin."""
    frames = dt / frame / np.arange(most_parts, 0, -1) if frame else np.ones(1)
    is_whole = np.abs(frames - np.round(frames)) < 1e-3 * frames
    return dt / (most_parts - np.argmax(is_whole)) if is_whole.any() else dt


def _event_step(lists: list[Events], dt: float | None, edges: Floats | None) -> float:
    """Return a fine bin for events: a whole number of frames, and a whole part of `dt`."""
    exposure, frame = exposure_and_frame(lists)
    if dt is not None:
        require_feasible(exposure / dt, dt)
        return part_of(dt, frame)
    wanted = exposure / MOST_POINTS
    if edges is not None:
        require_feasible(exposure * 4 * edges[-1], 0.25 / edges[-1])
        wanted = min(wanted, 0.25 / edges[-1])
    fine = tidy_step(wanted / 4)
    return max(round(fine / frame), 1) * frame if frame else fine


def points_of(curve: Curve, is_counted: bool) -> Points:
    """Return a curve's rates, with Poisson errors for counts that have none."""
    points = Points.of_curve(curve)
    counts = points.flux * curve.dt
    if points.error is not None or counts.min() < 0:
        return points
    is_counted = is_counted or are_counts(counts)
    return replace(points, error=np.sqrt(counts) / curve.dt) if is_counted else points


def _require_rows(points: Points) -> None:
    if points.time.size < 2:
        raise InputError(
            f"{points.name} has {points.time.size} good row(s); a light curve needs more. "
            + " ".join(reading_notes([points]))
        )


def _needs_grid(sides: list[list[Any]], how: Preparation) -> bool:
    has_events = any(isinstance(source, Events) for source in sides[0] + sides[1])
    return bool(has_events or how.subtract or how.band_energy or how.reference_energy)


def _curves(sides: list[list[Any]], how: Preparation) -> tuple[list[list[Curve]], list[str]]:
    """Return the bands on common bins, or each on its own if that would lose data; and notes."""
    needs_grid = _needs_grid(sides, how)
    try:
        data = prepare(sides[0], sides[1], how, np.random.default_rng(0))
    except InputError:
        if needs_grid:
            raise
        data = None
    notes = dict(data.notes) if data else {}
    if not needs_grid:
        own = [sum_simultaneous(side, None)[0] for side in sides]
        longest = max(sum(curve.exposure for curve in side) for side in own)
        if data is None or data.exposure < COMMON_SHARE * longest:
            notes.pop("unshared", None)
            return own, [*notes.values(), "Each band keeps its own good times."]
    assert data is not None
    return [list(side) for side in zip(*data.pairs, strict=True)], list(notes.values())


@holding_warnings(unless=UnevenSamplingError)
def _even(given: list[Any], keywords: dict[str, Any], dt: Any, edges: Any) -> Inputs:
    how, load = preparation_from(keywords, "likelihood_lags")
    sides: list[list[Any]] = [load(one, role) for one, role in zip(given, _ROLES, strict=True)]
    if not _needs_grid(sides, how) and any(map(changes_resolution, sides[0] + sides[1])):
        raise UnevenSamplingError("Bins of several sizes are all used, as points.")
    require_applied(sides[0], sides[1], load.options)
    sides = on_one_clock(sides)
    are_events = [all(isinstance(source, Events) for source in side) for side in sides]
    fine = _event_step(sides[0] + sides[1], dt, edges) if all(are_events) else None
    curves, notes = _curves(sides, replace(how, dt=fine, partial_bins=False))
    stated = [e and (e.low, e.high, e.unit) for e in (how.band_energy, how.reference_energy)]
    points = [[points_of(curve, are_events[side]) for curve in curves[side]] for side in (0, 1)]
    for one in points[0] + points[1]:
        _require_rows(one)
    provenance = Provenance(
        band=tuple(source.name for source in sides[0]),
        reference=tuple(source.name for source in sides[1]),
        exposure=min(sum(curve.exposure for curve in side) for side in curves),
        notes=(*reading_notes(sides[0] + sides[1] + points[0] + points[1]), *notes),
        band_energy=stated[0] or common_energy(curves[0]),
        reference_energy=stated[1] or common_energy(curves[1]),
        read=readings_of(sides[0] + sides[1]),
    )
    return Inputs(points, max(curve.dt for side in curves for curve in side), provenance)


def _without_repeats(points: Points) -> Points:
    """Keep one of each row that was given twice, which would pass for a noiseless measurement."""
    is_first = np.zeros(points.time.size, dtype=bool)
    is_first[np.unique(points.time + 1j * points.flux, return_index=True)[1]] = True
    if not (count := int(np.count_nonzero(~is_first))):
        return points
    warn(f"{count} repeated row(s) of {points.name} were left out.")
    remarks = points.remarks + left_out("as repeats", points.name, count)
    return replace(points, remarks=remarks).where(is_first)


def as_observations(curves: list[Points], role: str) -> list[Points]:
    """Join files of a few exposures each, which with means of their own would say nothing."""
    sizes, mixed = [points.time.size for points in curves], several_filters(curves, role)
    if len(curves) > 1 and np.median(sizes) < FEWEST_PER_OBSERVATION:
        if mixed:
            raise InputError(mixed)
        name = f"{curves[0].name} to {curves[-1].name}"
        joined = Points.joined(curves)
        remark = Remark(f"{len(curves)} short inputs were joined, on one scale of flux", name)
        curves = [replace(joined, name=name, remarks=(*joined.remarks, remark))]
    elif mixed:
        warn(mixed)
    curves = list(map(_without_repeats, curves))
    for points in curves:
        _require_rows(points)
    return curves


def _uneven(given: list[Any], keywords: dict[str, Any]) -> Inputs:
    wanted = [name for name in _NEED_A_GRID if keywords.get(name) is not None]
    if wanted := [name for name in wanted if name != "subtract" or keywords[name]]:
        raise InputError(
            f"`{wanted[0]}` needs events or evenly sampled light curves. Leave it out; for bands "
            "that share photons, use `shared_noise='subtract'`."
        )
    others = (*_NEED_A_GRID, "shared_noise")
    reading = {name: value for name, value in keywords.items() if name not in others}
    options = read_options(reading, "likelihood_lags")
    sides = [load_points(one, role, options) for one, role in zip(given, _ROLES, strict=True)]
    require_applied(sides[0], sides[1], options)
    band, reference = (tuple(points.name for points in side) for side in sides)
    read = readings_of(sides[0] + sides[1])
    sides = on_one_clock(sides, lambda both: max(map(cadence, both)))
    sides = list(map(as_observations, sides, _ROLES))
    notes = tuple(reading_notes(sides[0] + sides[1]))
    return Inputs(sides, None, Provenance(band, reference, notes=notes, read=read))


def _require_different(bands: list[Points], references: list[Points]) -> None:
    """Refuse a light curve that is given twice, in one band or in both."""
    every = bands + references
    for index, first in enumerate(every):
        for second in every[:index]:
            if all(np.array_equal(getattr(first, n), getattr(second, n)) for n in ("time", "flux")):
                raise InputError(
                    f"{second.name} and {first.name} hold the same data. Give two different "
                    "bands, and each light curve once."
                )


def gather(
    band: Any, reference: Any, keywords: dict[str, Any], dt: float | None, edges: Floats | None
) -> Inputs:
    """Read both bands; `keywords` are those of `lag_spectrum` that act on the inputs."""
    given = [listed(band), listed(reference)]
    inputs = None
    if not any(map(has_arrays, given)):
        with contextlib.suppress(UnevenSamplingError):
            inputs = _even(given, keywords, dt, edges)
    inputs = inputs or _uneven(given, keywords)
    _require_different(*inputs.curves)
    return inputs

"""The reference and each band as points, with what the reference holds of the band."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._common.errors import InputError, holding_warnings
from ..._curves.alignment import pair_by_time, sum_simultaneous
from ..._curves.curve import Curve
from ..._curves.dataset import Dataset
from ..._curves.noise import with_noise_as_errors
from ..._curves.points import Points
from ..._inputs.aligning import align, shared_parts, step_for_events
from ..._inputs.bands import Band
from ..._inputs.reading import Given, exposure_and_frame
from ..._inputs.series import Aligned, Series
from ..._inputs.time_bins import cadence, step_for_range
from ..._likelihood.inputs import (
    COMMON_SHARE,
    FINE_BINS,
    as_observations,
    part_of,
    points_of,
)
from ..._likelihood.layout import MOST_WORK, require_feasible, require_no_finer

# Even data may have this many points, since most of their blocks share their matrices.
MOST_EVEN_POINTS = 10 * MOST_WORK
# Up to this many uneven points are not binned.
_FEW_POINTS = 600


class BandCurves(NamedTuple):
    """A band's light curves before binning.

    Attributes
    ----------
    shared : list of Points, or None
        The part of each that the reference holds too, at the times of the reference's curves.
    reference : list of Points, or None
        The reference without that part, if that is what the band is to be compared with.
    """

    curves: list[Points]
    shared: list[Points] | None = None
    reference: list[Points] | None = None


class Inputs(NamedTuple):
    """The reference's light curves, and the bands one at a time.

    Attributes
    ----------
    step : float or None
        That of even data in s.
    dt : float or None
        The size of the time bins to use; None for uneven points that stay as they are.
    """

    reference: list[Points]
    bands: Iterator[BandCurves]
    step: float | None
    dt: float | None
    notes: tuple[str, ...] = ()


def _as_points(data: Dataset, series: Series | None) -> Any:
    """Return a series as a light curve for each observation."""
    if series is None:
        return None
    curves, done = [], 0
    for curve, _ in data.pairs:
        time = curve.joined().time
        rows, done = slice(done, done + time.size), done + time.size
        error = None if series.variance is None else np.sqrt(series.variance[rows]) / data.dt
        flux, width = (
            series.counts[rows] / data.dt,
            np.broadcast_to(data.dt * curve.cover, time.shape),
        )
        curves.append(Points(curve.name, time, flux, error, width, curve.frame))
    return curves


def _on_common_bins(aligned: Aligned, dt: float | None, highest: float) -> Inputs:
    data = aligned.data
    bands = (
        BandCurves(*(_as_points(data, one) for one in band)) if band else BandCurves([])
        for band in aligned.bands
    )
    dt = dt or step_for_range(highest, data.exposure, data.dt)
    return Inputs(_as_points(data, aligned.reference), bands, data.dt, dt, aligned.notes)


def _from_events(given: Given, highest: float, bar: Any) -> Inputs:
    exposure, frame = exposure_and_frame(given.reference.events)
    dt = step_for_events(given, highest)
    require_feasible(exposure / dt, dt, most_work=MOST_EVEN_POINTS)
    # Finer bins keep the ends of the GTIs, which long data can spare.
    fine = part_of(dt, frame, int(np.clip(MOST_WORK * dt / exposure, 1, FINE_BINS)))
    parts, rng = shared_parts(given, False), np.random.default_rng(0)
    return _on_common_bins(align(given, parts, rng, bar, dt=fine, partial_bins=False), dt, highest)


def _summed(band: Band) -> list[Curve]:
    return sum_simultaneous([with_noise_as_errors(curve) for curve in band.sources], None)[0]


def _have_common_bins(given: Given) -> bool:
    """Tell whether every band has almost all of the reference's bins, and few others."""
    if len({source.dt for source in given.sources}) > 1:
        return False
    references = _summed(given.reference)
    with contextlib.suppress(InputError), holding_warnings(unless=InputError):
        for bands in map(_summed, given.bands):
            longest = max(sum(curve.exposure for curve in side) for side in (bands, references))
            common = sum(band.exposure for band, _ in pair_by_time(bands, references, None))
            if common < COMMON_SHARE * longest:
                raise InputError("Too much would be lost.")
        return True
    return False


def _from_curves(given: Given, highest: float, is_measured: bool, bar: Any) -> Inputs:
    parts, dt = shared_parts(given, is_measured), given.how.dt
    needs_common_bins = given.has_events or any(parts) or given.how.subtract or is_measured
    if needs_common_bins or _have_common_bins(given):
        steps = {source.dt for source in given.sources if isinstance(source, Curve)}
        fine = None if len(steps) == 1 else dt or max(steps)
        aligned = align(given, parts, np.random.default_rng(0), bar, dt=fine, partial_bins=False)
        return _on_common_bins(aligned, dt, highest)
    references, step = _summed(given.reference), max(source.dt for source in given.sources)
    dt = dt or step_for_range(highest, sum(curve.exposure for curve in references), step)
    bands = (BandCurves([points_of(c, False) for c in _summed(band)]) for band in given.bands)
    reference = [points_of(curve, False) for curve in references]
    return Inputs(reference, bands, step, dt, ("Each band keeps its own good times.",))


def have_same_times(first: list[Points], second: list[Points]) -> bool:
    """Tell whether two lists of light curves were measured together."""
    return len(first) == len(second) and all(
        a.time.size == b.time.size
        and np.abs(a.time - b.time).max() <= 1e-3 * np.ptp(a.time) / a.time.size
        for a, b in zip(first, second, strict=True)
    )


def _uneven_band(band: Band, whole: Band, references: list[Points], may_share: bool) -> BandCurves:
    curves = [points for points in band.sources if points.time.size > 1 or band.sources[1:]]
    if sum(points.time.size for points in curves) < 2:
        return BandCurves([])
    curves = as_observations(curves, "band")
    if not (may_share and band.stated and band.stated.overlaps(whole.stated)):
        return BandCurves(curves)
    if not (band.stated.within(whole.stated) and have_same_times(curves, references)):
        raise InputError(
            f"{band.name} overlaps the reference, but not wholly and at the same uneven times, so "
            "their shared noise is unknown. Set `subtract=False` if they share no photons; "
            "`shared_noise='subtract'` then measures any that is left."
        )
    return BandCurves(curves, curves)


def _from_points(given: Given, highest: float) -> Inputs:
    if given.how.subtract:
        raise InputError(
            "`subtract=True` needs events or evenly sampled light curves. For bands within the "
            "reference, give `energies` and `reference_energy`."
        )
    references, dt = as_observations(given.reference.sources, "reference"), given.how.dt
    count, step = sum(points.time.size for points in references), cadence(references)
    if dt is None and count > _FEW_POINTS and step:
        wanted = step_for_range(highest, count * step, 0.0)
        dt = wanted if wanted > 2 * step else None
    may_share = given.how.subtract is None
    bands = (_uneven_band(band, given.reference, references, may_share) for band in given.bands)
    return Inputs(references, bands, None, dt)


def gather(given: Given, highest: float, is_measured: bool, bar: Any) -> Inputs:
    """Return the inputs for frequencies up to `highest`; see `shared_part` for `is_measured`."""
    if not given.is_even:
        return _from_points(given, highest)
    if given.is_unbinned:
        return _from_events(given, highest, bar)
    inputs = _from_curves(given, highest, is_measured, bar)
    require_no_finer(inputs.dt, inputs.step)
    return inputs

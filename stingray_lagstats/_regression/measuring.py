"""The steps from the bands' points to a `Regression`."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._averaging.provenance import Provenance
from .._checks.lags import warn_as_if_magnitudes, warn_of_opposite_fluxes
from .._checks.shared_noise import IGNORED, SHARED_NOISE, dead_share, warn_of_leftover_noise
from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError, warn
from .._common.memory import require_memory
from .._common.units import Units, one_of, to_edges, to_seconds
from .._common.workers import spread
from .._curves.dataset import NOISE_POLICIES
from .._curves.frames import TimeFrame
from .._curves.points import Points
from .._curves.settings import to_bin_width
from .._inference.priors import FALSE_ALARM
from .._inference.qpo_table import of_orbit, orbit_harmonic
from .._inference.qpos import to_frequencies
from .._inputs.bands import NO_GOOD_TIME, NO_REFERENCE, constant_band
from .._inputs.blocks import Blocks, Choices, Samples, lay_out, observation_starts, require_no_finer
from .._inputs.points import BandCurves, Inputs, gather
from .._inputs.reading import Given, constant_reference, require_a_lag
from .._inputs.time_bins import aliasing_limit, choose_dt, tidy_step
from .._statistics.slices import Slices
from .estimates import BLANK, estimate_bands, of_reference
from .grid import FrequencyGrid
from .one_band import FittedBand, fit_one_band, reference_curve
from .psd import Psd, PsdFitter
from .record import Regression
from .reference import Reference, default_edges, prepare_reference, with_lines, with_qpo_bins
from .scores import mean_fluxes, time_slices
from .shared_noise import is_copy
from .verdicts import curvature_verdict, warn_of_changes

_MOST_BINS = 100
_FOR_SEGMENTS = ("segment_size", "max_gap", "partial_bins", "taper", "overlap", "weighting")
# Blocks need not hold the slowest variations of a bin that is wider than this ratio.
_WIDEST_BIN = 25
# What is kept of each point of each band, and what one band's fit needs for each of its points.
_BYTES_KEPT, _BYTES_IN_FIT = 40, 2000
# Each message to a worker also carries the reference, so it holds bands of this many points.
_POINTS_PER_MESSAGE = 2**22


class Request(NamedTuple):
    """The keywords of `transfer_function` that act once the data are read, in s and Hz.

    With `to_nyquist`, the default bins have one more octave. `like` is for a part of some data: the
    frequency in each bin at which the whole gave its lags, and its `block_limits`.
    """

    edges: Floats | None = None
    qpos: Floats | None = None
    block_size: float | None = None
    sampling: str = "binned"
    bin_width: Any = None
    shared_noise: str = "ignore"
    to_nyquist: bool = False
    like: tuple[Floats, Floats] | None = None

    @classmethod
    def of(cls, arguments: dict[str, Any]) -> "Request":
        """Pick them out of a function's ``locals()``, and check them."""
        if unused := [name for name in _FOR_SEGMENTS if name in arguments["unknown"]]:
            raise InputTypeError(
                f"`{unused[0]}` is for segments. The likelihood uses all the data; leave it out."
            )
        edges, qpos, size, _, width, policy, *_ = map(arguments.get, cls._fields)
        if edges is not None and (edges := to_edges(edges)).size > _MOST_BINS + 1:
            raise InputError(
                f"`edges` must be from 2 to {_MOST_BINS + 1} increasing frequencies; {edges.size} "
                "were given. Use wider bins."
            )
        size = None if size is None else to_seconds(size, "block_size")
        policy = one_of(policy, NOISE_POLICIES, "shared_noise")
        return cls(edges, to_frequencies(qpos), size, arguments["sampling"], width, policy)

    @property
    def highest(self) -> float | None:
        """The highest frequency that is asked for, unless the data are to choose it."""
        return None if self.edges is None else max([self.edges[-1], *self.named])

    @property
    def named(self) -> list[float]:
        """The frequencies of the named QPOs."""
        return [] if self.qpos is None else self.qpos.tolist()


def points_for(given: Given, request: Request, bar: Any) -> Inputs:
    """Return the bands as points."""
    return gather(given, request.highest, request.shared_noise == "subtract", bar)


def as_curves(points: Samples, width: float) -> list[Points]:
    """Return the points that a result keeps as light curves again."""
    curves = (points.where(points.curve == number) for number in np.unique(points.curve))
    return [
        Points("", one.time, one.value, np.sqrt(one.variance), 0 * one.time + width, TimeFrame())
        for one in curves
    ]


def varies(curves: list[Points]) -> bool:
    """Tell whether any of some light curves is not constant."""
    return any(np.ptp(one.flux) > 1e-12 * np.abs(one.flux).max() for one in curves)


def _in_blocks(curves: list[Points], inputs: Inputs, request: Request) -> Blocks:
    edges = request.edges
    if edges is not None:
        edges = np.append(max(edges[0], edges[1] / _WIDEST_BIN), edges[1:])
    choices = Choices(
        inputs.dt, edges, request.block_size, request.like[1] if request.like else None
    )
    blocks = lay_out(curves, inputs.step, choices, inputs.most_work)
    if request.sampling == "binned" and request.bin_width is None:
        return blocks
    return replace(blocks, width=to_bin_width(blocks.cadence, request.sampling, request.bin_width))


def _fit_alone(
    curves: list[Points],
    inputs: Inputs,
    request: Request,
    on_step: Callable[[], Any],
    grid: FrequencyGrid | None = None,
) -> tuple[PsdFitter, Psd]:
    """Fit one band's PSD. A lone band is searched for QPOs too, and shares the false alarms."""
    blocks = _in_blocks(curves, inputs, request)
    grid = grid or FrequencyGrid(blocks.cadence, float(blocks.spans.max()))
    may_share = inputs.step or request.shared_noise == "subtract" or inputs.has_shared
    fitter = PsdFitter(blocks, grid, bool(may_share), on_step)
    return fitter, fitter.with_qpos(request.qpos, 1 + (len(inputs.names) == 1))


def _with_time_bins(inputs: Inputs, request: Request, qpos: Sequence[float]) -> Inputs:
    """Choose the time bins; a QPO deserves finer ones than the continuum may."""
    bands = (
        [band.curves for band in inputs.bands if band.curves]
        if isinstance(inputs.bands, list)
        else []
    )
    dt = choose_dt(bands, inputs.reference, inputs.step, request.highest)
    if dt and qpos:
        dt = max(min(dt, tidy_step(1 / (4 * max(qpos)), inputs.step or 1.0)), inputs.step or 0.0)
    return inputs._replace(dt=dt)


def fit_psd(inputs: Inputs, request: Request, on_step: Callable[[], Any]) -> tuple[PsdFitter, Psd]:
    """Fit the reference, with its own QPOs and those of a lone band."""
    fitter, psd = _fit_alone(inputs.reference, inputs, request, on_step)
    if len(inputs.names) == 1 and (request.qpos is None or request.named):
        (band,) = inputs.bands
        # A band that cannot be fitted is reported by its regression.
        with contextlib.suppress(InputError):
            if varies(band.curves):
                psd = with_lines(
                    fitter, psd, _fit_alone(band.curves, inputs, request, on_step)[1].lines
                )
    return fitter, psd


def _edges(inputs: Inputs, request: Request, blocks: Blocks, psd: Psd) -> tuple[Floats, Floats]:
    """Return the bins' edges as they are reported, and with the outer ones cut to the data's."""
    longest, nyquist = float(blocks.spans.max()), 0.5 / blocks.cadence
    if (edges := request.edges) is None:
        steps = [blocks.cadence_beside(band.curves) for band in inputs.bands if band.curves]
        edges = default_edges(blocks, float(np.median(steps or blocks.cadence)))
        edges = np.append(edges, [2 * edges[-1]] * request.to_nyquist)
        if psd.lines:
            edges = with_qpo_bins(edges, np.array([line[1:3] for line in psd.lines]), longest)
    elif edges[0] >= nyquist or edges[-1] < 0.25 / longest:
        name = "`edges`" if edges.size > 2 else "frequencies"
        raise InputError(
            f"The {name} run from {edges[0]:.3g} to {edges[-1]:.3g} Hz, and these data show from "
            f"{1 / longest:.3g} to {nyquist:.3g} Hz. Give them in Hz or as Quantities, or change "
            "`dt`."
        )
    shown = edges.copy()
    shown[0] = max(edges[0], min(0.5 / longest, edges[1] / 2))
    shown[-1] = min(edges[-1], nyquist) if shown[-2] < nyquist else edges[-1]
    return edges, shown


def _fault(band: BandCurves) -> str:
    """Say why a band can have no lag; nothing if it may have one."""
    if not band.curves:
        return NO_GOOD_TIME
    if not varies(band.curves):
        return constant_band(any(one.flux.any() for one in band.curves))
    return NO_REFERENCE if band.reference and not varies(band.reference) else ""


class _Band(NamedTuple):
    """What became of a band. One that is the reference has no fit and no fault."""

    fault: str
    mean_rate: float
    slice_rates: Floats
    subtracted: bool
    reference: Reference
    fit: FittedBand | None = None


def _sharing_columns(points: Samples, others: Samples) -> Samples:
    """Return the points with the reference's own arrays where those are equal, to save memory."""
    both = zip(points, others, strict=True)
    return Samples(*(theirs if np.array_equal(own, theirs) else own for own, theirs in both))  # type: ignore[arg-type]


def _fit_bands(
    inputs: Inputs, whole: Reference, request: Request, limits: Floats, on_band: Callable[[], Any]
) -> list[_Band]:
    """Fit the bands as they are read, so that few are in memory at once."""
    bands, sent = list[_Band](), []

    def jobs() -> Iterator[tuple]:
        for name, band in zip(inputs.names, inputs.bands, strict=True):
            fault, reference = _fault(band), whole
            fluxes = np.concatenate(
                [one.ordinary.flux for one in band.curves] or [np.full(1, np.nan)]
            )
            is_fitted = not fault and (band.reference or not is_copy(band.curves, inputs.reference))
            if is_fitted and band.reference:
                alone = _fit_alone(band.reference, inputs, request, lambda: None, whole.basis.grid)
                reference = prepare_reference(*alone, whole.basis.edges)
            rates = fluxes.mean(), mean_fluxes(band.curves, limits)
            bands.append(_Band(fault, *rates, bool(band.reference), reference))
            if is_fitted:
                sent.append(len(bands) - 1)
                yield name, band, reference, inputs._replace(bands=()), request.shared_noise, limits
            else:
                on_band()

    most = 1 + _POINTS_PER_MESSAGE // sum(curve.time.size for curve in inputs.reference)
    for place, fit in enumerate(spread(fit_one_band, jobs(), most)):
        band = bands[sent[place]]
        if fit:
            theirs = band.reference.blocks.points
            curve = fit.curve._replace(reference=theirs if band.subtracted else None)
            points = _sharing_columns(curve.points, theirs)
            fit = fit._replace(curve=curve._replace(points=points))
        bands[sent[place]] = band._replace(fit=fit, fault="" if fit else NO_GOOD_TIME)
        on_band()
    whole.regressors.clear()
    return bands


def _measured(bands: list[_Band], whole: Reference, at: Floats | None) -> dict[str, Any]:
    """Return the fields of a `Regression` that have a part for each band."""
    fitted = [k for k, band in enumerate(bands) if band.fit]
    fits = [band.fit for band in bands if band.fit]
    if at is not None:
        at = np.clip(at, whole.basis.edges[:-1], whole.basis.edges[1:])
        fits = [fit._replace(best_freq=at) for fit in fits]
    found = estimate_bands(fits, [bands[k].reference for k in fitted], whole)
    size, own = 2 * found.freq.size, of_reference(whole, found.freq)
    blank = np.full(own[1].shape, complex(np.nan, np.nan))
    rows: list[Any] = [
        (BLANK | {"fault": band.fault}, blank) if band.fault else own for band in bands
    ]
    for k, row, window in zip(fitted, found.cells, found.windows, strict=True):
        rows[k] = row, window
    cells = {
        name: np.array([np.broadcast_to(row[name], found.freq.shape) for row, _ in rows])
        for name in (*BLANK, "fault")
    }
    for name in ("mean_rate", "subtracted"):
        cells[name] = np.array([[getattr(band, name)] * found.freq.size for band in bands])
    covariance = np.diag(np.repeat([np.inf if band.fault else 0.0 for band in bands], size))
    places = np.arange(len(covariance)).reshape(-1, size)[fitted].ravel()
    covariance[np.ix_(places, places)] = found.covariance
    window = np.array([own[:, 1:] for _, own in rows], dtype=np.complex64)
    return {
        "freq": found.freq,
        "cells": cells,
        "value_covariance": covariance,
        "window": window.reshape(len(bands), -1, 2, window.shape[-1]),
        "window_freq": whole.basis.grid.freq[1:],
        "bands": tuple(band.fit and band.fit.curve for band in bands),
    }


def _with_bands(
    slices: Slices, bands: list[_Band], reference: list[Points], freq: Floats
) -> Slices:
    """Return the slices with their rates and scores; a band without a fit has no weight."""
    blank = np.zeros((3, slices.exposure.size, freq.size))
    rates = [*(band.slice_rates for band in bands), mean_fluxes(reference, slices.limits)]
    scores = np.stack([band.fit.scores if band.fit else blank for band in bands], axis=2)
    return slices._replace(rate=np.column_stack(rates), freq=freq, scores=scores)


def _notes(inputs: Inputs, whole: Reference, edges: Floats, fits: list[FittedBand]) -> list[str]:
    """Return what the summary should say of the blocks and bins."""
    units, notes = Units(whole.blocks.cadence), list(inputs.notes)
    if whole.blocks.is_joined:
        count = observation_starts(inputs.reference).size
        notes.append(f"The {count} observations were joined, on one scale of flux.")
    if not np.array_equal(edges, whole.basis.edges):
        low, high = map(units.freq, whole.basis.edges[[0, -1]])
        notes.append(f"The bins and blocks show only {low} to {high} of the range.")
    for fit in fits:
        if fit.curve.shift:
            shift = units.time(abs(fit.curve.shift))
            notes.append(
                f"For {fit.curve.name}, the blocks were moved by {shift} to follow the delay."
            )
        if fit.n_left_out:
            notes.append(
                f"{fit.n_left_out} points of {fit.curve.name} lie too far from any of the other's."
            )
    return notes


def _settings(inputs: Inputs, request: Request, whole: Reference) -> dict[str, Any]:
    blocks = whole.blocks
    is_chosen = {
        "dt": inputs.is_dt_chosen,
        "edges": request.edges is None,
        "block_size": not request.block_size,
    }
    return {
        "dt": inputs.dt,
        "cadence": blocks.cadence,
        "bin_width": blocks.width,
        "n_points": blocks.points.time.size,
        "n_blocks": blocks.spans.size,
        "block_size": float(blocks.spans.max()),
        "chosen": [name for name, is_ours in is_chosen.items() if is_ours],
        "qpos": [list(line[1:3]) for line in whole.psd.lines],
        "named_qpos": None if request.qpos is None else request.named,
        "shared_noise": request.shared_noise,
        "shown": whole.basis.edges[[0, -1]].tolist(),
    }


def regress(inputs: Inputs, request: Request, bar: Any) -> tuple[Regression, list[FittedBand]]:
    """Fit the reference's PSD once, and then regress each band on the reference."""
    if request.edges is None or len(inputs.names) == 1:
        inputs = inputs._replace(bands=list(inputs.bands))
    is_open = inputs.dt is None and request.like is None
    inputs = _with_time_bins(inputs, request, request.named) if is_open else inputs
    require_no_finer(inputs.dt, inputs.step)
    with bar(unit=" steps", desc="reference") as steps:
        fitter, psd = fit_psd(inputs, request, steps.update)
        centres = [line.centre for line in psd.lines]
        if (
            is_open
            and request.edges is None
            and max(centres, default=0) > aliasing_limit(psd.grid.cadence)
        ):
            finer = _with_time_bins(inputs, request, centres)
            if finer.dt != inputs.dt:
                inputs, (fitter, psd) = finer, fit_psd(finer, request, steps.update)
        edges, shown = _edges(inputs, request, fitter.blocks, psd)
        count, n_values = len(inputs.names), 2 * len(inputs.names) * (edges.size - 1)
        size = fitter.blocks.points.time.size * (_BYTES_KEPT * count + _BYTES_IN_FIT)
        size += 64 * n_values * (n_values + psd.grid.freq.size)
        require_memory(size, f"{count} bands", "Use a larger `dt`, or fewer bands or bins at once.")
        whole = prepare_reference(fitter, psd, shown)
    del fitter
    slices = time_slices(whole.blocks)
    with bar(total=count, unit="band") as done:
        bands = _fit_bands(inputs, whole, request, slices.limits, done.update)
    require_a_lag(inputs.names, [band.fault for band in bands])
    fits = [band.fit for band in bands if band.fit]
    source = Provenance(
        n_observations=observation_starts(inputs.reference).size,
        orbit=whole.blocks.orbit,
        exposure=whole.blocks.exposure if inputs.step else None,
        notes=tuple(_notes(inputs, whole, edges, fits)),
    )
    measured = _measured(bands, whole, request.like[0] if request.like else None)
    return Regression(
        edges=edges,
        reference=reference_curve(whole, inputs.reference_name),
        settings=_settings(inputs, request, whole),
        provenance=source,
        slices=_with_bands(slices, bands, inputs.reference, measured["freq"]),
        **measured,
    ), fits


def _warn_of_concerns(found: Regression, fits: list[FittedBand], given: Given) -> list[str]:
    """Warn of what must not wait for `check`, and return the notes for the summary."""
    is_spoilt = np.any(found.cells["fault"] == SHARED_NOISE, axis=1)
    measured = [fit.shared_noise for fit in fits if not fit.shared_noise.left]
    warn_of_leftover_noise(
        [band.name for band, spoilt in zip(given.bands, is_spoilt, strict=True) if spoilt],
        [dead_share(noise.floor, noise.rates) for noise in measured] or [0.0],
        found.provenance.notes,
    )
    if names := [one.name for one in (*found.bands, found.reference) if one and not one.converged]:
        warn(f"The likelihood did not converge for {', '.join(names)}; see check().")
    if (curvature := curvature_verdict(found)).status != "pass":
        warn(f"The bins are too wide: {curvature.finding} {curvature.remedy}")
    notes = [
        of_orbit(centre, harmonic, found.units.unit)
        for centre, half_width in found.settings["qpos"]
        if (harmonic := orbit_harmonic(centre, half_width, found.provenance.orbit))
    ]
    for note in notes:
        warn(note)
    opposed = [
        fit.curve.name
        for fit in fits
        if fit.search.is_opposed and fit.search.chance * len(fits) < FALSE_ALARM
    ]
    if opposed:
        both = zip(given.bands, found.bands, strict=True)
        bands = [band for band, curve in both if curve and curve.name in opposed]
        sources = [source for band in (*bands, given.reference) for source in band.sources]
        names = [source.name for source in sources if getattr(source, "is_unlabelled", False)]
        notes += warn_as_if_magnitudes(names) if names else warn_of_opposite_fluxes()
    return notes + [IGNORED] * (found.settings["shared_noise"] == "ignore")


def measure(given: Given, request: Request, bar: Any, inputs: Inputs | None = None) -> Regression:
    """Measure what was read, unless its points are given, and warn of concerns."""
    inputs = inputs or points_for(given, request, bar)
    if not varies(inputs.reference):
        raise constant_reference(given)
    found, fits = regress(inputs, request, bar)
    source = found.provenance
    notes = (*source.notes, *_warn_of_concerns(found, fits, given))
    found = replace(found, provenance=replace(source, notes=notes, **given.described))
    warn_of_changes(found)
    return found

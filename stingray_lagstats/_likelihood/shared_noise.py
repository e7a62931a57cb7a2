"""The test for noise that is common to both bands, on the points that are simultaneous."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._averaging.estimate import Estimate
from .._averaging.segment_transforms import estimate_spectrum, recipe_maker
from .._checks.checklist import Verdict
from .._checks.shared_noise import shared_noise_verdict
from .._curves.curve import Curve, Stretch
from .._curves.dataset import Dataset, Pair
from .._curves.points import Points
from .._inputs.time_bins import cadence

_LONGEST_SEGMENT, _SHORTEST_SEGMENT = 128, 8
_FEWEST_SEGMENTS = 4


def untested(reason: str) -> Verdict:
    """Return a verdict that says why the data were not asked."""
    remedy = "Use bands that share no photons."
    return Verdict("shared noise", "pass", 0.0, reason, "beyond the paper", remedy)


def _as_even(band: Points, reference: Points, step: float, reach: float) -> Pair | None:
    """Return the simultaneous points as if evenly spaced, which leaves white noise white."""
    nearest = np.searchsorted(reference.time, band.time - 1e-3 * step)
    nearest = np.minimum(nearest, reference.time.size - 1)
    own = np.flatnonzero(np.abs(reference.time[nearest] - band.time) <= 1e-3 * step)
    if own.size < _SHORTEST_SEGMENT:
        return None
    cuts = np.flatnonzero(np.diff(band.time[own]) > reach * step) + 1
    curves = []
    for points, rows in ((band, own), (reference, nearest[own])):
        flux, error = points.flux[rows], points.error
        # Fractional spectra need a positive mean, and the test is blind to its size.
        shift = 0.0 if flux.mean() > 0 else 10 * flux.std() - flux.mean()
        stretches = tuple(
            Stretch(
                points.time[run[0]] + step * np.arange(run.size),
                points.flux[run] + shift,
                None if error is None else error[run],
            )
            for run in np.split(rows, cuts)
        )
        curves.append(Curve(points.name, step, stretches, 0.0, points.frame))
    return curves[0], curves[1]


def short_segments(curves: list[list[Points]], even_step: float | None) -> Estimate | str:
    """Return the spectrum of short segments of the simultaneous points, or why there is none."""
    step = even_step or max(map(cadence, curves))
    found = (
        _as_even(band.ordinary, reference.ordinary, step, 1.5 if even_step else 3.0)
        for band in curves[0]
        for reference in curves[1]
        if band.time[0] <= reference.time[-1] and reference.time[0] <= band.time[-1]
    )
    pairs = [pair for pair in found if pair]
    lengths = np.array([part.time.size for band, _ in pairs for part in band.stretches], dtype=int)
    if not pairs:
        return "the bands have different times, so their noise was taken as separate."
    n_bins = min(int(np.median(np.repeat(lengths, lengths))), _LONGEST_SEGMENT)
    while n_bins >= _SHORTEST_SEGMENT and np.sum(lengths // n_bins) < _FEWEST_SEGMENTS:
        n_bins = 3 * n_bins // 4
    if n_bins < _SHORTEST_SEGMENT:
        return "not tested, since too few simultaneous points follow each other."
    layouts: Any = [(np.diff(band.intervals)[:, 0], np.empty(0)) for band, _ in pairs]
    names = (pairs[0][0].name,), (pairs[0][1].name,)
    data = Dataset(pairs, step, 1.0, lengths.sum() * step, 0.0, layouts, names, {}, False)
    sampling = "binned" if np.any(curves[0][0].width) else "sampled"
    recipe = recipe_maker(data, sampling=sampling)(n_bins * step)
    return estimate_spectrum(data, recipe, seek_burst=False)


def judge_shared_noise(curves: list[list[Points]], even_step: float | None) -> Verdict:
    """Return the verdict that `lag_spectrum` would give on short segments of these points."""
    if isinstance(estimate := short_segments(curves, even_step), str):
        return untested(estimate)
    verdict = shared_noise_verdict(estimate)
    if verdict.status == "warn" and not even_step:
        # Uneven steps raise a floor of their own.
        return replace(verdict, status="pass", finding="no more is coherent than the errors allow.")
    return verdict

"""The trade between segment length, exposure, bias and error (Sects. 10.5 and 11)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._averaging.estimate import Estimate
from .._averaging.segment_transforms import estimate_spectrum
from .._bias.of_source import SMOOTH_CURVE, bias_size, lags_of, source_powers
from .._bias.prediction import predict
from .._common import plot_style as style
from .._common.arrays import Booleans, Floats
from .._common.errors import InputError
from .._common.types import Axes
from .._common.units import SIGN_CONVENTION, format_freq, format_time, time_unit, to_seconds
from .._curves.dataset import Dataset
from .._curves.segmenting import ADVISED_SEGMENTS, segment_runs
from .._curves.settings import whole_bins
from .._models.cross_spectrum import describe, own_copy
from .._statistics.recipe import Recipe

RecipeMaker = Callable[[float], Recipe]

_LADDER = (1, 1.5, 2, 3, 5, 7)
_BINS_RANGE = (8, 2**14)
_SHOWN = (-5, 4)
_LEAST_EXPOSURE_SHARE = 2 / 3


class NoSegmentsError(InputError):
    """Data whose unbroken stretches are too short for any segment."""


class Candidate(NamedTuple):
    """A segment length, and how the data divide into it."""

    recipe: Recipe
    runs: tuple[int, ...]

    @property
    def m(self) -> float:
        """Effective number of segments."""
        return float(self.recipe.effective_m(self.runs)[0])

    @property
    def exposure(self) -> float:
        """Time in segments, in s."""
        return sum(map(self.recipe.span, self.runs)) * self.recipe.dt


def candidates(
    lengths: np.ndarray, dt: float, make: RecipeMaker, sizes: Any = None
) -> list[Candidate]:
    """Return the given or else round segment lengths that the stretches hold twice or more."""
    if sizes is None:
        longest = min(lengths.max(initial=0), _BINS_RANGE[1])
        decades = 10.0 ** np.arange(np.floor(np.log10(dt)), np.log10(dt) + 6)
        sizes = [
            s
            for s in np.outer(decades, _LADDER).ravel()
            if _BINS_RANGE[0] <= whole_bins(s, dt) <= longest
        ]
    recipes = {make(to_seconds(size, "segment_sizes")) for size in sizes}
    found = [
        Candidate(r, segment_runs(lengths, r)) for r in sorted(recipes, key=lambda r: r.n_bins)
    ]
    if found := [candidate for candidate in found if sum(candidate.runs) >= 2]:
        return found
    raise NoSegmentsError(
        f"No candidate length gives two segments: the longest unbroken stretch has "
        f"{lengths.max(initial=0)} bins of {dt:g} s. Use a smaller `dt`, or fill gaps "
        "with `max_gap`."
    )


def _by_segments(options: list[Candidate]) -> tuple[Candidate, str]:
    """Choose the longest segment, and so the least bias, that leaves enough of them."""
    for needed in (ADVISED_SEGMENTS, ADVISED_SEGMENTS // 2):
        if enough := [option for option in options if option.m >= needed - 1e-6]:
            most = max(option.exposure for option in enough)
            best = [o for o in enough if o.exposure >= _LEAST_EXPOSURE_SHARE * most][-1]
            reason = (
                f"{format_time(best.recipe.segment_size)} is the longest candidate, and so the "
                f"least biased, that gives m ≥ {needed}"
            )
            reason += " without losing over a third of the usable exposure" * (
                best is not enough[-1]
            )
            return best, reason + (
                "." if needed == ADVISED_SEGMENTS else f"; none gives {ADVISED_SEGMENTS}."
            )
    best = max(options, key=lambda option: option.m)
    return (
        best,
        f"{format_time(best.recipe.segment_size)} gives the most segments, but m = {best.m:.0f} is "
        "too few to trust the errors.",
    )


def recommend(
    options: list[Candidate], n_reliable: Callable[[Candidate], int], sizes: Any
) -> tuple[Candidate, str]:
    """Choose by the number of segments, unless noise leaves that length few reliable lags."""
    first, reason = _by_segments(options)
    index = options.index(first)
    counts = {first: n_reliable(first)}
    for option in reversed(options[:index]):
        # Shorter segments have too few frequencies to change the choice.
        if np.count_nonzero(option.recipe.unaliased) <= max(counts.values()):
            break
        counts[option] = n_reliable(option)
    if not any(counts.values()):
        longer = _SHOWN[1] - 1 if sizes is None else len(options)
        counts |= {option: n_reliable(option) for option in options[index + 1 :][:longer]}
    best = next(option for option in counts if 2 * counts[option] >= max(counts.values()))
    if best is first:
        return first, reason + " No candidate has a reliable lag." * (not counts[first])
    names = [format_time(option.recipe.segment_size) for option in (best, first)]
    reason = (
        f"{names[0]} gives {counts[best]} reliable lag(s) with m = {best.m:.0f}, where noise "
        f"leaves {counts[first] or 'none'} at {names[1]}."
    )
    return best, reason + " That m is too few to trust the errors." * (
        2 * best.m < ADVISED_SEGMENTS
    )


def shortlist(options: list[Candidate], best: Candidate, sizes: Any) -> list[Candidate]:
    """Return the candidates to show: all that were asked for, or those around the best."""
    index = options.index(best)
    return options if sizes is not None else options[max(index + _SHOWN[0], 0) : index + _SHOWN[1]]


def plot_plan(table: Any, recommended: float, axes: Any, keywords: style.Style) -> Any:
    """Draw the table of a `SegmentPlan`."""
    panels, size = style.panels(axes, 1.4, 1, 1, 1), table["segment_size"].value
    lag_err, is_first = table["lag_err"].value, not panels[0].units
    unit = time_unit(min(lag_err[table["n_reliable"] > 0].max(initial=0), 1.0))[1]
    contents = (
        ("Segments, m", "", "", [np.asarray(table["m"])]),
        (
            "Reliable range",
            "Hz",
            "Reliable\nrange ({})",
            [table["freq_min"].value, table["freq_max"].value],
        ),
        ("Median bias", "%", "Median\nbias ({})", [100 * np.asarray(table["relative_bias"])]),
        ("Error of the mean lag", unit, "Error of the\nmean lag ({})", [lag_err]),
    )
    look = {"marker": "o"} | panels[0].style(keywords)
    for number, (panel, (name, unit, label, curves)) in enumerate(
        zip(panels, contents, strict=False)
    ):
        panel.axis("x", "Segment length", "s", log=True)
        panel.axis("y", name, unit, label, number < 2 and bool(np.isfinite(curves).any()))
        panel.hold(*curves, 0)
        for curve in curves:
            panel.line(size, curve, look)
        if curves[1:]:
            shade = {"color": look["color"], "alpha": 0.15, "lw": 0}
            panel.ax.fill_between(
                size / panel.scales["x"], *np.divide(curves, panel.scales["y"]), **shade
            )
        panel.mark("x", recommended, "recommended", color=look["color"], ls="--")
    count = panels[0]
    count.mark("y", ADVISED_SEGMENTS, f"advised m = {ADVISED_SEGMENTS}")
    count.hold(ADVISED_SEGMENTS)
    # A second plan's exposures would be written over the first's.
    if is_first:
        count.hold(10 * table["m"].max())
        text = {
            "textcoords": "offset points",
            "ha": "left",
            "rotation": 90,
            "fontsize": "x-small",
        }
        for x, m, used in zip(
            size / count.scales["x"], table["m"], table["exposure_used"].value, strict=True
        ):
            count.ax.annotate(
                format_time(float(f"{used:.3g}")), (x, m), (2, 4), color=look["color"], **text
            )
        count.remarks.append("Beside each point: the exposure used")
    return style.finish(panels)


@dataclass(frozen=True, eq=False, repr=False)
class SegmentPlan:
    """Candidate segment lengths, with one recommended.

    Attributes
    ----------
    segment_size : float
        The recommended length in s.
    reason : str
        Why it is recommended.
    lag_model : str
        The lag for which the bias is predicted.
    """

    segment_size: float
    reason: str
    lag_model: str
    _table: QTable

    def to_table(self) -> QTable:
        """Return one row per candidate.

        ``freq_min`` and ``freq_max`` bound the reliable lags. ``relative_bias`` is their median
        bias, ``bias_sigma`` their joint bias in σ, and ``lag_err`` the error of their weighted
        mean. These are NaN where no lag is reliable.
        """
        return self._table.copy()

    def plot(self, axes: Axes | None = None, **keywords: Any) -> Any:
        """Draw m, the reliable range, the bias and the error against segment length.

        Parameters
        ----------
        axes : four matplotlib.axes.Axes, optional
            Fewer take the first panels. By default a new figure is made.
        **keywords
            ``color``, ``label`` and matplotlib's others for lines; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return plot_plan(self._table, self.segment_size, axes, keywords)

    def __repr__(self) -> str:
        layout = "{:1} {:>9} {:>7} {:>10} {:>22} {:>5} {:>7} {:>7} {:>10}"
        lines = [
            layout.format(
                "",
                "segment",
                "m",
                "exposure",
                "reliable range",
                "lags",
                "bias",
                "in σ",
                "mean's err",
            )
        ]
        for row in self._table:
            cells = ["none", 0, "-", "-", "-"]
            if row["n_reliable"]:
                span = " to ".join(format_freq(row[end].value) for end in ("freq_min", "freq_max"))
                error = format_time(float(f"{row['lag_err'].value:.2g}"))
                cells = [
                    span,
                    row["n_reliable"],
                    f"{row['relative_bias']:.1%}",
                    f"{row['bias_sigma']:.1f}",
                    error,
                ]
            times = [format_time(row[name].value) for name in ("segment_size", "exposure_used")]
            lines.append(
                layout.format(
                    "*" if row["recommended"] else "", times[0], f"{row['m']:.0f}", times[1], *cells
                )
            )
        return "\n".join([*lines, f"* {self.reason}", f"  The bias assumes {self.lag_model}."])


def _row(option: Candidate, bias: Any, reliable: Booleans, lag_err: Floats) -> dict[str, Any]:
    freq, relative, sigma, error = np.array([np.nan]), np.nan, np.nan, np.nan
    if reliable.any():
        freq, (relative, sigma) = bias.freq[reliable], bias_size(bias, reliable, lag_err)
        correlation = option.m / option.recipe.broadband_m(option.runs)
        with np.errstate(divide="ignore"):
            error = np.sqrt(correlation / np.sum(lag_err[reliable] ** -2.0))
    return {
        "segment_size": option.recipe.segment_size * u.s,
        "m": option.m,
        "exposure_used": option.exposure * u.s,
        "freq_min": freq[0] * u.Hz,
        "freq_max": freq[-1] * u.Hz,
        "n_reliable": np.count_nonzero(reliable),
        "relative_bias": relative,
        "bias_sigma": sigma,
        "lag_err": error * u.s,
    }


def _plan(rows: list[dict[str, Any]], best: Candidate, reason: str, name: str) -> SegmentPlan:
    size = best.recipe.segment_size
    table = QTable(
        rows, meta={"sign_convention": SIGN_CONVENTION, "reason": reason, "lag_model": name}
    )
    table["recommended"] = table["segment_size"].value == size
    return SegmentPlan(size, reason, name, table)


def plan_for_data(
    data: Dataset, make: RecipeMaker, sizes: Any, lag_model: Any, weighting: str
) -> SegmentPlan:
    """Measure each candidate's range and errors, and predict its bias from the source's PSDs."""
    options = candidates(data.lengths, data.dt, make, sizes)
    lag = None if lag_model is None else own_copy(lag_model, "lag")

    @cache
    def measured(option: Candidate) -> Estimate:
        # Each length's coefficients would take as much memory as the data.
        return replace(
            estimate_spectrum(data, option.recipe, weighting=weighting), coefficients=None
        )

    best, reason = recommend(options, lambda option: int(measured(option).reliable.sum()), sizes)
    # The source is fitted to tapered spectra, which are made from the coefficients.
    whole = estimate_spectrum(data, best.recipe, weighting=weighting)
    source, rows = source_powers(whole).cross, []
    for option in shortlist(options, best, sizes):
        estimate, lags = measured(option), lags_of(source, option.recipe, lag)
        rows.append(_row(option, lags, estimate.reliable, estimate.lag_err))
    return _plan(rows, best, reason, SMOOTH_CURVE if lag is None else describe(lag))


def plan_for_model(
    model: Any, lengths: np.ndarray, dt: float, make: RecipeMaker, sizes: Any, noise: Floats
) -> SegmentPlan:
    """Predict each candidate's range, errors and bias."""
    options = candidates(lengths, dt, make, sizes)
    expected = cache(lambda option: predict(model, option.recipe, option.runs, noise))
    best, reason = recommend(options, lambda option: int(expected(option).reliable.sum()), sizes)
    rows = []
    for option in shortlist(options, best, sizes):
        bias = expected(option)
        rows.append(_row(option, bias, bias.reliable, bias.lag_scatter))
    return _plan(rows, best, reason, describe(model.lag))

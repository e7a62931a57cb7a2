"""The trade between segment length, exposure, bias and error (Sects. 10.5 and 11)."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._averaging.estimate import Estimate
from .._averaging.segment_transforms import estimate_spectrum
from .._bias.of_source import source_powers
from .._bias.prediction import predict
from .._bias.size import SMOOTH_CURVE, bias_size, lags_of
from .._common.arrays import Booleans, Floats
from .._common.types import Axes
from .._common.units import SIGN_CONVENTION, format_freq, format_time
from .._curves.dataset import Dataset
from .._curves.segmenting import ADVISED_SEGMENTS
from .._models.evaluation import describe, own_copy
from .choice import Candidate, RecipeMaker, candidates, recommend, shortlist
from .figure import plot_plan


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

    def plot(self, axes: Axes | None = None) -> Any:
        """Draw m, the reliable range, the bias and the error against segment length.

        Parameters
        ----------
        axes : four matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return plot_plan(self._table, self.segment_size, ADVISED_SEGMENTS, axes)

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

"""The trials of a Monte Carlo run, and their statistics (Sects. 5-9)."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy import special

from .._common import plot_style as style
from .._common.arrays import Complexes, Floats, ReadOnlyArrays
from .._common.errors import InputError
from .._common.types import Axes
from .._common.units import SIGN_CONVENTION
from .._statistics.coherence_curve import critical_coherence, threshold_crossing
from .._statistics.periodograms import relative_bias

# For each panel: its label, and its columns with their value for ideal Gaussian estimates.
_PANELS = (
    ("Mean\ncoherence", (("mean_coherence", None, None),)),
    ("Calibration", (("error_ratio", "error / scatter", 1.0), ("coverage", "1σ coverage", 0.6827))),
    ("Shape", (("skewness", "skewness", 0.0), ("kurtosis", "excess kurtosis", None))),
    ("KS p-value,\nif Gaussian", (("ks_probability", None, 0.01),)),
)
_VALUES_AT_ONCE = 2**20


def plot_trials(summary: Any, axes: Any, keywords: style.Style) -> Any:
    """Draw the table from `MonteCarloRuns.summary`."""
    top, *lower = panels = style.panels(axes, 1.9, 1.15, 1.15, 1.15, 1.15)
    freq, intrinsic, mean, error = (
        summary[n].value for n in ("freq", "intrinsic_lag", "mean_lag", "mean_lag_err")
    )
    # The bins adjoin, and all have one width.
    ends = freq + np.array([[-0.5], [0.5]]) * (freq[1] - freq[0]) if freq.size > 1 else None
    for panel in panels:
        panel.frequency_axis()
    top.lag_axis(np.minimum(intrinsic, mean - error), np.maximum(intrinsic, mean + error))
    look = top.style(keywords, "mean of the trials")
    top.points(style.Points(freq, ends, mean, error, np.ones(freq.size, dtype=bool)), look)
    top.guide(freq, intrinsic, look, "intrinsic", "--")
    for panel, (label, columns) in zip(lower, _PANELS, strict=False):
        panel.axis("y", label, log=(is_log := label.startswith("KS")))
        for (name, text, ideal), dashes in zip(columns, ("-", "--"), strict=False):
            values = np.maximum(summary[name], 1e-6) if is_log else np.asarray(summary[name])
            panel.line(freq, values, look, label=text, ls=dashes, marker="none")
            panel.hold(values, ideal or np.nan)
            if ideal is not None:
                panel.mark("y", ideal)
    style.mark_limits(panels[:1], look, summary.meta["nu_crit"])
    return style.finish(*([panel] for panel in panels))


def _distribution(lag: Floats, error: Floats, intrinsic: Floats) -> dict[str, Floats]:
    """Return the statistics of the trials (first axis) at some frequencies."""
    n, mean, scatter = len(lag), lag.mean(axis=0), lag.std(axis=0, ddof=1)
    has_errors = np.where(np.isnan(error[0]), np.nan, 1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.sort((lag - mean) / lag.std(axis=0), axis=0)
        ratio = error.mean(axis=0) / scatter
    # The largest distance between the empirical and the Gaussian distribution functions.
    distance = (
        np.abs(special.ndtr(scores) - (np.arange(n)[:, None] + 0.5) / n).max(axis=0) + 0.5 / n
    )
    # This correction for a finite sample is far faster than the exact distribution.
    scaled = distance * np.sqrt(n)
    corrected = scaled + 1 / (6 * np.sqrt(n)) + (scaled - 1) / (4 * n)
    squares = scores**2
    return {
        "mean_lag": mean,
        "mean_lag_err": scatter / np.sqrt(n),
        "scatter": scatter,
        "error_ratio": ratio,
        "coverage": np.mean(np.abs(lag - mean) <= error, axis=0) * has_errors,
        "true_coverage": np.mean(np.abs(lag - intrinsic) <= error, axis=0) * has_errors,
        "skewness": np.mean(squares * scores, axis=0),
        "kurtosis": np.mean(squares**2, axis=0) - 3,
        "ks_probability": special.kolmogorov(corrected),
    }


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloRuns(ReadOnlyArrays):
    """Many simulated measurements of one model.

    Attributes
    ----------
    freq : numpy.ndarray
        Frequency in Hz.
    lag, lag_err, coherence : numpy.ndarray
        Eqs. 20, 22 and 23, with shape ``(n_trials, n_freq)``. For m = 1 the coherence is one
        and the error NaN.
    intrinsic_lag : numpy.ndarray
        The model's lag in s, with its phase wrapped.
    mean_cross : numpy.ndarray
        The cross-periodogram averaged over all trials.
    m : float
        Effective number of estimates in each frequency bin.
    """

    freq: Floats
    lag: Floats
    lag_err: Floats
    coherence: Floats
    intrinsic_lag: Floats
    mean_cross: Complexes
    m: float

    @property
    def nu_crit(self) -> float:
        """Where the mean coherence last falls under Eq. 26: inf if it never does, 0 if always."""
        return threshold_crossing(
            self.freq, self.coherence.mean(axis=0) - critical_coherence(self.m)
        )

    def summary(self) -> QTable:
        """Return the statistics of the trials at each frequency (Sects. 5-9).

        Returns
        -------
        astropy.table.QTable
            ``mean_lag`` with its error, the lags' ``scatter``, ``relative_bias`` and
            ``mean_coherence``; ``error_ratio``, the mean error over the scatter; ``coverage``
            and ``true_coverage``, the shares of lags within their error of the mean and of the
            intrinsic lag; ``skewness``, excess ``kurtosis``, and ``ks_probability`` against a
            Gaussian with the trials' mean and variance.
        """
        if len(self.lag) < 2:
            raise InputError("One trial has no statistics. Raise `n_trials`.")
        step = max(_VALUES_AT_ONCE // len(self.lag), 1)
        parts = [
            _distribution(
                *(
                    v[..., first : first + step]
                    for v in (self.lag, self.lag_err, self.intrinsic_lag)
                )
            )
            for first in range(0, self.freq.size, step)
        ]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        bias = relative_bias(self.intrinsic_lag, columns["mean_lag"], self.freq)
        times = {name: columns.pop(name) * u.s for name in ("mean_lag", "mean_lag_err", "scatter")}
        first = {"freq": self.freq * u.Hz, "intrinsic_lag": self.intrinsic_lag * u.s, **times}
        meta = {
            "sign_convention": SIGN_CONVENTION,
            "n_trials": len(self.lag),
            "m": self.m,
            "nu_crit": self.nu_crit,
        }
        return QTable(
            {
                **first,
                "relative_bias": bias,
                "mean_coherence": self.coherence.mean(axis=0),
                **columns,
            },
            meta=meta,
        )

    def plot(self, axes: Axes | None = None, **keywords: Any) -> Any:
        """Draw the `summary`.

        Parameters
        ----------
        axes : five matplotlib.axes.Axes, optional
            Fewer take the first panels. By default a new figure is made.
        **keywords
            ``color``, ``label`` and matplotlib's others for ``errorbar``; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return plot_trials(self.summary(), axes, keywords)

    def __repr__(self) -> str:
        return (
            f"<MonteCarloRuns: {len(self.lag)} trials of m = {self.m:.4g} at {self.freq.size} "
            "frequencies>"
        )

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
    ("Coherence", (("mean_coherence", "mean coherence", None),)),
    ("Calibration", (("error_ratio", "error / scatter", 1.0), ("coverage", "1σ coverage", 0.6827))),
    ("Shape", (("skewness", "skewness", 0.0), ("kurtosis", "excess kurtosis", None))),
    ("KS probability", (("ks_probability", "that the lags are Gaussian", 0.01),)),
)
_VALUES_AT_ONCE = 2**20


def plot_trials(summary: Any, axes: Any) -> Any:
    """Draw the table from `MonteCarloRuns.summary`."""
    axes = style.panels(axes, (2.2, 1.3, 1.3, 1.3, 1.3))
    freq, intrinsic, mean, error = (
        summary[n].value for n in ("freq", "intrinsic_lag", "mean_lag", "mean_lag_err")
    )
    scale = style.lag_axis(axes[0], np.minimum(intrinsic, mean), np.maximum(intrinsic, mean))
    axes[0].plot(freq, intrinsic / scale, color=style.INTRINSIC, ls="--", label="intrinsic")
    axes[0].errorbar(
        freq,
        mean / scale,
        error / scale,
        fmt="o",
        ms=3,
        lw=1,
        color=style.MEASURED,
        label="mean of the trials",
    )
    for ax, (label, columns) in zip(axes[1:], _PANELS, strict=True):
        for (name, text, ideal), colour in zip(
            columns, (style.MEASURED, style.EXPECTED), strict=False
        ):
            ax.plot(
                freq,
                np.maximum(summary[name], 1e-6) if name == "ks_probability" else summary[name],
                color=colour,
                label=text,
            )
            if ideal is not None:
                ax.axhline(ideal, color=colour, ls=":", lw=1)
        ax.set_ylabel(label)
    axes[-1].set(yscale="log", ylim=(5e-7, 2), xlabel=style.FREQUENCY_LABEL)
    for ax in axes:
        ax.set_xscale("log")
        style.mark_frequency(
            ax, summary.meta["nu_crit"], r"$\nu_\mathrm{crit}$" if ax is axes[0] else None, "-"
        )
        style.legend(ax)
    return axes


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

    def plot(self, axes: Axes | None = None) -> Any:
        """Draw the `summary`.

        Parameters
        ----------
        axes : five matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return plot_trials(self.summary(), axes)

    def __repr__(self) -> str:
        return (
            f"<MonteCarloRuns: {len(self.lag)} trials of m = {self.m:.4g} at {self.freq.size} "
            "frequencies>"
        )

"""What a model's lags look like when measured: the Fejér bias (Eq. 13), and the effect of noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from numpy.typing import ArrayLike

from .._common import plot_style as style
from .._common.arrays import Booleans, Complexes, Floats, ReadOnlyArrays, read_only
from .._common.errors import InputError, warn
from .._common.types import Axes, Duration, PerBand, Window
from .._common.units import SIGN_CONVENTION, format_freq, format_time, to_count, to_snr
from .._curves.settings import to_recipe
from .._models.cross_spectrum import CrossSpectrumModel, as_process, wrapped_lag
from .._statistics import goodman
from .._statistics.coherence_curve import critical_coherence, threshold_crossing
from .._statistics.fejer import FejerTransform, expected_periodogram
from .._statistics.periodograms import SpectralMatrix, noise_power, phase_of, relative_bias, to_lag
from .._statistics.recipe import Recipe


def plot_bias(bias: Any, axes: Any, keywords: style.Style) -> Any:
    """Draw an `ExpectedBias`."""
    top, *lower = panels = style.panels(axes, 2, 1.2)
    for panel in panels:
        panel.frequency_axis()
    top.lag_axis(bias.intrinsic_lag, bias.lag)
    top.line(bias.freq, bias.lag, look := top.style(keywords, "expected with leakage"))
    top.guide(bias.freq, bias.intrinsic_lag, look, "intrinsic", "--")
    if has_scatter := bias._runs is not None:
        band = (bias.mean_lag + np.outer([-1, 1], bias.lag_scatter)) / top.scales["y"]
        shade = {"color": look["color"], "alpha": 0.15, "lw": 0}
        top.enter(top.ax.fill_between(bias.freq / top.scales["x"], *band, **shade), "±1σ scatter")
    for bottom in style.free_for("Relative bias", lower):
        bottom.axis("y", "Relative bias", "%")
        bottom.line(bias.freq, percent := 100 * bias.relative_bias, look, label=None)
        bottom.mark("y", 0, color="0.7", ls="-")
        bottom.hold(np.clip(percent, -60, 120), 0)
    style.mark_limits(panels, look, bias.nu_crit if has_scatter else np.nan, bias.aliasing_limit)
    return style.finish(panels)


@dataclass(frozen=True, eq=False, repr=False)
class ExpectedBias(ReadOnlyArrays):
    """The mean cross-periodogram of a model (Eq. 13 over Eq. 8), and the lag bias that follows.

    The properties from `m` on describe a finite, noisy average. They need ``m`` to have been
    given, and use the exact distributions for Gaussian data.

    Attributes
    ----------
    freq : numpy.ndarray
        Frequency in Hz.
    cross : numpy.ndarray
        Mean cross-periodogram in fractional rms² per Hz.
    power, reference_power : numpy.ndarray
        Mean periodograms, without noise.
    intrinsic_lag : numpy.ndarray
        The model's lag in s, with its phase wrapped to (-π, π].
    model : CrossSpectrumModel
        The model, with any PSDs that were taken from data.
    noise : tuple of float
        Noise power of the band and of the reference.
    """

    freq: Floats
    cross: Complexes
    power: Floats
    reference_power: Floats
    intrinsic_lag: Floats
    model: CrossSpectrumModel
    noise: tuple[float, float]
    _recipe: Recipe
    _runs: tuple[int, ...] | None

    @property
    def phase(self) -> Floats:
        """Phase of the mean cross-periodogram in rad."""
        return phase_of(self.cross)

    @property
    def lag(self) -> Floats:
        """The lag that many segments converge to, in s."""
        return to_lag(self.phase, self.freq)

    @property
    def bias(self) -> Floats:
        """``lag - intrinsic_lag`` in s."""
        return self.lag - self.intrinsic_lag

    @property
    def relative_bias(self) -> Floats:
        """``(intrinsic_lag - lag) / intrinsic_lag`` (Sect. 5); NaN where the lag vanishes."""
        return relative_bias(self.intrinsic_lag, self.lag, self.freq)

    @property
    def aliasing_limit(self) -> float:
        """Highest frequency little affected by aliasing (Sect. 5.1), in Hz."""
        return self._recipe.aliasing_limit

    @cached_property
    def coherence(self) -> Floats:
        """The coherence that many segments converge to, with noise."""
        white = FejerTransform(self._recipe).white_noise()
        powers = self.power + self.noise[0] * white, self.reference_power + self.noise[1] * white
        return read_only(SpectralMatrix(*powers, self.cross).coherence)

    @property
    def m(self) -> Floats:
        """Effective number of estimates averaged in each bin."""
        if self._runs is None:
            raise InputError("This depends on the number of segments: give `m` to expected_bias.")
        return self._recipe.effective_m(self._runs)

    @property
    def mean_coherence(self) -> Floats:
        """Mean of the sample coherence (Eq. 23)."""
        return goodman.coherence_moments(self.coherence, self.m)[0]

    @property
    def nu_crit(self) -> float:
        """Where `mean_coherence` last falls under Eq. 26: inf if it never does, 0 if always."""
        return threshold_crossing(self.freq, self.mean_coherence - critical_coherence(self.m))

    @property
    def reliable(self) -> Booleans:
        """Mask of the bins expected to be coherent and not aliased."""
        return np.asarray(
            (self.mean_coherence >= critical_coherence(self.m)) & self._recipe.unaliased
        )

    @property
    def mean_lag(self) -> Floats:
        """Mean of the measured lag in s, after its phase is wrapped (Sects. 5.3 and 7.1)."""
        return to_lag(goodman.phase_moments(self.phase, self.coherence, self.m)[0], self.freq)

    @property
    def lag_scatter(self) -> Floats:
        """Standard deviation of the measured lag in s."""
        return to_lag(goodman.phase_moments(self.phase, self.coherence, self.m)[1], self.freq)

    def phase_pdf(self, phase: ArrayLike) -> Floats:
        """Return the density of the measured phase (Eq. 19), with frequency as a new last axis.

        Parameters
        ----------
        phase : float or array_like
            Phases in rad.
        """
        offset = np.asarray(phase, dtype=float)[..., None] - self.phase
        return goodman.phase_density(offset, self.coherence, self.m)

    def coherence_pdf(self, coherence: ArrayLike) -> Floats:
        """Return the density of the sample coherence (Eq. 23), with frequency as a new last axis.

        Parameters
        ----------
        coherence : float or array_like
            Values from 0 to 1.
        """
        values = np.asarray(coherence, dtype=float)[..., None]
        if np.any(self.m <= 1) or not np.all((values >= 0) & (values <= 1)):
            raise InputError("The coherence has a density only for m > 1, and between 0 and 1.")
        return goodman.coherence_density(values, self.coherence, self.m)

    def to_table(self) -> QTable:
        """Return the prediction as a table with units."""
        columns = {name: getattr(self, name) * u.s for name in ("intrinsic_lag", "lag", "bias")}
        columns |= {"relative_bias": self.relative_bias, "coherence": self.coherence}
        if self._runs is not None:
            columns |= {name: getattr(self, name) * u.s for name in ("mean_lag", "lag_scatter")}
            columns |= {"mean_coherence": self.mean_coherence, "reliable": self.reliable}
        meta = {
            "sign_convention": SIGN_CONVENTION,
            "model": repr(self.model),
            **self._recipe.settings,
        }
        return QTable({"freq": self.freq * u.Hz, **columns}, meta=meta)

    def plot(self, axes: Axes | None = None, **keywords: Any) -> Any:
        """Draw the intrinsic and expected lags above the relative bias.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            One Axes takes the lags alone. By default a new figure is made.
        **keywords
            ``color``, ``label`` and matplotlib's others for lines; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return plot_bias(self, axes, keywords)

    def __repr__(self) -> str:
        recipe = self._recipe
        lines = [
            f"Expected lags of {self.model!r}",
            f"  {recipe.n_bins} bins of {format_time(recipe.dt)} per segment. {SIGN_CONVENTION}",
        ]
        relative = self.relative_bias[recipe.unaliased]
        if np.isfinite(relative).any():
            lines.append(
                f"  Relative bias: {relative[0]:.1%} at {format_freq(self.freq[0])}, median "
                f"{np.nanmedian(relative):.1%} up to the aliasing limit of "
                f"{format_freq(self.aliasing_limit)}."
            )
        if self._runs is not None:
            lines.append(
                f"  With {sum(self._runs)} segments: ν_crit {describe_nu_crit(self.nu_crit)}, "
                f"{self.reliable.sum()} reliable lags."
            )
        return "\n".join(lines)


def describe_nu_crit(nu_crit: float) -> str:
    """Return ν_crit in words that follow its name."""
    special = {0.0: "is under the lowest frequency", np.inf: "is above the highest frequency"}
    return special.get(nu_crit, f"= {format_freq(nu_crit)}")


def predict(
    model: Any, recipe: Recipe, runs: tuple[int, ...] | None, noise: Any = (0.0, 0.0)
) -> ExpectedBias:
    """Return the prediction for a recipe, warning if its accuracy is not assured."""
    (power, reference_power, cross), error_ratio = expected_periodogram(as_process(model), recipe)
    if (inexact := error_ratio > 1).any():
        warn(
            f"The expected spectrum may miss its accuracy (0.1% in power, 0.2% in lag) at "
            f"{inexact.sum()} of {inexact.size} frequencies, from "
            f"{format_freq(recipe.freq[inexact][0])}. The model is too rough, or spans too many "
            "orders of magnitude: smooth it, or flatten it outside the measured range."
        )
    intrinsic, levels = wrapped_lag(model.lag, recipe.freq), (float(noise[0]), float(noise[1]))
    return ExpectedBias(
        recipe.freq, cross, power, reference_power, intrinsic, model, levels, recipe, runs
    )


def expected_bias(
    model: CrossSpectrumModel,
    *,
    dt: Duration,
    segment_size: Duration,
    sampling: str = "binned",
    taper: Window = None,
    bin_width: Duration | None = None,
    overlap: float = 0.0,
    smoothing: float = 1,
    m: int | None = None,
    snr: PerBand | None = None,
) -> ExpectedBias:
    """Predict the lags that a model gives when observed (Eq. 13 over Eq. 8).

    The result is good to 0.1% of the power and to 0.2% (or 1e-5 rad) in phase; a
    `LagStatsWarning` says when that is not assured.

    Parameters
    ----------
    model : CrossSpectrumModel
        The intrinsic spectra.
    dt, segment_size : float or Quantity
        Sampling period and segment duration in s.
    sampling, taper, bin_width, overlap
        As for `lag_spectrum`.
    smoothing : float, optional
        Number of neighbouring frequencies merged into each bin (Eq. 15, Sect. 6.1).
    m : int, optional
        Number of consecutive segments. With it the result also has the mean coherence, ν_crit,
        and the lags' scatter and mean after wrapping.
    snr : float or pair of float, optional
        Mean rate over the noise's standard deviation in one bin; no noise by default.

    Returns
    -------
    ExpectedBias

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(10))
    >>> bias = sl.expected_bias(model, dt=100, segment_size=102_400)
    >>> print(f"{bias.relative_bias[0]:.3f}")
    0.223
    """
    recipe = to_recipe(
        dt,
        segment_size,
        sampling=sampling,
        bin_width=bin_width,
        taper=taper,
        overlap=overlap,
        smoothing=smoothing,
    )
    runs = None if m is None else (to_count(m, "m"),)
    return predict(model, recipe, runs, noise_power(np.array(to_snr(snr)), recipe.dt))

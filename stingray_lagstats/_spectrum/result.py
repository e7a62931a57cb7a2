"""The public face of an estimate."""

from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._averaging.by_slice import slices_of
from .._averaging.estimate import Estimate
from .._averaging.provenance import Provenance
from .._bias.of_source import bias_of
from .._bias.prediction import ExpectedBias, describe_nu_crit
from .._checks import guidelines
from .._checks.checklist import Checklist
from .._checks.shared_noise import warn_of_shared_noise
from .._common.arrays import Booleans, Complexes, Floats, read_only
from .._common.errors import InputError
from .._common.types import Axes, FilePath, Frequency, Model, PerBand, Range, Seed
from .._common.units import Units, format_time, to_edges, to_number, to_snr
from .._inference.result import LagFit
from .._inference.running import fitting
from .._inference.ties import Tied
from .._models.cross_spectrum import CrossSpectrumModel
from .._splitting.choosing import By
from .._splitting.result import LagSplit, split_into_parts
from .._statistics import periodograms
from .._statistics.coherence_curve import CoherenceFit, fit_coherence_curve
from .._statistics.recipe import bins_between, common_width, linear_bins, logarithmic_bins
from . import splitting, storage
from .coherence import corrected_coherence
from .fitting import fit_spectrum
from .presentation import plot_spectrum, summarise


class LagSpectrum:
    """Time lags with their errors and coherence (Eqs. 18-24), and the range to trust.

    Get one from `lag_spectrum`, from ``cs.lagstats`` or from `read`. It is immutable. A positive
    lag means the band lags the reference. Spectra are one-sided, in fractional rms² per Hz.
    """

    __slots__ = ("_estimate",)

    def __init__(self, estimate: Estimate) -> None:
        self._estimate = estimate

    @property
    def freq(self) -> Floats:
        """Frequency in Hz, without zero and Nyquist."""
        return read_only(self._estimate.recipe.freq)

    @property
    def _edges(self) -> Floats:
        return self._estimate.recipe.freq_edges

    @property
    def cross(self) -> Complexes:
        """Averaged cross-periodogram, ``conj(F_band) * F_reference`` (Eq. 18)."""
        return read_only(self._estimate.matrix.cross)

    @property
    def power(self) -> Floats:
        """The band's averaged periodogram, with its noise."""
        return read_only(self._estimate.matrix.power)

    @property
    def reference_power(self) -> Floats:
        """The reference's averaged periodogram, with its noise."""
        return read_only(self._estimate.matrix.reference_power)

    @property
    def m(self) -> Any:
        """Effective number of estimates per bin: one number, or an array if the bins differ."""
        m = self._estimate.m
        if np.ptp(m) > 1e-6 * m[0]:
            return read_only(m)
        return round(m[0]) if abs(m[0] - round(m[0])) < 1e-6 else float(m[0])

    @property
    def n_segments(self) -> int:
        """Number of segments averaged."""
        return self._estimate.n_segments

    @property
    def dt(self) -> float:
        """Bin size of the light curves in s."""
        return self._estimate.recipe.dt

    @property
    def segment_size(self) -> float:
        """Duration of a segment in s, a whole number of bins."""
        return self._estimate.recipe.segment_size

    @property
    def provenance(self) -> Provenance:
        """The inputs, the exposure used, the filled fraction and notes on what was done."""
        return self._estimate.provenance

    @property
    def phase(self) -> Floats:
        """Phase lag in (-π, π] (Eq. 19)."""
        return read_only(self._estimate.phase)

    @property
    def phase_err(self) -> Floats:
        """Error of the phase (Eq. 21), or its jackknife error if that was asked for."""
        return read_only(self._estimate.phase_err)

    @property
    def lag(self) -> Floats:
        """Time lag in s (Eq. 20)."""
        return read_only(self._estimate.lag)

    @property
    def lag_err(self) -> Floats:
        """Error of the lag in s (Eq. 22), or its jackknife error if that was asked for."""
        return read_only(self._estimate.lag_err)

    @property
    def coherence(self) -> Floats:
        """Sample coherence (Eq. 23), with no noise term subtracted."""
        return read_only(self._estimate.coherence)

    @property
    def coherence_err(self) -> Floats:
        """Error of the coherence (Eq. 24)."""
        return read_only(periodograms.coherence_error(self.coherence, self._estimate.m))

    @property
    def intrinsic_coherence(self) -> Floats:
        """Coherence of the sources without their noise (Vaughan & Nowak 1997).

        It is NaN where either band's power is within 3σ of its noise, and may scatter past 0 and
        1. The noise comes from the errors or the counts, and is fitted if the data have neither.
        """
        return read_only(corrected_coherence(self._estimate)[0])

    @property
    def intrinsic_coherence_err(self) -> Floats:
        """Error of `intrinsic_coherence`; a stated noise level is taken as exact."""
        return read_only(corrected_coherence(self._estimate)[1])

    @property
    def nu_crit(self) -> float:
        """Frequency in Hz at which the mean coherence falls under Eq. 26.

        It is infinite if the coherence is still above the threshold at the highest frequency,
        and zero if it is nowhere above it.
        """
        return self._estimate.selection.nu_crit

    @property
    def nu_crit_method(self) -> str:
        """What gave `nu_crit`: ``"eq25"``, ``"eq25+plateau"``, or ``"bands"`` if neither fits."""
        return self._estimate.selection.method

    @property
    def nu_max(self) -> float:
        """The lower of `nu_crit` and the aliasing limit (Sect. 5.1), in Hz."""
        return self._estimate.nu_max

    @property
    def reliable(self) -> Booleans:
        """Mask of the frequencies that are coherent (Eq. 26) and not aliased.

        A bin of a single transform, or of segments that are mostly empty, also needs m ≥ 10.
        """
        return read_only(self._estimate.reliable)

    def fit_coherence(self, plateau: bool = False) -> CoherenceFit:
        """Fit Eq. 25 to the coherence.

        Parameters
        ----------
        plateau : bool, optional
            Let the coherence level off under one at low frequency.

        Returns
        -------
        CoherenceFit
        """
        return fit_coherence_curve(self.freq, self.coherence, self._estimate.m, plateau)

    def check(self, lag_model: Model | None = None) -> Checklist:
        """Judge the spectrum by the guidelines of Sects. 10 and 11.

        Parameters
        ----------
        lag_model : astropy.modeling.Model, callable or CrossSpectrumModel, optional
            The lag for which to predict the bias. By default it is a smooth curve through the
            measured phases.

        Returns
        -------
        Checklist
        """
        return guidelines.check(self._estimate, lag_model)

    def interval(self, level: float = periodograms.ONE_SIGMA) -> tuple[Floats, Floats]:
        """Return the lags' confidence intervals, which unlike Eq. 22 hold at small m.

        They cover the scatter, not the bias, and are not folded at a phase of ±π.

        Parameters
        ----------
        level : float, optional
            Confidence level, between 0 and 1.

        Returns
        -------
        low, high : numpy.ndarray
            In s; minus and plus infinity where the phase is unconstrained.
        """
        if to_number(level, u.one, "level") >= 1:
            raise InputError(f"`level` is a probability, such as 0.9, not {level}.")
        half = periodograms.to_lag(self._estimate.phase_half_width(level), self.freq)
        return self.lag - half, self.lag + half

    def expected_bias(
        self, model: Model | CrossSpectrumModel, *, snr: PerBand | None = None
    ) -> ExpectedBias:
        """Predict the bias (Eq. 13) with this spectrum's settings, rebinning and m.

        Parameters
        ----------
        model : CrossSpectrumModel, astropy.modeling.Model or callable
            Given a lag model alone, the PSDs are fitted to the data, allowing for leakage
            (Sect. 10.5), and the intrinsic coherence is taken as one.
        snr : float or pair of float, optional
            By default the noise is fitted to the data.

        Returns
        -------
        ExpectedBias
        """
        noise = None if snr is None else periodograms.noise_power(np.array(to_snr(snr)), self.dt)
        return bias_of(self._estimate, model, noise)

    def fit(
        self,
        model: Model | CrossSpectrumModel,
        *,
        freq_range: Range | None = None,
        qpos: Range | None = None,
        tied: Tied | None = None,
        noise: str = "free",
        rng: Seed = 0,
        progress: bool | None = None,
        n_jobs: int | None = None,
    ) -> LagFit:
        """Fit a model to the segments by their exact Gaussian likelihood.

        The likelihood allows for leakage, aliasing and each observation's own noise, and does not
        depend on rebinning. Wrapped phases and incoherent frequencies need no care. A spectrum
        that has lost its segments, as in an ECSV file, is fitted through Eq. 13 by the Wishart
        likelihood of its averages, with a warning where that matters. Shared noise is warned of.

        :doc:`/method` gives the equations.

        Parameters
        ----------
        model : astropy.modeling.Model or CrossSpectrumModel
            Given a lag model alone, the fit supplies both PSDs and the intrinsic coherence.
            Its ``fixed``, ``bounds`` and ``tied`` are respected.
        freq_range : pair of float or Quantity, optional
            The frequencies over which the model holds, in Hz.
        qpos : sequence of float or Quantity, optional
            The rough frequencies of QPOs in Hz, or ``[]`` for none. By default they are found, at
            a false-alarm probability of 1%. Each joins the model as a `Lorentzian` with a phase
            of its own, so that the model's lag is that of the continuum.
        tied : dict of callable, optional
            Parameters that follow others, in any component, by their names in `LagFit.params`:
            ``{"freq_2": lambda p: 2 * p["freq_1"]}``. Values are plain numbers in s, Hz and rad.
        noise : {"free", "poisson"}, optional
            Fit each band's white noise in each observation, or hold it at what the error bars or
            the counts give. The fit warns if the data refute that, as with dead time.
        rng : int or numpy.random.Generator, optional
            Used only if the errors must be simulated; the default makes them repeatable.
        progress : bool, optional
            Count the steps of the search. By default that starts after two seconds, on a terminal.
        n_jobs : int, optional
            As for `likelihood_lags`. The workers share the observations, so it takes several.

        Returns
        -------
        LagFit
        """
        warn_of_shared_noise(self._estimate)
        with fitting(progress, n_jobs) as on_step:
            return fit_spectrum(self._estimate, model, freq_range, qpos, tied, noise, rng, on_step)

    def rebin(
        self, df: Frequency | None = None, f: float | None = None, *, edges: Range | None = None
    ) -> "LagSpectrum":
        """Merge neighbouring frequencies (Eq. 15), as stingray's ``rebin`` does.

        Parameters
        ----------
        df : float or Quantity, optional
            The new resolution in Hz.
        f : float, optional
            Or the number of bins to merge.
        edges : sequence of float or Quantity, optional
            Or the edges of the new bins in Hz. Each takes the frequencies from its lower edge up
            to, but not at, its upper one; those outside all bins are left out.

        Returns
        -------
        LagSpectrum
        """
        recipe = self._estimate.recipe
        if sum(value is not None for value in (df, f, edges)) != 1:
            raise InputError(
                "Give either `df`, the new resolution, or `f`, the bins to merge, or `edges`."
            )
        if edges is not None:
            cuts = to_edges(edges, allow_zero=True)
            return LagSpectrum(self._estimate.regrouped(bins_between(recipe, cuts)))
        if f is None:
            f = to_number(df, u.Hz, "df") * recipe.segment_size / common_width(recipe)
        return LagSpectrum(self._estimate.regrouped(linear_bins(recipe, to_number(f, u.one, "f"))))

    def rebin_log(self, f: float = 0.01) -> "LagSpectrum":
        """Merge frequencies into growing bins, as stingray's ``rebin_log`` does.

        Parameters
        ----------
        f : float, optional
            Each bin is ``1 + f`` times as wide as the one before.

        Returns
        -------
        LagSpectrum
        """
        recipe = logarithmic_bins(self._estimate.recipe, to_number(f, u.one, "f"))
        return LagSpectrum(self._estimate.regrouped(recipe))

    def split(self, by: By, n: int | None = None) -> "LagSplit[LagSpectrum]":
        """Measure the lags again in parts, and test whether those agree.

        Each part is the spectrum of some whole segments, on these bins; see :doc:`/change`.

        Parameters
        ----------
        by : {"observation", "time", "flux"} or callable
            The flux is the reference's mean in each segment. A function is given an array of
            their middle times, in s on the data's clock, and returns a number or a label for each.
            NaN leaves one out.
        n : int, optional
            The number of parts, which get about equal exposures. By default it is two, or one for
            each observation, label or whole number.

        Returns
        -------
        LagSplit
        """
        if (slices := slices_of(self._estimate)) is None:
            raise InputError(
                "This spectrum has lost its segments, as in an ECSV file or a stingray spectrum "
                "without its light curves. Split that of sl.lag_spectrum, or of its FITS file."
            )

        def measure(is_kept: Booleans, note: str) -> LagSpectrum:
            return LagSpectrum(splitting.measure_part(self._estimate, is_kept, note))

        return split_into_parts(slices, by, n, measure, splitting.panels, Units(0.0))

    def summary(self, *, merge: bool = True) -> str:
        """Return the segments, the exposure, ν_crit and the lags as text, marking the unreliable.

        Parameters
        ----------
        merge : bool, optional
            Merge the reliable frequencies logarithmically if there are over 40, and likewise
            the others. The text says when it does.
        """
        return summarise(self._estimate, merge)

    def plot(
        self,
        axes: Axes | None = None,
        *,
        model: Model | CrossSpectrumModel | None = None,
        title: str | None = None,
        phase: bool = False,
        merge: bool = True,
        **keywords: Any,
    ) -> Any:
        """Draw the lags above the coherence, with the unreliable ones pale and open.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            For the lags and the coherence; one Axes takes the lags alone. By default a new
            figure is made.
        model : CrossSpectrumModel, astropy.modeling.Model or callable, optional
            Also draw this model's intrinsic and expected lags.
        title : str, optional
            Shown as plain text.
        phase : bool, optional
            Draw phase lags in rad, in place of time lags.
        merge : bool, optional
            Merge the reliable frequencies logarithmically if there are over 40, and likewise
            the others. The figure says when it does.
        **keywords
            ``color``, ``label`` and matplotlib's others for ``errorbar``; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return plot_spectrum(
            self._estimate, axes, keywords, model=model, title=title, phase=phase, merge=merge
        )

    def to_table(self) -> QTable:
        """Return the spectrum as a table with units, and its settings as metadata."""
        return storage.to_table(self._estimate)

    def write(self, path: FilePath, *, format: str | None = None, overwrite: bool = False) -> None:
        """Write the spectrum, whole or not at all.

        Parameters
        ----------
        path : str or pathlib.Path
            Its ending, ``.ecsv``, ``.fits`` or ``.pha``, sets the format.
        format : {"ecsv", "fits", "pha", "flx2xsp"}, optional
            FITS also keeps each segment's transform, for `fit`. ``"pha"`` is a spectrum for
            XSPEC, with its response beside it as ``.rsp``, and ``"flx2xsp"`` is text for that
            HEASoft tool. Those two cannot be read back.
        overwrite : bool, optional
            Replace an existing file.
        """
        storage.write(self._estimate, path, format, overwrite)

    @classmethod
    def read(cls, path: FilePath) -> "LagSpectrum":
        """Read a spectrum that `write` wrote as ECSV or FITS.

        Parameters
        ----------
        path : str or pathlib.Path
            The file.

        Returns
        -------
        LagSpectrum
        """
        return cls(storage.read(path))

    def __repr__(self) -> str:
        return (
            f"<LagSpectrum of {self.n_segments} segments of {format_time(self.segment_size)}: "
            f"{self.reliable.sum()} of {self.freq.size} lags reliable, ν_crit "
            f"{describe_nu_crit(self.nu_crit)}>"
        )

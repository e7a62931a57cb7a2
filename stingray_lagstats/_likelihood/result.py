"""The result of `likelihood_lags`."""

from functools import cached_property, partial
from typing import Any

import astropy.units as u
from astropy.table import QTable

from .._averaging.provenance import Provenance
from .._checks.checklist import Checklist
from .._checks.shared_noise import warn_if_shared
from .._common.arrays import Booleans, Floats, read_only
from .._common.types import Axes, FilePath, Model, Range, Seed
from .._common.units import SIGN_CONVENTION, Units
from .._inference.qpo_table import qpo_table
from .._inference.qpos import to_frequencies
from .._inference.result import LagFit
from .._inference.running import fitting
from .._inference.ties import Tied
from .._models.cross_spectrum import CrossSpectrumModel
from .._regression.parts import require_slices
from .._splitting.choosing import By
from .._splitting.result import LagSplit, of_frequency, split_into_parts
from . import storage
from .fitting import fit_to_points
from .joint import joint_start, scan
from .measurement import OneBand, in_octaves, measure_part
from .presentation import plot_lags, summarise

# The scan of more points takes minutes, which a figure does not spend unasked.
_MOST_SCANNED = 20_000


class LikelihoodLags:
    """Lags in frequency bins from the exact likelihood; `likelihood_lags` makes them.

    It is one band of a `TransferFunction`. A bin's lag is the phase, at `freq`, of the straight
    line that fits the transfer function best between its edges.
    """

    def __init__(self, measurement: OneBand) -> None:
        self._found = measurement

    @property
    def edges(self) -> Floats:
        """Edges of the frequency bins in Hz; one more than the bins."""
        return self._found.edges

    _edges = edges

    @property
    def freq(self) -> Floats:
        """The frequency in each bin at which its lag is best determined, in Hz."""
        return self._found.freq

    @property
    def lag(self) -> Floats:
        """Lag in s; positive if the band lags the reference."""
        return self._found.lag

    @property
    def lag_err(self) -> Floats:
        """Standard error of `lag`; infinite if the bands show no sign of coherence."""
        return read_only(self._found.lag_err)

    @property
    def phase(self) -> Floats:
        """Phase lag at `freq`, in (-π, π]."""
        return read_only(self._found.phase)

    @property
    def phase_err(self) -> Floats:
        """Standard error of `phase`."""
        return read_only(self._found.phase_err)

    @property
    def lag_covariance(self) -> Floats:
        """Covariance between the bins' lags in s², allowing for the PSDs, coherence and noise."""
        return self._found.lag_covariance

    @property
    def reliable(self) -> Booleans:
        """Mask of the bins to trust.

        The rule is that of `TransferFunction.reliable`.
        """
        return self._found.reliable

    @property
    def qpos(self) -> QTable:
        """The QPOs that were found or named, with the columns of `LagFit.qpos`.

        Their phases are their own. The lag in a QPO's bin also holds the continuum's.
        """
        return qpo_table(self._found.qpos)

    @property
    def intrinsic_coherence(self) -> Floats:
        """Coherence without the noise, from a smooth curve; NaN where the noise hides it."""
        return self._found.intrinsic_coherence

    @property
    def intrinsic_coherence_err(self) -> Floats:
        """Error of `intrinsic_coherence`, which neighbouring bins share; NaN from old files."""
        return self._found.intrinsic_coherence_err

    @property
    def converged(self) -> bool:
        """Whether the fits settled."""
        return self._found.checklist["convergence"].status == "pass"

    @property
    def dt(self) -> float | None:
        """The size of the time bins in s; None for uneven points that were not binned."""
        return self._found.dt

    @property
    def provenance(self) -> Provenance:
        """The inputs, and notes on what was done to them."""
        return self._found.provenance

    def check(self) -> Checklist:
        """Return the verdicts on convergence, noise, aliasing, errors, outliers and a steady lag.

        Returns
        -------
        Checklist
        """
        return self._found.checklist

    @cached_property
    def _wide(self) -> OneBand:
        return in_octaves(self._found, None)

    @cached_property
    def _scan(self) -> Floats:
        with fitting(None, None) as on_step:
            start = joint_start(self._found, self._wide, on_step)
            return scan(start, self._found.campaign, self._wide.delays, on_step)

    def delay_scan(self) -> QTable:
        """Return the likelihood of a constant delay, out to half the span either way.

        The PSDs, the coherence and the noise are held as the best delay has them, and QPOs keep
        their own phases. Seasonal gaps give other maxima; one within 4.5 of the best is not ruled
        out.

        Returns
        -------
        astropy.table.QTable
            ``delay`` increases, in steps that are finer about the maxima. ``log_likelihood`` is
            relative to that of an incoherent continuum.
        """
        delay, log_likelihood = self._scan
        columns = {"delay": delay * u.s, "log_likelihood": log_likelihood}
        return QTable(columns, meta={"sign_convention": SIGN_CONVENTION})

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
        """Fit a lag model to the points themselves, and warn if it misses the binned lags.

        It also starts from each likely delay, and names any that fits about as well as its own.

        Parameters
        ----------
        model : astropy.modeling.Model or CrossSpectrumModel
            The lag in s as a function of frequency in Hz, or a model of the PSDs too.
        freq_range : pair of float or Quantity, optional
            Where the lag model holds; elsewhere the lags stay free. By default it holds at all
            frequencies, also beyond `edges`.
        qpos : sequence of float or Quantity, optional
            As for `LagSpectrum.fit`. By default they are those of `qpos`.
        tied : dict of callable, optional
            Parameters that follow others, as for `LagSpectrum.fit`.
        noise : {"free", "poisson"}, optional
            Fit a factor on the error bars, or take them at their word; as for `LagSpectrum.fit`.
        rng : int or numpy.random.Generator, optional
            Taken as by `LagSpectrum.fit`, though this fit never needs to simulate.
        progress : bool, optional
            Count the steps of the search. By default that starts after two seconds, on a terminal.
        n_jobs : int, optional
            As for `likelihood_lags`.

        Returns
        -------
        LagFit
        """
        warn_if_shared(self.check()["shared noise"], self.provenance)
        with fitting(progress, n_jobs) as on_step:
            wide = self._wide if qpos is None else in_octaves(self._found, to_frequencies(qpos))
            return fit_to_points(self._found, wide, model, freq_range, tied, noise, on_step)

    def split(self, by: By, n: int | None = None) -> "LagSplit[LikelihoodLags]":
        """Measure the lags again in parts, and test whether those agree.

        The kept points are cut into time slices, of a block or less, and each part is regressed on
        these bins. That takes about as long as the first time.

        Parameters
        ----------
        by, n
            As for `LagSpectrum.split`.

        Returns
        -------
        LagSplit
        """

        def measure(is_kept: Booleans, note: str) -> LikelihoodLags:
            return LikelihoodLags(measure_part(self._found, is_kept, note))

        slices, units = require_slices(self._found.slices), Units(self._found.campaign.cadence)
        return split_into_parts(slices, by, n, measure, partial(of_frequency, units.unit), units)

    def summary(self, *, merge: bool = True) -> str:
        """Return the points, blocks and every bin's lag as text; in days for monitoring.

        Parameters
        ----------
        merge : bool, optional
            Taken as by `LagSpectrum.summary`, though these bins are too few to merge.
        """
        return summarise(self._found)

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
        """Draw the lags, the intrinsic coherence and the delay scan; unreliable bins are pale.

        Parameters
        ----------
        axes : sequence of matplotlib.axes.Axes, optional
            For the first one, two or three of those panels. By default a new figure is made.
        model : CrossSpectrumModel, astropy.modeling.Model or callable, optional
            Also draw this model's lags.
        title : str, optional
            Shown as plain text.
        phase : bool, optional
            Draw phase lags in rad, in place of time lags.
        merge : bool, optional
            As for `summary`.
        **keywords
            ``color``, ``label`` and matplotlib's others for ``errorbar``; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
            Those that were given, or else the lags' and the coherence's; the scan's is the last
            of their figure.
        """
        campaign = self._found.campaign
        is_quick = campaign.has_own_band and campaign.band.time.size <= _MOST_SCANNED

        def scanned() -> Floats | None:
            return self._scan if is_quick or "_scan" in vars(self) else None

        return plot_lags(
            self._found, scanned, axes, keywords, model=model, title=title, phase=phase
        )

    def to_table(self) -> QTable:
        """Return one row per bin, with units; the covariance and settings are its metadata."""
        return storage.to_table(self._found)

    def write(self, path: FilePath, *, format: str | None = None, overwrite: bool = False) -> None:
        """Write the lags, whole or not at all.

        Parameters
        ----------
        path : str or pathlib.Path
            Its ending, ``.ecsv``, ``.fits`` or ``.pha``, sets the format.
        format : {"ecsv", "fits", "pha"}, optional
            ECSV and FITS keep the points too, for `fit`. ``"pha"`` is a spectrum for XSPEC, with
            its response beside it as ``.rsp``; it drops the covariance and cannot be read back.
        overwrite : bool, optional
            Replace an existing file.
        """
        storage.write(self._found, path, format, overwrite)

    @classmethod
    def read(cls, path: FilePath) -> "LikelihoodLags":
        """Read lags that `write` wrote as ECSV or FITS.

        Parameters
        ----------
        path : str or pathlib.Path
            The file.

        Returns
        -------
        LikelihoodLags
        """
        return cls(storage.read(path))

    def __repr__(self) -> str:
        campaign = self._found.campaign
        return (
            f"<LikelihoodLags of {campaign.band.time.size} and {campaign.reference.time.size} "
            f"points: {self.reliable.sum()} of {self.freq.size} lags reliable>"
        )

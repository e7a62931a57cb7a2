"""The lag of each band against a reference, over one range of frequencies."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from astropy.modeling import Model
from astropy.table import QTable

from .._averaging.provenance import Provenance
from .._checks.checklist import Checklist, Verdict
from .._common.arrays import Booleans, Complexes, Floats, ReadOnlyArrays, read_only
from .._common.errors import InputError
from .._common.types import Axes, FilePath
from .._regression.parts import KeptPoints
from .._regression.record import Regression
from .._splitting.choosing import By
from .._splitting.result import LagSplit, split_into_parts
from .._statistics.periodograms import wrap
from . import storage, verdicts
from .fitting import LagEnergyFit, fit_lag_energy
from .labels import with_own_wavelength
from .measurement import Measurement, of_one_bin
from .presentation import in_brief, of_energy, plot_lag_energy, summarise, units_of
from .quantities import measured, shape_of
from .shape_errors import SHAPES


@dataclass(frozen=True, eq=False, repr=False)
class LagEnergySpectrum(ReadOnlyArrays):
    """The lag of each band against a reference; positive where the band lags.

    Attributes
    ----------
    names : tuple of str
        The bands.
    energy_low, energy_high : numpy.ndarray
        Their edges in `energy_unit`; NaN where unknown.
    energy_unit : {"keV", "chan"}
        Channels are used only where they cannot be converted.
    freq_range : tuple of float
        The frequencies asked for, in Hz.
    freq : numpy.ndarray
        The one frequency that turns every band's phase into a lag. For the likelihood it is where
        the lags are best determined. For segments it is the mean over the range, weighted by the
        variability that the bands share.
    lag, lag_err : numpy.ndarray
        In s. The lag is NaN for an empty or constant band, and the error is infinite for an
        unconstrained phase. A band that is the reference has zero for both.
    lag_covariance : numpy.ndarray
        The covariance between the bands' lags in s².
    coherence, m : numpy.ndarray
        Eq. 23 over the range, without shared noise, and the effective number of estimates in it.
    reliable : numpy.ndarray of bool
        Where the band is coherent enough, its phase is constrained, the range is not aliased and
        no shared noise is left. :doc:`/energy` has each route's rule.
    expected_bias : numpy.ndarray
        Expected minus intrinsic lag in s (Eq. 13); zero for the likelihood.
    cross, cross_err : numpy.ndarray of complex
        The mean cross spectrum over the range in fractional rms² per Hz, and the errors of its
        real and imaginary parts as those of one number. Its phase is `phase`.
    rms, rms_err, covariance, covariance_err : numpy.ndarray
        The fractional rms over the range, without noise, and its part that is coherent with the
        reference. NaN where the noise exceeds the power, or the fluxes have no positive mean.
        These errors and `cross_err` include a scale that all bands share; see `shape_covariance`.
    mean_rate : numpy.ndarray
        In counts/s, or the unit of the fluxes. It turns fractional amplitudes into absolute ones.
    shared_noise : numpy.ndarray
        What was taken out of the real cross spectrum, in its unit.
    subtracted : numpy.ndarray of bool
        Where ``subtract=True`` took the band out of the reference.
    wavelength : numpy.ndarray
        Each band's wavelength in Å; NaN if none were given.
    reference_wavelength : float or None
        The reference's, if it is known.
    method : {"likelihood", "segments"}
        The route that was taken.
    provenance : Provenance
        The inputs, and notes on what was done to them.
    """

    names: tuple[str, ...]
    energy_low: Floats
    energy_high: Floats
    energy_unit: str
    freq_range: tuple[float, float]
    freq: Floats
    lag: Floats
    lag_err: Floats
    lag_covariance: Floats
    coherence: Floats
    m: Floats
    reliable: Booleans
    expected_bias: Floats
    cross: Complexes
    cross_err: Complexes
    rms: Floats
    rms_err: Floats
    covariance: Floats
    covariance_err: Floats
    mean_rate: Floats
    shared_noise: Floats
    subtracted: Booleans
    wavelength: Floats
    reference_wavelength: float | None
    method: str
    provenance: Provenance
    _cross_shape: Floats
    _rms_shape: Floats
    _covariance_shape: Floats
    _scale_err: Floats
    _faults: tuple[str, ...]
    _verdicts: tuple[Verdict, ...]
    _settings: dict[str, Any]
    _kept: Any = None

    @property
    def phase(self) -> Floats:
        """Phase lag at `freq`, in (-π, π]."""
        return read_only(wrap(2 * np.pi * self.freq * self.lag))

    @property
    def phase_err(self) -> Floats:
        """Standard error of `phase`."""
        return read_only(2 * np.pi * self.freq * self.lag_err)

    @property
    def scale_err(self) -> Mapping[str, float]:
        """The fractional error that all bands share, for "cross", "rms" and "covariance".

        It is mostly the source's own randomness. It is NaN from files of older formats.
        """
        return MappingProxyType(dict(zip(SHAPES, self._scale_err.tolist(), strict=True)))

    @property
    def cross_shape_err(self) -> Complexes:
        """`cross_err` without the scale that all bands share; NaN from older files."""
        return read_only(np.sqrt(self._cross_shape.diagonal()).view(complex))

    @property
    def rms_shape_err(self) -> Floats:
        """`rms_err` without the scale that all bands share; NaN from older files."""
        return read_only(np.sqrt(self._rms_shape.diagonal()))

    @property
    def covariance_shape_err(self) -> Floats:
        """`covariance_err` without the scale that all bands share; NaN from older files."""
        return read_only(np.sqrt(self._covariance_shape.diagonal()))

    def shape_covariance(self, quantity: str) -> Floats:
        """Return a quantity's covariance between bands, without the scale that they share.

        To fit a model ``m`` elsewhere, add ``scale_err**2 * np.outer(m, m)``. That changes only the
        error of a free norm.

        Parameters
        ----------
        quantity : str
            As for `fit`, or ``"cross"`` for ``np.stack([cross.real, cross.imag], -1).ravel()``.

        Returns
        -------
        numpy.ndarray
            Shape ``(n_bands, n_bands)``, or twice that for ``"cross"``. The variance is zero for
            a band that is the reference, and infinite for one without a value.
        """
        is_whole = quantity == "cross"
        return read_only(
            shape_of(self, quantity) if is_whole else measured(self, quantity).covariance
        )

    def check(self) -> Checklist:
        """Return the verdicts on noise, bias, phase wrapping, aliasing and each route's own needs.

        Returns
        -------
        Checklist
        """
        return verdicts.check(self)

    def summary(self) -> str:
        """Return how the lags were measured, and every one, as text."""
        return summarise(self)

    def fit(self, model: str | Model, *, quantity: str = "lag") -> LagEnergyFit:
        """Fit a model of energy or wavelength to the reliable bands, with their covariance.

        The model is evaluated at each band's wavelength, or at the geometric mean of its edges.
        For segments a lag or phase is first reduced by their leakage. An amplitude is weighed by
        `shape_covariance`, and its parameters' errors include `scale_err`.

        Parameters
        ----------
        model : {"loglinear", "disc"} or astropy.modeling.Model
            ``"loglinear"`` is ``offset + slope * log10(E / 1 keV)``. ``"disc"`` is
            ``offset + norm * ((λ / pivot)**index - 1)`` with an index of 4/3. Its pivot is
            `reference_wavelength` and its offset zero; failing that, the pivot is the shortest
            wavelength and the offset is free. Its norm is a phase lag at `freq`, which is less
            than the mean delay of a skewed response; ``transfer_function(...).fit("disc")`` gives
            that. Any other model takes keV or Å and returns the quantity's unit, unless its
            parameters have units. Its fixed, tied and bounded parameters stay so.
        quantity : {"lag", "phase", "rms", "covariance", "real", "imag", "modulus"}, optional
            The lag is in s, and the phase is that times 2π `freq`, without wrapping. The next two
            are fractional, and the last three are of `cross`, per Hz.

        Returns
        -------
        LagEnergyFit
        """
        return fit_lag_energy(self, model, quantity)

    def split(self, by: By, n: int | None = None) -> "LagSplit[LagEnergySpectrum]":
        """Measure the lags again in parts, and test whether those agree.

        A part is made of whole segments, or for the likelihood of time slices of a block or less.

        Parameters
        ----------
        by, n
            As for `LagSpectrum.split`.

        Returns
        -------
        LagSplit
        """
        if self._kept is None:
            raise InputError(
                "A lag-energy spectrum from a file, or of a component, does not keep its segments "
                "or points. Split that of sl.lag_energy_spectrum, or a TransferFunction."
            )
        is_regression = isinstance(self._kept, Regression)
        kept: Any = KeptPoints.of(self._kept) if is_regression else self._kept
        labels = {name: getattr(self, name) for name in storage.LABELS}

        def measure(is_kept: Booleans, note: str) -> LagEnergySpectrum:
            part = kept.measure(is_kept, note)
            found = of_one_bin(part) if is_regression else part
            return assembled(found, labels, self.method, self.freq_range)

        return split_into_parts(kept.slices, by, n, measure, of_energy, units_of(self))

    def to_table(self) -> QTable:
        """Return one row per band, with units: Å and days if there are wavelengths.

        Names are percent-encoded where they are not plain.
        """
        return storage.to_table(self)

    def write(
        self,
        path: FilePath,
        format: str | None = None,
        *,
        overwrite: bool = False,
        quantity: str = "lag",
        response: FilePath | None = None,
    ) -> None:
        """Write the table with all the covariances, or one quantity for XSPEC.

        Parameters
        ----------
        path : str or pathlib.Path
            ``x.pha`` also writes the response ``x.rsp``.
        format : {"ecsv", "fits", "pha"}, optional
            By default the name's ending tells.
        overwrite : bool, optional
            Whether to replace existing files.
        quantity : str, optional
            What a PHA file holds, as for `fit`; see :doc:`/xspec`.
        response : str or pathlib.Path, optional
            The instrument's RMF or RSP file. An amplitude is then written in counts, and ``x.rsp``
            is that response with its channels summed into the bands.
        """
        storage.write(self, path, format, overwrite, quantity, response)

    @classmethod
    def read(cls, path: FilePath) -> "LagEnergySpectrum":
        """Read a spectrum that `write` wrote as ECSV or FITS.

        Parameters
        ----------
        path : str or pathlib.Path
            The file.

        Returns
        -------
        LagEnergySpectrum
        """
        return cls(**storage.read(path))

    def plot(self, ax: Axes | None = None, *, quantity: str = "lag", **keywords: Any) -> Any:
        """Draw a quantity against energy or wavelength, with the unreliable bands pale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.
        quantity : str, optional
            As for `fit`. An amplitude has the errors of its shape.
        **keywords
            ``color``, ``label`` and matplotlib's others for ``errorbar``; see :doc:`/figures`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_lag_energy(self, ax, quantity, keywords)

    def __repr__(self) -> str:
        return in_brief(self)


def assembled(
    found: Measurement, labels: dict[str, Any], method: str, span: tuple[float, float]
) -> LagEnergySpectrum:
    """Return the spectrum that a route measured, with the labels of its bands."""
    return LagEnergySpectrum(
        **with_own_wavelength(labels, found.fields["lag_err"]),
        **found.fields,
        method=method,
        freq_range=span,
        provenance=found.provenance,
        _faults=found.faults,
        _verdicts=found.verdicts,
        _settings=found.settings,
        _kept=found.kept,
    )

"""The result of `transfer_function`."""

import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from astropy.modeling import Model
from astropy.table import QTable
from numpy.typing import ArrayLike

from .._averaging.provenance import Provenance
from .._checks.checklist import Checklist
from .._common.arrays import Booleans, Complexes, Floats, ReadOnlyArrays, read_only
from .._common.errors import InputTypeError
from .._common.types import Axes, FilePath
from .._energy.measurement import of_one_bin
from .._energy.result import LagEnergySpectrum, assembled
from .._inference.ties import Tied
from .._likelihood.measurement import of_one_band
from .._likelihood.result import LikelihoodLags
from .._models.cross_spectrum import CrossSpectrumModel
from .._regression.parts import KeptPoints
from .._regression.record import Regression
from .._regression.verdicts import check
from .._splitting.choosing import By
from .._splitting.result import LagSplit, split_into_parts
from .._statistics.periodograms import wrap
from . import storage
from .components import split_into_components
from .fit_result import TransferFit
from .fitting import fit_transfer
from .models import Constraints, evaluated, name_of
from .presentation import panels_of_parts, plot_transfer, summarise, units_of


def _one(index: Any, count: int, kind: str) -> slice:
    """Return the slice that holds one band or bin; a negative number counts from the end."""
    try:
        place = range(count)[operator.index(index)]
    except TypeError:
        raise InputTypeError(
            f"Give a {kind}'s number, from 0 to {count - 1}, not {index!r}."
        ) from None
    except IndexError:
        raise IndexError(f"There is no {kind} {index}; give one from 0 to {count - 1}.") from None
    return slice(place, place + 1)


@dataclass(frozen=True, eq=False, repr=False)
class TransferFunction(ReadOnlyArrays):
    """The complex transfer function H from a reference to each band, in bins of frequency.

    `transfer_function` makes it. A delay d is ``H = exp(2πiνd)``, so a positive phase means that
    the band lags. The modulus is the band's fractional variation over the reference's.

    Attributes
    ----------
    names, energy_low, energy_high, energy_unit, wavelength, reference_wavelength
        The bands' labels, as for `LagEnergySpectrum`.
    """

    names: tuple[str, ...]
    energy_low: Floats
    energy_high: Floats
    energy_unit: str
    wavelength: Floats
    reference_wavelength: float | None
    _found: Regression

    def _cell(self, name: str) -> Any:
        return read_only(self._found.cells[name])

    @property
    def edges(self) -> Floats:
        """Edges of the frequency bins in Hz, shape ``(n_bins + 1,)``."""
        return self._found.edges

    @property
    def freq(self) -> Floats:
        """The frequency in each bin at which the lags are best determined, in Hz."""
        return self._found.freq

    @property
    def value(self) -> Complexes:
        """H at `freq`, shape ``(n_bands, n_bins)``; NaN for an empty or constant band."""
        return self._cell("value")

    @property
    def value_covariance(self) -> Floats:
        """The covariance of ``np.stack([value.real, value.imag], -1).ravel()``.

        It is zero for a band that is the reference, and infinite for one without a value.
        """
        return self._found.value_covariance

    @property
    def window(self) -> Complexes:
        """The windows, shape ``(n_bands, n_bins, 2, n_freq)`` (Eq. M5).

        For any true H at `window_freq`, the mean of `value`'s real part is the real part of
        ``window[j, b, 0] @ H``, and that of its imaginary part is that of ``window[j, b, 1] @ H``.
        """
        return self._found.window

    @property
    def window_freq(self) -> Floats:
        """The frequencies of the windows in Hz; they run on to four times Nyquist."""
        return self._found.window_freq

    @property
    def lag(self) -> Floats:
        """The phase of `value` over 2π `freq` in s, with any wraps that a long delay implies."""
        return self._cell("lag")

    @property
    def lag_err(self) -> Floats:
        """Standard error of `lag`; infinite for a band that shows no sign of coherence."""
        return read_only(self._found.lag_err)

    @property
    def phase(self) -> Floats:
        """Phase lag at `freq`, in (-π, π]."""
        return read_only(wrap(2 * np.pi * self.freq * self.lag))

    @property
    def phase_err(self) -> Floats:
        """Standard error of `phase`."""
        return read_only(2 * np.pi * self.freq * self.lag_err)

    @property
    def reliable(self) -> Booleans:
        """Mask of the lags to trust.

        There H differs from zero at a false-alarm probability of 2%, which is a phase error of
        about 0.36 rad. The bin is not aliased, a block holds a cycle of it, no shared noise is
        left, and its phase wraps are known. `summary` says which of these failed.
        """
        return read_only(self._found.reliable)

    @property
    def provenance(self) -> Provenance:
        """The inputs, and notes on what was done to them."""
        return self._found.provenance

    def band(self, index: int) -> LikelihoodLags:
        """Return one band's lags against frequency.

        Parameters
        ----------
        index : int
            The band's place, from zero.

        Returns
        -------
        LikelihoodLags
        """
        rows = _one(index, len(self.names), "band")
        part = self._found.part(rows, slice(None))
        ends = self.energy_low[index], self.energy_high[index]
        energy = (*map(float, ends), self.energy_unit) if np.isfinite(ends).all() else None
        source = replace(part.provenance, band=self.names[rows], band_energy=energy)  # type: ignore[arg-type]
        return LikelihoodLags(of_one_band(replace(part, provenance=source)))

    def bin(self, index: int) -> LagEnergySpectrum:
        """Return one bin's lags against energy or wavelength.

        Parameters
        ----------
        index : int
            The bin's place, from zero.

        Returns
        -------
        LagEnergySpectrum
        """
        part = self._found.part(slice(None), _one(index, self.freq.size, "bin"))
        low, high = part.edges.tolist()
        labels = {name: getattr(self, name) for name in storage.LABELS}
        return assembled(of_one_bin(part), labels, "likelihood", (low, high))

    def expected(self, function: Callable[[Floats], ArrayLike]) -> Complexes:
        """Return the mean that `value` has if the true transfer function is some function.

        That allows for the bins' widths, the gaps and the aliases (Eq. M5). Compare it with
        `value` under `value_covariance`.

        Parameters
        ----------
        function : callable
            Given frequencies in Hz, it returns H with the shape ``(n_bands, n_freq)``, or with
            ``(n_freq,)`` if all bands have the same. They reach far beyond `edges` on both sides.

        Returns
        -------
        numpy.ndarray of complex
            Shape ``(n_bands, n_bins)``.
        """
        if not callable(function):
            raise InputTypeError(f"Give a function of frequency, not a {type(function).__name__}.")
        true = evaluated(function, name_of(function), self.window_freq, len(self.names), {})
        parts = (self.window * true[:, None, None].astype(complex)).real.sum(axis=-1)
        return np.asarray(parts[..., 0] + 1j * parts[..., 1])

    def fit(
        self,
        model: Callable[..., ArrayLike] | str | Model,
        start: Mapping[str, Any] | None = None,
        *,
        bounds: Mapping[str, Any] | None = None,
        fixed: Iterable[str] | Mapping[str, bool] | None = None,
        gain: str = "free",
        response: str | tuple[ArrayLike, ArrayLike] | None = None,
    ) -> TransferFit:
        """Fit a model to all bands and bins at once, through the windows (Eq. M10).

        The fit uses the whole covariance, and the unreliable bins too. It warns if the errors from
        its curvature should not be trusted. :doc:`/models` has examples.

        Parameters
        ----------
        model : callable, {"hard_lag", "reverberation", "disc"} or astropy.modeling.Model
            A ``function(freq, **parameters)`` returns H as for `expected`. The names are those of
            Eqs. M11 and M12. An astropy model, or a sum of them, gives one lag in s for all bands.
        start : mapping, optional
            Values to start from, by name. A function has these parameters and no others.
        bounds : mapping, optional
            ``(low, high)`` by name. An end of None stays as the model has it, or open.
        fixed : sequence of str, or mapping, optional
            The parameters to hold at their starts. ``{"index": False}`` frees one that is held.
        gain : {"free", "band", "model"}, optional
            By default only phases count, and each band's modulus is free in each bin. With
            ``"model"`` the amplitudes count too, and with ``"band"`` up to one factor for each
            band. The named models always have that factor.
        response : {"lognormal", "tophat"} or pair of array_like, optional
            The shape of a disc's response; log-normal by default. A table of times and responses
            is stretched to each band's mean delay.

        Returns
        -------
        TransferFit
        """
        return fit_transfer(self, model, Constraints.of(start, bounds, fixed), gain, response)

    def components(
        self,
        model: CrossSpectrumModel | Model | None = None,
        *,
        tied: Tied | None = None,
        noise: str | None = None,
        progress: bool | None = None,
    ) -> list[LagEnergySpectrum]:
        """Return each component's own phase and rms against energy (Eq. M13).

        A bin's lag blends a QPO with the noise beneath it, and these do not. The kept points are
        measured again in bins that suit the components, which takes as long as the first time.

        Parameters
        ----------
        model : CrossSpectrumModel or astropy.modeling.Model, optional
            A sum of PSDs, such as ``Lorentzian(...) + Lorentzian(...)``, to fit to the reference
            from these starting values. By default it is a smooth continuum, and the QPOs that
            `transfer_function` found or was given.
        tied : mapping, optional
            Ties within the sum, as in ``{"freq_2": lambda p: 2 * p["freq_1"]}``.
        noise : {"poisson", "free"}, optional
            Whether the sum's white noise is held at the error bars. By default it is for evenly
            binned data, unless they show less.
        progress : bool, optional
            Show a progress bar. By default one appears after two seconds, on a terminal.

        Returns
        -------
        list of LagEnergySpectrum
            The continuum and then the QPOs by frequency, or the sum's parts in order. Each is taken
            to be coherent between the bands, with a warning if it is not. A Lorentzian's ``rms`` is
            that over all frequencies, and its ``freq`` is ``hypot(centre, half_width)``. Any other
            part is averaged over `edges`.
        """
        labels = {name: getattr(self, name) for name in storage.LABELS}
        return split_into_components(self._found, labels, model, tied, noise, progress)

    def split(self, by: By, n: int | None = None) -> "LagSplit[TransferFunction]":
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
        kept = KeptPoints.of(self._found)

        def measure(is_kept: Booleans, note: str) -> TransferFunction:
            return replace(self, _found=kept.measure(is_kept, note))

        return split_into_parts(kept.slices, by, n, measure, panels_of_parts, units_of(self))

    @cached_property
    def _checklist(self) -> Checklist:
        return check(self._found)

    def check(self) -> Checklist:
        """Return the verdicts on noise, aliasing, phase wraps, errors, outliers and a steady lag.

        Returns
        -------
        Checklist
        """
        return self._checklist

    def summary(self) -> str:
        """Return how the lags were measured, and every one, as text."""
        return summarise(self)

    def plot(
        self,
        axes: Axes | None = None,
        *,
        phase: bool = False,
        title: str | None = None,
        **keywords: Any,
    ) -> Any:
        """Draw the reliable lags against frequency, and against energy or wavelength.

        The points are moved a little sideways, so that their error bars stay apart.

        Parameters
        ----------
        axes : pair of matplotlib.axes.Axes, optional
            One Axes takes the lags against frequency alone. By default a new figure is made.
        phase : bool, optional
            Draw phase lags in rad, in place of time lags.
        title : str, optional
            Shown as plain text.
        **keywords
            ``color``, ``label`` and matplotlib's others for ``errorbar``; see :doc:`/figures`.

        Returns
        -------
        numpy.ndarray of matplotlib.axes.Axes
        """
        return plot_transfer(self, axes, phase, title, keywords)

    def to_table(self) -> QTable:
        """Return one row for each band and bin, in the order of ``lag.ravel()``, with units."""
        return storage.to_table(self)

    def write(self, path: FilePath, *, format: str | None = None, overwrite: bool = False) -> None:
        """Write the table with the covariance, the windows and the points, whole or not at all.

        Parameters
        ----------
        path : str or pathlib.Path
            Its ending, ``.ecsv`` or ``.fits``, sets the format. FITS suits large results.
        format : {"ecsv", "fits"}, optional
            For XSPEC, write a `band` or a `bin`.
        overwrite : bool, optional
            Replace an existing file.
        """
        storage.write(self, path, format, overwrite)

    @classmethod
    def read(cls, path: FilePath) -> "TransferFunction":
        """Read what `write` wrote.

        Parameters
        ----------
        path : str or pathlib.Path
            The file.

        Returns
        -------
        TransferFunction
        """
        return cls(**storage.read(path))

    def __repr__(self) -> str:
        return (
            f"<TransferFunction of {len(self.names)} band(s) in {self.freq.size} bin(s): "
            f"{self.reliable.sum()} of {self.reliable.size} lags reliable>"
        )

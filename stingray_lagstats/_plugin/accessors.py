"""The ``.lagstats`` attribute of stingray's light curves, event lists and spectra."""

import inspect
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import numpy as np
from stingray import Crossspectrum, DynamicalCrossspectrum, EventList, Lightcurve
from stingray.varenergyspectrum import VarEnergySpectrum

from .._common.errors import InputError
from .._common.types import Duration, Model, PerBand, Range, Seed, Source, UnevenSource
from .._energy.measuring import lag_energy_spectrum
from .._energy.result import LagEnergySpectrum
from .._formats.stingray_objects import from_lightcurve
from .._likelihood.measuring import likelihood_lags
from .._likelihood.result import LikelihoodLags
from .._simulation.lightcurves import partner_of
from .._spectrum.measuring import lag_spectrum
from .._spectrum.result import LagSpectrum
from .._transfer.measuring import transfer_function
from .._transfer.result import TransferFunction
from .cross_spectra import keeping_inputs, lags_of_cross_spectrum, lags_of_dynamical_spectrum
from .energy_spectra import lags_of_energy_spectrum

Method = TypeVar("Method")


class UnusableSpectrumError(InputError, AttributeError):
    """A spectrum that has no lags; an AttributeError too, for `hasattr` and tab completion."""


def _with_keywords_of(function: Callable[..., Any]) -> Callable[[Method], Method]:
    """Let help() and tab completion show the keywords that a method hands on to a function."""

    def decorate(method: Any) -> Any:
        signature = inspect.signature(function)
        # The method has its own reference, which may be optional.
        owner, reference, *_ = inspect.signature(method).parameters.values()
        _, _, *others = signature.parameters.values()
        method.__signature__ = signature.replace(parameters=[owner, reference, *others])
        return method

    return decorate


class BandAccessor:
    """What ``events.lagstats`` and ``lc.lagstats`` both offer."""

    def __init__(self, band: Any) -> None:
        self._band = band

    @_with_keywords_of(lag_spectrum)
    def lag_spectrum(
        self, reference: Source, segment_size: Duration, **options: Any
    ) -> LagSpectrum:
        """Measure this band's lags behind a reference.

        Parameters
        ----------
        reference, segment_size, **options
            As for `stingray_lagstats.lag_spectrum`.

        Returns
        -------
        LagSpectrum
        """
        return lag_spectrum(self._band, reference, segment_size, **options)

    @_with_keywords_of(likelihood_lags)
    def likelihood_lags(self, reference: UnevenSource, **options: Any) -> LikelihoodLags:
        """Measure this band's lags behind a reference without segments, across any gaps.

        Parameters
        ----------
        reference, **options
            As for `stingray_lagstats.likelihood_lags`.

        Returns
        -------
        LikelihoodLags
        """
        return likelihood_lags(self._band, reference, **options)


class EventListAccessor(BandAccessor):
    """What ``events.lagstats`` offers."""

    @_with_keywords_of(lag_energy_spectrum)
    def lag_energy_spectrum(
        self,
        reference: UnevenSource | None = None,
        segment_size: Duration | None = None,
        **options: Any,
    ) -> LagEnergySpectrum:
        """Cut these events into bands, and measure each one's lag over a range of frequencies.

        Parameters
        ----------
        reference : EventList, optional
            Another list, such as a second detector's, or any other reference that the function
            takes. By default it is these events. ``reference_energy`` cuts either.
        segment_size, **options
            As for `stingray_lagstats.lag_energy_spectrum`. ``freq_range`` and ``energies`` are
            required.

        Returns
        -------
        LagEnergySpectrum
        """
        reference = self._band if reference is None else reference
        return lag_energy_spectrum(self._band, reference, segment_size, **options)

    @_with_keywords_of(transfer_function)
    def transfer_function(
        self, reference: UnevenSource | None = None, edges: Range | None = None, **options: Any
    ) -> TransferFunction:
        """Cut these events into bands, and measure each one's transfer function.

        Parameters
        ----------
        reference : EventList, optional
            Another list, such as a second detector's, or any other reference that the function
            takes. By default it is these events. ``reference_energy`` cuts either.
        edges, **options
            As for `stingray_lagstats.transfer_function`. ``energies`` is required.

        Returns
        -------
        TransferFunction
        """
        reference = self._band if reference is None else reference
        return transfer_function(self._band, reference, edges, **options)


class LightcurveAccessor(BandAccessor):
    """What ``lc.lagstats`` offers."""

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("lag_energy_spectrum", "transfer_function"):
            frequencies = "freq_range=(low, high), " if name == "lag_energy_spectrum" else ""
            raise AttributeError(
                "A light curve is one band, and has no energies to cut. With a list of them, use "
                f"sl.{name}(bands, reference, {frequencies}energies=edges, "
                "reference_energy=ref_band)."
            )
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    @property
    def snr(self) -> float:
        """Mean rate over the noise's standard deviation in one good bin (Sect. 7).

        The noise is the rms of the errors, or Poisson if the light curve has none.
        """
        rows = from_lightcurve(self._band, "the light curve").joined()
        mean = float(rows.counts.mean())
        if rows.error is None and self._band.err_dist != "poisson":
            raise InputError("The light curve has no errors, so no S/N. Give it `err`.")
        variance = mean if rows.error is None else float(np.nanmean(rows.error**2))
        return mean / variance**0.5 if variance > 0 else np.inf

    def partner(
        self,
        lag_model: Model,
        *,
        mean_rate: PerBand | None = None,
        snr: PerBand | None = None,
        poisson: bool = False,
        rng: Seed = None,
    ) -> Lightcurve:
        """Return a copy that lags this light curve (Sect. 4).

        Each unbroken stretch is shifted alone, continued by its mirror image. Within about one
        lag of a stretch's ends the copy is therefore a guess, but nothing wraps round or crosses
        a gap, and bins outside the GTIs are not shifted. The curve's own noise is lagged along
        with its signal.

        Parameters
        ----------
        lag_model : astropy.modeling.Model or callable
            Lag in s against frequency in Hz.
        mean_rate : float, optional
            Scale the copy to this rate.
        snr : float, optional
            Add Gaussian noise at this S/N.
        poisson : bool, optional
            Or draw Poisson counts.
        rng : int or numpy.random.Generator, optional
            Source of that noise.

        Returns
        -------
        stingray.Lightcurve
            Of this one's class, with the same times and GTIs.
        """
        return partner_of(self._band, lag_model, mean_rate, snr, poisson, rng)


def _lags_property(measure: Callable[[Any], Any]) -> property:
    """Return the property that gives a spectrum's lags, or says why it has none."""

    def lagstats(spectrum: Any) -> Any:
        try:
            return measure(spectrum)
        except InputError as error:
            raise UnusableSpectrumError(str(error)) from None

    return property(lagstats, doc=measure.__doc__)


def register() -> None:
    """Add the accessors."""
    # stingray evaluates and copies every attribute that is not a plain, uncached property.
    Crossspectrum.lagstats = _lags_property(lags_of_cross_spectrum)
    DynamicalCrossspectrum.lagstats = _lags_property(lags_of_dynamical_spectrum)
    DynamicalCrossspectrum.__init__ = keeping_inputs(DynamicalCrossspectrum.__init__)
    VarEnergySpectrum.lagstats = _lags_property(lags_of_energy_spectrum)
    Lightcurve.lagstats = property(LightcurveAccessor, doc="Lag tools for this light curve.")
    EventList.lagstats = property(EventListAccessor, doc="Lag tools for these events.")

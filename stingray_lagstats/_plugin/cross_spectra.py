"""Lag against frequency from stingray's averaged and dynamical cross spectra."""

import copy
import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from stingray import AveragedCrossspectrum, EventList, Lightcurve

from .._averaging.from_stingray import USE_OURS, estimate_from, on_one_epoch
from .._checks.guidelines import warn_of_changes
from .._checks.shared_noise import warn_of_shared_noise
from .._common.arrays import Complexes
from .._common.errors import InputError
from .._spectrum.measuring import lag_spectrum
from .._spectrum.result import LagSpectrum
from .._statistics.recipe import bins_from_centres
from .event_segments import EventSegments

_OUR_CALL = "sl.lag_spectrum(data1, data2, segment_size, dt=sample_time)"
_USE_SPLIT = f'Use {_OUR_CALL}.split("time"); light curves need no `dt`.'


def lags_of_cross_spectrum(cs: Any) -> LagSpectrum:
    """Return the lags of a cross spectrum, with the range to trust."""
    estimate = estimate_from(cs)
    if not getattr(cs, "channels_overlap", False):
        warn_of_shared_noise(estimate)
    warn_of_changes(estimate)
    return LagSpectrum(estimate)


@dataclass(frozen=True, eq=False)
class _Inputs:
    """The data of a dynamical cross spectrum, and the mean cross spectrum that they gave."""

    pair: list[Any]
    cross: Complexes

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Inputs":
        # Every rebinning makes a deep copy, which must not double the data.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle gets None instead, so that it stays small and opens without this package.
        return type(None), ()


def keeping_inputs(initialise: Callable[..., None]) -> Callable[..., None]:
    """Make DynamicalCrossspectrum remember its data.

    It keeps neither them nor their power spectra, without which there is no coherence or error.
    """

    @functools.wraps(initialise)
    def wrapper(self: Any, data1: Any = None, data2: Any = None, *args: Any, **kwargs: Any) -> None:
        initialise(self, data1, data2, *args, **kwargs)
        if any(isinstance(data1, k) and isinstance(data2, k) for k in (Lightcurve, EventList)):
            # Shallow copies share the arrays, and escape later cuts and shifts of the originals.
            pair = [copy.copy(data1), copy.copy(data2)]
            self._lagstats_inputs = _Inputs(pair, self.dyn_ps.mean(axis=1))

    return wrapper


def _averaged(dynamical: Any, inputs: _Inputs) -> Any:
    """Make again the AveragedCrossspectrum from which stingray took the dynamical one."""
    # stingray gave its warnings the first time.
    with warnings.catch_warnings(action="ignore"):
        cs = AveragedCrossspectrum(
            *inputs.pair,
            segment_size=dynamical.segment_size,
            dt=dynamical.sample_time,
            norm=dynamical.norm,
            gti=dynamical.gti,
            silent=True,
        )
    if cs.power.shape != inputs.cross.shape or not np.allclose(
        cs.power, inputs.cross, rtol=1e-6, atol=0, equal_nan=True
    ):
        raise InputError(
            f"The data or the settings have changed since this spectrum was made. {_USE_SPLIT}"
        )
    return cs


def _lags_of_events(cs: Any, pair: list[Any]) -> LagSpectrum:
    """Measure the segments again, since an averaged spectrum of events does not keep them."""
    dt = float(cs.dt)
    band, reference = on_one_epoch(pair, dt, ("data1", "data2"), _USE_SPLIT)
    segments = EventSegments.of(pair, cs.gti, cs.segment_size, dt)
    try:
        lags = lag_spectrum(band, reference, segments.size, dt=dt, gti=segments.gti)
    except InputError as error:
        raise InputError(f"{error} To change the settings, call {_OUR_CALL}.") from None
    segments.warn_unless(lags.n_segments)
    return lags


def lags_of_dynamical_spectrum(dynamical: Any) -> LagSpectrum:
    """Return the lags of all segments of a dynamical cross spectrum, in its frequency bins."""
    if dynamical.type == "powerspectrum":
        raise InputError(f"This is a power spectrum, which has no lags. {USE_OURS}")
    inputs = getattr(dynamical, "_lagstats_inputs", None)
    if inputs is None:
        raise InputError(
            "This dynamical spectrum lacks its data, and stingray keeps no power spectra to give "
            "its coherence. It holds two Lightcurves or EventLists if stingray_lagstats was "
            f"imported first, and loses them in files, pickles and slices. {_USE_SPLIT}"
        )
    cs = _averaged(dynamical, inputs)
    are_events = isinstance(inputs.pair[0], EventList)
    lags = _lags_of_events(cs, inputs.pair) if are_events else lags_of_cross_spectrum(cs)
    recipe = bins_from_centres(lags._estimate.recipe, np.asarray(dynamical.freq, dtype=float))
    if recipe is None:
        raise InputError(
            f"These frequencies are not the Fourier frequencies or a rebinning. {_USE_SPLIT}"
        )
    return lags if recipe.edges is None else LagSpectrum(lags._estimate.regrouped(recipe))

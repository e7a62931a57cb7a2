"""A model of the transfer function as one cross spectrum for each band, to simulate or plan."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike

from .._common.arrays import Complexes, Floats
from .._common.errors import InputError, InputTypeError
from .._common.types import Model, Range
from .._common.units import to_number
from .._energy.labels import mean_energy, to_wavelengths
from .._inputs.bands import to_energy_ranges
from .._models.components import hertz
from .._models.cross_spectrum import CrossSpectrumModel, describe, evaluate, own_copy
from .._statistics.periodograms import phase_of, to_lag
from .laws import MODELS, Layout, named_model, require_disc
from .models import Constraints, evaluated, name_of


def _layout(energies: Any, wavelengths: Any, reference_wavelength: Any) -> Layout:
    if (energies is None) == (wavelengths is None):
        raise InputError("Give either the bands' `energies` or their `wavelengths`.")
    if reference_wavelength is not None:
        if wavelengths is None:
            raise InputError("`reference_wavelength` needs the bands' `wavelengths` too.")
        reference_wavelength = to_number(reference_wavelength, u.AA, "reference_wavelength")
    if energies is None:
        centres, unit = to_wavelengths(wavelengths, np.size(wavelengths)), u.AA
    else:
        ranges = to_energy_ranges(energies)
        low, high = np.transpose([(one.low, one.high) for one in ranges])
        centres, unit = mean_energy(low, high), u.Unit(ranges[0].unit)
    # No parameter is left at its starting point, so the bins' frequencies play no part.
    return Layout(centres, unit, reference_wavelength, np.ones(centres.size, bool), np.ones(1))


def _built_in(
    name: str, layout: Layout, given: Mapping[str, Any], response: Any
) -> tuple[Callable[..., Any], dict[str, float]]:
    """Return a built-in model's function, and the values of all its parameters."""
    usual = named_model(layout, name, Constraints.of(None, None, None), response)
    if unknown := [key for key in given if key not in usual.parameters.names]:
        known = ", ".join(usual.parameters.names)
        raise InputError(f"`parameters` names {unknown[0]!r}, and those of {name} are: {known}.")
    # A fit takes the pivot from its bins, and cannot fit a slope to one band.
    needed = {*usual.free_names, *(() if name == "disc" else ("slope", "pivot"))} - set(given)
    if missing := [key for key in usual.parameters.names if key in needed]:
        raise InputError(f"{name} also needs values for {', '.join(missing)} in `parameters`.")
    model = named_model(layout, name, Constraints.of(given, None, list(given)), response)
    values = model.parameters.natural(np.empty(0)).tolist()
    return model.function, dict(zip(model.parameters.names, values, strict=True))


def _of_one_band(
    psd: Any, transfer: Callable[[Floats], Complexes], row: int, name: str
) -> CrossSpectrumModel:
    """Return the model whose PSD is |H|² times the reference's, and whose phase is arg H."""

    def h(freq: Floats) -> Complexes:
        rows = transfer(freq.ravel())
        return np.asarray(rows[row if len(rows) > 1 else 0].reshape(freq.shape))

    def band_psd(freq: Any) -> Floats:
        freq = np.asarray(hertz(freq), dtype=float)
        return np.asarray(np.abs(h(freq)) ** 2 * evaluate(psd, "psd", freq))

    def lag(freq: Any) -> Floats:
        freq = np.asarray(hertz(freq), dtype=float)
        return to_lag(phase_of(h(freq)), freq)

    lag.__name__ = f"band {row} of {name}"
    band_psd.__name__ = f"{describe(psd)} through {lag.__name__}"
    return CrossSpectrumModel(band_psd, lag, reference_psd=psd)


def band_models(
    psd: Model,
    model: Callable[..., ArrayLike] | str,
    parameters: Mapping[str, Any] | None = None,
    *,
    energies: Range | Sequence[Range] | None = None,
    wavelengths: Range | None = None,
    reference_wavelength: float | u.Quantity | None = None,
    response: str | tuple[ArrayLike, ArrayLike] | None = None,
) -> list[CrossSpectrumModel]:
    """Return the spectra of each band and the reference, under a model of the transfer function H.

    A band's PSD is ``|H|²`` times the reference's. Its phase lag is arg H, and its coherence one.
    Give the list to `simulate_bands`, or one of its models to `expected_bias` or `plan_segments`.

    Parameters
    ----------
    psd : astropy.modeling.Model or callable
        The reference's one-sided PSD in fractional rms² per Hz, without noise.
    model : callable or {"hard_lag", "reverberation", "disc"}
        As for `TransferFunction.fit`. A function must be defined at every positive frequency.
    parameters : mapping, optional
        Its parameters by name, such as the ``params`` of a fit. A built-in model needs all that a
        fit would leave free, and the ``pivot`` of a hard lag.
    energies, wavelengths, reference_wavelength : optional
        The bands, as for `transfer_function`. Give either the energies or the wavelengths.
    response : {"lognormal", "tophat"} or pair of array_like, optional
        The shape of a disc's response, as for `TransferFunction.fit`.

    Returns
    -------
    list of CrossSpectrumModel

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> values = {"slope": 100, "offset": 0, "index": 1, "pivot": 1e-4}
    >>> soft, hard = sl.band_models(sl.BendingPowerLaw(), "hard_lag", values, energies=[0.5, 2, 50])
    >>> print(f"{hard.lag(1e-4):.0f} s")
    100 s
    """
    if not isinstance(parameters, Mapping | None):
        raise InputTypeError('`parameters` go by name, as in {"delay": 200}.')
    require_disc(model, response)
    psd, layout = own_copy(psd, "psd"), _layout(energies, wavelengths, reference_wavelength)
    function, values = model, dict(parameters or {})
    if isinstance(function, str):
        function, values = _built_in(function, layout, values, response)
    elif not callable(function) or hasattr(function, "param_names"):
        raise InputTypeError(
            f"`model` is a function that returns H, or one of {', '.join(MODELS)}. A model of the "
            "lag goes straight into CrossSpectrumModel(psd, lag)."
        )
    name, n_bands = model if isinstance(model, str) else name_of(model), layout.centres.size
    transfer = partial(evaluated, function, name, n_bands=n_bands, values=values)
    return [_of_one_band(psd, transfer, row, name) for row in range(n_bands)]

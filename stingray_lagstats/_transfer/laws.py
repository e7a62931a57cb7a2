"""The built-in models of H against frequency and energy or wavelength (Eqs. M11 and M12)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np

from .._common.arrays import Booleans, Complexes, Floats
from .._common.errors import InputError, InputTypeError
from .._common.units import one_of
from .._energy.labels import band_centres
from .._models.response import lognormal_shape, tabulated_shape
from .models import Constraints, Parameter, TransferModel

MODELS = ("hard_lag", "reverberation", "disc")
RESPONSES = ("lognormal", "tophat")
# Of the starts for an echo's delay, or for a disc's.
_STARTS_PER_DECADE = 3
# If the echo were over half of the reference, the two could cancel at some frequency.
_MOST_ECHO = 0.5


class Layout(NamedTuple):
    """The bands and the frequencies for which a model is made.

    Attributes
    ----------
    centres, unit
        Each band's energy or wavelength, as from `band_centres`.
    has_lag : numpy.ndarray of bool
        False for a band that is empty or is the reference.
    freq : numpy.ndarray
        The bins' frequencies, which set the starting points.
    """

    centres: Floats
    unit: Any
    reference_wavelength: float | None
    has_lag: Booleans
    freq: Floats

    @classmethod
    def of(cls, result: Any) -> "Layout":
        """Return that of a `TransferFunction`."""
        has_lag = np.array([band is not None for band in result._found.bands])
        return cls(*band_centres(result), result.reference_wavelength, has_lag, result.freq)


def require_labels(name: str, is_optical: bool) -> None:
    """Refuse a model that is unknown, or that is one of another axis."""
    if one_of(name, MODELS, "model") == "disc" and not is_optical:
        raise InputError("The disc is a model of wavelength. Give `wavelengths`.")
    if name != "disc" and is_optical:
        raise InputError(f"{name} is a model of energy. Give `energies`, or fit disc.")


def require_disc(model: Any, response: Any) -> None:
    """Refuse a `response` for any other model."""
    if response is not None and not (isinstance(model, str) and model == "disc"):
        raise InputError("`response` is the shape of a disc's. Leave it out, or fit disc.")


def _delays(shortest: float, longest: float) -> Floats:
    count = 1 + round(_STARTS_PER_DECADE * np.log10(max(longest / shortest, 1)))
    return np.geomspace(shortest, longest, count)


def _top_hat(cycles: Floats, width: float) -> Complexes:
    """Return the transform of a top hat, whose full `width` is in units of its mean delay."""
    return np.asarray(np.exp(2j * np.pi * cycles) * np.sinc(cycles * width))


def _corona(layout: Layout, name: str, wanted: Constraints) -> TransferModel:
    """Return the hard lag, with an echo if `name` is reverberation (Eq. M11)."""
    energy, unit, _, has_lag, freq = layout
    if unit != u.keV or not np.isfinite(energy).all():
        raise InputError(f"{name} needs every band's energy in keV. State them with `energies`.")
    # A round frequency among the bins, at which slope and index hardly trade off.
    pivot = float(f"{np.exp(np.mean(np.log(freq))):.0e}")
    radian = 1 / (2 * np.pi * pivot)
    parameters = {
        "slope": Parameter(0.0, unit=u.s, scale=0.1 * radian, is_fixed=has_lag.sum() < 2),
        "offset": Parameter(0.0, unit=u.s, scale=0.1 * radian),
        "index": Parameter(1.0, -1.0, 3.0),
        "pivot": Parameter(pivot, 0.0, unit=u.Hz, is_fixed=True),
    }
    remark = "The hard lag is (offset + slope log10(E / keV)) (ν / pivot)^-index."
    others: list[dict[str, float]] = []
    if name == "reverberation":
        # Delays whose phase reaches from 1 rad in the highest bin to 1 rad in the lowest.
        delays = _delays(*1 / (2 * np.pi * freq[[-1, 0]]))
        others = [{"delay": delay} for delay in delays if "delay" not in wanted.start]
        parameters |= {
            "delay": Parameter(delays[0], delays[0] / 10, 10 * delays[-1], u.s),
            "width": Parameter(1.0, 0.0, 2.0, is_fixed=True),
            "reference_echo": Parameter(0.2, 0.0, _MOST_ECHO),
        }
        for k, is_free in enumerate(has_lag):
            parameters[f"echo_{k}"] = Parameter(0.0, -1.0, 1.0, is_fixed=not is_free, scale=0.1)
        remark += " Each echo is a share of its band's variations, less the reference's share."

    def function(freq: Floats, /, **p: float) -> Complexes:
        lag = p["offset"] + p["slope"] * np.log10(energy)
        direct = np.exp(2j * np.pi * np.outer(lag, freq * (freq / p["pivot"]) ** -p["index"]))
        if name == "hard_lag":
            return direct
        echo = _top_hat(freq * p["delay"], p["width"])
        shares = p["reference_echo"] + np.array([[p[f"echo_{k}"]] for k in range(energy.size)])
        return np.asarray(
            (direct + shares * (echo - direct)) / (1 + p["reference_echo"] * (echo - 1))
        )

    options = {"keeps_modulus": True, "remark": remark}
    return TransferModel.of(name, function, wanted.applied(parameters), others, **options)


def _shape(response: Any) -> tuple[Callable[..., Complexes], dict[str, Parameter], str]:
    """Return a response's transform, its own parameters, and its name in words."""
    if not isinstance(response, str):
        if not np.iterable(response) or len([*response]) != 2:
            raise InputTypeError(
                f"`response` is {' or '.join(RESPONSES)}, or two columns: (time, response)."
            )
        return tabulated_shape(*response), {}, "the table's shape"
    if one_of(response, RESPONSES, "response") == "tophat":
        return _top_hat, {"width": Parameter(1.0, 0.0, 2.0)}, "a top hat, of `width` times its mean"
    return lognormal_shape, {"width": Parameter(0.7, 0.05, 2.0)}, "log-normal, with `width` in ln t"


def _disc(layout: Layout, wanted: Constraints, response: Any) -> TransferModel:
    """Return responses of one shape, whose mean delays follow a power of wavelength (Eq. M12)."""
    shape, of_shape, words = _shape("lognormal" if response is None else response)
    wavelength, pivot = layout.centres, layout.reference_wavelength
    steps = (wavelength / (pivot or wavelength.min())) ** (4 / 3) - 1
    omega = 2 * np.pi * layout.freq * (np.abs(steps).max() or 1.0)
    # From norms that give the last band a small phase in every bin, to those that wrap all.
    norms = _delays(1 / omega[-1], 2 * np.pi / omega[0])
    parameters = {
        "norm": Parameter(norms[0], unit=u.s),
        "index": Parameter(4 / 3, is_fixed=True),
        "pivot": Parameter(pivot or wavelength.min(), 0.0, unit=u.AA, is_fixed=True),
        "offset": Parameter(0.0, unit=u.s, is_fixed=pivot is not None, scale=1 / omega[-1]),
    }

    def function(freq: Floats, /, norm: float, index: float, **p: float) -> Complexes:
        pivot, offset = p.pop("pivot"), p.pop("offset")
        cycles = np.outer(norm * ((wavelength / pivot) ** index - 1), freq)
        h = shape(np.abs(cycles), **p)
        # A band that leads is the reference's driver, and so has the opposite phase.
        return np.asarray(np.where(cycles < 0, h.conj(), h) * np.exp(2j * np.pi * freq * offset))

    others = [{"norm": norm} for norm in (-norms[0], *norms) if "norm" not in wanted.start]
    remark = f"The mean delay is offset + norm ((λ / pivot)^index - 1). The response is {words}."
    options = {"keeps_modulus": True, "remark": remark.replace("`", "")}
    return TransferModel.of(
        "disc", function, wanted.applied(parameters | of_shape), others, **options
    )


def named_model(layout: Layout, name: str, wanted: Constraints, response: Any) -> TransferModel:
    """Return a built-in model for some bands and bins."""
    require_labels(name, layout.unit == u.AA)
    return _disc(layout, wanted, response) if name == "disc" else _corona(layout, name, wanted)

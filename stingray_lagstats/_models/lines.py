"""One Lorentzian as two bands see it: with one centre and width, and an rms in each."""

from typing import Any

import astropy.units as u
import numpy as np

from .._common.arrays import Floats
from .components import FrequencyModel, Lorentzian, PlainParameter
from .parameters import FreeParameters

_CONSTRAINTS = ("fixed", "tied", "bounds")


class LorentzianPair(FrequencyModel):
    """The PSDs of the band and the reference, as rows (Eq. M20)."""

    rms = PlainParameter(min=0)
    freq = PlainParameter(u.Hz, min=0)
    half_width = PlainParameter(u.Hz, min=0)
    reference_rms = PlainParameter(min=0)
    _kinds = (*Lorentzian._kinds, "scale")

    @staticmethod
    def evaluate(nu: Any, rms: Any, freq: Any, half_width: Any, reference_rms: Any) -> Any:
        """Return both PSDs."""
        shape = Lorentzian.evaluate(nu, 1.0, freq, half_width)
        return np.array([rms**2 * shape, reference_rms**2 * shape])


def as_pair(psd: Any, reference_psd: Any) -> "LorentzianPair | None":
    """Return two PSDs as one line, if they are Lorentzians of the same centre and width.

    The constraints on the centre and the width are the band's.
    """
    reference = psd if reference_psd is None else reference_psd
    if not (type(psd) is type(reference) is Lorentzian and psd.parameters.size == 3):
        return None
    if not np.array_equal(psd.parameters[1:], reference.parameters[1:]):
        return None
    constraints = {
        kind: dict(getattr(psd, kind)) | {"reference_rms": getattr(reference, kind)["rms"]}
        for kind in _CONSTRAINTS
    }
    return LorentzianPair(*psd.parameters, reference.rms.value, **constraints)


class Line(FreeParameters):
    """A `LorentzianPair` as a curve, whose values have the shape ``(2, n_freq)``."""

    def __init__(self, pair: LorentzianPair, dt: float) -> None:
        super().__init__(pair, "psd", dt)

    def values(self, theta: Floats, freq: Floats) -> Floats:
        """Return both PSDs."""
        return np.asarray(LorentzianPair.evaluate(freq, *self.natural(theta)))

    def both(self, theta: Floats) -> tuple[Lorentzian, Lorentzian]:
        """Return the band's and the reference's PSD, from which `as_pair` makes this line."""
        *band, reference_rms = self.natural(theta)
        pair = Lorentzian(), Lorentzian()
        for model, rms, source in zip(
            pair, (band[0], reference_rms), ("rms", "reference_rms"), strict=True
        ):
            model.parameters = [rms, *band[1:]]
            for name, own in zip(model.param_names, (source, "freq", "half_width"), strict=True):
                for kind in _CONSTRAINTS:
                    setattr(getattr(model, name), kind, getattr(self.component, kind)[own])
        return pair

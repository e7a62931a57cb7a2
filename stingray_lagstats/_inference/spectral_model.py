"""From one vector of parameters to the spectral matrix S(ν), a sum of components (Eq. M1)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from .._arrays import Floats
from .._models.cross_spectrum import ROLES, CrossSpectrumModel
from .._statistics.aliasing import near_share
from .._statistics.process import Spectra
from . import priors
from .covariance import Covariance
from .curves import Curve, Spline
from .mean_periodogram import MeanPeriodogram

Response = Covariance | MeanPeriodogram
# A curve's place in a model: the number of its component, and its role there.
Key = tuple[int, str]
# The lag whose parameters lead the vector.
LAG = (0, "lag")
EVERYWHERE = (0.0, np.inf)
# Under this share of the lowest Fourier frequency, a phase is not let grow any further.
_SLOWEST = 1 / 32


def _is_within(freq: Floats, span: tuple[float, float]) -> np.ndarray:
    return (freq >= span[0]) & (freq < span[1])


@dataclass(frozen=True, eq=False)
class Component:
    """One random process, as both bands see it.

    Attributes
    ----------
    curves : dict
        The curve for each role of a `CrossSpectrumModel`. A curve in any other role is a lag
        that adds to ``"lag"``. Without ``"reference_psd"`` the bands share a PSD, and without
        ``"coherence"`` they are independent.
    lag_range : pair of float
        The frequencies at which ``"lag"`` and ``"further lag"`` hold; elsewhere they count as zero.
    cross_limit : float
        The frequency above which the coherence fades out, to reach zero at twice that.
    incoherent : pair of float
        Frequencies between which the coherence is zero, to test against that.
    """

    curves: dict[str, Curve]
    lag_range: tuple[float, float] = EVERYWHERE
    cross_limit: float = np.inf
    incoherent: tuple[float, float] = (0.0, 0.0)

    def _window(self, role: str, freq: Floats) -> Any:
        """Return the factor that confines a curve to its frequencies."""
        if role in ("lag", "further lag"):
            return _is_within(freq, self.lag_range)
        if role != "coherence":
            return 1.0
        fade = near_share(freq / self.cross_limit / 2) if self.cross_limit < np.inf else 1.0
        return fade * ~_is_within(freq, self.incoherent)

    def spectra(self, thetas: dict[str, Floats], freq: Floats) -> Spectra:
        """Return the PSDs and the cross spectrum, given each curve's parameters."""
        values = {
            role: curve.values(thetas[role], freq) * self._window(role, freq)
            for role, curve in self.curves.items()
        }
        power = values.pop("psd")
        reference = values.pop("reference_psd", power)
        amplitude = values.pop("coherence", 0.0) * np.sqrt(power) * np.sqrt(reference)
        return Spectra(power, reference, amplitude, 2 * np.pi * freq * sum(values.values()))

    def moments(self, thetas: dict[str, Floats], response: Any, derive: bool) -> Any:
        """Return what `SpectralModel.moments` does, for this component's parameters alone."""
        freq = response.freq
        power, reference, amplitude, phase = self.spectra(thetas, freq)
        slow = int(np.searchsorted(freq, _SLOWEST / response.duration))
        held = np.flatnonzero(np.abs(phase[:slow]) > abs(phase[slow]))
        phase[held] = phase[slow]
        kernel = response.kernel(phase)
        autos = response(np.stack([power, reference]), response.no_phase)
        moments = np.vstack([autos, response(amplitude[None], kernel)])[None]
        if not derive:
            return moments

        found, turned = [moments], response.kernel(phase + np.pi / 2)
        for role, curve in self.curves.items():
            if not curve.start.size:
                continue
            change = curve.derivatives(thetas[role], freq) * self._window(role, freq)
            rows = np.zeros((len(change), *moments.shape[1:]), moments.dtype)
            if role.endswith("psd"):
                bands = [int(role != "psd")] if "reference_psd" in self.curves else [0, 1]
                rows[:, bands] = response(change, response.no_phase)[:, None]
                # The amplitude goes as the square root of each band's PSD.
                own = np.maximum((power, reference)[bands[0]], 1e-300)
                if "coherence" in self.curves:
                    rows[:, 2] = response(change * (amplitude / own * len(bands) / 2), kernel)
            elif role == "coherence":
                rows[:, 2] = response(change * (np.sqrt(power) * np.sqrt(reference)), kernel)
            else:
                change *= 2 * np.pi * freq
                change[:, held] = change[:, slow, None]
                rows[:, 2] = response(change * amplitude, turned)
            found.append(rows)
        return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """Independent components, whose curves' parameters follow each other in one vector."""

    components: tuple[Component, ...]

    @cached_property
    def curves(self) -> dict[Key, Any]:
        """Every curve, in the order of the parameters."""
        numbered = enumerate(self.components)
        return {(k, role): curve for k, one in numbered for role, curve in one.curves.items()}

    @cached_property
    def slices(self) -> dict[Key, slice]:
        """Where each curve's parameters lie."""
        stops = np.cumsum([curve.start.size for curve in self.curves.values()]).tolist()
        return {
            key: slice(a, b) for key, a, b in zip(self.curves, [0, *stops], stops, strict=False)
        }

    @cached_property
    def start(self) -> Floats:
        """The parameters to start from."""
        return np.concatenate([curve.start for curve in self.curves.values()])

    @property
    def bounds(self) -> Floats:
        """Lower and upper bounds, shape ``(2, p)``."""
        return np.hstack([curve.bounds for curve in self.curves.values()])

    @property
    def prior(self) -> Floats:
        """Rows whose products with the parameters have standard normal priors (Eq. M10)."""
        rows = [linalg.block_diag(*(curve.prior for curve in self.curves.values()))]
        for (number, role), curve in self.curves.items():
            if role == "psd" and isinstance(curve, Spline):
                identity = np.eye(self.start.size)
                band, reference = (
                    identity[self.slices[number, r]] for r in (role, "reference_psd")
                )
                # The first parameter is the level, which the bands need not share.
                rows.append((band - reference)[1:] / priors.SLOPE_DIFFERENCE)
        return np.vstack(rows)

    def with_curve(self, key: Key, curve: Curve) -> "SpectralModel":
        """Return the model with one curve replaced, or added at the end of its component."""
        components = list(self.components)
        old = components[key[0]]
        components[key[0]] = replace(old, curves=old.curves | {key[1]: curve})
        return SpectralModel(tuple(components))

    def incoherent_in(self, span: tuple[float, float]) -> "SpectralModel":
        """Return the model in which the bands are independent between two frequencies."""
        return SpectralModel(tuple(replace(one, incoherent=span) for one in self.components))

    def split(self, theta: Floats) -> Iterator[tuple[Component, dict[str, Floats]]]:
        """Yield each component, with the parameters of each of its curves."""
        for number, one in enumerate(self.components):
            yield one, {role: theta[self.slices[number, role]] for role in one.curves}

    def spectra(self, theta: Floats, freq: Floats) -> Spectra:
        """Return the total PSDs and cross spectrum (Eq. M1)."""
        first, *others = each = [one.spectra(own, freq) for one, own in self.split(theta)]
        if not others:
            return first
        cross = np.sum([one.amplitude * np.exp(1j * one.phase) for one in each], axis=0)
        power, reference = np.sum([one[:2] for one in each], axis=0)
        return Spectra(power, reference, np.abs(cross), np.angle(cross))

    def moments(self, theta: Floats, response: Response, derive: bool = False) -> Any:
        """Return the covariances or mean periodograms that a response makes of S(ν).

        Returns
        -------
        numpy.ndarray
            Shape ``(1, 3, n)``: the band's, the reference's and the cross moments. With `derive`
            their derivatives by each parameter follow, in shape ``(1 + p, 3, n)``.
        """
        each = [one.moments(own, response, derive) for one, own in self.split(theta)]
        return np.concatenate([sum(rows[:1] for rows in each), *(rows[1:] for rows in each)])

    def fitted(self, theta: Floats, number: int = 0) -> CrossSpectrumModel:
        """Return one component's fitted curves."""
        keys = [(number, role) for role in ROLES if (number, role) in self.curves]
        return CrossSpectrumModel(
            **{key[1]: self.curves[key].fitted(theta[self.slices[key]]) for key in keys}
        )

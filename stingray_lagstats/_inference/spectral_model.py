"""From one vector of parameters to the spectral matrix S(ν), a sum of components (Eq. M7)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from .._common.arrays import Floats, Integers
from .._models.cross_spectrum import ROLES, CrossSpectrumModel
from .._models.parameters import FreeParameters, Line
from .._statistics.process import Spectra, near_share, total_spectra
from . import priors
from .covariance import AtNodes, Covariance, MeanPeriodogram
from .curves import ModelCurve, Spline, starting_at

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
        that adds to ``"lag"``. Without ``"reference_psd"`` the bands share a PSD, unless that is
        a `Line`. Without ``"coherence"`` they are independent.
    lag_range : pair of float
        The frequencies at which ``"lag"`` and ``"further lag"`` hold; elsewhere they count as zero.
    cross_limit : float
        The frequency above which the coherence fades out, to reach zero at twice that.
    incoherent : pair of float
        Frequencies between which the coherence is zero, to test against that.
    false_alarm : float or None
        For a QPO that the fit supplies, the chance of so strong a peak where there is none.
    """

    curves: dict[str, ModelCurve]
    lag_range: tuple[float, float] = EVERYWHERE
    cross_limit: float = np.inf
    incoherent: tuple[float, float] = (0.0, 0.0)
    false_alarm: float | None = None

    @property
    def is_qpo(self) -> bool:
        """Whether this is a QPO that the fit supplies, and no part of the user's model."""
        return self.false_alarm is not None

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
        power, reference = np.broadcast_to(values.pop("psd"), (2, freq.size))
        reference = values.pop("reference_psd", reference)
        amplitude = values.pop("coherence", 0.0) * np.sqrt(power) * np.sqrt(reference)
        return Spectra(power, reference, amplitude, 2 * np.pi * freq * sum(values.values()))

    def moments(self, thetas: dict[str, Floats], response: Response | AtNodes, derive: bool) -> Any:
        """Return what `SpectralModel.moments` does, for this component's parameters alone."""
        moments = self._quadrature(thetas, response, derive)
        own = ((curve, thetas[role]) for role, curve in self.curves.items() if role.endswith("psd"))
        lines = [curve.lines(theta) for curve, theta in own if isinstance(curve, FreeParameters)]
        if any(map(len, lines)) and not isinstance(response, AtNodes):
            for finer in response.near_lines(np.vstack(lines)):
                moments += self._quadrature(thetas, finer, derive)
        return moments

    def _quadrature(self, thetas: dict[str, Floats], response: Any, derive: bool) -> Any:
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

        found, rotated = [moments], response.kernel(phase + np.pi / 2)
        for role, curve in self.curves.items():
            if not curve.start.size:
                continue
            change = curve.derivatives(thetas[role], freq) * self._window(role, freq)
            rows = np.zeros((len(change), *moments.shape[1:]), moments.dtype)
            if isinstance(curve, Line):
                for band in (0, 1):
                    rows[:, band] = response(change[:, band], response.no_phase)
                relative = np.mean(change / np.maximum([power, reference], 1e-300), axis=1)
                rows[:, 2] = response(relative * amplitude, kernel)
            elif role.endswith("psd"):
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
                rows[:, 2] = response(change * amplitude, rotated)
            found.append(rows)
        return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class SpectralModel:
    """Independent components, whose curves' parameters follow each other in one vector.

    A curve that several components share has its parameters once.
    """

    components: tuple[Component, ...]

    @cached_property
    def curves(self) -> dict[Key, Any]:
        """Every curve."""
        numbered = enumerate(self.components)
        return {(k, role): curve for k, one in numbered for role, curve in one.curves.items()}

    @cached_property
    def _distinct(self) -> list[Any]:
        """Each curve once, in the order of the parameters."""
        return list(dict.fromkeys(self.curves.values()))

    @cached_property
    def slices(self) -> dict[Key, slice]:
        """Where each curve's parameters lie."""
        stops = np.cumsum([curve.start.size for curve in self._distinct]).tolist()
        places = dict(zip(self._distinct, map(slice, [0, *stops], stops), strict=True))
        return {key: places[curve] for key, curve in self.curves.items()}

    @cached_property
    def with_ties(self) -> dict[Key, tuple[Any, Integers]]:
        """Each curve as a function of all the parameters that it may depend on, and their places.

        Those are its own and, if it has ties, then those of the user's other curves.
        """
        places = {c: np.arange(self.start.size)[self.slices[k]] for k, c in self.curves.items()}
        found: dict[Key, Any] = {key: (c, places[c]) for key, c in self.curves.items()}
        named = [curve for curve in self._distinct if getattr(curve, "labels", ())]
        for key, curve in self.curves.items():
            if curve in named and curve.follows:
                others = [other for other in named if other is not curve]
                found[key] = curve.among(others), np.hstack([places[c] for c in (curve, *others)])
        return found

    @cached_property
    def start(self) -> Floats:
        """The parameters to start from."""
        return np.concatenate([curve.start for curve in self._distinct])

    @property
    def bounds(self) -> Floats:
        """Lower and upper bounds, shape ``(2, p)``."""
        return np.hstack([curve.bounds for curve in self._distinct])

    @property
    def longest_step(self) -> Floats:
        """How far each parameter may move in one step of a search."""
        return np.concatenate(
            [getattr(c, "longest_step", c.start + np.inf) for c in self._distinct]
        )

    @property
    def floor(self) -> Floats:
        """The least value at which each width has a gradient; minus infinity for the others."""
        return np.concatenate([getattr(c, "floor", c.start - np.inf) for c in self._distinct])

    @property
    def qpos(self) -> tuple[Component, ...]:
        """The QPOs that the fit supplies, which are the last components."""
        return tuple(one for one in self.components if one.is_qpo)

    @property
    def is_sum(self) -> bool:
        """Whether the user's model has several components."""
        return len(self.components) - len(self.qpos) > 1

    @property
    def n_lag_parameters(self) -> int:
        """The number of parameters in the components' lags; a supplied QPO's phase is one."""
        return sum(1 if one.is_qpo else one.curves["lag"].start.size for one in self.components)

    @property
    def prior(self) -> Floats:
        """Rows whose products with the parameters have standard normal priors (Eq. M8)."""
        rows = [linalg.block_diag(*(curve.prior for curve in self._distinct))]
        for (number, role), curve in self.curves.items():
            if isinstance(curve, Spline) and role == "reference_psd":
                identity = np.eye(self.start.size)
                band, reference = (identity[self.slices[number, r]] for r in ("psd", role))
                # The first parameter is the level, which the bands need not share.
                rows.append((band - reference)[1:] / priors.SLOPE_DIFFERENCE)
        return np.vstack(rows)

    def _exchanged(self, new: dict[Any, ModelCurve]) -> "SpectralModel":
        """Return the model with some curves replaced, wherever they are."""
        return SpectralModel(
            tuple(
                replace(one, curves={role: new.get(c, c) for role, c in one.curves.items()})
                for one in self.components
            )
        )

    def with_curve(self, key: Key, curve: ModelCurve) -> "SpectralModel":
        """Return the model with one curve replaced, or added at the end of its component."""
        if key in self.curves:
            return self._exchanged({self.curves[key]: curve})
        components = list(self.components)
        old = components[key[0]]
        components[key[0]] = replace(old, curves=old.curves | {key[1]: curve})
        return SpectralModel(tuple(components))

    def starting_at(self, theta: Floats) -> "SpectralModel":
        """Return the same model with another start."""
        return self._exchanged(
            {c: starting_at(c, theta[self.slices[key]]) for key, c in self.curves.items()}
        )

    def incoherent_in(self, span: tuple[float, float], *, qpos: bool = True) -> "SpectralModel":
        """Return the model with no coherence in a span; without `qpos`, supplied ones keep it."""
        return SpectralModel(
            tuple(
                replace(one, incoherent=span) if qpos or not one.is_qpo else one
                for one in self.components
            )
        )

    def split(self, theta: np.ndarray) -> Iterator[tuple[Component, dict[str, Any]]]:
        """Yield each component, with the parameters of each of its curves."""
        for number, one in enumerate(self.components):
            own = {role: self.with_ties[number, role] for role in one.curves}
            tied = replace(one, curves={role: curve for role, (curve, _) in own.items()})
            yield tied, {role: theta[places] for role, (_, places) in own.items()}

    def spectra(self, theta: Floats, freq: Floats) -> Spectra:
        """Return the total PSDs and cross spectrum (Eq. M7)."""
        return total_spectra([one.spectra(own, freq) for one, own in self.split(theta)])

    def moments(self, theta: Floats, response: Response | AtNodes, derive: bool = False) -> Any:
        """Return the covariances or mean periodograms that a response makes of S(ν).

        Returns
        -------
        numpy.ndarray
            Shape ``(1, 3, n)``: the band's, the reference's and the cross moments. With `derive`
            their derivatives by each parameter follow, in shape ``(1 + p, 3, n)``.
        """
        each = [one.moments(own, response, derive) for one, own in self.split(theta)]
        if not derive:
            return sum(each[1:], each[0])
        total = np.zeros((1 + self.start.size, *each[0].shape[1:]), each[0].dtype)
        for rows, (_, places) in zip(each, self.split(np.arange(1, len(total))), strict=True):
            total[0] += rows[0]
            parts = np.split(rows[1:], np.cumsum([own.size for own in places.values()])[:-1])
            # Through ties, several curves can depend on one parameter.
            for own, part in zip(places.values(), parts, strict=True):
                total[own] += part
        return total

    def amplitudes(self, theta: Floats, freq: Floats) -> Floats:
        """Return both PSDs and the cross spectrum's modulus, in the layout of `moments`."""
        identity = np.eye(freq.size)
        rows = self.moments(theta, AtNodes(freq, np.inf, identity, identity, 1j * identity), True)
        rows[:, 2] *= np.exp(-1j * self.spectra(theta, freq).phase)
        return np.asarray(rows.real)

    def fitted(self, theta: Floats) -> list[CrossSpectrumModel]:
        """Return each component's fitted curves."""
        models = []
        for one, own in self.split(theta):
            curves: dict[str, Any] = one.curves
            parts = {role: curves[role].fitted(own[role]) for role in ROLES if role in curves}
            if isinstance(curves["psd"], Line):
                parts["psd"], parts["reference_psd"] = curves["psd"].both(own["psd"])
            models.append(CrossSpectrumModel(**parts))
        return models

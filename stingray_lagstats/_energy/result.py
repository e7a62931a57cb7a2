"""The lag of each energy band against a reference, over one range of frequencies."""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._arrays import Booleans, Complexes, Floats, ReadOnlyArrays
from .._curves.bands import EnergyRange
from .._errors import InputError, warn
from .._formats.results.files import ResultFormat, format_of
from .._formats.results.pha import LagChannels, write_pha
from .._safe_writing import atomic_output, plain_text
from .._statistics.recipe import Recipe
from .._summaries import labelled
from .._types import Axes, FilePath
from .._units import SIGN_CONVENTION, format_freq, time_unit
from .figure import plot_lag_energy

_FORMAT = ResultFormat("LagEnergySpectrum", 1, "lag-energy spectrum")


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
        The one frequency that turns every band's phase into a lag: the mean over the range,
        weighted by the variability that the bands share.
    lag, lag_err : numpy.ndarray
        In s. The lag is NaN for an empty or constant band, and the error is infinite for an
        unconstrained phase. A band that is the reference has zero for both.
    lag_covariance : numpy.ndarray
        The covariance between the bands' lags in s², from the scatter between segments.
    coherence, m : numpy.ndarray
        Eq. 23 over the range, without shared noise, and the effective number of estimates in it.
    reliable : numpy.ndarray of bool
        Where the coherence meets Eq. 26, m is at least 10, the phase is constrained, the range is
        not aliased and no shared noise is left.
    expected_bias : numpy.ndarray
        Expected minus intrinsic lag in s (Eq. 13), from the reference's PSD.
    cross, cross_err : numpy.ndarray of complex
        The mean cross spectrum over the range in fractional rms² per Hz, and the errors of its
        real and imaginary parts as those of one number.
    rms, rms_err, covariance, covariance_err : numpy.ndarray
        The fractional rms over the range, without noise, and its part that is coherent with the
        reference. NaN where the noise exceeds the power.
    mean_rate : numpy.ndarray
        In counts/s. It turns fractional amplitudes into absolute ones.
    shared_noise : numpy.ndarray
        What was taken out of the real cross spectrum, in its unit.
    subtracted : numpy.ndarray of bool
        Where ``subtract=True`` took the band out of the reference.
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
    _faults: tuple[str, ...]
    _recipe: Recipe
    _reference_energy: EnergyRange | None
    _settings: dict[str, Any]

    def to_table(self) -> QTable:
        """Return one row per band, with units; names are percent-encoded where not plain."""
        energy = u.Unit(self.energy_unit)
        units = {"energy_low": energy, "energy_high": energy, "freq": u.Hz}
        units |= dict.fromkeys(("lag", "lag_err", "expected_bias"), u.s)
        columns = {name: getattr(self, name) * unit for name, unit in units.items()}
        plain: tuple[str, ...] = ("coherence", "m", "reliable", "subtracted")
        plain += ("rms", "rms_err", "covariance", "covariance_err")
        columns |= {name: getattr(self, name) for name in plain}
        for part in ("real", "imag"):
            columns[f"cross_{part}"] = getattr(self.cross, part) / u.Hz
            columns[f"cross_{part}_err"] = getattr(self.cross_err, part) / u.Hz
        columns["shared_noise"] = self.shared_noise / u.Hz
        columns["mean_rate"] = self.mean_rate * (u.ct / u.s)
        meta = self._recipe.settings | self._settings
        meta["freq_range"] = self.freq_range
        meta["reference_energy"] = self._reference_energy and str(self._reference_energy)
        for key in ("reference", "notes"):
            meta[key] = [plain_text(text) for text in meta[key]]
        # The name goes last: at the start of a line, a leading # would make the row a comment.
        return _FORMAT.table(columns | {"band": [plain_text(name) for name in self.names]}, meta)

    def _channels(self) -> LagChannels:
        if self.energy_unit != "keV" or np.isnan(self.energy_low).any():
            raise InputError(
                "XSPEC needs every band's edges in keV, which the data do not give. State them "
                "with `energies`."
            )
        return LagChannels(
            low=self.energy_low,
            high=self.energy_high,
            unit="keV",
            lag=self.lag,
            lag_err=self.lag_err,
            reliable=self.reliable,
            leakage="tapered" if np.ptp(self._recipe.window) else "present",
            reference=", ".join(self._settings["reference"]),
            reference_energy=self._reference_energy,
            freq_range=tuple(self._settings["freq_edges"]),
            lag_freq=float(self.freq[0]),
        )

    def write(self, path: FilePath, format: str | None = None, *, overwrite: bool = False) -> None:
        """Write the table, with `lag_covariance` in its metadata, or the lags for XSPEC.

        Parameters
        ----------
        path : str or pathlib.Path
            ``x.pha`` also writes the response ``x.rsp``.
        format : {"ecsv", "pha"}, optional
            By default the name's ending tells.
        overwrite : bool, optional
            Whether to replace existing files.
        """
        if format_of(path, format, ("ecsv", "pha")) == "ecsv":
            table = self.to_table()
            table.meta["lag_covariance"] = self.lag_covariance.tolist()
            with atomic_output(path, overwrite) as draft:
                _FORMAT.write_ecsv(table, draft)
            return
        if self.subtracted.any():
            warn(
                "With `subtract=True` each band has another reference, while XSPEC's models take "
                "one for all. Leave it out."
            )
        write_pha(path, self._channels(), overwrite)

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the lags against energy, with the unreliable ones in grey.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_lag_energy(self, ax)

    def __repr__(self) -> str:
        errors = self.lag_err[np.isfinite(self.lag_err) & (self.lag_err > 0)]
        scale, unit = time_unit(min(10 * float(np.median(errors)), 1.0) if errors.size else 1.0)
        width = max(map(len, ["band", *self.names]))
        lines = [
            f"Lags from {' to '.join(map(format_freq, self.freq_range))}. {SIGN_CONVENTION}",
            f"{'band':<{width}} {f'lag ({unit})':>10}   {'error':<8} {'bias':>8}  coherence",
        ]
        for i, name in enumerate(self.names):
            notes = {
                "unreliable": not self.reliable[i],
                self._faults[i]: bool(self._faults[i]),
                "the reference": self.lag_err[i] == 0,
                "subtracted from the reference": self.subtracted[i],
                "shared noise taken out": self.shared_noise[i] != 0 and self.lag_err[i] > 0,
            }
            remarks = [note for note, applies in notes.items() if applies]
            lines.append(
                f"{name:<{width}} {self.lag[i] / scale:>10.4g} ± {self.lag_err[i] / scale:<8.2g} "
                f"{self.expected_bias[i] / scale:>+8.2g}  {self.coherence[i]:<9.2f}  "
                f"{', '.join(remarks)}".rstrip()
            )
        return "\n".join(lines + labelled([("Note", note) for note in self._settings["notes"]]))

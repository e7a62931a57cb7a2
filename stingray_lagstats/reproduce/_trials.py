"""One of the paper's simulations, and the little of it that figures and claims need."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import CrossSpectrumModel, TopHatLag, monte_carlo
from .._common.arrays import Booleans, Complexes, Floats
from .presets import EXPERIMENTS, LIGHT_CURVES, LightCurveType

_BATCHES = 20
# A top hat's lag crosses zero, where a relative bias means nothing.
_LEAST_ECHO_SHARE = 0.1


class Setup(NamedTuple):
    """What to simulate; `sampling` may also be "unaliased" (the paper's LS102.4-3)."""

    experiment: str
    curves: LightCurveType
    m: int = 1
    smoothing: int = 1
    snr: tuple[int, int] | None = None
    sampling: str = "binned"


def setup(experiment: str, curves: str, **options: Any) -> Setup:
    """Return the `Setup` of one of the paper's light-curve types."""
    return Setup(experiment, LIGHT_CURVES[curves], **options)


class Measured(NamedTuple):
    """A value with its Monte Carlo error."""

    value: float
    error: float

    def __sub__(self, other: "Measured") -> "Measured":
        return Measured(self.value - other.value, float(np.hypot(self.error, other.error)))


def mean_of(values: Any) -> Measured:
    """Return the mean of independent values."""
    return Measured(float(np.mean(values)), float(np.std(values, ddof=1) / np.sqrt(len(values))))


@dataclass(frozen=True)
class Outcome:
    """The result of a `Setup`.

    Attributes
    ----------
    lags, coherences : numpy.ndarray
        Means over each of several batches of trials, whose scatter gives Monte Carlo errors
        that allow for the correlation between frequencies.
    summary : astropy.table.QTable or None
        `MonteCarloRuns.summary`, for runs with noise.
    phases : dict
        Every trial's phase, at the few frequencies that were asked for.
    """

    setup: Setup
    freq: Floats
    intrinsic: Floats
    lags: Floats
    coherences: Floats
    cross: Complexes
    nu_crit: float
    summary: Any
    phases: dict[float, Floats]

    @property
    def nyquist(self) -> float:
        """Nyquist frequency in Hz."""
        return 0.5 / self.setup.curves.dt

    @property
    def lag(self) -> Floats:
        """Mean lag in s."""
        return np.asarray(self.lags.mean(axis=0))

    @property
    def coherence(self) -> Floats:
        """Mean coherence."""
        return np.asarray(self.coherences.mean(axis=0))

    @property
    def _has_lag(self) -> Booleans:
        lag = EXPERIMENTS[self.setup.experiment].lag
        least = _LEAST_ECHO_SHARE * lag(1e-9) if isinstance(lag, TopHatLag) else 1e-9
        return np.asarray(np.abs(self.intrinsic) > least)

    @property
    def bias(self) -> Floats:
        """Relative bias (Sect. 5); NaN where the intrinsic lag is near zero."""
        return 1 - self.lag / np.where(self._has_lag, self.intrinsic, np.nan)

    def mean_bias(self, high: float = 0.5, low: float = 0.0) -> Measured:
        """Return the mean relative bias between two shares of the Nyquist frequency."""
        share = self.freq / self.nyquist
        used = self._has_lag & (share >= low) & (share <= high * (1 + 1e-9))
        if not used.any():
            return Measured(np.nan, np.nan)
        return mean_of(np.mean(1 - self.lags[:, used] / self.intrinsic[used], axis=1))

    def nearest(self, freq: float) -> int:
        """Return the index of the bin nearest a frequency."""
        return int(np.argmin(np.abs(self.freq - freq)))


Outcomes = Mapping[Setup, Outcome]


def _model(chosen: Setup) -> CrossSpectrumModel:
    model = EXPERIMENTS[chosen.experiment]
    if chosen.sampling != "unaliased":
        return model
    return CrossSpectrumModel(lambda nu: model.psd(nu) * (nu < 0.5 / chosen.curves.dt), model.lag)


def simulate(chosen: Setup, share: float, kept: tuple[float, ...], rng: Any) -> Outcome:
    """Run a share of the paper's trials, and keep the phases at some frequencies."""
    n_trials = max(int(share * chosen.curves.n_curves / chosen.m), _BATCHES)
    runs = monte_carlo(
        _model(chosen),
        dt=chosen.curves.dt,
        segment_size=chosen.curves.segment_size,
        m=chosen.m,
        n_trials=n_trials,
        snr=chosen.snr,
        smoothing=chosen.smoothing,
        sampling="binned" if chosen.sampling == "binned" else "sampled",
        rng=rng,
        n_jobs=1,
        progress=False,
    )
    lags, coherences = (
        np.array([batch.mean(axis=0) for batch in np.array_split(values, _BATCHES)])
        for values in (runs.lag, runs.coherence)
    )
    columns = {freq: np.argmin(np.abs(runs.freq - freq)) for freq in kept}
    phases = {freq: 2 * np.pi * runs.freq[i] * runs.lag[:, i] for freq, i in columns.items()}
    summary = runs.summary() if chosen.snr else None
    return Outcome(
        chosen,
        runs.freq,
        runs.intrinsic_lag,
        lags,
        coherences,
        runs.mean_cross,
        runs.nu_crit,
        summary,
        phases,
    )

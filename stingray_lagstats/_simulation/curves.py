"""Simulated light curves (Sect. 4): bands from their models, and lagged copies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from .._common.arrays import Floats, ReadOnlyArrays, true_runs
from .._common.errors import InputError, warn
from .._common.memory import require_memory
from .._curves.curve import Curve, Stretch, rounding_of
from .._curves.frames import TimeFrame
from .._curves.intervals import coverage, merged
from .._models.cross_spectrum import CrossSpectrumModel, as_process, lag_phase
from .._statistics.synthesis import PairGenerator, draw_bands, pair_generator

_BYTES_PER_PERIOD_BIN, _BYTES_PER_FURTHER_BAND = 200, 40
_LONGEST_WELL_PADDED = 2**19
_FREQUENCIES_COMPARED = 64


def generator_for(
    model: Any, dt: float, bin_width: float, least_period: int, noise: Any = (0.0, 0.0)
) -> PairGenerator:
    """Return the generator of a `CrossSpectrumModel` at the output resolution."""
    generator = pair_generator(as_process(model), dt, bin_width, least_period, noise)
    if not generator.complete:
        warn(
            "The PSD has a sharp feature too far above the Nyquist frequency for its aliases to "
            "be simulated exactly. Use a smaller `dt`, or leave the feature out."
        )
    return generator


@dataclass(frozen=True, eq=False)
class Truth(ReadOnlyArrays):
    """What a simulated light curve was made from.

    Attributes
    ----------
    model : CrossSpectrumModel
        The intrinsic spectra. The reference of several bands has the first band's model.
    role : {"band", "reference"}
        Which of that model's two light curves it is.
    mean_rate : float
        In counts per second.
    snr : float
        Mean rate over the noise's standard deviation in one bin; infinite without noise.
    signal : numpy.ndarray
        The rate before noise was added.
    """

    model: CrossSpectrumModel
    role: str
    mean_rate: float
    snr: float
    signal: Floats


def add_noise(
    counts: Floats,
    mean: float,
    snr: float,
    poisson: bool,
    rng: np.random.Generator,
    cover: float = 1.0,
) -> tuple[Floats, Floats]:
    """Return counts with Gaussian or Poisson noise, and their errors.

    Photons arrive during the share `cover` of each bin, and are scaled up to the whole of it.
    """
    if not poisson:
        noise = mean / snr * rng.standard_normal(counts.size) if np.isfinite(snr) else 0.0
        return counts + noise, np.full(counts.size, mean / snr)
    if np.isfinite(snr):
        raise InputError(
            "Poisson noise is set by `mean_rate`. Give `poisson=True` or `snr`, not both."
        )
    if negative := np.count_nonzero(counts < 0):
        warn(
            f"The rate was negative in {negative} of {counts.size} bins and was clipped to zero, "
            "which distorts the PSD and the lags. Lower the PSD, or simulate with `lognormal=True`."
        )
    photons = rng.poisson(np.maximum(counts, 0) * cover)
    return photons / cover, np.sqrt(photons) / cover


def _variations(
    models: list[Any], n_bins: int, dt: float, bin_width: float, rng: np.random.Generator
) -> Floats:
    """Return the fractional variations of each band and then of the reference, as rows."""
    period = period_for(n_bins, len(models))
    if len(models) == 1:
        return generator_for(models[0], dt, bin_width, period).draw(rng, 1, n_bins)[:, 0]
    freq = np.geomspace(1 / period, 1, _FREQUENCIES_COMPARED) / dt
    first, *others = (
        np.array([term(freq).reference_power for term in as_process(model).components])
        for model in models
    )
    for number, psds in enumerate(others, 1):
        if psds.shape != first.shape or not np.allclose(psds, first, rtol=1e-6, atol=0):
            raise InputError(
                f"Bands 0 and {number} have different PSDs for the reference. Give every model the "
                "same components in the same order, each with the same `reference_psd`."
            )
    # Each component has random numbers of its own, which it shares between all the bands.
    total = np.zeros((len(models) + 1, n_bins))
    for terms in zip(*(model.components for model in models), strict=True):
        total += draw_bands([generator_for(t, dt, bin_width, period) for t in terms], rng, n_bins)
    return total


def simulate(
    models: list[CrossSpectrumModel],
    time: Floats,
    dt: float,
    bin_width: float,
    *,
    rates: tuple[float, ...],
    snr: tuple[float, ...],
    poisson: bool,
    lognormal: bool,
    gti: Floats | None,
    rng: np.random.Generator,
) -> list[tuple[Curve, Truth]]:
    """Return the bands and the reference at those of the given times that lie in the GTIs."""
    kept = (
        np.ones(time.size, dtype=bool)
        if gti is None
        else coverage(merged(gti), time, dt) > 1 - 1e-6
    )
    if np.count_nonzero(kept) < 2:
        raise InputError(
            f"`gti` leaves fewer than two whole bins between {time[0] - dt / 2:g} and "
            f"{time[-1] + dt / 2:g} s. Give intervals in that range."
        )
    variations = _variations(models, time.size, dt, bin_width, rng)
    cover, results = bin_width / dt or 1.0, []
    roles = [*((model, "band") for model in models), (models[0], "reference")]
    for (model, role), variation, rate, ratio in zip(roles, variations, rates, snr, strict=True):
        # Red noise has no mean of its own, so the level is set and the amplitude left alone.
        variation = variation[kept] - variation[kept].mean()
        signal = rate * (
            np.exp(variation) / np.exp(variation).mean() if lognormal else 1 + variation
        )
        counts, error = add_noise(signal * dt, rate * dt, ratio, poisson, rng, cover)
        rows = Stretch(time[kept], counts, error)
        stops = np.cumsum(np.diff(true_runs(kept))).tolist()
        stretches = tuple(rows.cut(*run) for run in zip([0, *stops], stops, strict=False))
        curve = Curve(
            role, dt, stretches, rounding_of(time), TimeFrame(np.longdouble(0)), cover=cover
        )
        results.append(
            (
                curve,
                Truth(model, role, rate, (rate * dt * cover) ** 0.5 if poisson else ratio, signal),
            )
        )
    return results


def period_for(n_bins: int, n_bands: int = 1) -> int:
    """Return how long a series to draw, so that slower variations leak into the curve."""
    period = n_bins * (8 if n_bins <= _LONGEST_WELL_PADDED else 2)
    require_memory(
        (_BYTES_PER_PERIOD_BIN + _BYTES_PER_FURTHER_BAND * (n_bands - 1)) * period,
        f"Simulating {n_bins:.3g} bins",
        "Use a shorter `duration` or a larger `dt`.",
    )
    return period


def delayed(counts: Floats, dt: float, lag_model: Any) -> Floats:
    """Shift the phases of an unbroken series (Sect. 4), continued by its mirror image."""
    spectrum = fft.rfft(np.concatenate([counts, counts[::-1]]).astype(float))
    spectrum[1:] *= np.exp(-1j * lag_phase(lag_model, fft.rfftfreq(2 * counts.size, dt)[1:]))
    return np.asarray(fft.irfft(spectrum)[: counts.size])

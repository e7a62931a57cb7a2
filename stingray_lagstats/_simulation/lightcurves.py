"""Simulated light curves as stingray objects."""

import copy
from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from numpy.typing import ArrayLike
from stingray import Lightcurve

from .._common.errors import InputError, InputTypeError
from .._common.types import Duration, PerBand, Seed
from .._common.units import to_rates, to_seconds, to_snr
from .._curves.settings import to_bin_width, whole_bins
from .._formats.stingray_objects import from_lightcurve, to_lightcurve
from .._models.components import plain_value
from .._models.cross_spectrum import CrossSpectrumModel, own_copy
from .curves import Truth, add_noise, delayed, period_for, simulate


class SimulatedLightcurve(Lightcurve):
    """A simulated stingray Lightcurve, which knows what it was made from.

    Attributes
    ----------
    truth : Truth
        The model, the mean rate, the S/N and the rate before noise.
    """

    truth: Truth | None = None


def simulate_pair(
    model: CrossSpectrumModel,
    *,
    duration: Duration,
    dt: Duration,
    mean_rate: PerBand = 1.0,
    snr: PerBand | None = None,
    poisson: bool = False,
    sampling: str = "binned",
    gti: ArrayLike | None = None,
    rng: Seed = None,
    lognormal: bool = False,
    bin_width: Duration | None = None,
    start: Duration = 0.0,
) -> tuple[SimulatedLightcurve, SimulatedLightcurve]:
    """Simulate a band and a reference (Sect. 4).

    The curves are Timmer-Koenig draws with leakage from time-scales beyond the duration and
    aliasing from those within a bin. Each is shifted to `mean_rate`, and never rescaled.

    Parameters
    ----------
    model : CrossSpectrumModel
        The intrinsic spectra.
    duration, dt : float or Quantity
        Length and bin size in s.
    mean_rate : float or pair of float, optional
        In counts per second.
    snr : float or pair of float, optional
        Add Gaussian noise whose standard deviation is the mean rate over this.
    poisson : bool, optional
        Or draw Poisson counts. A warning says when negative rates had to be clipped.
    sampling, bin_width
        As for `lag_spectrum`.
    gti : array_like, optional
        ``(start, stop)`` rows in s. Only the bins wholly inside them are returned.
    rng : int or numpy.random.Generator, optional
        Source of randomness.
    lognormal : bool, optional
        Let the model describe the logarithm of the flux, which then stays positive. The flux
        has the model's spectra only while its rms is small.
    start : float or Quantity, optional
        Time of the first bin's lower edge. Pairs to be pooled as observations must not overlap.

    Returns
    -------
    band, reference : SimulatedLightcurve

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.TopHatLag(0.2, 200, 200))
    >>> band, reference = sl.simulate_pair(model, duration=1e5, dt=100, snr=(3, 9), rng=1)
    >>> band.n, band.truth.snr
    (1000, 3.0)
    """
    options = {name: value for name, value in locals().items() if name != "model"}
    (band,), reference = simulate_bands([model], **options)
    return band, reference


def simulate_bands(
    models: Sequence[CrossSpectrumModel],
    *,
    duration: Duration,
    dt: Duration,
    mean_rate: float | ArrayLike = 1.0,
    snr: float | ArrayLike | None = None,
    poisson: bool = False,
    sampling: str = "binned",
    gti: ArrayLike | None = None,
    rng: Seed = None,
    lognormal: bool = False,
    bin_width: Duration | None = None,
    start: Duration = 0.0,
) -> tuple[list[SimulatedLightcurve], SimulatedLightcurve]:
    """Simulate several bands of one source, and their reference.

    Each band and the reference are distributed as a pair from `simulate_pair`. Whatever part of a
    component is incoherent with the reference is also incoherent between the bands. The reference
    shares no noise with any band.

    Parameters
    ----------
    models : sequence of CrossSpectrumModel
        One for each band, as from `band_models`. All must give the reference the same PSD. If
        they are sums, they must have the same components in the same order.
    mean_rate, snr : float or sequence of float, optional
        One value for all, or one for each band and then the reference's.
    duration, dt, poisson, sampling, gti, rng, lognormal, bin_width, start
        As for `simulate_pair`.

    Returns
    -------
    bands : list of SimulatedLightcurve
    reference : SimulatedLightcurve

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> models = [sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(d)) for d in (50, 90)]
    >>> bands, reference = sl.simulate_bands(models, duration=1e4, dt=100, snr=(3, 5, 9), rng=1)
    >>> [lc.truth.snr for lc in bands]
    [3.0, 5.0]
    """
    if not np.iterable(models) or not (models := list(models)):
        raise InputTypeError("Give a list of models, with one CrossSpectrumModel for each band.")
    step = to_seconds(dt, "dt")
    n_bins = whole_bins(to_seconds(duration, "duration"), step)
    if n_bins < 2:
        raise InputError(
            f"`duration` holds {n_bins} bin(s) of {step:g} s. Lengthen it, or lower `dt`."
        )
    period_for(n_bins, len(models))
    if gti is not None:
        gti = np.asarray(plain_value(gti, u.s, "`gti`"), dtype=float)
        if gti.ndim != 2 or gti.shape[1] != 2 or not np.all(gti[:, 1] > gti[:, 0]):
            raise InputError(
                "`gti` must be rows of (start, stop), such as [[0, 3000], [5760, 8760]]."
            )
    results = simulate(
        models,
        to_seconds(start, "start", allow_zero=True) + (np.arange(n_bins) + 0.5) * step,
        step,
        to_bin_width(step, sampling, bin_width),
        rates=to_rates(mean_rate, len(models)),
        snr=to_snr(snr, len(models)),
        poisson=poisson,
        lognormal=lognormal,
        gti=gti,
        rng=np.random.default_rng(rng),
    )
    curves = [to_lightcurve(curve, SimulatedLightcurve) for curve, _ in results]
    for lc, (_, truth) in zip(curves, results, strict=True):
        lc.truth, lc.err_dist = truth, "poisson" if poisson else "gauss"
    return curves[:-1], curves[-1]


def partner_of(lc: Any, lag_model: Any, mean_rate: Any, snr: Any, poisson: bool, rng: Any) -> Any:
    """Return a lagged copy of a light curve; ``lc.lagstats.partner`` documents it."""
    curve, model = from_lightcurve(lc, "the light curve"), own_copy(lag_model, "lag")
    rows, partner = curve.joined(), copy.deepcopy(lc)
    mean = float(rows.counts.mean())
    scale = 1.0 if mean_rate is None else to_rates(mean_rate)[0] * curve.dt / mean
    shifted = scale * np.concatenate([delayed(s.counts, curve.dt, model) for s in curve.stretches])
    counts, errors = (
        scale * np.array(partner.counts, dtype=float),
        scale * np.array(partner.counts_err, dtype=float),
    )
    good = np.searchsorted(np.asarray(lc.time, dtype=float), rows.time)
    counts[good], added = add_noise(
        shifted, scale * mean, to_snr(snr)[0], poisson, np.random.default_rng(rng)
    )
    errors[good] = np.hypot(errors[good], added)
    partner.counts = counts
    partner.counts_err = errors
    partner.err_dist = "poisson" if poisson else lc.err_dist if snr is None else "gauss"
    vars(partner).pop("truth", None)
    return partner

"""Errors that stand for the noise in each bin, from which noise levels can be taken."""

from dataclasses import replace

import numpy as np
from astropy.stats import poisson_conf_interval

from .._common.arrays import Booleans, Floats, Integers
from .._common.errors import warn
from .curve import Curve, Stretch

_SAMPLE = 200
# A point with this many times the usual variance has under 4% of the usual weight.
_HUGE_VARIANCE = 25.0
_FEW = 0.2
# No detector counts more in a bin, and numbers far larger have no fraction to show.
_MOST_COUNTS = 1e12
# No 1σ limit on N counts lies further beyond √N: Gehrels's (1986) upper one, for none, is 1.87.
_WIDEST_LIMIT = 2.0
# Each distinct observation costs parameters and a factorisation, so more are merged.
_MOST_GROUPS = 16


def are_counts(values: Floats) -> bool:
    """Tell whole numbers of photons from fluxes, which in cgs units are near whole numbers too."""
    most = values.max(initial=0)
    # Many counts, stored as rates in single precision, are further off.
    rounding = np.clip(2e-7 * values, 1e-3, 0.05)
    is_whole = np.all((values >= 0) & (np.abs(values - np.round(values)) < rounding))
    return bool(is_whole and (most == 0 or 0.5 < most < _MOST_COUNTS))


def _are_confidence_limits(counts: Floats, error: Floats) -> bool:
    """Tell stingray's Poisson errors and Gehrels's, which exceed the scatter of few counts."""
    if not are_counts(counts) or np.all(error**2 <= counts + 1e-3):
        return False
    low, high = poisson_conf_interval(np.round(counts), "frequentist-confidence")
    known = ((high - low) / 2, 1 + np.sqrt(counts + 0.75))
    return any(np.allclose(error, limits, rtol=1e-5, atol=0) for limits in known)


def with_noise_as_errors(curve: Curve) -> Curve:
    """Return the curve without errors that are all zero, and with limits made deviations."""
    first = max(curve.stretches, key=lambda stretch: stretch.time.size).cut(0, _SAMPLE)
    if first.error is None:
        return curve
    if not any(np.any(part.error) for part in curve.stretches):
        return replace(curve, stretches=tuple(s._replace(error=None) for s in curve.stretches))
    if not _are_confidence_limits(first.counts, first.error):
        return curve
    stretches = (s._replace(error=np.sqrt(np.abs(s.counts))) for s in curve.stretches)
    return replace(curve, stretches=tuple(stretches))


def with_poisson_errors(curve: Curve) -> Curve:
    """Give whole counts the error √N, unless their own errors state more noise than counting has.

    Error bars on few counts are often a confidence interval, which overstates the variance.
    """
    if not all(are_counts(part.counts) for part in curve.stretches):
        return curve
    stretches = []
    for part in curve.stretches:
        poisson = np.sqrt(part.counts)
        if part.error is not None and np.any(part.error > poisson + _WIDEST_LIMIT):
            return curve
        stretches.append(part._replace(error=poisson))
    return replace(curve, stretches=tuple(stretches))


def variance_of(stretch: Stretch) -> Floats | None:
    """Return each bin's variance, from its error or else as Poisson's; None if neither holds."""
    if stretch.error is not None:
        return stretch.error**2
    return stretch.counts if are_counts(stretch.counts) else None


def has_huge_error(flux: Floats, variance: Floats) -> Booleans:
    """Tell the points whose errors dwarf both the usual error and the source's variations.

    Such a point may lie anywhere, so it must stay out of any mean that is not weighted. The
    usual variance is the lower quartile, and is allowed to grow with the flux as that of counts.
    """
    known = np.isfinite(flux) & (variance > 0)
    if not known.any():
        return known
    usual = np.quantile(variance[known], 0.25, method="lower")
    is_large = known & (variance > _HUGE_VARIANCE * usual)
    if not is_large.any():
        return is_large
    ordinary = flux[known & ~is_large]
    if not np.ptp(ordinary):
        # These are the empty bins of a faint band, and the others hold all that it has.
        return np.zeros(flux.size, dtype=bool)
    level = np.median(ordinary)
    brightness = np.maximum(flux / level, 1) if level > np.sqrt(usual) else 1
    return is_large & (variance > np.maximum(_HUGE_VARIANCE * usual * brightness, ordinary.var()))


def warn_of_huge_errors(curve: Curve) -> None:
    """Warn if a few bins hold most of the noise, since a Fourier transform cannot weigh them."""
    parts = [part for part in curve.stretches if part.error is not None]
    errors = [part.error for part in parts if part.error is not None]
    # Most curves are cleared by this, which copies nothing.
    if not errors or max(e.max() for e in errors) <= np.sqrt(_HUGE_VARIANCE) * min(
        np.nanquantile(errors[0][:_SAMPLE], 0.25), np.nanquantile(errors[-1][-_SAMPLE:], 0.25)
    ):
        return
    variance = np.concatenate(errors) ** 2
    is_huge = has_huge_error(np.concatenate([part.counts for part in parts]), variance)
    if is_huge.mean() < _FEW and variance[is_huge].sum() > variance[~is_huge].sum():
        warn(
            f"{np.count_nonzero(is_huge)} bin(s) of {curve.name} have such large errors that they "
            "hold most of its noise, and segments weigh all bins alike. Mark them as gaps, or use "
            "sl.likelihood_lags, which gives them little weight."
        )


def merged_groups(noise: Floats) -> Integers:
    """Return each observation's group, given a measure of its noise: its own, or with the like."""
    if noise.size <= _MOST_GROUPS:
        return np.arange(noise.size)
    order, groups = np.argsort(noise), np.empty(noise.size, dtype=int)
    # Half by rank and half by value, so that an outlier is not lost among many.
    place = np.log(noise[order] + 1e-300)
    place = (place - place[0]) / (np.ptp(place) or 1.0) + np.linspace(0, 1, noise.size)
    groups[order] = np.minimum(place / 2 * _MOST_GROUPS, _MOST_GROUPS - 1)
    return np.unique(groups, return_inverse=True)[1]

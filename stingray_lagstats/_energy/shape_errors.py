"""The errors of the amplitudes, as those of a spectrum's shape and of a scale that bands share.

The source's power over the range is a random draw, which moves every band by one factor. So does
the reference's noise. Without those the errors are like Wilkinson & Uttley's (2009).
"""

from typing import Any

import numpy as np
from scipy import linalg, optimize

from .._common.arrays import Complexes, Floats
from .._regression.record import Regression

# The fields that hold each spectrum's covariance. `_scale_err` is in the same order.
SHAPES = {"cross": "_cross_shape", "rms": "_rms_shape", "covariance": "_covariance_shape"}


def propagated(covariance: Floats, gradients: Floats) -> Floats:
    """Return the covariance between bands of k functions of each band's own p numbers.

    `gradients` has the shape ``(n_bands, k, p)``. A band with one that is not finite, or with an
    infinite variance, gets an infinite variance and is unrelated to the others.
    """
    n, k, p = gradients.shape
    is_known = np.isfinite(gradients).all(axis=(1, 2))
    is_known &= np.isfinite(covariance.diagonal()).reshape(n, p).all(axis=1)
    rows, own = np.repeat(is_known, k), gradients[is_known]
    parts = covariance.reshape(n, p, n, p)[is_known][:, :, is_known]
    found = np.diag(np.full(n * k, np.inf))
    known = np.einsum("ika,iajb,jlb->ikjl", own, parts, own, optimize=True)
    found[np.ix_(rows, rows)] = known.reshape(rows.sum(), rows.sum())
    return found


def along(*directions: Complexes) -> Floats:
    """Return the gradients of ``Re(conj(direction) * z)`` by the two parts of each band's z."""
    stacked = np.stack(directions, axis=1)
    return np.stack([stacked.real, stacked.imag], axis=-1)


def without_scale(
    covariance: Floats, values: Floats, counted: Any = 0.0, due: Any = 0.0
) -> tuple[Floats, float]:
    """Return a covariance without its term ``s² values valuesᵀ``, and s.

    The mean of the bands keeps the error that their independent ones give it. Left in, the term
    would follow the noise in the values, and pull a fitted norm down (D'Agostini 1994).

    Parameters
    ----------
    counted, due : numpy.ndarray
        The relative variance that the reference's power gives each value in this covariance,
        and that which it gives in truth.
    """
    variances = covariance.diagonal()
    used = np.isfinite(values) & np.isfinite(variances) & (variances > 0)
    if not values[used].any():
        return covariance, np.inf
    errors, both = np.sqrt(variances[used]), np.ix_(used, used)
    sigmas = values[used] / errors
    whole = 1 / (sigmas @ linalg.pinvh(covariance[both] / np.outer(errors, errors)) @ sigmas)
    # Independent variances d leave d - m about a weighted mean, whose variance m is 1 / Σ(1 / d).
    has_value = sigmas != 0
    about = np.maximum(sigmas[has_value] ** -2.0 - whole, 1e-12 * whole)
    own = np.inf
    if about.size > 1:
        least = 1e-9 * about.min()
        own = optimize.brentq(lambda m: np.sum(m / (about + m)) - 1, 0, 2 * about.max(), xtol=least)
    counted, due = (
        np.average(np.broadcast_to(one, used.shape)[used][has_value], weights=1 / about)
        for one in (counted, due)
    )
    total = max(whole - counted, min(own, whole)) + due
    kept, shape = min(own, total), covariance.copy()
    shape[both] += (kept - whole) * np.outer(values[used], values[used])
    return shape, float(np.sqrt(total - kept))


def as_fields(phase: Floats, *split: tuple[Floats, float]) -> dict[str, Any]:
    """Return the fields for `SHAPES`, given the cross spectrum's along and across its phase."""
    (polar, *others), scales = zip(*split, strict=True)
    rotation = np.exp(-1j * phase)
    shapes = propagated(polar, along(rotation, 1j * rotation)), *others
    return dict(zip(SHAPES.values(), shapes, strict=True)) | {"_scale_err": np.array(scales)}


def _residual_coherence(covariance: Floats) -> Floats:
    """Return the coherence between the bands' residuals, which the errors of their H share."""
    parts = np.nan_to_num(covariance, posinf=0).reshape(len(covariance) // 2, 2, -1, 2)
    cross = np.einsum("iajb,a,b->ij", parts, [1, 1j], [1, -1j])
    power = cross.diagonal().real + 1e-150
    return np.asarray(np.abs(cross) ** 2 / np.outer(power, power))


def of_regression(found: Regression, width: float) -> dict[str, Any]:
    """Return the shape errors of a regression's one bin, which is `width` Hz wide.

    With P the cell ``reference_power``, the cross spectrum is ``H P``, the covariance spectrum
    ``|H| √(P width)``, and rms² is ``|H|² P width`` plus an incoherent variance (Eq. N10).
    """
    cells = {name: own[:, 0] for name, own in found.cells.items()}
    power, noise, error = (cells[f"reference_{name}"] for name in ("power", "noise", "power_err"))
    cross, rms, value = cells["cross"], cells["rms"], cells["value"]
    size, phase, random = np.abs(cross), np.angle(value), (error / power) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        directions = power * cells["gain_stretch"] * np.exp(1j * phase), 1j * cross / np.abs(value)
        polar = propagated(found.value_covariance, along(*directions))
        # The cross spectrum follows the reference's power by the slope on the noisy reference.
        # This is that slope over H, whose own error thus holds the difference from one.
        slope = (1 + cells["shared_noise"] / cross) * power / (power + noise)
        in_gain = slope.real - 1
        of_cross = np.repeat([in_gain**2 * random, slope.real**2 * random], 2, axis=1)

        to_rms, coherent = np.sqrt(width / power), size**2 * width / power / rms**2
        by_gain = propagated(polar, along(size / rms * to_rms**2 + 0j))
        # What of a band's variance is not the reference's signal does not follow its power.
        apart = (coherent * (1 - np.abs(slope - 1) ** 2) - 1) / 2
        is_fitted = np.isfinite(by_gain.diagonal()) & (by_gain.diagonal() > 0)
        rest = apart * rms * error / power, cells["incoherent_err"] / (2 * rms)
        by_power, own = np.where(is_fitted, rest, 0)
        by_gain += np.outer(by_power, by_power)
        by_gain += np.outer(own, own) * _residual_coherence(polar)
        of_rms = (coherent * in_gain) ** 2 + apart**2, (coherent * np.abs(slope) ** 2 / 2) ** 2
        of_covariance = in_gain**2 * random, (in_gain + 0.5) ** 2 * random
    fields = as_fields(
        phase,
        without_scale(polar, np.kron(size, [1, 0]), *of_cross),
        without_scale(by_gain, rms, *np.array(of_rms) * random),
        without_scale(propagated(polar, along(to_rms + 0j)), size * to_rms, *of_covariance),
    )
    # A transfer function's first format lacks those cells.
    is_known = np.isfinite(power).any() or np.isnan(value).all()
    return fields if is_known else {name: np.full_like(x, np.nan) for name, x in fields.items()}

"""From a band's light curves to all that is kept of its fit, which workers send back."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._common.arrays import Complexes, Floats
from .._inference.qpo_table import Rows, qpo_row, with_orbit, without_rms
from .._inputs.blocks import Samples, in_order
from .._inputs.points import BandCurves, Inputs
from .._inputs.time_bins import DENSER, binned, cadence
from .._statistics.periodograms import wrap
from .band_fit import BandFit
from .delays import DelayedFit, fit_with_delay
from .record import FittedCurve
from .reference import Basis, Reference
from .residuals import BlockWeights, block_weights, residual_spectra, variance_factors
from .scores import band_scores
from .shared_noise import SharedNoise, find_shared_noise

# By this many σ the fitted noise must differ from the error bars, or a phase's slope from zero.
_SIGMAS = 3.0


class FittedBand(NamedTuple):
    """A band's fit, without its large arrays or its reference.

    Attributes
    ----------
    at_edges, covariance : numpy.ndarray
        H without the fit's `delay`, with the continuum's taken at each edge of each bin. The shape
        is ``(n_bins, 2)``, and the covariance is that of the real and imaginary parts in turn.
    from_prior : numpy.ndarray
        What the posterior adds to it: the part of H that the windows mix in, as the prior has it.
    at_mode : numpy.ndarray
        Those parts at the posterior mode, where each bin leans on its neighbours.
    best_freq : numpy.ndarray
        Where in each bin the continuum's lag is best determined.
    weights : dict of BlockWeights
        Those that give these parts, by the number of the block.
    cross, incoherent : numpy.ndarray
        The band's covariance with the reference's signal, and its incoherent variance, at each
        frequency.
    inflation, dof, spectra
        Each bin's `variance_factors` and `residual_spectra`.
    powers : dict of numpy.ndarray
        What `_bin_powers` returns.
    noise_power, shared : float
        The band's noise per Hz, and its κ.
    scores : numpy.ndarray
        Its `band_scores`.
    """

    curve: FittedCurve
    search: Any
    delay: float
    at_edges: Complexes
    covariance: Floats
    from_prior: Floats
    at_mode: Floats
    best_freq: Floats
    weights: dict[int, BlockWeights]
    cross: Complexes
    incoherent: Floats
    inflation: Floats
    dof: Floats
    spectra: list[Complexes]
    powers: dict[str, Floats]
    shared_noise: SharedNoise
    noise_power: float
    shared: float
    n_left_out: int
    scores: Floats


def _both_parts(rows: Floats) -> Floats:
    """Return the rows that give real and imaginary parts in turn, given real ones."""
    return np.einsum("et,pq->epqt", rows, np.eye(2)).reshape(2 * len(rows), -1)


def _estimators(fit: BandFit, information: Floats) -> tuple[Floats, list[Floats]]:
    """Return the rows that turn the score into `FittedBand.at_edges`, and each bin's inverse."""
    basis = fit.modes.reference.basis
    inverses = [np.linalg.inv(information + fit.prior(k)) for k in range(len(basis.knots))]
    rows = [_both_parts(basis.to_edges(k)) @ inverse for k, inverse in enumerate(inverses)]
    return np.vstack(rows), inverses


def _best_frequencies(fit: BandFit) -> Floats:
    """Return ``Σ Iν² / Σ Iν`` in each bin, for the information I that each frequency adds.

    There a straight line through the phases gives the lag as well as a constant delay would.
    """
    basis, n_terms = fit.modes.reference.basis, fit.coefficients.size
    both = fit.information[:n_terms, :n_terms] + fit.information[n_terms:, n_terms:]
    found = []
    for k, knots in enumerate(basis.knots):
        ends = basis.edges[k : k + 2]
        moments = both[np.ix_(knots, knots)] @ ends
        found.append(np.clip(moments @ ends / (moments.sum() + 1e-300), *ends))
    return np.array(found)


def between_edges(basis: Basis, at: Floats) -> Floats:
    """Return the matrix that turns `FittedBand.at_edges` into H `at` one frequency in each bin."""
    weights = [basis.at_edges(k, freq) for k, freq in enumerate(at)]
    return np.kron(
        np.einsum("bc,be->bce", np.eye(at.size), weights).reshape(at.size, -1), np.eye(2)
    )


def _error_scale(factor: float, log_error: float, has_errors: bool) -> float:
    is_refuted = abs(np.log(factor)) > _SIGMAS * log_error
    return float(np.sqrt(factor) if is_refuted else 1) if has_errors else np.nan


def _lost_to_phase_slope(
    basis: Basis, k: int, mean: Floats, theta: Floats, covariance: Floats
) -> float:
    """Return what a phase that changes across a bin takes from the square of the `mean` H.

    The fit's delay takes out only some of that slope, and more in one band than in the next.
    """
    spread = np.cov(basis.grid.freq, aweights=basis.density[0] * basis.inside[k] + 1e-300, ddof=0)
    slope = _both_parts(np.diff(basis.to_edges(k), axis=0)) / np.ptp(basis.edges[k : k + 2])
    across = np.array([-mean[1], mean[0]]) / (np.linalg.norm(mean) + 1e-300) @ slope
    square, chance = (across @ theta) ** 2, across @ covariance @ across
    return float(spread * (square - chance)) if square > _SIGMAS**2 * chance else 0.0


def _bin_powers(fit: BandFit, inverses: list[Floats], error_scale: float) -> dict[str, Floats]:
    """Return the mean |H| in each bin, and the band's variances there, with errors (Eq. N10).

    ``coherent`` and ``incoherent`` are free of bias, and may be negative. ``smooth`` is the
    incoherent variance of the fitted levels, and its error is that of its logarithm.
    """
    modes, basis, levels = fit.modes, fit.modes.reference.basis, fit.levels
    # The noise trades off against incoherent power, so the error bars stand unless refuted.
    surplus = (levels.values[0] - 1) * modes.by_level[0][modes.mode] * (error_scale == 1)
    excess = (fit.residuals**2 - fit.free * (fit.variance - surplus)) / fit.variance**2
    information = modes.by_bin**2 @ np.bincount(modes.mode, fit.free / fit.variance**2) + 1e-300
    extra = modes.by_bin @ np.bincount(modes.mode, excess) / information
    by_level = basis.inside * basis.undamped @ basis.parts.T * levels.values[1:] + 1e-300
    smooth, power = by_level.sum(axis=1), basis.power.sum(axis=1)
    shares, rows = by_level / smooth[:, None], []
    for k, inverse in enumerate(inverses):
        theta, covariance = inverse @ fit.score, inverse @ fit.information @ inverse
        mean = _both_parts(basis.at_edges(k, basis.mean_freq[k, :1]).T @ basis.to_edges(k))
        gain = float(np.linalg.norm(mean @ theta))
        along = mean @ theta @ mean / (gain + 1e-300)
        gain = np.sqrt(gain**2 + _lost_to_phase_slope(basis, k, mean @ theta, theta, covariance))
        form = np.diag(basis.to_edges(k)[0] * power[k])
        weights = basis.at_edges(k, basis.grid.freq)
        form[np.ix_(*[basis.knots[k]] * 2)] = (
            weights * basis.density[0] * basis.inside[k] @ weights.T
        )
        form = np.kron(np.eye(2), form)
        gradients = np.array([along, 2 * form @ theta])
        errors = np.sqrt(np.abs(np.sum(gradients @ covariance * gradients, axis=1)))
        rows.append([gain, theta @ form @ theta - np.sum(form * covariance), *errors])
    return dict(
        zip(("gain", "coherent", "gain_err", "coherent_err"), np.transpose(rows), strict=True)
    ) | {
        "incoherent": smooth + extra * power,
        "incoherent_err": np.sqrt(2 / information) * power,
        "smooth": smooth,
        "smooth_err": np.sqrt(np.sum(shares @ levels.covariance[1:, 1:] * shares, axis=1)),
    }


def _from_share(fit: BandFit, place: int) -> float:
    """Return the error of a QPO's phase from that of its share of the reference's power.

    The data give the sum, so the QPO's H departs from the continuum's as that share's inverse.
    `place` counts the QPOs from the end.
    """
    reference, basis = fit.modes.reference, fit.modes.reference.basis
    psd, of_total = reference.psd, reference.log_changes[0]
    share, first = basis.components[place] / basis.total, psd.heights.size
    own = first + 3 * (basis.n_qpos + place) + np.arange(3)
    changes = -share * of_total
    changes[own] += of_total[own]
    changes[-psd.factors.size :] = 0
    weights = share * basis.components[place]
    gradient = changes @ weights / (share @ weights)
    beneath = basis.beneath_qpos[place] @ fit.coefficients
    ratio = beneath / fit.coefficients[place]
    return float(abs(ratio.imag) * np.sqrt(gradient @ psd.covariance @ gradient))


def _qpos(fit: BandFit) -> Rows:
    """Return the reference's QPOs, each with its own rms and phase in the band."""
    reference, rows = fit.modes.reference, []
    covariance, n_terms = np.linalg.inv(fit.information + fit.prior()), fit.coefficients.size
    for place, line in enumerate(reference.psd.lines, -reference.basis.n_qpos):
        z = fit.coefficients[place]
        own = covariance.reshape(2, n_terms, 2, n_terms)[:, place, :, place]
        across = np.array([-z.imag, z.real]) / abs(z) ** 2
        square = max(abs(z) ** 2 - own.trace(), 0) + fit.levels.values[place]
        shape = line.centre, line.half_width, *np.sqrt([square * line.variance, line.variance])
        phase = float(wrap(np.angle(z) + 2 * np.pi * line.centre * fit.delay))
        error = np.hypot(np.sqrt(across @ own @ across), _from_share(fit, place))
        rows.append(qpo_row(shape, phase, error, line.false_alarm))
    found = with_orbit(tuple(sorted(rows, key=lambda row: row["freq"])), reference.blocks.orbit)
    is_fractional = fit.modes.band.is_fractional and reference.blocks.is_fractional
    return found if is_fractional else without_rms(found)


def _worst_outlier(
    points: Samples, is_fractional: bool, sigmas: Iterable[tuple[Any, Floats]]
) -> tuple[float, float]:
    """Return the largest of some residuals in σ, given with their points' places, and its time."""
    every = np.zeros(points.time.size)
    for places, own in sigmas:
        every[places] = own
    if is_fractional:
        # An excess of counts is taken on their root, whose tail is that of a Gaussian.
        every *= 2 / (1 + np.sqrt(1 + np.maximum(every, 0) * np.sqrt(points.variance)))
    worst = np.argmax(np.abs(every))
    return float(abs(every[worst])), float(points.time[worst])


def reference_curve(reference: Reference, name: str) -> FittedCurve:
    """Return what is kept of the reference."""
    blocks, points = reference.blocks, reference.blocks.points
    sigmas = (
        (
            np.searchsorted(points.block, one.blocks)[:, None] + np.arange(one.noise.size),
            one.modes.in_sigmas(one.alpha, one.variance),
        )
        for one in reference.stacks
    )
    return FittedCurve(
        name,
        points,
        blocks.cadence,
        blocks.is_fractional,
        reference.psd.converged,
        _error_scale(*reference.noise_factor, blocks.has_errors),
        *_worst_outlier(points, blocks.is_fractional, sigmas),
    )


def _band_curve(
    found: DelayedFit, alphas: list[Floats], name: str, step: float, has_errors: bool
) -> FittedCurve:
    fit, band = found.fit, found.fit.modes.band
    each = zip(fit.modes.scatters, alphas, fit.modes.split(fit.variance), strict=True)
    sigmas = ((one.piece.places, one.modes.in_sigmas(alpha, own[0])) for one, alpha, own in each)
    return FittedCurve(
        name,
        band.points,
        step,
        band.is_fractional,
        fit.converged,
        _error_scale(fit.levels.values[0], np.sqrt(fit.levels.covariance[0, 0]), has_errors),
        *_worst_outlier(band.points, band.is_fractional, sigmas),
        noise_correlation=float(np.mean([piece.correlation for piece in band.pieces])),
        shift=band.shift,
        delays=found.delays,
        qpos=_qpos(fit),
        correlations=tuple(band.correlations.tolist()),
    )


def _binned(band: BandCurves, reference: Reference, inputs: Inputs) -> tuple[Samples, Any, float]:
    """Return a band's binned points, a mask of the light curves that were used, and its step."""
    blocks, dt = reference.blocks, inputs.dt
    used = [bool(np.ptp(one.flux)) or blocks.is_joined for one in band.curves]
    curves = [one for one, is_used in zip(band.curves, used, strict=True) if is_used]
    # A band gains nothing by being sampled far more densely than the reference.
    if dt is None and sum(one.time.size for one in curves) > DENSER * blocks.points.time.size:
        dt = blocks.cadence / DENSER if cadence(curves) < blocks.cadence / DENSER else None
    curves = [binned(one, dt, inputs.step is not None) for one in curves]
    return in_order(curves), used, blocks.cadence_beside(curves)


def fit_one_band(
    name: str, band: BandCurves, reference: Reference, inputs: Inputs, policy: str, limits: Floats
) -> FittedBand | None:
    """Fit a band; None if too few of its points lie near the reference's.

    `limits` are those of the `Slices`.
    """
    noise = find_shared_noise(band, band.reference or inputs.reference, inputs.step, policy)
    points, used, step = _binned(band, reference, inputs)
    correlations = noise.correlations[used]
    if reference.blocks.is_joined:
        points = points._replace(curve=0 * points.curve)
        correlations = correlations.mean(keepdims=True)
    if (found := fit_with_delay(reference, points, correlations)) is None:
        return None
    fit, basis, modes = found.fit, reference.basis, found.fit.modes
    alphas = modes.to_points(fit.residuals / fit.variance)
    curve = _band_curve(found, alphas, name, step, all(p.error is not None for p in band.curves))
    rows, inverses = _estimators(fit, fit.information)
    covariance = rows @ fit.information @ rows.T
    best_freq = _best_frequencies(fit)
    inflation, dof = variance_factors(fit, between_edges(basis, best_freq) @ rows)
    return FittedBand(
        curve=curve,
        search=found._replace(fit=None),  # type: ignore[arg-type]
        delay=fit.delay,
        at_edges=(rows @ fit.score).view(complex).reshape(-1, 2),
        covariance=covariance,
        from_prior=linalg.block_diag(
            *(own @ fit.prior(k) @ own.T for k, own in enumerate(np.split(rows, len(inverses))))
        ),
        at_mode=np.vstack([_both_parts(basis.to_edges(k)) for k in range(len(basis.knots))])
        @ fit.theta,
        best_freq=best_freq,
        weights=block_weights(fit, lambda information: _estimators(fit, information)[0]),
        cross=fit.cross,
        incoherent=fit.levels.values[1:] @ basis.parts,
        inflation=inflation,
        dof=dof,
        spectra=residual_spectra(fit, alphas),
        powers=_bin_powers(fit, inverses, curve.error_scale),
        shared_noise=noise,
        noise_power=modes.band.noise_power
        * (1 if curve.error_scale == 1 else fit.levels.values[0]),
        shared=modes.band.shared,
        n_left_out=points.time.size - curve.points.time.size,
        scores=band_scores(fit, limits),
    )

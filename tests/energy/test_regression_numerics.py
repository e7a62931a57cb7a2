"""The parts of the many-band likelihood against dense matrices written from docs/method.rst."""

import numpy as np
import pytest
from band_sources import DAY, nights, seen
from independent import bent, between_occultations, late, peak, variations
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import stingray_lagstats as sl
from stingray_lagstats._energy.regression import one_band
from stingray_lagstats._energy.regression.between_bands import model_covariance
from stingray_lagstats._energy.regression.sampling import FrequencyGrid, Sampling
from stingray_lagstats._inference.blocks import OneBandBlock
from stingray_lagstats._inference.gaussian_likelihood import GaussianLikelihood


def precision(covariance):
    """P of Eq. M7, for one unknown mean."""
    inverse = np.linalg.inv(covariance + covariance.diagonal().mean())
    return inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()


@pytest.mark.parametrize("step", [1.0, 0.25])
def test_sums_over_the_grid_are_plain_sums(step):
    rng, grid = np.random.default_rng(0), FrequencyGrid(1.0, 40)
    time, other = (np.sort(rng.choice(40, n) * step) + shift for n, shift in ((25, -3.3), (9, 0)))
    spectrum, values = rng.standard_normal((grid.freq.size, 2)) @ [1, 1j], rng.random((2, 25))
    waves, sampling = np.exp(2j * np.pi * np.outer(grid.freq, time)), Sampling(grid, time)
    assert_allclose(sampling.to_points(spectrum), spectrum @ waves)
    assert_allclose(sampling.to_spectra(values), values @ waves.conj().T, atol=1e-9)
    direct = (waves.T * spectrum) @ np.exp(-2j * np.pi * np.outer(grid.freq, other))
    assert_allclose(sampling.covariances(spectrum, Sampling(grid, other)), direct.real)


def test_the_grids_covariance_of_a_lorentzian_is_an_exponential():
    grid, sampling = FrequencyGrid(1.0, 100), Sampling(FrequencyGrid(1.0, 100), np.arange(100.0))
    found = sampling.covariances(grid.variances(peak(1, 0, 1 / (2 * np.pi * 7)), 0.0), sampling)[0]
    assert_allclose(found - found[0], np.exp(-np.arange(100) / 7) - 1, atol=0.02)


def test_one_bands_likelihood_and_its_derivatives():
    rng, lags = np.random.default_rng(0), np.arange(-60, 60)
    cells, variance = np.sort(rng.choice(55, 30)), rng.uniform(0.5, 2, 30)
    y = rng.standard_normal((30, 1))

    def moments(theta):
        return np.tile(np.append(np.exp(-np.abs(lags) / theta[0]), theta[1]), (3, 1))

    def matrix(theta):
        return np.exp(-np.abs(cells - cells[:, None]) / theta[0]) + np.diag(theta[1] * variance)

    def dense(theta):
        c = matrix(theta)
        log_det = np.linalg.slogdet(c)[1] + np.log(np.linalg.inv(c).mean() * 30)
        return -(log_det + y[:, 0] @ precision(c) @ y[:, 0]) / 2

    likelihood = GaussianLikelihood(OneBandBlock(cells, variance), y, np.ones((30, 1)), probes=30)
    theta, steps = np.array([6.0, 0.3]), 1e-7 * np.eye(2)
    changes = np.array([moments(theta + step) - moments(theta) for step in steps]) / 1e-7
    score, information = likelihood.derivatives(moments(theta), changes, expected=True)
    slopes = [precision(matrix(theta)) @ (matrix(theta + s) - matrix(theta)) / 1e-7 for s in steps]
    assert likelihood.value(moments(theta)) == pytest.approx(dense(theta))
    assert_allclose(score, optimize.approx_fprime(theta, dense), rtol=1e-3)
    assert_allclose(information, np.einsum("aij,bji->ab", slopes, slopes) / 2, rtol=1e-4)


def monitoring(rng):
    flux = variations(rng, 1600, DAY / 16, bent(0.005, 0.02 / DAY), map(late, [DAY, 4 * DAY, 0]))
    *bands, reference = (nights(rng, x, np.ones(100, dtype=bool), 0.8, 0.01) for x in flux)
    return bands, reference, {"freq_range": (0.03 / DAY, 0.12 / DAY)}


def bands_in_the_reference(rng):
    flux = variations(rng, 1000, 80, bent(0.008), map(late, [900, -300, 0]))
    first, second, rest = seen(rng, flux, [1, 2, 1], 320, good=between_occultations)
    options = {"energies": [1, 2, 3], "reference_energy": (1, 4), "freq_range": (1e-4, 4e-4)}
    return [first, second], first + second + rest, options


@pytest.mark.filterwarnings("ignore:::stingray")
@pytest.mark.parametrize("source", [monitoring, bands_in_the_reference])
def test_the_regression_is_that_of_the_joint_gaussian(source, monkeypatch):
    fits, influences, influence_of = [], [], one_band.influence_of

    def keep(fit, *more):
        fits.append(fit)
        influences.append(influence_of(fit, *more))
        return influences[-1]

    monkeypatch.setattr(one_band, "influence_of", keep)
    bands, given, options = source(np.random.default_rng(3))
    sl.lag_energy_spectrum(bands, given, **options)
    reference, pieces = fits[0].modes.reference, [fit.modes.band.pieces[0] for fit in fits]
    (stack,), total, freq = reference.stacks, reference.basis.total, reference.basis.grid.freq
    # Each point's dependence on the reference's signal at each frequency: the bands, then itself.
    transfers = [*(fit.cross / np.maximum(total, 1e-300) for fit in fits), 1]
    waves = [np.exp(2j * np.pi * np.outer(p.sampling.time, freq)) for p in (*pieces, stack.pattern)]
    mixing = np.vstack([w * h * np.sqrt(total) for w, h in zip(waves, transfers, strict=True)])
    joint, own = (mixing @ mixing.conj().T).real, []
    for fit, piece, wave in zip(fits, pieces, waves, strict=False):
        incoherent = (wave * (fit.levels[1:] @ reference.basis.parts) @ wave.conj().T).real
        own.append(incoherent + np.diag(fit.levels[0] * piece.variance[0]))
    n = stack.noise.size
    shared = np.vstack([*(p.shared * np.eye(p.values.size, n) for p in pieces), np.eye(n)])
    joint += shared * stack.noise @ shared.T + linalg.block_diag(*own, np.zeros((n, n)))
    gain = joint[:-n, -n:] @ precision(joint[-n:, -n:])
    conditional, cut = joint[:-n, :-n] - gain @ joint[-n:, :-n], pieces[0].values.size

    # Eq. M30: the residuals are those from the conditional mean.
    predicted = np.split(gain @ stack.pattern.values[0], [cut])
    for fit, piece, mean in zip(fits, pieces, predicted, strict=True):
        points = piece.values[0] + (
            piece.shared * stack.noise * stack.alpha[0] if piece.shared else 0
        )
        off = (points - mean) @ fit.modes.each[0][1].modes.vectors - fit.residuals
        assert np.sqrt(np.mean(off**2 / fit.variance)) < 0.1
    # Eq. M34, but for the noise that both bands share with the reference.
    weights = [one.weights[0][0] for one in influences]
    v = linalg.block_diag(*(one.on_points for one in weights))
    expected, rho = v @ conditional @ v.T, np.array([piece.correlation for piece in pieces])
    if rho.all():
        noise = weights[0].on_noise[0] @ weights[1].on_noise[0] * np.prod(rho / np.sqrt(1 - rho**2))
        expected -= noise * (1 - np.eye(2))
    found = model_covariance(reference, influences)
    assert_allclose(found, expected, atol=0.02 * expected.diagonal().min())
    assert_allclose(found.diagonal(), [one.expected for one in influences], rtol=0.15)

"""The parts of the regression against dense matrices, written from the manual's equations."""

from dataclasses import replace

import numpy as np
import pytest
from band_sources import DAY, binary, nights, seen
from independent import bent, between_occultations, campaign, late, peak, variations
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import stingray_lagstats as sl
from stingray_lagstats._regression import estimates, one_band
from stingray_lagstats._regression.grid import FrequencyGrid, Sampling, find_modes
from stingray_lagstats._regression.psd import PsdFitter
from stingray_lagstats._regression.windows import windows_and_model


def precision(covariance):
    """P of Eq. M1, for one unknown mean."""
    inverse = np.linalg.inv(covariance + covariance.diagonal().mean())
    return inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()


def kept(monkeypatch, module, name):
    """Return a list that gets the first argument of each call of a function."""
    calls, function = [], getattr(module, name)

    def keep(first, *more):
        calls.append(first)
        return function(first, *more)

    monkeypatch.setattr(module, name, keep)
    return calls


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
    grid = FrequencyGrid(1.0, 100)
    sampling, variances = Sampling(grid, np.arange(100.0)), peak(1, 0, 1 / (14 * np.pi))(grid.freq)
    found = sampling.covariances(variances * grid.step, sampling)[0]
    assert_allclose(found - found[0], np.exp(-np.arange(100) / 7) - 1, atol=0.02)


@pytest.mark.parametrize("cells", [1, 2, 16])
def test_the_modes_give_the_precision_and_any_variance(cells):
    rng, grid = np.random.default_rng(0), FrequencyGrid(1.0, 60)
    sampling = Sampling(grid, np.sort(rng.permutation(60 * cells)[:35]) / cells)
    spectrum, noise = 1e-3 / (grid.freq + 0.01) ** 2, rng.uniform(1, 4, 35)
    # Above the Nyquist frequency, the spectrum is taken as smooth.
    other = np.where(grid.freq < 0.49, rng.random(grid.freq.size), 0.3)
    modes = find_modes(sampling, spectrum, noise, np.zeros(35, dtype=int))
    dense = precision(sampling.covariances(spectrum, sampling) + np.diag(noise))
    assert_allclose(modes.vectors / (1 + modes.signal) @ modes.vectors.T, dense, atol=1e-9)
    direct = modes.vectors.T @ sampling.covariances(other, sampling) @ modes.vectors
    assert_allclose(modes.variances(other[None])[0], direct.diagonal(), rtol=1e-5)


@pytest.mark.parametrize("psd", [bent(0.005), peak(0.2, 0, 2e-3)], ids=["red", "flat"])
def test_the_references_power_is_at_the_dense_likelihoods_maximum(psd, monkeypatch):
    fits = kept(monkeypatch, one_band, "variance_factors")
    curves = campaign(np.random.default_rng(0), psd, n=300, rates=(30, 100))
    sl.transfer_function([curves[0]], curves[1], [4e-4, 1.5e-3], subtract=False, qpos=[], dt=100)
    reference = fits[0].modes.reference
    fitted, points, (stack,) = reference.psd, reference.blocks.points, reference.stacks
    waves = np.exp(2j * np.pi * np.outer(points.time - points.time[0], fitted.grid.freq))

    def with_level(change):
        return replace(fitted, heights=np.append(fitted.heights[:-1], fitted.heights[-1] + change))

    def dense(change):
        c = (waves * with_level(change).components[0] @ waves.conj().T).real + np.diag(stack.noise)
        log_det = np.linalg.slogdet(c)[1] + np.log(np.linalg.inv(c).sum())
        return -(log_det + points.value @ precision(c) @ points.value) / 2

    fitter = PsdFitter(reference.blocks, fitted.grid, True, lambda: None)
    assert fitter._exact(with_level(0.3)).value == pytest.approx(dense(0.3))
    # The level has an error of about 0.2, and a prior of 0.5.
    best = optimize.minimize_scalar(lambda x: 2 * (fitted.heights[-1] + x) ** 2 - dense(x)).x
    assert abs(best) < 0.06


def monitoring(rng):
    flux = variations(rng, 1600, DAY / 16, bent(0.005, 0.02 / DAY), map(late, [DAY, 4 * DAY, 0]))
    *bands, reference = (nights(rng, x, np.ones(100, dtype=bool), 0.8, 0.01) for x in flux)
    return bands, reference, {"edges": np.array([0.03, 0.06, 0.12]) / DAY}


def bands_in_the_reference(rng):
    flux = variations(rng, 1000, 80, bent(0.008), map(late, [900, -300, 0]))
    first, second, rest = seen(rng, flux, [1, 2, 1], 320, good=between_occultations)
    options = {"energies": [1, 2, 3], "reference_energy": (1, 4), "edges": [1e-4, 2e-4, 4e-4]}
    return [first, second], first + second + rest, options


@pytest.mark.filterwarnings("ignore:::stingray")
@pytest.mark.parametrize("source", [monitoring, bands_in_the_reference])
def test_the_regression_is_that_of_the_joint_gaussian(source, monkeypatch):
    fits = kept(monkeypatch, one_band, "variance_factors")
    calls = kept(monkeypatch, estimates, "windows_and_model")
    bands, given, options = source(np.random.default_rng(3))
    found = sl.transfer_function(bands, given, **options)
    reference, pieces = fits[0].modes.reference, [fit.modes.band.pieces[0] for fit in fits]
    (stack,), total, freq = reference.stacks, reference.basis.total, reference.basis.grid.freq
    waves = [np.exp(2j * np.pi * np.outer(p.sampling.time, freq)) for p in (*pieces, stack.pattern)]
    n, cut = stack.noise.size, pieces[0].values.size
    shared = np.vstack([*(p.shared * np.eye(p.values.size, n) for p in pieces), np.eye(n)])

    def conditioned(transfers):
        """Return the bands' mean and covariance given the reference, without their own scatter."""
        both = zip(waves, [*transfers, 1 + 0 * freq], strict=True)
        mixing = np.vstack([wave * h.conj() * np.sqrt(total) for wave, h in both])
        joint = (mixing @ mixing.conj().T).real + shared * stack.noise @ shared.T
        gain = joint[:-n, -n:] @ precision(joint[-n:, -n:])
        return gain @ reference.blocks.points.value, joint[:-n, :-n] - gain @ joint[-n:, :-n]

    # Eq. M3: the residuals are those from the conditional mean.
    mean, covariance = conditioned([fit.cross.conj() / total for fit in fits])
    for fit, own in zip(fits, np.split(mean, [cut]), strict=True):
        off = (fit.modes.band.points.value - own) @ fit.modes.scatters[0].modes.vectors
        assert np.sqrt(np.mean((off - fit.residuals) ** 2 / fit.variance)) < 0.1

    # Eq. M5: for any other H, the estimates' mean is the weights times its conditional mean.
    weights = linalg.block_diag(*(e.matrix @ e.band.weights[0].on_points for e in calls[0]))
    scale = 3 / found.edges[-1]

    def other(nu):
        return np.outer([1, 0.5j], np.cos(7 * scale * nu) * np.exp(2j * scale * nu))

    of_noise = conditioned(0 * other(freq))[0]
    direct = weights @ (conditioned(other(freq))[0] - of_noise)
    # Uneven times are rounded by 0.01 of a step, which is a few milliradians.
    assert_allclose(found.expected(other).view(float).ravel(), direct, atol=2e-3)

    # Eq. N9, but for the noise that both bands share with the reference.
    scatter, common = [], []
    for fit, piece, wave in zip(fits, pieces, waves, strict=False):
        incoherent = wave * (fit.levels.values[1:] @ reference.basis.parts) @ wave.conj().T
        noise = fit.levels.values[0] * piece.variance[0]
        scatter.append(incoherent.real + np.diag(noise))
        common.append(np.sqrt(noise / (1 - piece.correlation**2)) * piece.correlation)
    covariance += linalg.block_diag(*scatter)
    if pieces[0].correlation:
        covariance -= np.kron(1 - np.eye(2), np.diag(common[0] * common[1]))
    expected = weights @ covariance @ weights.T
    assert_allclose(
        windows_and_model(calls[0])[1], expected, 0.01, 0.02 * expected.diagonal().min()
    )


def test_long_data_whose_bands_share_a_rounded_delay_have_the_same_lags(monkeypatch):
    """The prior on a faint band's slope must follow its own delay, or its lag loses 8%."""
    bands, reference, options, _ = binary(np.random.default_rng(0), 300)
    rounded = sl.lag_energy_spectrum(bands, reference, **options, qpos=[])
    monkeypatch.setattr("stingray_lagstats._regression.reference._MOST_SAMPLED", 10**6)
    exact = sl.lag_energy_spectrum(bands, reference, **options, qpos=[])
    assert_allclose(rounded.lag, exact.lag, rtol=0.025)
    assert_allclose(rounded.lag_err, exact.lag_err, rtol=0.05)

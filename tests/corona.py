"""Eight bands with a hard lag and an echo, from the independent simulator, and their true H."""

import numpy as np
from band_sources import seen
from energy_sources import total
from independent import bent, between_occultations, variations

ENERGIES = np.array([0.3, 0.5, 0.8, 1.3, 2, 3.5, 5, 7, 10])
# The last rate is that of photons which are in the reference alone, and have no lag.
RATES = np.array([4, 3, 2, 1, 0.6, 0.3, 0.2, 0.1, 4])
ECHOES = np.array([0.54, 0.6, 0.24, 0.06, 0.06, 0.15, 0.42, 0.18, 0])
EDGES = 5e-5 * 2.0 ** np.arange(6)
OPTIONS = {"energies": ENERGIES, "reference_energy": (0.3, 12)}
VARIANTS = {
    "plain": {},
    "orbital gaps": {"n": 600, "good": between_occultations},
    "PSD of index 2.5": {"psd": lambda nu: 8 * (nu / 1e-4) ** -2.5},
}


def _behind_the_driver(nu):
    slopes = np.append(0.075 * np.log(ENERGIES[:-1] * ENERGIES[1:]), 0)
    direct = np.exp(1j * np.outer(slopes, 5e-4 / (5e-4 + nu)))
    top_hat = np.sinc(250 * nu) * np.exp(500j * np.pi * nu)
    return (direct + np.outer(ECHOES, top_hat)) / (1 + ECHOES[:, None])


def true_transfer(nu):
    """Return each band's H behind the reference, which is the sum of all the photons."""
    each = _behind_the_driver(nu)
    return each[:-1] / np.average(each, axis=0, weights=RATES)


def corona(rng, psd=None, n=400, **sampling):
    """Return the bands and the reference, each as two observations in 200 s bins."""
    responses = [lambda nu, k=k: _behind_the_driver(nu)[k].conj() for k in range(RATES.size)]
    visits = []
    for start in (0, 1e6):
        flux = variations(rng, 4 * n, 50, psd or bent(0.008), responses)
        curves = seen(rng, flux, RATES, 200, start=start, **sampling)
        visits.append([*curves[:-1], total(curves)])
    *bands, reference = map(list, zip(*visits, strict=True))
    return bands, reference


def offsets(found, truth=true_transfer):
    """Return the real and imaginary offsets from a folded truth in σ, and their χ² per dof."""
    off = (found.value - found.expected(truth)).view(float).ravel()
    covariance = found.value_covariance
    sigmas = (off / np.sqrt(covariance.diagonal())).reshape(*found.value.shape, 2)
    return sigmas, off @ np.linalg.solve(covariance, off) / off.size

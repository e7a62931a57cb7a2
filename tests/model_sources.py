"""Sources for the fits of models, from the independent simulator, each with its true values."""

import numpy as np
from band_sources import DAY, nights, seen
from energy_sources import total
from independent import bent, between_occultations, observe, peak, variations
from scipy import fft, stats

import stingray_lagstats as sl

ENERGIES = np.array([0.3, 0.6, 1, 1.6, 2.6, 4, 5.5, 7, 10])
# The last are the photons that the reference alone has.
RATES = np.array([5, 3.5, 2, 1.2, 0.7, 0.35, 0.2, 0.15, 3])
REFLECTED = np.array([1, 0.8, 0.3, 0.1, 0.1, 0.3, 0.8, 0.3, 0])
ECHO = {"hard": 0.2, "strength": 0.8, "delay": 220.0}
BOUNDS = {"hard": (0, 0.4), "strength": (0, 2), "delay": (50, 600)}
EDGES = 4e-5 * 2.0 ** np.arange(7)
VARIANTS = {
    "plain": {},
    "orbital gaps": {"n": 600, "good": between_occultations},
    "PSD of index 2.4": {"psd": lambda nu: 9 * (nu / 1e-4) ** -2.4},
}


def _behind_the_driver(nu, hard, strength, delay, index=None):
    """The hard lag's phase bends at 0.4 mHz, unless the lag is a power law of some index."""
    slopes = np.append(hard * np.log(ENERGIES[:-1] * ENERGIES[1:]) / 2, 0)
    shape = 1 / (1 + nu / 4e-4) if index is None else (nu / 1e-4) ** (1 - index)
    direct = np.exp(1j * np.outer(slopes, shape))
    echo = np.outer(strength * REFLECTED, np.exp(2j * np.pi * nu * delay) * np.sinc(nu * delay))
    return (direct + echo) / (1 + strength * REFLECTED[:, None])


def with_echo(freq, hard, strength, delay):
    """Return each band's H behind the sum of all photons."""
    each = _behind_the_driver(freq, hard, strength, delay)
    return each[:-1] / (RATES @ each / RATES.sum())


def echoing(rng, truth=ECHO, psd=None, n=400, **sampling):
    """Return the transfer function of two observations in 200 s bins."""
    shapes = [lambda nu, k=k: _behind_the_driver(nu, **truth)[k].conj() for k in range(RATES.size)]
    visits = []
    for start in (0, 1e6):
        flux = variations(rng, 4 * n, 50, psd or bent(0.007, 3e-4), shapes)
        curves = seen(rng, flux, RATES, 200, start=start, **sampling)
        visits.append([*curves[:-1], total(curves)])
    *bands, reference = map(list, zip(*visits, strict=True))
    return sl.transfer_function(
        bands, reference, EDGES, energies=ENERGIES, reference_energy=(0.3, 12)
    )


WAVELENGTHS = np.array([2250, 3500, 4700, 6200, 8700])
DISC = {"norm": 0.8 * DAY, "width": 1.0}


def disc_curves(rng, norm=DISC["norm"], width=DISC["width"], n_nights=220):
    """Return bands whose log-normal responses were summed in time, and a reference at 1900 Å."""
    step, responses = DAY / 16, []
    for mean in norm * ((WAVELENGTHS / 1900) ** (4 / 3) - 1):
        shape = stats.lognorm(width, scale=mean / np.exp(width**2 / 2))

        def response(nu, shape=shape):
            edges = step * (np.arange(round(1 / (nu[0] * step)) + 1) - 0.5)
            return fft.rfft(np.diff(shape.cdf(edges)))[1:]

        responses.append(response)
    flux = variations(rng, 16 * n_nights, step, bent(0.005, 0.015 / DAY, 2.3), [*responses, 1])
    flux *= np.array([0.9, 0.7, 0.6, 0.5, 0.4, 1])[:, None]
    for band in flux[:-1]:
        band += variations(rng, band.size, step, bent(0.0005, 0.002 / DAY, 3), [1])[0]
    *bands, reference = (nights(rng, x, np.ones(n_nights, dtype=bool), 0.7, 0.008) for x in flux)
    return bands, reference


def skewed(rng, **options):
    curves = disc_curves(rng, **options)
    return sl.transfer_function(*curves, wavelengths=WAVELENGTHS, reference_wavelength=1900)


QPO = {
    "freq": 3.0,
    "rms": 0.08,
    "phases": np.array([0.5, -0.2, -0.6]),
    "gains": np.array([0.9, 1.3, 1.8]),
}
NOISE_PHASE = 0.15


def with_qpo(rng, duration=500, incoherent=0.0, harmonic=0.0, **options):
    """Return the transfer function of a QPO on noise of rms 0.22, in bins of 1/32 s."""
    n, step = 128 * duration, 1 / 128
    of_noise = [np.exp(-1j * NOISE_PHASE)] * 3 + [1]
    of_qpo = [*QPO["gains"] * np.exp(-1j * QPO["phases"]), 1]
    flux = variations(rng, n, step, peak(0.22, 0, 1.5), of_noise, 1)
    flux += variations(rng, n, step, peak(QPO["rms"], QPO["freq"], 0.2), of_qpo, 1)
    if harmonic:
        flux += variations(rng, n, step, peak(harmonic, 2 * QPO["freq"], 0.4), [1j] * 3 + [1], 1)
    if incoherent:
        flux += variations(rng, n, step, peak(incoherent, 0, 1.5), [0, 0, 1, 0], 1)
    *bands, reference = (observe(rng, x, 2500, 1 / 32, 4) for x in flux)
    options = {"qpos": [QPO["freq"]], "energies": [1, 2, 4, 8], "subtract": False} | options
    return sl.transfer_function(bands, reference, **options)

"""Bands whose amplitudes have a known shape, from the independent simulator.

Each source returns its bands, its reference, the keywords for it, a segment size, its H as a
function of frequency, and the shape of its rms unless that is |H|.
"""

import band_sources
import corona
import numpy as np
from astropy.modeling import custom_model
from energy_sources import total, within_total
from independent import bent, late, observe, peak, variations

import stingray_lagstats as sl

NAMES = ("covariance", "rms", "real", "imag")
GAINS, RATES = np.linspace(0.6, 1.5, 8), np.geomspace(600, 60, 8)
PHASES = np.linspace(-0.3, 0.7, 8)


def binary(rng, reference_rate=None, second=0.0, brightness=1):
    """Band-limited noise; a `second` process, which the reference lacks, has its own shape."""
    h, n, psd = GAINS * np.exp(1j * PHASES), 16 * 320, peak(0.15, 0, 1)
    flux = variations(rng, n, 1 / 16, psd, [*h.conj(), 1], 1)
    other = second * np.linspace(1, 0.2, 8)
    flux[:-1] += variations(rng, n, 1 / 16, psd, other, 1)
    bands = [observe(rng, x, brightness * r, 1 / 16) for x, r in zip(flux, RATES, strict=False)]
    options = within_total(8) | {"freq_range": (0.5, 2), "dt": 1 / 16}
    if reference_rate is None:
        return bands, total(bands), options, 8, lambda _: h / np.average(h, weights=RATES), None
    options |= {"reference_energy": (10, 12)}
    reference = observe(rng, flux[-1], reference_rate, 1 / 16)
    return bands, reference, options, 8, lambda _: h, np.hypot(GAINS, other)


def agn(rng):
    """Red noise with delays, in few cycles."""
    delays, rates = np.linspace(0, 150, 8), np.geomspace(8, 1, 8)
    flux = variations(rng, 2400, 62.5, bent(0.004), map(late, [*delays, 0], [*GAINS, 1]))
    *bands, reference = band_sources.seen(rng, flux, [*rates, 5], 250)
    options = within_total(8) | band_sources.AGN | {"reference_energy": (10, 12)}
    # Amplitudes are fractions of the mean that was observed, which slow variations move.
    gains = GAINS * rates / [band.meanrate for band in bands]
    return bands, reference, options, 1e4, lambda nu: gains * np.exp(2j * np.pi * nu * delays), None


def echo(rng):
    """Two observations, and a reference that holds the bands and other photons."""
    options = corona.OPTIONS | {"freq_range": (2e-4, 4e-4)}
    return (
        *corona.corona(rng),
        options,
        1e4,
        lambda nu: corona.true_transfer(np.array([nu]))[:, 0],
        None,
    )


SOURCES = {
    "binary, within the reference": binary,
    "binary, separate reference": lambda rng: binary(rng, 20_000, brightness=30),
    "binary, faint reference": lambda rng: binary(rng, 100),
    "binary, partly coherent": lambda rng: binary(rng, 1000, 0.8),
    "AGN, separate reference": agn,
    "corona and echo": echo,
}


def measure(source, route, seed):
    """Return a spectrum, and the true shape of each of its quantities."""
    bands, reference, options, size, transfer, rms = source(np.random.default_rng(seed))
    size = size if route == "segments" else None
    found = sl.lag_energy_spectrum(bands, reference, size, **options)
    h = transfer(found.freq[0])
    shapes = abs(h), abs(h) if rms is None else rms, h.real, h.imag
    return found, dict(zip(NAMES, shapes, strict=True))


def scaled(found, shape):
    """Return a model that is a free norm times one value for each band."""
    centres = np.sqrt(found.energy_low * found.energy_high)
    return custom_model(lambda energy, norm=0.01: norm * np.interp(energy, centres, shape))()


def shape_trial(source, route, seed):
    """Return χ² per degree of freedom, the norm and its error, for each quantity's true shape."""
    found, shapes = measure(source, route, seed)
    fits = [found.fit(scaled(found, shape), quantity=name) for name, shape in shapes.items()]
    return np.transpose([(f.chi2 / f.dof, f.params["norm"], f.errors["norm"]) for f in fits])

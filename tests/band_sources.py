"""Many bands with known lags, from the independent simulator.

Each source returns its bands, its reference, the keywords for it, and its true lags as a function
of frequency.
"""

import numpy as np
from energy_sources import total, within_total
from independent import bent, between_occultations, late, observe, peak, variations

DAY = 86400
RATES = np.array([5, 3, 1.5, 0.8, 0.4])
DELAYS = np.array([0, 40, 90, 160, 250])
AGN = {"freq_range": (1.5e-4, 5e-4)}
APART = {"subtract": False, "energies": np.arange(1, 7)}
NAMES = [2200, 3500, 4800, 6200, 8900]


def always(lags):
    return lambda freq: np.asarray(lags, dtype=float)


def seen(rng, flux, rates, dt, **options):
    """Return a curve for each row, all about one mean of zero."""
    flux = flux - flux.mean()
    return [observe(rng, x, rate, dt, 4, **options) for x, rate in zip(flux, rates, strict=True)]


def in_their_sum(bands, rates, delays=DELAYS, **options):
    lags = always(delays - delays @ rates / rates.sum())
    return bands, total(bands), within_total(len(bands)) | options, lags


def agn(rng, psd=None, rates=RATES, n=500, **options):
    flux = variations(rng, 4 * n, 62.5, psd or bent(0.008), map(late, DELAYS))
    return in_their_sum(seen(rng, flux, rates, 250, **options), rates, **AGN)


def steep(rng):
    return agn(rng, lambda nu: 8 * (nu / 1e-4) ** -2.7, 20 * RATES)


def faint(rng):
    """The reference's noise, which the bands share, is half as strong as its signal."""
    delays, rates = np.array([-150, 0, 150, 300]), np.full(4, 0.1)
    flux = variations(rng, 9600, 62.5, bent(0.008), map(late, delays))
    return in_their_sum(seen(rng, flux, rates, 250), rates, delays, **AGN)


def three_observations(rng):
    """Orbital gaps, and a source whose brightness and rms spectrum change between visits."""
    visits = []
    for number, (brightness, hardness) in enumerate([(1, 0), (3, 0.25), (0.5, -0.2)]):
        gains = [*(1 + hardness * np.linspace(-1, 1, 5)), 1]
        flux = variations(rng, 1200, 80, bent(0.008, 1e-4), map(late, [*DELAYS, 0], gains))
        options = {"start": 1e7 * number, "good": between_occultations}
        visits.append(seen(rng, flux, brightness * np.append(RATES, 8), 320, **options))
    *bands, reference = map(list, zip(*visits, strict=True))
    return bands, reference, APART | {"freq_range": (6e-5, 2.5e-4)}, always(DELAYS)


def _partly_coherent(rng, n):
    """A second process that grows with energy, and a third in each band alone."""
    flux = variations(rng, 4 * n, 62.5, bent(0.004), map(late, [*DELAYS, 0]))
    flux += variations(rng, 4 * n, 62.5, bent(0.004, 4e-4), [0, 0.2, 0.4, 0.5, 0.6, 0])
    for row in flux[:5]:
        row += variations(rng, 4 * n, 62.5, bent(0.004), [0.2])[0]
    return flux


def partly_coherent(rng):
    *bands, reference = seen(rng, _partly_coherent(rng, 500), [*(4 * RATES), 20], 250)
    return bands, reference, APART | AGN, always(DELAYS)


def flare(rng):
    """For a tenth of the time the source, and so its variations, is up to five times as bright."""
    time = 62.5 * np.arange(2000) - np.append(DELAYS, 0)[:, None]
    brightness = 1 + 4 * np.exp(-0.5 * ((time - rng.uniform(3e4, 9e4)) / 4000) ** 2)
    flux = brightness * (1 + _partly_coherent(rng, 500)) - 1
    *bands, reference = (
        observe(rng, x, rate, 250, 4) for x, rate in zip(flux, [*RATES, 10], strict=True)
    )
    return bands, reference, APART | AGN, always(DELAYS)


def large_phases(rng):
    """Across orbital gaps, with phases of -1 to 5 rad."""
    delays = np.array([-500, 700, 1200, 1800, 2500])
    flux = variations(rng, 3200, 80, bent(0.008), map(late, [*delays, 0]))
    *bands, reference = seen(rng, flux, [3] * 5 + [10], 320, good=between_occultations)
    return bands, reference, APART | AGN, always(delays)


def constant_phases(rng):
    """Lags that fall as 1/ν, in bands from very bright to faint."""
    phases = np.array([0.1, 0.5, -1, 1.5, 0.6])
    flux = variations(rng, 2000, 62.5, bent(0.008), np.exp(-1j * np.append(phases, 0)))
    *bands, reference = seen(rng, flux, [30, 10, 3, 1, 0.2, 10], 250)
    return bands, reference, APART | AGN, lambda freq: phases / (2 * np.pi * freq)


def qpo(rng):
    """A QPO in the range that grows with energy, and one above it with phases of its own."""
    gains = [0.5, 1, 1.5, 2, 2.5, 1]
    flux = variations(rng, 2400, 50, bent(0.002), map(late, [*DELAYS, 0]))
    flux += variations(rng, 2400, 50, peak(0.05, 3.5e-4, 1e-5), map(late, [*DELAYS, 0], gains))
    turns = np.exp(-1j * np.array([1, -1, 0.5, 2, -2, 0]))
    flux += variations(rng, 2400, 50, peak(0.05, 7e-4, 2e-6), turns)
    *bands, reference = seen(rng, flux, [*RATES, 10], 200)
    return bands, reference, APART | AGN, always(DELAYS)


def binary(rng, duration=400, rates=60 * RATES, dt=1 / 32):
    """Band-limited noise in many blocks."""
    delays = np.linspace(0, 0.04, len(rates))
    flux = variations(rng, round(duration / dt), dt, peak(0.2, 0, 0.7), map(late, delays), 1)
    bands = [observe(rng, x, rate, dt) for x, rate in zip(flux, rates, strict=True)]
    return in_their_sum(bands, rates, delays, freq_range=(0.5, 2), dt=dt)


def nights(rng, flux, observed, share, error):
    """Return a band at its own random nights, with errors that differ by a factor of three."""
    night = np.flatnonzero(observed & (rng.random(observed.size) < share))
    index = 16 * night + rng.integers(0, 6, night.size)
    errors = error * 3 ** rng.uniform(-0.5, 0.5, night.size)
    return index * DAY / 16, rng.normal(1 + flux[index], errors), errors


def disc(rng, norm=0.7 * DAY):
    """One season, with lags that grow as the wavelength to the 4/3 and a slow, unrelated drift."""
    lags = norm * ((np.array(NAMES) / 1900) ** (4 / 3) - 1)
    flux = variations(rng, 16 * 220, DAY / 16, bent(0.005, 0.015 / DAY, 2.3), map(late, [*lags, 0]))
    flux += variations(rng, 16 * 220, DAY / 16, bent(0.001, 0.002 / DAY, 3), [1] * 5 + [0])
    *bands, reference = (nights(rng, x, np.ones(220, dtype=bool), 0.7, 0.012) for x in flux)
    options = {"wavelengths": NAMES, "reference_wavelength": 1900}
    return bands, reference, options | {"freq_range": (0.02 / DAY, 0.08 / DAY)}, always(lags)


def short_campaign(rng):
    """Three cycles' worth of the range, in bands with a coherence of 0.86."""
    lags, psd = DAY * np.array([1, 2, 3, 4]), bent(0.005, 0.015 / DAY, 2.3)
    flux = variations(rng, 16 * 120, DAY / 16, psd, map(late, [*lags, 0]))
    for row in flux[:4]:
        row += variations(rng, 16 * 120, DAY / 16, psd, [0.4])[0]
    *bands, reference = (nights(rng, x, np.ones(120, dtype=bool), 0.9, 0.004) for x in flux)
    options = {"wavelengths": NAMES[1:], "freq_range": (0.025 / DAY, 0.05 / DAY)}
    return bands, reference, options, always(lags)


def emission_lines(rng):
    """Two seasons, with echoes of up to more than a period."""
    lags, days = DAY * np.array([4, 12, 25, 45]), np.arange(565)
    flux = variations(rng, 16 * 565, DAY / 16, bent(0.005, 0.015 / DAY, 2.3), map(late, [*lags, 0]))
    *bands, reference = (nights(rng, x, days % 365 < 200, 0.5, 0.012) for x in flux)
    options = {"wavelengths": [4686, 4861, 5876, 6563], "freq_range": (0.012 / DAY, 0.05 / DAY)}
    return bands, reference, options, always(lags)


SOURCES = {
    "AGN": agn,
    "PSD of index 2.7": steep,
    "faint, with shared noise": faint,
    "three observations with gaps": three_observations,
    "partly coherent": partly_coherent,
    "the same with a flare": flare,
    "phases up to 5 rad across gaps": large_phases,
    "constant phases": constant_phases,
    "two QPOs": qpo,
    "binary": binary,
    "disc": disc,
    "three cycles, partly coherent": short_campaign,
    "emission lines in two seasons": emission_lines,
}

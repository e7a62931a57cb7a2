"""Models, data and comparisons that several test files use."""

import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose
from stingray import EventList, Lightcurve

import stingray_lagstats as sl
from stingray_lagstats._inputs.points import gather
from stingray_lagstats._inputs.reading import read_any

# stingray warns of few segments, and divides by zero in errors that are not used here.
STINGRAYS_WARNINGS = pytest.mark.filterwarnings(
    "ignore:::stingray",
    "ignore:.*encountered in:RuntimeWarning",
    "ignore:table path was not set",
)
CARRIES = "A flare or bad points dominate the result"
FLARE_WARNING = pytest.mark.filterwarnings(f"ignore:{CARRIES}")
# For tests of what segments measure; others test that they warn of their bias.
LEAKAGE_WARNING = pytest.mark.filterwarnings("ignore:.*(Leakage biases|allows for the segments')")


def with_warnings(task, *arguments, **options):
    """Return a task's result, and the texts of the warnings that it drew."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = task(*arguments, **options)
    return found, [str(one.message) for one in caught]


def agn(lag=50, **options):
    lag = sl.ConstantLag(lag) if np.isscalar(lag) else lag
    return sl.CrossSpectrumModel(sl.BendingPowerLaw(), lag, **options)


def pair(model, duration, dt=100, rng=1, **options):
    return sl.simulate_pair(model, duration=duration, dt=dt, rng=rng, **options)


def measure(model, m, segment_size=20_400, rng=1, snr=None, **options):
    sampling = options.get("sampling", "binned")
    curves = pair(model, m * segment_size, rng=rng, snr=snr, sampling=sampling)
    return sl.lag_spectrum(*curves, segment_size, **options)


def lightcurve(counts, dt=1.0, start=0.0, **options):
    time = start + (np.arange(len(counts)) + 0.5) * dt
    return Lightcurve(time, np.array(counts, dtype=float), dt=dt, skip_checks=True, **options)


def rows_of(lc, kept):
    """Return some of a curve's rows, with no GTI to mark the gaps."""
    return Lightcurve(lc.time[kept], lc.counts[kept], dt=lc.dt, skip_checks=True)


def reference_table(name):
    return Table.read(Path(__file__).parent / "reference" / f"{name}.csv")


def assert_same_lags(first, second, rtol=1e-9):
    assert_allclose(first.m, second.m)
    assert_allclose(first.freq, second.freq, rtol=rtol)
    assert_allclose(first.phase, second.phase, atol=100 * rtol)
    assert_allclose(first.coherence, second.coherence, atol=10 * rtol)


def assert_within(value, expected, error, sigmas=4):
    """Allow a few times the Monte Carlo error."""
    scores = np.abs(np.asarray(value) - expected) / error
    assert np.max(scores) < sigmas, f"{value} is {np.max(scores):.1f}σ from {expected}"


def share_error(share, n):
    return np.sqrt(share * (1 - share) / n)


def write_fits(path, columns, gti=None, name="RATE", gti_name="GTI", units=None, **keywords):
    """Write a table and its GTIs, which may be a dict of them by extension name."""
    table = fits.table_to_hdu(Table(columns, units=units))
    table.name = name
    table.header.update(keywords)
    hdus = [fits.PrimaryHDU(), table]
    extensions = {} if gti is None else gti if isinstance(gti, dict) else {gti_name: gti}
    for label, rows in extensions.items():
        hdus.append(fits.table_to_hdu(Table(np.array(rows, dtype=float), names=("START", "STOP"))))
        hdus[-1].name = label
    fits.HDUList(hdus).writeto(path, overwrite=True)
    return path


def write_curve(path, lc, **keywords):
    columns = {"TIME": lc.time, "RATE": lc.counts / lc.dt, "ERROR": lc.counts_err / lc.dt}
    return write_fits(path, columns, TIMEDEL=lc.dt, **keywords)


def photons(delays=(0.0, 0.05), duration=400, rate=300, rng=1, start=0.0):
    """Return events in which the band from i + 1 to i + 2 keV lags by ``delays[i]``."""
    generator, dt = np.random.default_rng(rng), 0.005
    psd = sl.BendingPowerLaw(0.12, 0.7, 0, 2)
    model = sl.CrossSpectrumModel(psd, sl.ConstantLag())
    driver = pair(model, duration + 2, dt, generator, lognormal=True, mean_rate=rate)[0]
    times, energies = [], []
    for index, delay in enumerate(delays):
        time = np.repeat(driver.time, generator.poisson(driver.counts)) - 1 + delay
        time += generator.uniform(-dt / 2, dt / 2, time.size)
        times.append(time[(time > 0) & (time < duration)])
        energies.append(generator.uniform(index + 1.01, index + 1.99, times[-1].size))
    time, energy = np.concatenate(times), np.concatenate(energies)
    order = np.argsort(time)
    gti = np.array([[start, start + duration]], dtype=float)
    return EventList(start + time[order], energy=energy[order], gti=gti, skip_checks=True)


def band_curves(events, dt):
    """Bin `photons` that start at zero with plain numpy: a curve for each band, softest first."""
    energies = np.arange(1, int(events.energy.max()) + 2)
    edges = dt * np.arange(round(events.gti[0, 1] / dt) + 1)
    counts = np.histogram2d(events.energy, events.time, (energies, edges))[0]
    return [lightcurve(values, dt) for values in counts]


def as_points(band, reference, options):
    """Return the light curves that likelihood_lags takes from two inputs, and its notes on them."""
    given = read_any([band], reference, options, "likelihood_lags")
    inputs = gather(given, None, False, None)
    (found,) = inputs.bands
    return SimpleNamespace(curves=(found.curves, inputs.reference), notes=inputs.notes)

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling import models as astropy_models
from helpers import assert_within, lightcurve
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import stingray_lagstats as sl

NOISE, LINE = sl.Lorentzian(0.2, 0, 0.02), sl.Lorentzian(0.1, 0.06, 0.01)
# Each band's amplitude over the reference's, and its phase lag, in each component.
OF_NOISE, OF_LINE = np.array([1.5j, 0.5]), np.array([1, 2 * np.exp(-1j)])
HARD_LAG = {"slope": 30, "offset": 5, "index": 0.7, "pivot": 1e-3}


def scaled(psd, h, **options):
    lag = sl.ConstantPhase(np.angle(h))
    return sl.CrossSpectrumModel(lambda f: abs(h) ** 2 * psd(f), lag, reference_psd=psd, **options)


def matrices(curves, n):
    """Return each segment's cross spectra between all curves, under a Hann taper."""
    segments = np.array([lc.countrate / lc.meanrate - 1 for lc in curves]).reshape(3, -1, n)
    window = np.hanning(n + 1)[:-1]
    x = np.fft.rfft(segments * window) * np.sqrt(2 / np.sum(window**2))
    return np.einsum("asf,bsf->sfab", x.conj(), x)


@pytest.mark.parametrize("coherence", [1, 0.5])
def test_every_pair_of_bands_has_the_cross_spectrum_of_the_components(coherence):
    both = zip(OF_NOISE, OF_LINE, strict=True)
    models = [scaled(NOISE, a) + scaled(LINE, b, coherence=coherence) for a, b in both]
    bands, reference = sl.simulate_bands(models, duration=2**15, dt=1, mean_rate=[1, 5, 9], rng=1)
    assert [round(lc.meanrate, 6) for lc in (*bands, reference)] == [1, 5, 9]
    freq, used = np.fft.rfftfreq(256)[4:24], slice(4, 24)
    noise, line = np.append(OF_NOISE, 1), np.append(OF_LINE * coherence**0.5, 1)
    of_line = np.outer(line, line.conj())
    np.fill_diagonal(of_line, np.abs(np.append(OF_LINE, 1)) ** 2)
    gain = np.sinc(freq) ** 2
    expected = (gain @ NOISE(freq)) * np.outer(noise, noise.conj()) + (gain @ LINE(freq)) * of_line
    each = matrices([*bands, reference], 256)[:, used].sum(axis=1)
    for part in (np.real, np.imag):
        error = part(each).std(axis=0) / np.sqrt(len(each)) + 1e-12
        assert_within(part(each).mean(axis=0), part(expected), error)


def test_bands_share_the_trend_of_variations_longer_than_the_curves():
    psd = astropy_models.PowerLaw1D(1e-6, 1e-2, 2.95)
    models = [scaled(psd, 2.0), scaled(psd, -1.0)]
    bands, reference = sl.simulate_bands(models, duration=64, dt=1, rng=1)
    for band, h in zip(bands, (2, -1), strict=True):
        variation = reference.counts - 1
        assert_allclose(band.counts - 1, h * variation, atol=1e-3 * variation.std())


def test_one_band_is_a_pair():
    options = {"duration": 100, "dt": 1, "snr": (3, 4), "rng": 1}
    [band], reference = sl.simulate_bands([scaled(NOISE, 1j)], **options)
    pair = sl.simulate_pair(scaled(NOISE, 1j), **options)
    assert_array_equal([band.counts, reference.counts], [lc.counts for lc in pair])


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        ([scaled(NOISE, 1), scaled(LINE, 1)], {}, "different PSDs for the reference"),
        ([scaled(NOISE, 1), scaled(NOISE, 1) + scaled(LINE, 1)], {}, "same components"),
        ([scaled(NOISE, 1)] * 2, {"mean_rate": (1, 2)}, "2 bands and then the reference's"),
        ([NOISE, NOISE], {}, "CrossSpectrumModel is needed"),
        (scaled(NOISE, 1), {}, "list of models"),
        ([], {}, "list of models"),
    ],
)
def test_bands_that_cannot_be_one_source_are_refused(models, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sl.simulate_bands(models, duration=100, dt=1, **options)


def test_band_models_have_the_equations_of_the_built_in_models():
    freq, psd = np.geomspace(1e-4, 2e-3, 5), sl.BendingPowerLaw()
    echo = {"delay": 0.3 * u.ks, "reference_echo": 0.1, "echo_0": 0.3, "echo_1": -0.1}
    soft, hard = sl.band_models(psd, "reverberation", HARD_LAG | echo, energies=[0.5, 2, 50])
    time = np.linspace(150, 450, 4001)[:, None]
    late = np.exp(2j * np.pi * freq * (time[1:] + time[:-1]) / 2).mean(axis=0)
    for model, decades, share in ((soft, 0, 0.4), (hard, 1, 0)):
        direct = np.exp(2j * np.pi * freq * (5 + 30 * decades) * (freq / 1e-3) ** -0.7)
        h = ((1 - share) * direct + share * late) / (0.9 + 0.1 * late)
        assert_allclose(model(freq), h * psd(freq), rtol=1e-6)
        assert_allclose(model.psd(freq), np.abs(h) ** 2 * psd(freq), rtol=1e-6)
    [disc] = sl.band_models(
        psd, "disc", {"norm": 10, "width": 0.5}, wavelengths=[8000], reference_wavelength=1000
    )
    assert disc.lag(1e-6) == pytest.approx(150, rel=1e-3)


def test_band_models_take_a_function():
    def delayed(freq, delay):
        return np.exp(2j * np.pi * np.outer([1, 2], freq) * delay)

    models = sl.band_models(NOISE, delayed, {"delay": 3}, energies=[1, 2, 3])
    assert [model.lag(0.01) for model in models] == pytest.approx([3, 6])
    assert "band 1 of delayed" in repr(models[1])
    with pytest.raises(ValueError, match="a row for each band"):
        sl.band_models(NOISE, delayed, {"delay": 3}, energies=[1, 2, 3, 4])[0](0.01)


@pytest.mark.parametrize(
    ("model", "values", "options", "message"),
    [
        ("hard_lag", {"slope": 1}, {"energies": [1, 2, 3]}, "values for offset, index, pivot"),
        ("hard_lag", {"offset": 1, "index": 1, "pivot": 1}, {"energies": [1, 2]}, "for slope"),
        ("hard_lag", HARD_LAG | {"slop": 1}, {"energies": [1, 2, 3]}, "`parameters` names 'slop'"),
        ("hard_lag", HARD_LAG, {}, "either"),
        ("hard_lag", HARD_LAG, {"wavelengths": [1000]}, "model of energy"),
        ("hard_lag", HARD_LAG, {"energies": [1, 2], "response": "tophat"}, "a disc's"),
        ("hard_lag", [1, 2], {"energies": [1, 2]}, "by name"),
        (sl.ConstantLag(1), None, {"energies": [1, 2]}, "CrossSpectrumModel"),
    ],
)
def test_band_models_refuse_what_is_incomplete(model, values, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sl.band_models(NOISE, model, values, **options)


def steady(rate, **options):
    return lightcurve(np.full(2000, rate / 10), dt=0.1, **options)


@pytest.mark.parametrize("dead_time", [0, 2e-3])
def test_events_have_the_waiting_times_of_a_non_paralysable_detector(dead_time):
    bands = [steady(100), steady(300)]
    events = sl.simulate_events(bands, [1, 2, 10], dead_time=dead_time, rng=1)
    assert stats.kstest(np.diff(events.time), stats.expon(dead_time, 1 / 400).cdf).pvalue > 1e-3
    assert_within(np.mean(events.energy < 2), 0.25, np.sqrt(0.25 * 0.75 / events.time.size))
    again = sl.simulate_events(bands, [1, 2, 10], dead_time=dead_time, rng=1)
    assert_array_equal(events.time, again.time)


def test_events_follow_the_light_curve_within_its_gtis():
    gti = [[1000, 1040], [1060, 1100]]
    options = {"duration": 100, "dt": 1, "start": 1000, "mean_rate": 500, "gti": gti}
    band, _ = sl.simulate_pair(scaled(NOISE, 1), **options, rng=1)
    events = sl.simulate_events([band], [1, 2], rng=2)
    assert_allclose(events.gti, gti)
    counts = np.histogram(events.time, np.arange(1000, 1101))[0]
    assert not counts[40:60].any()
    assert_within(np.delete(counts, slice(40, 60)), band.counts, np.sqrt(band.counts))


@pytest.mark.parametrize(
    ("bands", "energies", "message"),
    [
        (steady(1), [1, 2], "list of Lightcurves"),
        ([steady(1)], [1, 2, 3], "the 1 band"),
        ([steady(1)], [1, 2] * u.chan, "in keV"),
        ([steady(1), steady(1, start=0.5)], [1, 2, 3], "same time bins"),
        ([steady(1e-9)], [1, 2], "No photon"),
        (sl.simulate_pair(scaled(NOISE, 1), duration=9, dt=1, snr=9, rng=1), [1, 2, 3], "noise"),
    ],
)
def test_events_are_refused_for_unsuitable_light_curves(bands, energies, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sl.simulate_events(bands, energies, rng=1)

import pickle
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from energy_sources import DELAYS, EDGES, agn_bands, four_bands, total, within_total
from helpers import (
    LEAKAGE_WARNING,
    STINGRAYS_WARNINGS,
    agn,
    assert_within,
    lightcurve,
    pair,
    share_error,
)
from independent import bent, late, observe, peak, variations
from numpy.testing import assert_allclose
from stingray import EventList, varenergyspectrum

import stingray_lagstats as sl

OPTIONS = {"freq_range": (0.3, 2), "dt": 1 / 32}
AGN = {"freq_range": (2e-4, 1.2e-3)}


def measure(events, **options):
    return sl.lag_energy_spectrum(events, events, 8, **{"energies": EDGES, **OPTIONS, **options})


def binned(events, low, high):
    chosen = (events.energy >= low) & (events.energy < high)
    counts = np.histogram(events.time[chosen], np.arange(320 * 32 + 1) / 32)[0]
    return lightcurve(counts, 1 / 32)


def difference(spectrum):
    """Return the last band's corrected lag behind the first, and its error."""
    weights = np.eye(spectrum.lag.size)[-1] - np.eye(spectrum.lag.size)[0]
    lag = spectrum.lag - spectrum.expected_bias
    return weights @ lag, np.sqrt(weights @ spectrum.lag_covariance @ weights)


@pytest.fixture(scope="module")
def events():
    return four_bands(np.random.default_rng(0))


@pytest.fixture(scope="module")
def spectrum(events):
    return measure(events)


@pytest.fixture(scope="module")
def bands(events):
    return [binned(events, *edges) for edges in pairwise(EDGES)]


def test_the_whole_reference_keeps_the_differences_true(spectrum):
    assert spectrum.reliable.all()
    assert not spectrum.subtracted.any()
    assert_within(spectrum.lag - spectrum.expected_bias, DELAYS - DELAYS.mean(), spectrum.lag_err)
    assert_allclose(spectrum.shared_noise, 2 / 1600, rtol=0.05)
    assert np.ptp(spectrum.freq) == 0


@pytest.mark.parametrize(("edges", "stretch"), [(EDGES, 4 / 3), ([0.5, 2, 10], 2)])
def test_subtracting_the_band_stretches_the_differences(events, edges, stretch):
    whole, subtracted = (measure(events, energies=edges, subtract=s) for s in (None, True))
    assert subtracted.subtracted.all()
    assert difference(subtracted)[0] / difference(whole)[0] == pytest.approx(stretch, rel=0.02)


def test_agrees_with_plain_transforms(spectrum, bands):
    counts = np.array([lc.counts for lc in (*bands, total(bands))]).reshape(5, 40, 256)
    means = counts.mean(axis=(1, 2))
    transforms = np.fft.rfft(counts)[..., 3:16]
    # Photons in both add their number to the real part.
    products = np.mean(transforms[:4].conj() * transforms[4], axis=2) - counts[:4].sum(axis=2)
    each = products * 2 / 32 / 256 / means[:4, None] / means[4]
    assert_allclose(spectrum.cross, each.mean(axis=1))
    assert_allclose(spectrum.lag * 2 * np.pi * spectrum.freq, np.angle(spectrum.cross))
    errors = [part.std(axis=1, ddof=1) / np.sqrt(40) for part in (each.real, each.imag)]
    assert_allclose((spectrum.cross_err.real, spectrum.cross_err.imag), errors, rtol=0.02)


@pytest.mark.parametrize("subtract", [None, True])
@pytest.mark.parametrize("options", [{}, {"taper": "hann", "overlap": 0.5}])
def test_events_and_light_curves_agree(events, bands, subtract, options):
    options = {"reference_energy": (0.5, 10), "subtract": subtract, **options}
    expected = measure(events, **options)
    for given in ((bands, total(bands)), (bands, events), (events, total(bands))):
        found = sl.lag_energy_spectrum(*given, 8, energies=EDGES, **OPTIONS, **options)
        assert_allclose(found.cross, expected.cross)
        assert_allclose(found.lag_covariance, expected.lag_covariance, rtol=1e-6)


def test_the_order_of_the_events_does_not_matter(events, spectrum):
    order = np.random.default_rng(0).permutation(events.time.size)
    shuffled = EventList(
        events.time[order], energy=events.energy[order], gti=events.gti, skip_checks=True
    )
    assert_allclose(measure(shuffled).cross, spectrum.cross)


def test_events_take_the_bins_of_lag_spectrum(events):
    gti = np.array([[0.013, 100.4], [100.41, 180], [190.02, 320]])
    first = np.random.default_rng(0).random(events.time.size) < 0.5
    halves = [
        EventList(events.time[part], energy=events.energy[part], gti=gti + shift)
        for part, shift in ((first, 0), (~first, [[0.2, 0]] * 3))
    ]
    options = {"reference_energy": (0.5, 2), "dt": 1 / 32}
    for given in (halves[0], halves):
        lags = sl.lag_spectrum(given, given, 8, band_energy=(4, 10), **options)
        found = measure(given, energies=[4, 10], **options)
        assert_allclose(found.cross, lags.cross[2:15].mean())


@pytest.mark.parametrize(
    "options",
    [{"gti": [(10.01, 150), (170, 300)], "dt": 1 / 32}, {"dt": 0.25, "weighting": "fractional"}],
)
def test_events_follow_the_options_of_lag_spectrum(events, options):
    gti = np.arange(0, 320, 0.25)[:, None] + np.array([0, 0.15])
    if "gti" not in options:
        # Shorter than a bin, as for one bin per orbit.
        events = EventList(events.time, energy=events.energy, gti=gti)
    options = {"reference_energy": (0.5, 2), **options}
    lags = sl.lag_spectrum(events, events, 8, band_energy=(4, 10), **options)
    found = measure(events, energies=[4, 10], freq_range=(0.3, 0.8), **options)
    assert_allclose(found.cross, lags.cross[2:6].mean())


def test_filled_gaps_share_no_noise(events, spectrum):
    gti = np.arange(0, 320, 4)[:, None] + np.array([0, 3.5])
    inside = events.time % 4 < 3.5
    gappy = EventList(events.time[inside], energy=events.energy[inside], gti=gti)
    found = measure(gappy, max_gap=0.5, rng=0)
    assert found.reliable.all()
    assert_allclose(found.shared_noise, spectrum.shared_noise * 3.5 / 4, rtol=0.02)


def test_a_band_partly_in_the_reference(events, bands):
    options = {"energies": [(1, 4)], "reference_energy": (0.5, 2)}
    found = measure(events, **options)
    # Half of the band is half of the reference.
    assert_allclose(found.shared_noise, 2 * 400 / 800**2, rtol=0.05)
    assert_within(found.lag - found.expected_bias, 0.015, found.lag_err)
    with pytest.raises(ValueError, match="partly in the reference"):
        sl.lag_energy_spectrum([total(bands[1:3])], total(bands[:2]), 8, **options, **OPTIONS)


def test_the_reference_may_be_one_of_the_bands(events, bands):
    from_curves = sl.lag_energy_spectrum(bands, bands[0], 8, subtract=False, **OPTIONS)
    from_events = measure(events, reference_energy=(0.5, 1))
    assert_allclose(from_curves.lag, from_events.lag)
    assert from_events.lag[0] == from_events.lag_err[0] == 0
    assert from_events.reliable.all()
    corrected = from_events.lag - from_events.expected_bias
    assert_within(corrected[1:], DELAYS[1:], from_events.lag_err[1:])


def test_unstated_shared_photons_are_refused_flagged_or_measured(bands, spectrum):
    def run(**options):
        return sl.lag_energy_spectrum(bands, total(bands), 8, **OPTIONS, **options)

    with pytest.raises(ValueError, match="Nothing says whether"):
        run()
    with pytest.warns(sl.LagStatsWarning, match="shared noise"):
        assert not run(subtract=False).reliable.any()
    assert run(subtract=False, shared_noise="ignore").reliable.all()
    assert_allclose(run(shared_noise="subtract").lag, spectrum.lag, rtol=0.02)


def test_noise_that_was_never_shared_is_flagged(bands):
    options = {"energies": [2, 4, 10], "reference_energy": (0.5, 10), **OPTIONS}
    with pytest.warns(sl.LagStatsWarning, match="shared noise"):
        assert not sl.lag_energy_spectrum(bands[2:], total(bands[:2]), 8, **options).reliable.any()


def test_dead_time_is_never_silent(events):
    alive = np.append(True, np.diff(events.time) > 1.5e-4)
    seen = EventList(events.time[alive], energy=events.energy[alive], gti=events.gti)
    with pytest.warns(sl.LagStatsWarning, match=r"dead fraction of (1[5-9]|2[0-4])%"):
        assert not measure(seen, dt=1 / 128).reliable.any()
    with pytest.warns(sl.LagStatsWarning, match="If dead time made that negative floor"):
        measure(seen, dt=1 / 128, shared_noise="subtract", dead_time=0)


@LEAKAGE_WARNING
def test_a_phase_that_turns_within_the_range_is_allowed_for():
    rng, delays = np.random.default_rng(0), (0.1, 0.4)
    flux = variations(rng, 64_000, 1 / 32, peak(0.2, 0, 1), [*map(late, delays), 1], 1)
    *curves, reference = (observe(rng, x, 2000, 1 / 32) for x in flux)
    found = sl.lag_energy_spectrum(curves, reference, 8, subtract=False, **OPTIONS)
    assert_allclose(found.lag - found.expected_bias, delays, rtol=0.03)


@STINGRAYS_WARNINGS
@pytest.mark.parametrize("reference", [(0.5, 1), (0.5, 10)])
def test_agrees_with_stingray(events, reference):
    ours = measure(events, energies=EDGES[1:], reference_energy=reference)
    options = {"bin_time": 1 / 32, "segment_size": 8, "freq_interval": (0.3, 1.99)}
    options |= {"energy_spec": EDGES[1:], "norm": "frac"}
    rms = varenergyspectrum.RmsSpectrum(events, **options)
    theirs = varenergyspectrum.ComplexCovarianceSpectrum(events, ref_band=reference, **options)
    assert_allclose(ours.rms, rms.spectrum, rtol=0.002)
    assert_allclose(ours.covariance, np.abs(theirs.spectrum), rtol=0.002)
    assert_allclose(np.angle(ours.cross), np.angle(theirs.spectrum), rtol=0.002)


@STINGRAYS_WARNINGS
def test_lags_agree_with_stingray_for_a_separate_reference(events):
    ours = measure(events, energies=EDGES[1:], reference_energy=(0.5, 1), freq_range=(0.45, 0.8))
    theirs = varenergyspectrum.LagSpectrum(
        events, (0.45, 0.8), EDGES[1:], ref_band=(0.5, 1), bin_time=1 / 32, segment_size=8
    )
    # Releases of stingray differ in the frequency that turns the phase into a lag.
    assert_allclose(ours.lag, theirs.spectrum, rtol=0.04)
    assert np.ptp(ours.lag / theirs.spectrum) < 0.01


@LEAKAGE_WARNING
def test_bright_and_faint_bands_have_one_frequency():
    rng = np.random.default_rng(0)
    band, other = variations(rng, 80_000, 50, bent(), (late(60), 1), 1)
    curves = [observe(rng, band, rate, 50) for rate in (10, 0.05)]
    found = sl.lag_energy_spectrum(
        curves, observe(rng, other, 10, 50), 2e4, freq_range=(1e-4, 3e-3), subtract=False
    )
    assert found.freq[0] == found.freq[1]
    assert_within(found.lag - found.expected_bias, 60, found.lag_err, 3)
    assert 60 - found.lag[0] > 3 * found.lag_err[0]


@pytest.mark.slow
@LEAKAGE_WARNING
def test_errors_and_bias_are_calibrated_in_short_segments():
    n, options = 80, {"freq_range": (3e-4, 1.2e-3), "subtract": False}
    trials = [pair(agn(80), 30 * 3200, rng=seed, snr=25) for seed in range(n)]
    points = [sl.lag_energy_spectrum([band], other, 3200, **options) for band, other in trials]
    lag, error, bias = (
        np.ravel([getattr(p, name) for p in points]) for name in ("lag", "lag_err", "expected_bias")
    )
    assert_within(np.mean(np.abs(lag - lag.mean()) < error), 0.68, share_error(0.68, n), 3)
    assert 80 - lag.mean() > 3 * abs(80 - np.mean(lag - bias))


def test_a_bright_bands_turning_phase_does_not_lower_the_frequency():
    rng = np.random.default_rng(0)
    flux = variations(rng, 160_000, 25, bent(), (late(80), 1), 1)
    band, reference = (observe(rng, x, 30, 100, 4) for x in flux)
    found = sl.lag_energy_spectrum([band], reference, 2e4, freq_range=(1e-4, 3e-3), subtract=False)
    assert found.lag - found.expected_bias == pytest.approx(80, rel=0.04)


@LEAKAGE_WARNING
def test_the_bias_follows_the_lag_model():
    model, shares = sl.PowerLawLag(), []
    options = {"subtract": False, "lag_model": model, "freq_range": (1e-4, 5e-4)}
    for rng in map(np.random.default_rng, range(6)):
        flux = variations(rng, 60_000, 100, bent(), (late(model), 1), 1)
        band, reference = (observe(rng, x, 100, 100) for x in flux)
        found = sl.lag_energy_spectrum([band], reference, 1e4, **options)
        shares.append(np.append(found.lag, found.lag - found.expected_bias) / model(found.freq))
    measured, corrected = np.mean(shares, axis=0)
    assert measured < 0.9
    assert_within(corrected, 1, np.std(shares, axis=0, ddof=1)[1] / np.sqrt(6), 3)


@LEAKAGE_WARNING
@pytest.mark.parametrize("seed", range(4))
def test_a_dead_band_is_one_unreliable_point(seed):
    rng = np.random.default_rng(seed)
    good, reference = agn_bands(rng, [0, 50], 5, 20)
    dead = [np.zeros(2000), np.full(2000, 7), rng.poisson(50, 2000), np.arange(2000) == 77]
    curves = [*good, *(lightcurve(counts, 100) for counts in dead)]
    found, alone = (
        sl.lag_energy_spectrum(given, reference, 1e4, subtract=False, **AGN)
        for given in (curves, good)
    )
    assert found.reliable.tolist() == [True, True, False, False, False, False]
    assert np.isnan(found.lag[2:4]).all()
    assert np.isinf(found.lag_err[2:4]).all()
    assert_allclose(found.lag[:2], alone.lag)
    assert_allclose(found.lag_err[:2], alone.lag_err, rtol=0.3)
    assert "no variability" in repr(found)
    assert "2 band(s) without a lag" in found.plot().get_legend().get_title().get_text()


def test_a_range_without_events_is_one_unreliable_point(events, spectrum):
    found = measure(events, energies=[*EDGES, 12])
    assert found.reliable.tolist() == [True] * 4 + [False]
    assert_allclose(found.lag[:4], spectrum.lag)


def test_a_short_band_does_not_cost_the_others_their_time(bands):
    short = lightcurve(bands[2].counts[:1000], 1 / 32)
    with pytest.warns(sl.LagStatsWarning, match="under a third"):
        found = sl.lag_energy_spectrum([bands[1], short], bands[0], 8, subtract=False, **OPTIONS)
    assert found.reliable.tolist() == [True, False]
    assert found.to_table().meta["n_segments"] == 40


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq_range": (100, 200)}, "no Fourier frequency"),
        ({"energies": [20, 30]}, "No band has a lag"),
        ({"energies": None}, "Give `energies`"),
        ({"reference_energy": (20, 30)}, "no events in"),
        ({"band_energy": (1, 2)}, "not `band_energy`"),
        ({"weighting": "none"}, "weighting"),
        ({"shared_noise": "keep it"}, "shared_noise"),
    ],
)
def test_what_has_no_answer_is_refused(events, options, message):
    with pytest.raises(ValueError, match=message):
        measure(events, **options)


@LEAKAGE_WARNING
def test_the_covariance_has_full_rank_with_more_bands_than_segments():
    curves, _ = agn_bands(np.random.default_rng(0), np.linspace(0, 100, 16), 2, 10)
    found = sl.lag_energy_spectrum(curves, total(curves), 1e4, **within_total(16), **AGN)
    off = found.lag - found.expected_bias - np.linspace(-50, 50, 16)
    assert 5 < off @ np.linalg.solve(found.lag_covariance, off) < 35
    assert_allclose(np.diag(found.lag_covariance), found.lag_err**2)


def test_files_hold_the_result(spectrum):
    spectrum = pickle.loads(pickle.dumps(spectrum))
    spectrum.write("x.ecsv")
    table = QTable.read("x.ecsv")
    assert_allclose(table.meta["lag_covariance"], spectrum.lag_covariance)
    assert_allclose(table["cross_imag"].value, spectrum.cross.imag)
    assert list(table["band"]) == ["0.5-1 keV", "1-2 keV", "2-4 keV", "4-10 keV"]
    spectrum.write("x.pha")
    rows, header = fits.getdata("x.pha", header=True)
    assert_allclose(rows["RATE"] / np.diff(EDGES), spectrum.lag)
    cards = [header[key] for key in ("FREQ_LO", "FREQ_HI", "LAGFREQ", "REF_LO", "REF_HI")]
    assert_allclose(cards, (2.5 / 8, 15.5 / 8, spectrum.freq[0], 0.7, 6))
    with pytest.raises(FileExistsError):
        spectrum.write("x.ecsv")


def test_xspec_needs_energies_and_one_reference(events, bands):
    with pytest.raises(ValueError, match="edges in keV"):
        sl.lag_energy_spectrum(bands[1:], bands[0], 8, subtract=False, **OPTIONS).write("x.pha")
    with pytest.warns(sl.LagStatsWarning, match="another reference"):
        measure(events, subtract=True).write("x.pha")


@pytest.mark.filterwarnings("ignore:Keyword name")
def test_any_name_can_be_drawn_and_tabulated(bands):
    found = sl.lag_energy_spectrum(bands[1:3], bands[0], 8, subtract=False, **OPTIONS)
    found = replace(found, names=("caf\udce9", "$é_$"))
    found.plot().figure.savefig("x.png")
    found.to_table().write("x.fits")
    assert fits.getdata("x.fits")["band"].tolist() == ["caf%E9", "$%C3%A9_$"]


def test_progress_is_shown_on_request(events, capsys):
    measure(events)
    assert not capsys.readouterr().err
    measure(events, progress=True)
    assert "band" in capsys.readouterr().err

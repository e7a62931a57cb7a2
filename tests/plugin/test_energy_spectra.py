import copy
import inspect
import pickle
import pydoc
import rlcompleter

import numpy as np
import pytest
from helpers import LEAKAGE_WARNING, STINGRAYS_WARNINGS, assert_within, band_curves, photons
from named_calls import run_named_call
from numpy.testing import assert_allclose, assert_array_equal
from stingray import EventList
from stingray import varenergyspectrum as ves

import stingray_lagstats as sl
from stingray_lagstats._plugin import energy_spectra

pytestmark = [STINGRAYS_WARNINGS, LEAKAGE_WARNING]

DELAYS, EDGES, FREQ = np.array([0, 0.05, 0.1]), [1, 2, 3, 4], (0.5, 1.5)
SETTINGS = {"freq_interval": FREQ, "energy_spec": EDGES, "bin_time": 1 / 16, "segment_size": 4}


@pytest.fixture(scope="module")
def events():
    return photons(DELAYS, duration=96)


def changed(events, **attributes):
    events = copy.copy(events)
    for name, value in attributes.items():
        setattr(events, name, value)
    return events


def spectrum_of(events, kind=ves.LagSpectrum, **options):
    return kind(events, **SETTINGS | options)


def measured(events, reference=None, **options):
    options = {"freq_range": FREQ, "energies": EDGES, "dt": 1 / 16} | options
    return sl.lag_energy_spectrum(events, events if reference is None else reference, 4, **options)


def test_the_lags_are_the_injected_ones_with_stingrays_sign(events):
    spectrum = spectrum_of(events, energy_spec=(2, 4, 2, "lin"), ref_band=[1, 2])
    lags = spectrum.lagstats
    assert isinstance(lags, sl.LagEnergySpectrum)
    assert lags.names == ("2-3 keV", "3-4 keV")
    assert_within(lags.lag, DELAYS[1:], lags.lag_err, 3)
    assert_within(lags.lag, spectrum.spectrum, lags.lag_err, 1)
    assert np.all(lags.lag > 3 * lags.lag_err)


@pytest.mark.parametrize(
    ("gti", "options"),
    [
        ([[0, 96]], {}),
        ([[0.3, 30], [41.7, 96]], {}),
        ([[0, 30], [30.01, 61], [61.02, 96]], {}),
        ([[0, 96]], {"bin_time": 0.07}),
        ([[0, 96]], {"bin_time": 0.06251}),
    ],
    ids=["plain", "gap", "gaps under a bin", "segment floored", "segment rounded up"],
)
def test_at_one_frequency_the_lags_are_exactly_stingrays(events, gti, options):
    events = changed(events, time=events.time + 5e8, gti=np.array(gti) + 5e8)
    options = {"freq_interval": (0.7, 0.8), "energy_spec": [2, 3, 4], "ref_band": [1, 2]} | options
    spectrum = spectrum_of(events, **options)
    assert_allclose(spectrum.lagstats.lag, spectrum.spectrum, rtol=1e-6)


def test_a_second_list_is_the_reference_within_both_gtis(events):
    other = changed(events.filter_energy_range((1, 2)), gti=np.array([[10.0, 90]]))
    options = {"freq_interval": (0.7, 0.8), "energy_spec": [2, 3, 4]}
    spectrum = spectrum_of(events, events2=other, **options)
    assert_allclose(spectrum.lagstats.lag, spectrum.spectrum, rtol=1e-6)
    spectrum.events2 = changed(other, mjdref=55_000)
    with pytest.warns(sl.LagStatsWarning, match="Only one of events and events2 has an mjdref"):
        assert_allclose(spectrum.lagstats.lag, spectrum.spectrum, rtol=1e-6)
    spectrum.events1 = changed(events, mjdref=55_001)
    with pytest.raises(ValueError, match="differ in mjdref"):
        _ = spectrum.lagstats


def test_a_gap_that_no_gti_marks_is_left_out_as_by_stingray(events):
    gapped = events.apply_mask((events.time < 40) | (events.time > 60))
    spectrum = spectrum_of(gapped, ves.RmsSpectrum)
    assert_allclose(spectrum.lagstats.rms, measured(events, gti=[[0, 40], [60, 96]]).rms)


@pytest.mark.parametrize(
    ("kind", "quantity", "rtol"),
    [
        (ves.RmsEnergySpectrum, "rms", 1e-6),
        (ves.CovarianceSpectrum, "covariance", 2e-3),
        (ves.ComplexCovarianceSpectrum, "covariance", 2e-3),
    ],
)
def test_the_amplitudes_are_stingrays(events, kind, quantity, rtol):
    spectrum = spectrum_of(events, kind, norm="frac")
    lags = spectrum.lagstats
    assert_allclose(getattr(lags, quantity), np.abs(spectrum.spectrum), rtol=rtol)
    assert_array_equal(lags.lag, measured(events).lag)


def test_the_shared_noise_is_taken_out_as_in_stingrays_complex_covariance(events):
    spectrum = spectrum_of(events, ves.ComplexCovarianceSpectrum)
    assert_allclose(spectrum.lagstats.phase, np.angle(spectrum.spectrum), atol=1e-6)


def test_open_ends(events):
    lags = spectrum_of(events, ref_band=[3, np.inf], freq_interval=[0, np.inf]).lagstats
    assert_array_equal(lags.lag, measured(events, reference_energy=(3, 9), freq_range=(0, 8)).lag)


def test_events_without_a_valid_energy_are_in_no_reference(events):
    flagged = changed(events, energy=np.where(events.energy < 2, -1, events.energy))
    lags = spectrum_of(flagged, energy_spec=[2, 3, 4]).lagstats
    assert_array_equal(lags.lag, measured(events, energies=[2, 3, 4], reference_energy=(2, 4)).lag)


def test_a_reference_of_several_intervals_is_their_sum(events):
    spectrum = spectrum_of(events, ref_band=[[1, 2], [3, 4]])
    with pytest.warns(sl.LagStatsWarning, match="use only the first"):
        lags = spectrum.lagstats
    assert_array_equal(spectrum.spectrum, spectrum_of(events, ref_band=[1, 2]).spectrum)
    assert_within(lags.lag, DELAYS - 0.05, lags.lag_err, 3)
    assert_array_equal(lags.shared_noise > 0, [True, False, True])
    assert "1-2,3-4 keV" in lags.summary()


def test_channels(events):
    events, expected = changed(events, pi=(100 * events.energy).astype(int)), measured(events).lag
    options = {"energy_spec": [100, 200, 300, 400], "use_pi": True}
    spectrum = spectrum_of(events, **options)
    assert np.isnan(spectrum.spectrum).all()
    with pytest.warns(sl.LagStatsWarning, match="ignore use_pi"):
        assert_array_equal(spectrum.lagstats.lag, expected)
    for spectrum in (
        spectrum_of(changed(events, energy=events.pi), **options),
        spectrum_of(events, ves.ExcessVarianceSpectrum, **options),
    ):
        lags = spectrum.lagstats
        assert lags.energy_unit == "chan"
        assert_array_equal(lags.lag, expected)


def test_gtis_that_shrank_since_draw_a_warning(events):
    spectrum = spectrum_of(copy.copy(events))
    spectrum.events1.gti = np.array([[0.0, 80]])
    with pytest.warns(sl.LagStatsWarning, match="cut 24 segments, and these lags are from 20"):
        _ = spectrum.lagstats


def test_copies_and_pickles_keep_the_events(events):
    spectrum = spectrum_of(events)
    for other in (copy.deepcopy(spectrum), pickle.loads(pickle.dumps(spectrum))):
        assert_array_equal(other.lagstats.lag, measured(events).lag)


def read_back(events):
    spectrum_of(events).write("lags.ecsv", fmt="ascii.ecsv")
    return ves.LagSpectrum.read("lags.ecsv", fmt="ascii.ecsv")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (read_back, "holds no events"),
        (lambda e: spectrum_of(e)[:2], "holds no events"),
        (lambda e: ves.LagSpectrum(), "holds no events"),
        (lambda e: spectrum_of(EventList(gti=e.gti)), "holds no events"),
        (lambda e: ves.CountSpectrum(e, EDGES), "no freq_interval"),
        (lambda e: ves.ExcessVarianceSpectrum(e, FREQ, EDGES), "no segment_size"),
        (lambda e: spectrum_of(e, ves.ExcessVarianceSpectrum, segment_size=99), "lasts 96 s"),
        (lambda e: spectrum_of(e, ves.RmsSpectrum, ref_band=[9, np.inf]), "ref_band holds no"),
        (lambda e: spectrum_of(e, segment_size=90), "hold 1 segment"),
    ],
)
def test_unusable_spectra_say_why_and_name_the_call(events, make, message):
    spectrum = make(events)
    with pytest.raises(ValueError, match=message) as caught:
        _ = spectrum.lagstats
    assert energy_spectra._OUR_CALL in str(caught.value)
    assert not hasattr(spectrum, "lagstats")


def test_the_named_call_works(events):
    with pytest.raises(ValueError, match="holds no events") as caught:
        _ = ves.LagSpectrum().lagstats
    short = changed(events, gti=np.array([[0.0, 32]]))
    lags = run_named_call(caught.value, events=short, low=0.5, high=1.5, edges=EDGES)
    assert lags.method == "likelihood"
    assert_within(lags.lag, DELAYS - 0.05, lags.lag_err, 3)


def test_stingray_behaves_as_before_and_measures_nothing(events, monkeypatch, capsys):
    def behaviour():
        spectrum = spectrum_of(events)
        spectrum.pretty_print()
        spectrum.write("lags.hdf5", fmt="hdf5")
        return [
            spectrum == copy.deepcopy(spectrum) == pickle.loads(pickle.dumps(spectrum)),
            spectrum.meta_attrs() + spectrum.array_attrs(),
            sorted(vars(ves.LagSpectrum.read("lags.hdf5", fmt="hdf5"))),
            capsys.readouterr().out,
        ]

    monkeypatch.setattr(energy_spectra, "_require_enough", lambda _: pytest.fail("measured"))
    completer = rlcompleter.Completer({"spectrum": spectrum_of(events)})
    assert completer.complete("spectrum.lags", 0) == "spectrum.lagstats"
    with_accessor = behaviour()
    monkeypatch.delattr(ves.VarEnergySpectrum, "lagstats")
    assert behaviour() == with_accessor


def test_an_event_list_is_its_own_reference_unless_given_another(events):
    options = {"freq_range": FREQ, "energies": EDGES, "dt": 1 / 16}
    own = events.lagstats.lag_energy_spectrum(segment_size=4, **options)
    assert_within(own.lag, DELAYS - 0.05, own.lag_err, 3)
    other = events.lagstats.lag_energy_spectrum(events.filter_energy_range((1, 2)), 4, **options)
    assert_array_equal(other.lag, measured(events, reference_energy=(1, 2)).lag)


def test_the_transfer_function_of_an_event_list(events):
    events = changed(events, gti=np.array([[0.0, 48]]))
    options = {"energies": [3, 4], "dt": 1 / 8, "qpos": []}
    own = events.lagstats.transfer_function(edges=FREQ, **options)
    other = events.lagstats.transfer_function(events.filter_energy_range((1, 2)), FREQ, **options)
    for found, delay in ((own, 0.05), (other, 0.1)):
        assert_allclose(found.edges, FREQ)
        assert_within(found.lag, delay, found.lag_err, 3)
        assert found.lag_err.item() < 0.015


@pytest.mark.parametrize("name", ["lag_energy_spectrum", "transfer_function"])
def test_help_shows_the_keywords(events, name):
    method = getattr(events.lagstats, name)
    parameters = inspect.signature(method).parameters
    assert list(parameters) == list(inspect.signature(getattr(sl, name)).parameters)[1:]
    assert parameters["reference"].default is None
    assert "dead_time" in pydoc.render_doc(method)


@pytest.mark.parametrize("name", ["lag_energy_spectrum", "transfer_function"])
def test_a_light_curve_names_the_function_that_takes_several(events, name):
    soft, _, hard = band_curves(changed(events, gti=np.array([[0.0, 32]])), 1 / 8)
    assert name not in dir(hard.lagstats)
    assert not hasattr(hard.lagstats, "anything_else")
    with pytest.raises(AttributeError, match="A light curve is one band") as caught:
        getattr(hard.lagstats, name)
    variables = {"low": 0.5, "high": 1.5, "edges": [3, 4], "ref_band": (1, 2)}
    found = run_named_call(caught.value, bands=[hard], reference=soft, **variables)
    assert_within(found.lag[found.reliable], 0.1, found.lag_err[found.reliable], 3)

import copy
import inspect
import pickle
import rlcompleter

import numpy as np
import pytest
from helpers import (
    STINGRAYS_WARNINGS,
    assert_same_lags,
    assert_within,
    band_curves,
    lightcurve,
    photons,
)
from named_calls import run_named_call
from numpy.testing import assert_allclose
from stingray import DynamicalCrossspectrum, DynamicalPowerspectrum, Lightcurve

import stingray_lagstats as sl
from stingray_lagstats._plugin import cross_spectra

pytestmark = STINGRAYS_WARNINGS

DT = 1 / 16


def pair_of(events, kind):
    """Return the band and the reference."""
    if kind == "curves":
        return band_curves(events, DT)[::-1]
    return [events.filter_energy_range(span) for span in ((2, 3), (1, 2))]


@pytest.fixture(scope="module")
def events():
    return photons(duration=96)


@pytest.fixture(scope="module", params=["curves", "events"])
def inputs(request, events):
    return pair_of(events, request.param)


def dynamical(inputs, **options):
    return DynamicalCrossspectrum(*inputs, 4, sample_time=DT, **options)


def assert_is_the_mean_of(lags, spectrum):
    assert_allclose(lags.freq, spectrum.freq)
    assert_allclose(lags.phase, np.angle(spectrum.dyn_ps.mean(axis=1)), atol=1e-6)


@pytest.mark.parametrize("norm", ["frac", "abs", "leahy", "none"])
def test_every_norm_gives_the_lags_of_the_data(inputs, norm):
    spectrum = dynamical(inputs, norm=norm)
    lags = spectrum.lagstats
    assert isinstance(lags, sl.LagSpectrum)
    assert_is_the_mean_of(lags, spectrum)
    assert_same_lags(lags, sl.lag_spectrum(*inputs, 4, dt=DT))


@pytest.mark.parametrize("kind", ["curves", "events"])
def test_a_split_in_time_shows_the_change(kind):
    before, after = photons((0, 0.05), 64), photons((0.05, 0), 64, rng=2, start=64)
    both = before.join(after, strategy="union")
    both.gti = np.array([[0.0, 128]])
    spectrum = dynamical(pair_of(both, kind))
    with pytest.warns(sl.LagStatsWarning, match="not steady"):
        split = spectrum.lagstats.split("time")
    assert split.p_value < 1e-6
    halves = np.split(spectrum.dyn_ps, 2, axis=1)
    for part, half, delay in zip(split.parts, halves, (0.05, -0.05), strict=True):
        assert_allclose(part.phase, np.angle(half.mean(axis=1)), atol=1e-4)
        assert_within(part.lag[2:6], delay, part.lag_err[2:6])


def test_the_segments_are_stingrays(inputs):
    spectrum = dynamical(inputs, gti=np.array([[3.0, 41], [50, 96]]))
    assert spectrum.lagstats.n_segments == 20
    assert_is_the_mean_of(spectrum.lagstats, spectrum)


def test_empty_segments_are_left_out_as_by_stingray(events):
    band, reference = pair_of(events, "events")
    spectrum = dynamical([band.apply_mask((band.time < 40) | (band.time > 48)), reference])
    assert spectrum.lagstats.n_segments == spectrum.dyn_ps.shape[1] == 22
    assert_is_the_mean_of(spectrum.lagstats, spectrum)


def test_events_keep_the_bins_that_stingray_fitted_to_their_frames(events):
    pair = pair_of(events, "events")
    for one in pair:
        one.dt = 0.02
    spectrum = dynamical(pair)
    assert spectrum.lagstats.dt == pytest.approx(0.06)
    assert_is_the_mean_of(spectrum.lagstats, spectrum)


def test_photons_in_both_lists_are_taken_out_of_the_reference(events):
    band, reference = pair_of(events, "events")
    assert_same_lags(dynamical([band, events]).lagstats, dynamical([band, reference]).lagstats)
    with pytest.raises(ValueError, match=r"Every photon .* call sl\.lag_spectrum"):
        _ = dynamical([band, band]).lagstats


@pytest.mark.parametrize("df", [1, 0.6])
def test_rebinned_frequencies_are_kept(inputs, df):
    spectrum = dynamical(inputs).rebin_frequency(df)
    lags = spectrum.lagstats
    assert_is_the_mean_of(lags, spectrum)
    assert_allclose(lags.m, 24 * 4 * df)
    assert_allclose(lags.split("time").parts[0].freq, spectrum.freq)


def test_rebinning_in_time_and_copying_change_nothing(inputs):
    spectrum = dynamical(inputs)
    lags = spectrum.lagstats
    # rebin_by_n_intervals also overwrites the original's dyn_ps.
    others = spectrum.rebin_time(20), spectrum.rebin_by_n_intervals(5), copy.deepcopy(spectrum)
    for other in (*others, spectrum):
        assert_same_lags(other.lagstats, lags)
        assert other._lagstats_inputs is spectrum._lagstats_inputs


def test_later_cuts_of_the_inputs_change_nothing(events):
    pair = pair_of(events, "events")
    spectrum = dynamical(pair)
    pair[0].filter_energy_range((2, 2.1), inplace=True)
    assert_is_the_mean_of(spectrum.lagstats, spectrum)


def read_back(inputs):
    dynamical(inputs).write("dynamical.hdf5", fmt="hdf5")
    return DynamicalCrossspectrum.read("dynamical.hdf5", fmt="hdf5")


def overwritten(inputs):
    inputs = copy.deepcopy(inputs)
    spectrum = dynamical(inputs)
    if isinstance(inputs[0], Lightcurve):
        inputs[0].counts[:50] *= 2
    else:
        inputs[0].time[:] += 0.01
    return spectrum


def with_other_frequencies(inputs):
    spectrum = dynamical(inputs)
    spectrum.freq = spectrum.freq[3:]
    return spectrum


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (read_back, "lacks its data"),
        (lambda pair: pickle.loads(pickle.dumps(dynamical(pair))), "lacks its data"),
        (lambda pair: dynamical(pair)[:5], "lacks its data"),
        (lambda pair: DynamicalCrossspectrum(), "lacks its data"),
        (overwritten, "changed since"),
        (with_other_frequencies, "not the Fourier frequencies"),
    ],
)
def test_unusable_spectra_name_a_call_that_works(inputs, make, message):
    spectrum = make(inputs)
    with pytest.raises(ValueError, match=message) as caught:
        _ = spectrum.lagstats
    assert not hasattr(spectrum, "lagstats")
    variables = {"data1": inputs[0], "data2": inputs[1], "segment_size": 4, "sample_time": DT}
    assert [p.n_segments for p in run_named_call(caught.value, **variables).parts] == [12, 12]


def test_a_dynamical_power_spectrum_has_no_lags(inputs):
    with pytest.raises(ValueError, match="power spectrum, which has no lags"):
        _ = DynamicalPowerspectrum(inputs[0], 4, sample_time=DT).lagstats


def test_stingrays_silent_faults_are_refused(events):
    band, reference = pair_of(events, "curves")
    rates = [Lightcurve(c.time, c.countrate, input_counts=False, dt=DT) for c in (band, reference)]
    with pytest.raises(ValueError, match="input_counts=False"):
        _ = dynamical(rates).lagstats
    with pytest.raises(ValueError, match="offset by"):
        _ = dynamical([band, lightcurve(reference.counts, DT, 0.02)]).lagstats


def test_stingray_behaves_as_before_and_measures_nothing(inputs, monkeypatch, capsys):
    def behaviour():
        spectrum = DynamicalCrossspectrum(
            data1=inputs[0], data2=inputs[1], segment_size=4, sample_time=DT
        )
        spectrum.pretty_print()
        return [
            spectrum == copy.deepcopy(spectrum) == pickle.loads(pickle.dumps(spectrum)),
            spectrum.data_attributes(),
            spectrum.meta_attrs(),
            sorted(vars(read_back(inputs))),
            inspect.signature(DynamicalCrossspectrum),
            capsys.readouterr().out,
        ]

    monkeypatch.setattr(cross_spectra, "_averaged", lambda *_: pytest.fail("measured"))
    completer = rlcompleter.Completer({"spectrum": dynamical(inputs)})
    assert completer.complete("spectrum.lags", 0) == "spectrum.lagstats"
    with_accessor = behaviour()
    monkeypatch.delattr(DynamicalCrossspectrum, "lagstats")
    original = DynamicalCrossspectrum.__init__.__wrapped__
    monkeypatch.setattr(DynamicalCrossspectrum, "__init__", original)
    assert behaviour() == with_accessor


def test_a_pickle_holds_nothing_of_this_package(inputs):
    assert b"stingray_lagstats" not in pickle.dumps(dynamical(inputs))

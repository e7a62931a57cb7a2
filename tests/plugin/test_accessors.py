import copy
import inspect
import pickle
import rlcompleter
import warnings

import numpy as np
import pytest
from helpers import STINGRAYS_WARNINGS, assert_same_lags, band_curves, lightcurve, photons, rows_of
from numpy.testing import assert_allclose
from stingray import AveragedCrossspectrum, AveragedPowerspectrum, Crossspectrum, Lightcurve
from stingray.deadtime.fad import FAD

import stingray_lagstats as sl

pytestmark = STINGRAYS_WARNINGS


def averaged(curves, **options):
    return AveragedCrossspectrum(*curves, segment_size=10_000, silent=True, **options)


@pytest.mark.parametrize(
    "options",
    [{"norm": norm} for norm in ("frac", "abs", "leahy", "none")]
    + [{"power_type": kind} for kind in ("real", "absolute")]
    + [{"use_common_mean": False}, {"fullspec": True}],
    ids=str,
)
def test_every_norm_gives_the_same_spectrum(curves, lags, options):
    found = averaged(curves, **options).lagstats
    assert_same_lags(found, lags)
    assert_allclose(found.power, lags.power)
    assert found.nu_crit == pytest.approx(lags.nu_crit)


def test_every_construction_path_gives_the_same_spectrum():
    events = photons(duration=64)
    first, second = (events.filter_energy_range(span) for span in ((2, 3), (1, 2)))
    curves = band_curves(events, 1 / 16)[::-1]
    kind, options = AveragedCrossspectrum, {"segment_size": 4, "silent": True}
    spectra = [
        kind(first, second, dt=1 / 16, **options),
        kind.from_events(first, second, 1 / 16, **options),
        kind.from_time_array(first.time, second.time, 1 / 16, gti=events.gti, **options),
        kind.from_lightcurve(*curves, **options),
        kind.from_lc_iterable(curves[:1], curves[1:], 1 / 16, **options),
        kind(*curves, **options).to_norm("leahy"),
    ]
    for cs in spectra:
        assert_same_lags(cs.lagstats, sl.lag_spectrum(*curves, 4))


@pytest.mark.parametrize(
    "rebin",
    [lambda s: s.rebin(f=4), lambda s: s.rebin(df=2.5e-4), lambda s: s.rebin_log(0.3)],
    ids=["whole", "fractional", "log"],
)
def test_rebinning_commutes_with_the_accessor(curves, lags, rebin):
    cs = averaged(curves)
    assert cs.lagstats.m == 30
    assert_same_lags(rebin(cs).lagstats, rebin(lags))
    assert_allclose(rebin(cs).lagstats.m, rebin(cs).m)


def test_stingray_behaves_as_without_the_accessors(curves, monkeypatch, capsys):
    def behaviour():
        lc = lightcurve(curves[0].counts, 100)
        results = []
        for thing in (averaged(curves), averaged(curves).rebin(f=2), lc, lc.rebin(200)):
            thing.pretty_print()
            results += [
                thing == pickle.loads(pickle.dumps(thing)),
                thing == copy.deepcopy(thing),
                sorted(vars(copy.copy(thing))),
                sorted(thing.array_attrs() + thing.meta_attrs()),
                sorted(thing.to_astropy_table().meta),
                str(thing),
            ]
        lc.write("lc.hdf5", fmt="hdf5")
        return [*results, sorted(vars(Lightcurve.read("lc.hdf5", fmt="hdf5"))), capsys.readouterr()]

    with_accessors = behaviour()
    monkeypatch.delattr(Crossspectrum, "lagstats")
    monkeypatch.delattr(Lightcurve, "lagstats")
    assert behaviour() == with_accessors


def read_back(curves):
    averaged(curves).write("cs.hdf5", fmt="hdf5")
    return AveragedCrossspectrum.read("cs.hdf5", fmt="hdf5")


def from_rates(curves):
    return averaged([Lightcurve(c.time, c.countrate, input_counts=False, dt=100) for c in curves])


def shifted(curves):
    return averaged([lightcurve(lc.counts, 100, t) for lc, t in zip(curves, (0, 30), strict=True)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda c: AveragedPowerspectrum(c[0], 10_000, silent=True), "power spectrum"),
        (lambda c: averaged(c).pds1, "power spectrum"),
        (lambda c: Crossspectrum(*c), "m = 1"),
        (lambda c: AveragedCrossspectrum(), "no averaged cross spectrum"),
        (read_back, "pds1 and pds2"),
        (from_rates, "input_counts=False"),
        (shifted, "offset by [37]0 s"),
        (lambda c: averaged([rows_of(lc, np.arange(3000) % 150 > 0) for lc in c]), "across gaps"),
    ],
)
def test_unusable_spectra_say_why_and_survive_introspection(curves, make, message):
    cs = make(curves)
    with pytest.raises(ValueError, match=message):
        _ = cs.lagstats
    assert not hasattr(cs, "lagstats")
    assert rlcompleter.Completer({"cs": cs}).complete("cs.lags", 0) == "cs.lagstats"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert "freq" in dict(inspect.getmembers(cs))


def test_overlapping_channels_warn(curves):
    cs = averaged(curves)
    cs.channels_overlap = True
    with pytest.warns(sl.LagStatsWarning, match="subtract the band"):
        assert "channels_overlap" in cs.lagstats.summary()


@pytest.mark.parametrize("kind", [AveragedCrossspectrum, sl.LagCrossspectrum])
@pytest.mark.parametrize("fault", ["none", "gtis", "empty segment"])
@pytest.mark.filterwarnings("ignore:stingray left out")
def test_the_segments_are_recovered_from_the_light_curves(curves, kind, fault):
    counts = [lc.counts.copy() for lc in curves]
    counts[0][200:300] *= fault != "empty segment"
    gti = [[300, 104_000], [150_000, 300_000]] if fault == "gtis" else None
    cs = kind(*(lightcurve(c, 100, gti=gti) for c in counts), 10_000, silent=True)
    estimate = cs.rebin_log(0.3).lagstats._estimate
    rows = (estimate.log.start[:, None] // 100).astype(int) + np.arange(100)
    assert len(rows) == cs.m == {"none": 30, "gtis": 25, "empty segment": 29}[fault]
    for side, values in enumerate(counts):
        relative = values[rows] / values[rows].mean()
        expected = np.sqrt(2) * np.fft.rfft(relative)[:, 1:50]
        assert_allclose(estimate.coefficients[side], expected, rtol=1e-5)
        assert_allclose(estimate.log.level[side], relative.mean(axis=1))


def test_light_curves_that_changed_since_are_not_used(curves, lags):
    cs = averaged([lightcurve(lc.counts, 100) for lc in curves])
    cs.lc1.counts[:50] *= 1.1
    assert cs.lagstats._estimate.coefficients is None
    assert_same_lags(cs.lagstats, lags)


@pytest.mark.parametrize("input_counts", [True, False])
def test_a_gap_that_costs_no_segment_is_refused(curves, input_counts):
    kept = (np.arange(3000) < 2270) & (abs(np.arange(3000) - 1117) > 4)
    options = {"dt": 100, "skip_checks": True, "input_counts": input_counts}
    pair = [Lightcurve(lc.time[kept], lc.counts[kept], **options) for lc in curves]
    assert not hasattr(averaged(pair), "lagstats")
    if not input_counts:
        assert not hasattr(
            AveragedCrossspectrum.from_lightcurve(*pair, 1e4, silent=True), "lagstats"
        )


def test_missing_rows_show_in_the_gtis_when_the_curves_are_gone(curves):
    pair = [rows_of(lc, np.arange(3000) % 10 > 0) for lc in curves]
    cs = AveragedCrossspectrum.from_lightcurve(*pair, 1e4, silent=True)
    with pytest.warns(sl.LagStatsWarning, match="hold 29 segments, and stingray averaged 27"):
        _ = cs.lagstats


@pytest.mark.parametrize("n_bins", [100, 75])
def test_a_dead_time_corrected_spectrum(curves, n_bins):
    pair = [lightcurve(lc.counts, 100) for lc in curves]
    cs = FAD(*pair, 100 * n_bins, return_objects=True)["cs"]
    for spectrum in (cs, cs.rebin(f=3)):
        assert spectrum.lagstats.segment_size == 100 * n_bins
        assert spectrum.lagstats.n_segments == 3000 // n_bins
        assert_allclose(spectrum.lagstats.freq, spectrum.freq)
        assert_allclose(spectrum.lagstats.phase, np.angle(spectrum.unnorm_power))


def test_curves_and_events_offer_both_routes():
    events = photons(duration=32)
    hard, soft = (events.filter_energy_range(span) for span in ((2, 3), (1, 2)))
    curves, edges = band_curves(events, 0.125)[::-1], [0.1, 0.5, 2]
    assert_same_lags(hard.lagstats.lag_spectrum(soft, 2, dt=0.125), sl.lag_spectrum(*curves, 2))
    for band, reference, options in ((*curves, {}), (hard, soft, {"dt": 0.125})):
        found = band.lagstats.likelihood_lags(reference, edges=edges, **options)
        assert np.all(np.abs(found.lag - 0.05) < 4 * found.lag_err)
        assert found.lag[1] > 3 * found.lag_err[1]


def test_event_lists_are_written_and_joined_as_without_the_accessor():
    events = photons(duration=4)
    assert "lagstats" not in events.data_attributes()
    events.write("a.ecsv", fmt="ascii.ecsv")
    assert_allclose(type(events).read("a.ecsv", fmt="ascii.ecsv").time, events.time)
    assert events.join(events.shift(10), strategy="union").time.size == 2 * events.time.size


def test_an_epoch_in_one_curve_only_draws_a_warning(curves, lags):
    cs = averaged(
        (lightcurve(curves[0].counts, 100, mjdref=55_000), lightcurve(curves[1].counts, 100))
    )
    with pytest.warns(sl.LagStatsWarning, match="Only one of data1 and data2 has an mjdref"):
        assert_same_lags(cs.lagstats, lags)

import astropy.units as u
import numpy as np
import pytest
from gappy import DAY, orbits
from independent import bent, campaign
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from qpo_sources import BINS, Qpo, seasons, with_qpos

import stingray_lagstats as sl

QPO = Qpo(0.07, 6e-4, 2e-5, -1.0, 0.7)


def assert_holds(binned, truth):
    assert binned.reliable.any()
    assert np.all((np.abs(binned.lag - truth) < 3.5 * binned.lag_err)[binned.reliable])


@pytest.fixture(scope="module")
def curves():
    rng = np.random.default_rng(0)
    return with_qpos(rng, bent(0.003), 100, [QPO], n=220, dt=200, rates=(20, 20))


@pytest.fixture(scope="module")
def with_qpo(curves):
    return sl.likelihood_lags(*curves)


@pytest.fixture(scope="module")
def echo():
    return sl.likelihood_lags(*seasons(np.random.default_rng(0), 300 * DAY, share=0.2, spread=0.02))


def test_a_qpo_gets_a_bin_and_a_phase_of_its_own(with_qpo):
    [row] = with_qpo.qpos
    assert abs(row["phase"].value - QPO.phase) < 3 * row["phase_err"].value < 0.5
    own = np.searchsorted(with_qpo.edges, QPO.freq) - 1
    assert with_qpo.reliable[own]
    assert with_qpo.edges[own + 1] < 1.3 * with_qpo.edges[own]
    assert with_qpo.phase[own] == pytest.approx(QPO.phase, abs=0.35)
    assert "QPO       0." in with_qpo.summary()


def test_a_fit_to_the_points_allows_for_the_qpo(with_qpo):
    fit = with_qpo.fit(sl.ConstantLag())
    assert abs(fit.params["delay"] - 100) < 3 * fit.errors["delay"] < 120
    assert abs(fit.qpos["phase"][0].value - QPO.phase) < 3 * fit.qpos["phase_err"][0].value
    assert fit.plot(components=True).size == 6


@pytest.mark.parametrize("name", ["lags.ecsv", "lags.fits"])
def test_files_keep_the_qpos(with_qpo, name):
    with_qpo.write(name)
    again = sl.LikelihoodLags.read(name)
    assert_array_equal(again.qpos.as_array(), with_qpo.qpos.as_array())
    assert again.summary() == with_qpo.summary()


def test_qpos_can_be_declined_or_out_of_range(curves):
    assert len(sl.likelihood_lags(*curves, qpos=[], edges=[1e-4, 3e-4]).qpos) == 0
    with pytest.raises(ValueError, match="`qpos` has 4 mHz, and these data show"):
        sl.likelihood_lags(*curves, qpos=[4] * u.mHz)


@pytest.mark.slow
def test_only_the_qpo_is_coherent():
    source, truth, centre = BINS["QPO on unrelated noise"]
    binned = sl.likelihood_lags(*source(np.random.default_rng(0)))
    assert_holds(binned, truth)
    assert binned.reliable[np.searchsorted(binned.edges, centre) - 1]
    with pytest.warns(sl.LagStatsWarning, match="Quote the QPOs' own phases"):
        assert binned.fit(sl.ConstantLag()).errors["delay"] == np.inf


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The bins are too wide")
def test_a_curved_lag_in_wide_bins_is_no_qpo():
    rng, lag = np.random.default_rng(3), sl.TopHatLag(0.6, 700, 400)
    curves = campaign(rng, bent(0.005, 1e-4), lag, n=600, dt=200, rates=(500, 500))
    assert not sl.likelihood_lags(*curves, dt=200, edges=[1e-4, 3e-4, 6e-4, 12e-4]).qpos


def test_a_long_delay_is_found_across_seasons(echo):
    assert_holds(echo, 300 * DAY)
    assert "constant delay fits best near" in echo.summary()
    fit = echo.fit(sl.ConstantLag())
    assert abs(fit.params["delay"] - 300 * DAY) < 3 * fit.errors["delay"] < 6 * DAY


def test_bright_bins_stay_on_the_turn_of_a_decisive_scan():
    model = sl.CrossSpectrumModel(sl.BendingPowerLaw(0.004, 0.01 / DAY), sl.ConstantLag(120 * DAY))
    curves = sl.simulate_pair(model, duration=910 * DAY, dt=5 * DAY, snr=100, rng=1)
    binned = sl.likelihood_lags(*curves, gti=DAY * np.array([(0, 180), (365, 545), (730, 910)]))
    assert binned.reliable.sum() >= 3
    assert_holds(binned, 120 * DAY)


def test_the_scan_peaks_at_the_delay_and_is_drawn(echo):
    scan = echo.delay_scan()
    delay, height = scan["delay"].to_value(u.day), scan["log_likelihood"]
    assert np.all(np.diff(delay) > 0)
    assert -delay[0] == delay[-1] > 910 / 3
    assert delay[np.argmax(height)] == pytest.approx(300, abs=3)
    assert np.sum(height > height.max() - 2) >= 3
    lags, coherence = echo.plot()
    assert_allclose(lags.figure.axes[-1].lines[0].get_xydata(), np.column_stack([delay, height]))
    assert lags.figure.axes[:2] == [lags, coherence]
    assert [echo.plot(plt.subplots(n)[1]).size for n in (1, 2, 3)] == [1, 2, 3]


@pytest.mark.slow
def test_a_delay_longer_than_a_block_is_followed():
    curves = campaign(np.random.default_rng(0), bent(), 30_000, n=450, dt=200)
    binned = sl.likelihood_lags(*curves, block_size=20_000, dt=200)
    assert_holds(binned, 30_000)
    assert "blocks were moved by 30 ks" in binned.summary()
    binned.write("moved.fits")
    again = sl.LikelihoodLags.read("moved.fits")
    scan, fit = again.delay_scan(), again.fit(sl.ConstantLag())
    assert abs(fit.params["delay"] - 30_000) < 3 * fit.errors["delay"] < 150
    best = scan["delay"][np.argmax(scan["log_likelihood"])]
    assert abs(best.value - fit.params["delay"]) < fit.errors["delay"]


@pytest.mark.slow
def test_narrow_variations_leave_the_wraps_in_doubt():
    """Unless they are taken for a QPO, every wrap of their phase is another delay."""
    rng, qpo = np.random.default_rng(0), Qpo(0.1, 6e-4, 1e-5, np.nan)
    options = {"n": 150, "dt": 200, "rates": (1, 1), "same_delay": True}
    curves = with_qpos(rng, bent(1e-6), 3500, [qpo], **options)
    binned = sl.likelihood_lags(*curves, edges=[5e-4, 7e-4], qpos=[])
    assert not binned.reliable.any()
    assert "phase wrap in doubt" in binned.summary()
    assert "about as well near" in binned.summary()
    assert binned.check()["phase wrapping"].status == "warn"
    with pytest.warns(sl.LagStatsWarning, match="fits about as well"):
        fit = binned.fit(sl.ConstantLag())
    assert abs(fit.params["delay"] - 3500) < 3 * fit.errors["delay"]
    # Here the bin has a phase within ±π, which is no reason for the fit to stay there.
    curves = with_qpos(np.random.default_rng(2), bent(1e-6), 3500, [qpo], **options)
    binned = sl.likelihood_lags(*curves, edges=[5e-4, 7e-4], qpos=[])
    with pytest.warns(sl.LagStatsWarning, match="fits about as well"):
        fit = binned.fit(sl.ConstantLag())
    assert abs(fit.params["delay"] - 3500) < 3 * fit.errors["delay"]


@pytest.mark.slow
def test_magnitudes_are_noticed_across_gaps_and_make_no_qpo():
    [band], [reference] = orbits(np.random.default_rng(2), 150)
    magnitudes = band.time, 20 - 2.5 * np.log10(band.counts), 1.086 / np.sqrt(band.counts)
    fluxes = reference.time, reference.counts, np.sqrt(reference.counts)
    with pytest.warns(sl.LagStatsWarning, match="held magnitudes"):
        assert not sl.likelihood_lags(magnitudes, fluxes).qpos


@pytest.mark.slow
def test_a_qpo_on_unrelated_noise_is_no_anticorrelation():
    curves = BINS["QPO on unrelated noise"][0](np.random.default_rng(1))
    assert "anticorrelated" not in sl.likelihood_lags(*curves).summary()


@pytest.mark.slow
def test_a_fit_finds_a_long_delay_that_is_too_weak_for_the_bins():
    source, truth, _ = BINS["-120 days, three seasons"]
    binned = sl.likelihood_lags(*source(np.random.default_rng(7)), qpos=[])
    assert np.isinf(binned.lag_err).all()
    assert "Delay" not in binned.summary()
    fit = binned.fit(sl.ConstantLag())
    assert abs(fit.params["delay"] - truth) < 3 * fit.errors["delay"] < 20 * DAY

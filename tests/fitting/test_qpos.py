import pickle

import astropy.units as u
import numpy as np
import pytest
from gappy import top_hat
from independent import bent, campaign, late, observe, peak, variations
from matplotlib import pyplot as plt
from qpo_sources import FITS, Qpo, to_fit, with_qpos

import stingray_lagstats as sl

BINARY = "binary with a harmonic"
COLUMNS = ["freq", "half_width", "rms", "reference_rms", "phase", "phase_err", "lag", "lag_err"]


@pytest.fixture(scope="module")
def agn():
    return sl.lag_spectrum(*to_fit(np.random.default_rng(1), "AGN, Q = 12"))


@pytest.fixture(scope="module")
def binary():
    return sl.lag_spectrum(*to_fit(np.random.default_rng(1), BINARY))


@pytest.fixture(scope="module")
def found(agn):
    return agn.fit(sl.ConstantLag())


def lorentzian(rms, freq, half_width, **constraints):
    psd = sl.Lorentzian(rms, freq, half_width, **constraints)
    return sl.CrossSpectrumModel(psd, sl.ConstantPhase())


def test_a_qpo_is_found_and_kept_out_of_the_delay(agn, found):
    [qpo], [row] = FITS["AGN, Q = 12"][2], found.qpos
    assert abs(found.params["delay"] - 120) < 3.5 * found.errors["delay"] < 35
    assert list(found.params) == ["delay"]
    assert isinstance(found.model, sl.ConstantLag)
    assert abs(row["phase"].value - qpo.phase) < 3 * row["phase_err"].value < 0.3
    assert row["lag"].to_value(u.s) == pytest.approx(
        row["phase"].value / 2 / np.pi / row["freq"].value
    )
    assert row["freq"].to_value(u.Hz) == pytest.approx(qpo.freq, abs=qpo.half_width)
    assert [row["rms"], row["reference_rms"]] == pytest.approx([0.05, 0.03], rel=0.25)
    assert row["false_alarm"] < 1e-6
    with pytest.warns(sl.LagStatsWarning, match="does not describe"):
        without = agn.fit(sl.ConstantLag(), qpos=[])
    assert without.qpos.colnames[:8] == COLUMNS
    assert len(without.qpos) == 0


def test_a_qpo_is_in_the_text_the_table_and_the_figure(found):
    assert "QPO: 0." in repr(found)
    assert pickle.loads(pickle.dumps(found)).qpos["freq"] == found.qpos["freq"]
    found.to_table().write("fit.ecsv")
    [stored] = type(found.qpos).read("fit.ecsv").meta["qpos"]
    assert stored["phase"] == found.qpos["phase"][0].value
    top, _ = found.plot()
    assert "QPO" in top.get_legend_handles_labels()[1]
    assert len(found.cross_spectrum_model.components) == 2


def test_a_named_qpo_is_the_one_that_is_found(agn, found):
    named = agn.fit(sl.ConstantLag(), qpos=[0.65] * u.mHz)
    assert abs(named.params["delay"] - found.params["delay"]) < 0.2 * found.errors["delay"]
    assert named.qpos["freq"].value == pytest.approx(found.qpos["freq"].value, rel=0.01)


def test_a_named_qpo_that_is_not_there_is_said_to_be_insignificant(lags):
    assert "so not significant" in repr(lags.fit(sl.ConstantLag(), qpos=[1.3e-3]))


@pytest.mark.parametrize(
    ("qpos", "message"),
    [
        ([0.7], "these data show from 0.1 mHz to 5 mHz"),
        ([1e-6], "these data show"),
        ([-1e-3], "positive"),
        ([1e-3, 1e-3], "each once"),
        ("auto", "one number or Quantity"),
        ([1] * u.s, "convertible to 'Hz'"),
    ],
)
def test_bad_frequencies_are_refused(lags, qpos, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lags.fit(sl.ConstantLag(), qpos=qpos)


def test_a_qpo_in_one_band_has_no_phase():
    rng, qpo = np.random.default_rng(0), Qpo(0.07, 6e-4, 2e-5, 0, in_reference=0)
    curves = with_qpos(rng, bent(0.003), 100, [qpo], n=1000, dt=100, rates=(20, 20))
    fit = sl.lag_spectrum(*curves, 1e4).fit(sl.ConstantLag())
    assert fit.qpos["lag_err"].value.tolist() == [np.inf]
    assert "phase lag not determined" in repr(fit)
    assert abs(fit.params["delay"] - 100) < 3 * fit.errors["delay"] < 30


def test_a_wrong_lag_model_is_not_mended_by_a_qpo():
    curves = campaign(np.random.default_rng(0), bent(), top_hat(900), rates=(30, 60))
    with pytest.warns(sl.LagStatsWarning, match="does not describe"):
        assert len(sl.lag_spectrum(*curves, 1e4).fit(sl.ConstantLag()).qpos) == 0


def test_a_harmonic_is_found_too(binary):
    qpos, truth = binary.fit(sl.ConstantLag()).qpos, FITS[BINARY][2]
    assert qpos["freq"].value == pytest.approx([3, 6], rel=0.03)
    assert np.all(abs(qpos["phase"].value - [q.phase for q in truth]) < 3 * qpos["phase_err"].value)


def test_a_sum_of_lorentzians_is_fitted_in_one_call(binary):
    noise = sl.CrossSpectrumModel(sl.Lorentzian(0.1, 0, 1), sl.ConstantLag())
    harmonic = lorentzian(0.1, 6.5, 0.3, fixed={"half_width": True})
    fit = binary.fit(noise + lorentzian(0.05, 2.7, 0.5) + harmonic)
    truth = {"delay_0": 0.01, "half_width_0": 1.5, "phase_1": -0.4, "rms_1": 0.1, "freq_1": 3}
    truth |= {"reference_rms_1": 0.07, "half_width_1": 0.15, "phase_2": 1.0, "freq_2": 6}
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.errors[name] < abs(value), name
    assert fit.errors["freq_0"] == fit.errors["half_width_2"] == 0
    assert fit.qpos["phase_err"].value == pytest.approx([fit.errors[f"phase_{k}"] for k in (1, 2)])
    low, high = fit.interval("phase_1")
    assert (high - low) / 2 == pytest.approx(fit.errors["phase_1"], rel=0.15)
    # The result is a model to start from again.
    assert binary.fit(fit.model, qpos=[]).free_params == fit.free_params

    axes = fit.plot()
    assert [sum("component" in line.get_label() for line in ax.lines) for ax in axes] == [3] * 6
    assert fit.plot(plt.subplots(2)[1]).size == 2


def test_a_whole_model_gets_only_the_qpos_that_it_lacks(binary):
    noise = sl.CrossSpectrumModel(sl.Lorentzian(0.2, 0, 1), sl.ConstantLag())
    fit = binary.fit(noise + lorentzian(0.1, 3, 0.2))
    assert np.isnan(fit.qpos["false_alarm"]).tolist() == [True, False]
    assert (len(fit.model.components), len(fit.cross_spectrum_model.components)) == (2, 3)


def test_a_phase_near_half_a_turn_is_wrapped():
    rng, psd = np.random.default_rng(0), peak(0.2, 2, 0.2)
    both = variations(rng, 4096, 1 / 16, psd, (np.exp(3j), 1))
    lags = sl.lag_spectrum(*(observe(rng, flux, 2000, 1 / 16) for flux in both), 4)
    fit = lags.fit(sl.CrossSpectrumModel(sl.Lorentzian(0.1, 2, 0.3), sl.ConstantPhase(3)))
    assert abs(fit.params["phase"] + 3) < 3 * fit.errors["phase"] < 0.1


def test_a_lorentzian_alone_is_no_lag(lags):
    with pytest.raises(TypeError, match="is a PSD, and not a lag"):
        lags.fit(sl.Lorentzian())


def test_a_tabulated_echo_is_fitted_as_a_top_hat_is():
    rng = np.random.default_rng(2)
    both = variations(rng, 16_000, 25, bent(), (late(top_hat(300, 0.4)), 1))
    lags = sl.lag_spectrum(*(observe(rng, flux, 50, 100, 4) for flux in both), 1e4)
    table = lags.fit(sl.ResponseLag([0, 2000], [1 / 2000] * 2))
    tied = {"width": lambda model: 2 * model.centroid}
    closed = lags.fit(sl.TopHatLag(tied=tied))
    for name, twin, factor in (("amplitude", "fraction", 1), ("stretch", "centroid", 1000)):
        assert abs(factor * table.params[name] - closed.params[twin]) < 0.1 * closed.errors[twin]
        assert factor * table.errors[name] == pytest.approx(closed.errors[twin], rel=0.05)
    assert abs(table.params["stretch"] - 0.3) < 3 * table.errors["stretch"]

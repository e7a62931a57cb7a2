"""Parameters that follow others, noise that is held, and the greatest log-likelihood."""

import math

import numpy as np
import pytest
from helpers import STINGRAYS_WARNINGS, agn, assert_within, pair
from independent import bent, campaign
from numpy.testing import assert_allclose
from scipy import stats
from stingray import Lightcurve

import stingray_lagstats as sl


def line(rms, freq, half_width, phase=0.0, **constraints):
    psd = sl.Lorentzian(rms, freq, half_width, **constraints)
    return sl.CrossSpectrumModel(psd, sl.ConstantPhase(phase))


TRUTH = line(0.2, 0, 0.5, 0.1) + line(0.1, 2, 0.1, -0.4) + line(0.06, 4, 0.2, -0.8)
HARMONIC = {
    "freq_2": lambda p: 2 * p["freq_1"],
    # This one reads another tie.
    "half_width_2": lambda p: p["half_width_1"] * p["freq_2"] / p["freq_1"],
    "phase_2": lambda p: 2 * p["phase_1"],
}


def start(centre=1.9, **constraints):
    return line(0.1, 0, 1) + line(0.1, centre, 0.2, **constraints) + line(0.1, 4.1, 0.2)


@pytest.fixture(scope="module")
def binary():
    return sl.lag_spectrum(*sl.simulate_pair(TRUTH, duration=200, dt=1 / 16, snr=10, rng=1), 4)


@pytest.fixture(scope="module")
def tied(binary):
    return binary.fit(start(), tied=HARMONIC, qpos=[])


def test_ties_agree_with_a_free_fit_that_is_conditioned_on_them(binary, tied):
    free = binary.fit(start(), qpos=[])
    names, covariance = list(free.free_params), free.covariance
    unit = dict(zip(names, np.eye(len(names)), strict=True))
    rows = np.array([unit[name] - 2 * unit[name[:-1] + "1"] for name in HARMONIC])
    best = np.array([free.params[name] for name in names])
    gain = covariance @ rows.T @ np.linalg.inv(rows @ covariance @ rows.T)
    errors = np.sqrt(np.diag(covariance - gain @ rows @ covariance))
    assert_within([tied.params[n] for n in names], best - gain @ rows @ best, errors, 0.5)
    assert_allclose([tied.errors[n] for n in names], errors, rtol=0.2)
    assert tied.free_params == tuple(name for name in names if name not in HARMONIC)
    assert (tied.dof - free.dof, tied.lag_dof - free.lag_dof) == pytest.approx((3, 1), abs=0.02)
    assert 0 < 2 * (free.max_log_likelihood - tied.max_log_likelihood) < stats.chi2.isf(0.005, 3)


def test_the_model_and_the_qpos_follow_the_ties(tied):
    _, first, second = tied.model.components
    assert second.psd.freq.value == second.reference_psd.freq.value == 2 * first.psd.freq.value
    assert second.lag.phase.value == 2 * first.lag.phase.value == tied.params["phase_2"]
    for column in ("freq", "half_width", "phase", "phase_err"):
        assert_allclose(tied.qpos[column][1], 2 * tied.qpos[column][0], rtol=1e-5)
    assert tied.errors["freq_2"] == pytest.approx(2 * tied.errors["freq_1"], rel=1e-5)


@pytest.mark.slow
def test_an_interval_moves_the_tied_parameters_too(binary, tied):
    end = tied.interval("freq_1", 0.9545)[1]
    held = binary.fit(start(end, fixed={"freq": True}), tied=HARMONIC, qpos=[])
    assert (held.params["freq_2"], held.errors["freq_2"]) == (2 * end, 0)
    fall = tied.max_log_likelihood - held.max_log_likelihood
    assert fall == pytest.approx(2, rel=0.2)
    assert tied.log_likelihood([held.params[n] for n in tied.free_params]) == pytest.approx(
        held.max_log_likelihood, abs=0.05
    )


def test_the_greatest_log_likelihood_is_that_at_the_best_values(tied):
    best = np.array([tied.params[name] for name in tied.free_params])
    assert tied.log_likelihood(best) == pytest.approx(tied.max_log_likelihood, abs=1e-6)
    assert tied.to_table().meta["max_log_likelihood"] == tied.max_log_likelihood
    for step in np.diag(np.sqrt(tied.covariance.diagonal()) / 2):
        assert max(map(tied.log_likelihood, (best - step, best + step))) < tied.max_log_likelihood


@pytest.mark.slow
def test_a_tie_on_points_is_the_models_own():
    binned = sl.likelihood_lags(*pair(agn(sl.TopHatLag(0.5, 400, 400)), 20_000, snr=60))
    own = binned.fit(sl.TopHatLag(tied={"width": lambda model: model.centroid.value}))
    fit = binned.fit(sl.TopHatLag(), tied={"width": lambda p: p["centroid"]})
    assert dict(fit.params) == pytest.approx(dict(own.params), rel=1e-3)
    assert dict(fit.errors) == pytest.approx(dict(own.errors), rel=1e-2)


@pytest.mark.parametrize(
    ("ties", "message"),
    [
        ({"freq_3": lambda p: 1}, "takes phase_0, rms_0.*not 'freq_3'"),
        ({"freq_2": lambda p: p["freq"]}, "freq_2 reads 'freq', and the parameters are phase_0"),
        ({"rms_1": lambda p: p["rms_2"], "rms_2": lambda p: p["rms_1"]}, "rms_1 -> rms_2 -> rms_1"),
        ({"freq_2": lambda p: math.log(-p["freq_1"])}, "raised ValueError.*at freq_1 = 1.9"),
        ({"freq_2": lambda p: np.nan * p["freq_1"]}, "gave NaN at freq_1 = 1.9"),
        ({"freq_2": lambda p: -p["freq_1"]}, "gives -1.9 at the start, and its bounds are 0"),
        ({"rms_1": lambda p: 0.1}, "both fixed and in `tied`"),
        ({"freq_2": "2 * freq_1"}, "takes a function"),
    ],
)
def test_a_bad_tie_is_refused(binary, ties, message):
    model = start(fixed={"rms": "fixed" in message})
    with pytest.raises((ValueError, TypeError), match=message):
        binary.fit(model, tied=ties)


def test_a_tie_that_leaves_its_bounds_is_reported(binary):
    model = line(0.1, 0, 1) + line(0.1, 1.9, 0.2) + line(0.1, 3.8, 0.2, bounds={"freq": (3, 3.9)})
    with pytest.warns(sl.LagStatsWarning, match="outside their bounds: freq_2"):
        binary.fit(model, tied=HARMONIC, qpos=[])


@pytest.fixture(scope="module")
def counts():
    """Two observations of unlike brightness."""
    options = {"n": 200, "dt": 200, "rates": (0.3, 0.6), "brightness": (1, 4)}
    return campaign(np.random.default_rng(0), bent(), **options)


def with_errors(curves, factor):
    return [
        [
            Lightcurve(c.time, c.counts, np.sqrt(factor * c.counts), dt=c.dt, err_dist="gauss")
            for c in side
        ]
        for side in curves
    ]


ROUTES = {
    "segments": lambda curves: sl.lag_spectrum(*curves, 4000),
    "likelihood": lambda curves: sl.likelihood_lags(*curves, dt=200, qpos=[]),
}


@STINGRAYS_WARNINGS
@pytest.mark.parametrize("route", ["segments", pytest.param("likelihood", marks=pytest.mark.slow)])
def test_poisson_noise_is_held_for_each_observation_unless_refuted(counts, route):
    fit = ROUTES[route](counts).fit(sl.ConstantLag(), noise="poisson")
    rates = np.array([[curve.meanrate for curve in side] for side in counts])
    # Segments are divided by the mean of all, and points by that of their observation.
    expected = 2 / rates.mean(axis=1) if route == "segments" else np.mean(2 / rates, axis=1)
    assert_allclose(fit.noise, expected, rtol=1e-6 if route == "segments" else 0.02)
    assert_within(fit.params["delay"], 50, fit.errors["delay"])
    overstated = ROUTES[route](with_errors(counts, 2))
    with pytest.warns(sl.LagStatsWarning, match=r"reject the fixed noise.*about 0\.\d+ times the"):
        overstated.fit(sl.ConstantLag(), noise="poisson")


@STINGRAYS_WARNINGS
def test_noise_that_is_not_known_cannot_be_held(counts):
    bare = [(side[0].time, side[0].counts / 7.3) for side in counts]
    curves = [Lightcurve(*columns, err=0 * columns[0], err_dist="gauss") for columns in bare]
    for lags in (sl.likelihood_lags(*bare), sl.lag_spectrum(*curves, 4000)):
        with pytest.raises(ValueError, match="needs error bars or whole counts"):
            lags.fit(sl.ConstantLag(), noise="poisson")
    with pytest.raises(ValueError, match="one of free, poisson"):
        lags.fit(sl.ConstantLag(), noise="fixed")


def test_holding_the_noise_recovers_a_lorentzian_that_is_almost_white():
    truth = line(0.2, 0, 0.3, 0.2) + line(0.2, 0, 6, -0.2)
    lags = sl.lag_spectrum(*sl.simulate_pair(truth, duration=400, dt=1 / 8, snr=15, rng=0), 4)
    model = line(0.1, 0, 0.5) + line(0.1, 0, 5)
    with pytest.warns(sl.LagStatsWarning, match="Component 1 is too broad.*white noise"):
        free = lags.fit(model, qpos=[])
    with pytest.warns(sl.LagStatsWarning, match="mostly an extrapolation"):
        held = lags.fit(model, qpos=[], noise="poisson")
    assert "noise" not in held.message
    assert_within(held.params["reference_rms_1"], 0.2, held.errors["reference_rms_1"], 3)
    assert held.errors["reference_rms_1"] < free.errors["reference_rms_1"]
    inside = np.ptp(np.arctan(np.array([1 / 8, 4]) / held.params["half_width_1"])) * 2 / np.pi
    assert f"{inside:.0%} for component 1" in held.message


def test_a_model_with_nothing_free_has_a_likelihood(binary):
    fixed = dict.fromkeys(("rms", "freq", "half_width"), True)
    model = sl.CrossSpectrumModel(sl.Lorentzian(0.2, 0, 0.5, fixed=fixed), lambda freq: 0 * freq)
    with pytest.warns(sl.LagStatsWarning, match="does not describe"):
        fit = binary.fit(model, qpos=[], noise="poisson")
    assert fit.log_likelihood([]) == fit.max_log_likelihood


@pytest.mark.slow
def test_held_noise_keeps_a_lorentzian_of_maxi_j1820_from_becoming_the_noise(data):
    names = ("summed_98-999.lc.gz", "summed_50-97.lc.gz")
    lags = sl.lag_spectrum(*(data / "maxij1820_nicer" / name for name in names), 30.72)
    model = line(0.2, 0, 0.05) + line(0.2, 0, 0.5) + line(0.1, 0, 3) + line(0.05, 0, 10)
    with pytest.warns(sl.LagStatsWarning, match="too broad to be told from the white noise"):
        free = lags.fit(model, qpos=[])
    # Its noise is a few per cent under Poisson's, as dead time would leave it.
    with pytest.warns(sl.LagStatsWarning, match="reject the fixed noise"):
        held = lags.fit(model, qpos=[], noise="poisson")
    widest = [max(fit.params[f"half_width_{k}"] for k in range(4)) for fit in (held, free)]
    assert widest[0] < lags.freq[-1] / 2 < widest[1]
    assert free.noise[0] < held.noise[0] / 2
    assert_allclose(held.noise, 2 / np.array(lags.provenance.mean_rate), rtol=1e-3)

import numpy as np
import pytest
from helpers import assert_within
from independent import bent, campaign
from model_sources import NOISE_PHASE, QPO, with_qpo
from numpy.testing import assert_allclose, assert_array_equal

import stingray_lagstats as sl

NOISE, LINE = sl.Lorentzian(0.2, 0, 1), sl.Lorentzian(0.1, 2.9, 0.3)


@pytest.fixture(scope="module")
def found():
    return with_qpo(np.random.default_rng(0), edges=[2.7, 3.3])


def assert_is_the_qpo(qpo):
    assert qpo.reliable.all()
    assert_within(qpo.phase, QPO["phases"], qpo.phase_err, 3)
    assert_within(qpo.rms, QPO["rms"] * QPO["gains"], qpo.rms_err, 3)
    assert np.all(qpo.phase_err < 0.1)
    assert np.all(qpo.rms_err < 0.15 * qpo.rms)


def test_a_qpo_has_its_own_phase_where_its_bin_is_blended(found):
    continuum, qpo = found.components()
    assert_is_the_qpo(qpo)
    assert_within(continuum.phase, NOISE_PHASE, continuum.phase_err, 3)
    assert found.phase[2, 0] > QPO["phases"][2] + 3 * found.phase_err[2, 0]
    assert_allclose(qpo.freq, QPO["freq"], rtol=0.02)
    assert_allclose(qpo.lag_covariance.diagonal(), qpo.lag_err**2)
    assert qpo.check().passed
    assert np.all(qpo.rms_shape_err < qpo.rms_err)
    assert qpo.fit("loglinear", quantity="rms").params["slope"] > 0
    qpo.write("qpo.fits")
    again = sl.LagEnergySpectrum.read("qpo.fits")
    assert again.summary() == qpo.summary()
    assert "component 1 alone" in again.summary()
    found.write("transfer.fits")
    assert_array_equal(sl.TransferFunction.read("transfer.fits").components()[1].rms, qpo.rms)


@pytest.mark.slow
def test_a_sum_with_a_tied_harmonic():
    found = with_qpo(np.random.default_rng(1), harmonic=0.06, edges=[0.1, 1], dt=1 / 32)
    whole = NOISE + LINE + sl.Lorentzian(0.05, 5, 0.3)
    tied = {"freq_2": lambda p: 2 * p["freq_1"]}
    noise, qpo, harmonic = found.components(whole, tied=tied, noise="poisson")
    assert_is_the_qpo(qpo)
    assert_allclose(np.mean(harmonic.freq_range), 2 * np.mean(qpo.freq_range))
    assert_within(harmonic.phase, -np.pi / 2, harmonic.phase_err, 3)
    assert_within(
        [*noise.rms, *harmonic.rms], [0.22] * 3 + [0.06] * 3, [*noise.rms_err, *harmonic.rms_err]
    )
    assert_within(noise.phase, NOISE_PHASE, noise.phase_err, 3)


def test_a_sum_that_lacks_the_qpo_is_warned_of(found):
    with pytest.warns(sl.LagStatsWarning) as caught:
        found.components(sl.CrossSpectrumModel(NOISE, sl.ConstantPhase()))
    assert "does not describe the reference's PSD" in str(caught[0].message)
    assert "The components blend" in str(caught[1].message)


@pytest.mark.slow
def test_an_rms_that_lacks_incoherent_variations_is_warned_of():
    found = with_qpo(np.random.default_rng(2), 200, incoherent=0.2)
    with pytest.warns(sl.LagStatsWarning, match="only that of the coherent part"):
        continuum, _ = found.components()
    assert continuum.check()["coherent component"].status == "warn"


def test_without_a_qpo_there_is_the_continuum_with_its_whole_delay():
    band, reference = campaign(
        np.random.default_rng(0), bent(), 2000, n=500, dt=200, rates=(30, 30)
    )
    found = sl.transfer_function([band, reference], reference, [2e-4, 4e-4, 8e-4], subtract=False)
    with pytest.warns(sl.LagStatsWarning, match="No QPO was found"):
        (continuum,) = found.components()
    assert_within(continuum.lag[0], 2000, continuum.lag_err[0], 3)
    assert continuum.lag[1] == continuum.lag_err[1] == 0
    assert_allclose(continuum.rms, np.hypot(*(found.bin(k).rms for k in (0, 1))), rtol=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "poisson"}, "for a sum of PSDs"),
        ({"model": lambda freq: 1 / freq}, "sum of astropy models"),
        ({"model": NOISE + LINE, "tied": {"freq_7": abs}}, "freq_1"),
        ({"model": NOISE + LINE, "noise": "white"}, "free, poisson"),
    ],
)
def test_bad_requests_are_refused_with_a_remedy(found, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        found.components(**options)

import numpy as np
import pytest
from astropy.modeling import models
from helpers import STINGRAYS_WARNINGS, agn, assert_within, lightcurve, pair
from numpy.testing import assert_allclose, assert_array_equal
from slow_methods import literal_pair, segment_spectra
from stingray import AveragedCrossspectrum

import stingray_lagstats as sl


def parts(spectra):
    return np.hstack([spectra[0], spectra[1], spectra[2].real, spectra[2].imag])


@pytest.mark.parametrize("sampling", ["binned", "sampled"])
def test_has_the_distribution_of_the_papers_literal_method(sampling):
    model, n, m = agn(sl.TopHatLag(0.5, 200, 200)), 16, 2500
    rng = np.random.default_rng(0)
    literal = literal_pair(model, n * m, 100, rng, sampled=sampling == "sampled")
    fast = [lc.countrate for lc in pair(model, 100 * n * m, sampling=sampling)]
    ours, theirs = (parts(segment_spectra(*curves, n, 100)) for curves in (fast, literal))
    for first, second in ((ours, theirs), (np.abs(ours) ** 0.5, np.abs(theirs) ** 0.5)):
        error = np.sqrt((first.var(axis=0) + second.var(axis=0)) / m)
        assert_within(first.mean(axis=0), second.mean(axis=0), error)


@pytest.mark.slow
def test_single_curves_leak_from_beyond_their_length_and_are_not_rescaled():
    model = sl.CrossSpectrumModel(models.PowerLaw1D(1e-3, 1e-3, 2.7), sl.ConstantLag(100))
    rng, n = np.random.default_rng(0), 250
    curves = np.array([[lc.countrate for lc in pair(model, 3200, rng=rng)] for _ in range(n)])
    power = segment_spectra(curves[:, 0].ravel(), curves[:, 1].ravel(), 32, 100)[0]
    expected = sl.expected_bias(model, dt=100, segment_size=3200)
    assert expected.power[5] > 5 * model.psd(expected.freq[5])
    assert_within(power.mean(axis=0), expected.power, power.std(axis=0) / np.sqrt(n))
    assert np.std(np.log(curves[:, 0].std(axis=1))) > 0.3


@STINGRAYS_WARNINGS
def test_stingray_gives_back_the_models_psds_and_coherence():
    psd, other = sl.BendingPowerLaw(1.0, 1e-3, 0, 2), sl.BendingPowerLaw(3.0, 5e-4, 0, 2)
    model = sl.CrossSpectrumModel(psd, sl.ConstantLag(20), reference_psd=other, coherence=0.6)
    band, reference = pair(model, 4e6, mean_rate=(5, 40))
    cs = AveragedCrossspectrum(band, reference, segment_size=40_000, norm="frac", silent=True)
    low = slice(40)
    for measured, truth in ((cs.pds1, psd), (cs.pds2, other)):
        assert_within(np.mean(measured.power[low] / truth(cs.freq[low])), 1, 4000**-0.5)
    assert_within(cs.lagstats.coherence[low].mean(), 0.6, 0.4 * np.sqrt(1.2 / 4000))
    assert isinstance(band, sl.SimulatedLightcurve)
    assert (band.truth.model, band.truth.role, reference.truth.mean_rate) == (model, "band", 40)


def test_gaussian_and_poisson_noise_have_the_right_size():
    quiet, n = sl.CrossSpectrumModel(sl.BendingPowerLaw(1e-4), sl.ConstantLag()), 10_000
    for options, snr in (({"snr": (3, 9)}, (3, 9)), ({"poisson": True}, (20, 50))):
        curves = pair(quiet, 100 * n, mean_rate=(4, 25), **options)
        noise = [(lc.countrate - lc.truth.signal) / lc.truth.mean_rate for lc in curves]
        assert_within(np.std(noise, axis=1) * snr, 1, 1 / np.sqrt(2 * n))
        assert_within(np.corrcoef(noise)[0, 1], 0, 1 / np.sqrt(n))
        assert_allclose([lc.lagstats.snr for lc in curves], snr, 0.01)
    assert_array_equal(curves[0].counts, np.round(curves[0].counts))


def test_negative_rates_are_reported_and_lognormal_flux_has_none():
    wild = sl.CrossSpectrumModel(sl.BendingPowerLaw(0.2), sl.ConstantLag())
    with pytest.warns(sl.LagStatsWarning, match="clipped"):
        pair(wild, 1e5, poisson=True)
    gaussian, lognormal = (pair(wild, 1e5, lognormal=flag)[0].countrate for flag in (False, True))
    assert lognormal.mean() == pytest.approx(1)
    assert_allclose(np.diff(np.log(lognormal)), np.diff(gaussian), atol=1e-9)


def test_gtis_keep_whole_bins_of_the_same_realisation():
    whole, cut = (pair(agn(), 10_000, gti=gti)[0] for gti in (None, [[0, 3050], [5000, 8000]]))
    assert_allclose(cut.gti, [[0, 3000], [5000, 8000]])
    assert np.ptp(cut.counts - whole.counts[np.isin(whole.time, cut.time)]) < 1e-9


def test_a_seed_repeats_and_another_does_not():
    first, again, other = (pair(agn(), 5000, snr=5, rng=seed)[0].counts for seed in (7, 7, 8))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"snr": 5, "poisson": True}, "not both"),
        ({"duration": 50}, "Lengthen"),
        ({"duration": 1e16}, "GB of memory"),
        ({"gti": [[1e6, 2e6]]}, "fewer than two"),
        ({"mean_rate": (1, 2, 3)}, "pair"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pair(agn(), **{"duration": 1e4, **options})


def test_partner_shifts_each_stretch_alone():
    counts = np.random.default_rng(0).poisson(100, 200)
    lc = lightcurve(counts, 10, gti=[[0, 900], [1000, 2000]])
    partner = lc.lagstats.partner(sl.ConstantLag(30))
    assert_allclose(partner.counts[3:90], counts[:87])
    assert_allclose(partner.counts[103:], counts[100:-3])
    assert_allclose(partner.counts[100:103], counts[102:99:-1])
    assert_array_equal(partner.gti, lc.gti)
    assert_array_equal(lc.counts, counts)


def test_partner_takes_a_rate_and_noise():
    lc = pair(agn(), 1e6)[0]
    clean, noisy = (
        lc.lagstats.partner(sl.ConstantLag(30), mean_rate=7, snr=snr, rng=1) for snr in (None, 5)
    )
    assert clean.countrate.mean() == pytest.approx(7, rel=1e-3)
    assert_within(np.std(noisy.countrate - clean.countrate) / 1.4, 1, 20_000**-0.5)
    assert_within(noisy.lagstats.snr, 5, 10_000**-0.5)

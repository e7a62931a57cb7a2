"""Long simulations of `transfer_function`, which write their rows on the validation page."""

import numpy as np
import pytest
from corona import EDGES, OPTIONS, VARIANTS, corona, offsets, true_transfer
from trials import FIRST_SEED, publish, repeat

import stingray_lagstats as sl

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", VARIANTS)
def test_the_truth_through_the_windows_is_within_the_covariance(name):
    def trial(number):
        curves = corona(np.random.default_rng(FIRST_SEED + number), **VARIANTS[name])
        found = sl.transfer_function(*curves, EDGES, **OPTIONS)
        at_freq = np.angle(found.value / true_transfer(found.freq)) / found.phase_err
        return *offsets(found), at_freq

    sigmas, chi2, at_freq = repeat(trial, 200)
    folded = np.sqrt(np.mean(sigmas**2, axis=(0, 1, 3)))
    plain = np.sqrt(np.mean(at_freq**2, axis=(0, 1)))
    ranges = (f"{rms.min():.2f}-{rms.max():.2f}" for rms in (folded, plain))
    coverage = np.mean(np.abs(sigmas) < 1)
    publish("windows", name, *ranges, f"{coverage:.2f}", f"{chi2.mean():.2f}")
    assert np.all((folded > 0.9) & (folded < 1.1))
    assert 0.64 < coverage < 0.72
    assert 0.85 < chi2.mean() < 1.2

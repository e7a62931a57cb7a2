"""Long simulations of the amplitudes' shapes; ``-m slow -s`` prints their figures."""

import numpy as np
import pytest
from helpers import assert_within, share_error
from shape_sources import NAMES, SOURCES, shape_trial
from trials import FIRST_SEED, coverage_of, repeat, report

pytestmark = pytest.mark.slow
N_TRIALS = 200
# Where the likelihood misses the aim of 0.85-1.2, the range that it must still keep to.
MISSES = {
    ("binary, within the reference", "imag"): (0.85, 1.35),
    ("binary, separate reference", "rms"): (0.85, 1.6),
    ("binary, faint reference", "rms"): (0.4, 1.2),
}


@pytest.mark.parametrize("route", ["segments", "likelihood"])
@pytest.mark.parametrize("source", SOURCES)
def test_the_true_shape_with_a_free_scale(source, route):
    chi2, norm, error = repeat(
        lambda k: shape_trial(SOURCES[source], route, FIRST_SEED + k), N_TRIALS
    )
    means = chi2.mean(axis=0)
    coverage = [
        coverage_of(own - own.mean(), its)[0] for own, its in zip(norm.T, error.T, strict=True)
    ]
    report(f"{source}, {route}: {', '.join(NAMES)}", chi2=means, norm_coverage=coverage)
    assert_within(np.array(coverage), 0.6827, share_error(0.6827, N_TRIALS), 3)
    for name, mean in zip(NAMES, means, strict=True):
        low, high = (
            MISSES.get((source, name), (0.85, 1.2)) if route == "likelihood" else (0.85, 1.2)
        )
        assert low < mean < high, name
    if not np.all((means > 0.85) & (means < 1.2)):
        pytest.xfail("See the manual's page on validation.")

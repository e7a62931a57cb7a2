"""Long simulations of the amplitudes' shapes, which write their rows on the validation page."""

import numpy as np
import pytest
from helpers import share_error
from shape_sources import NAMES, SOURCES, shape_trial
from trials import FIRST_SEED, coverage_of, publish, repeat

pytestmark = pytest.mark.slow
N_TRIALS = 200
AIMS = {"χ²": (0.85, 1.2), "coverage": 0.6827 + share_error(0.6827, N_TRIALS) * np.array([-3, 3])}
# Where the likelihood misses an aim, the range that it must still keep to.
MISSES = {
    ("binary, faint reference", "rms", "χ²"): (0.4, 1.2),
    ("binary, partly coherent", "rms", "χ²"): (0.7, 1.2),
    ("AGN, separate reference", "rms", "χ²"): (0.7, 1.2),
    ("corona and echo", "imag", "coverage"): (0.58, 0.88),
}


@pytest.mark.parametrize("route", ["segments", "likelihood"])
@pytest.mark.parametrize("source", SOURCES)
def test_the_true_shape_with_a_free_scale(source, route):
    chi2, norm, error = repeat(
        lambda number: shape_trial(SOURCES[source], route, FIRST_SEED + number), N_TRIALS
    )
    # Segments leak, so this is the norm's coverage of its own mean.
    coverage = [
        coverage_of(own - own.mean(), its)[0] for own, its in zip(norm.T, error.T, strict=True)
    ]
    figures, missed = {"χ²": chi2.mean(axis=0), "coverage": coverage}, []
    covered = f"{min(coverage):.2f}-{max(coverage):.2f}"
    publish("shapes", f"{source}: {route}", *(f"{value:.2f}" for value in figures["χ²"]), covered)
    for figure, (low, high) in AIMS.items():
        for name, value in zip(NAMES, figures[figure], strict=True):
            if not low < value < high:
                assert route == "likelihood", (name, figure)
                least, most = MISSES.get((source, name, figure), (low, high))
                assert least < value < most, (name, figure)
                missed.append(f"{figure} of {name}")
    if missed:
        pytest.xfail(f"Missed: {', '.join(missed)}; see the manual.")

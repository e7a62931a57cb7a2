"""Why the fits do not climb with scipy's optimisers: ``python benchmarks/optimisers.py``.

Each gets the exact score, the bounds and the scale of each parameter. It has no use for the
information, so it is charged only for the value and the score at each point.
"""

from timing import main, seconds, show, timed

# isort: split
from unittest import mock

import numpy as np
from gappy import monitoring, orbits
from scipy import optimize

import stingray_lagstats as sl
from stingray_lagstats._inference.blocks import PointBlock

TRIALS = 4


def with_scipy(posterior, method):
    """Return the number of points tried, and the height reached."""
    unit = posterior.derivatives(posterior.start)[1].diagonal() ** -0.5

    def cost(scaled):
        theta = np.clip(scaled * unit, *posterior.bounds)
        if not np.isfinite(value := posterior(theta)):
            return 1e10, np.zeros(theta.size)
        return -value, -posterior.derivatives(theta)[0] * unit

    options = {"ftol": 1e-3} if method == "SLSQP" else {"gtol": 0.03, "ftol": 1e-7}
    bounds = (posterior.bounds / unit).T
    found = optimize.minimize(
        cost, posterior.start / unit, method=method, jac=True, bounds=bounds, options=options
    )
    return found.nfev, -found.fun


def cost_of_a_point(posterior, theta):
    """Return the time of a value and a score, with the information's work cut out."""

    def nothing(self, changes, vectors):
        return np.zeros((len(changes), 1, vectors.shape[1]))

    with mock.patch.object(PointBlock, "products", nothing):
        return seconds(lambda: (posterior(theta), posterior.derivatives(theta)))


def compare(label, simulate):
    rows = {"Fisher scoring": [], "L-BFGS-B": [], "SLSQP": []}
    for seed in range(TRIALS):
        posterior = sl.likelihood_lags(*simulate(np.random.default_rng(seed)))._free.posterior
        steps = []
        best, took = timed(lambda p=posterior, s=steps: p.maximise(p.start, lambda: s.append(1)))
        rows["Fisher scoring"].append((len(steps), took, 0.0))
        each = cost_of_a_point(posterior, best.theta)
        for method in list(rows)[1:]:
            count, height = with_scipy(posterior, method)
            rows[method].append((count, count * each, best.value - height))
    for method, results in rows.items():
        count, took, short = np.median(results, axis=0)
        show(f"{label}, {method}", took, "s", f"{count:.0f} points; ends {short:.2f} lower")


def bench_orbits():
    compare("orbital gaps", lambda rng: orbits(rng, 150))


def bench_monitoring():
    compare("monitoring", lambda rng: monitoring(rng, 60_000))


if __name__ == "__main__":
    main(globals())

"""Why the fits do not use scipy's optimisers.

Each gets the exact score, the bounds and the scale of each parameter. It has no use for the
information, so it is charged only for the value and the score at each point.
"""

import timing  # isort: skip

from functools import partial
from unittest import mock

import numpy as np
from gappy import monitoring, orbits
from scipy import optimize

import stingray_lagstats as sl
from stingray_lagstats._inference.gaussian_likelihood import PointBlock
from stingray_lagstats._inference.running import keeping_factors
from stingray_lagstats._inference.spectral_model import LAG
from stingray_lagstats._likelihood.joint import joint_start
from stingray_lagstats._models.parameters import FreeParameters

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

    def point():
        with keeping_factors():
            return posterior(theta), posterior.derivatives(theta)

    with mock.patch.object(PointBlock, "products", nothing):
        return timing.in_turns(point).min()


def with_scoring(posterior, found):
    """Maximise, and note each step and then the height reached."""
    with keeping_factors():
        found.append(posterior.maximise(posterior.start, lambda: found.append(None)))


def compare(label, simulate):
    rows = {"Fisher scoring": [], "L-BFGS-B": [], "SLSQP": []}
    for seed in range(TRIALS):
        found = sl.likelihood_lags(*simulate(np.random.default_rng(seed)))._found
        start = joint_start(found, found, lambda: None)
        lag = FreeParameters(sl.ConstantLag(found.delays[0]), "lag", found.campaign.cadence)
        posterior = start.with_model(start.model.with_curve(LAG, lag))
        took = timing.seconds(partial(with_scoring, posterior, found := []))
        *steps, best = found
        rows["Fisher scoring"].append((len(steps), took, 0.0))
        each = cost_of_a_point(posterior, best.theta)
        for method in list(rows)[1:]:
            count, height = with_scipy(posterior, method)
            rows[method].append((count, count * each, best.value - height))
    for method, results in rows.items():
        count, took, short = np.transpose(results)
        cells = *map(timing.with_range, (count, took)), f"{short.min():.2f} to {short.max():.2f}"
        timing.publish("optimisers", label, method, *cells, n_keys=2)


def bench_orbits():
    compare("Orbital gaps", lambda rng: orbits(rng, 150))


def bench_monitoring():
    compare("Monitoring", lambda rng: monitoring(rng, 60_000))


if __name__ == "__main__":
    timing.main(globals())

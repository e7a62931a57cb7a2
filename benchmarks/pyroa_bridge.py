"""PyROA's delays in days, from (time in s, flux, error) of some bands and last a reference."""

import contextlib
import tempfile
from itertools import combinations
from unittest import mock

import numba
import numpy as np
from scipy import optimize

# PyROA imports this name, which numba has dropped, and never uses it.
with mock.patch.object(numba, "generated_jit", None, create=True):
    from PyROA import PyROA

# The limits of each curve's rms and mean, of the delays, of the window and of the extra error.
PRIORS = [[0.5, 4.0], [0.5, 2.0], [-50.0, 50.0], [0.01, 10.0], [0.0, 10.0]]


def _tables(curves):
    return [np.column_stack([t / 86400, y, e]) for t, y, e in (curves[-1], *curves[:-1])]


def _curvature(function, centre):
    """Return the second derivatives, from unit steps."""
    steps, middle = np.eye(centre.size), function(centre)

    def along(step):
        return function(centre + step) + function(centre - step) - 2 * middle

    own = [along(step) for step in steps]
    matrix = np.diag(own)
    for i, j in combinations(range(centre.size), 2):
        matrix[i, j] = matrix[j, i] = (along(steps[i] + steps[j]) - own[i] - own[j]) / 2
    return matrix


def maximum(curves, slow_window=None, response=None, start=0.0):
    """Return the delays at the maximum of the posterior that `Fit` samples, and their covariance.

    With a `response` that posterior is too rough for its curvature to give one.
    """
    data, slow, n_slow = _tables(curves), [], np.zeros(len(curves))
    # For each curve: its rms, its mean, its delay, its response's rms and its extra error.
    first = np.array([[d[:, 1].std(), d[:, 1].mean(), 0, 0, d[:, 2].mean()] for d in data])
    first[1:, 2] = start
    first[:, 3] = first[:, 2] / 2
    for k, table in enumerate(data if slow_window else []):
        slow.append(PyROA.RunningOptimalAverage(*table.T.copy(), slow_window))
        n_slow[k] = PyROA.CalculateP(*table.T.copy(), slow_window)
        fast = table[:, 1] - np.interp(table[:, 0], *slow[k][:2])
        first[k, :2] = fast.std(), fast.mean()
    # Steps of about one error pass over the kinks that its interpolation leaves.
    steps = np.tile([5e-4, 5e-4, 0.05, 0.15, 5e-4], (len(data), 1))
    steps[0, 2:4] = 0
    columns = [0, 1, 2, 3, 4] if response else [0, 1, 2, 4]
    first, steps = np.append(first[:, columns], 1.0), np.append(steps[:, columns], 0.03)
    axes, delays = np.diag(steps)[steps > 0], slice(2 + len(columns), -1, len(columns))
    noise = (True, sum(map(len, data)), 4.0, bool(slow), slow_window, None, slow, n_slow)
    shapes = (1.0, bool(response), [response] * len(data), 0, False, None, None, None)

    def cost(x):
        values = first + x @ axes
        if response:
            values[3::5] = abs(values[3::5])
        # PyROA's log-posterior is minus the BIC, and not half of that.
        bic = PyROA.BIC(values, data, *noise, *shapes) if values[-1] > 0.01 else np.inf
        return bic if np.isfinite(bic) else 1e9

    options = {"eps": 0.02, "gtol": 0.05}
    best = optimize.minimize(cost, np.zeros(len(axes)), method="BFGS", options=options).x
    found = (first + best @ axes)[delays]
    if response:
        return found, None
    return found, (axes.T @ np.linalg.inv(_curvature(cost, best)) @ axes)[delays, delays]


def chain(curves, start, n_steps):
    """Return the delays from `Fit` on one core, with the shape (steps, walkers, bands)."""
    names = [str(k) for k in range(len(curves))]
    options = {"init_tau": list(start), "Nsamples": n_steps, "Nburnin": n_steps // 2}
    np.random.seed(0)  # noqa: NPY002 (PyROA draws from the global state)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.object(PyROA, "Pool", contextlib.nullcontext),
    ):
        for name, table in zip(names, _tables(curves), strict=True):
            # The walkers start 20% off each mean, so a small mean shortens the burn-in.
            table[:, 1] += 0.1 - np.median(table[:, 1])
            np.savetxt(f"disc_{name}.dat", table)
        return PyROA.Fit("./", "disc", names, PRIORS, **options).samples[:, :, 5::4]

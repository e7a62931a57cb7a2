"""The search, on functions whose maximum is known."""

import numpy as np
from numpy.testing import assert_allclose

from stingray_lagstats._inference.maximise import maximise

OPEN = np.array([[-np.inf, -np.inf], [np.inf, np.inf]])
PLAIN = np.zeros(2, bool)


def test_a_bound_holds_one_parameter_and_moves_the_other():
    information = np.array([[200.0, 100.0], [100.0, 200.0]])
    bounds = np.array([[1.0, -np.inf], [np.inf, np.inf]])
    found = maximise(
        lambda x: -x @ information @ x / 2,
        lambda x: (-information @ x, information),
        np.array([5.0, 3.0]),
        bounds,
        PLAIN,
    )
    assert found.converged
    assert_allclose(found.theta, [1, -0.5], atol=0.01)


def test_a_maximum_on_a_kink_has_converged():
    def derivatives(x):
        return np.array([-3000.0 if x[0] >= 0 else 3000.0, -x[1]]), np.eye(2)

    found = maximise(
        lambda x: -3000 * abs(x[0]) - x[1] ** 2 / 2, derivatives, np.array([0, 0.1]), OPEN, PLAIN
    )
    assert found.converged
    assert_allclose(found.theta, 0, atol=0.1)


def test_a_search_that_is_stuck_says_so():
    # The score points downhill in both parameters.
    found = maximise(lambda x: -x @ x / 2, lambda x: (x, np.eye(2)), np.full(2, 3.0), OPEN, PLAIN)
    assert not found.converged

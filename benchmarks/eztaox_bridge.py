"""EzTaoX's delays in days, from (time in s, flux, error) of some bands and last a reference."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from eztaox.fitter import random_search
from eztaox.kernels.quasisep import Matern32
from eztaox.models import MultiVarModel
from jax.flatten_util import ravel_pytree
from numpyro import infer
from numpyro.distributions import Uniform
from scipy import optimize

STARTS = {
    "log_kernel_param": (np.log([3, 0.03]), np.log([100, 0.3])),
    "log_amp_scale": (-1.0, 0.0),
    "lag": (-10.0, 10.0),
    "log_jitter": (-6.0, -4.0),
    "mean": (-0.01, 0.01),
}
PRIORS = STARTS | {
    "log_kernel_param": (np.log([0.01, 0.01]), np.log([1000, 10])),
    "log_amp_scale": (-2.0, 2.0),
    "log_jitter": (-10.0, -2.0),
    "mean": (-1.0, 1.0),
}


def _polynomial(parameters, points):
    time, band = points
    return jnp.polyval(parameters["mean"][:, band], time / 100)


def _model(curves, has_trends):
    """Return the model, and the middle of the starts."""
    ordered, n = [curves[-1], *curves[:-1]], len(curves)
    time, flux, error = map(np.concatenate, zip(*ordered, strict=True))
    band = np.repeat(np.arange(n), [len(curve[0]) for curve in ordered])
    points = (time - time.mean()) / 86400, band
    options = {"has_lag": True, "has_jitter": True, "zero_mean": False, "mean_func": _polynomial}
    model = MultiVarModel(points, flux - 1, error, Matern32(10.0, 0.1), n, **options)
    shapes = dict(zip(STARTS, (2, n - 1, n - 1, n, (3 if has_trends else 1, n)), strict=True))
    return model, {name: np.full(shapes[name], np.mean(STARTS[name], axis=0)) for name in STARTS}


def _drawn(limits, like):
    return {k: numpyro.sample(k, Uniform(*limits[k]).expand(like[k].shape)) for k in like}


def _search(model, middle):
    return random_search(model, lambda: _drawn(STARTS, middle), jax.random.PRNGKey(0), 1000, 5)[0]


@eqx.filter_jit
def _slope(model, like, flat):
    return jax.value_and_grad(lambda x: -model.log_prob(ravel_pytree(like)[1](x)))(flat)


@eqx.filter_jit
def _curvature(model, best):
    flat, named = ravel_pytree(best)
    return jax.hessian(lambda x: -model.log_prob(named(x)))(flat)


def _with_covariance(model, best):
    # JAX sorts the names, so the lags come first. An extra variance of zero has no curvature.
    lags = slice(model.n_band - 1)
    return np.array(best["lag"]), np.linalg.pinv(_curvature(model, best))[lags, lags]


@eqx.filter_jit
def _nuts(model, best):
    options = {"dense_mass": True, "target_accept_prob": 0.9}
    start = infer.init_to_value(values=best | {"log_jitter": best["log_jitter"].clip(-8)})
    nuts = infer.NUTS(lambda: model.sample(_drawn(PRIORS, best)), init_strategy=start, **options)
    sampler = infer.MCMC(nuts, num_warmup=500, num_samples=1000, progress_bar=False)
    sampler.run(jax.random.PRNGKey(0))
    return sampler.get_samples()["lag"]


def searched(curves, has_trends):
    """Return the delays from EzTaoX's own fitter, and their covariance."""
    model, middle = _model(curves, has_trends)
    return _with_covariance(model, _search(model, middle))


def from_one_start(curves, has_trends):
    """Return the same from scipy's BFGS, which starts at no delay."""
    model, middle = _model(curves, has_trends)
    flat, named = ravel_pytree(middle)
    found = optimize.minimize(lambda x: _slope(model, middle, x), flat, jac=True, tol=0.01)
    return _with_covariance(model, named(found.x))


def chain(curves, has_trends):
    """Return draws of the delays, as rows."""
    model, middle = _model(curves, has_trends)
    return np.array(_nuts(model, _search(model, middle)))

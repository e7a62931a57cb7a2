"""The posterior of a fit's parameters, by emcee (Foreman-Mackey et al. 2013, PASP 125, 306)."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from astropy.table import QTable

from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError, warn
from .._common.safe_writing import plain_text
from .._common.units import to_count
from .._common.workers import one_thread, progress_bar
from .._inference.maximise import inverse_information
from .._inference.priors import THREE_SIGMA_FALL
from .search import Minimum, Problem

# In autocorrelation times: the length from which emcee trusts their estimate, and the burn-in.
_TRUSTED_LENGTH, _BURN_IN = 50, 5
_FEWEST_WALKERS, _WALKERS_PER_PARAMETER = 24, 4
_FIRST_STEPS = 300
# Each step's length in differences between two walkers, and its share. None is emcee's own.
_STEPS = {None: 0.7, 0.2: 0.2, 1.0: 0.1}
# A parameter without a bound has run away once it has grown by this factor.
_RUNAWAY = 100
# The median, and the limits that are 1σ from it for a Gaussian.
PERCENTILES = (16, 50, 84)


def _n_walkers(size: int) -> int:
    return max(_FEWEST_WALKERS, _WALKERS_PER_PARAMETER * size)


def _to_priors(priors: Any, names: tuple[str, ...]) -> dict[str, Any]:
    priors = {} if priors is None else priors
    if not (isinstance(priors, Mapping) and all(hasattr(p, "logpdf") for p in priors.values())):
        raise InputTypeError('`priors` go by name, as in {"delay": scipy.stats.norm(200, 50)}.')
    if unknown := [name for name in priors if name not in names]:
        raise InputError(
            f"`priors` names {unknown[0]!r}; the free parameters are {', '.join(names)}."
        )
    return dict(priors)


def _in_words(prior: Any, low: float, high: float) -> str:
    name = "uniform" if prior is None else type(prior).__name__
    if hasattr(prior, "dist"):
        values = *map(str, prior.args), *(f"{key}={value}" for key, value in prior.kwds.items())
        name = f"{prior.dist.name}({', '.join(values)})"
    return f"{name} from {low:.6g} to {high:.6g}"


def _first_walkers(
    problem: Problem, minima: list[Minimum], log_posterior: Callable[[Floats], Floats], rng: Any
) -> Floats:
    """Return walkers about every minimum that the data allow, where the priors allow them too."""
    size, (low, high) = minima[0].theta.size, problem.model.parameters.bounds
    count, trials = _n_walkers(size), []
    for theta, chi2, jacobian, _ in minima:
        if chi2 < minima[0].chi2 + 2 * THREE_SIGMA_FALL:
            # A direction that the data leave open is spread over the parameters' own sizes.
            reach = np.minimum(np.maximum(problem.model.scales, np.abs(theta)), high - low)
            covariance = inverse_information(jacobian.T @ jacobian + np.diag(reach**-2.0))[0]
            errors = np.sqrt(covariance.diagonal())
            steps = rng.multivariate_normal(
                0 * theta, covariance / errors / errors[:, None], 8 * count
            )
            moved = theta + steps * errors
            trials.append(np.clip(moved, 2 * low - moved, 2 * high - moved))
    walkers = np.vstack(trials)
    values = log_posterior(walkers)
    if np.count_nonzero(np.isfinite(values)) < count:
        raise InputError(
            "The `priors` rule out the best fit. Give their range as `bounds` of the fit."
        )
    # Drawn by weight, so that none begins far out, where it would stay for long.
    return np.asarray(walkers[np.argsort(-(values + rng.gumbel(size=values.size)))[:count]])


def sample_posterior(
    problem: Problem,
    minima: list[Minimum],
    n_draws: int,
    rng: Any,
    priors: Any,
    max_steps: int,
    progress: bool | None,
) -> QTable:
    """Run an ensemble until it holds enough independent draws; `TransferFit.sample` explains."""
    try:
        import emcee
    except ImportError as error:
        raise ImportError("sample needs emcee: pip install 'stingray-lagstats[mcmc]'.") from error
    model, vector, rng = problem.model, problem.model.parameters, np.random.default_rng(rng)
    n_draws, max_steps = to_count(n_draws, "n_draws"), to_count(max_steps, "max_steps")
    if not (names := model.free_names):
        raise InputError("The fit has no free parameter to sample.")
    priors = _to_priors(priors, names)

    def natural(thetas: Floats) -> dict[str, Floats]:
        return dict(zip(names, vector.natural(thetas)[:, vector.free].T, strict=True))

    def log_posterior(thetas: Floats) -> Floats:
        values, total = natural(thetas), np.zeros(len(thetas))
        for name, prior in priors.items():
            total += prior.logpdf(values[name])
        for row in np.flatnonzero(np.isfinite(total)):
            total[row] += problem.log_likelihood(thetas[row])
        return total

    length = _BURN_IN + max(_TRUSTED_LENGTH, n_draws / _n_walkers(len(names)))
    is_open = np.isinf(vector.bounds).any(axis=0) & ~np.isin(names, list(priors))
    with one_thread(), progress_bar(progress, total=_FIRST_STEPS, unit=" steps") as bar:
        walkers = _first_walkers(problem, minima, log_posterior, rng)
        reach = np.where(
            is_open, _RUNAWAY * np.maximum(model.scales, np.abs(walkers).max(0)), np.inf
        )
        # Short steps follow a curved valley, and whole ones jump between minima (ter Braak 2006).
        moves = [(emcee.moves.DEMove(gamma0=step), share) for step, share in _STEPS.items()]
        sampler = emcee.EnsembleSampler(*walkers.shape, log_posterior, moves=moves, vectorize=True)
        state = emcee.State(
            walkers, random_state=np.random.RandomState(rng.integers(2**32)).get_state()
        )
        needed, has_left = float(_FIRST_STEPS), np.zeros(len(names), dtype=bool)
        while (done := sampler.iteration) < min(needed, max_steps) and not has_left.any():
            bar.total = int(min(1.1 * needed, max(2 * done, _FIRST_STEPS), max_steps))
            for _ in sampler.sample(
                state, iterations=bar.total - done, skip_initial_state_check=True
            ):
                bar.update()
            state = sampler.get_last_sample()
            with np.errstate(all="ignore"):
                # A walker that never moved has no finite time.
                times = np.nan_to_num(sampler.get_autocorr_time(tol=0), nan=sampler.iteration)
            longest = max(times.max(), 1)
            needed, has_left = length * longest, np.abs(state.coords).max(axis=0) > reach

    chain = sampler.get_chain(discard=int(min(_BURN_IN * longest, done / 2)), flat=True)
    both = zip(names, *vector.bounds, strict=True)
    stated = {name: _in_words(priors.get(name), low, high) for name, low, high in both}
    if has_left.any():
        warn(
            f"The chain is too short, and cannot converge: {', '.join(np.array(names)[has_left])} "
            "ran away, since neither the data nor the prior sets a limit. Do not use these draws. "
            "Fit again with `bounds`, or give `priors`."
        )
    elif done < needed:
        warn(
            f"The chain is too short: {done} steps are {done / longest:.0f} autocorrelation times "
            f"of {names[times.argmax()]}, and {length:.0f} are needed. Raise `max_steps`, or "
            "narrow the `bounds`."
        )
    # Rows far apart in time, of one walker after another.
    by_walker = chain.reshape(-1, *walkers.shape).swapaxes(0, 1).reshape(chain.shape)
    rows = rng.permutation(np.linspace(0, len(chain) - 1, n_draws).astype(int))
    draws = natural(by_walker[rows])
    meta = {
        "percentiles": {name: np.percentile(draws[name], PERCENTILES).tolist() for name in names},
        "model": plain_text(model.name),
        "remark": model.remark,
        "priors": stated,
        "autocorrelation_times": times.tolist(),
        "n_steps": int(done),
        "n_walkers": len(walkers),
        "n_independent": min(int(len(chain) / longest), n_draws),
    }
    return QTable(draws, meta=meta)

"""Whether the data show anything for a lag to describe (Eq. M16)."""

import numpy as np
from scipy import stats

from .._common.arrays import Floats
from .._models.parameters import FreeParameters
from .posterior import Posterior
from .priors import FALSE_ALARM
from .solution import Solution
from .spectral_model import EVERYWHERE, LAG, SpectralModel

# Coherence whose χ² is this many times its threshold is strong, and needs no second look.
STRONG = 4.0
# Under this many times, chance alignments of the noise can rival the true lag.
MARGINAL = 2.0


def coherence_chi2(
    posterior: Posterior, theta: Floats, height: float, incoherent: SpectralModel, enough: float
) -> float:
    """Return twice the posterior's fall from its `height` under an incoherent form of its model.

    The other parameters are fitted again, unless the result is over `enough` without that.
    """
    independent = posterior.with_model(incoherent)
    if (chi2 := 2 * (height - independent(theta))) > enough:
        return chi2
    return 2 * (height - independent.maximise(theta).value)


def coherence_strength(solution: Solution, nyquist: float) -> float:
    """Return the `coherence_chi2` where the lag model holds, over its detection threshold.

    Supplied QPOs stay coherent, since the lag model says nothing of them.
    Each of N independent delays gives a χ² of two degrees of freedom by chance, so the threshold
    is ``2 ln(N / p)``.
    """
    posterior, theta = solution.posterior, solution.theta
    component, duration = posterior.model.components[0], posterior.data.duration
    low, high = component.lag_range
    n_delays = max((min(high, component.cross_limit, nyquist) - low) * duration, 1)
    threshold = float(2 * np.log(n_delays / FALSE_ALARM))
    incoherent = posterior.model.incoherent_in((low, high), qpos=False)
    # With nothing left coherent only the PSDs and the noise could adapt, which gains little.
    is_all = (low, high) == EVERYWHERE and not incoherent.qpos
    enough = STRONG * threshold if is_all else np.inf
    return coherence_chi2(posterior, theta, solution.height, incoherent, enough) / threshold


def is_shapeless(solution: Solution, freq: Floats, inflation: float) -> bool:
    """Tell whether the lag model is nonlinear at `freq` while its lags cannot be told from zero."""
    posterior, theta = solution.posterior, solution.theta
    lag = posterior.model.curves[LAG]
    size = lag.start.size
    moved = np.clip(1.1 * theta[:size] + 0.1, *lag.bounds)
    here, there = (lag.derivatives(point, freq) for point in (theta[:size], moved))
    if np.allclose(here, there, rtol=1e-3, atol=1e-4 * np.abs(here).max(initial=0)):
        return False
    no_lag = posterior.with_model(posterior.model.with_curve(LAG, FreeParameters(0.0, "lag", 1.0)))
    chi2 = 2 * (solution.height - no_lag(theta[size:])) / inflation
    return bool(chi2 < stats.chi2.isf(FALSE_ALARM, size))

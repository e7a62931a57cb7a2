"""Many simulated measurements, through the estimator that real data go through."""

import numpy as np

from .._common.arrays import Complexes, Floats
from .._common.memory import require_memory
from .._common.types import Duration, PerBand, Seed, Window
from .._common.units import to_count, to_snr, to_workers
from .._common.workers import progress_bar, spread, workers
from .._curves.settings import to_recipe
from .._models.cross_spectrum import CrossSpectrumModel, wrapped_lag
from .._statistics import periodograms
from .._statistics.recipe import Recipe
from .._statistics.synthesis import PairGenerator
from .curves import generator_for
from .runs import MonteCarloRuns

_SHORTEST_SERIES = 2**15
# A series must be long against a segment for slower variations to leak into it.
_SEGMENTS_PER_SERIES = 32
_SPARE_SEGMENTS = 8
_BINS_PER_TASK = 2**20
# More would hold the progress bar still, and their results in memory twice.
_TASKS_PER_MESSAGE = 4
_BYTES_PER_SERIES_BIN = 200


def _run_task(
    generator: PairGenerator, recipe: Recipe, m: int, n_trials: int, seed: np.random.SeedSequence
) -> tuple[Floats, Floats, Complexes]:
    """Return the phases and coherences of some trials, and the sum of their cross spectra."""
    rng, span = np.random.default_rng(seed), recipe.span(m)
    phase, coherence = np.empty((2, n_trials, recipe.freq.size))
    total, per_series = np.zeros(recipe.freq.size, dtype=complex), generator.period // span
    for first in range(0, n_trials, per_series):
        count = min(per_series, n_trials - first)
        curves = generator.draw(rng, 1, per_series * span).reshape(2, per_series, span)[:, :count]
        transforms = periodograms.fourier_coefficients(
            periodograms.cut_segments(curves, recipe), recipe
        )
        matrix = periodograms.Coefficients(*transforms).average().grouped(recipe)
        phase[first : first + count] = periodograms.phase_of(matrix.cross)
        coherence[first : first + count] = matrix.coherence
        total += matrix.cross.sum(axis=0)
    return phase, coherence, total


def _series_length(recipe: Recipe, m: int) -> int:
    """Return a length that holds a whole number of trials, if it fits in memory."""
    span, n = recipe.span(m), recipe.n_bins
    least = max(_SHORTEST_SERIES, _SEGMENTS_PER_SERIES * n)
    length = max(-(-least // span) * span, span + _SPARE_SEGMENTS * n)
    need = _BYTES_PER_SERIES_BIN * max(length, m * n // 4)
    require_memory(need, f"A trial of {m} segments of {n} bins", "Lower `m` or `segment_size`.")
    return length


def monte_carlo(
    model: CrossSpectrumModel,
    *,
    dt: Duration,
    segment_size: Duration,
    m: int,
    n_trials: int,
    snr: PerBand | None = None,
    n_jobs: int | None = None,
    rng: Seed = None,
    sampling: str = "binned",
    bin_width: Duration | None = None,
    taper: Window = None,
    overlap: float = 0.0,
    smoothing: float = 1,
    progress: bool | None = None,
) -> MonteCarloRuns:
    """Measure the lags of many simulated data sets (Sects. 4-9).

    As in the paper, long Gaussian light curves are cut into consecutive segments. Beyond the
    result itself, memory does not grow with `n_trials`.

    Parameters
    ----------
    model : CrossSpectrumModel
        The intrinsic spectra.
    dt, segment_size : float or Quantity
        Sampling period and segment duration in s.
    m : int
        Segments in each trial; one is allowed.
    n_trials : int
        Number of trials.
    snr : float or pair of float, optional
        Mean rate over the Gaussian noise's standard deviation in one bin; no noise by default.
    n_jobs : int, optional
        Number of joblib workers; -1 is all. `joblib.parallel_config` chooses the backend.
    rng : int or numpy.random.Generator, optional
        A seed gives the same numbers for any `n_jobs` and backend.
    sampling, bin_width, taper, overlap
        As for `lag_spectrum`.
    smoothing : float, optional
        Number of neighbouring frequencies merged into each bin (Eq. 15).
    progress : bool, optional
        Show a progress bar. By default one appears after two seconds, on a terminal.

    Returns
    -------
    MonteCarloRuns

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(10))
    >>> runs = sl.monte_carlo(model, dt=100, segment_size=20_400, m=20, n_trials=50, rng=1)
    >>> runs.lag.shape
    (50, 101)
    """
    recipe = to_recipe(
        dt,
        segment_size,
        sampling=sampling,
        bin_width=bin_width,
        taper=taper,
        overlap=overlap,
        smoothing=smoothing,
    )
    m, n_trials, n_freq = to_count(m, "m"), to_count(n_trials, "n_trials"), recipe.freq.size
    n_jobs = to_workers(n_jobs)
    require_memory(
        24.0 * n_trials * n_freq,
        f"The results of {n_trials:.3g} trials at {n_freq} frequencies",
        "Lower `n_trials`.",
    )
    noise = periodograms.noise_power(np.array(to_snr(snr)), recipe.dt)
    generator = generator_for(model, recipe.dt, recipe.bin_width, _series_length(recipe, m), noise)
    effective_m = recipe.effective_m((m,))

    # Each task has its own stream, so the numbers do not depend on who runs it.
    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    per_task = max(_BINS_PER_TASK // generator.period, 1) * (generator.period // recipe.span(m))
    starts = range(0, n_trials, per_task)
    tasks = (
        (
            generator,
            recipe,
            m,
            min(per_task, n_trials - start),
            np.random.SeedSequence(entropy, spawn_key=(start,)),
        )
        for start in starts
    )
    lag, lag_err, coherence = np.empty((3, n_trials, n_freq))
    total: Complexes = np.zeros(n_freq, dtype=complex)
    with workers(n_jobs), progress_bar(progress, total=n_trials, unit="trial") as bar:
        results = spread(_run_task, tasks, _TASKS_PER_MESSAGE)
        for start, (phases, coherences, cross) in zip(starts, results, strict=True):
            rows = slice(start, start + len(phases))
            lag[rows], coherence[rows] = periodograms.to_lag(phases, recipe.freq), coherences
            lag_err[rows] = periodograms.to_lag(
                periodograms.phase_error(coherences, effective_m), recipe.freq
            )
            total += cross
            bar.update(len(phases))
    intrinsic = wrapped_lag(model.lag, recipe.freq)
    return MonteCarloRuns(
        recipe.freq, lag, lag_err, coherence, intrinsic, total / n_trials, float(effective_m[0])
    )

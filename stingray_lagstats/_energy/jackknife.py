"""Trials: a quantity from all segments and then, along the first axis, with each left out."""

from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._statistics import resampling
from .._statistics.periodograms import ONE_SIGMA, student_quantile
from .segments import Segments


def trials_of(per_segment: Any) -> Any:
    """Return the trials of a mean over segments (first axis)."""
    values = np.asarray(per_segment)
    total = values.sum(axis=0)
    return np.concatenate([[total / len(values)], (total - values) / (len(values) - 1)])


def trial_error(trials: Floats, segments: Segments, level: float = ONE_SIGMA) -> Floats:
    """Return the half-width of a confidence interval from some trials."""
    dof = max(len(segments) / segments.inflation - 1, 1)
    return resampling.jackknife_error(trials[1:], segments.inflation) * student_quantile(level, dof)

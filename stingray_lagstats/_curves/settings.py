"""Users' keywords into the `Recipe` that every part of the package shares."""

from typing import Any

import astropy.units as u
import numpy as np
from scipy import signal

from .._common.errors import InputError, InputTypeError
from .._common.memory import require_memory
from .._common.units import one_of, to_number, to_seconds
from .._statistics.recipe import FEWEST_BINS, Recipe, Taper, linear_bins

_MOST_OVERLAP = 0.95


def to_bin_width(dt: float, sampling: Any, bin_width: Any, cover: float = 1.0) -> float:
    """Return the time that a bin averages over (Eq. 7)."""
    is_sampled = one_of(sampling, ("binned", "sampled"), "sampling") == "sampled"
    if bin_width is None:
        return 0.0 if is_sampled else dt * cover
    width = to_seconds(bin_width, "bin_width", allow_zero=True)
    if is_sampled and width:
        raise InputError("Sampled data have no `bin_width`. Give it or `sampling`, not both.")
    if width > dt * (1 + 1e-9):
        raise InputError(f"`bin_width` is {width:g} s and cannot exceed `dt`, which is {dt:g} s.")
    return min(width, dt)


def _to_taper(taper: Any, n_bins: int) -> Taper:
    if taper is None:
        return None
    if not isinstance(taper, str | tuple | list):
        raise InputTypeError(
            "`taper` names a scipy window, such as 'hann' or ('tukey', 0.5), not "
            f"{type(taper).__name__}."
        )
    if not isinstance(taper, str):
        taper = tuple(np.asarray(part).tolist() for part in taper)
        taper = tuple(tuple(part) if isinstance(part, list) else part for part in taper)
    try:
        window = signal.get_window(taper, n_bins)
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(
            f"`taper` {taper!r} is not a window of scipy.signal.get_window ({error}). Try 'hann'."
        ) from error
    if not (np.all(np.isfinite(window)) and np.count_nonzero(window) > 1):
        raise InputError(f"`taper` {taper!r} gives no usable window of {n_bins} bins. Try 'hann'.")
    return None if np.ptp(window) == 0 else taper


def whole_bins(duration: float, dt: float) -> int:
    """Return how many bins fit in a duration, forgiving rounding error."""
    return int(min(duration / dt * (1 + 1e-9) + 1e-6, 1e18))


def to_recipe(
    dt: Any,
    segment_size: Any,
    *,
    sampling: Any = "binned",
    bin_width: Any = None,
    taper: Any = None,
    overlap: Any = 0.0,
    smoothing: Any = 1,
    cover: float = 1.0,
) -> Recipe:
    """Check the keywords and return their record; the segment is floored to whole bins."""
    step, length = to_seconds(dt, "dt"), to_seconds(segment_size, "segment_size")
    n_bins = whole_bins(length, step)
    if n_bins < FEWEST_BINS:
        raise InputError(
            f"A segment of {length:g} s holds {n_bins} bin(s) of {step:g} s and needs at least "
            f"{FEWEST_BINS}. Use a larger `segment_size` or a smaller `dt`."
        )
    require_memory(
        400.0 * n_bins,
        f"A segment of {n_bins:.3g} bins",
        "Use a smaller `segment_size` or a larger `dt`.",
    )
    shared = to_number(overlap, u.one, "overlap", allow_zero=True)
    if shared > _MOST_OVERLAP:
        raise InputError(
            f"`overlap` is the share of a segment, from 0 to {_MOST_OVERLAP}, not {shared:g}. "
            "Use 0.5 with a Hann taper."
        )
    width = to_bin_width(step, sampling, bin_width, cover)
    recipe = Recipe(n_bins, step, width, _to_taper(taper, n_bins), shared)
    factor = to_number(smoothing, u.one, "smoothing")
    return recipe if factor == 1 else linear_bins(recipe, factor, "smoothing")

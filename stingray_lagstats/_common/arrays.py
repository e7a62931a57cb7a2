"""Array aliases, and the base of the immutable results."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view of the array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


class ReadOnlyArrays:
    """Base for frozen dataclasses whose array fields are read-only too, even after pickling."""

    def __post_init__(self) -> None:
        self.__setstate__(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value


def group_means(labels: Integers, values: Floats) -> Floats:
    """Return the mean of the values with each label; the labels count from zero without a gap."""
    return np.bincount(labels, values) / np.bincount(labels)


def true_runs(mask: Booleans) -> Integers:
    """Return the ``[start, stop)`` index pairs of the runs of True, with shape ``(k, 2)``."""
    if mask.size and mask.all():
        return np.array([[0, mask.size]])
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)

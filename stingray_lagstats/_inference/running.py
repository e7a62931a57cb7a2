"""What a fit holds while it runs: its workers, its progress bar and its latest factorisations."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from weakref import WeakKeyDictionary

from .._common.units import to_workers
from .._common.workers import progress_bar, workers

# Blocks beyond this are factorised each time that they are needed.
_MOST_BYTES = 2**28
_kept: ContextVar[WeakKeyDictionary | None] = ContextVar("lists and their sizes", default=None)


@contextmanager
def keeping_factors() -> Iterator[None]:
    """Let likelihoods keep their factorisations within this context, and free them after it."""
    token = _kept.set(WeakKeyDictionary())
    try:
        yield
    finally:
        _kept.reset(token)


@contextmanager
def fitting(progress: bool | None, n_jobs: int | None = 1) -> Iterator[Callable[[], Any]]:
    """Run a fit within this context, which yields the function to call at each of its steps."""
    with (
        workers(to_workers(n_jobs)),
        keeping_factors(),
        progress_bar(progress, unit=" steps") as bar,
    ):
        yield bar.update


def cache_of(owner: object, n_bytes: int) -> list[Any]:
    """Return a list in which an object may keep so many bytes until the fit ends.

    Outside a fit, or once the memory is given out, the list is new each time.
    """
    if (kept := _kept.get()) is None:
        return []
    if owner not in kept:
        if n_bytes + sum(size for _, size in kept.values()) > _MOST_BYTES:
            return []
        kept[owner] = [], n_bytes
    cache: list[Any] = kept[owner][0]
    return cache

"""Independent pieces of work on joblib's workers, with the same numbers for any number of them."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import islice, starmap
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  # threadpoolctl finds only the libraries that are loaded.
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController

_Result = TypeVar("_Result")
_pool: ContextVar[tuple[Parallel, int] | None] = ContextVar("pool and its size", default=None)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> Any:
    """Return a context in which linear algebra uses one thread.

    The matrices are too small to gain from more, and the number of threads changes the rounding.
    """
    return _libraries().limit(limits=1, user_api="blas")


@contextmanager
def workers(n_jobs: int | None) -> Iterator[None]:
    """Let `spread` use so many workers; with None, `joblib.parallel_config` decides."""
    with one_thread(), Parallel(n_jobs) as pool:
        count = effective_n_jobs(n_jobs)
        token = _pool.set((pool, count) if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def _run(task: Callable[..., _Result], jobs: list[tuple]) -> list[_Result]:
    with one_thread():
        return list(starmap(task, jobs))


def spread(
    task: Callable[..., _Result], jobs: Iterable[tuple], most_each: int | None = None
) -> Iterator[_Result]:
    """Yield ``task(*job)`` for each job, in their order.

    Each worker gets its jobs in one message, so that what they share is sent once. `most_each`
    limits their number, for jobs that are too large to hold all at once.
    """
    if (active := _pool.get()) is None:
        yield from starmap(task, jobs)
        return
    (pool, count), waiting = active, iter(jobs)
    while batch := list(islice(waiting, most_each and most_each * count)):
        if len(batch) == 1:
            yield task(*batch[0])
            continue
        size = -(-len(batch) // count)
        shares = (batch[first : first + size] for first in range(0, len(batch), size))
        for results in pool(delayed(_run)(task, share) for share in shares):
            yield from results

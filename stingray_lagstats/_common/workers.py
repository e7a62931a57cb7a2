"""Long work: joblib's workers, with the same numbers for any number of them, and progress bars."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import islice, starmap
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  # threadpoolctl finds only the libraries that are loaded.
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Result = TypeVar("_Result")
_pool: ContextVar[tuple[Parallel, int] | None] = ContextVar("pool and its size", default=None)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _limit() -> Any:
    return _libraries().limit(limits=1, user_api="blas")


class _SharedLimit:
    """A limit that lasts from the start of the first fit to the end of the last that overlaps it.

    OpenBLAS has one pool for the whole process, and threadpoolctl lets only the thread that set
    its limit lift it. So that is done in a thread of its own.
    """

    def __init__(self) -> None:
        self._lock, self._n_users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_users:
                keeper = self._undo.enter_context(ThreadPoolExecutor(1))
                held = ExitStack()
                self._undo.callback(keeper.submit, held.close)
                keeper.submit(lambda: held.enter_context(_limit())).result()
            self._n_users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._n_users -= 1
            if not self._n_users:
                self._undo.close()


_SHARED_LIMIT = _SharedLimit()


@contextmanager
def one_thread() -> Iterator[None]:
    """Let linear algebra use one thread within this context.

    The matrices are too small to gain from more, and the number of threads changes the rounding.
    """
    # MKL has a limit for each calling thread, which the shared one does not reach.
    with _SHARED_LIMIT, _limit():
        yield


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


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a bar; unless `progress` says, it appears after two seconds and only on a terminal."""
    hidden = None if progress is None else not progress
    return tqdm(disable=hidden, delay=0 if progress else 2, leave=False, **options)

"""How many threads there may be, and work on a second one."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any, TypeVar

from cnblocks._common.control_groups import cpu_quotas

T = TypeVar("T")

_MOST_THREADS = 8  # the work is bound by memory, so more gain little
# The variables that size the libraries' pools of threads. Arrow follows the first, and XLA only PJRT_NPROC.
_POOL_SIZES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "PJRT_NPROC",
    "DASK_NUM_WORKERS",
    "ZARR_THREADING__MAX_WORKERS",
)
_share: ContextVar[int | None] = ContextVar("share", default=None)


def n_cores() -> int:
    """The number of cores that this process may be scheduled on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def n_threads() -> int:
    """The number of threads that OMP_NUM_THREADS asks for, or else that of the cores within any CPU quota."""
    return _share.get() or _number_in("OMP_NUM_THREADS") or min(_cores_within_quota(), _MOST_THREADS)


@contextmanager
def with_threads(n: int) -> Iterator[None]:
    """A block that has only so many threads, as other processes work beside it."""
    token = _share.set(n)
    try:
        with one_blas_thread():
            yield
    finally:
        _share.reset(token)


def is_limited() -> bool:
    """Whether this process must leave some of its cores idle."""
    return (_number_in("OMP_NUM_THREADS") or _cores_within_quota()) < n_cores()


def limit_libraries(n_processes: int) -> None:
    """Share the threads among so many processes, for the libraries yet to be imported. Only for the command."""
    share = max(n_threads() // n_processes, 1)
    if is_limited():
        os.environ.update({name: str(min(_number_in(name) or share, share)) for name in _POOL_SIZES})
    elif n_processes > 1:
        # A matrix product waits for all its threads, and so for a core that the other process is using.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(share))


def one_blas_thread() -> AbstractContextManager[object]:
    """A block within which matrix products use one thread."""
    return _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas")


@lru_cache(maxsize=1)
def _thread_pools(_n_modules: int) -> Any:
    """The loaded libraries' pools. Looking for them is slow, so it is done again only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def in_background(function: Callable[[], T]) -> Iterator[Future[T]]:
    """Run a function on a second thread. A failure of the block does not wait for it, so cleaning up starts at once.

    Under a limit on the threads it runs before the block, as either may use all that are allowed.
    """
    if is_limited():
        finished: Future[T] = Future()
        finished.set_result(function())
        yield finished
        return
    thread = ThreadPoolExecutor(1)
    try:
        yield thread.submit(function)
    finally:
        thread.shutdown(wait=False)


def _number_in(variable: str) -> int | None:
    """The number of threads in an environment variable, if it has one. OpenMP allows a list, outermost first."""
    first = os.environ.get(variable, "").partition(",")[0].strip()
    return max(int(first), 1) if first.isdecimal() else None


@cache
def _cores_within_quota() -> int:
    return min([n_cores(), *map(math.ceil, cpu_quotas())])

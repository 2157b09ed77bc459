"""How many threads there may be, and work on a second one."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

_MOST_THREADS = 8  # the work is bound by memory, so more gain little


def n_threads() -> int:
    """The number of threads that OMP_NUM_THREADS asks for, or else that of the cores."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(int(asked), 1) if asked.isdecimal() else min(cores, _MOST_THREADS)


@contextmanager
def in_background(function: Callable[[], T]) -> Iterator[Future[T]]:
    """Run a function on a second thread. A failure of the block does not wait for it, so cleaning up starts at once."""
    thread = ThreadPoolExecutor(1)
    try:
        yield thread.submit(function)
    finally:
        thread.shutdown(wait=False)

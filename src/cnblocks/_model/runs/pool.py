"""Where work on the parts of a cohort runs: on this process's threads, or on other machines."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, Protocol, TypeAlias

Handle: TypeAlias = Any  # stands for a value that may be elsewhere, or not yet computed
_MOST_THREADS = 8  # the work is bound by memory, so more gain little


class Pool(Protocol):
    @property
    def is_remote(self) -> bool: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        """Start a function, and return a handle of its result. Handles among the arguments become their values."""

    def result(self, handle: Handle) -> Any: ...


class Threads:
    """A pool of threads, as NumPy and SciPy let go of the interpreter's lock. A value is its own handle."""

    is_remote = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Handle:
        # Tasks start in order, so none waits for one that cannot start.
        return _executor(os.getpid(), _n_threads()).submit(lambda: function(*map(self.result, arguments)))

    def result(self, handle: Handle) -> Any:
        return handle.result() if isinstance(handle, Future) else handle


def _n_threads() -> int:
    """As many as OMP_NUM_THREADS asks for, or else as there are cores."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(int(asked), 1) if asked.isdecimal() else min(cores, _MOST_THREADS)


@cache
def _executor(_process: int, n_threads: int) -> ThreadPoolExecutor:
    """The threads of this process. A forked one has none of its parent's threads, and gets its own."""
    return ThreadPoolExecutor(n_threads, "cnblocks")

"""Where work on the parts of a cohort runs: on this process's threads, or on other machines."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, Protocol, TypeAlias

from cnblocks._common.threads import n_threads

Handle: TypeAlias = Any  # stands for a value that may be elsewhere, or not yet computed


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
        if n_threads() == 1:  # this thread would go on working beside the pool's
            return function(*map(self.result, arguments))
        # Tasks start in order, so none waits for one that cannot start.
        return _executor(os.getpid(), n_threads()).submit(lambda: function(*map(self.result, arguments)))

    def result(self, handle: Handle) -> Any:
        return handle.result() if isinstance(handle, Future) else handle


@cache
def _executor(_process: int, size: int) -> ThreadPoolExecutor:
    """The threads of this process. A forked one has none of its parent's threads, and gets its own."""
    return ThreadPoolExecutor(size, "cnblocks")

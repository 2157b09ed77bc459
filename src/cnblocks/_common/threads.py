"""Work on a second thread."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def in_background(function: Callable[[], T]) -> Iterator[Future[T]]:
    """Run a function on a second thread. A failure of the block does not wait for it, so cleaning up starts at once."""
    thread = ThreadPoolExecutor(1)
    try:
        yield thread.submit(function)
    finally:
        thread.shutdown(wait=False)

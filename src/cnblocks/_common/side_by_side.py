"""Independent tasks on all the cores, or on the workers of a Dask client.

The clone search holds the interpreter's lock most of the time, so threads gain nothing, and the cores get processes.
"""

from __future__ import annotations

import pickle
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from importlib import import_module
from queue import SimpleQueue
from typing import Any, TypeAlias, TypeVar

from cnblocks._common.helper import Helper, helper_process, taking_the_helper
from cnblocks._common.threads import n_threads, with_threads

T = TypeVar("T")
# A task is made only when its turn comes, so that the data of only a few are in memory.
TaskMaker: TypeAlias = Callable[[str], Callable[[], T]]


def active_client() -> Any:
    """The `dask.distributed` client of this process, or None."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].default_client()
    return None


def side_by_side(names: Sequence[str], task_of: TaskMaker[T]) -> Iterator[tuple[str, T]]:
    """Yield each name with the result of its task, as they finish. A task should return its errors, not raise them."""
    if (client := active_client()) is not None:
        return _on_workers(client, names, task_of)
    return _on_cores(names, task_of)


def _on_workers(client: Any, names: Sequence[str], task_of: TaskMaker[T]) -> Iterator[tuple[str, T]]:
    """As `side_by_side`. A task whose workers die is done here."""
    from distributed import as_completed

    waiting, running = deque(names), as_completed()
    name_of: dict[Any, str] = {}
    most_running = 2 * max(sum(client.nthreads().values()), 1)  # so that no worker waits for its next task
    while waiting or name_of:
        while waiting and len(name_of) < most_running:
            name = waiting.popleft()
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")  # a task has its data, and is sent only once
                future = client.submit(partial(_on_threads, 1, task_of(name)), pure=False)
            name_of[future] = name
            running.add(future)
        future = next(running)
        name = name_of.pop(future)
        yield name, future.result() if future.status == "finished" else task_of(name)()


def _on_cores(names: Sequence[str], task_of: TaskMaker[T]) -> Iterator[tuple[str, T]]:
    """As `side_by_side`. This process starts at once, and each helper joins in when it has loaded its libraries."""
    waiting = deque(names)
    answers: SimpleQueue[tuple[str, list[T]]] = SimpleQueue()  # an empty list says that the helper has failed
    with ExitStack() as cleanup:
        helpers = cleanup.enter_context(taking_the_helper())
        while len(helpers) < min(n_threads(), len(names)) - 1:
            cleanup.enter_context(helper_process("cnblocks"))
            if not (started := cleanup.enter_context(taking_the_helper())):
                break
            helpers += started
        cleanup.callback(waiting.clear)
        threads_of_each = max(n_threads() // (len(helpers) + 1), 1)

        def limited_task_of(name: str) -> Callable[[], T]:
            return partial(_on_threads, threads_of_each, task_of(name))

        for helper in helpers:
            threading.Thread(target=_feed, args=(helper, waiting, limited_task_of, answers), daemon=True).start()
        for _ in names:
            name = _next_of(waiting) if answers.empty() else None
            name, answer = answers.get() if name is None else (name, [])
            yield name, answer[0] if answer else limited_task_of(name)()


def _feed(helper: Helper, waiting: deque[str], task_of: TaskMaker[T], answers: SimpleQueue[Any]) -> None:
    """Give the helper one task after another, until none is left or it fails."""
    name = None
    try:
        helper.do(pickle.dumps(_load_libraries))
        while (name := _next_of(waiting)) is not None:
            answers.put((name, [helper.do(pickle.dumps(task_of(name)))]))
    except Exception:  # it may have run out of memory, or been ended because all is done
        if name is not None:
            answers.put((name, []))


def _next_of(waiting: deque[str]) -> str | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None


def _load_libraries() -> None:
    for module in ("anndata", "cnblocks.tl"):
        import_module(module)
    # tqdm's own lock is one between processes, which would be reported as leaked when the helper is ended.
    import_module("tqdm").tqdm.set_lock(threading.RLock())


def _on_threads(n: int, task: Callable[[], T]) -> T:
    with with_threads(n):
        return task()

"""A second process. Threads cannot import libraries or run Python code side by side, and processes can.

Only the command and the analysis of a study start any. A helper only saves time: whatever fails there is done again
in the process that started it.
"""

from __future__ import annotations

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from cnblocks._common import log
from cnblocks._common.memory import share_one_heap

T = TypeVar("T")


class Helper(NamedTuple):
    """A process that does one task after another."""

    connection: Connection
    messenger: ThreadPoolExecutor  # one thread, which hands over each task and waits for its result

    def start(self, task: Callable[[], T], *, may_take_back: bool = False) -> Callable[[], T]:
        """Start a task. Returns a function that waits for its result, and gives its cautions here.

        With `may_take_back`, that function does the task itself if the helper has not come to it yet.
        """
        try:
            answer = self.messenger.submit(self._exchange, pickle.dumps(task))
        except (pickle.PickleError, AttributeError, TypeError):
            return task

        def wait() -> T:
            is_taken_back = may_take_back and answer.cancel()
            if is_taken_back or answer.exception() is not None:
                return task()
            result, cautions = answer.result()
            for caution in cautions:
                log.caution(caution)
            return result

        return wait

    def do(self, task: bytes) -> Any:
        """The result of a pickled task. It raises if the helper has failed."""
        return self.messenger.submit(self._exchange, task).result()[0]

    def _exchange(self, task: bytes) -> Any:
        self.connection.send_bytes(task)
        return self.connection.recv()


_helper: ContextVar[Helper | None] = ContextVar("helper", default=None)


def current_helper() -> Helper | None:
    return _helper.get()


@contextmanager
def taking_the_helper() -> Iterator[list[Helper]]:
    """A list of the current helper, if there is one, which no other code uses within the block."""
    helper = _helper.get()
    token = _helper.set(None)
    try:
        yield [] if helper is None else [helper]
    finally:
        _helper.reset(token)


@contextmanager
def helper_process(module: str) -> Iterator[None]:
    """Have a helper within the block. It imports `module` while it waits for a task."""
    context = multiprocessing.get_context("spawn")  # a forked process would inherit the locks of running threads
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, module), daemon=True)
    # There may be a limit on processes, or this may be a pool's worker, which can have no children.
    with suppress(OSError, AssertionError), _safe_path(), _without_main(), _holding_back_ctrl_c():
        process.start()
    theirs.close()
    with ours, ThreadPoolExecutor(1) as messenger:
        token = _helper.set(Helper(ours, messenger) if process.is_alive() else None)
        try:
            yield
        finally:
            _helper.reset(token)
            if process.is_alive():
                process.kill()
                process.join()


@contextmanager
def _safe_path() -> Iterator[None]:
    """Keep a Python that starts within the block from taking a user's `random.py` or the like for its own."""
    was_set = "PYTHONSAFEPATH" in os.environ
    os.environ.setdefault("PYTHONSAFEPATH", "1")
    try:
        yield
    finally:
        if not was_set:
            del os.environ["PYTHONSAFEPATH"]


@contextmanager
def _without_main() -> Iterator[None]:
    """Keep a process that starts within the block from running the user's script again, as it otherwise would."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


@contextmanager
def _holding_back_ctrl_c() -> Iterator[None]:
    """Deliver Ctrl-C only after the block. A process that starts within it never gets one, not even while it starts."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its own start would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _end_with_the_command() -> None:
    """Wait for the command's process to end, which may be killed outright, and then end this one."""
    if (command := multiprocessing.parent_process()) is not None:
        command.join()
        os._exit(0)


def _serve(connection: Connection, module: str) -> None:
    """Do the tasks that come. A failure, or the end of the command, ends this process in silence."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches both processes, and the command ends this one
    threading.Thread(target=_end_with_the_command, daemon=True).start()
    warnings.simplefilter("ignore")
    share_one_heap()
    gc.disable()  # searching the libraries' objects for garbage is slow, so only what a task has left is searched
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # the command may need the GPU too
    with suppress(Exception):
        import_module(module)
        while True:
            task = connection.recv()
            with log.listening() as cautions:
                result = task()
            connection.send((result, cautions))
            del task, result
            gc.collect(0)

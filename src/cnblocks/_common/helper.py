"""A second process for the command. Threads cannot import libraries or run Python code side by side, and processes can.

Only the command starts one, as a library must not start processes unasked.
"""

from __future__ import annotations

import gc
import multiprocessing
import os
import pickle
import signal
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from cnblocks._common import log
from cnblocks._common.threads import n_threads

T = TypeVar("T")

_connection: ContextVar[Connection | None] = ContextVar("connection", default=None)


class HelperFailedError(RuntimeError):
    """The work failed in the helper, or the helper is gone. Done again in this process, it shows its own error."""


@contextmanager
def helper_process(module: str) -> Iterator[None]:
    """Have a helper within the block, if there is a core for it. It imports `module`, and waits for one task."""
    context = multiprocessing.get_context("spawn")  # a forked process would inherit the locks of running threads
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs, module), daemon=True)
    if n_threads() > 1:
        with suppress(OSError):  # such as a limit on the number of processes
            process.start()
    theirs.close()
    token = _connection.set(ours if process.is_alive() else None)
    try:
        yield
    finally:
        _connection.reset(token)
        if process.is_alive():
            process.kill()
            process.join()


def has_helper() -> bool:
    return _connection.get() is not None


def in_helper(function: Callable[[], T]) -> T:
    """The result of a function that can be pickled, once the helper has computed it. Its cautions are given here."""
    connection = _connection.get()
    assert connection is not None
    try:
        connection.send(function)
        result, cautions = connection.recv()
    except (EOFError, OSError, pickle.PickleError) as error:
        raise HelperFailedError from error
    for caution in cautions:
        log.caution(caution)
    return result


def _serve(connection: Connection, module: str) -> None:
    """Answer one function and end, which frees any GPU. A failure, or the end of the command, ends it in silence."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches both processes, and the command ends this one
    warnings.simplefilter("ignore")
    gc.disable()  # it is short-lived, and searching the libraries' objects for garbage is slow
    with suppress(Exception):
        import_module(module)
        function: Callable[[], Any] = connection.recv()
        with log.listening() as cautions:
            result = function()
        connection.send((result, cautions))
    os._exit(0)  # unloading the libraries would keep a core busy for a while

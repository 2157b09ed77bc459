"""How the command ends on Ctrl-C and other signals. This is imported first, so it imports next to nothing."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Beside Ctrl-C, the signals at a job's time limit and when the terminal closes.
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")
_SIGNAL_STATUS = 128  # shells report this plus the number of the signal that ended a program


class Stopped(KeyboardInterrupt):
    """A signal to stop, raised so that the temporary files are removed."""

    def __init__(self, number: int):
        self.number = number


def report_stop(number: int) -> int:
    """Say that the command was stopped by this signal, and return the exit status."""
    print("cnblocks: interrupted, and nothing was written", file=sys.stderr, flush=True)
    return _SIGNAL_STATUS + number


def exit_at_once_on_ctrl_c() -> None:
    """For the start, when there is nothing to clean up, and a library that is being imported may mangle exceptions."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _exit_at_once)


def _exit_at_once(number: int, _frame: object) -> None:
    os._exit(report_stop(number))


@contextmanager
def stopping_by_exception() -> Iterator[None]:
    """Turn the signals that would end the process into `Stopped`. Those that are ignored stay so."""
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    on_main_thread = threading.current_thread() is threading.main_thread()
    ending = (signal.SIG_DFL, signal.default_int_handler, _exit_at_once)
    before = {
        number: handler for number in numbers if on_main_thread and (handler := signal.getsignal(number)) in ending
    }
    received: list[int] = []

    def stop(number: int, _frame: object) -> None:
        # A second signal must not cut the cleaning short, unless a user insists.
        is_first = not received
        received.append(number)
        if is_first or number == signal.SIGINT:
            raise Stopped(number)

    def stop_again(unraisable: sys.UnraisableHookArgs) -> None:
        """Python drops an exception in a finaliser or a callback, of which imports have many. So signal anew."""
        if not isinstance(unraisable.exc_value, Stopped):
            return usual_hook(unraisable)
        received.clear()
        return threading.Timer(0.01, os.kill, (os.getpid(), unraisable.exc_value.number)).start()

    usual_hook, sys.unraisablehook = sys.unraisablehook, stop_again
    for number in before:
        signal.signal(number, stop)
    try:
        yield
    except Exception as error:
        if received:  # a library that was being imported has turned the interrupt into an error of its own
            raise Stopped(received[0]) from error
        raise
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in before.items():
            signal.signal(number, signal.SIG_IGN if handler is _exit_at_once else handler)

"""The `cnblocks` command."""

from __future__ import annotations

import gc
import signal
import sys
import threading
import time
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, partial

from cnblocks._cli import fit, run
from cnblocks._cli.parser import parser
from cnblocks._cli.summary import summary
from cnblocks._cli.wording import with_flags
from cnblocks._common import log
from cnblocks._common.checks import in_words
from cnblocks._common.helper import helper_process
from cnblocks._common.messages import message_of

# RuntimeError is that of a solver that fails, or of workers that die.
_USER_ERRORS = (ValueError, KeyError, TypeError, OSError, MemoryError, ImportError, RuntimeError)
_STOP_SIGNALS = ("SIGTERM", "SIGHUP")  # as at a job's time limit, and when the terminal closes
_SIGNAL_STATUS = 128  # shells report this plus the number of the signal that ended a program


class _Stopped(KeyboardInterrupt):
    """A signal to stop, raised so that the temporary files are removed as after Ctrl-C."""

    def __init__(self, number: int):
        self.number = number


def program() -> int:
    """Run the command in a process of its own, and return its exit status."""
    # Searching the libraries' objects for garbage would take a second or two.
    gc.set_threshold(200_000)
    # The helper imports JAX while the input is read, fits the blocks while the clones are found, and draws figures.
    # It starts before the flags are parsed, as that takes the imports of this process.
    arguments = sys.argv[1:]
    needs_helper = arguments[:1] == ["run"] and {"--bulk", "--lazy", "--help", "-h"}.isdisjoint(arguments)
    with helper_process("cnblocks._model.cnsbm.fit") if needs_helper else nullcontext():
        status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else with those of the process, and return its exit status."""
    args = parser().parse_args(argv)
    wording = log.wording.set(partial(with_flags, options=vars(args)))
    began = time.perf_counter()
    progress = log.announcing_steps() if getattr(args, "lazy", False) else nullcontext()
    try:
        with warnings.catch_warnings(), _stopping_by_exception(), progress:
            warn_once = cache(log.warning)  # several tables and figures may raise the same doubt
            warnings.showwarning = lambda message, *_, **__: warn_once(
                message_of(message) if isinstance(message, Warning) else message
            )
            adata, outputs = (run if args.command == "run" else fit).command(args)
    except _reported_errors() as error:
        in_one_line = " ".join(with_flags(message_of(error), vars(args)).split())
        print(f"cnblocks: error: {in_one_line}", file=sys.stderr)
        return 1
    except KeyboardInterrupt as interrupt:
        print("cnblocks: interrupted, and nothing was written", file=sys.stderr)
        return _SIGNAL_STATUS + (interrupt.number if isinstance(interrupt, _Stopped) else signal.SIGINT)
    finally:
        log.wording.reset(wording)
    _say(f"{summary(adata)}\nwrote {in_words(list(map(str, outputs)))} in {time.perf_counter() - began:.1f} s")
    return 0


@contextmanager
def _stopping_by_exception() -> Iterator[None]:
    """Turn the signals that would end the process at once into `_Stopped`. Those that are ignored stay so."""
    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    on_main_thread = threading.current_thread() is threading.main_thread()
    handled = [number for number in numbers if on_main_thread and signal.getsignal(number) == signal.SIG_DFL]

    def stop(number: int, _frame: object) -> None:
        for each in handled:
            signal.signal(each, signal.SIG_IGN)  # a second signal must not cut the cleaning short
        raise _Stopped(number)

    for number in handled:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)


def _reported_errors() -> tuple[type[Exception], ...]:
    """The errors that are told in one line. Once Dask is loaded, also those for lost workers or a lost scheduler."""
    distributed = sys.modules.get("distributed")
    return _USER_ERRORS if distributed is None else (*_USER_ERRORS, distributed.KilledWorker, CancelledError)


def _say(text: str) -> None:
    """Print to any console. The results are written by now, so a letter that it lacks or a closed pipe is no error."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with suppress(BrokenPipeError):
        print(text.encode(encoding, "backslashreplace").decode(encoding))

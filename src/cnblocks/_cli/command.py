"""One command, from its flags to its last line."""

from __future__ import annotations

import signal
import sys
import time
import warnings
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from functools import cache, partial

from cnblocks._cli import fit, run
from cnblocks._cli.parser import parser
from cnblocks._cli.stopping import Stopped, report_stop, stopping_by_exception
from cnblocks._cli.summary import summary
from cnblocks._cli.wording import with_flags
from cnblocks._common import log
from cnblocks._common.checks import in_words
from cnblocks._common.messages import message_of

# RuntimeError is that of a solver that fails, or of workers that die.
_USER_ERRORS = (ValueError, KeyError, TypeError, OSError, MemoryError, ImportError, RuntimeError)


def execute(argv: Sequence[str] | None) -> int:
    """Run the command that these arguments name, and return its exit status."""
    args = parser().parse_args(argv)
    wording = log.wording.set(partial(with_flags, options=vars(args)))
    began = time.perf_counter()
    progress = log.announcing_steps() if getattr(args, "lazy", False) else nullcontext()
    try:
        with warnings.catch_warnings(), stopping_by_exception(), progress:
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
        return report_stop(interrupt.number if isinstance(interrupt, Stopped) else signal.SIGINT)
    finally:
        log.wording.reset(wording)
    _say(f"{summary(adata)}\nwrote {in_words(list(map(str, outputs)))} in {time.perf_counter() - began:.1f} s")
    return 0


def _reported_errors() -> tuple[type[Exception], ...]:
    """The errors that are told in one line. Once Dask is loaded, also those for lost workers or a lost scheduler."""
    distributed = sys.modules.get("distributed")
    return _USER_ERRORS if distributed is None else (*_USER_ERRORS, distributed.KilledWorker, CancelledError)


def _say(text: str) -> None:
    """Print to any console. The results are written by now, so a letter that it lacks or a closed pipe is no error."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    with suppress(BrokenPipeError):
        print(text.encode(encoding, "backslashreplace").decode(encoding))

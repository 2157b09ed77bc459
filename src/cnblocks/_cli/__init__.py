"""The `cnblocks` command."""

from __future__ import annotations

import gc
import sys
import time
import warnings
from collections.abc import Sequence
from functools import partial

from cnblocks import _log
from cnblocks._cli import fit, run
from cnblocks._cli.parser import parser
from cnblocks._cli.steps import summary
from cnblocks._cli.wording import with_flags

_USER_ERRORS = (ValueError, KeyError, TypeError, OSError, MemoryError, ImportError)


def program() -> int:
    """For a process of its own, where searching the libraries' objects for garbage would take a second or two."""
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    args = parser().parse_args(argv)
    wording = _log.wording.set(partial(with_flags, arguments=vars(args)))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _log.warning(str(message))
            began = time.perf_counter()
            adata, outputs = (run if args.command == "run" else fit).command(args)
            print(f"{summary(adata)}\nwrote {' and '.join(map(str, outputs))} in {time.perf_counter() - began:.1f} s")
    except _USER_ERRORS as error:
        message = error.args[0] if isinstance(error, KeyError) else error
        print(f"cnblocks: error: {_log.wording.get()(' '.join(str(message).split()))}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("cnblocks: interrupted, and nothing was written", file=sys.stderr)
        return 130
    finally:
        _log.wording.reset(wording)
    return 0

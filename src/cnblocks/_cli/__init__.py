"""The `cnblocks` command."""

from __future__ import annotations

import gc
import sys
from collections.abc import Sequence
from contextlib import nullcontext

from cnblocks._cli.stopping import exit_at_once_on_ctrl_c


def program() -> int:
    """Run the command in a process of its own, and return its exit status."""
    exit_at_once_on_ctrl_c()  # before any import that takes time
    from cnblocks._cli.full_disk import leave_when_hdf5_has_no_room
    from cnblocks._common.helper import helper_process
    from cnblocks._common.memory import share_one_heap
    from cnblocks._common.threads import limit_libraries, n_threads

    leave_when_hdf5_has_no_room()
    # Searching the libraries' objects for garbage would take a second or two.
    gc.set_threshold(200_000)
    share_one_heap()
    # The helper imports JAX while the input is read, fits the blocks while the clones are found, and draws figures.
    # It starts before the flags are parsed, as that takes the imports of this process.
    arguments = sys.argv[1:]
    has_work_for_helper = arguments[:1] == ["run"] and {"--bulk", "--lazy", "--help", "-h"}.isdisjoint(arguments)
    has_helper = has_work_for_helper and n_threads() > 1
    is_study = any(argument.partition("=")[0] == "--patient" for argument in arguments)  # it shares out the threads
    limit_libraries(n_processes=2 if has_helper and not is_study else 1)
    with helper_process("cnblocks._model.cnsbm.fit") if has_helper else nullcontext():
        status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or else with those of the process, and return its exit status."""
    from cnblocks._cli.command import execute

    return execute(argv)

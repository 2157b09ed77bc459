"""HDF5 cannot close a dataset that it had no room to write. It prints tracebacks, goes on, and may then crash."""

from __future__ import annotations

import os
import re
import sys
from pathlib import Path

from cnblocks._common.files import abandon_writing
from cnblocks._common.no_room import lack_of_room


def leave_when_hdf5_has_no_room() -> None:
    """From now on end the command at the first such traceback, as after any error. h5py raises nothing to catch."""
    usual_excepthook, usual_unraisablehook = sys.excepthook, sys.unraisablehook
    sys.excepthook = lambda kind, error, trace: _leave_on(error) or usual_excepthook(kind, error, trace)
    sys.unraisablehook = lambda dropped: _leave_on(dropped.exc_value) or usual_unraisablehook(dropped)


def _leave_on(error: BaseException | None) -> bool:
    """End the process if this is HDF5's lack of room, and else return False."""
    temporary = re.search(r"filename = '(.*)', file descriptor", str(error))
    if error is None or temporary is None or (failure := lack_of_room(error, Path(Path(temporary[1]).name))) is None:
        return False
    if abandon_writing():  # otherwise the failure has been reported already
        print(f"cnblocks: error: {failure}", file=sys.stderr, flush=True)
    os._exit(1)

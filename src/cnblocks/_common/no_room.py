"""Errors about a full disk that name the file."""

from __future__ import annotations

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_REMEDIES = {
    errno.ENOSPC: "the disk is full. Free some space",
    errno.EDQUOT: "your disk quota is used up. Free some space",
    errno.EFBIG: "it would be larger than the limit on the size of a file. Raise that limit (ulimit -f)",
}


class NoRoomError(OSError):
    """A file could not be written for lack of room."""

    def __str__(self) -> str:
        return f"{self.filename} cannot be written: {self.strerror}, or choose another output."


def lack_of_room(error: BaseException, path: Path) -> NoRoomError | None:
    """The error as one about this file, if it comes from a full disk, a quota or a limit on a file's size."""
    in_text = re.search(r"errno = (\d+)", str(error))  # HDF5 gives the number only there
    number = int(in_text[1]) if in_text else getattr(error, "errno", None)
    return NoRoomError(number, _REMEDIES[number], str(path)) if number in _REMEDIES else None


@contextmanager
def naming_lack_of_room(path: Path) -> Iterator[None]:
    """Say that it was this file for which there was no room. The system's error names none, or a temporary one."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if isinstance(error, NoRoomError) or (named := lack_of_room(error, path)) is None:
            raise
        raise named from error

"""The status of a cell."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    """What kind of cell a row of calls is. The values are the codes of the column in `obs`."""

    OK = 0
    REPLICATING = 1
    DOUBLET = 2
    NOISY = 3


STATUS_NAMES = tuple(status.name.lower() for status in Status)

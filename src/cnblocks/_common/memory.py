"""Refuse work that cannot fit in memory before it starts, and give back what finished work has freed."""

from __future__ import annotations

import ctypes
import os
import sys
from functools import cache

from cnblocks._common.control_groups import memory_limits
from cnblocks._common.messages import Message

MAX_ENTRIES_WITH_NAN = 100_000_000  # above this, floats for the sake of NaN take too much, and gaps stay -1
_USABLE_SHARE = 0.8  # of the memory; the rest is for the interpreter, the input and the system
_VARIABLE = "CNBLOCKS_MEMORY_GB"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # as in glibc's malloc.h
_LARGEST_IN_HEAP = 32_000_000  # bytes; about the most that glibc allows


def require_memory(n_bytes: float, job: str, remedy: str) -> None:
    """Raise a MemoryError that names the `job` and the `remedy` if so many bytes are over the limit."""
    limit = _memory_limit()
    if n_bytes > limit:
        raise MemoryError(
            Message(
                f"{job} needs about {n_bytes / 1e9:,.2f} GB of memory, and the limit is {limit / 1e9:,.2f} GB. ",
                remedy,
                f" The environment variable {_VARIABLE} sets another limit.",
            )
        )


def release_freed_memory() -> None:
    """Return freed memory to the system. glibc keeps it for the thread that used it, where the next step finds none."""
    if (glibc := _glibc()) is not None:
        glibc.malloc_trim(0)


def share_one_heap() -> None:
    """Let all threads reuse each other's freed memory from now on. Only for processes of our own."""
    if (glibc := _glibc()) is not None:
        glibc.mallopt(_M_ARENA_MAX, 1)
        # With these two, a chunk of the matrix reuses the pages of the last one, and needs no new ones.
        glibc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_IN_HEAP)
        glibc.mallopt(_M_TRIM_THRESHOLD, 4 * _LARGEST_IN_HEAP)


@cache
def _glibc() -> ctypes.CDLL | None:
    """The C library if it is GNU's, as on most Linux systems."""
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "gnu_get_libc_version") else None


def _memory_limit() -> float:
    """The user's limit, or else 80% of the memory of the machine or its container."""
    import psutil

    if _VARIABLE in os.environ:
        try:
            return float(os.environ[_VARIABLE]) * 1e9
        except ValueError:
            raise ValueError(f"{_VARIABLE} must be a number of gigabytes, not {os.environ[_VARIABLE]!r}.") from None
    return _USABLE_SHARE * min([psutil.virtual_memory().total, *memory_limits()])

"""Refuse work that cannot fit in memory before it starts."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from cnblocks._common.messages import Message

MAX_ENTRIES_WITH_NAN = 100_000_000  # above this, floats for the sake of NaN take too much, and gaps stay -1
_USABLE_SHARE = 0.8  # of the memory; the rest is for the interpreter, the input and the system
_VARIABLE = "CNBLOCKS_MEMORY_GB"
_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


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


def _memory_limit() -> float:
    """The user's limit, or else 80% of the memory of the machine or its container."""
    import psutil

    if _VARIABLE in os.environ:
        try:
            return float(os.environ[_VARIABLE]) * 1e9
        except ValueError:
            raise ValueError(f"{_VARIABLE} must be a number of gigabytes, not {os.environ[_VARIABLE]!r}.") from None
    return _USABLE_SHARE * min([psutil.virtual_memory().total, *_cgroup_limits()])


def _cgroup_limits() -> list[int]:
    """The limits of this process's control groups and of all above them. Slurm sets a job's several levels down."""
    groups = {("", "/"), ("memory", "/")}
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)  # version 2 has one group, and names no controllers
            groups.add((controllers, group))
    limits = []
    for controllers, group in groups:
        if controllers and "memory" not in controllers.split(","):
            continue
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        path = Path(group.lstrip("/"))
        for level in (path, *path.parents):
            with suppress(OSError, ValueError):
                limits.append(int((_CGROUPS / controllers / level / name).read_text()))
    return limits

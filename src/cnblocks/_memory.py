"""Refuse work that cannot fit in memory before it starts."""

from __future__ import annotations

import os
from pathlib import Path

_VARIABLE = "CNBLOCKS_MEMORY_GB"
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(n_bytes: float, job: str, remedy: str) -> None:
    limit = _memory_limit()
    if n_bytes > limit:
        raise MemoryError(
            f"{job} needs about {n_bytes / 1e9:,.2f} GB of memory, and the limit is {limit / 1e9:,.2f} GB. "
            f"{remedy} The environment variable {_VARIABLE} sets another limit."
        )


def _memory_limit() -> float:
    """The user's limit, or else 80% of the memory of the machine or its container."""
    import psutil

    if _VARIABLE in os.environ:
        try:
            return float(os.environ[_VARIABLE]) * 1e9
        except ValueError:
            raise ValueError(f"{_VARIABLE} must be a number of gigabytes, not {os.environ[_VARIABLE]!r}.") from None
    caps = [path.read_text().strip() for path in map(Path, _CGROUP_LIMITS) if os.access(path, os.R_OK)]
    return 0.8 * min([psutil.virtual_memory().total, *(int(cap) for cap in caps if cap.isdigit())])

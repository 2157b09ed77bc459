"""The limits that a container or a Slurm job puts on this process, through Linux's control groups."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_limits() -> list[int]:
    """Each limit on the memory, in bytes."""
    names = ("memory.max", "memory.limit_in_bytes")  # of versions 2 and 1
    return [number for folder in _folders("memory") for name in names for number in _numbers(folder / name)]


def cpu_quotas() -> list[float]:
    """Each limit on the processor's time, in cores."""
    quotas = []
    for folder in _folders("cpu"):
        in_version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        match _numbers(folder / "cpu.max") or in_version_1:
            case [quota, period] if quota > 0:  # -1 stands for no limit
                quotas.append(quota / period)
    return quotas


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's groups and of all above them. Slurm sets a job's several levels down."""
    groups = {("", "/"), (controller, "/")}
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)  # version 2 has one group, and names no controllers
            groups.add((controllers, group))
    for controllers, group in groups:
        if not controllers or controller in controllers.split(","):
            path = Path(group.lstrip("/"))
            yield from (_CGROUPS / controllers / level for level in (path, *path.parents))


def _numbers(path: Path) -> list[int]:
    """The numbers in a file. There are none if it is absent, or says `max` for no limit."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []

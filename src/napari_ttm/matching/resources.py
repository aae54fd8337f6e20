"""The cores and memory that this process may use."""

from __future__ import annotations

import math
import os
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    """Cores left by the CPU affinity and by a container's or batch job's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    for folder in _control_groups("cpu"):
        quota = _numbers(folder / "cpu.max") or (
            _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0] > 0:
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def usable_memory() -> int:
    """Bytes that are free, or what a container's or batch job's limit leaves."""
    free = int(psutil.virtual_memory().available)
    held = int(psutil.Process().memory_info().rss)
    for folder in _control_groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            for limit in _numbers(folder / name):
                # Part of what is held is file cache, which the system takes back.
                free = min(free, max(limit - held, limit // 4))
    return free


def _control_groups(controller: str) -> list[Path]:
    """The folders, of cgroups 1 or 2, whose limits bind this process."""
    folders = [_CGROUPS, _CGROUPS / controller]
    for line in _text(_MEMBERSHIP).splitlines():
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            own = Path(path.lstrip("/"))
            root = _CGROUPS / controller if names else _CGROUPS
            folders += [root / part for part in (own, *own.parents)]
    return folders


def _numbers(path: Path) -> list[int]:
    """The integers in a file; none when it is missing or says "max"."""
    try:
        return [int(word) for word in _text(path).split()]
    except ValueError:
        return []


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""

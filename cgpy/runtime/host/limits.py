"""The cores and the memory that this process may use: the machine's, or a container's or a job's.

Linux sets such limits through control groups (cgroups), which form a tree. A process is bound by
its own group and by every group above it.

                 version 2                  version 1
    processor    cpu.max                    cpu/cpu.cfs_quota_us, cpu/cpu.cfs_period_us
    memory       memory.max, memory.high    memory/memory.limit_in_bytes
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from cgpy.errors import InputError

_ROOT = Path("/")


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if its share of their time is limited."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return math.ceil(min(cores, _processor_quota(_ROOT)))


def usable_memory() -> float:
    """The bytes that this process and its children may use; infinite if nothing tells."""
    physical = math.inf
    with suppress(AttributeError, ValueError, OSError):
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min(physical, _memory_limit(_ROOT))


def require_memory(what: str, size: float) -> None:
    """Refuse something that needs `size` bytes, if no amount of waiting could make it fit."""
    available = usable_memory()
    if size > available:
        raise InputError(
            f"{what} would need {size / 1e9:,.1f} GB of memory, and this process may use "
            f"{available / 1e9:,.1f} GB"
        )


@cache
def _processor_quota(root: Path) -> float:
    """The cores' worth of time that the groups allow."""
    quotas = [math.inf]
    for group in _groups(root, "cpu"):
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            numbers = [number for name in files for number in _positive_numbers(group / name)]
            if len(numbers) == 2:
                allowed, period = numbers
                quotas.append(allowed / period)
    return min(quotas)


@cache
def _memory_limit(root: Path) -> float:
    limits = [math.inf]
    for group in _groups(root, "memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits.extend(_positive_numbers(group / name))
    return min(limits)


def _groups(root: Path, controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, under either version.

    A container often has its own group mounted as the top of the tree, under which the path that
    the kernel reports does not exist. The top is therefore always among the folders.
    """
    top = root / "sys/fs/cgroup"
    yield from (top, top / controller)
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        # Version 2 has one tree, and lists no controllers.
        if controllers and controller not in controllers.split(","):
            continue
        own = PurePosixPath(path.lstrip("/"))
        yield from (top / controllers / group for group in (own, *own.parents))


def _positive_numbers(file: Path) -> list[int]:
    """The numbers in a file. "max" and -1, which mean that there is no limit, are left out."""
    return [int(word) for word in _text(file).split() if word.isdecimal() and int(word) > 0]


def _text(file: Path) -> str:
    try:
        return file.read_text(errors="replace")
    except OSError:
        return ""

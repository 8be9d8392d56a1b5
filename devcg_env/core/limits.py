"""Limits on size, and refusing work that would not fit in memory before it is allocated."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from devcg_env.core.errors import InputError

MAX_AGENTS = 2_000
MAX_ROUNDS = 1_000_000
MAX_STAGES = 1_000
MAX_FILTER_POINTS = 20_000  # per agent: steps in the window times sequences
MAX_GAMES = 1_000_000  # in one batch

_ALWAYS_FITS = 32 * 2**20
_CONTROL_GROUPS = (
    ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory.stat", "anon "),
    ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "/sys/fs/cgroup/memory/memory.stat", "total_rss "),
)


def _field(path: str, label: str) -> int:
    return int(("\n" + Path(path).read_text()).split("\n" + label)[1].split()[0])


def available_memory() -> float:
    """Bytes: the least of what the machine, a container and this process's limits leave."""
    room = [float("inf")]
    unreadable = (OSError, ValueError, IndexError, AttributeError)
    with suppress(*unreadable):
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(*unreadable):
        room.append(1024 * _field("/proc/meminfo", "MemAvailable:"))
    for limit, statistics, used in _CONTROL_GROUPS:
        with suppress(*unreadable):
            room.append(int(Path(limit).read_text()) - _field(statistics, used))
    if sys.platform == "linux":
        import resource

        for kind, used in [(resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")]:
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with suppress(*unreadable):
                    room.append(cap - 1024 * _field("/proc/self/status", used))
    return max(min(room), 0)


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > _ALWAYS_FITS and needed > 0.8 * (free := available_memory()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.2f} GB of memory, and {free / 1e9:,.2f} GB is free. {remedy}"
        )

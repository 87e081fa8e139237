"""Refuse work that cannot fit: where memory is overcommitted, trying it would get the process killed."""

import os
from contextlib import suppress

_ALWAYS_FITS = 1 << 26
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require_memory(n_bytes: float, what: str) -> None:
    """Raise MemoryError if `what`, which takes `n_bytes`, is beyond this machine."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := _memory_limit()):
        raise MemoryError(
            f"{what} needs {n_bytes / 1e9:,.1f} GB, and only {limit / 1e9:,.1f} GB is available."
        )


def _memory_limit() -> float:
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, KeyError, ValueError), open("/proc/meminfo") as file:
        kilobytes = dict(line.split()[:2] for line in file)
        limits.append(1024 * (int(kilobytes["MemAvailable:"]) + int(kilobytes["SwapFree:"])))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError), open(path) as file:
            limits.append(int(file.read()))
    return min(limit for limit in limits if limit > 0)

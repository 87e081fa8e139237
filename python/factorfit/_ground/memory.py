"""Refuse work that cannot fit: where memory is overcommitted, trying it would get the process killed."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress

from . import _core

_ALWAYS_FITS = 1 << 26
# For each version of control groups: the files of the limit and the use, and the prefix of its totals.
_GROUP_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def require_memory(n_bytes: float, what: str) -> None:
    """Raise MemoryError if `what`, which takes `n_bytes`, is beyond what this process can still get."""
    if n_bytes <= _ALWAYS_FITS:
        return
    room, cause = available_memory()
    if n_bytes > room:
        raise MemoryError(f"{what} needs {in_units(n_bytes)}, and only {in_units(room)} is available{cause}.")


def in_units(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes >= 1e9 else f"{n_bytes / 1e6:,.0f} MB"


def available_memory(root: str = "") -> tuple[float, str]:
    """Bytes, and the words for the limit that sets them. Tests give the `root` of a made-up file system."""
    room, cause = min(
        [
            (float("inf"), ""),
            *((room, "") for room in _of_machine(root)),
            *((room, " under the memory limit of this container or job") for room in _of_groups(root)),
            *_of_process(root),
        ]
    )
    return max(room, 0), cause


def _of_machine(root: str) -> Iterator[float]:
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            yield pages * os.sysconf("SC_PAGE_SIZE")
    kilobytes = _figures(f"{root}/proc/meminfo")
    if "MemAvailable" in kilobytes:
        yield 1024 * (kilobytes["MemAvailable"] + kilobytes.get("SwapFree", 0))


def _of_groups(root: str) -> Iterator[float]:
    for folder in _core.control_groups("memory", root):
        for limit_file, use_file, prefix in _GROUP_FILES:
            if limit := _number(f"{folder}/{limit_file}"):
                yield limit - max(_number(f"{folder}/{use_file}") - _reclaimable(folder, prefix), 0)


def _reclaimable(folder: str, prefix: str) -> int:
    """Cached files, and the kernel's caches of their names, count as use but give way."""
    use = _figures(f"{folder}/memory.stat")
    files = sum(use.get(prefix + kind, 0) for kind in ("active_file", "inactive_file"))
    # Version 1 gives only the kernel's total, of which those caches are the part that grows large.
    return files + use.get("slab_reclaimable", _number(f"{folder}/memory.kmem.usage_in_bytes"))


def _of_process(root: str) -> Iterator[tuple[float, str]]:
    try:
        import resource
    except ImportError:  # Windows.
        return
    for kind, field, flag in ((resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = 1024 * _figures(f"{root}/proc/self/status").get(field, 0)
            yield limit - used, f" under this process's limit (ulimit {flag})"


def _number(path: str) -> int:
    """0 if the file is absent, or says "max"."""
    with suppress(OSError, ValueError), open(path, "rb") as file:
        return int(file.read())
    return 0


def _figures(path: str) -> dict[str, int]:
    """From lines of a name and a number."""
    with suppress(OSError), open(path, encoding="latin-1") as file:
        lines = [line.split() for line in file]
        return {words[0].rstrip(":"): int(words[1]) for words in lines if words[1:] and words[1].isdecimal()}
    return {}

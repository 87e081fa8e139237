"""Peak memory as the kernel sees it, which includes what C++ allocates."""

import ctypes
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def _status_bytes(field: str) -> float:
    return 1024.0 * int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def extra_memory(work: Callable[[], T]) -> tuple[T, float]:
    """The result of `work()`, and how far it raised the resident size. NaN except on Linux."""
    if sys.platform != "linux":
        return work(), float("nan")
    # Freed memory that the allocator still holds would hide as much of the rise.
    getattr(ctypes.CDLL(None), "malloc_trim", int)(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = _status_bytes("VmRSS")
    result = work()
    return result, _status_bytes("VmHWM") - before

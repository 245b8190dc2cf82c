"""How much memory this process can still have."""

from __future__ import annotations

import contextlib
import math
import os
import re
from pathlib import Path

LARGEST_INDEX = 2**31 - 1  # LAPACK and SCS count in 32 bits
SMALL = 1e8  # bytes, which are not worth asking the system about


def _kilobytes(path: str, name: str) -> float:
    found = re.search(rf"^{name}:\s*(\d+) kB", Path(path).read_text(), re.M)
    return 1024 * float(found[1]) if found else math.nan


def free_bytes() -> float:
    """The least that the machine, a container and the process's own limits allow."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with contextlib.suppress(ImportError, OSError):
        import resource

        limits.append(_kilobytes("/proc/meminfo", "MemAvailable"))
        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                limits.append(limit - _kilobytes("/proc/self/status", used))
    return min(limit for limit in limits if not math.isnan(limit))


def can_hold(size: float) -> bool:
    return size <= SMALL or size <= free_bytes()


def require_memory(entries: float, what: str, bytes_each: int = 8) -> None:
    """Refuse an array before allocating it, if it cannot be indexed or held."""
    needed = float(entries) * bytes_each
    if entries > LARGEST_INDEX or not can_hold(needed):
        raise MemoryError(
            f"{what} is too large: {float(entries):.3g} entries, about {needed / 1e9:.3g} GB "
            f"(the limits are {LARGEST_INDEX} entries and the {free_bytes() / 1e9:.3g} GB of "
            "memory that are free)"
        )

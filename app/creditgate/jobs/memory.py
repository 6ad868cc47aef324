"""How much memory a job holds, and may hold. Both are read from Linux's /proc; elsewhere there is no limit."""

import mmap
import os
from contextlib import suppress
from pathlib import Path

from creditgate.core.settings import Settings

_SHARE = 0.75
_CONTAINER_LIMITS = (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes"))


def allowance(settings: Settings) -> float:
    """The setting, or most of the machine or container: the kernel's own remedy can end a whole container."""
    if settings.job_memory_bytes is not None:
        return settings.job_memory_bytes
    limits = [float("inf")]
    with suppress(AttributeError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE)
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return _SHARE * min(limits)


def held_by(pid: int, *, with_group: bool) -> int:
    """Resident bytes, less mapped files, which the kernel can drop. `with_group` adds the group that it leads."""
    pages = 0
    for folder in Path("/proc").glob("[0-9]*") if with_group else [Path("/proc", str(pid))]:
        with suppress(OSError, ValueError):
            if os.getpgid(int(folder.name)) == pid:
                _, resident, shared, *_ = (folder / "statm").read_text().split()
                pages += int(resident) - int(shared)
    return pages * mmap.PAGESIZE

"""How much memory the process may still take, and the refusal of more."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

from .errors import InputError

_ROOT = Path("/")
# Less than this is granted unasked: looking the limits up would cost more than the work.
_SMALL = 2**24
# Where each version of Linux's control groups keeps a group's limit, and its names for the use
# that cannot be dropped as a cache of files can. Shared memory is counted among that cache.
_CONTROL_GROUPS = {
    "": ("sys/fs/cgroup", "memory.max", ("anon", "shmem")),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", ("total_rss", "total_shmem")),
}

Room = tuple[float, str]


def _text(path: Path) -> str:
    try:
        return path.read_text("ascii", errors="replace")
    except OSError:
        return ""


def _figure(path: Path, key: str) -> float | None:
    """Return an entry of one of the kernel's tables in bytes, or None without it."""
    found = re.search(rf"^{key}:?\s+(\d+)( kB)?", _text(path), re.MULTILINE)
    return int(found[1]) * (1024 if found[2] else 1) if found else None


def _on_the_machine() -> Room:
    free = _figure(_ROOT / "proc/meminfo", "MemAvailable")
    if free is None:
        import psutil

        free = psutil.virtual_memory().available
    return free, "on this machine"


def _under_process_limits() -> Iterator[Room]:
    if sys.platform != "win32":
        import resource

        for kind, use, flag in (
            (resource.RLIMIT_AS, "VmSize", "-v"),
            (resource.RLIMIT_DATA, "VmData", "-d"),
        ):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                used = _figure(_ROOT / "proc/self/status", use) or 0
                yield limit - used, f"under this process's limit (ulimit {flag})"


def _in_control_groups() -> Iterator[Room]:
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        for controller in _CONTROL_GROUPS.keys() & controllers.split(","):
            mount, limit_file, uses = _CONTROL_GROUPS[controller]
            own = Path(group.lstrip("/"))
            for folder in (_ROOT / mount / level for level in (own, *own.parents)):
                if (limit := _text(folder / limit_file).strip()).isdecimal():
                    used = sum(_figure(folder / "memory.stat", use) or 0 for use in uses)
                    yield int(limit) - used, "under the limit of this job or container"


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, more memory than the process may still take."""
    if n_bytes < _SMALL:
        return
    free, where = min([_on_the_machine(), *_under_process_limits(), *_in_control_groups()])
    if n_bytes > free:
        raise InputError(
            f"{what} would need {n_bytes / 1e9:,.2f} GB of memory, and {max(free, 0) / 1e9:.2f} GB "
            f"are free {where}. {remedy}"
        )

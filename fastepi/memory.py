"""How much memory this process may still take, and the refusal of what needs more."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

_SMALL_BYTES = 2**24  # asking the system would take longer than filling such a result
_USABLE = 0.8  # of the free memory; the rest is for what no estimate counts

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_CGROUP_V1_FILES = ("memory.limit_in_bytes", "memory.soft_limit_in_bytes")
_CGROUP_V2_FILES = ("memory.max", "memory.high")


def check_memory(size: int, what: str, remedy: str) -> None:
    if size > _SMALL_BYTES and size > _USABLE * (free := free_memory()):
        raise ValueError(
            f"{what} needs {in_words(size)} of memory, and the limit is {_USABLE:.0%} of the "
            f"{in_words(free)} that is free for this process; {remedy}"
        )


def check_room(size: int) -> None:
    """For an array of a chunk whose size only its analysis can tell, or that a worker makes."""
    check_memory(size, "a chunk", "use shorter delays, a larger h, or fewer cells in chunks=")


def free_memory() -> int:
    """What the machine has free, or less if a container or a batch system limits this process."""
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available]
    room += [limit - used.rss for limit in _cgroup_limits()]
    room += [limit - used.rss for limit in _resource_limit("RLIMIT_RSS")]
    room += [limit - used.vms for limit in _resource_limit("RLIMIT_AS")]
    room += [limit - getattr(used, "data", 0) for limit in _resource_limit("RLIMIT_DATA")]
    return max(min(room), 0)


def _resource_limit(name: str) -> Iterator[int]:
    """It yields nothing if there is none."""
    if sys.platform != "win32":
        import resource

        soft_limit, _ = resource.getrlimit(getattr(resource, name))
        if soft_limit > 0:
            yield soft_limit


def _cgroup_limits() -> Iterator[int]:
    for path in _cgroup_files():
        with suppress(OSError, ValueError), open(path) as file:  # it is missing, or says "max"
            yield int(file.read())


def _cgroup_files() -> Iterator[Path]:
    """Those of this process's groups, and of all above them, where SLURM sets a job's limit."""
    groups = {PurePosixPath()}
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                groups |= {own, *own.parents}
    for group in groups:
        yield from (_CGROUP_ROOT / "memory" / group / name for name in _CGROUP_V1_FILES)
        yield from (_CGROUP_ROOT / group / name for name in _CGROUP_V2_FILES)


def in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.1f} MB"

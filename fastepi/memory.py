"""How much memory this process may still take, and the refusal of what needs more."""

import itertools
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

FLOATS_AT_ONCE = 2**21  # 16 MB: work on more is done in parts, which changes no result
ROOM_ON_A_GPU = 8  # times as many cells at once as on a CPU, to keep its threads busy
_SMALL_BYTES = 2**24  # asking the system would take longer than filling such a result
_USABLE = 0.8  # of the free memory; the rest is for what no estimate counts

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
# For each version of cgroups: its folder, the files of its limits and of what the group holds, and
# the entries of memory.stat that count cached files, which the system gives up when it must.
_CGROUP_VERSIONS = (
    ("", ("memory.max", "memory.high"), "memory.current", ("active_file", "inactive_file")),
    (
        "memory",
        ("memory.limit_in_bytes", "memory.soft_limit_in_bytes"),
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def check_memory(size: int, what: str, remedy: str) -> None:
    """Refuse `what` if its `size` in bytes would take too much of the free memory."""
    if size > _SMALL_BYTES and size > _USABLE * (free := free_memory()):
        raise ValueError(
            f"{what} needs {in_words(size)} of memory, and the limit is {_USABLE:.0%} of the "
            f"{in_words(free)} that is free for this process; {remedy}"
        )


def check_room(size: int) -> None:
    """Refuse a chunk's array of `size` bytes that does not fit in memory.

    This is for one whose size only its analysis can tell, or that a worker makes.
    """
    check_memory(size, "a chunk", "use shorter delays, a larger h, or fewer cells in chunks=")


def free_memory() -> int:
    """Return the bytes that the machine has free, or fewer if this process is under a limit."""
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available]
    room += _room_in_cgroups(used.rss)
    room += [limit - used.rss for limit in _resource_limit("RLIMIT_RSS")]
    room += [limit - used.vms for limit in _resource_limit("RLIMIT_AS")]
    room += [limit - getattr(used, "data", 0) for limit in _resource_limit("RLIMIT_DATA")]
    return max(min(room), 0)


def _resource_limit(name: str) -> Iterator[int]:
    """Yield the soft limit of this name, as `ulimit` sets it, or nothing if there is none."""
    if sys.platform != "win32":
        import resource

        soft_limit, _ = resource.getrlimit(getattr(resource, name))
        if soft_limit > 0:
            yield soft_limit


def _room_in_cgroups(own: int) -> Iterator[int]:
    """Yield what each limit leaves, after all that the processes under it hold.

    `own` is what this process holds, which must do where a group does not report its total.
    """
    for group, (version, limits, usage, cached) in itertools.product(_cgroups(), _CGROUP_VERSIONS):
        folder, held = _CGROUP_ROOT / version / group, own
        with suppress(OSError, ValueError):
            stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
            held = int((folder / usage).read_text()) - sum(int(stat.get(x, 0)) for x in cached)
        for name in limits:
            with suppress(OSError, ValueError):  # it is missing, or says "max"
                yield int((folder / name).read_text()) - held


def _cgroups() -> set[PurePosixPath]:
    """Return this process's groups and all above them, where SLURM sets a job's limit."""
    groups = {PurePosixPath()}
    with suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                groups |= {own, *own.parents}
    return groups


def in_words(size: float) -> str:
    """Return a size in bytes as text, in MB or GB."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.1f} MB"

"""Compiled code on disk. An entry that is missing, damaged or unwritable is compiled again.

numba's own cache is not used: it keys a function on its file's time stamp, so it misses edits
to helpers and globals, and it cannot hold closures or functions typed into a notebook.
"""

import functools
import hashlib
import json
import os
import sys
import threading
import uuid
from collections.abc import Callable, Hashable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np

from ..source.fingerprint import fingerprint

Key = TypeVar("Key", bound=Hashable)
Built = TypeVar("Built")

KEPT = 256  # kernels, rules or functions in memory; older ones are freed, and read again from disk

# One compile at a time: threads that need the same kernel wait for it and do not repeat it.
COMPILING = threading.RLock()
if hasattr(os, "register_at_fork"):  # a fork waits its turn, or the child's lock would stay shut
    os.register_at_fork(
        before=COMPILING.acquire,
        after_in_parent=COMPILING.release,
        after_in_child=COMPILING.release,
    )

# The settings of numba's that cannot change the code. All others count, future ones too.
_IDLE_SETTINGS = "CACHE", "COLOR", "CUDA", "THREAD", "WARNINGS"


class Entry(NamedTuple):
    """Compiled code, with what is known about it."""

    code: bytes
    facts: dict[str, Any]  # as JSON holds them
    portable: bool = True  # False if the code holds an address in this process


def once(build: Callable[[Key], Built]) -> Callable[[Key], Built]:
    """Make `build` run in one thread at a time, and keep its results for the latest arguments."""
    # The outer cache answers without waiting. The inner one serves a thread that has waited.
    built = functools.lru_cache(KEPT)(build)

    @functools.lru_cache(KEPT)
    def remembered(key: Key) -> Built:
        with COMPILING:
            return built(key)

    return remembered


@functools.cache
def cpu() -> tuple[str, str]:
    """Return the name and the features of the CPU to compile for. numba's settings come first."""
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_host_cpu_name() if name is None else name, features


def numba_settings() -> list[tuple[str, str]]:
    """Return those of numba's settings that could change the code."""
    return [
        (name, repr(value))
        for name, value in sorted(vars(numba.config).items())
        if name.isupper() and not any(word in name for word in _IDLE_SETTINGS)
    ]


def folder() -> Path:
    """Return the folder of the cache. In one that others can enter, each user has their own."""
    shared = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("XDG_CACHE_HOME")
    usual = Path(shared or os.path.expanduser("~/.cache"), "fastepi")
    chosen = Path(os.environ.get("FASTEPI_CACHE_DIR") or usual)
    with suppress(OSError):
        if not _is_private(chosen.stat()):
            return chosen / f"user-{os.geteuid()}"
    return chosen


def _is_private(status: os.stat_result) -> bool:
    """Say whether a file or folder is this user's, and shut to all others.

    An entry is run as machine code, and holds the constants of a model. Windows has no such
    modes, and keeps a user's folders private by itself.
    """
    return sys.platform == "win32" or (status.st_uid == os.geteuid() and not status.st_mode & 0o077)


def fetch(subject: Hashable, build: Callable[[], Entry]) -> Entry:
    """Return the entry for `subject` with this CPU and these libraries, building it if need be."""
    tools = numba.__version__, llvmlite.__version__, np.__version__, sys.version, sys.platform
    path = folder() / f"{fingerprint(subject, cpu(), tools, numba_settings())}.bin"
    with suppress(OSError), path.open("rb") as file:
        # The open file is judged, since its folder could be swapped after a look at that.
        stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
        if stored[:32] == _checksum(path, stored[32:]):
            facts, _, code = stored[32:].partition(b"\n")
            return Entry(code, json.loads(facts))
    entry = build()
    if entry.portable:
        _store(path, json.dumps(entry.facts).encode() + b"\n" + entry.code)
    return entry


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _store(path: Path, payload: bytes) -> None:
    """Write a file of the cache whole, or not at all."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            if _is_private(path.parent.stat()):
                with open(draft, "xb", opener=functools.partial(os.open, mode=0o600)) as file:
                    file.write(_checksum(path, payload) + payload)
                draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

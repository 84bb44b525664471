"""Keep NumPy's linear algebra on one thread while a sweep runs.

A sweep's own threads fill the cores. Those of BLAS would wait for them at each small matrix, could
change a result's last bits, and need more stack than a thread may have.
"""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import LibController, ThreadpoolController

_libraries = functools.cache(lambda: ThreadpoolController().select(user_api="blas").lib_controllers)
_lock = threading.Lock()
_before: list[tuple[LibController, int]] = []  # the threads that each library had
_running: list[None] = []  # an entry for each block that is running
if hasattr(os, "register_at_fork"):  # a fork waits its turn, or the child's lock would stay shut
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS until the last of these blocks ends. The setting is the whole process's."""
    with _lock:
        if not _running:
            _before[:] = [(library, library.get_num_threads()) for library in _libraries()]
            for library, _ in _before:
                library.set_num_threads(1)
        _running.append(None)
    try:
        yield
    finally:
        with _lock:
            _running.pop()
            for library, threads in () if _running else _before:
                library.set_num_threads(threads)

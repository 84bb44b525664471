"""All that a sweep needs of Python, dask and xarray beyond their documented interfaces.

tests/sweep/test_internals.py names any that a new release has changed.
"""

import threading
from concurrent.futures import Executor
from typing import Any

import dask.system
import dask.threaded


def size_of(executor: Executor) -> int:
    """No executor says how many workers it has. dask reads the same attribute."""
    return getattr(executor, "_max_workers", dask.system.CPU_COUNT)


def is_exiting() -> bool:
    """Python waits for dask's threads before it runs anything that `atexit` was given."""
    return getattr(threading, "_SHUTTING_DOWN", False)


def renew_dasks_pools() -> None:
    """Lazy results run on them. A forked process has them without their threads, and would hang."""
    dask.threaded.default_pool = None
    dask.threaded.pools.clear()
    dask.threaded.pools_lock = threading.Lock()


def netcdf_lock() -> Any:
    """The library is not thread-safe, so ours must be the very lock that xarray takes for it."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK

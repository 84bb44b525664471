"""All that a sweep needs of Python, dask and xarray beyond their documented interfaces.

tests/sweep/test_internals.py names any that a new release has changed.
"""

import threading
from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from typing import Any

import dask.system
import dask.threaded
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex


def size_of(executor: Executor) -> int:
    """Return how many workers an executor has, from the private attribute that dask reads too."""
    return getattr(executor, "_max_workers", dask.system.CPU_COUNT)


def is_exiting() -> bool:
    """Say whether Python has begun to shut down.

    `atexit` cannot tell: Python waits for dask's threads before it runs anything given to that.
    """
    return getattr(threading, "_SHUTTING_DOWN", False)


def renew_dasks_pools() -> None:
    """Make dask forget its pools of threads, on which lazy results run.

    A forked process has the pools without their threads, and would hang.
    """
    dask.threaded.default_pool = None
    dask.threaded.pools.clear()
    dask.threaded.pools_lock = threading.Lock()


def netcdf_lock() -> Any:
    """Return the very lock that xarray takes for the netCDF library, which is not thread-safe."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def variable_of(dims: tuple[str, ...], values: Any, attrs: Mapping[str, Any]) -> xr.Variable:
    """Return a Variable of an array that xarray can hold as it is, without xarray's slow checks."""
    return xr.Variable(dims, values, attrs, fastpath=True)


def index_of(name: str, coord: xr.Variable) -> PandasIndex:
    """Return the index of a dimension's coordinate, without xarray's slow checks."""
    labels = pd.Index(coord.data, name=name, copy=False, tupleize_cols=False)
    return PandasIndex(labels, name, coord.dtype, fastpath=True)


def dataset_of(
    variables: Mapping[str, xr.Variable],
    coords: Mapping[Hashable, xr.Variable],
    indexes: Mapping[Hashable, xr.Index],
    attrs: Mapping[str, str | int],
) -> xr.Dataset:
    """Return a Dataset of parts that fit. xarray's own checks take a fifth of a small call."""
    return xr.Dataset._construct_direct(
        {**variables, **coords}, set(coords), attrs=dict(attrs), indexes=dict(indexes)
    )

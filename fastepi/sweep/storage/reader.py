"""The Dataset that `out=` returns: the job's own coordinates, and values read when asked for.

It shows its own run's values or raises an error, whatever later happens at its path.
"""

from collections.abc import Iterable
from contextlib import suppress
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from ..job import Job
from . import disk
from .format import File, Selection

# A larger result is never loaded whole behind the user's back. It opens as dask arrays.
LARGE_BYTES = 2**28

# The arrays that a Dataset, or a selection of one, still reads from a file; each under its id.
_in_use: WeakValueDictionary[int, "_StoredArray"] = WeakValueDictionary()
_opened: WeakValueDictionary[int, File] = WeakValueDictionary()  # by Datasets, loaded or not


class _StoredArray(BackendArray):
    """One variable of a result, read from its file when indexed, or from memory once `kept`."""

    def __init__(self, file: File, run: str, job: Job, name: str) -> None:
        self.file = file
        self.run = run
        self.name = name
        self.shape = job.shape(name)
        self.dtype = job.variables[name].dtype
        self.is_large = job.nbytes > LARGE_BYTES
        self.kept: np.ndarray | None = None

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, where: Selection) -> np.ndarray:
        if self.kept is None:
            return self.file.read(self.name, where, self.run)
        return xr.DataArray(self.kept).variable[where].values.copy()


class _Backend(BackendEntrypoint):
    """An xarray backend that hands back the Dataset that it is given.

    Opening through xarray gives a Dataset its usual cache, copy on write, and `source`.
    """

    open_dataset_parameters = ("filename_or_obj", "drop_variables", "dataset")

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: str, *, drop_variables: Iterable[str] | None, dataset: xr.Dataset
    ) -> xr.Dataset:
        return dataset


def open_result(file: File, run: str, job: Job, tile: tuple[int, ...] | None) -> xr.Dataset:
    """Return the Dataset of a finished file. With a `tile`, its variables are dask arrays."""
    file.hold_open()
    _opened[id(file)] = file
    stored = {name: _StoredArray(file, run, job, name) for name in job.variables}
    _in_use.update({id(array): array for array in stored.values()})
    lazy = job.dataset({name: indexing.LazilyIndexedArray(x) for name, x in stored.items()})
    dataset = xr.open_dataset(file.path, engine=_Backend, dataset=lazy)
    if tile is not None:
        sides = dict(zip(job.call.grid.sizes, tile, strict=True))
        dataset = dataset.chunk(sides, token=run)
    dataset.set_close(file.close)
    return dataset


def close_earlier_results(file: File) -> None:
    """Close this process's Datasets of a file. Each opens it again if it is read."""
    for reference in _opened.valuerefs():
        if (earlier := reference()) is not None and earlier.path == file.path:
            earlier.close()


def keep_earlier_values(file: File) -> bool:
    """Load what this process's Datasets still read from a file that is about to be replaced.

    It returns False if one of them is too large for that.
    """
    alive = (reference() for reference in _in_use.valuerefs())  # safe while other threads add
    arrays = [array for array in alive if array is not None and array.file.path == file.path]
    for array in arrays:
        del _in_use[id(array)]
    small = [array for array in arrays if not array.is_large]
    for array in small:
        with suppress(OSError, RuntimeError):  # then it says so when it is read
            array.kept = array.file.read(array.name, (slice(None),) * array.ndim, array.run)
    for array in small:
        array.file.close()
    if disk.is_held(file.path):
        close_earlier_results(file)
    return len(small) == len(arrays)

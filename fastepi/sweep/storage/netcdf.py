"""A result as a netCDF file.

A kill can ruin an HDF5 file while its structure is changing. So `create` gives every tile its place
in the file, and from then on only values are written.
"""

import itertools
import json
import os
import weakref
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import CachingFileManager, NetCDF4DataStore

from ...parameters.calls import one_at_a_time
from ..internals import netcdf_lock
from ..job import Job, Piece
from . import disk
from .format import Manifest, Selection, digest, replaced
from .labels import stored_coordinates, variable_attributes

XARRAY_LOCK = netcdf_lock()
_MANIFEST = "fastepi_manifest"  # a group
# Seconds that a read waits for a user's function, which may itself be waiting for that read.
_PATIENCE = 1.0

_unwanted: list[CachingFileManager] = []  # files that nothing reads any more, to be closed

if hasattr(os, "register_at_fork"):  # a child must not inherit the lock held, or a file half open
    os.register_at_fork(
        before=XARRAY_LOCK.acquire,
        after_in_parent=XARRAY_LOCK.release,
        after_in_child=XARRAY_LOCK.release,
    )


@contextmanager
def _library_lock(patience: float = -1) -> Iterator[None]:
    """Hold the netCDF library for this thread, and then close the files that nothing reads.

    The library is not thread-safe, and a user's function may be reading a file through it. That
    function is waited for, but only for `patience` seconds if they are given.
    """
    is_alone = one_at_a_time().acquire(timeout=patience)
    try:
        with XARRAY_LOCK:
            try:
                yield
            finally:
                while is_alone and _unwanted:
                    _unwanted.pop().close(needs_lock=False)
    finally:
        if is_alone:
            one_at_a_time().release()


def _close_when_safe(reading: CachingFileManager) -> None:
    """Close a file that nothing reads any more: now if the library is free, and else later.

    Left to the garbage collector, a file would be closed while another thread is in the library.
    The collector may also have interrupted this very thread there, so it must not wait.
    """
    _unwanted.append(reading)
    if not XARRAY_LOCK.locked():
        with _library_lock(patience=0):
            pass


def _open(path: Path, mode: Literal["r", "w", "a"] = "r") -> netCDF4.Dataset:
    spelling, encoding = disk.for_a_c_library(path)
    return netCDF4.Dataset(spelling, mode, encoding=encoding)


class NetCDFFile:
    """A result in one netCDF file. `format.File` says what each method must do."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._reading = CachingFileManager(  # type: ignore[type-var]
            _open, path, mode="r", lock=XARRAY_LOCK
        )
        weakref.finalize(self, _close_when_safe, self._reading).atexit = False

    def create(self, job: Job, tile: tuple[int, ...], run: str) -> None:
        """Write the coordinates, the attributes and the manifest, and give each tile its place."""
        coordinates = stored_coordinates(job)
        with _library_lock():
            with _open(self.path, "w") as file:
                store = NetCDF4DataStore(file, mode="w", lock=False)
                coordinates.dump_to_store(store, encoding=_text_as_characters(coordinates))
            with _open(self.path, "a") as file:
                for dim, size in job.sizes.items():
                    if dim not in file.dimensions:
                        file.createDimension(dim, size)
                for name in job.variables:
                    _define(file, job, name, job.tile_shape(name, tile))
                file.setncatts(job.attrs)
                holds = json.dumps([*file.variables, _MANIFEST])
                manifest = {"holds": holds, "run": run, "layout": _layout(file)}
                file.createGroup(_MANIFEST).setncatts(manifest)
                for name in job.variables:
                    _reserve(file[name], job.tile_shape(name, tile))

    def write(self, pieces: Mapping[str, Piece]) -> None:
        """Store a chunk, and close the file, so that no process forked meanwhile holds it."""
        try:
            with _library_lock(), _open(self.path, "a") as file:
                for name, piece in pieces.items():
                    _uncached(file.variables[name])[piece.where or ...] = piece.values
        except RuntimeError as error:  # the library does not pass on the system's reason
            raise OSError(
                f"cannot write to {str(self.path)!r} ({error}); is the disk full?"
            ) from error

    def read(self, name: str, where: Selection, run: str) -> np.ndarray:
        """Return a part of a variable, or raise an error if the file is not that of `run`."""
        with _library_lock(_PATIENCE):
            try:
                file = self._reading.acquire(needs_lock=False)
            except FileNotFoundError:
                raise replaced(self.path) from None
            if getattr(file.groups.get(_MANIFEST), "run", None) != run:
                self._reading.close(needs_lock=False)
                raise replaced(self.path)
            variable = file.variables[name]
            variable.set_auto_maskandscale(False)
            return np.asarray(variable[where or ...])

    def manifest(self) -> Manifest | None:
        return self._inspect()[0]

    def is_replaceable(self) -> bool:
        """Say whether the file is empty, or is a result to which nothing has been added."""
        return self._inspect()[1] or (self.path.is_file() and self.path.stat().st_size == 0)

    def _inspect(self) -> tuple[Manifest | None, bool]:
        """Return its manifest, and whether that covers all that it holds today."""
        if not self.path.is_file():
            return None, False
        try:
            with _library_lock(), _open(self.path) as file:
                group = file.groups[_MANIFEST]
                later_fields = (getattr(group, name, None) for name in ("run", "layout"))
                manifest = Manifest(json.loads(group.holds), *later_fields)
                names = [*file.variables, *file.groups]
                return manifest, manifest.covers(names, file.ncattrs(), _layout(file))
        except (OSError, RuntimeError, ValueError, KeyError, AttributeError):
            return None, False

    def hold_open(self) -> None:
        """Open the file now, so that it can still be read after another takes its path."""
        with _library_lock():
            self._reading.acquire(needs_lock=False)

    def close(self) -> None:
        with _library_lock(_PATIENCE):
            self._reading.close(needs_lock=False)


def _layout(file: netCDF4.Dataset) -> str:
    """Hash the attributes of a file, and the shape and the attributes of each variable."""
    variables = {name: [x.shape, x.__dict__] for name, x in file.variables.items()}
    return digest([file.__dict__, variables])


def _text_as_characters(coordinates: xr.Dataset) -> dict[Hashable, dict[str, str]]:
    """Return the encoding that stores each coordinate of text as an array of characters.

    The library crashes on its own strings if a file is opened again and again while it is held
    open, as it is by the Dataset that `out=` returns.
    """
    variables = coordinates.variables.items()
    return {name: {"dtype": "S1"} for name, x in variables if isinstance(x.values.flat[0], str)}


def _define(file: netCDF4.Dataset, job: Job, name: str, tile: tuple[int, ...]) -> None:
    """Add one of the job's variables to the file, with its attributes and without values."""
    variable = job.variables[name]
    made = file.createVariable(
        name, variable.dtype, variable.dims, chunksizes=tile or None, fill_value=False
    )
    made.setncatts(variable_attributes(job, name))


def _reserve(variable: netCDF4.Variable, tile: tuple[int, ...]) -> None:
    """Fix where each tile of a variable lies in the file, by writing one value of it.

    That is its last value, because HDF5 also writes up to 64 kB of what follows it in the tile.
    """
    for corners in itertools.product(*map(_tile_ends, variable.shape, tile)):
        _uncached(variable)[corners or ...] = 0


def _tile_ends(size: int, side: int) -> list[slice]:
    """Return slices that together pick the last index of each tile along a dimension."""
    of_whole_tiles = slice(side - 1, None, side)
    return [of_whole_tiles, slice(size - 1, None)] if size % side else [of_whole_tiles]


def _uncached(variable: netCDF4.Variable) -> netCDF4.Variable:
    """Return the variable, set to write raw values straight to the file.

    Through its cache, HDF5 would copy a whole tile and write all of it, whatever was given.
    """
    if variable.ndim:
        variable.set_var_chunk_cache(size=1)
    variable.set_auto_maskandscale(False)
    return variable

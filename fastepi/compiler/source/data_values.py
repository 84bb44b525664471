"""The values in arrays, tables and open data files, for a fingerprint.

A *fingerprint* is the hash of a function with all that it reads, under which its compiled code is
cached. What pickle makes of these objects would not do for that: it holds caches, locks and ids
that differ in each process, and of an opened file it holds the path and none of the values.
"""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping
from types import EllipsisType
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import netCDF4

_SLAB_VALUES = 2**22  # an array on disk is read this many values at a time


class _Sliceable(Protocol):
    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, where: slice | EllipsisType) -> ArrayLike: ...


def data_parts(thing: object) -> list | None:
    """Return a list of what to hash for a masked array, or for an object of a class in `_READERS`.

    For any other object it returns None.
    """
    if isinstance(thing, np.ma.MaskedArray):
        return [thing.filled(), np.ma.getmaskarray(thing)]
    for kind in type(thing).__mro__:
        library = kind.__module__.partition(".")[0]
        if read := _READERS.get(f"{library}.{kind.__name__}"):
            is_subclassed = not type(thing).__module__.startswith(library)
            return [type(thing) if is_subclassed else library, *read(thing)]
    return None


def _slabs(array: _Sliceable) -> Iterator[np.ndarray]:
    """Yield an array in parts, so that one on disk is never all in memory."""
    if not array.shape or not math.prod(array.shape):
        yield np.asanyarray(array[...])
        return
    rows = max(1, _SLAB_VALUES // math.prod(array.shape[1:]))
    for start in range(0, array.shape[0], rows):
        yield np.asanyarray(array[start : start + rows])


def _array(array: _Sliceable) -> list:
    """Return an array's shape, a hash of its numbers and mask, and the Python objects it holds."""
    digest = hashlib.sha256()
    objects = []
    for slab in _slabs(array):
        digest.update(np.ma.getmask(slab).tobytes() + str(slab.dtype).encode())
        if slab.dtype.hasobject:
            objects.append(slab.tolist())
        else:
            digest.update(slab.tobytes())
    return [tuple(array.shape), digest.digest(), objects]


def _by_name(items: Mapping) -> list:
    """Return the (key, value) pairs of a mapping, sorted by the text of their keys."""
    return sorted(items.items(), key=lambda item: str(item[0]))


def _netcdf_attributes(owner: "netCDF4.Dataset | netCDF4.Variable") -> list:
    """Return the (name, value) pairs of a netCDF file's or variable's attributes, by name."""
    return _by_name({name: owner.getncattr(name) for name in owner.ncattrs()})


def _pandas_values(values: pd.Index | pd.Series) -> list:
    return [str(values.dtype), values.to_numpy()]


def _spline(spline: Any) -> list:
    """Return the knots, the coefficients and the other attributes of a SciPy `UnivariateSpline`.

    FITPACK's work arrays are left out, since parts of them are never written and hold anything.
    """
    public = {name: x for name, x in vars(spline).items() if name not in ("_data", "_eval_args")}
    return [spline.get_knots(), spline.get_coeffs(), _by_name(public)]


# For each "library.Class", a function that lists the contents of such an object.
_READERS: dict[str, Callable[..., list]] = {
    "xarray.Variable": lambda x: [x.dims, _by_name(x.attrs), _array(x)],
    "xarray.DataArray": lambda x: [x.name, x.variable, _by_name(x.coords.variables)],
    "xarray.Dataset": lambda x: [_by_name(x.attrs), _by_name(x.variables)],
    "xarray.DataTree": lambda x: [x.to_dataset(), _by_name(x.children)],
    "pandas.Index": lambda x: [list(x.names), _pandas_values(x)],
    "pandas.Series": lambda x: [x.name, x.attrs, x.index, _pandas_values(x)],
    "pandas.DataFrame": lambda x: [x.attrs, x.columns, x.index, list(x.items())],
    "netCDF4.Variable": lambda x: [x.dimensions, _netcdf_attributes(x), _array(x)],
    "netCDF4.Dataset": lambda x: [_netcdf_attributes(x), _by_name(x.variables | x.groups)],
    "h5py.Dataset": lambda x: [_by_name(x.attrs), _array(x)],
    "h5py.Group": lambda x: [_by_name(x.attrs), _by_name(x)],
    "zarr.Array": lambda x: [_by_name(x.attrs), _array(x)],
    "zarr.Group": lambda x: [_by_name(x.attrs), _by_name(dict(x.members()))],
    "scipy.UnivariateSpline": _spline,
    "scipy.cKDTree": lambda x: [x.data, x.boxsize],
    "dask.Array": _array,
    "numpy.NpzFile": _by_name,
}

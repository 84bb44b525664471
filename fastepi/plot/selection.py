"""Which parts of a result a picture shows, and along which of its directions."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import xarray as xr

from ..checks import brief, check_names
from .labels import title, units

Data = TypeVar("Data", xr.Dataset, xr.DataArray)

_MOST_PANELS = 36  # six rows of six fill a page


def require(result: object, verbs: str, *names: str) -> None:
    """Refuse what is no Dataset, or lacks one of these variables or dimensions of `verbs`."""
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"result is {brief(result)}; give the Dataset from {verbs}")
    for name in names:
        if name not in result.data_vars and name not in result.dims:
            raise ValueError(f"the result has no {name!r}; give one from {verbs}")


def chosen_states(result: xr.Dataset, dim: str, chosen: str | Sequence[str] | None) -> list[str]:
    """Return the names of the `chosen` states, or of all the variables that run along `dim`."""
    states = [str(name) for name, values in result.items() if dim in values.dims]
    if chosen is None:
        return states
    names = [chosen] if isinstance(chosen, str) else list(chosen)
    check_names("the result", "state", names, states, error=ValueError)
    return names


def one_state(result: xr.Dataset, dim: str, chosen: str | None) -> str:
    """Return the name of the `chosen` state: by default I, or the first if there is no I."""
    states = chosen_states(result, dim, chosen)
    return "I" if "I" in states else states[0]


def along_coordinates(result: xr.Dataset, *names: str | None) -> xr.Dataset:
    """Return the result with each named coordinate or variable in place of its one dimension.

    This is how `x="R0"` draws against R0. Cells at which it is NaN are left out.
    """
    for name in names:
        if name in result.variables and name not in result.dims and result[name].ndim == 1:
            (dim,) = result[name].dims
            if dim in names:
                raise ValueError(f"x and y both lie along {dim!r}; give them an axis each")
            result = result.set_coords(name).swap_dims({dim: name})
            result = result.isel({name: result[name].notnull().values})
    return result


def directions(sizes: Mapping[Hashable, int], **named: str | None) -> tuple[list[str], list[str]]:
    """Return the dimensions to draw along the axes, such as `x=None, y="h"`, and those for panels.

    An axis that is not named takes one of the longest dimensions, in the result's order. If two
    dimensions make panels, the first runs down the rows.
    """
    swept = [str(dim) for dim, size in sizes.items() if size > 1] or [str(dim) for dim in sizes]
    if not swept:
        raise ValueError("the result sweeps nothing; sweep a number with fe.axis")
    given = [dim for dim in named.values() if dim is not None]
    check_names("the result", "swept dimension", given, swept, error=ValueError)
    if len(set(given)) < len(given):
        raise ValueError(f"x and y are both {given[0]!r}; name two dimensions, or only one")

    free = [dim for dim in swept if dim not in given]
    longest = sorted(free, key=lambda dim: -sizes[dim])[: len(named) - len(given)]
    unnamed = (dim for dim in free if dim in longest)
    along = [dim or next(unnamed, None) for dim in named.values()]
    drawn = [dim for dim in along if dim is not None]
    panels = [dim for dim in swept if dim not in drawn and sizes[dim] > 1]
    panels.sort(key=lambda dim: sizes[dim])
    if (count := math.prod(sizes[dim] for dim in panels)) > _MOST_PANELS:
        raise ValueError(
            f"the result needs {count} panels over {', '.join(panels)}, and there is room for "
            f"{_MOST_PANELS}; choose fewer, as in result.isel({argument(panels[-1], [0, -1])})"
        )
    return drawn, panels


def slices(data: Data, dims: Sequence[Hashable]) -> list[Data]:
    """Return the data at each combination of positions along `dims`; the last varies fastest."""
    positions = np.ndindex(*(data.sizes[dim] for dim in dims))
    return [data.isel(dict(zip(dims, index, strict=True))) for index in positions]


def argument(dim: Hashable, value: float | str | list[int]) -> str:
    """Return what a user would type in `sel` or `isel` to choose `value` along `dim`."""
    return f"{dim}={value!r}" if str(dim).isidentifier() else repr({dim: value})


def in_order(data: xr.Dataset, drawn: Sequence[str]) -> xr.Dataset:
    """Return the data in memory, rising along `drawn`, without other dimensions of length 1."""
    data = data.squeeze([dim for dim, size in data.sizes.items() if size == 1 and dim not in drawn])
    data = with_coordinates(data)
    numeric = [dim for dim in drawn if is_numeric(data[dim])]
    return data.isel({dim: np.argsort(data[dim].values) for dim in numeric}).compute()


def with_coordinates(data: xr.Dataset) -> xr.Dataset:
    """Return the data with a coordinate for every dimension.

    A dimension that has none takes the one swept number along it, or else 0, 1, 2 and so on.
    """
    for dim in [dim for dim in data.dims if dim not in data.coords]:
        along = [x for name, x in data.coords.items() if x.dims == (dim,) and name != "step"]
        shown = along[0] if len(along) == 1 else data[dim]
        attrs = {"long_name": title(shown), "units": units(shown)}
        data = data.assign_coords({dim: (dim, shown.values, attrs)})
    return data


def is_numeric(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind in "iuf"

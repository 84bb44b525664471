"""The dimensions and coordinates that a call's swept numbers span."""

from collections.abc import Collection, Hashable, Mapping

import numpy as np
import xarray as xr

from .._types import Floats
from ..checks import Number, check_name
from ..results import SAMPLED, declare

TRIAL = "fastepi_trial"  # the dimension of the values that are tried in each cell
_STEP_NAME = declare((), "step")["step"].attrs["long_name"]


class Grid:
    """The dimensions and coordinates of a sweep, gathered from its swept numbers.

    Different dimensions multiply, and the same dimension pairs up.

    `labels` gives, for each number, the name that a user knows it by. The `unlisted` ones, such
    as the many elements of an array, get no coordinate of their own.
    """

    def __init__(
        self,
        numbers: Mapping[str, Number],
        labels: Mapping[str, str],
        unlisted: Collection[str] = (),
    ) -> None:
        self.sizes: dict[str, int] = {}
        self.coords: dict[str, xr.Variable] = {}
        self.indexes: dict[Hashable, xr.Index] = {}  # the user's own, so stacked axes stay stacked
        self._swept = {key: x for key, x in numbers.items() if isinstance(x, xr.DataArray)}
        self._labels = labels
        self._unlisted = unlisted
        self._owners: dict[str, str] = {}  # for each name, the label of the first number with it
        for key, array in self._swept.items():
            self._add_dimensions(array, labels[key])
            self._add_coordinates(array, labels[key])

    def _add_dimensions(self, array: xr.DataArray, label: str) -> None:
        """Add a swept number's dimensions, and refuse one that is known with another size."""
        for dim, size in array.sizes.items():
            check_name(dim)
            self._owners.setdefault(str(dim), label)
            if self.sizes.setdefault(str(dim), size) != size:
                raise self._conflict(str(dim), label)

    def _add_coordinates(self, array: xr.DataArray, label: str) -> None:
        """Add a swept number's coordinates, and refuse one that is known with other values."""
        indexes = array.xindexes
        for key, given in array.coords.variables.items():
            name = str(key)
            if not given.ndim or (key not in indexes and _describes_a_run(name, given)):
                continue
            check_name(key)
            self._owners.setdefault(name, label)
            if name not in self.coords:
                self.coords[name] = _own_copy(name, given)
            elif not self.coords[name].equals(given):
                raise self._conflict(name, label)
            if key in indexes:
                self.indexes.setdefault(name, indexes[key])

    def _conflict(self, name: str, label: str) -> ValueError:
        """Return the error for two numbers whose axes have one name and different values."""
        return ValueError(
            f"{self._owners[name]} and {label} both have an axis named {name!r}, with "
            "different values; use one axis for both to pair them, or rename one"
        )

    def dims(self, keys: Collection[str]) -> tuple[str, ...]:
        """Return the dimensions that these numbers span, in the grid's order."""
        used = {dim for key in keys if key in self._swept for dim in self._swept[key].dims}
        return tuple(dim for dim in self.sizes if dim in used)

    def aligned(self, value: Number) -> float | Floats:
        """Return a swept number as an array that broadcasts over the grid, and a float as it is.

        The array has all the grid's dimensions, of length 1 where the number does not vary.
        """
        if not isinstance(value, xr.DataArray):
            return value
        order = [value.dims.index(dim) for dim in self.sizes if dim in value.dims]
        shape = [value.sizes.get(dim, 1) for dim in self.sizes]
        return value.values.transpose(order).reshape(shape)

    def coordinates(self, taken: Collection[str]) -> dict[str, xr.Variable]:
        """Return the result's coordinates: the axes, and each swept number that no axis shows.

        `taken` are the names of the result's variables and own dimensions. An axis with one of them
        is refused, and another coordinate is renamed.
        """
        for name in (*self.sizes, *self.indexes):
            if name in taken:
                raise ValueError(
                    f"the axis {name!r} has the name of a variable or dimension of the result; "
                    f"call it something else, such as '{name}0'"
                )
        others = {*self.coords, *self.sizes, *taken}
        coords = {_free_name(x, others) if x in taken else x: v for x, v in self.coords.items()}
        for key, array in self._swept.items():
            if key in self._unlisted:
                continue
            coord = next((x for x in coords.values() if _shows(x, array)), None)
            if coord is None:
                label = self._labels[key]
                coord = xr.Variable(array.dims, array.values, {"long_name": label})
                is_sampled = any(SAMPLED in own.attrs for own in array.coords.values())
                if array.dims == ("draw",) and not is_sampled:
                    coord.attrs[SAMPLED] = "given"
                coords[_free_name(label, {*coords, *self.sizes, *taken})] = coord
            if "units" in array.attrs and coord.dtype.kind in "iuf":
                coord.attrs.setdefault("units", array.attrs["units"])
        return coords


def _describes_a_run(name: str, coord: xr.Variable) -> bool:
    """Say whether a coordinate is an earlier result's `step`, or a start such as `initial_S`.

    It comes along when that result is fed back as a start, and would be untrue of the new run.
    """
    long_name = str(coord.attrs.get("long_name"))
    if name == "step":
        return long_name == _STEP_NAME
    return long_name.startswith("initial ") and name == _identifier(long_name)


def _own_copy(name: str, given: xr.Variable) -> xr.Variable:
    """Return a coordinate in memory, without the encoding of the file that it may come from."""
    coord = given.copy(deep=False).load()
    coord.attrs = {"long_name": name, **given.attrs}
    coord.encoding = {}
    return coord


def _shows(coord: xr.Variable, array: xr.DataArray) -> bool:
    """Say whether a coordinate already holds the values of a swept number."""
    return coord.dims == array.dims and np.array_equal(coord.values, array.variable.values)


def _identifier(label: str) -> str:
    return label.replace(".", "_").replace(" ", "_")


def _free_name(label: str, taken: Collection[str]) -> str:
    """Return the label as a name that is not taken, by adding "_value" as often as it takes."""
    name = _identifier(label)
    while name in taken:
        name += "_value"
    return name

"""A user's function of some named numbers, as the cost that a search minimises."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._types import Bools, Floats
from ..analysis.search.evolution import shares
from ..analysis.search.overall import Minimum, minimum
from ..checks import brief, check_limit, quietly, warn
from ..results import declare
from ..sweep.grid import TRIAL
from ..sweep.problems import in_cells
from ..sweep.progress import Progress
from .building import bracket_ends

CANDIDATE = TRIAL + "_candidate"  # begins the name of the dimension of a search's candidates
_MANY_DECADES = 1000  # a range whose ends differ by this factor is searched in logarithms
_MOST_PARAMETERS = 20  # a generation then has about 2,000 candidates
_AT_ONCE = 2**15  # candidates of all the cells in one call, since the function may keep whole runs
_USUAL_CALLS = 60  # for the progress bar
_searches = itertools.count()  # one may run within another, so each has a dimension of its own


class Objective:
    """Calls `function` with candidates for every cell. `name` is what the user knows it as.

    The *cells* are the dimensions of its result other than that of the candidates. Calling this
    object gives the costs of points z (cell, ..., parameter), which are `sign` times that result.
    """

    def __init__(
        self, name: str, function: Callable[..., xr.DataArray], ranges: Mapping[str, Any], sign: int
    ) -> None:
        if not callable(function):
            raise TypeError(f"{name} is {brief(function)}; give a function of the parameters")
        if not isinstance(ranges, Mapping) or not ranges:
            raise TypeError(f"ranges is {brief(ranges)}; give a dict, such as {{'beta': (0.1, 2)}}")
        check_limit("the number of ranges", len(ranges), _MOST_PARAMETERS, "fix some parameters")
        self.name, self.function, self.sign, self.names = name, function, sign, list(ranges)
        self.dim, self.report = f"{CANDIDATE}{next(_searches)}", lambda done: None
        ends = [bracket_ends(f"the range of {x}", own) for x, own in ranges.items()]

        # A first call shows the cells. It has one point twice, which must give the same twice.
        share = xr.DataArray([0.4, 0.4], dims=self.dim)
        with quietly(), np.errstate(all="ignore"):
            first = self._result([low + share * (high - low) for low, high in ends])
        first, *others = xr.broadcast(first, *(xr.DataArray(x) for own in ends for x in own))
        one, other = (first.isel({self.dim: k}, drop=True).reset_coords(drop=True) for k in (0, 1))
        if not np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(
                f"{name} gives two values for one point, as a model that draws does; give that "
                "seed= and repeats=, and take the mean over `repeat`"
            )
        if taken := {"parameter", "point"}.intersection(one.dims):
            raise ValueError(f"an axis is named {taken.pop()!r}, which the result needs; rename it")
        self.cells = one
        by_cell = [x.transpose(*one.dims, self.dim).values[..., 0].ravel() for x in others]
        self.low, self.high = np.transpose(by_cell[::2]), np.transpose(by_cell[1::2])

    def values(self, z: Floats) -> Floats:
        """Return the parameters at the points z, in their own units."""
        low, high = (x.reshape(len(z), *[1] * (z.ndim - 2), -1) for x in (self.low, self.high))
        is_wide = np.maximum(high / low, low / high) >= _MANY_DECADES
        x = np.where(
            is_wide & (low * high > 0),
            low * (high / low) ** shares(z),
            low + (high - low) * shares(z),
        )
        return np.clip(x, low, high)

    def __call__(self, z: Floats) -> Floats:
        self.report(1)
        with quietly():  # a candidate on the way is not the answer
            return self.cost(z)

    def cost(self, z: Floats) -> Floats:
        """Return the costs of the points z, with the function's own warnings. NaN costs inf."""
        flat = z.reshape(len(z), -1, z.shape[-1])
        parts = np.array_split(flat, min(flat[..., 0].size // _AT_ONCE + 1, flat.shape[1]), axis=1)
        costs = self.sign * np.hstack(list(map(self._at, parts))).reshape(z.shape[:-1])
        return np.where(np.isfinite(costs), costs, np.inf)

    def _at(self, z: Floats) -> Floats:
        """Return the function's values (cell, candidate) at the points z."""
        by_name = np.moveaxis(self.values(z), -1, 0).reshape(len(self.names), *self.cells.shape, -1)
        dims = *self.cells.dims, self.dim
        found = self._result([xr.DataArray(x, self.cells.coords, dims) for x in by_name])
        return found.variable.transpose(*dims).values.reshape(len(z), -1)

    def _result(self, parameters: list[xr.DataArray]) -> xr.DataArray:
        """Return what the function gives, and refuse anything but a value for each candidate."""
        found = self.function(**dict(zip(self.names, parameters, strict=True)))
        if not isinstance(found, xr.DataArray):
            raise TypeError(
                f"{self.name} returned {brief(found)}; it gets DataArrays of many candidates, and "
                "must return one, such as found.I_max"
            )
        if self.dim not in found.dims:
            raise ValueError(
                f"{self.name} has lost the dimension of the candidates; pass its arguments on, and "
                'name each dimension that it reduces, as in run.I.max("time")'
            )
        return found

    def search(
        self, bar: Progress, rng: np.random.Generator, tolerance: float = 0, margin: float = 0
    ) -> Minimum:
        """Return the least cost in each cell, and move the progress bar meanwhile."""
        self.report = bar.within(0, 1, _USUAL_CALLS)
        return minimum(self, self.cells.size, len(self.names), rng, tolerance, margin)

    def estimate(self, found: Minimum) -> tuple[Floats, Floats]:
        """Return the best parameters (cell, parameter) and the function's value there.

        They are NaN, with a warning, where there are none.
        """
        value = self.sign * self.cost(found.search.best[:, 0])  # which may give its own warnings
        is_void = found.search.least[:, 0] == np.inf
        is_lost = ~found.has_converged & ~is_void
        for cells, reason in (
            (
                is_void,
                f"{self.name} was nowhere finite; look at one point, or narrow the ranges",
            ),
            (is_lost, "the search did not converge; narrow the ranges, or fix some parameters"),
            (
                found.is_flat & ~is_void,
                f"{self.name} was the same at every point; change the ranges",
            ),
        ):
            if cells.any():
                warn(f"{self.named(cells)}the estimate is NaN, since {reason}")
        has_none = (~found.has_converged | found.is_flat)[:, None]
        x = np.where(has_none, np.nan, self.values(found.search.best[:, 0]))
        return x, np.where(found.has_converged, value, np.nan)

    def named(self, chosen: Bools) -> str:
        """Say how many cells are chosen and where the first is, or nothing if nothing is swept."""
        return f"{in_cells(self.cells, chosen)} " if self.cells.ndim else ""

    def dataset(self, **variables: Floats) -> xr.Dataset:
        """Return a Dataset of arrays (cell), (cell, parameter) or (cell, parameter, point)."""
        found = xr.Dataset(coords={**self.cells.coords, "parameter": self.names})
        for name, x in variables.items():
            dims = *self.cells.dims, *("parameter", "point")[: x.ndim - 1]
            attrs = declare((), name)[name].attrs if name != "value" else {}
            found[name] = dims, x.reshape((*self.cells.shape, *x.shape[1:])), attrs
        return found

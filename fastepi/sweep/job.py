"""A job: what to compute on each chunk of a plan, and the Dataset that the chunks fill."""

import json
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._version import __version__
from ..batch.plan import Plan
from ..checks import highest
from ..engine.kernel import AGES_IN_A_STEP, BLOCK
from ..parameters.record import Record, describe
from ..results import Detail, Result, Variable
from .call import Call
from .chunks import Slices, Workload
from .internals import dataset_of, index_of, variable_of

FORMAT = 1  # of a stored result; adding a variable keeps it

_SETUP_STEPS = 16.0  # setting a cell up costs about as much as this many steps
_STEPS_IN_A_DRAW = 10  # and drawing one uniform number as much as this many
_RESULT_COPIES = 4  # `attractor`, which takes the most, was measured to hold so many more
_STATE_COPIES = 4  # a run holds a cell's state, and its least, greatest and sum
# Copies of the rings in each lane of a block. The search for exact cycles takes half a block's
# worth, and an analysis runs a tangent beside the run.
_PLAIN_BLOCKS, _ANALYSED_BLOCKS = 1.5, 3

Compute: TypeAlias = Callable[[Plan], Result]
Option: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | None


class Piece(NamedTuple):
    """The values that one chunk gives to one variable."""

    where: Slices
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Job:
    """A verb's work: the function that computes a chunk, and the variables that it gives."""

    verb: str
    call: Call
    compute: Compute  # each variable's values, in C order
    variables: Mapping[str, Variable]
    work: ArrayLike  # steps for each cell, over the grid
    options: Mapping[str, Option] = field(default_factory=dict)  # the verb's own arguments
    trailing: Mapping[str, xr.Variable] = field(default_factory=dict)  # time, or sample
    whole: tuple[str, ...] = ()  # dimensions that no chunk may cut
    # Cheaper ways than `compute` to get some variables alone, for a lazy result.
    shortcuts: Mapping[str, Compute] = field(default_factory=dict)
    in_place: tuple[str, ...] = ()  # the variables that `compute` makes with `room_for` alone
    only_steps: bool = False  # it neither runs tangents nor analyses its result
    ring_copies: int = 16  # of each cell's past, that it holds at most, as measured
    runs: int = 1  # in each cell, side by side
    scratch: int = 0  # floats that a cell holds for a while, beyond its state and its result
    # For each of the verb's own problems, what the warning says of its first cell.
    notes: Mapping[str, Callable[[Detail], str]] = field(default_factory=dict)

    # The Dataset.

    @cached_property
    def inner(self) -> dict[str, xr.Variable]:
        """Return the coordinates of the dimensions within one cell, which no chunk cuts.

        They are those of the model's arrays, and then `trailing`.
        """
        used = {dim for variable in self.variables.values() for dim in variable.dims}
        of_arrays = {x: self._array_coordinate(x) for x in self.call.equations.labels if x in used}
        return {**of_arrays, **self.trailing}

    def _array_coordinate(self, dim: str) -> xr.Variable:
        """Return a dimension of the model's arrays, with the attributes that the user gave it."""
        attrs = {"long_name": dim}
        for value in _data_arrays(self.call.arguments.values()):
            if dim in value.coords:
                attrs |= value.coords[dim].attrs
        return xr.Variable(dim, self.call.equations.labels[dim], attrs)

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Return the size of each dimension of the result."""
        return self.call.grid.sizes | {dim: x.size for dim, x in self.inner.items()}

    @cached_property
    def coords(self) -> dict[str, xr.Variable]:
        """Return the result's coordinates. An axis that has the name of a variable is refused."""
        return self.call.grid.coordinates({*self.variables, *self.inner}) | self.inner

    @property
    def computed_coords(self) -> list[str]:
        """Return the variables that label the others, as `step` labels each saved state."""
        return ["step"] if self.trailing and "step" in self.variables else []

    @cached_property
    def attrs(self) -> dict[str, str | int]:
        """Return the result's attributes, which record the version, the call and its seed."""
        spec = describe({"verb": self.verb, **self.call.arguments, **self.options})
        is_repeatable = self.call.seed is not None and not self.call.equations.has_other_draws
        return {
            "fastepi_version": __version__,
            "fastepi_format": FORMAT,
            "fastepi_spec": json.dumps(spec),
            **({"fastepi_seed": self.call.seed or 0} if is_repeatable else {}),
        }

    def with_drawn_seed(self, seed: int | None) -> "Job":
        """Return the job with this seed in place of a drawn one. A seed that was given stays."""
        if seed is None or not self.call.seed_is_drawn:
            return self
        return replace(self, call=self.call.seeded(seed, is_drawn=True))

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(map(self.sizes.__getitem__, self.variables[name].dims))

    @property
    def nbytes(self) -> int:
        """Return the size of the whole result."""
        return sum(math.prod(self.shape(n)) * v.dtype.itemsize for n, v in self.variables.items())

    def dataset(self, arrays: Mapping[str, ArrayLike]) -> xr.Dataset:
        """Return the result, from an array for each variable: NumPy's, dask's, or a file's."""
        variables = {
            name: variable_of(variable.dims, arrays[name], variable.attrs)
            for name, variable in self.variables.items()
        }
        coords: dict[Hashable, xr.Variable] = {}
        indexes = dict(self.call.grid.indexes)
        for name, coord in self.coords.items():
            if coord.dims == (name,) and name not in indexes:
                indexes[name] = index_of(name, coord)
                coords |= indexes[name].create_variables({name: coord})
            else:
                coords[name] = coord.copy(deep=False)
        coords |= {name: variables.pop(name) for name in self.computed_coords}
        return dataset_of(variables, coords, indexes, self.attrs)

    # The chunks.

    @property
    def is_one_run(self) -> bool:
        """Say whether it is one plain run without a past, which needs no room but its result's."""
        call = self.call
        return self.only_steps and self.runs == 1 and not (call.grid.sizes or call.equations.delays)

    @cached_property
    def steps(self) -> float:
        """Return about how many steps all the cells take together."""
        work = np.asarray(self.work)
        return float(work.sum()) / work.size * math.prod(self.call.grid.sizes.values())

    @cached_property
    def workload(self) -> Workload:
        """Estimate the work and the memory of a cell, and say which dimensions to cut first."""
        grid = self.call.grid
        plan = self.call.plan
        dims = list(grid.sizes)
        # Cutting between groups costs nothing; cutting between starts repeats their thresholds.
        ranked = dict.fromkeys((*grid.dims(plan.group_keys), *grid.dims(plan.model_keys), *dims))
        order = [dims.index(dim) for dim in ranked if dim not in self.whole]

        ring = self.call.ring_length
        drawing = _STEPS_IN_A_DRAW * plan.equations.uniforms
        work = np.add(self.work, _SETUP_STEPS) * (1 + ring / AGES_IN_A_STEP + drawing)
        saved = sum(math.prod(self.inner_shape(name)) for name in self.variables)
        state, longest = plan.equations.size, int(highest(ring))
        weights = 2 * len(plan.equations.lines) * int(highest(self.call.longest_delay))
        own_weights = weights if plan.own_clocks else 0
        per_block = _PLAIN_BLOCKS if self.only_steps else _ANALYSED_BLOCKS
        return Workload(
            shape=tuple(grid.sizes.values()),
            order=order,
            work=np.array(work, ndmin=len(dims)),
            cell_bytes=8
            * (saved + self.scratch + _STATE_COPIES * state + self.ring_copies * longest + weights),
            block_bytes=int(8 * BLOCK * (per_block * longest + own_weights)),
            passing_bytes=0 if self.only_steps else 8 * _RESULT_COPIES * saved,
            written_in_place=8 * sum(math.prod(self.inner_shape(name)) for name in self.in_place),
            runs=self.runs,
            on_gpu=plan.on_gpu,
        )

    def inner_shape(self, name: str) -> tuple[int, ...]:
        """Return a variable's shape for one cell."""
        return tuple(self.sizes[dim] for dim in self.variables[name].dims if dim in self.inner)

    def tile_shape(self, name: str, tile: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of a variable over one tile of the grid."""
        sides = self.sizes | dict(zip(self.call.grid.sizes, tile, strict=True))
        return tuple(sides[dim] for dim in self.variables[name].dims)

    def places(self, chunk: Slices) -> dict[str, Slices]:
        """Return the part of each variable that a chunk fills.

        A variable that lacks a dimension is the same in every chunk along it, so only the first of
        those chunks fills it, and the later ones leave it out.
        """
        parts = {dim: slice(0, size) for dim, size in self.sizes.items()}
        parts |= zip(self.call.grid.sizes, chunk, strict=True)
        later = {dim for dim, part in parts.items() if part.start > 0}
        return {
            name: tuple(parts[dim] for dim in variable.dims)
            for name, variable in self.variables.items()
            if later <= set(variable.dims)
        }

    def chunk_bytes(self, chunk: Slices) -> int:
        """Return how many bytes of the result a chunk fills."""
        places = self.places(chunk).items()
        return sum(math.prod(_shape(at)) * self.variables[n].dtype.itemsize for n, at in places)

    def pieces(self, chunk: Slices, result: Result) -> dict[str, Piece]:
        """Return a chunk's values of each variable, with the place where they belong."""
        return {
            name: Piece(where, shaped(result[name], where, self.variables[name].dtype))
            for name, where in self.places(chunk).items()
        }


def _data_arrays(values: Iterable) -> Iterator[xr.DataArray]:
    """Yield the DataArrays among a call's arguments, however deep in a model or a start."""
    for value in values:
        if isinstance(value, xr.DataArray):
            yield value
        elif isinstance(value, Record):
            yield from _data_arrays(value._arguments().values())
        elif isinstance(value, dict):
            yield from _data_arrays(value.values())


def shaped(values: np.ndarray, where: Slices, dtype: np.dtype) -> np.ndarray:
    """Return values in C order as an array of the shape that fills `where`."""
    return np.asarray(values).reshape(_shape(where)).astype(dtype, copy=False)


def _shape(where: Slices) -> list[int]:
    return [part.stop - part.start for part in where]

"""A job as dask arrays. Their graph is a rule, not a list, so it does not grow with the grid."""

import secrets
import uuid
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

import dask.array
import numpy as np
from dask.blockwise import Blockwise, blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayBlockwiseDep, ArraySliceDep

from ..batch import functions
from ..batch.plan import Plan
from ..compiler.jit.looped_draws import seed_numba
from ..compiler.source.snapshot import detached, reads_outside
from ..parameters.lines import Distributed
from ..parameters.waves import CalledWave
from ..results import Result
from ..systems.equations import Equations
from .call import Call
from .chunks import Slices, tile_lengths
from .job import Compute, Job, shaped
from .tasks import run_chunk

T = TypeVar("T")
_Lengths = tuple[tuple[int, ...], ...]

_CHUNK = "@chunk"  # the key of a chunk's number, by which its unseeded draws are seeded
_CHECKED_TIMES = 2**16  # at which each task sees that a function which opens a file is unchanged


class _PlanParts(ArrayBlockwiseDep):
    """Gives each task its own part of the plan, at the time when dask writes that task out."""

    def __init__(self, job: Job, dims: tuple[str, ...], lengths: _Lengths) -> None:
        super().__init__(lengths)
        self._plan = job.call.plan
        self._dims = dims
        self._slices = ArraySliceDep(lengths)
        self._token = uuid.uuid4().hex  # or dask would hash the whole plan
        # Along a dimension that the variables lack, any one cell will do.
        self._elsewhere = {
            dim: slice(None) if dim in job.whole else slice(1) for dim in job.call.grid.sizes
        }

    def __getitem__(self, index: tuple[int, ...]) -> Plan:
        """Return the part of the plan for the tile at this index."""
        own = dict(zip(self._dims, self._slices[index], strict=True))
        plan = self._plan.part(tuple((self._elsewhere | own).values()))
        if not plan.equations.has_other_draws:
            return plan
        number = float(np.ravel_multi_index(index, self.numblocks)) if index else 0.0
        return replace(plan, numbers={**plan.numbers, _CHUNK: number})

    def __dask_tokenize__(self) -> str:
        return self._token


def arrays(job: Job, tile: tuple[int, ...]) -> dict[str, dask.array.Array]:
    """Return a dask array for each of the job's variables, cut into tiles of this shape."""
    job = replace(job, call=job.call.with_plan(equations=_detached(job.call.equations)))
    grid = job.call.grid.sizes
    along = {dim: tile_lengths(grid[dim], side) for dim, side in zip(grid, tile, strict=True)}

    @cache  # variables with the same dimensions and the same `compute` share their tasks
    def computing_layer(dims: tuple[str, ...], compute: Compute) -> Blockwise:
        parts = _PlanParts(job, dims, tuple(along[dim] for dim in dims))
        axes = tuple(range(len(dims)))
        argument = (parts, axes) if axes else (parts[()], None)
        task = partial(run_chunk, None, _Repeatable(job.call, compute))
        return blockwise(task, f"{job.verb}-{uuid.uuid4().hex}", axes, *argument, numblocks={})

    result = {}
    for name, variable in job.variables.items():
        dims = tuple(dim for dim in variable.dims if dim in grid)
        layer = computing_layer(dims, job.shortcuts.get(name, job.compute))
        result[name] = _array(job, name, layer, tuple(along[dim] for dim in dims))
    return result


def _detached(equations: Equations) -> Equations:
    """Return the equations with copies of all that their functions of time and delays read."""

    @cache  # the elements of an array may share one
    def copied(owner: T) -> T:
        """Return a wave or a delay with its own copy of the user's function, if it has one."""
        if isinstance(owner, CalledWave):
            return replace(owner, fn=detached(owner.fn), fixed=detached(owner.fixed))
        return replace(owner, cdf=detached(owner.cdf)) if isinstance(owner, Distributed) else owner

    terms = {name: term._replace(wave=copied(term.wave)) for name, term in equations.terms.items()}
    delays = tuple(x._replace(lines=tuple(map(copied, x.lines))) for x in equations.delays)
    return replace(equations, terms=terms, delays=delays)


class _Repeatable:
    """Computes a chunk to the same values whenever it is asked, as it is for each variable."""

    def __init__(self, call: Call, compute: Compute) -> None:
        self.compute = compute
        self.t_end = call.t_end
        owners = [*(x.wave for x in call.equations.terms.values()), *call.equations.lines]
        given = (getattr(x, "fn", None) or getattr(x, "cdf", None) for x in owners)
        self.sample = call.plan.sample(1) if any(map(reads_outside, given)) else None  # type: ignore[arg-type]
        self.checksum = self._checksum()
        self.seed = secrets.randbits(32)

    def _checksum(self) -> int:
        """Sum up the values of the functions that may open a file; 0 if there are none."""
        return functions.checksum(self.sample, self.t_end, _CHECKED_TIMES) if self.sample else 0

    def __call__(self, plan: Plan) -> Result:
        """Compute a chunk with its own fixed seed, or refuse if a function's file has changed."""
        if self._checksum() != self.checksum:
            raise ValueError(
                "a function of this lazy result has changed since the call, as when it opens a "
                "file that has been edited; call the verb again"
            )
        if not plan.equations.has_other_draws:
            return self.compute(plan)
        seed_numba(self.seed + int(plan.numbers[_CHUNK]))
        try:
            return self.compute(plan)
        finally:
            seed_numba(secrets.randbits(32))


def _array(job: Job, name: str, computing: Blockwise, lengths: _Lengths) -> dask.array.Array:
    """Return one variable as a dask array, picked from the results of the `computing` layer."""
    key = f"{name}-{uuid.uuid4().hex}"
    dtype = job.variables[name].dtype
    inner = job.inner_shape(name)
    axes = tuple(range(len(lengths)))
    slices = (ArraySliceDep(lengths), axes) if axes else ((), None)
    picking = blockwise(
        partial(_pick, name, inner, dtype),
        key,
        tuple(range(len(axes) + len(inner))),
        *(computing.output, axes),
        *slices,
        numblocks={computing.output: tuple(map(len, lengths))},
        new_axes=dict(enumerate(inner, len(axes))),
    )
    graph = HighLevelGraph(
        layers={computing.output: computing, key: picking},
        dependencies={computing.output: set(), key: {computing.output}},
    )
    chunks = (*lengths, *((size,) for size in inner))
    return dask.array.Array(graph, key, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _pick(
    name: str, inner: tuple[int, ...], dtype: np.dtype, result: Result, chunk: Slices
) -> np.ndarray:
    """Return one variable's values from a chunk's result, in the shape of that chunk."""
    return shaped(result[name], (*chunk, *(slice(0, size) for size in inner)), dtype)

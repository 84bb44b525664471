"""`bifurcations`: every branch of equilibria over a range of one number, and where they change."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import xarray as xr

from .._types import Floats, Ints
from ..analysis.equilibria.diagram import Diagram, diagrams
from ..batch.batch import Batch, parts_by_label
from ..batch.keys import H
from ..checks import Number, quietly
from ..results import DOUBTS, Result, Variable, declare, variable
from ..sweep.blas import one_blas_thread
from ..sweep.call import Call
from ..sweep.execute import check_result_fits
from ..sweep.grid import TRIAL
from ..sweep.job import Job, Option
from ..sweep.problems import problems_of, warn_of
from ..sweep.progress import Progress
from .building import Build, bracket_ends, built, check_build
from .equilibria import prepare_cycles
from .shared_docs import with_shared_arguments
from .starts import Initial
from .variables import for_each_state, numbered_dimensions, state_variables

_ARC = 256  # points on all the curves of a cell, about
_AT_ONCE = 2**9  # rows of cells; more would save no time


@with_shared_arguments
def bifurcations(
    build: Build,
    bracket: Sequence[Number],
    *,
    period: int = 1,
    initial: Initial | None = None,
    t0: float = 0,
    scheme: str | None = None,
    h: Number | None = None,
    phi: Callable[[float], float] | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Follow every branch of equilibria over a range of any number, and find its bifurcations.

    No starting solution is needed. Each axis of the model is swept, which gives curves in two
    parameters.

    Parameters
    ----------
    build : callable
        ``build(x)`` returns the model, or ``(model, initial)``. It is called with a DataArray,
        which it should pass on as it would a number.
    bracket : (low, high)
        The range of x. The ends may be many decades apart, and may be axes.
    period, initial
        As for `equilibria`.
    {t0, scheme, h, phi, progress}

    Returns
    -------
    xarray.Dataset
        Over `point`, in rising order: the `value` of x, its `kind`, a `Bifurcation`,
        ``<state>_at``, and `backward`, which is 1 where an endemic branch leaves on the side on
        which the infection cannot invade. Over `branch` and `arc`, the curves: `parameter`, each
        state and `stable`, padded with NaN. Each cell has a `doubt`.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.ode(states="I", infected="I")
    ... def sis(I, beta):
    ...     return beta * (1 + 8 * I) * (1 - I) * I - I
    >>> diagram = fe.bifurcations(lambda beta: sis(beta=beta), (0.1, 2))
    >>> diagram.value.values.round(8), diagram.backward.values.tolist()
    (array([0.39506173, 1.        ]), [0, 1])
    >>> [fe.Bifurcation(kind).name for kind in diagram.kind.values]
    ['FOLD', 'BRANCH']
    """
    check_build(build)
    ends = bracket_ends("bracket", bracket)

    def prepare(x: Number) -> Call:
        model, start = built(build, x, initial)
        return prepare_cycles(model, period, start, h=h, phi=phi, t0=t0, scheme=scheme)

    first = prepare(xr.concat(xr.broadcast(*map(xr.DataArray, ends)), TRIAL))
    if TRIAL not in first.grid.sizes:
        raise ValueError("build's model is the same for every x; pass x on to one of its numbers")
    with quietly():
        call = prepare(ends[0] + 0 * ends[1])  # with the axes of both ends
    variables = _variables(call, _argument_of(build))
    call.grid.coordinates({*variables, "point", "branch", "arc"})  # which refuses a taken name
    shape = tuple(call.grid.sizes.values())
    check_result_fits(
        8 * math.prod(shape) * (call.equations.size + 2) * _ARC, "bifurcations", is_inner=True
    )

    low, high = (np.broadcast_to(call.grid.aligned(end), shape).ravel() for end in ends)
    trials = partial(_trial_batch, prepare, call.grid.sizes, low)
    every = np.arange(len(low))
    is_continuous = trials(every, every, low).each(H) == 0
    found: dict[int, Diagram] = {}
    at_once = max(1, _AT_ONCE // call.equations.size)
    with Progress("bifurcations", progress) as bar, one_blas_thread(), np.errstate(all="ignore"):
        for cells in parts_by_label(is_continuous, is_continuous.argsort(kind="stable"), at_once):
            own = diagrams(partial(trials, cells), low[cells], high[cells], int(period))
            found.update(zip(cells.tolist(), own, strict=True))
            bar.advance(cells[0], len(cells) / len(low))
    options: dict[str, Option] = {
        "bracket": {"low": ends[0], "high": ends[1]},
        "period": period,
        "initial": initial and dict(initial),
    }
    return _dataset(call, [found[k] for k in sorted(found)], variables, options)


def _argument_of(build: Build) -> str:
    """Return the name of build's first argument, to label the number that varies."""
    with suppress(TypeError, ValueError, StopIteration):
        return next(iter(inspect.signature(build).parameters))
    return "parameter"


def _trial_batch(
    prepare: Callable[[Number], Call],
    sizes: Mapping[str, int],
    low: Floats,
    part: Ints,
    chosen: Ints,
    x: Floats,
) -> Batch:
    """Return a batch with a lane for each of the cells `part[chosen]`, built at its value of `x`.

    A cell may be chosen many times. So the model is built over the whole grid, which has these
    `sizes`, and a further dimension of trials; `low` fills the trials that a cell does not need.
    """
    cells = part[chosen]
    order = np.argsort(cells, kind="stable")
    trial = np.empty_like(cells)  # how often each lane's cell has come before
    trial[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
    values = np.repeat(low[:, None], max(trial.max() + 1, 2), axis=1)
    values[cells, trial] = x
    with quietly():
        call = prepare(xr.DataArray(values.reshape(*sizes.values(), -1), dims=(*sizes, TRIAL)))
    places = dict(zip(sizes, np.unravel_index(cells, tuple(sizes.values()) or 1), strict=False))
    index = [(places | {TRIAL: trial})[dim] for dim in call.grid.sizes]
    return call.plan.batch().take(np.ravel_multi_index(index, tuple(call.grid.sizes.values())))


def _variables(call: Call, name: str) -> dict[str, Variable]:
    """Declare the result's variables. `name` is the long name of the number that varies."""
    dims = tuple(call.grid.sizes)
    others = declare((*dims, "point"), "value", "kind", "backward") | declare(dims, "doubt")
    others |= for_each_state(call, (*dims, "point"), "_at", "{} at the bifurcation")
    others |= declare((*dims, "branch", "arc"), "stable")
    others["parameter"] = variable((*dims, "branch", "arc"), name)
    return state_variables(call, ["branch", "arc"], others, other_dims=["point"])


def _dataset(
    call: Call, found: list[Diagram], variables: dict[str, Variable], options: dict[str, Option]
) -> xr.Dataset:
    """Return the cells' diagrams as one Dataset, padded with NaN, and warn of their doubts."""
    equations = call.equations
    sizes = {
        "point": max(len(x.points) for x in found),
        "branch": max(len(x.branches) for x in found),
        "arc": max((branch.shape[1] for x in found for branch in x.branches), default=0),
    }
    # The rows of a point: value, kind, backward, state. Of a curve: parameter, state, stable.
    points = np.full((equations.size + 3, len(found), sizes["point"]), np.nan)
    curves = np.full((equations.size + 2, len(found), sizes["branch"], sizes["arc"]), np.nan)
    for cell, diagram in enumerate(found):
        for k, point in enumerate(diagram.points):
            points[:, cell, k] = point.value, point.kind, point.backward, *point.x
        for k, branch in enumerate(diagram.branches):
            curves[:, cell, k, : branch.shape[1]] = branch

    result: Result = {
        f"{x}_at": np.moveaxis(v, -1, 1) for x, v in equations.named(points[3:]).items()
    }
    result |= {"value": points[0], "parameter": curves[0], "stable": curves[-1]}
    result |= {"kind": np.nan_to_num(points[1]), "backward": np.nan_to_num(points[2])}
    result["doubt"] = np.array([x.doubt for x in found], dtype=DOUBTS)
    doubts = {"doubt": result["doubt"]}
    result |= equations.named(curves[1:-1])

    trailing = numbered_dimensions(sizes)
    job = Job("bifurcations", call, lambda _: result, variables, 0, options, trailing)
    arrays = {x: result[x].reshape(job.shape(x)).astype(v.dtype) for x, v in job.variables.items()}
    warn_of(job, problems_of(job, tuple(slice(0, n) for n in call.grid.sizes.values()), doubts))
    return job.dataset(arrays)

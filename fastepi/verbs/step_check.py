"""Before a sweep of a differential equation: is h so long that the solution is plainly wrong?

Some of its cells are run again with half the step. In chaos any two runs part, so single steps
must be in error too.
"""

import math

import numpy as np

from .._types import Floats, Ints
from ..analysis.runs.stepping import stepping_lanes
from ..batch.batch import Batch
from ..batch.plan import Plan
from ..checks import highest, warn
from ..sweep.call import Call

_CELLS, _TIMES = 32, 128  # that are compared
_MOST_PARTS = 61  # of a step; a prime, so that they seldom span whole periods either
_LONGEST_RING = 2**14  # with more floats in a cell's past, the check would take much memory
_LEAST_STEPS = 2**14  # of a run that are compared, however small the sweep
_SHARE = 0.003  # of the sweep's work, that may go into comparing more steps
_PLAINLY_WRONG = 0.1  # of a state's greatest size
_ROUGH_STEP = 1e-4  # of its size: the error of a step of RK4 in which it grows by half


def warn_of_long_steps(call: Call) -> None:
    """Warn if some cells of a differential equation change much when run with a shorter step."""
    plan = call.plan
    if plan.scheme == "map" or call.arguments["phi"] or plan.equations.random:
        return
    # Half the step would halve a delay that is given by steps.
    if (
        not all(x.in_time for x in plan.equations.lines)
        or highest(call.ring_length) > _LONGEST_RING
    ):
        return
    some = plan.at(_some_cells(plan))
    batch = some.batch()
    batch = batch.take(np.flatnonzero(batch.h[batch.group] > 0))
    if not len(batch):
        return
    share = _SHARE * math.prod(plan.shape()) / _CELLS
    steps = batch.steps(call.t_end or 0)
    steps = np.minimum(steps, np.maximum(_LEAST_STEPS, share * steps).astype(np.int64))
    # Half of a step that spans whole periods would meet the forcing at the same phase.
    parts = np.clip(np.ceil(4 * batch.h / batch.shortest_period()), 2, _MOST_PARTS).astype(np.int64)
    finer = batch.clocked(batch.h / parts, batch.h / parts)

    stops = np.ceil(steps[:, None] * np.linspace(0, 1, _TIMES)).astype(np.int64)
    with np.errstate(all="ignore"):
        coarse, fine = _run(some, batch, stops), _run(some, finer, parts[:, None] * stops)
        size = np.fmax.reduce(np.abs(fine), axis=2, keepdims=True)
        error = np.nan_to_num(np.abs(coarse - fine) / size, nan=0, posinf=0)
        is_wrong = error.max(axis=(0, 2)) > _PLAINLY_WRONG
        if is_wrong.any() and not plan.equations.delays:
            is_wrong &= _has_rough_steps(some, batch, finer, stops, coarse, size)
    if is_wrong.any():
        h = batch.h[batch.group][is_wrong].min()
        row, _, _ = np.unravel_index((error * is_wrong[:, None]).argmax(), error.shape)
        warn(
            f"h = {h:g} is too long a step: with a shorter one, {plan.equations.elements[row]} "
            f"differs by over {_PLAINLY_WRONG:.0%} of its peak; use a smaller h, or h=0 to solve "
            "the equations to 8 digits",
            UserWarning,
        )


def _some_cells(plan: Plan) -> list[Ints]:
    """Return the cells to check, as an array of indices along each dimension.

    Most of them are where some number is least or greatest.
    """
    shape = plan.shape()
    if math.prod(shape) <= _CELLS:
        return list(np.indices(shape).reshape(len(shape), math.prod(shape)))
    swept = [x for x in plan.numbers.values() if isinstance(x, np.ndarray)]
    places = [np.unravel_index([x.argmin(), x.argmax()], x.shape) for x in swept]
    rng, chosen = np.random.default_rng(0), []
    for k, size in enumerate(shape):
        ends = [own[k] for x, own in zip(swept, places, strict=True) if x.shape[k] > 1]
        extreme = rng.permutation(np.resize(np.unique(ends), _CELLS * 3 // 4))
        chosen.append(np.append(extreme, rng.integers(size, size=_CELLS // 4)))
    return chosen


def _run(plan: Plan, batch: Batch, stops: Ints) -> Floats:
    """Return the states after these numbers of steps, as (row, cell, stop)."""
    lanes, state = stepping_lanes(plan, batch)
    return state.entry(lanes.record(0, stops), "x")


def _has_rough_steps(
    plan: Plan, batch: Batch, finer: Batch, stops: Ints, x: Floats, size: Floats
) -> np.ndarray:
    """Say for each cell whether one step from any state in `x` differs from its shorter parts.

    `x` is (row, cell, stop), and `size` is its greatest over the stops.
    """
    runs = [
        (*stepping_lanes(plan, own), np.rint(batch.h / own.h).astype(np.int64))
        for own in (batch, finer)
    ]
    is_rough = np.full(len(batch), False)
    for k, stop in enumerate(stops.T[:-1]):
        for lanes, state, parts in runs:
            state["x"] = x[..., k]
            lanes.advance(parts * stop, parts * np.minimum(stop + 1, stops[:, -1]))
        one, two = (state["x"] for _, state, _ in runs)
        scale = np.abs(two) + np.abs(x[..., k]) + _ROUGH_STEP * size[..., 0]
        is_rough |= (np.abs(one - two) > _ROUGH_STEP * scale).any(axis=0)
    return is_rough

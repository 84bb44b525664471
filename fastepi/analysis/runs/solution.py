"""A differential equation solved to a tolerance: RK4's steps are halved until two runs agree.

The steps land on every saved time, jump and pulse. A delay needs even steps, and is of order 2, so
its values are read between two steps if need be, and extrapolated (Richardson 1911).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from ...batch.keys import T0
from ...batch.plan import Plan
from ...engine.kernel import AGES_IN_A_STEP
from ...parameters import clock
from ...parameters.lines import Distributed
from ..forcing import meshes
from ..tolerances import CLOSE, SMALL
from .stepping import initial_x, stepping_lanes, went_negative

_AGREE = 2.0**-25  # 3e-8; where the order is 4, the error that is left is a fifteenth of that
_MOST_STEPS = 2**23  # in one run, which then takes a good part of a second
_MOST_WORK = 2**27  # the same, with the sums over a distributed delay
_A_START = 2**10  # steps; a stiff cell overflows within them, and need not be run to its end
_MOST_FLOATS = 2**23  # in the meshes or the rings that are held at once


class Solution(NamedTuple):
    x: Floats  # (row, time, cell); NaN if the tolerance was not met
    is_negative: Bools


def solution(plan: Plan, batch: Batch, times: Floats) -> Solution:
    stepped = meshes.through(replace(batch, scheme="rk4"), times)
    unknown = np.full((batch.equations.size, len(times), len(batch)), np.nan)
    with np.errstate(all="ignore"):
        return _settled(plan, stepped, times, unknown, unknown)


def _settled(plan: Plan, batch: Batch, times: Floats, last_run: Floats, last: Floats) -> Solution:
    """From these steps on. `last` is the answer that the run on steps twice as long gave."""
    run, is_negative = _run(plan, batch, times)
    x = run + (run - last_run) / 3 if batch.equations.delays else run
    is_open = ~_agree(x, last, initial_x(batch))
    found = Solution(np.where(is_open, np.nan, x), is_negative & ~is_open)

    steps, ages = 2 * meshes.steps_until(batch, times[-1]), 2 * batch.ring_length()
    is_spread = any(isinstance(line, Distributed) for line in batch.equations.lines)
    work = steps * (1 + ages * is_spread / AGES_IN_A_STEP)
    is_affordable = (steps <= _MOST_STEPS) & (work <= _MOST_WORK) & (ages <= meshes.LONGEST_RING)
    if len(cells := np.flatnonzero(is_open & is_affordable[batch.group])):

        def finer(part: Batch, own: np.ndarray) -> Solution:
            own = cells[own]
            return _settled(plan, meshes.shorter(part), times, run[..., own], x[..., own])

        each = ages.max() * len(batch.equations.rings) or steps.max() * (batch.groups > 1)
        at_once = max(1, _MOST_FLOATS // max(int(each), 1))
        found.x[..., cells], found.is_negative[cells] = batch.take(cells).split(0, finer, at_once)
    return found


def _run(plan: Plan, batch: Batch, times: Floats) -> Solution:
    before = meshes.stops(batch, times)
    if before[:, -1].min() > 2**6 * _A_START and _all_overflow(plan, batch):
        x = np.full((batch.equations.size, len(times), len(batch)), np.nan)
        return Solution(x, np.full(len(batch), False))
    lanes, state = stepping_lanes(plan, batch)
    if not batch.equations.delays:
        x = state.entry(lanes.record(0, before), "x")
    else:
        share = (times - np.reshape(batch.shared[T0], (-1, 1))) / batch.h[:, None] - before
        share = np.where(share > clock.slack(before + share), share, 0)
        stops = np.stack([before, before + (share > 0)], axis=-1).reshape(batch.groups, -1)
        order = np.argsort(stops, axis=1, kind="stable")
        seen = state.entry(lanes.record(0, np.take_along_axis(stops, order, axis=1)), "x")
        seen = np.take_along_axis(seen, np.argsort(order, axis=1)[None, batch.group], axis=2)
        x = seen[..., ::2] + share[batch.group] * (seen[..., 1::2] - seen[..., ::2])
    return Solution(x.swapaxes(1, 2), went_negative(plan, batch, state, x))


def _all_overflow(plan: Plan, batch: Batch) -> bool:
    lanes, state = stepping_lanes(plan, batch)
    lanes.advance(0, _A_START)
    return not np.isfinite(state["x"]).all(axis=0).any()


def _agree(x: Floats, other: Floats, start: Floats) -> Bools:
    """For each cell. Near 0 a state is judged by its greatest size, and more so if it crosses 0."""
    size = np.maximum(np.abs(x).max(axis=1), np.abs(start))
    floor = size * np.where((x < 0).any(axis=1), SMALL, CLOSE)
    return (np.abs(x - other) <= _AGREE * (np.abs(x) + floor[:, None])).all(axis=(0, 1))

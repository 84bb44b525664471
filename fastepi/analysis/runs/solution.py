"""A differential equation solved to a tolerance: RK4's steps are halved until two runs agree.

The steps land on every saved time, jump and pulse. A delay needs even steps, and lowers the order,
so its values are read between two steps if need be, and extrapolated (Richardson 1911).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.keys import T0
from ...batch.plan import Plan
from ...engine.kernel import AGES_IN_A_STEP
from ...memory import FLOATS_AT_ONCE
from ...parameters import clock
from ...parameters.lines import Distributed
from ..forcing import meshes
from ..tolerances import CLOSE, FLOOR, SMALL
from .stepping import initial_x, stepping_lanes

_AGREE = 2.0**-25  # 3e-8; where the order is 4, the error that is left is a fifteenth of that
_FASTEST = 32  # a change that falls by more in one halving has done so by chance, as at a jump
_MOST_STEPS = 2**23  # in one run, which then takes a good part of a second
_MOST_WORK = 2**27  # the same, with the sums over a distributed delay
_A_START = 2**10  # steps; a stiff cell overflows within them, and need not be run to its end
_LONG_RUN = 2**16  # steps, beside which it costs little to try such a start first


class _SoFar(NamedTuple):
    """What longer steps have given. The last axis of each is the cells."""

    runs: Floats  # (2, row, time): the latest first
    answers: Floats  # (kind, row, time)
    change: Floats  # (kind,): of each answer, or what its earlier changes let one expect


def solution(plan: Plan, batch: Batch, times: Floats) -> Floats:
    """Return the states (row, time, cell), which are NaN where the tolerance was not met."""
    stepped = meshes.through(replace(batch, scheme="rk4"), times)
    unknown = np.broadcast_to(np.nan, (2, batch.equations.size, len(times), len(batch)))
    with np.errstate(all="ignore"):
        return _settled(
            plan, stepped, 1, times, _SoFar(unknown, unknown[:1], np.zeros((1, len(batch))))
        )


def _answers(batch: Batch, run: Floats, earlier: Floats) -> Floats:
    """Return the estimates (kind, row, time, cell) from this run and the two `earlier` ones.

    Without a delay the run is the only estimate. With one, the error is of order 2, or of order 1
    too if the past does not end at x, and there is an extrapolation for each case.
    """
    if not batch.equations.delays:
        return run[None]
    return np.array([(4 * run - earlier[0]) / 3, (8 * run - 6 * earlier[0] + earlier[1]) / 3])


def _settled(plan: Plan, first: Batch, parts: int, times: Floats, so_far: _SoFar) -> Floats:
    """Solve with each of the `first` steps cut into `parts`, and ever finer until runs agree.

    The result is (row, time, cell), and NaN where steps that are fine enough would cost too much.
    """
    batch = meshes.divided(first, parts)
    run = _run(plan, batch, times)
    answers = _answers(batch, run, so_far.runs)
    change = _change(answers, so_far.answers, initial_x(batch))
    change = np.maximum(np.nan_to_num(change, nan=2 * _FASTEST * _AGREE), so_far.change / _FASTEST)
    so_far = _SoFar(np.array([run, so_far.runs[0]]), answers, np.minimum(change, 1))
    x = np.take_along_axis(answers, change.argmin(axis=0)[None, None, None], axis=0)[0]
    is_open = change.min(axis=0) > _AGREE
    found = np.where(is_open, np.nan, x)

    # Runs whose steps nest would place a jump of the equations alike, and agree on its error.
    more = 2 * parts + (not batch.equations.delays)
    steps, ages = 2 * meshes.steps_until(batch, times[-1]), 2 * batch.ring_length()
    is_spread = any(isinstance(line, Distributed) for line in batch.equations.lines)
    work = steps * (1 + ages * is_spread / AGES_IN_A_STEP)
    is_affordable = (steps <= _MOST_STEPS) & (work <= _MOST_WORK) & (ages <= meshes.LONGEST_RING)
    if len(cells := np.flatnonzero(is_open & is_affordable[batch.group])):

        def finer(part: Batch, own: Ints) -> Floats:
            kept = _SoFar._make(x[..., cells[own]] for x in so_far)
            return _settled(plan, part, more, times, kept)

        each = ages.max() * len(batch.equations.rings) or steps.max() * (batch.groups > 1)
        at_once = max(1, FLOATS_AT_ONCE // max(int(each), 1))
        found[..., cells] = first.take(cells).split(0, finer, at_once)
    return found


def _run(plan: Plan, batch: Batch, times: Floats) -> Floats:
    """Return the states (row, time, cell) of one run, interpolated if a time is between steps."""
    before = meshes.stops(batch, times)
    if before[:, -1].min() > _LONG_RUN and _all_overflow(plan, batch):
        return np.full((batch.equations.size, len(times), len(batch)), np.nan)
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
    return x.swapaxes(1, 2)


def _all_overflow(plan: Plan, batch: Batch) -> bool:
    """Say whether every cell has left the finite numbers within the first steps."""
    lanes, state = stepping_lanes(plan, batch)
    lanes.advance(0, _A_START)
    return not np.isfinite(state["x"]).all(axis=0).any()


def _change(x: Floats, other: Floats, start: Floats) -> Floats:
    """Return the greatest relative difference (kind, cell) between two sets of estimates.

    Near 0 a state is judged by its greatest size, and more so if it crosses 0.
    """
    size = np.maximum(np.abs(x).max(axis=2), np.abs(start))
    floor = size * np.where((x < 0).any(axis=2), SMALL, CLOSE) + FLOOR
    return (np.abs(x - other) / (np.abs(x) + floor[:, :, None])).max(axis=(1, 2))

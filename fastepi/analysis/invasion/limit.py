"""h = 0: the continuous limit, by RK4 at ever smaller steps and Romberg's extrapolation."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...parameters.lines import Distributed
from ..forcing import meshes
from ..forcing.frozen import longest_step
from ..forcing.sampling import is_smooth
from ..tolerances import ACCURATE, GONE, ROUGH
from ..vectors import apart, total
from .averages import Average

_Discrete: TypeAlias = Callable[[Batch, Floats, int], Average]  # (h > 0, start, halvings so far)

# Of the errors that are extrapolated away. A delay is read between steps to order 2, and across a
# jump to order 1.
_ORDERS, _DELAY_ORDERS, _DELAYED_JUMP_ORDERS = (4, 5, 6), (2, 3), (1, 2, 3)
_BOLDER = 4  # times the step: how much longer a first one may be, where a delay makes it dear
_LEAST_HALVINGS, _MOST_HALVINGS = 2, 13  # fewer than three steps give no estimate of the error
_CRAWLING_FROM = 6  # halvings, after which a low order is no longer worth their cost
_MOST_FAILURES = 3  # levels without a rate: a step that is too long fails only at first
_LONGEST_RING = 2**12  # steps in a delay, beyond which a rate that is roughly known will do
_RING_WORK = 2**28  # steps in a period, times the ages that each sums: about two seconds' worth
_GRACE = 16  # times that, which a rate that is not even roughly known may cost
_GROUPS_ON_A_MESH = 128  # each has a row of all its times
_DELAY_SLACK = 32  # times ACCURATE: the aim with a delay, whose low order makes digits dear
_FAIR = 2.0**-24  # 6e-8: the aim where a kink in the equations spoils RK4's order
_OF_DATA_ERROR = 2.0**-10  # the aim, as a share of the far larger error of a mean over data
# By how much an estimate's move falls in one halving: at RK4's own order, at order 2, and at most.
# One that falls by more than the last has done so by luck.
_RK4_FALL, _SLOW_FALL, _STEEPEST_FALL = 2**4, 2**2, 2**8


def in_the_limit(batch: Batch, x: Floats, measure: _Discrete, t_end: float | None) -> Average:
    """Return the growth rate at h = 0, from the rates that `measure` gives at finite steps.

    It is NaN where RK4 would need more steps than can be afforded.
    """
    step = longest_step(batch, x, t_end)
    step *= np.where(_ring_work(batch, step, t_end) * 4**_LEAST_HALVINGS > _RING_WORK, _BOLDER, 1)
    is_affordable = step >= meshes.shortest_affordable(batch, t_end, _LEAST_HALVINGS)
    has_span = batch.by_cell(meshes.span(batch, t_end) > 0)
    lot = batch.group // _GROUPS_ON_A_MESH if meshes.needs_mesh(batch) else 0

    def compute(part: Batch, index: Ints) -> Average:
        if not is_affordable[index[0]]:
            return Average.missing(x[:, index])
        stepped = meshes.first_steps(part, step[index], t_end)
        return _extrapolated(stepped, x[:, index], measure, t_end)

    _, kind = unique_rows(np.broadcast_arrays(lot, has_span, is_affordable))
    return batch.split(kind, compute)


def _extrapolated(batch: Batch, x: Floats, measure: _Discrete, t_end: float | None) -> Average:
    """Halve the steps of `batch` until each extrapolated rate is accurate, or costs too much."""
    has_delay = bool(batch.equations.delays)
    table = _Romberg(_orders(batch), len(batch))
    time = batch.h[batch.group]  # about the model's shortest time constant
    rough, fair = ROUGH / time, (0 if has_delay else _FAIR) / time
    goal = ACCURATE * (_DELAY_SLACK if has_delay else 1) / time
    result = Average.missing(x)
    failures = np.zeros(len(batch), dtype=np.int64)
    active = np.arange(len(batch))
    for level in range(_MOST_HALVINGS + 1):
        found = measure(batch, result.x[:, active], level)
        rate, error, is_crawling, is_fair = table.add(active, found.rate, fair[active])
        noise = found.error * (1 if batch.periodic else _OF_DATA_ERROR)
        is_close = error <= np.maximum(goal[active], noise)
        result.rate[active] = np.where(np.isnan(error), np.nan, rate)
        result.error[active] = found.error + error
        result.is_converged[active] = is_close & found.is_converged
        is_sound = found.is_converged & np.isfinite(found.rate)
        result.x[:, active[is_sound]] = _with_every_infection(batch, found.x[:, is_sound])
        failures[active] += np.isnan(found.rate)

        is_rough = error <= rough[active]
        is_done = is_close | is_fair | (failures[active] >= _MOST_FAILURES)
        is_done |= is_crawling & is_rough & (level >= _CRAWLING_FROM)
        is_done |= _is_too_dear(batch, t_end, np.where(is_rough, 1, _GRACE))
        if is_done.all():
            break
        active = active[~is_done]
        batch = meshes.halved(batch.take(np.flatnonzero(~is_done)))
    return result


def _with_every_infection(batch: Batch, x: Floats) -> Floats:
    """Return `x` with no infected element lost from the tangent, so that each could take over."""
    rows = list(batch.equations.infected_rows)
    x[rows] = np.maximum(np.abs(x[rows]), GONE * total(np.abs(x[rows])))
    return x


def _orders(batch: Batch) -> tuple[int, ...]:
    """Return the powers of h in the error of a rate, which Romberg's method removes."""
    if not batch.equations.delays:
        return _ORDERS
    return _DELAY_ORDERS if is_smooth(batch) else _DELAYED_JUMP_ORDERS


def _ring_work(batch: Batch, step: Floats, t_end: float | None) -> Floats:
    """Return for each cell the terms that its distributed delays sum in a period, at this step.

    A fixed lag sums only a few ages, however long it is.
    """
    lines = [line for line in batch.equations.lines if isinstance(line, Distributed)]
    summed = sum((batch.each(line.shape[0]) for line in lines), np.zeros(len(batch)))
    return batch.by_cell(meshes.longest_time(batch, t_end)) / step * summed / step


def _is_too_dear(batch: Batch, t_end: float | None, grace: Ints) -> Bools:
    """Say where another halving would cost too much, with `grace` times the usual for a delay."""
    step = batch.h[batch.group] / 2
    return (
        (step < meshes.shortest_affordable(batch, t_end, halvings=0))
        | (2 * batch.ring_length()[batch.group] > grace * _LONGEST_RING)
        | (_ring_work(batch, step, t_end) > grace * _RING_WORK)
    )


class _Romberg:
    """The last row of each cell's table of extrapolations, and how its best estimate has moved."""

    def __init__(self, orders: tuple[int, ...], count: int) -> None:
        self.orders = orders
        self.row = np.full((len(orders) + 1, count), np.nan)
        self.best = np.full(count, np.nan)
        self.move = np.full(count, np.nan)

    def add(self, index: Ints, rate: Floats, fair: Floats) -> tuple[Floats, Floats, Bools, Bools]:
        """Take in the rates of the cells `index` at half the last step, and extrapolate them.

        Return the best estimates; their errors; where they converge slowly, as when a jump falls
        between steps; and where they lack RK4's order but are already within `fair`.
        """
        row = [rate]
        best = np.full(len(index), np.nan)
        for order, coarser in zip(self.orders, self.row[:, index], strict=False):
            row.append(
                row[-1] + np.where(row[-1] == coarser, 0, row[-1] - coarser) / (2**order - 1)
            )
            best = np.where(np.isnan(row[-1]), best, row[-1])
        move, before = apart(best, self.best[index]), self.move[index]
        self.row[:, index] = row
        self.best[index] = best
        self.move[index] = move
        swing = 2 * np.maximum(move, before)
        is_fair = (move > before / _RK4_FALL) & (swing <= fair)
        is_crawling = move > before / _SLOW_FALL
        error = np.where(move < before / _STEEPEST_FALL, before / _STEEPEST_FALL, move)
        return best, np.where(is_crawling | is_fair, swing, error), is_crawling, is_fair

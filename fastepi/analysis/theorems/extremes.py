"""Extremes along the infection-free orbit: of a state, or of the infection's growth in a window.

A *cell* is one setting of the model's numbers, and `orbit` (row, cell) is its state on that orbit
at t0. h = 0 means continuous time, which is solved in *intervals* that then count as steps. A step
multiplies a small infection by a *factor*. A *window* is `search.window + 1` steps, or at h = 0 a
time of `search.window`. Where one run cannot meet every phase of the forcing, runs start from
evenly spaced phases, in three offset *sets*.

A function that takes a `Frame` is traced once to compile a step, and reads as if for one cell.
`frame["name"]` is a number kept beside the state. A *ring* stores the past values of one number,
and `frame.past` has weighted sums over the rings.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.keys import DT
from ...batch.layout import State
from ...compiler.codegen.rows import Rows
from ...compiler.codegen.staging import Value, least, most
from ...engine.kernel import Update
from ...engine.lanes import Lanes, Weights
from ...memory import FLOATS_AT_ONCE
from ...parameters.delay import MAX_STEPS
from ...parameters.lines import cubic_weights
from ...solver.control import TO_ROUNDING
from ...systems.theorem import Range
from ..disease_free.sharing import Search, settled_again, terms_of_infection
from ..forcing import intervals
from ..forcing.sampling import SETS, phases, sampling
from ..invasion.subsystem import linearised, with_tangent
from ..tangents import log

# At h = 0, extremes are read at so many steps in a period, or in a run, and at least in a window.
_STEPS_IN_SPAN, _STEPS_IN_WINDOW = 2**14, 8
_FINELY = TO_ROUNDING._replace(order=6)  # which is enough for such short intervals
_BETWEEN_STEPS = 1e-6  # of a range: what an extreme can then hide
_SAMPLED_STEPS = 256  # from each phase, where no one run meets them all


class _Watch(NamedTuple):
    """A run that keeps the least and the greatest value of some quantity."""

    state: State  # with the rows "low" and "high"
    lanes: Lanes  # `advance` takes the steps, and changes `state`
    warm_up: Ints | int  # the steps to take before "low" and "high" mean anything


# Makes a `_Watch` from a batch of runs, their states (row, run), and whether h was 0.
_Builder: TypeAlias = Callable[[Batch, Floats, bool], _Watch]


def with_extremes(
    frame: Frame, value: Value, pushed: Sequence[Value] = (), **entries: Value | Rows
) -> Update:
    """Return a step's update of these `entries`, with "low" and "high" widened to hold `value`.

    `pushed` has the new value of each ring, if there are any.
    """
    low, high = least(frame["low"], value), most(frame["high"], value)
    return frame.update(pushed, scale=1.0, scaled=(), low=low, high=high, **entries)


def state_range(batch: Batch, search: Search, orbit: Floats, state: str) -> Range:
    """Return each cell's least and greatest value of `state` along the infection-free `orbit`.

    The error is a share of the least value.
    """

    def build(runs: Batch, x: Floats, is_continuous: bool) -> _Watch:
        rows = State(x, low=0, high=0)
        row = runs.equations.rows[state].start
        return _Watch(rows, bind(linearised(runs), _state_extremes, rows, row), warm_up=0)

    # Cells that differ only in parameters of the infection have the same orbit, and share one run.
    free = batch.fixing(dict.fromkeys(terms_of_infection(batch.equations, batch.scheme), 1.0))
    first, system = unique_rows([free.group, *free.per_cell.values(), *np.nan_to_num(orbit)])
    free = free.take(first)
    free = free.clocked(free.h, free.shared[DT])
    x = np.empty((len(orbit), len(free)))
    x[:, system] = orbit
    low, high, error = _along_orbit(free, search, x, build, window=0)
    return Range(low[system], high[system], (error / low)[system])


def _state_extremes(frame: Frame, row: int) -> Update:
    """Take one step, and keep the extremes of one row of the state."""
    x = frame.step(frame.x).x
    return with_extremes(frame, x[row], x=x)


def window_range(batch: Batch, search: Search, orbit: Floats) -> Range:
    """Return the range of the infection's log growth in one window, as that slides along `orbit`.

    It is the log of the product of window + 1 factors; at h = 0, the integral over that time.
    """
    window = search.window
    assert window is not None

    def build(runs: Batch, x: Floats, is_continuous: bool) -> _Watch:
        # The ring holds the running sum of logs, so one old value of it gives a window's sum. That
        # value's `age` in steps need not be whole, so it is interpolated from four neighbours.
        age = window / runs.h - 1 if is_continuous else np.full(runs.groups, window)
        weights = cubic_weights(age)
        length = np.maximum(np.floor(age).astype(np.int64) + 3, 4)
        history = np.zeros((1, weights.shape[1], 1))
        rows = State(with_tangent(runs.equations, x), history, low=0, high=0, so_far=0)
        sums = Weights(weights[:, None, None], length)
        lanes = bind(linearised(runs), _window_extremes, rows, weights=sums)
        return _Watch(rows, lanes, np.ceil(age).astype(np.int64) + (2 if is_continuous else 0))

    return _along_orbit(batch, search, orbit, build, window)


def _window_extremes(frame: Frame) -> Update:
    """Take one step, and keep the extremes of the log growth over the last window.

    The infection is reset to 1 after each step, so the step's result is its factor. "so_far" sums
    the logs of the factors, and `frame.past[0][0]` is that sum one window ago. The systems whose
    theorems need this have one infected state, and no delay.
    """
    (row,) = frame.program.infected
    stepped = frame.step(frame.x).x
    so_far = frame["so_far"] + log(abs(stepped[row]))
    x = stepped.replaced([row], [1.0])
    return with_extremes(frame, so_far - frame.past[0][0], [so_far], x=x, so_far=so_far)


def _along_orbit(
    batch: Batch, search: Search, orbit: Floats, build: _Builder, window: float
) -> Range:
    """Return each cell's range of the quantity that `build` watches along `orbit`, for any h.

    `window` is the length of the window that the quantity needs, or 0 if it needs none. The cells
    are taken in parts that fit in memory, and that agree in whether h is 0 and in their count of
    phases.
    """

    def of_one_kind(part: Batch, index: Ints) -> Range:
        x, is_continuous, ring_length = orbit[:, index], not part.h.all(), window
        if is_continuous:
            part = _finely_seen(part, search.t_end, window)
            ring_length = window / part.h.min()
        counts = phases(part)[part.group] if part.periodic else np.zeros(len(part), dtype=int)
        runs_per_cell = max(1, len(SETS) * counts.max())

        def compute(own: Batch, k: Ints) -> Range:
            return _extremes(own, search, x[:, k], build, counts[k[0]], is_continuous)

        return part.split(
            counts, compute, max(1, int(FLOATS_AT_ONCE / (ring_length + 8) / runs_per_cell))
        )

    return batch.split(batch.by_cell(batch.h == 0), of_one_kind)


def _finely_seen(batch: Batch, t_end: float | None, window: float) -> Batch:
    """Return cells of h = 0 with intervals so short that an extreme cannot hide between them.

    A `window` also gets several intervals. It is 0 if there is none.
    """
    # Without forcing there is no period to span, so a window stands in, or a unit of time.
    span = intervals.span(batch, t_end) + (0 if batch.waves else window or 1)
    step = np.minimum(span, batch.shortest_period()) / _STEPS_IN_SPAN if batch.waves else span
    if window:
        step = np.clip(step, 2 * window / MAX_STEPS, window / _STEPS_IN_WINDOW)
    pieces = math.lcm(*(term.wave.pieces for term in batch.waves if term.wave))  # of the Cycles
    h = intervals.dividing(batch, span / pieces, np.maximum(step, span / intervals.MOST_INTERVALS))
    return batch.solved(h, span, np.inf if batch.periodic or t_end is None else t_end, _FINELY)


def _extremes(
    batch: Batch, search: Search, orbit: Floats, build: _Builder, count: int, is_continuous: bool
) -> Range:
    """Return each cell's range of what `build` watches, in runs from sets of `count` phases.

    A `count` of 0 means one run, over the steps after which the forcing repeats. Without a period
    there is one run to `t_end`, of which the second half counts. `is_continuous` says that the
    steps are intervals at h = 0. The range is NaN where it is not finite, and its error is
    absolute.
    """
    if batch.periodic:
        plan = sampling(batch, count)
        runs = batch.shifted(plan.runs)
        x = np.tile(orbit, len(plan.runs))
        if count or is_continuous:  # the orbit was found for another phase, or another step
            x = np.where(np.isnan(x), x, settled_again(runs, np.nan_to_num(x), is_isolated=False).x)
        watch = build(runs, x, is_continuous)
        begin = watch.warm_up
        end = begin + np.tile(
            np.maximum(plan.steps, _SAMPLED_STEPS if count else 0), len(plan.runs)
        )
        shape = (*plan.shifts.shape[:2], len(batch))  # (set, phase, cell)
    else:
        assert search.t_end is not None
        watch = build(batch, orbit, is_continuous)
        end = batch.steps(search.t_end)
        begin = end // 2 + watch.warm_up
        shape = (1, 1, len(batch))
    watch.lanes.advance(0, begin)
    watch.state["low"] = np.inf
    watch.state["high"] = -np.inf
    watch.lanes.advance(begin, end)

    lows = watch.state["low"].reshape(shape).min(axis=1)
    highs = watch.state["high"].reshape(shape).max(axis=1)
    low, high = lows.min(axis=0), highs.max(axis=0)
    # Between samples an extreme can hide: by about as much as the sets of phases disagree.
    error = 2 * (np.ptp(lows, axis=0) + np.ptp(highs, axis=0))
    error += (_BETWEEN_STEPS if is_continuous else 0.0) * (high - low)
    found = np.isfinite(low + high)
    return Range(np.where(found, low, np.nan), np.where(found, high, np.nan), error)

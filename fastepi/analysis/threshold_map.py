"""`threshold_map`: the thresholds, and beside them what simulation shows."""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..engine.driver import Inputs, Update
from ..engine.lanes import Floats
from ..engine.leap import Leaper
from ..engine.routine import Routine
from ..engine.staging import least, most
from ..forcing import clock
from ..forcing.numbers import Number, highest, lowest
from ..sweep import trajectories
from ..sweep.binding import bind
from ..sweep.execute import Out, execute
from ..sweep.job import Job, Result
from ..sweep.plan import Plan
from ..sweep.variables import Outcome, declare
from ..systems.program import Frame, H, Program
from ..systems.system import System
from ..systems.theorem import Range
from .options import prepare_search, search_work
from .orbit import Search
from .outcome import Tail, outcome
from .thresholds import assess, compute_thresholds, model_cells, threshold_variables


def threshold_map(
    model: System,
    initial: Mapping[str, Any],
    *,
    t_end: float,
    t0: float = 0,
    window: float | None = None,
    infection_free: Mapping[str, Number] | None = None,
    scheme: str | None = None,
    h: Number | None = None,
    phi: Callable[[float], float] | None = None,
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The variables of `thresholds`, and from a run to `t_end`: `outcome`, `bistable`, `I_peak`,
    and over its second half `I_min`, `I_max` and `I_mean`.

    The arguments are as in `simulate` and `thresholds`.
    """
    options = {"window": window, "infection_free": infection_free}
    shared = {"h": h, "phi": phi, "t0": t0, "t_end": t_end, "scheme": scheme}
    call, search = prepare_search(model, initial, **shared, **options)
    if lowest(clock.floor(call.steps)) < 1:
        step = highest(call.plan.numbers[H])
        raise ValueError(f"t_end is {t_end:g}, less than one step of h = {step:g} on; raise it")
    names = ["outcome", "I_min", "I_max", "I_mean", "I_peak", "bistable"]
    names += ["R_lower_refined", "R_upper_refined"] * bool(call.equations.watch)
    theory = threshold_variables(call)
    starts = np.prod(call.plan.shape()) / np.prod(call.plan.shape(call.plan.model_keys))
    job = Job(
        "threshold_map",
        call,
        partial(_map, search, float(t_end)),
        theory | declare(tuple(call.grid.sizes), *names) | trajectories.negative_variable(call),
        work=call.steps + search_work(call) / starts,
        options=options,
        shortcuts=dict.fromkeys(theory, partial(compute_thresholds, search)),
    )
    return execute(job, out, lazy, chunks, progress)


def _tallying(inputs: Inputs, program: Program, watch: Routine | None) -> Update:
    """After the states: I's least, greatest and sum; the watched range; the lowest state.

    It tallies the I that a step starts from, so that no tally waits for the step's divisions.
    """
    frame = Frame(inputs, program)
    I, (low, high, total, *rest) = frame.infection(frame.x), frame.rest
    tallies = [least(low, I), most(high, I), total + I]
    x, pushed = frame.step(frame.x, *frame.past)
    if watch:
        (value,), (low, high, *rest) = watch(frame.values(frame.x)), rest
        tallies += [least(low, value), most(high, value)]
    return Update(x + tallies + [reduce(least, x, lowest) for lowest in rest], pushed)


class _Run(NamedTuple):
    tail: Tail
    mean: Floats  # over the second half
    watched: Floats  # the least and the greatest, over the second half
    failed: Any
    negative: Any


def _run(plan: Plan, t_end: float) -> _Run:
    cells, equations = plan.cells(), plan.equations
    fresh = (np.inf, -np.inf, 0.0, *((np.inf, -np.inf) if equations.watch else ()))
    state = trajectories.start(plan, cells, fresh + (0.0,) * trajectories.may_go_negative(plan))
    lanes = bind(cells, _tallying, state, equations.watch, crowded=plan.crowded)
    n, rows = len(equations.states), lanes.kernel.states
    x, tallies, watched, lowest = np.split(state[:rows], [n, n + 3, n + len(fresh)])
    (low, high, total), afresh = tallies, np.array(fresh)[:, None]
    leaper = Leaper(lanes, tallies=range(n, rows), sums=(n + 2,))

    # The quarters are the states after `half` up to `middle`, and the rest. The second half
    # includes the midpoint.
    end = cells.steps(t_end)
    half = (end - 1) // 2
    middle = np.minimum((half + end + 1) // 2, end - 1)
    if equations.watch:
        leaper.advance(half)
        watched[:] = afresh[3:]
    leaper.advance(half + 1)
    peak, finite, tallies[:] = high.copy(), np.isfinite(total), afresh[:3]
    leaper.advance(middle + 1)
    third, tallies[:] = tallies.copy(), afresh[:3]
    leaper.advance(end)
    I = sum(
        row for name, row in zip(equations.states, x, strict=True) if name in equations.infected
    )
    np.minimum(low, I, out=low)
    np.maximum(high, I, out=high)
    total += I

    quarter, whole = (end - half) / 2 * cells.h, third[2] + total
    tail = Tail(
        (third[0], low),
        (third[1], high),
        (third[2] / cells.by_cell(middle - half), total / cells.by_cell(end - middle)),
        reduce(np.maximum, (peak, third[1], high)),
        cells.by_cell(quarter),
        cells.by_cell((middle > half) & (quarter >= cells.longest_period(0.0))),
    )
    failed = ~(finite & np.isfinite(whole) & np.isfinite(x).all(axis=0))
    return _Run(tail, whole / cells.by_cell(end - half), watched, failed, (lowest < 0).any(axis=0))


def _map(search: Search, t_end: float, plan: Plan) -> Result:
    theory, bounds = assess(model_cells(plan), search)
    tail, mean, watched, failed, negative = _run(plan, t_end)
    own = plan.index(plan.model_keys)
    growth, error = theory["growth_rate"][own], theory["growth_error"][own]
    verdict = outcome(tail, growth, error, failed, negative)
    measured = {
        "I_min": np.minimum(*tail.low),
        "I_max": np.maximum(*tail.high),
        "I_mean": mean,
        "I_peak": tail.peak,
    }
    if bounds.refine:
        measured |= bounds.refine(own, Range(*watched))
    for values in measured.values():
        values[failed] = np.nan
    return {
        **theory,
        **measured,
        "outcome": verdict,
        "bistable": (verdict == Outcome.PERSISTENT) & (growth < -error),
        **trajectories.counts(failed, negative),
    }

"""`threshold_map`: the thresholds, and beside them what simulation shows."""

from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from ..engine.driver import Inputs, Update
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
    """After the states: I's least, greatest and sum; the watched range; the lowest state."""
    frame = Frame(inputs, program)
    x, pushed = frame.step(frame.x, *frame.past)
    I, (low, high, total, *rest) = frame.infection(x), frame.rest
    tallies = [least(low, I), most(high, I), total + I]
    if watch:
        (value,), (low, high, *rest) = watch(frame.values(frame.x)), rest
        tallies += [least(low, value), most(high, value)]
    return Update(x + tallies + [reduce(least, x, lowest) for lowest in rest], pushed)


def _map(search: Search, t_end: float, plan: Plan) -> Result:
    theory, bounds = assess(model_cells(plan), search)
    own = plan.index(plan.model_keys)
    cells, equations = plan.cells(), plan.equations
    fresh = (np.inf, -np.inf, 0.0, *((np.inf, -np.inf) if equations.watch else ()))
    state = trajectories.start(plan, cells, fresh + (0.0,) * trajectories.may_go_negative(plan))
    lanes = bind(cells, _tallying, state, equations.watch)
    n, rows = len(equations.states), lanes.kernel.states
    first = sum(state[list(equations.states).index(name)] for name in equations.infected)

    end = cells.steps(t_end)
    half = (end - 1) // 2  # the second half includes the midpoint
    edges = np.array([half, (half + end + 1) // 2, end])
    leaper = Leaper(lanes, tallies=range(n, rows), sums=(n + 2,))
    parts = np.empty((len(fresh), len(edges), len(cells)))
    for k, edge in enumerate(edges):
        leaper.advance(edge)
        parts[:, k] = lanes.state[n : n + len(fresh)]
        lanes.state[n : n + len(fresh)] = np.array(fresh)[:, None]
    low, high, total, *watched = parts

    lengths, quarter = np.diff(edges, axis=0), (end - half) / 2 * cells.h
    tail = Tail(
        low[1:],
        high[1:],
        total[1:] / lengths.take(cells.group, axis=1),
        np.maximum(high.max(axis=0), first),
        quarter[cells.group],
        ((lengths[1] > 0) & (quarter >= cells.longest_period(0.0)))[cells.group],
    )
    failed = ~(np.isfinite(lanes.state[:n]).all(axis=0) & np.isfinite(total).all(axis=0))
    negative = (lanes.state[n + len(fresh) : rows] < 0).any(axis=0)
    growth, error = theory["growth_rate"][own], theory["growth_error"][own]
    verdict = outcome(tail, growth, error, failed, negative)
    measured = {
        "I_min": tail.low.min(axis=0),
        "I_max": tail.high.max(axis=0),
        "I_mean": (total[1] + total[2]) / (end - half)[cells.group],
        "I_peak": tail.peak,
    }
    if bounds.refine:
        measured |= bounds.refine(
            own, Range(watched[0][1:].min(axis=0), watched[1][1:].max(axis=0))
        )
    for values in measured.values():
        values[failed] = np.nan
    return {
        **theory,
        **measured,
        "outcome": verdict,
        "bistable": (verdict == Outcome.PERSISTENT) & (growth < -error),
        **trajectories.counts(failed, negative),
    }

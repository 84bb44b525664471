"""What each run has settled into: the variables of `attractor`.

The cells of a *group* share a clock. `batch.shared[REPEAT]` is the number of steps after which a
group's forcing repeats, or 0 if it never does. A differential equation at h = 0 is *solved*: each
of its steps is then the solution over an *interval*, and its batch has an `accuracy`. `samples` is
how many samples each run is to have.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ...batch.keys import REPEAT, T0
from ...batch.plan import Plan
from ...parameters import clock
from ...results import FAILED, Motion, Result
from ...systems.code import Code
from ...systems.equations import Equations
from ...systems.structure import tallies
from ..forcing import intervals
from ..forcing.sampling import common_period
from ..tolerances import SMALL
from .motion import motion
from .multipliers import log_multipliers
from .observation import Observed, is_unforced_flow, observe
from .periods import fit_period, is_still_creeping
from .solution import for_a_run
from .stepping import in_kinds

_IN_A_QUARTER = (
    251  # intervals of a solved run; a prime, so that no cycle seems to keep step with them
)
_ROUNDINGS = 2**12  # what an interval's error comes to, in those of one plain step
_LONGEST_SPACING = 64  # forcing periods between samples, unless the run has room for more


class Sampling(NamedTuple):
    """When the samples of a run are taken."""

    stops: Ints  # (group, sample): the steps after which samples are taken
    in_phase: Bools  # for each group, whether they are a common period of h and the forcing apart


def sampling(batch: Batch, t_end: float, samples: int) -> Sampling:
    """Choose the steps after which samples are taken, one period of the forcing apart.

    The samples end the run, or follow it if its second half is too short for them.
    """
    end = batch.steps(t_end)
    repeat = batch.shared[REPEAT]
    longest = np.maximum(batch.longest_period(0.0) / batch.h, 1)
    affordable = (repeat <= _LONGEST_SPACING * longest) | (2 * samples * repeat <= end)
    in_phase = (repeat > 0) & affordable
    # `spacing` is in steps, and `last` and `first` count spacings from the start of the run.
    spacing = np.where(in_phase, repeat, longest)
    last = clock.floor(end / spacing)
    first = np.where(2 * (samples - 1) <= last, last - samples + 1, last)
    stops = np.rint(spacing[:, None] * (first[:, None] + np.arange(samples)))
    return Sampling(stops.astype(np.int64), in_phase)


def settle(t_end: float, samples: int, plan: Plan) -> Result:
    """Run the plan's cells to `t_end`, and return the variables of `attractor` by name.

    A state that only counts, as cumulative cases do, may grow for ever, so the verdict comes from a
    second run without it. Its scale is reported as infinite, by which `basins` knows to ignore it.
    """
    found = in_kinds(plan, partial(_settled, t_end, samples, plan))
    if names := tallies(Code.of(plan.equations, plan.scheme)):
        core = replace(plan, equations=plan.equations.without(names))
        found |= in_kinds(core, partial(_settled, t_end, samples, core))
        for name in names:
            found[f"{name}_scale"] = found[f"{name}_scale"] * np.inf
    return found


def _solved(plan: Plan, batch: Batch, t_end: float, samples: int) -> tuple[Batch, Floats]:
    """Return a solved batch whose intervals divide any period, and leave room to sample.

    The second result is (2, cell): the cause and time of failure of the cells for whose delays no
    interval is short enough, with a cause of 0 where none has failed.
    """
    longest = (t_end - batch.shared[T0]) / (4 * max(samples, _IN_A_QUARTER))
    unit = np.maximum(common_period(batch), batch.longest_period(0.0)) if batch.periods else longest
    if batch.equations.delays and not batch.periods:  # a delay is best a whole number of intervals
        unit = np.maximum(intervals.lags(batch).max(axis=0), longest * SMALL)
    # With seasons the samples are a period apart in any case.
    longest = np.minimum(4 * longest, batch.shortest_period() / 4) if batch.periods else longest
    return for_a_run(plan, batch, t_end, unit, longest, np.inf if batch.periodic else t_end)


def _settled(t_end: float, samples: int, plan: Plan, batch: Batch, _: Ints) -> Result:
    """Run the cells of `batch`, and return the variables of `attractor`, judged on every state.

    The last argument, the cells' indices in the plan, is not needed.
    """
    batch, stopped = (batch, None) if batch.h.all() else _solved(plan, batch, t_end, samples)
    stops, groups_in_phase = sampling(batch, t_end, samples)
    in_phase = batch.by_cell(groups_in_phase)
    run = observe(plan, batch, t_end, stops, stopped)
    scale = np.maximum(run.last.scale, run.ranges.both.size)
    no_verdict = run.problems[FAILED] | plan.equations.random

    fit = fit_period(run.samples, scale, run.ranges)
    period = np.where(in_phase & ~no_verdict, fit.period, 0)
    steps = period * batch.by_cell(batch.shared[REPEAT])
    duration = steps * batch.by_cell(batch.h)
    # This estimate of the log multiplier serves where the exact one would cost too much.
    rough = run.exponent * duration
    log_multiplier = log_multipliers(batch, run.last, run.last_step, period, rough)
    period[
        is_still_creeping(fit.drift, log_multiplier, steps * (_ROUNDINGS if batch.accuracy else 1))
    ] = 0
    log_multiplier[period == 0] = np.nan
    exponent = np.where(period > 0, log_multiplier / duration, run.exponent)

    verdict = motion(
        period=period,
        log_multiplier=log_multiplier,
        at_rest=~in_phase & (fit.period == 1),
        mismatch=np.full(len(batch), np.inf) if is_unforced_flow(plan) else fit.mismatch,
        stretch=run.stretch,
        ranges=run.ranges,
        scale=scale,
    )
    return {
        **_summaries(plan.equations, run, scale),
        **run.problems,
        "motion": np.where(no_verdict, Motion.UNSETTLED, verdict),
        "period": period,
        "floquet": np.exp(log_multiplier),
        "lyapunov": np.where(no_verdict, np.nan, exponent),
        **plan.equations.named(run.samples),
    }


def _summaries(equations: Equations, run: Observed, scale: Floats) -> Result:
    """Return "<state>_min", "_max", "_mean" and "_scale" for each state; NaN if the run failed."""
    low, high = run.ranges.both
    return {
        f"{state}_{kind}": values
        for kind, rows in {"min": low, "max": high, "mean": run.mean, "scale": scale}.items()
        for state, values in equations.named(np.where(run.problems[FAILED], np.nan, rows)).items()
    }

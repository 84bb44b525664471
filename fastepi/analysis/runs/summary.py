"""The run of `summary`: the extremes, the integral and the last value of some quantities.

`rule` gives the quantities. The arrays here are (quantity, cell), and the cells of a *group* share
their step h and their t0. `since` is, for each group, the time from which the run counts.
"""

from dataclasses import replace

import numpy as np

from ..._types import Floats, Reals
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.keys import T0, H
from ...batch.layout import State
from ...batch.plan import Plan
from ...compiler.lower.rule import Rule
from ...engine.kernel import Update
from ...results import DETAIL, FAILED, SKIPPED, UNDEFINED, Detail, Result
from ...solver.control import OF_A_RUN
from ..forcing import intervals
from ..forcing.missed import skips_forcing
from . import stepping, tallies
from .between import move_to_the_times
from .solution import failures, for_a_run, without_the_faint
from .tallies import SINCE, SLIDING, TIE, Applied, Tally

STATISTICS = {
    "max": "greatest {}",
    "max_time": "time at which {} is first greatest",
    "min": "least {}",
    "mean": "mean {} over time",
    "integral": "integral of {} over time",
    "last": "{} at the end of the run",
}


def summarised(plan: Plan, batch: Batch, rule: Rule, since: float, t_end: float) -> Result:
    """Run cells that are all solved or all stepped, and return their `STATISTICS` and problems.

    Each statistic is (cell, quantity).
    """
    kept = tallies.of_each(Applied(rule), len(rule.results))
    run, tie = (_stepped, 0) if batch.h.all() else (_solved, TIE)
    state, last, last_time, problems = run(plan, batch, kept, rule, since, t_end)
    length, x = t_end - np.maximum(batch.each(T0), since), state["x"][..., None]
    found = {
        "max": np.maximum(state["high"], last),
        "max_time": np.where(last - tie * abs(last) > state["high"], last_time, state["when"]),
        "min": np.minimum(state["low"], last),
        "mean": np.where(length > 0, state["sum"] / length, last),
        "integral": state["sum"],
        "last": last,
    }
    # An extreme can forget a NaN, and a sum cannot.
    is_lost = ~np.isfinite(state["sum"] + last) | problems[FAILED]
    problems = stepping.negative_states(plan, batch, state, x) | problems
    problems[UNDEFINED] = is_lost.any(axis=0) & ~problems[FAILED]
    if problems[UNDEFINED].any():
        first = int(is_lost[:, problems[UNDEFINED].argmax()].argmax())
        problems[UNDEFINED + DETAIL] = np.array([*Detail(first)])
    return problems | {name: np.where(is_lost, np.nan, own).T for name, own in found.items()}


def _solved(
    plan: Plan, batch: Batch, kept: tuple[Tally, ...], rule: Rule, since: float, t_end: float
) -> tuple[State, Floats, Reals, Result]:
    """Return the last state with its tallies, the last values and their time, and the problems."""
    length = np.where(t_end > batch.shared[T0], t_end - batch.shared[T0], 1.0)
    batch, stopped = for_a_run(plan, batch, t_end, length, length, t_end, OF_A_RUN)
    batch = intervals.looped(batch, np.zeros(batch.groups, np.int64))  # its time never starts again
    unknown = np.full((len(rule.results), 1), np.nan)
    state = stepping.start(plan, batch, **tallies.empty(kept), **{SLIDING: unknown})
    numbers = {SINCE: np.full(len(batch), since)} if since > batch.earliest else {}
    tallies.tallying(batch, state, kept, numbers).advance(intervals.until(batch, t_end))
    problems = failures(stopped, state)
    state["x"] = np.where(problems[FAILED], np.nan, state["x"])
    last = _values(batch.unsolved(), rule, state["x"], t_end)
    last = np.where(np.isnan(state[SLIDING]), last, state[SLIDING])
    state["sum"] *= batch.each(H)
    for name in "x", "low", "high":
        state[name] = without_the_faint(state[name])
    return state, without_the_faint(last), t_end, problems


def _stepped(
    plan: Plan, batch: Batch, kept: tuple[Tally, ...], rule: Rule, since: float, t_end: float
) -> tuple[State, Floats, Reals, Result]:
    """Do as `_solved`, for every step. A map's state holds until its next step.

    A differential equation's integral is by the trapezoidal rule.
    """
    t0, h, is_map = batch.shared[T0], batch.h, plan.scheme == "map"
    begin = np.maximum(t0, np.full(batch.groups, since))
    state = stepping.start(plan, batch, **tallies.empty(kept))
    run = tallies.tallying(batch, state, kept)

    def values_at(time: Reals) -> tuple[Floats, Floats]:
        """Run on to `time`, and return the quantities and, for each cell, the time of its step."""
        run.advance(steps := batch.steps(time))
        if is_map or plan.equations.delays:
            return _values(batch, rule, state["x"], t0 + steps * h), batch.by_cell(t0 + steps * h)
        x = state["x"][..., None].copy()
        move_to_the_times(plan, batch, np.reshape(time, (-1, 1)), steps[:, None], list(x))
        return _values(batch, rule, x[..., 0], time), batch.by_cell(time + 0 * h)

    first, _ = values_at(begin)
    run.advance(second := np.minimum(run.now + 1, batch.steps(t_end)))
    state["low"], state["high"], state["sum"], state["when"] = first, first, 0.0, -np.inf
    last, last_time = values_at(t_end)

    head, tail = (batch.by_cell(x) for x in (t0 + second * h - begin, t_end - t0 - run.now * h))
    state["sum"] = head * first + batch.each(H) * state["sum"] + tail * last
    state["sum"] += 0 if is_map else batch.each(H) * (last - first) / 2
    state["when"] = np.maximum(batch.each(T0) + state["when"] * batch.each(H), batch.by_cell(begin))
    problems = stepping.blank_failures(batch, state["x"][..., None], run.now[:, None])
    problems[SKIPPED] = skips_forcing(batch, t_end, is_quick=True)
    return state, last, np.maximum(last_time, batch.by_cell(begin)), problems


def _values(batch: Batch, rule: Rule, x: Floats, time: Reals) -> Floats:
    """Return the quantities at the states `x`, with the parameters of each group's `time`."""
    batch = replace(batch, shared={**batch.shared, T0: time})
    batch = batch.fixing({term.name: 0 for term in batch.pulses})
    state = State(x, values=np.zeros((len(rule.results), 1)))
    bind(batch, _reading, state, rule, stages=(0,)).advance(0, 1)
    return state["values"]


def _reading(frame: Frame, rule: Rule) -> Update:
    """Set the entry "values" to the rule's results, without taking a step."""
    return frame.update(values=frame.apply(rule, frame.x))

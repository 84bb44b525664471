"""The run of `attractor`: its samples and ranges, and how it answers a small perturbation.

A plain run passes the transient and shows each state's scale. A perturbation is then carried along.
It has an eighth of the run to find its direction, and is measured on the second half.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.plan import Plan
from ...results import FAILED, Result
from . import stepping, tallies
from .perturbation import Perturbed, Point
from .ranges import Quarters, Span
from .scales import scales_of_elements
from .solution import failures, without_the_faint
from .tallies import Milestones


class Observed(NamedTuple):
    """What the second half of a run has shown. Most arrays have the cells last."""

    samples: Floats  # (row, cell, sample): the states at the sampled steps
    ranges: Quarters  # each row's least and greatest value in the last two quarters
    mean: Floats  # (row, cell)
    stretch: Floats  # (quarter, cell): the perturbation's log growth
    exponent: Floats  # its log growth per unit time, from the midpoint on
    last: Point  # where the run has ended
    last_step: Ints  # for each group
    problems: Result  # which cells have failed or turned negative, and how


def is_unforced_flow(plan: Plan) -> bool:
    """Say whether the model is a differential equation without periodic forcing.

    Then the samples are successive steps, and so only a short arc of a limit cycle.
    """
    return plan.scheme != "map" and not plan.periods()


def observe(
    plan: Plan, batch: Batch, t_end: float, stops: Ints, stopped: Floats | None
) -> Observed:
    """Run the cells to `t_end`, with a sample after each of the steps `stops` (group, sample).

    The cells of a *group* share a clock. The run goes on beyond `t_end` if the samples do.
    `stopped` is None unless the cells are differential equations at h = 0. Then it is the second
    result of `for_a_run`: each cell's cause and time of failure so far, as (2, cell).
    """
    # `at.third` and `at.fourth` are the steps at which those quarters of the run begin.
    at = Milestones.of(batch, t_end)
    last_step = np.maximum(at.end, stops[:, -1])
    statistics = tallies.of_each_element(plan.equations.size)

    plain = stepping.start(plan, batch, **tallies.empty(statistics))
    perturbed_from = np.minimum(at.third, stops[:, 0]) * 3 // 4
    tallies.tallying(batch, plain, statistics).advance(perturbed_from)
    peak = Span.of(tallies.take_last(batch, plain, statistics)).size
    if plan.equations.random:  # then no derivative says anything
        scale = np.where(peak > 0, peak, 1)
    else:
        scale = scales_of_elements(batch, plain["x"], peak)

    run = Perturbed(batch, Point(plain["x"], plain.history, scale), perturbed_from, stops)
    is_flow = is_unforced_flow(plan)
    at_third = run.log_size_at(at.third, is_flow)
    log_size_halfway = run.log_size
    # Each `take` returns the low, high and sum since the last, and starts them afresh.
    aligning = tallies.take(run.state, statistics)
    at_fourth = run.log_size_at(at.fourth, is_flow)
    third = tallies.take(run.state, statistics)
    at_end = run.log_size_at(at.end, is_flow)
    fourth = tallies.take_last(batch, run.state, statistics)
    run.advance(last_step)

    second_half = tallies.joined(statistics, third, fourth)
    overflowed = ~np.isfinite(second_half["sum"]).all(axis=0)
    shown_low = np.fmin(second_half["low"], np.fmin.reduce(run.samples, axis=2))
    if "lowest" in plain:  # the least value of any state, which has seen only the plain run
        later = [*aligning["low"], *shown_low, *run.state["low"]]
        plain["lowest"] = np.fmin.reduce([plain["lowest"], *later])
    problems = stepping.blank_failures(batch, run.samples, stops)
    if stopped is not None:
        problems |= failures(stopped, plain, run.state)
        run.samples[:] = np.where(problems[FAILED][:, None], np.nan, without_the_faint(run.samples))
    problems[FAILED] |= overflowed
    problems |= stepping.negative_states(plan, batch, plain, shown_low[:, :, None])
    time = batch.by_cell((last_step - at.third) * batch.h)
    exponent = (run.log_size - log_size_halfway) / time
    return Observed(
        samples=run.samples,
        ranges=Quarters(Span.of(third), Span.of(fourth)),
        mean=second_half["sum"] / batch.by_cell(at.states),
        stretch=np.diff([at_third, at_fourth, at_end], axis=0),
        exponent=np.where(np.isneginf(log_size_halfway), -np.inf, exponent),
        last=Point(run.x, np.delete(run.state.history, run.rings, axis=0), scale),
        last_step=last_step,
        problems=problems,
    )

"""The run of `threshold_map`: it keeps statistics of the infection instead of its trajectory.

To report a further statistic, add a line to `REPORTED`, and its name to the table in results.py.
Its function is called on staged values for the steps, on NumPy arrays for the last state, and on a
graph for the solver, so it should keep to arithmetic.

A *tally* is such a running statistic. The *infection* is the sum of the infected states. A model's
theorem may name one more quantity, its `watch`, whose range along the run refines its bounds.
"""

from dataclasses import dataclass

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ...batch.keys import T0
from ...batch.layout import State
from ...batch.plan import Plan
from ...results import FAILED, Result
from ..tolerances import ROUNDING
from . import stepping, tallies
from .ranges import Quarters, Span
from .solution import failures, for_a_run
from .tallies import Applied, Keep, Milestones, Tallied, Tally, infection

# Each is over the run's second half, and a sum is reported as a mean.
REPORTED = (
    Tally("I_min", Keep.LEAST, infection),
    Tally("I_max", Keep.GREATEST, infection),
    Tally("I_mean", Keep.SUM, infection),
)
VARIABLES = (*(tally.name for tally in REPORTED), "I_peak")


@dataclass(frozen=True)
class Run:
    """What one run of each cell has shown of its infection."""

    batch: Batch
    t_end: float
    measured: Tallied  # each of VARIABLES; NaN where the run failed
    infection: Quarters  # its least and greatest value in each of the last two quarters
    means: tuple[Floats, Floats]  # of the infection, in the third quarter and in the fourth
    quarter: Floats  # its length in time
    long_enough: Bools  # whether a quarter holds a whole forcing period
    watched: Span | None  # the range of the theorem's `watch` in the second half, if it has one
    halfway: State  # the states and the delays' history at the start of the third quarter
    problems: Result  # which cells have failed or turned negative, and how

    def ranges_of_elements(self, cells: Ints) -> Quarters:
        """Return the range (row, cell) of every element in the last two quarters, for these cells.

        Few cells need these, and keeping them would slow all, so those few run again.
        """
        batch = self.batch.take(cells)
        kept = tallies.of_each_element(batch.equations.size)
        history = self.halfway.history[:, : batch.depth, cells]
        state = State(self.halfway["x"][:, cells], history, **tallies.empty(kept))
        at = Milestones.of(batch, self.t_end)
        run = tallies.tallying(batch, state, kept)
        run.now = at.third
        run.advance(at.fourth)
        third = tallies.take(state, kept)
        run.advance(at.end)
        fourth = tallies.take_last(batch, state, kept)
        return Quarters(Span.of(third), Span.of(fourth))


def tallied_run(plan: Plan, batch: Batch, t_end: float) -> Run:
    """Run each cell to `t_end`, and return the statistics of its infection."""
    stopped = None
    # At h = 0 each step becomes the solution over an interval. `stopped` then has each cell's cause
    # and time of failure so far.
    if not batch.h.all():
        quarter = (t_end - batch.shared[T0]) / 4
        batch, stopped = for_a_run(plan, batch, t_end, quarter, quarter, t_end)
    at = Milestones.of(batch, t_end)
    # `at.third` and `at.fourth` are the steps at which those quarters begin. Each `take` below
    # returns what the tallies have seen since the last, and starts them afresh.
    watch = plan.equations.watch
    watching = tallies.of_each(Applied(watch), 1, "watched_")[:2] if watch else ()
    state = stepping.start(plan, batch, **tallies.empty(REPORTED + watching))
    run = tallies.tallying(batch, state, REPORTED + watching)

    if watching:  # its range starts with the step into the second half, or at h = 0 at the midpoint
        run.advance(at.third - at.last)
        tallies.take(state, watching)
    run.advance(at.third)
    first_half = tallies.take(state, REPORTED)
    halfway = State(state["x"], state.history)
    run.advance(at.fourth)
    third = tallies.take(state, REPORTED)
    run.advance(at.end)
    fourth = tallies.take_last(batch, state, REPORTED)

    measured = tallies.joined(REPORTED, third, fourth)
    # An extreme can forget a NaN, and a sum cannot.
    failed = ~np.all(np.isfinite([first_half["I_mean"], measured["I_mean"], *state["x"]]), axis=0)
    unsolved = {} if stopped is None else failures(stopped, state)
    failed |= unsolved.get(FAILED, False)
    for tally in REPORTED:
        if tally.keep is Keep.SUM:
            measured[tally.name] /= batch.by_cell(at.states)
    measured["I_peak"] = np.maximum(first_half["I_max"], measured["I_max"])
    for values in measured.values():
        values[failed] = np.nan

    last = state["x"][:, :, None]
    problems = stepping.negative_states(plan, batch, state, last)
    problems |= stepping.blank_failures(batch, last, at.end[:, None]) | unsolved | {FAILED: failed}
    quarter = at.states / 2 * batch.h
    # Rounding must not make one unit of time differ from another.
    holds_a_period = quarter * (1 + ROUNDING) >= batch.longest_period(0.0)
    return Run(
        batch=batch,
        t_end=t_end,
        measured=measured,
        infection=Quarters(*(Span(seen["I_min"], seen["I_max"]) for seen in (third, fourth))),
        means=(
            third["I_mean"] / batch.by_cell(at.fourth - at.third),
            fourth["I_mean"] / batch.by_cell(at.end + at.last - at.fourth),
        ),
        quarter=batch.by_cell(quarter),
        long_enough=batch.by_cell((at.fourth > at.third) & holds_a_period),
        watched=Span(*state["watched_low"], *state["watched_high"]) if watching else None,
        halfway=halfway,
        problems=problems,
    )

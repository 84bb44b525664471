"""The run of `attractor`: its samples and ranges, and how it answers a small perturbation.

A plain run passes the transient and shows each state's scale. A perturbation is then carried along.
It has an eighth of the run to find its direction, and is measured on the second half.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.layout import State
from ...batch.plan import Plan
from ...results import FAILED, Result
from . import stepping, tallies
from .perturbation import Perturbed, Point
from .ranges import Quarters, Span
from .scales import scales_of_elements
from .tallies import Milestones


class Observed(NamedTuple):
    samples: Floats  # (row, cell, sample)
    ranges: Quarters
    mean: Floats
    stretch: Floats  # (quarter, cell): the perturbation's log growth
    exponent: Floats  # its log growth per unit time, from the midpoint on
    last: Point
    last_step: Ints  # for each group
    problems: Result


def is_unforced_flow(plan: Plan) -> bool:
    """Then the samples are successive steps, and so only a short arc of a limit cycle."""
    return plan.scheme != "map" and not plan.periods()


def observe(plan: Plan, batch: Batch, t_end: float, stops: Ints) -> Observed:
    at = Milestones.of(batch, t_end)
    last_step = np.maximum(at.end, stops[:, -1])
    kept = tallies.of_each_element(plan.equations.size)

    plain = stepping.start(plan, batch, **tallies.empty(kept))
    perturbed = np.minimum(at.third, stops[:, 0]) * 3 // 4
    tallies.tallying(batch, plain, kept).advance(perturbed)
    transient = tallies.take_last(batch, plain, kept)
    tangent = _perturb(batch, plain, Span.of(transient).size)

    run = _SampledRun(tangent, perturbed, stops, is_unforced_flow(plan))
    at_third = run.size_at(at.third)
    aligning = tallies.take(tangent.state, kept)
    at_fourth = run.size_at(at.fourth)
    third = tallies.take(tangent.state, kept)
    at_end = run.size_at(at.end)
    fourth = tallies.take_last(batch, tangent.state, kept)
    run.advance(last_step)

    second_half = tallies.joined(kept, third, fourth)
    overflowed = ~np.isfinite(second_half["sum"]).all(axis=0)
    shown_low = np.fmin(second_half["low"], np.fmin.reduce(run.samples, axis=2))
    if "lowest" in plain:  # it has seen only the plain run
        later = [*aligning["low"], *shown_low, *tangent.state["low"]]
        plain["lowest"] = np.fmin.reduce([plain["lowest"], *later])
    problems = stepping.blank_failures(batch, run.samples, stops)
    problems[FAILED] |= overflowed
    problems |= stepping.negative_states(plan, batch, plain, shown_low[:, :, None])
    time = batch.by_cell((last_step - at.third) * batch.h)
    exponent = (tangent.log_size - at_third.log) / time
    return Observed(
        samples=run.samples,
        ranges=Quarters(Span.of(third), Span.of(fourth)),
        mean=second_half["sum"] / batch.by_cell(at.states),
        stretch=np.diff([size.log_in_steps for size in (at_third, at_fourth, at_end)], axis=0),
        exponent=np.where(np.isneginf(at_third.log), -np.inf, exponent),
        last=tangent.point,
        last_step=last_step,
        problems=problems,
    )


def _perturb(batch: Batch, state: State, peak: Floats) -> Perturbed:
    x = state["x"]
    is_random = batch.equations.random  # then no derivative says anything
    scale = np.where(peak > 0, peak, 1) if is_random else scales_of_elements(batch, x, peak)
    return Perturbed(batch, Point(x, state.history, scale))


class _Size(NamedTuple):
    """Of the perturbation. On a flow's limit cycle it swells and shrinks with the run's speed, by
    many decades in a deep trough. Counted in lengths of a step it stays the same."""

    log: Floats
    log_in_steps: Floats  # for all but an unforced flow, the same as `log`


class _SampledRun:
    """Advances a tangent from step `now`, and keeps the samples that it passes."""

    def __init__(self, tangent: Perturbed, now: Ints, stops: Ints, is_flow: bool) -> None:
        self.tangent = tangent
        self.now = now
        self.stops = stops
        self.is_flow = is_flow
        self.samples = np.empty((*tangent.x.shape, stops.shape[1]))
        self._waiting = np.ones(stops.shape, dtype=bool)

    def size_at(self, end: Ints) -> _Size:
        """Advance to `end`, and measure the perturbation there."""
        log_step: Reals = 0.0
        if self.is_flow:
            self.advance(np.maximum(end - 1, self.now))
            before = self.tangent.x.copy()
            self.advance(end)
            x, _, scale = self.tangent.point
            log_step = np.log((np.abs(x - before) / scale).max(axis=0))
        else:
            self.advance(end)
        log = self.tangent.log_size
        return _Size(log, log - log_step)

    def advance(self, end: Ints) -> None:
        lanes = self.tangent.lanes
        due = self._waiting & (self.stops <= end[:, None])
        wanted = np.flatnonzero(due.any(axis=0))
        if len(wanted):  # a group that is not due at one of these records it all the same
            columns = slice(wanted[0], wanted[-1] + 1)
            stops = np.clip(self.stops[:, columns], self.now[:, None], end[:, None])
            record = self.tangent.state.entry(lanes.record(self.now, stops), "x")
            record = record[: self.tangent.elements]
            np.copyto(self.samples[..., columns], record, where=due[lanes.group, columns])
            self._waiting &= ~due
            self.now = stops[:, -1]
        lanes.advance(self.now, end)
        self.now = end

"""Running statistics: lanes that keep a few numbers about a run, instead of its trajectory.

A *lane* is one cell, and a `Frame` is what it sees in one step: `frame.x` is its state. Code that
takes a frame is *staged*: it runs once, to write the machine code of a step. An *element* is one
row of the model's state. A batch with an `accuracy` is *solved*: each of its steps is the solution
of a differential equation over an interval, which the solver crosses in polynomials of its own.
"""

import enum
import functools
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from ..._types import Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.layout import State
from ...batch.symbols import Symbols
from ...compiler.codegen.rows import Rows, each, repeated, store, total
from ...compiler.codegen.staging import (
    Operand,
    Value,
    in_any_lane,
    least,
    look_up,
    most,
    select,
    when,
)
from ...compiler.codegen.variables import Variables, indices
from ...compiler.graph import graph
from ...compiler.graph.graph import Node
from ...compiler.lower.rule import Rule
from ...engine.kernel import Update
from ...engine.leap import Leaper
from ...solver import faint
from ...solver.control import SLACK
from ...solver.flow import Flow, Stride
from ...solver.polynomials import extremes, integral, nears_a_pole, vectors
from . import stepping
from .solution import without_the_faint

Tallied: TypeAlias = dict[str, Floats]  # by name, what some tallies have seen in one stretch
TIE = 2.0**-27  # 1e-8: two peaks of a solution that differ by a smaller share are equally high
_BRIEF = 2.0**-36  # of the time: only a singular point makes the solver's steps so short
SINCE = "@since"  # the key of the time before which a solution is not tallied
SLIDING = "sliding"  # the entry for the last values of a solution that has slid; else NaN


class Keep(enum.Enum):
    """What a tally keeps of all the values that it sees. The value is what it starts from."""

    LEAST = math.inf
    GREATEST = -math.inf
    SUM = 0.0
    WHEN = -1.0  # the first step that had the greatest value, or in a solution the first time


_STAGED = {Keep.LEAST: least, Keep.GREATEST: most, Keep.SUM: Value.__add__}
_OF_ARRAYS = {Keep.LEAST: np.minimum, Keep.GREATEST: np.maximum, Keep.SUM: np.add}


class Tally(NamedTuple):
    """A running statistic: the least, the greatest or the sum of what `of` gives in each step."""

    name: str
    keep: Keep
    # It gives a `Value`, or `Rows` of them. It is `Applied`, or a function at a module's top level.
    of: Callable[[Frame], Any]
    rows: int | None = None  # how many values it gives, if it gives a list


def infection(frame: Frame) -> Value:
    """Return the total of the infected states."""
    return frame.infection(frame.x)


def elements(frame: Frame) -> Rows:
    """Return the model's elements, without the tangent that may be below them."""
    # The tally "low" has one row for each element, so it tells how many there are.
    return frame.x[: len(frame.rows("low"))]


def of_each_element(size: int) -> tuple[Tally, ...]:
    """Return the tallies "low", "high" and "sum" of each of a model's `size` elements."""
    return of_each(elements, size)[:-1]


def of_each(of: Callable[[Frame], Any], rows: int, prefix: str = "") -> tuple[Tally, ...]:
    """Return the tallies "low", "high", "sum" and "when" of each of the values that `of` gives."""
    names = "low", "high", "sum", "when"
    return tuple(Tally(prefix + x, keep, of, rows) for x, keep in zip(names, Keep, strict=True))


@dataclass(frozen=True)
class Applied:
    """Reads the results of a rule, for a tally. It equals any other with the same rule."""

    rule: Rule

    def __call__(self, frame: Frame) -> Sequence[Value]:
        return frame.apply(self.rule, frame.x)


def empty(tallies: Sequence[Tally]) -> dict[str, Reals]:
    """Return the entries of a `State` for these tallies, before they have seen anything."""
    return {
        tally.name: np.full((tally.rows, 1), tally.keep.value) if tally.rows else tally.keep.value
        for tally in tallies
    }


class Keeping:
    """Stages the tallies of one step, whose new values are its `entries`, for `frame.update`.

    A map's tallies see the state that the step starts from, so that none of them has to wait for
    its divisions. A solution's see all of the interval, as the `Watcher` of `frame.step`, and a sum
    adds the mean over that.
    """

    flow: Flow | None = None  # the solver, once it has been seen

    def __init__(self, frame: Frame, tallies: Sequence[Tally]) -> None:
        self.frame, self.entries = frame, dict[str, Sequence[Value]]()
        self.memory: dict[Callable, dict[Keep, Value]] = defaultdict(dict)
        self.counts, self.rows = {x.of: x.rows or 1 for x in tallies}, dict[Callable, Ints]()
        values = functools.cache(lambda of, count: of(frame) if count else [of(frame)])
        highs = {x.of: frame.rows(x.name) for x in tallies if x.keep is Keep.GREATEST}
        for name, keep, of, count in tallies:
            if frame.program.solving:
                self.memory[of][keep] = pointer = vectors(count or 1)
                store(frame.rows(name), pointer)
                self.entries[name] = Rows.in_memory(pointer, count or 1)
            elif keep is Keep.WHEN:
                rises = each(operator.gt, values(of, count), highs[of])
                self.entries[name] = each(
                    select, rises, repeated(frame.steps, len(rises)), frame.rows(name)
                )
            else:
                self.entries[name] = each(_STAGED[keep], frame.rows(name), values(of, count))

    def quantities(self, equations: Symbols) -> Sequence[Node]:
        """Return an expression for each tallied value that is no state, for the solver to follow.

        It notes in `rows` which of the solver's polynomials each tallied value has.
        """
        x = [graph.element(equations.all, k) for k in range(equations.all.size)]
        stand_in = _StandIn(x[: equations.size], self.frame.program.infected, equations)
        places = {node: k for k, node in enumerate(x)}
        for of, count in self.counts.items():
            nodes = np.ravel(of(cast(Frame, stand_in)))[:count]
            self.rows[of] = np.array([places.setdefault(node, len(places)) for node in nodes])
        return list(places)[len(x) :]

    def see(self, flow: Flow, step: Stride) -> None:
        """Update the tallies with one step of the solver, in the lanes that have moved.

        The polynomials hold from 0 to `step.u`, in units of the time `step.trial`. Each tallied
        function must have both a LEAST and a GREATEST tally.
        """
        self.flow, counts, start = flow, step.has_moved, cast(Operand, 0.0)
        if SINCE in self.frame.number:  # a step that ends then is over before any pulse there acts
            since = self.frame.number[SINCE]
            counts &= flow.t > since + SLACK * abs(since)
            start = least(most((since - step.t) / step.trial, 0.0), step.u)
        for of, own in self.memory.items():
            for k in indices(self.counts[of], 3):
                polynomial = flow.polynomials[row := look_up(self.rows[of], [k])]
                seen = Variables(low=own[Keep.LEAST][k], high=own[Keep.GREATEST][k], at=-1.0)
                extremes(polynomial, start, step.u, seen)
                if flow.ramps:
                    # On the way onto a ramp, what is watched has the value of just one of its
                    # sides, which is no extreme of the solution. A state's own row still counts.
                    is_unseen = select(step.is_settling, row, 0) >= flow.problem.x.size
                    seen.set(is_unseen, low=own[Keep.LEAST][k], high=own[Keep.GREATEST][k], at=-1.0)
                new = {Keep.LEAST: seen.low, Keep.GREATEST: seen.high}
                if Keep.SUM in own:
                    area = integral(polynomial, step.u)
                    area -= integral(polynomial, start) if isinstance(start, Value) else 0.0
                    if flow.problem.room.size and flow.problem.watched.size:
                        is_brief = step.u * step.trial < _BRIEF * abs(step.t)
                        area = select(is_brief & nears_a_pole(polynomial, step.u), math.nan, area)
                    new[Keep.SUM] = own[Keep.SUM][k] + area * (step.trial / self.frame.dt)
                if Keep.WHEN in own:
                    # A peak that is no higher than an earlier one but for the error is no new one.
                    high, then = own[Keep.GREATEST][k], own[Keep.WHEN][k]
                    is_new = seen.high - TIE * abs(seen.high) > high
                    is_still_rising = abs(then - step.t) <= SLACK * abs(step.t)
                    is_new |= (
                        is_still_rising & (seen.at >= 0) & (polynomial[0] >= high - TIE * abs(high))
                    )
                    new[Keep.WHEN] = select(is_new, step.t + seen.at * step.trial, then)
                for keep, value in new.items():
                    own[keep][k] = select(counts, value, own[keep][k])
        if SLIDING in self.frame and flow.problem.watched.size:  # only `summary` has that entry
            self._drop_the_misread(flow, counts & (flow.kept.lifts > 0))

    def _drop_the_misread(self, flow: Flow, is_lifted: Value) -> None:
        """Make NaN of the sum of each quantity that is wrong while faint states are scaled up.

        The solver multiplies a state below 1e-229 to keep it from underflowing. A multiple or a
        ratio of such states is none the worse for that, but a logarithm is.
        """
        ((of, own),) = self.memory.items()
        with when(in_any_lane(is_lifted)):
            changes = faint.changes_by_a_lift(flow)
            for k in indices(self.counts[of], 0):
                size = most(abs(own[Keep.LEAST][k]), abs(own[Keep.GREATEST][k]))
                is_lost = is_lifted & (changes[look_up(self.rows[of], [k])] > TIE * size)
                own[Keep.SUM][k] = select(is_lost, math.nan, own[Keep.SUM][k])

    def see_the_end(self) -> None:
        """Set the entry SLIDING, since only the solver knows how a ramp mixes its two sides."""
        if SLIDING in self.frame and (flow := self.flow) and flow.ramps:
            (rows,), shown = self.rows.values(), flow.problem.shown
            values = Rows.in_memory(flow.code.stored(shown), shown.size).take(rows.tolist())
            has_slid = total(Rows.in_memory(flow.widths, flow.ramps)) > 0
            self.entries[SLIDING] = each(lambda x: select(has_slid, x, math.nan), values)


def take(state: State, tallies: Sequence[Tally]) -> Tallied:
    """Return what the tallies have seen since they were last taken, and start them afresh."""
    # Only a solved state has a "cause". There a value so small that the solver may have rescaled it
    # is reported as 0.
    seen = {
        x.name: (without_the_faint if "cause" in state else np.copy)(state[x.name]) for x in tallies
    }
    for tally in tallies:
        state[tally.name] = tally.keep.value
    return seen


def take_last(batch: Batch, state: State, tallies: Sequence[Tally]) -> Tallied:
    """Do as `take` at the end of a run, and count its last state, from which no step starts."""
    last = cast(Frame, _StandIn(state["x"][: batch.equations.size], batch.equations.infected_rows))
    of_last = {
        # A solved run's sums are integrals, to which the last state adds nothing.
        x.name: np.asarray(x.of(last)) * (x.keep is not Keep.SUM or not batch.accuracy)
        for x in tallies
    }
    if batch.accuracy:
        of_last = {name: without_the_faint(x) for name, x in of_last.items()}
    return joined(tallies, take(state, tallies), of_last)


def joined(tallies: Sequence[Tally], earlier: Tallied, later: Tallied) -> Tallied:
    """Return what the tallies have seen in two stretches together."""
    return {name: _OF_ARRAYS[keep](earlier[name], later[name]) for name, keep, _, _ in tallies}


class _StandIn(NamedTuple):
    """Stands in for a `Frame`, so that a tally's function can read NumPy arrays or a graph."""

    x: Any  # the states: an array (row, cell), or a graph's node for each row
    infected_rows: tuple[int, ...]
    equations: Symbols | None = None

    def apply(self, rule: Rule, x: object) -> Sequence[Node]:
        """Return the rule's results as expressions of the states, or none without `equations`."""
        return self.equations.of(rule) if self.equations else []

    def rows(self, name: str) -> Floats:
        """Return the states, whatever the name: `elements` asks only how many rows there are."""
        return self.x

    def infection(self, x: Floats) -> Floats:
        """Return the sum of the infected rows of `x`."""
        return sum((x[row] for row in self.infected_rows[1:]), x[self.infected_rows[0]])


def _tallying(frame: Frame, tallies: tuple[Tally, ...]) -> Update:
    """Return the update for one step of the model, with the tallies' new values."""
    kept = Keeping(frame, tallies)
    # `pushed` is what the delays are to remember of this step.
    x, pushed = frame.step(frame.x, frame.past, kept)
    kept.see_the_end()
    return frame.update(
        pushed, scale=1.0, scaled=(), x=x, **kept.entries, **stepping.lowest_so_far(frame, x)
    )


def tallying(
    batch: Batch, state: State, tallies: tuple[Tally, ...], per_cell: Mapping[str, Floats] = {}
) -> Leaper:
    """Return a runner whose `advance(step)` takes `state` and its tallies to that step, in place.

    It skips whole cycles of a cell that repeats exactly. `per_cell` may have the number SINCE.
    """
    lanes = bind(batch, _tallying, state, tallies, per_cell=per_cell)
    beside_x = [name for name, _ in state.layout.entries if name != "x"]
    sums = [tally.name for tally in tallies if tally.keep is Keep.SUM]
    return Leaper(lanes, tallies=state.layout.rows(*beside_x), sums=state.layout.rows(*sums))


class Milestones(NamedTuple):
    """For each group, the steps after which a run's last two quarters begin, and its end.

    The second half holds both the midpoint and the last state.
    """

    third: Ints
    fourth: Ints
    end: Ints
    last: int  # how many steps the last state counts for in a mean: 1, but in a solution 0

    @classmethod
    def of(cls, batch: Batch, t_end: float) -> "Milestones":
        """Return the milestones of a run to `t_end`, for each group of cells that share a clock."""
        end, last = batch.steps(t_end), int(not batch.accuracy)
        third = (end + 1) // 2
        return cls(third, np.minimum((third + end) // 2 + last, end), end, last)

    @property
    def states(self) -> Ints:
        """How many states the second half holds, or in a solved run how many intervals."""
        return self.end + self.last - self.third

"""Running statistics: lanes that keep a few numbers about a run, instead of its trajectory.

A *lane* is one cell, and a `Frame` is what it sees in one step: `frame.x` is its state. Code that
takes a frame is *staged*: it runs once, to write the machine code of a step. An *element* is one
row of the model's state. A batch with an `accuracy` is *solved*: each of its steps is the solution
of a differential equation over an interval, which the solver crosses in polynomials of its own.
"""

import enum
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from ..._types import Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.layout import State
from ...batch.symbols import Symbols
from ...compiler.codegen.rows import Rows, each, store
from ...compiler.codegen.staging import Value, least, most, select
from ...compiler.codegen.variables import indices
from ...compiler.graph import graph
from ...compiler.graph.graph import Node
from ...compiler.lower.rule import Rule
from ...engine.kernel import Update
from ...engine.leap import Leaper
from ...solver.flow import Flow, Stride
from ...solver.polynomials import integral, vectors, widened
from . import stepping
from .solution import without_the_faint

Tallied: TypeAlias = dict[str, Floats]  # by name, what some tallies have seen in one stretch


class Keep(enum.Enum):
    """What a tally keeps of all the values that it sees. The value is what it starts from."""

    LEAST = math.inf
    GREATEST = -math.inf
    SUM = 0.0


_STAGED = {Keep.LEAST: least, Keep.GREATEST: most, Keep.SUM: Value.__add__}
_OF_ARRAYS = {Keep.LEAST: np.minimum, Keep.GREATEST: np.maximum, Keep.SUM: np.add}


class Tally(NamedTuple):
    """A running statistic: the least, the greatest or the sum of what `of` gives in each step."""

    name: str
    keep: Keep
    # It gives a `Value`, or `Rows` of them, and must be a function at the top level of a module.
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
    return (
        Tally("low", Keep.LEAST, elements, size),
        Tally("high", Keep.GREATEST, elements, size),
        Tally("sum", Keep.SUM, elements, size),
    )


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

    def __init__(self, frame: Frame, tallies: Sequence[Tally]) -> None:
        self.frame, self.entries = frame, dict[str, Sequence[Value]]()
        self.memory: dict[Callable, dict[Keep, Value]] = defaultdict(dict)
        self.rows = {tally.of: tally.rows or 1 for tally in tallies}
        for name, keep, of, count in tallies:
            if frame.program.solving:
                self.memory[of][keep] = pointer = vectors(count or 1)
                store(frame.rows(name), pointer)
                self.entries[name] = Rows.in_memory(pointer, count or 1)
            else:
                self.entries[name] = each(
                    _STAGED[keep], frame.rows(name), of(frame) if count else [of(frame)]
                )

    def quantities(self, equations: Symbols) -> Sequence[Node]:
        """Return an expression for each value that is tallied, for the solver to follow."""
        x = [graph.element(equations.x, k) for k in range(equations.size)]
        stand_in = cast(Frame, _StandIn(x, self.frame.program.infected, equations))
        return [node for of, count in self.rows.items() for node in np.ravel(of(stand_in))[:count]]

    def see(self, flow: Flow, step: Stride) -> None:
        """Update the tallies with one step of the solver, in the lanes that have moved.

        The polynomials of the `quantities` follow those of the states, and hold from 0 to `step.u`,
        in units of the time `step.trial`. Each tallied function must have both a LEAST and a
        GREATEST tally.
        """
        first = flow.problem.x.size
        for of, own in self.memory.items():
            low, high = own[Keep.LEAST], own[Keep.GREATEST]
            for k in indices(self.rows[of], 1):
                polynomial = flow.polynomials[first + k]
                new = widened(low[k], high[k], polynomial, step.u)
                low[k], high[k] = (
                    select(step.has_moved, x, old[k])
                    for x, old in zip(new, (low, high), strict=True)
                )
                if Keep.SUM in own:
                    mean = integral(polynomial, step.u) * (step.trial / self.frame.dt)
                    own[Keep.SUM][k] += select(step.has_moved, mean, 0.0)
            first += self.rows[of]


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
    return frame.update(
        pushed, scale=1.0, scaled=(), x=x, **kept.entries, **stepping.lowest_so_far(frame, x)
    )


def tallying(batch: Batch, state: State, tallies: tuple[Tally, ...]) -> Leaper:
    """Return a runner whose `advance(step)` takes `state` and its tallies to that step, in place.

    It skips whole cycles of a cell that repeats exactly.
    """
    lanes = bind(batch, _tallying, state, tallies)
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

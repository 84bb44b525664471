"""Running statistics: lanes that keep a few numbers about a run, instead of its trajectory."""

import enum
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from ..._types import Floats, Ints, Reals
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.layout import State
from ...compiler.codegen.rows import Rows, each
from ...compiler.codegen.staging import Value, least, most
from ...engine.kernel import Update
from ...engine.leap import Leaper
from . import stepping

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
    of: Callable[[Frame], Value | Rows]  # a function at the top level of a module
    rows: int | None = None  # how many values it gives, if it gives a list


def infection(frame: Frame) -> Value:
    """Return the total of the infected states."""
    return frame.infection(frame.x)


def elements(frame: Frame) -> Rows:
    """Return the model's elements, without the tangent that may be below them."""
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


def updated(frame: Frame, tallies: Sequence[Tally]) -> dict[str, Value | Rows]:
    """Return the tallies' new values in one step, by name, for `frame.update`.

    They see the state that a step starts from, so that none of them has to wait for the step's
    divisions.
    """
    entries: dict[str, Value | Rows] = {}
    for name, keep, of, _ in tallies:
        seen = of(frame)
        if isinstance(seen, Rows):
            entries[name] = each(_STAGED[keep], frame.rows(name), seen)
        else:
            entries[name] = _STAGED[keep](frame[name], seen)
    return entries


def take(state: State, tallies: Sequence[Tally]) -> Tallied:
    """Return what the tallies have seen since they were last taken, and start them afresh."""
    seen = {tally.name: state[tally.name].copy() for tally in tallies}
    for tally in tallies:
        state[tally.name] = tally.keep.value
    return seen


def take_last(batch: Batch, state: State, tallies: Sequence[Tally]) -> Tallied:
    """Do as `take` at the end of a run, and count its last state, from which no step starts."""
    last = cast(
        Frame, _LastState(state["x"][: batch.equations.size], batch.equations.infected_rows)
    )
    of_last = {tally.name: np.asarray(tally.of(last)) for tally in tallies}
    return joined(tallies, take(state, tallies), of_last)


def joined(tallies: Sequence[Tally], earlier: Tallied, later: Tallied) -> Tallied:
    """Return what the tallies have seen in two stretches together."""
    return {name: _OF_ARRAYS[keep](earlier[name], later[name]) for name, keep, _, _ in tallies}


class _LastState(NamedTuple):
    """Stands in for a `Frame`, so that a tally's function can read NumPy arrays."""

    x: Floats
    infected_rows: tuple[int, ...]

    def rows(self, name: str) -> Floats:
        return self.x

    def infection(self, x: Floats) -> Floats:
        return sum((x[row] for row in self.infected_rows[1:]), x[self.infected_rows[0]])


def _tallying(frame: Frame, tallies: tuple[Tally, ...]) -> Update:
    """Update the tallies, and take one step."""
    entries = updated(frame, tallies)
    x, pushed = frame.step(frame.x, frame.past)
    entries.update(stepping.lowest_so_far(frame, x))
    return frame.update(pushed, scale=1.0, scaled=(), x=x, **entries)


def tallying(batch: Batch, state: State, tallies: tuple[Tally, ...]) -> Leaper:
    """Return what advances a `state` with these tallies, skipping cycles that repeat exactly."""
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

    @classmethod
    def of(cls, batch: Batch, t_end: float) -> "Milestones":
        end = batch.steps(t_end)
        third = (end + 1) // 2
        return cls(third, np.minimum((third + end) // 2 + 1, end), end)

    @property
    def states(self) -> Ints:
        """How many states the second half holds."""
        return self.end + 1 - self.third

"""One lane in one step, as staged code: what every body builds on.

A *body* is a function `body(frame, *options)` that returns `frame.update(...)`. Running it once
writes the code of a kernel's lane loop.
"""

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from ..compiler.arrays import Argument, Constant
from ..compiler.staging import Operand, Value, select, total
from ..engine.kernel import Inputs, Update
from ..engine.schemes import SCHEMES, Point
from ..parameters.schedules import Regular, firings
from ..parameters.terms import combine
from ..systems.equations import Rule
from .keys import DT, T0, H, weight_key
from .program import BOUNDARY, COLUMN, PULSE, Moment, Program, Reading

Past: TypeAlias = Sequence[Sequence[Operand]]  # for each ring, its weighted sums
Values: TypeAlias = dict[str, Argument]


class Step(NamedTuple):
    x: list[Value]  # the next state, after any pulses
    pushed: list[Value]  # for each ring, the value to remember


class Frame:
    """`x` is the model's state, `past` the rings' sums, and `number` the numbers by key.

    `frame["low"]` is any other single row of the state, and `frame.rows("name")` a list of them.
    """

    def __init__(self, inputs: Inputs, program: Program) -> None:
        self.program = program
        self.past = inputs.past
        self.step_number = inputs.step  # how many steps come before this one
        self.number = dict(zip(program.numbers, inputs.numbers, strict=True))
        self._state = inputs.state
        self._constants = inputs.constants
        self._columns = dict(zip(program.columns, inputs.columns, strict=True))
        self._readings = dict(program.readings or ())
        self._read: dict[tuple[Reading, Moment], Value] = {}
        self._shift = 0.0
        self.x = self.rows("x")
        self.dt = self._columns.get((DT, 0), self.number[DT])

    def __getitem__(self, name: str) -> Value:
        place = self.program.layout.places[name]
        assert isinstance(place, int), f"{name} has several rows"
        return self._state[place]

    def __contains__(self, name: str) -> bool:
        return name in self.program.layout.places

    def rows(self, name: str) -> list[Value]:
        return [self._state[row] for row in self.program.layout.rows(name)]

    @property
    def column(self) -> Value:
        """This step's value of the `column` that was given to `bind`."""
        return self._columns[COLUMN, 0]

    def update(
        self,
        pushed: Sequence[Operand] = (),
        scale: Operand = 1.0,
        scaled: Sequence[int] = (),
        **entries: Operand | Sequence[Operand],
    ) -> Update:
        """The step's result. Entries that are not named keep their values.

        `pushed` has a value for each ring. The rings numbered in `scaled` are then multiplied by
        `scale`, which costs their length unless it is 1 in every lane of the block.
        """
        return Update(self.program.layout.replaced(self._state, entries), pushed, scale, scaled)

    def later(self, share: float) -> "Frame":
        """The same lane in a step that starts this share of a step later."""
        frame = copy.copy(self)
        frame._shift = share
        return frame

    # The model's equations.

    def infection(self, x: Sequence[Value]) -> Value:
        return total(x[row] for row in self.program.infected)

    def step(self, x: Point, past: Past = ()) -> Step:
        """One step from `x`. Without a `past`, each delay sees the present, as if it had held."""
        scheme = SCHEMES[self.program.scheme]
        at_start = self.emitted(x)

        def evaluate(x: Point, stage: float) -> list[Value]:
            return self.program.rule(
                self.values(x, stage) | self._delayed(x, stage, past, at_start)
            )

        stepped = scheme.advance(evaluate, x, self.dt)
        at_end = self.emitted(stepped, scheme.stages[-1]) if self.program.two_sided else []
        return Step(self._pulsed(stepped), at_start + at_end)

    def emitted(self, x: Point, stage: float = 0) -> list[Value]:
        """What the delays remember of `x`, element by element."""
        emits = [emit for _, emit, _ in self.program.delays]
        return [value for emit in emits for value in self.apply(emit, x, stage)]

    def apply(self, rule: Rule, x: Point, moment: Moment = 0) -> list[Value]:
        return rule(self.values(x, moment))

    def values(self, x: Point, moment: Moment = 0) -> Values:
        """All that a rule can name, but for the delayed sums."""
        program = self.program
        terms = {
            name: combine(
                self.number[name], self.number.get(amplitude or ""), self._wave(name, moment)
            )
            for name, amplitude in program.terms
        }
        values: Values = {**terms, "dt": self.dt}
        for name, names in program.tuples:
            values[name] = [terms[term] for term in names]
        for name, start in program.constants:
            values[name] = Constant(self._constants.at(start), terms.get(name))
        for name, rows in program.states:
            values[name] = _argument(x[rows.start : rows.stop])
        return values

    # Delays.

    def _delayed(self, x: Point, stage: float, past: Past, at_start: list[Value]) -> Values:
        """Each delay's weighted sum at the time t + stage * h, where the state is `x`."""
        present = at_start if stage == 0 else self.emitted(x, stage)
        values: Values = {}
        first = 0
        for name, _, count in self.program.delays:
            rings = range(first, first + count)
            first = rings.stop
            if past:
                weight = self.number[weight_key(name, 0)]
                earlier = [self._earlier(name, past, k, at_start, stage) for k in rings]
                sums = [weight * present[k] + x for k, x in zip(rings, earlier, strict=True)]
            else:
                sums = [present[k] for k in rings]
            values[name] = _argument(sums)
        return values

    def _earlier(
        self, name: str, past: Past, ring: int, latest: list[Value], stage: float
    ) -> Operand:
        """A ring's sum over earlier steps. Inside a step it is interpolated, to order 2."""
        at_start = past[ring][0]
        if stage == 0:
            return at_start
        if self.program.two_sided:
            at_end = past[len(latest) + ring][0]
        else:
            at_end = self.number[weight_key(name, 1)] * latest[ring] + past[ring][1]
        return at_end if stage == 1 else (1 - stage) * at_start + stage * at_end

    # Pulses. Each is computed in every step and kept where it is due, so no lane branches.

    def _pulsed(self, x: list[Value]) -> list[Value]:
        for which in self._firings():
            before = x
            for k, pulse in enumerate(self.program.pulses):
                after = self.apply(pulse.jump, before, BOUNDARY)
                is_due = which.equals(k)
                x = [select(is_due, new, old) for new, old in zip(after, x, strict=True)]
        return x

    def _firings(self) -> list[Value]:
        program = self.program
        if program.readings is None or not program.pulses:
            return [self._columns[PULSE, turn] for turn in range(program.turns)]
        schedules = [(Regular(), [self.number[key] for key in p.shape]) for p in program.pulses]
        return firings(schedules, self._time(0), self._time(1), self.number[H], program.turns)

    # Waves: from the table, or computed by a lane with its own clock.

    def _wave(self, name: str, moment: Moment) -> Value | None:
        """None if the term is constant, or if no rule reads it at that moment."""
        if not isinstance(moment, str):
            moment += self._shift
        reading = self._readings.get(name)
        if reading is None:
            return self._columns.get((name, moment))
        if (reading, moment) not in self._read:
            t = self._time(1 if isinstance(moment, str) else moment)
            numbers = [self.number[key] for key in reading.numbers]
            table = self._constants.at(reading.table)
            self._read[reading, moment] = reading.read(t, numbers, table, moment == 1)
        return self._read[reading, moment]

    def _time(self, share: float) -> Value:
        steps = self.step_number + share if share else self.step_number
        return steps * self.number[H] + self.number[T0]


def _argument(rows: Sequence[Operand]) -> Operand | Sequence[Operand]:
    """A rule takes one element as a number, and several as a list."""
    return rows[0] if len(rows) == 1 else rows


@dataclass(frozen=True)
class Body:
    """A body with all that it is to be given, in the form in which a kernel calls it."""

    function: Callable[..., Update]
    program: Program
    options: tuple[Hashable, ...]

    def __call__(self, inputs: Inputs) -> Update:
        return self.function(Frame(inputs, self.program), *self.options)

"""One lane in one step, as staged code: what every body builds on.

A *body* is a function `body(frame, *options)` that returns `frame.update(...)`. Running it once
writes the code of a kernel's lane loop.
"""

import copy
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..compiler.arrays import Argument, Constant
from ..compiler.rows import Rows, Stretch, each, numbered, repeated, store, total
from ..compiler.staging import (
    STAGE,
    Operand,
    Value,
    floats,
    in_any_lane,
    least,
    local,
    look_up,
    most,
    select,
    when,
)
from ..engine.kernel import Inputs, Update
from ..engine.schemes import SCHEMES, Point
from ..parameters.schedules import Regular, firings
from ..parameters.terms import combine
from ..systems.equations import Rule
from .keys import DT, T0, H, weight_key
from .program import BOUNDARY, COLUMN, PULSE, Fixed, Keys, Moment, Program, Reading

Past: TypeAlias = Sequence[Rows]  # for each kind of weighted sum, that of each ring
Values: TypeAlias = dict[str, Argument]

_MOST_JUMPS = 32  # computed in every step; more take seconds to compile, and are seldom due


class Step(NamedTuple):
    x: Rows  # the next state, after any pulses
    pushed: Rows  # for each ring, the value to remember


class _ByKey:
    """Rows that have names."""

    def __init__(self, keys: Sequence[Hashable], rows: Rows) -> None:
        self._places = {key: k for k, key in enumerate(keys)}
        self._rows = rows

    def __contains__(self, key: Hashable) -> bool:
        return key in self._places

    def __getitem__(self, key: Hashable) -> Value:
        return self._rows[self._places[key]]

    def rows(self, keys: Iterable[Hashable]) -> Rows:
        return self._rows.take(self._places[key] for key in keys)

    def starting(self, prefix: str) -> Rows:
        """All whose keys start so."""
        return self.rows(key for key in self._places if str(key).startswith(prefix))


class Frame:
    """`x` is the model's state, `past` the rings' sums, and `number` the numbers by key.

    `frame["low"]` is any other single row of the state, and `frame.rows("name")` a list of them.
    A list may be long, so a body works on it with the functions of `compiler/rows.py`.
    """

    def __init__(self, inputs: Inputs, program: Program) -> None:
        self.program = program
        self.past = inputs.past
        self.step_number = inputs.step  # how many steps come before this one
        self.number = _ByKey(program.numbers, inputs.numbers)
        self._state = inputs.state
        self._constants = inputs.constants
        self._columns = _ByKey(program.columns, inputs.columns)
        self._readings = dict(program.readings or ())
        self._read: dict[tuple[tuple[Reading, ...], Moment], Rows] = {}
        self._shift = 0.0
        self.x = self.rows("x")
        self.dt = self._columns[DT, 0] if (DT, 0) in self._columns else self.number[DT]

    def __getitem__(self, name: str) -> Value:
        place = self.program.layout.places[name]
        assert isinstance(place, int), f"{name} has several rows"
        return self._state[place]

    def __contains__(self, name: str) -> bool:
        return name in self.program.layout.places

    def rows(self, name: str) -> Rows:
        return self._state.take(self.program.layout.rows(name))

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

    def infected(self, x: Point) -> Rows:
        return Rows.of(x).take(self.program.infected)

    def infection(self, x: Point) -> Value:
        return total(self.infected(x))

    def step(self, x: Point, past: Past = ()) -> Step:
        """One step from `x`. Without a `past`, each delay sees the present, as if it had held."""
        scheme = SCHEMES[self.program.scheme]
        at_start = self.emitted(x)

        def evaluate(x: Point, stage: float) -> Sequence[Value]:
            return self.program.rule(
                self.values(x, stage) | self._delayed(x, stage, past, at_start)
            )

        stepped = Rows.of(scheme.advance(evaluate, x, self.dt))
        pushed = Rows.of(at_start, self.emitted_at_end(stepped))
        return Step(self._pulsed(stepped), pushed)

    def emitted(self, x: Point, stage: float = 0) -> Rows:
        """What the delays remember of `x`, element by element."""
        values = self.values(x, stage) if self.program.delays else {}
        return Rows.of(*(emit(values) for _, emit, _ in self.program.delays))

    def emitted_at_end(self, x: Point) -> Rows:
        """What they remember of the end of a step, before its pulses, if anything."""
        stage = SCHEMES[self.program.scheme].stages[-1]
        return self.emitted(x, stage) if self.program.two_sided else Rows()

    def apply(self, rule: Rule, x: Point) -> Sequence[Value]:
        return rule(self.values(x))

    def values(self, x: Point, moment: Moment = 0) -> Values:
        """All that a rule can name, but for the delayed sums."""
        return self._parameters(moment) | self._states(x)

    def _states(self, x: Point) -> Values:
        x = Rows.of(x)
        return {name: _argument(x.take(rows)) for name, rows in self.program.states}

    def _parameters(self, moment: Moment) -> Values:
        program = self.program
        singles = {term[0]: self._terms([term], moment)[0] for term in program.terms}
        values: Values = {**singles, "dt": self.dt}
        for name, terms in program.arrays:
            values[name] = self._terms(terms, moment)
        for name, names in program.tuples:
            values[name] = [singles[term] for term in names]
        for fixed in program.constants:
            memory = self._constants.at(_start(fixed, singles.get(fixed.chooser or "")))
            values[fixed.name] = Constant(memory, singles.get(fixed.name))
        return values

    def _terms(self, terms: Sequence[Keys], moment: Moment) -> Rows:
        """Of one parameter, whose elements are all put together in the same way."""
        names, amplitudes = zip(*terms, strict=True)
        scales, waves = self.number.rows(names), self._waves(names, moment)
        if waves is None:
            return scales
        if amplitudes[0] is None:
            return each(lambda scale, wave: combine(scale, None, wave), scales, waves)
        return each(combine, scales, self.number.rows(amplitudes), waves)

    # Delays.

    def _delayed(self, x: Point, stage: float, past: Past, at_start: Rows) -> Values:
        """Each delay's weighted sum at the time t + stage * h, where the state is `x`."""
        sums = present = at_start if stage == 0 else self.emitted(x, stage)
        if past and present:
            earlier = self._earlier(past, at_start, stage)
            sums = each(_weighted, self._weights(0), present, earlier)
        values: Values = {}
        for name, _, count in self.program.delays:
            values[name], sums = _argument(sums[:count]), sums[count:]
        return values

    def _earlier(self, past: Past, latest: Rows, stage: float) -> Rows:
        """Each ring's sum over earlier steps. Inside a step it is interpolated, to order 2."""
        at_start = past[0][: len(latest)]
        if stage == 0:
            return at_start
        if self.program.two_sided:
            at_end = past[0][len(latest) :]
        else:
            at_end = each(_weighted, self._weights(1), latest, past[1])
        if stage == 1:
            return at_end
        return each(lambda a, b: (1 - stage) * a + stage * b, at_start, at_end)

    def _weights(self, age: int) -> Rows:
        return self.number.rows(weight_key(line, age) for line in self.program.lines)

    # Pulses.

    def _pulsed(self, x: Rows) -> Rows:
        """Each is computed in every turn and kept where it is due, so no lane branches."""
        program = self.program
        if not program.pulses:
            return x
        parameters = self._parameters(BOUNDARY)
        gave_up = STAGE.get().gave_up
        are_many = program.turns * len(program.pulses) > _MOST_JUMPS
        if (
            are_many and gave_up is not None
        ):  # the driver takes a step with a pulse again, by itself
            gave_up.append(self._firings()[0] >= 0.0)
            return x
        if are_many or program.width > 1:
            return self._pulsed_where_due(x, parameters)
        for which in self._firings():
            values = parameters | self._states(x)
            for k, pulse in enumerate(program.pulses):
                x = each(partial(select, which.equals(k)), pulse.jump(values), x)
        return x

    def _pulsed_where_due(self, x: Rows, parameters: Values) -> Rows:
        """Outside the loop that LLVM widens, a body can loop over the turns, and skip most."""
        kind = floats(self.program.width)
        memory, turns = local(kind, len(x)), local(kind, self.program.turns)
        store(x, memory)
        store(self._firings(), turns)
        x = Rows.in_memory(memory, len(x))
        for _, which in numbered(Rows.in_memory(turns, self.program.turns), unrolled=1):
            for k, pulse in enumerate(self.program.pulses):
                is_due = which.equals(k)
                with when(in_any_lane(is_due)):
                    after = pulse.jump(parameters | self._states(x))
                    store(each(partial(select, is_due), after, x), memory)
        return x

    def _firings(self) -> Sequence[Value]:
        program = self.program
        if program.readings is None:
            return self._columns.rows((PULSE, turn) for turn in range(program.turns))
        schedules = [(Regular(), [self.number[key] for key in p.shape]) for p in program.pulses]
        return firings(schedules, self._time(0), self._time(1), self.number[H], program.turns)

    # Waves: from the table, or computed by a lane with its own clock.

    def _waves(self, names: Sequence[str], moment: Moment) -> Rows | None:
        """None if the terms are constant, or if no rule reads them at that moment."""
        if not isinstance(moment, str):
            moment += self._shift
        if names[0] not in self._readings:
            is_read = (names[0], moment) in self._columns
            return self._columns.rows((name, moment) for name in names) if is_read else None
        readings = tuple(self._readings[name] for name in names)
        distinct = readings[:1] if len(set(readings)) == 1 else readings
        if (distinct, moment) not in self._read:
            self._read[distinct, moment] = self._computed_waves(distinct, moment)
        waves = self._read[distinct, moment]
        return waves if len(distinct) > 1 else repeated(waves[0], len(names))

    def _computed_waves(self, readings: Sequence[Reading], moment: Moment) -> Rows:
        t = self._time(1 if isinstance(moment, str) else moment)
        starts = np.array([reading.table for reading in readings])
        tables = Rows([Stretch(len(starts), lambda k: self._constants.at(look_up(starts, [k])))])
        keys = zip(*(reading.numbers for reading in readings), strict=True)
        return each(
            lambda table, *numbers: readings[0].read(t, numbers, table, moment == 1),
            tables,
            *map(self.number.rows, keys),
        )

    def _time(self, share: float) -> Value:
        steps = self.step_number + share if share else self.step_number
        return steps * self.number[H] + self.number[T0]


def _start(fixed: Fixed, chosen: Value | None) -> Operand:
    """Of the array that holds now. The lanes agree on which it is."""
    if chosen is None:
        return fixed.start
    place = least(most(chosen.first_lane(), 1.0), float(fixed.arrays)) - 1
    return place.to_int() * fixed.size + fixed.start


def _weighted(weight: Value, latest: Value, earlier: Value) -> Value:
    return weight * latest + earlier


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

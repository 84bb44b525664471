"""One step of a model, as staged code: what every body builds on.

A *body* is a function `body(frame, *options)` that returns `frame.update(...)`. Running it once
writes the code of a kernel's step. It reads as if for one cell, or *lane*, and each `Value` in it
holds as many lanes as the kernel computes at once.
"""

import copy
import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

from ..compiler.codegen.rows import Rows, each, numbered, store, total
from ..compiler.codegen.staging import (
    Operand,
    Value,
    floats,
    in_any_lane,
    lanes,
    local,
    select,
    variable,
    when,
)
from ..compiler.codegen.variables import Variables, indices
from ..compiler.lower.rule import Rule
from ..compiler.lower.sampling import UNIFORM
from ..engine.kernel import Inputs, Update
from ..engine.schemes import SCHEMES, Point
from ..solver.flow import KEPT
from .keys import DT, weight_key
from .lane_numbers import LaneNumbers, Values
from .program import BOUNDARY, Moment, Program
from .solved import Watcher, solve

Past: TypeAlias = Sequence[Rows]  # for each kind of weighted sum, that of each ring

# The rules are numbered, so that each call of one gets random numbers of its own.
_STEP, _DELAYS, _FIRST_PULSE = range(3)
_RULES = 16  # more than a model has, with its delays as one


class Step(NamedTuple):
    """What one step of the model gives."""

    x: Rows  # the next state, after any pulses
    pushed: Rows  # for each ring, the value to remember


class Frame:
    """What a body sees of a lane in one step, and the model's equations to apply to it.

    `x` is the model's state, `past` the rings' sums, and `number` the numbers by key.

    `frame["low"]` is any other single row of the state, and `frame.rows("name")` a list of them.
    A list may be long, so a body works on it with the functions of `compiler/codegen/rows.py`.
    """

    def __init__(self, inputs: Inputs, program: Program) -> None:
        self.program = program
        self.past = inputs.past
        self._numbers = LaneNumbers(inputs, program)
        self._state = inputs.state
        self._shift = 0.0
        self.number, self.record = self._numbers.number, inputs.record
        self.x = self.rows("x")
        self.dt, self.steps = self.number[DT], inputs.step  # the steps before this one
        self.twos: Operand = -0.0  # as in a `Solution`, of the last step
        self._kept = Variables(**{name: self[name] for name in KEPT if program.solving})

    def __getitem__(self, name: str) -> Value:
        place = self.program.layout.places[name]
        assert isinstance(place, int), f"{name} has several rows"
        return self._state[place]

    def __contains__(self, name: str) -> bool:
        return name in self.program.layout.places

    def rows(self, name: str) -> Rows:
        """Return the rows of one entry of the state."""
        return self._state.take(self.program.layout.rows(name))

    def array(self, key: str) -> Value:
        """Return a pointer to one of the `arrays` that the body was bound with."""
        return self._numbers.inputs.constants.at(self.number[key].to_int())

    def update(
        self,
        pushed: Sequence[Operand] = (),
        scale: Operand = 1.0,
        scaled: Sequence[int] = (),
        **entries: Operand | Sequence[Operand],
    ) -> Update:
        """Return the step's result. Entries that are not named keep their values.

        `pushed` has a value for each ring. The rings numbered in `scaled` are then multiplied by
        `scale`, which costs their length unless it is 1 in every lane of the block.
        """
        entries |= {name: getattr(self._kept, name) for name in KEPT if self.program.solving}
        return Update(self.program.layout.replaced(self._state, entries), pushed, scale, scaled)

    def later(self, share: float) -> "Frame":
        """Return the same lane in a step that starts this share of a step later."""
        frame = copy.copy(self)
        frame._shift = share
        return frame

    # The model's equations.

    def infected(self, x: Point) -> Rows:
        """Return the infected rows of `x`."""
        return Rows.of(x).take(self.program.infected)

    def infection(self, x: Point) -> Value:
        """Return the sum of the infected rows of `x`."""
        return total(self.infected(x))

    def step(
        self, x: Point, past: Past = (), watcher: Watcher | None = None, is_tangent: bool = False
    ) -> Step:
        """Take one step from `x`. Without a `past`, each delay acts as if `x` had always held.

        The last two arguments are for the solver, as in `solve`.
        """
        if self.program.solving:
            x, pushed, self.twos = solve(
                self._numbers, x, self.dt, past, self._kept, watcher, is_tangent
            )
            return Step(x, pushed)

        scheme = SCHEMES[self.program.scheme]
        at_start = self.emitted(x)

        evaluations = itertools.count()

        def evaluate(x: Point, stage: float) -> Sequence[Value]:
            """Return the model's rule at `x`, at this share of the step."""
            values = self.values(x, stage) | self._delayed(x, stage, past, at_start)
            return self._call(self.program.rule, values, _site(_STEP, next(evaluations)))

        stepped = Rows.of(scheme.advance(evaluate, x, self.dt))
        pushed = Rows.of(at_start, self.emitted_at_end(stepped))
        return Step(self._pulsed(stepped, x), pushed)

    def emitted(self, x: Point, stage: float = 0) -> Rows:
        """Return what the delays remember of `x`, element by element."""
        values = self.values(x, stage) if self.program.delays else {}
        return Rows.of(
            *(
                self._call(emit, values, _site(_DELAYS, k))
                for k, (_, emit, _) in enumerate(self.program.delays)
            )
        )

    def emitted_at_end(self, x: Point) -> Rows:
        """Return what two-sided delays remember of the end of a step, before its pulses."""
        stage = SCHEMES[self.program.scheme].stages[-1]
        return self.emitted(x, stage) if self.program.two_sided else Rows()

    def apply(self, rule: Rule, x: Point) -> Sequence[Value]:
        """Return the results of a rule that draws nothing, at `x` and the start of the step."""
        return rule(self.values(x))

    def _call(self, rule: Rule, values: Values, site: Operand) -> Sequence[Value]:
        """Return a rule's results. If it draws, it gets the random numbers of this `site`."""
        drawn = {UNIFORM: self._numbers.uniforms(rule.uniforms, site)} if rule.uniforms else {}
        return rule(values | drawn)

    def values(self, x: Point, moment: Moment = 0) -> Values:
        """Return all that a rule can name, but for the delayed sums: parameters, dt and states."""
        return self._parameters(moment) | self._states(x)

    def _parameters(self, moment: Moment) -> Values:
        """Return dt, and the parameters at this moment of the step, by name."""
        shifted = moment if isinstance(moment, str) else moment + self._shift
        return self._numbers.parameters(shifted) | {"dt": self.dt}

    def _states(self, x: Point) -> Values:
        """Return the rows of `x` by the name of their state."""
        x = Rows.of(x)
        return {name: x.take(rows) for name, rows in self.program.states}

    # Delays.

    def _delayed(self, x: Point, stage: float, past: Past, at_start: Rows) -> Values:
        """Return each delay's weighted sum at the time t + stage * h, where the state is `x`."""
        sums = present = at_start if stage == 0 else self.emitted(x, stage)
        if past and present:
            earlier = self._earlier(past, at_start, stage)
            sums = each(_weighted, self._weights(0), present, earlier)
        values: Values = {}
        for name, _, count in self.program.delays:
            values[name], sums = sums[:count], sums[count:]
        return values

    def _earlier(self, past: Past, latest: Rows, stage: float) -> Rows:
        """Return each ring's sum over earlier steps, interpolated to order 2 inside a step."""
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
        """Return each ring's weight for this step (age 0) or the one before (age 1)."""
        return self.number.rows(weight_key(line, age) for line in self.program.lines)

    # Pulses.

    def pulsed_now(self, number: int) -> Rows:
        """Return the state after one pulse that acts at the start of the step, if it may."""
        pulse, values = self.program.pulses[number], self.values(self.x)
        unused_turn = len(self.program.pulses) if pulse.condition else self.program.turns
        after = Rows.of(self._call(pulse.jump, values, _site(_FIRST_PULSE + number, unused_turn)))
        if not pulse.condition:
            return after
        return each(partial(select, pulse.condition(values)[0] > 0), after, self.x)

    def _pulsed(self, x: Rows, before: Point) -> Rows:
        """Return `x` after the pulses that are due. One that no lane has is not computed."""
        if not self.program.pulses:
            return x

        parameters, kind = self._parameters(BOUNDARY), floats(lanes())
        memory, turns = local(kind, len(x)), local(kind, self.program.turns)
        store(x, memory)
        store(self._numbers.firings(), turns)
        x = Rows.in_memory(memory, len(x))

        def act(k: int, is_due: Value, turn: Operand) -> None:
            with when(in_any_lane(is_due)):
                values, site = parameters | self._states(x), _site(_FIRST_PULSE + k, turn)
                after = self._call(self.program.pulses[k].jump, values, site)
                store(each(partial(select, is_due), after, x), memory)

        conditions = {k: p.condition for k, p in enumerate(self.program.pulses) if p.condition}
        for turn, which in numbered(Rows.in_memory(turns, self.program.turns), unrolled=1):
            for k in range(len(self.program.pulses) - len(conditions)):
                act(k, which.equals(k), turn)

        # One pulse may set off another, or make its own condition false again.
        held = {k: variable(holds(self.values(before))[0], kind) for k, holds in conditions.items()}
        for turn in indices(len(conditions), 1):
            for k, holds in conditions.items():
                (now,) = holds(parameters | self._states(x))
                act(k, now > held[k][0], turn)
                held[k][0] = now
        return x


def one_step(frame: Frame) -> Update:
    """Take one step of the model and keep nothing else. It is the plainest body."""
    x, pushed = frame.step(frame.x, frame.past)
    return frame.update(pushed if frame.past else (), x=x)


def _site(rule: int, call: Operand) -> Operand:
    """Return a number for one call of one rule, which no other call in the step has."""
    return call * _RULES + rule


def _weighted(weight: Value, latest: Value, earlier: Value) -> Value:
    """Return a delayed sum, from the latest value and the sum over the earlier ones."""
    return weight * latest + earlier


@dataclass(frozen=True)
class Body:
    """A body with all that it is to be given, in the form in which a kernel calls it."""

    function: Callable[..., Update]
    program: Program
    options: tuple[Hashable, ...]

    def __call__(self, inputs: Inputs) -> Update:
        return self.function(Frame(inputs, self.program), *self.options)

"""What a lane reads in one step, as staged code: its parameters, due pulses and random numbers."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeAlias

import numpy as np

from ..compiler.codegen.arrays import Argument, Constant
from ..compiler.codegen.rows import Rows, Stretch, each, repeated
from ..compiler.codegen.staging import (
    Operand,
    Value,
    floats,
    lanes,
    least,
    local,
    look_up,
    most,
    span,
)
from ..compiler.jit.leaf import Leaf
from ..engine.kernel import Inputs
from ..kernels.philox import uniform_pair
from ..parameters.schedules import Regular, firings
from ..parameters.terms import combine
from ..parameters.waves import JUST_BEFORE
from .keys import FIRST_STEP, SEED, STREAM, T0, H
from .program import PULSE, Fixed, Keys, Moment, Program, Reading

Values: TypeAlias = dict[str, Argument]

_UNIFORM_PAIR = Leaf(uniform_pair, 2)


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
        """Return the rows whose keys start with `prefix`."""
        return self.rows(key for key in self._places if str(key).startswith(prefix))


class LaneNumbers:
    """Reads a lane's numbers and its row of the table, and makes parameters of them."""

    def __init__(self, inputs: Inputs, program: Program) -> None:
        self.program = program
        self.number = _ByKey(program.numbers, inputs.numbers)
        self.columns = _ByKey(program.columns, inputs.columns)
        self.inputs = inputs
        self._readings = dict(program.readings or ())
        self._read: dict[tuple[tuple[Reading, ...], Moment], Rows] = {}

    def parameters(self, moment: Moment) -> Values:
        """Return the parameters at this moment of the step, as the rules name them."""
        program = self.program
        singles = {term[0]: self._terms([term], moment)[0] for term in program.terms}
        values: Values = dict(singles)
        for name, terms in program.arrays:
            values[name] = self._terms(terms, moment)
        for name, names in program.tuples:
            values[name] = [singles[term] for term in names]
        for fixed in program.constants:
            memory = self.inputs.constants.at(_start(fixed, singles.get(fixed.chooser or "")))
            values[fixed.name] = Constant(memory, singles.get(fixed.name))
        return values

    def _terms(self, terms: Sequence[Keys], moment: Moment) -> Rows:
        """Return the values of one parameter's terms: each a scale, with its amplitude and wave.

        All its elements are put together in the same way.
        """
        names, amplitudes = zip(*terms, strict=True)
        scales, waves = self.number.rows(names), self._waves(names, moment)
        if waves is None:
            return scales
        if amplitudes[0] is None:
            return each(lambda scale, wave: combine(scale, None, wave), scales, waves)
        return each(combine, scales, self.number.rows(amplitudes), waves)

    def firings(self) -> Sequence[Value]:
        """Return, for each turn of the step, the number of the pulse that acts, or -1."""
        program = self.program
        if program.readings is None:
            return self.columns.rows((PULSE, turn) for turn in range(program.turns))
        schedules = [
            (Regular(), [self.number[key] for key in p.shape])
            for p in program.pulses
            if not p.condition
        ]
        return firings(schedules, self._time(0), self._time(1), self.number[H], program.turns)

    def uniforms(self, count: int, site: Operand) -> Rows:
        """Return uniform numbers for one call of a rule. `site` tells it from the step's others."""
        site = site.to_float() if isinstance(site, Value) else float(site)
        step = self.inputs.step + self.number[FIRST_STEP]
        counter = [*(self.number[key] for key in (*SEED, STREAM)), step, site]
        pairs = -(-count // 2)
        memory = local(floats(lanes()), 2 * pairs)
        for pair in span(0, pairs):
            memory[2 * pair], memory[2 * pair + 1] = _UNIFORM_PAIR(*counter, pair.to_float())
        return Rows.in_memory(memory, count)

    # Waves: from the table, or computed by a lane with its own clock.

    def _waves(self, names: Sequence[str], moment: Moment) -> Rows | None:
        """Return these terms' waves; None if they are constant, or no rule reads them then."""
        if names[0] not in self._readings:
            is_read = (names[0], moment) in self.columns
            return self.columns.rows((name, moment) for name in names) if is_read else None
        readings = tuple(self._readings[name] for name in names)
        distinct = readings[:1] if len(set(readings)) == 1 else readings
        if (distinct, moment) not in self._read:
            self._read[distinct, moment] = self._computed_waves(distinct, moment)
        waves = self._read[distinct, moment]
        return waves if len(distinct) > 1 else repeated(waves[0], len(names))

    def _computed_waves(self, readings: Sequence[Reading], moment: Moment) -> Rows:
        """Return the waves that a lane with its own clock computes, all by one formula."""
        t = self._time(1 if isinstance(moment, str) else moment)
        t = t + JUST_BEFORE * least(self.number[T0], 0.0) if moment == 1 else t  # as `Batch.wave`
        starts = np.array([reading.table for reading in readings])
        tables = Rows(
            [Stretch(len(starts), lambda k: self.inputs.constants.at(look_up(starts, [k])))]
        )
        keys = zip(*(reading.numbers for reading in readings), strict=True)
        return each(
            lambda table, *numbers: readings[0].read(t, numbers, table, moment == 1),
            tables,
            *map(self.number.rows, keys),
        )

    def _time(self, share: float) -> Value:
        """Return the lane's time at this share of the step."""
        steps = self.inputs.step + share if share else self.inputs.step
        return steps * self.number[H] + self.number[T0]


def _start(fixed: Fixed, chosen: Value | None) -> Operand:
    """Return where, among the constants, the array starts that holds now.

    `chosen` picks it from a stack, counting from 1. The lanes agree on it.
    """
    if chosen is None:
        return fixed.start
    place = least(most(chosen.first_lane(), 1.0), float(fixed.arrays)) - 1
    return place.to_int() * fixed.size + fixed.start

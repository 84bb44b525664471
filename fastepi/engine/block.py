"""Staged code for one block of lanes: load its cells, step them, record them and store them."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from operator import or_

import numpy as np

from ..compiler.native import lane_loop
from ..compiler.rows import UNROLLED, Rows, Stretch, each, numbered
from ..compiler.staging import (
    FLOAT,
    INT,
    STAGE,
    Operand,
    Value,
    frozen,
    in_any_lane,
    least,
    local,
    look_up,
    prefetch,
    select,
    span,
    when,
)
from .kernel import BLOCK, PACK, VECTOR, Arguments, Inputs, Kernel, Segment, Update
from .ring import Rings, whole

# Each lane and row is recorded to a place of its own: more streams than a CPU follows by itself.
# So the memory is asked for this many stops ahead, which is two cache lines.
_PREFETCH = 16


class Block:
    """Up to BLOCK cells of a segment, from `first` on. If it is `full`, all its lanes step."""

    def __init__(
        self,
        kernel: Kernel,
        args: Arguments[Value],
        segment: Segment[Value],
        first: Value,
        full: bool,
    ) -> None:
        self.kernel = kernel
        self.args = args
        self.segment = segment
        self.first = first
        self.full = full
        self.used = Value(INT(1)) if kernel.alone else least(segment.last - first, BLOCK)
        self.state = _Rows(kernel.rows, together=kernel.wide)
        self.lane_numbers = _Rows(kernel.varying, together=kernel.wide)
        self.rings = Rings(args.scratch, segment.ring_length)
        self.sums = [_Rows(len(kernel.rings), together=kernel.wide) for _ in range(kernel.sums)]
        self.pushed = _Rows(len(kernel.rings), together=kernel.wide)
        self.factors = _filled_row(1.0)  # by which the rings are scaled after this step
        self.gave_up = _filled_row(0.0)  # 1 in a lane that must take this step again
        self.shared = self.listed(kernel.shared, self._shared_number)

    def listed(self, count: int, at: Callable[[Operand], Value]) -> Rows:
        """`at` of each number below `count`: at once, or if they are many, where they are used."""
        rows = Rows([Stretch(count, at)])
        return rows if self.kernel.wide and count > UNROLLED else Rows(list(rows))

    def _in_turn(self, numbers: Sequence[int]) -> Iterator[tuple[Operand, Operand]]:
        """As `enumerate`. Only a wide kernel may have many, so it alone has a loop."""
        if not (self.kernel.wide and numbers):
            return enumerate(numbers)
        return ((k, look_up(np.array(numbers), [k])) for k in span(0, len(numbers)))

    @property
    def lanes(self) -> Operand:
        """How many lanes step: those in use, and the padding."""
        if self.kernel.alone:
            return 1
        if self.full:
            return BLOCK
        return (self.used + self.args.pack - 1) // self.args.pack * self.args.pack

    # What a block with its own clocks does otherwise.

    def _shared_number(self, k: Operand) -> Value:
        return self.args.shared[self.segment.group * self.kernel.shared + k]

    def _weights(self, weight_set: Operand, k: int) -> Value:
        return self.weights_of(self.segment.group, weight_set, k)

    def _ring_length(self, lane: Value) -> Value:
        return self.segment.ring_length

    def _step_number(self, step: Value, lane: Value) -> Value:
        return step.to_float()

    # Between the block and the arrays of all cells.

    def place(self, lane: Value) -> Value:
        """Where a lane's cell stands in the order. The padding repeats the last cell."""
        return self.first + least(lane, self.used - 1)

    def weights_of(self, group: Value, weight_set: Operand, k: int) -> Value:
        """A pointer to a group's weights for the k-th sum."""
        index = (group * self.kernel.weight_sets + weight_set) * self.kernel.sums + k
        return self.args.weights.at(index * self.args.depth)

    def load(self) -> None:
        args = self.args
        for lane in span(0, self.lanes):
            cell = args.order[self.place(lane)]
            for k, row in self.lane_numbers.numbered():
                row[lane] = args.lane_numbers[k][cell]
            for index, row in self._all_rows(self.segment.ring_length):
                row[lane] = args.state[args.n_cells * index + cell]

    def store(self, lane: Value) -> None:
        args = self.args
        cell = args.order[self.first + lane]
        for index, row in self._all_rows(self._ring_length(lane)):
            args.state[args.n_cells * index + cell] = row[lane]

    def record(self, lane: Value, stop: Value) -> None:
        args = self.args
        place = args.record_places[self.first + lane]
        recorded_ages = select(args.record_rings > 0, self._ring_length(lane), 0)
        for index, row in self._all_rows(recorded_ages):
            saved = args.record[index].at(place * args.record_strides[index] + stop)
            saved[0] = value = row[lane]
            with when(~(abs(value) < math.inf)):
                args.saw_failure[0] = 1
            prefetch(saved, _PREFETCH)

    def _all_rows(self, ages: Value) -> Iterator[tuple[Operand, Value]]:
        """Each row with its index in the state: the plain rows, then `ages` of each ring."""
        yield from self.state.numbered()
        if self.kernel.rings:
            for ring in span(0, len(self.kernel.rings)):
                for age in span(0, ages):
                    yield self.kernel.rows + ring * self.args.depth + age, self.rings.row(ring, age)

    # One step.

    def step(self, step: Value, columns: Rows) -> None:
        self._sum_rings()
        if self.kernel.alone:
            update = self._step_lane(Value(INT(0)), step, columns)
        elif self.kernel.wide:
            for lane in span(0, self.lanes, self.kernel.width):
                update = self._step_lane(lane, step, columns)
        else:
            update = self._step_vectorised(step, columns)
        if self.kernel.rings:
            self.rings.push(self.pushed.numbered())
        if update.scaled:
            with when(in_any_lane(~whole(self.factors)[0].equals(1.0))):
                for _, ring in self._in_turn(update.scaled):
                    self.rings.scale(ring, self.factors)

    def _sum_rings(self) -> None:
        kernel = self.kernel
        for ring, weight_set in self._in_turn(kernel.rings):
            ages = self.args.ages.at((self.segment.group * kernel.weight_sets + weight_set) * 2)
            for k, sums in enumerate(self.sums):
                weights = self._weights(weight_set, k)
                self.rings.weigh(ring, weights, ages, sums[ring], kernel.own_clocks)

    def _step_vectorised(self, step: Value, columns: Rows) -> Update:
        """The loop that LLVM widens. Routines take their quick form in it, and a lane in which
        one of them gives up is then stepped by itself, with care."""
        stage = STAGE.get()
        doubts: list[Value] = []
        in_one_pass = BLOCK if self.full else PACK
        for lane in span(0, self.lanes, hints=lane_loop(in_one_pass // VECTOR)):
            stage.gave_up = doubts
            inputs = self._inputs(lane, step, columns)
            update = self.kernel.body(inputs)
            stage.gave_up = None
            if doubts:
                gave_up = reduce(or_, doubts)
                self.gave_up[lane] = select(gave_up, 1.0, 0.0)
                kept = each(partial(select, gave_up), inputs.state, update.state)
                update = update._replace(state=kept)
            self._apply(update, lane)
        if doubts:
            with when(in_any_lane(whole(self.gave_up)[0] > 0)):
                for lane in span(0, self.lanes):
                    with when(self.gave_up[lane] > 0):
                        self._step_lane(lane, step, columns)
        return update

    def _step_lane(self, lane: Value, step: Value, columns: Rows) -> Update:
        update = self.kernel.body(self._inputs(lane, step, columns))
        self._apply(update, lane)
        return update

    def _inputs(self, lane: Value, step: Value, columns: Rows) -> Inputs:
        def read(rows: _Rows) -> Rows:
            return self.listed(rows.count, lambda k: self.lanes_of(rows[k], lane)[0])

        return Inputs(
            state=read(self.state),
            numbers=Rows.of(read(self.lane_numbers), self.shared),
            columns=columns,
            past=[read(sums) for sums in self.sums],
            constants=self.args.constants,
            step=self._step_number(step, lane),
        )

    def _apply(self, update: Update, lane: Value) -> None:
        assert len(update.pushed) == self.pushed.count
        # All is computed before any of the state is overwritten.
        state, pushed = (Rows.of(x) for x in (update.state, update.pushed))
        if self.kernel.wide:
            state, pushed = (x.computed(self.kernel.width) for x in (state, pushed))
        for rows, values in (self.state, state), (self.pushed, pushed):
            for k, value in numbered(values):
                self.lanes_of(rows[k], lane)[0] = frozen(value)
        if update.scaled:
            self.lanes_of(self.factors, lane)[0] = update.scale

    def lanes_of(self, row: Value, lane: Value) -> Value:
        """A pointer to what the body takes of a row at a time: one lane, or a vector of them."""
        return row.at(lane, self.kernel.width if self.kernel.wide else None)


class _Rows:
    """Rows of a float for each lane.

    Each is an array of its own, so that LLVM knows that none overlap and can vectorise. A wide
    kernel needs no such help, and may have hundreds: `together`, one loop can walk them.
    """

    def __init__(self, count: int, together: bool) -> None:
        self.count = count
        self.memory = local(FLOAT, count * BLOCK) if together else None
        self.apart = [] if together else [local(FLOAT, BLOCK) for _ in range(count)]

    def __getitem__(self, k: Operand) -> Value:
        return self.apart[k] if self.memory is None else self.memory.at(k * BLOCK)  # type: ignore

    def numbered(self) -> Iterator[tuple[Operand, Value]]:
        numbers = range(self.count) if self.memory is None else span(0, self.count)
        return ((k, self[k]) for k in numbers)


def _filled_row(value: float) -> Value:
    row = local(FLOAT, BLOCK)
    whole(row)[0] = value
    return row

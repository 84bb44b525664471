"""Staged code for one block of lanes: load its cells, step them, record them and store them."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..compiler.codegen.rows import UNROLLED, Rows, Stretch, numbered
from ..compiler.codegen.staging import (
    FLOAT,
    INT,
    STAGE,
    Operand,
    Value,
    builder,
    floats,
    frozen,
    in_any_lane,
    least,
    local,
    look_up,
    prefetch,
    select,
    span,
    variable,
    when,
)
from .kernel import BLOCK, Arguments, Inputs, Kernel, Segment, Update
from .ring import Rings

# Each lane and row is recorded to a place of its own: more streams than a CPU follows by itself.
# So the memory is asked for this many stops ahead, which is two cache lines.
_PREFETCH = 16


class Block:
    """Up to BLOCK cells of a segment, from `first` on."""

    def __init__(
        self, kernel: Kernel, args: Arguments[Value], segment: Segment[Value], first: Value
    ) -> None:
        self.kernel = kernel
        self.args = args
        self.segment = segment
        self.first = first
        self.used = least(segment.last - first, BLOCK) if kernel.width > 1 else Value(INT(1))
        # How many lanes step: those in use, and the padding.
        self.lanes = (self.used + kernel.width - 1) // kernel.width * kernel.width
        self.state = _Rows(kernel.rows, kernel.block)
        self.lane_numbers = _Rows(kernel.varying, kernel.block)
        self.rings = Rings(args.scratch, segment.ring_length, kernel.block)
        self.sums = [_Rows(len(kernel.rings), kernel.block) for _ in range(kernel.sums)]
        self.pushed = _Rows(len(kernel.rings) * kernel.pushes, kernel.block)
        self.factors = variable(1.0, floats(kernel.block)).at(0, 1)  # for the rings, after a step
        self.shared = listed(kernel.shared, self._shared_number)

    # What a block with its own clocks does otherwise.

    def _shared_number(self, k: Operand) -> Value:
        """Return the k-th of the numbers that all the lanes share."""
        return self.args.shared[self.segment.group * self.kernel.shared + k]

    def _weights(self, weight_set: Operand, k: int) -> Value:
        """Return a pointer to the block's weights for the k-th sum of a ring."""
        return self.weights_of(self.segment.group, weight_set, k)

    def _group(self, lane: Value) -> Value:
        return self.segment.group

    def _ring_length(self, lane: Value) -> Value:
        return self.segment.ring_length

    def _step_number(self, step: Value, lane: Value) -> Value:
        """Return how many steps the lanes from `lane` on have taken, as a float."""
        return step.to_float()

    # Between the block and the arrays of all cells.

    def place(self, lane: Value) -> Value:
        """Return where a lane's cell stands in the order. The padding repeats the last cell."""
        return self.first + least(lane, self.used - 1)

    def weights_of(self, group: Value, weight_set: Operand, k: int) -> Value:
        """Return a pointer to a group's weights for the k-th sum."""
        index = (group * self.kernel.weight_sets + weight_set) * self.kernel.sums + k
        return self.args.weights.at(index * self.args.depth)

    def load(self) -> None:
        """Copy each cell's numbers, state and rings into its lane."""
        args = self.args
        for lane in span(0, self.lanes):
            cell = args.order[self.place(lane)]
            for k, row in self.lane_numbers.numbered():
                row[lane] = args.lane_numbers[k][cell]
            for index, row in self._all_rows(self.segment.ring_length):
                row[lane] = args.state[args.n_cells * index + cell]

    def store(self, lane: Value) -> None:
        """Copy a lane's state and rings back to its cell."""
        args = self.args
        cell = args.order[self.first + lane]
        for index, row in self._all_rows(self._ring_length(lane)):
            args.state[args.n_cells * index + cell] = row[lane]

    def record(self, lane: Value, stop: Value) -> None:
        """Write a lane's state to the record of this stop, and note a value that is not finite."""
        args = self.args
        recorded_ages = select(args.record_rings > 0, self._ring_length(lane), 0)
        for index, row in self._all_rows(recorded_ages):
            saved = self._record_of(lane, index).at(stop)
            saved[0] = value = row[lane]
            with when(~(abs(value) < math.inf)):
                args.saw_failure[0] = 1
            if not self.kernel.on_gpu:
                prefetch(saved, _PREFETCH)
        for _, k in _enumerated(self.kernel.resets):
            self.state[k][lane] = 0.0

    def _record_of(self, lane: Value, row: Operand) -> Value:
        """Return a pointer to the record of one row of a lane's cell."""
        first, stride = (self.args.record[2 * row + k] for k in (0, 1))
        return first.as_pointer().at(self.args.record_places[self.place(lane)] * stride)

    def _all_rows(self, ages: Value) -> Iterator[tuple[Operand, Value]]:
        """Yield each row with its index in the state: the plain rows, then `ages` of each ring."""
        yield from self.state.numbered()
        if self.kernel.rings:
            for ring in span(0, len(self.kernel.rings)):
                for age in span(0, ages):
                    yield self.kernel.rows + ring * self.args.depth + age, self.rings.row(ring, age)

    # One step.

    def step(self, step: Value, columns: Rows) -> None:
        """Take one step in every lane, a vector of them at a time."""
        kernel = self.kernel
        for ring, weight_set in _enumerated(kernel.rings):
            for k, sums in enumerate(self.sums):
                self._weigh(ring, weight_set, k, sums[ring])
        for lane in span(0, self.lanes, kernel.width):
            update = kernel.body(self._inputs(lane, step, columns))
            self._apply(update, lane)
        for first in range(0, self.pushed.count, len(kernel.rings) or 1):
            self.rings.push((k, self.pushed[first + k]) for k in span(0, len(kernel.rings)))
        if update.scaled:
            with when(in_any_lane(~self.factors.at(0, kernel.block)[0].equals(1.0))):
                for _, ring in _enumerated(update.scaled):
                    self.rings.scale(ring, self.factors)
        if STAGE.get().usage.may_loop and not kernel.on_gpu:  # for long, as Gillespie's method does
            with when(self.args.is_stopped.anew() > 0):
                builder().ret_void()
                builder().position_at_end(builder().append_basic_block())

    def _weigh(self, ring: Operand, weight_set: Operand, k: int, sums: Value) -> None:
        """Set `sums` to the k-th weighted sum of a ring, in every lane."""
        args, sets = self.args, self.kernel.weight_sets
        if not self.kernel.weighs_by_lane:
            ages = args.ages.at((self.segment.group * sets + weight_set) * 2)
            weights = self._weights(weight_set, k)
            return self.rings.weigh(ring, weights, ages, sums, self.kernel.own_clocks)
        for lane in span(0, self.lanes):
            group, total = self._group(lane), variable(0.0, FLOAT)
            ages = args.own_ages.at((group * sets + weight_set) * 2)
            weights = self.weights_of(group, weight_set, k)
            for age in span(ages[0], ages[1]):
                total[0] = total[0] + weights[age] * self.rings.row(ring, age)[lane]
            sums[lane] = total[0]

    def _inputs(self, lane: Value, step: Value, columns: Rows) -> Inputs:
        """Return what the body sees of the vector of lanes that starts at `lane`."""

        def read(rows: _Rows) -> Rows:
            return listed(rows.count, lambda k: self.lanes_of(rows[k], lane)[0])

        return Inputs(
            state=read(self.state),
            numbers=Rows.of(read(self.lane_numbers), self.shared),
            columns=columns,
            past=[read(sums) for sums in self.sums],
            constants=self.args.constants,
            step=self._step_number(step, lane),
            record=lambda k, row: self._record_of(lane + k, row),
        )

    def _apply(self, update: Update, lane: Value) -> None:
        """Write what the body has returned to the vector of lanes that starts at `lane`."""
        assert len(update.pushed) == self.pushed.count
        # All is computed before any of the state is overwritten.
        state, pushed = (Rows.of(x).computed() for x in (update.state, update.pushed))
        for rows, values in (self.state, state), (self.pushed, pushed):
            for k, value in numbered(values):
                self.lanes_of(rows[k], lane)[0] = frozen(value)
        if update.scaled:
            self.lanes_of(self.factors, lane)[0] = update.scale

    def lanes_of(self, row: Value, lane: Value) -> Value:
        """Return a pointer to the lanes of a row that the body takes at once, from `lane` on."""
        return row.at(lane, self.kernel.width)


def listed(count: int, at: Callable[[Operand], Value]) -> Rows:
    """Return `at` of each number below `count`: read now, or if they are many, where used."""
    rows = Rows([Stretch(count, at)])
    return rows if count > UNROLLED else Rows(list(rows))


def _enumerated(numbers: Sequence[int]) -> Iterator[tuple[Operand, Operand]]:
    """Do as `enumerate`, with a loop in the compiled code if there are several numbers."""
    if len(numbers) < 2:
        return enumerate(numbers)
    return ((k, look_up(np.array(numbers), [k])) for k in span(0, len(numbers)))


class _Rows:
    """Rows that each have a float for every lane of a block."""

    def __init__(self, count: int, lanes: int) -> None:
        self.count, self.lanes = count, lanes
        self.memory = local(FLOAT, count * lanes)

    def __getitem__(self, k: Operand) -> Value:
        return self.memory.at(k * self.lanes)

    def numbered(self) -> Iterator[tuple[Operand, Value]]:
        """Yield each row's number and a pointer to it, in a loop of the compiled code."""
        return ((k, self[k]) for k in span(0, self.count))

"""The one lane driver: time is the outer loop, and a block of up to 32 cells is the inner one.

A step waits for the divisions of the step before, so one cell at a time leaves the CPU idle. The
cells of a block are independent, and the body takes a whole vector of them at a time.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from ..compiler.codegen import cache, native
from ..compiler.codegen.rows import Rows, each
from ..compiler.codegen.staging import (
    FLOAT,
    STAGE,
    Operand,
    Value,
    least,
    local,
    repeat,
    select,
    span,
    use_workspace,
    variable,
    when,
)
from .block import Block, listed
from .kernel import ARGUMENT_TYPES, BLOCK, Arguments, Kernel, OwnClock, Segment


@dataclass
class MachineCode:
    """A compiled kernel."""

    run: Callable[..., None]  # of Arguments
    workspace: int  # bytes
    may_loop: bool  # in the user's own code, so that nothing bounds the time of a step
    pace: int = 2**20  # how many cell-steps make a call of a handy length, as last measured


@cache.once
def compiled(kernel: Kernel) -> MachineCode:
    """Return a kernel's machine code, from the cache if it is there."""
    return MachineCode(*native.load(kernel, functools.partial(_write, kernel), ARGUMENT_TYPES))


def llvm_code(kernel: Kernel) -> str:
    """Return a kernel's optimised code, to read when tuning and to check that it has vectors."""
    with cache.COMPILING:
        return str(native.optimised(functools.partial(_write, kernel), ARGUMENT_TYPES)[0])


def _write(kernel: Kernel, *values: Value) -> None:
    """Stage a whole kernel: the loop over its segments, and over the blocks of each."""
    args = Arguments(*values)
    use_workspace(args.workspace)
    STAGE.get().width = kernel.width
    for index in span(0, args.n_segments):
        fields = segment_at(args, index)
        run_segment(kernel, args, Segment(*(field[0] for field in fields)), fields.stop)


def segment_at(args: Arguments[Value], index: Operand) -> Segment[Value]:
    """Return pointers to the fields of one segment."""
    return Segment(*_fields(args.segments, index, len(Segment._fields)))


def run_segment(
    kernel: Kernel, args: Arguments[Value], segment: Segment[Value], next_stop: Value
) -> None:
    """Stage the run of a segment's blocks. On a shared clock, `next_stop[0]` then has its stop."""
    if kernel.own_clocks:
        return _run_own_clocks(_OwnClockBlock(kernel, args, segment))
    for first in span(segment.first, segment.last, kernel.block):
        _run_shared_clock(Block(kernel, args, segment, first), next_stop)


def _fields(table: Value, index: Operand, count: int) -> list[Value]:
    """Return pointers to the `count` fields of one row of a table."""
    return [table.at(index * count + k) for k in range(count)]


def _run_shared_clock(block: Block, next_stop: Value) -> None:
    """Step all the lanes from stop to stop, each step with its row of the table."""
    args, segment = block.args, block.segment
    columns = listed(block.kernel.columns, lambda k: args.columns[k].at(segment.row))
    now = variable(segment.begin)
    row = variable(0)
    stop = variable(segment.stop)
    block.load()
    with repeat() as only_while:
        due = _due(args, segment.group, stop[0], never=segment.end + 1)
        until = least(due, segment.end)
        for step in span(now[0], until):
            block.step(step, each(lambda column: column[row[0]], columns))
            row[0] = select((row[0] + 1).equals(segment.rows), 0, row[0] + 1)
        now[0] = until
        only_while(due.equals(until))
        for lane in span(0, block.used):
            block.record(lane, stop[0])
        stop[0] = stop[0] + 1
    for lane in span(0, block.used):
        block.store(lane)
    next_stop[0] = stop[0]


def _due(args: Arguments[Value], group: Value, stop: Value, never: Value) -> Value:
    """Return the step at which a group reaches this stop; `never` if it has passed its last."""
    due = variable(never)
    with when(stop < args.n_stops):
        due[0] = args.stops[group * args.n_stops + stop]
    return due[0]


class _OwnClockBlock(Block):
    """A segment of one block, in which each lane has its own first step and its own weights."""

    def __init__(self, kernel: Kernel, args: Arguments[Value], segment: Segment[Value]) -> None:
        super().__init__(kernel, args, segment, segment.first)
        self.begin = local(FLOAT, kernel.block)
        self._has_weights = kernel.rings and not kernel.weighs_by_lane  # in the scratch memory

    def clock(self, lane: Value) -> OwnClock[Value]:
        """Return pointers to the fields of a lane's clock."""
        return OwnClock(*_fields(self.args.clocks, self.place(lane), len(OwnClock._fields)))

    def load(self) -> None:
        """Load the cells, and also each lane's first step and its own weights."""
        super().load()
        for lane in span(0, self.lanes):
            clock = self.clock(lane)
            self.begin[lane] = clock.begin[0].to_float()
            for weight_set in span(0, self.kernel.weight_sets) if self._has_weights else ():
                for k in range(self.kernel.sums):
                    weights = self.weights_of(clock.group[0], weight_set, k)
                    for age in span(0, self.segment.ring_length):
                        self._weights(weight_set, k)[age * BLOCK + lane] = weights[age]

    def _shared_number(self, k: Operand) -> Value:
        return self.args.shared[k]

    def _weights(self, weight_set: Operand, k: int) -> Value:
        """Return a pointer to the lanes' weights, which follow the rings in the scratch memory."""
        index = len(self.kernel.rings) + weight_set * self.kernel.sums + k
        return self.args.scratch.at(self.segment.ring_length * (index * BLOCK))

    def _group(self, lane: Value) -> Value:
        return self.clock(lane).group[0]

    def _ring_length(self, lane: Value) -> Value:
        return self.clock(lane).ring_length[0]

    def _step_number(self, step: Value, lane: Value) -> Value:
        return self.lanes_of(self.begin, lane)[0] + step.to_float()


def _run_own_clocks(block: _OwnClockBlock) -> None:
    """Step all the lanes until one of them is due to be recorded or stored, and see to that one.

    A lane that has been stored keeps stepping, unseen, so a vector of lanes needs no mask.
    """
    segment = block.segment
    now = variable(segment.begin)
    block.load()
    with repeat() as only_while:
        until = variable(segment.end)
        for lane in span(0, block.used):
            until[0] = least(until[0], _record_if_due(block, lane, now[0]))
        only_while(now[0] < segment.end)
        for step in span(now[0], until[0]):
            block.step(step, Rows())
        now[0] = until[0]


def _record_if_due(block: _OwnClockBlock, lane: Value, now: Value) -> Value:
    """Record and store a lane if it is due, and return the step at which it next is."""
    segment, clock = block.segment, block.clock(lane)
    never = clock.begin[0] + segment.end + 1
    with repeat() as only_while:
        due = _due(block.args, clock.group[0], clock.stop[0], never) - clock.begin[0]
        only_while(due <= now)
        block.record(lane, clock.stop[0])
        clock.stop[0] = clock.stop[0] + 1
    last = least(clock.steps[0], segment.end)
    with when(last.equals(now)):
        block.store(lane)
    return select(last > now, least(due, last), segment.end)

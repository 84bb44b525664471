"""The ring buffer of a block of lanes: its past values, and their weighted sums."""

from collections.abc import Iterator, Sequence
from typing import Any

from llvmlite import ir

from .staging import FLOAT, Value, select, span, spread, variable

STRIP = 32  # lanes whose sums stay in registers during one walk round the ring


class Ring:
    """Staged code for `length` rows of `stride` floats, of which `lanes` are in use."""

    def __init__(self, memory: Value, length: Value, stride: Value, lanes: Value) -> None:
        self.memory, self.length, self.stride, self.lanes = memory, length, stride, lanes
        self.head = variable(0)

    def walk(self, first: Any = 0) -> Iterator[tuple[Value, Value]]:
        """Loop over (age, row), the latest first, from age `first`."""
        start = self.head[0] + first
        row = variable(select(start < self.length, start, start - self.length))
        for age in span(first, self.length):
            yield age, self.memory.at(row[0] * self.stride)
            row[0] = select((row[0] + 1).equals(self.length), 0, row[0] + 1)

    def weigh(self, weights: Sequence[Value], first: Value, sums: Sequence[Value]) -> None:
        """sums[k][lane] = the sum over ages of weights[k][age] * the lane's value at that age."""
        for lane in span(0, self.lanes, STRIP):
            partial = [variable(None, ir.VectorType(FLOAT, STRIP)) for _ in weights]
            for age, row in self.walk(first):
                past = row.at(lane, STRIP)[0]
                for so_far, weight in zip(partial, weights, strict=True):
                    so_far[0] = so_far[0] + spread(weight[age], STRIP) * past
            for result, so_far in zip(sums, partial, strict=True):
                result.at(lane, STRIP)[0] = so_far[0]

    def push(self, latest: Value) -> None:
        """Overwrite the oldest row."""
        self.head[0] = select(self.head[0].equals(0), self.length, self.head[0]) - 1
        for lane in span(0, self.lanes, STRIP):
            self.memory.at(self.head[0] * self.stride + lane, STRIP)[0] = latest.at(lane, STRIP)[0]

    def scale(self, factors: Value) -> None:
        for lane in span(0, self.lanes, STRIP):
            factor = factors.at(lane, STRIP)[0]
            for _, row in self.walk():
                row.at(lane, STRIP)[0] = row.at(lane, STRIP)[0] * factor

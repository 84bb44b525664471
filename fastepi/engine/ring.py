"""The ring buffers of a block of lanes: their past values, and the weighted sums of those."""

from collections.abc import Iterable

from numba import carray, njit

from ..compiler.codegen.staging import Operand, Value, select, span, variable
from ..compiler.jit.procedure import Procedure
from ..kernels.ring import sum_rings
from .kernel import BLOCK

# Inlined before numba optimises it, so that its loop over lanes has a known length and unrolls.
_sum_rings = njit(inline="always")(sum_rings.py_func)  # type: ignore[attr-defined]


@Procedure
def _sum_by_shared_weights(
    ring: int, length: int, head: int, weights: int, count: int, sums: int
) -> None:
    """Set each lane's sum over `count` ages of a ring, with one weight for each age."""
    _sum_rings(
        carray(ring, (length, BLOCK)), head, carray(weights, (count, 1)), carray(sums, BLOCK)
    )


@Procedure
def _sum_by_own_weights(
    ring: int, length: int, head: int, weights: int, count: int, sums: int
) -> None:
    """Set each lane's sum over `count` ages of a ring, with each lane's own weights."""
    by_lane = carray(weights, (count, BLOCK))
    _sum_rings(carray(ring, (length, BLOCK)), head, by_lane, carray(sums, BLOCK))


class Rings:
    """Staged code for rings of `length` rows of BLOCK floats each, which all turn together.

    Only the first `lanes` of each row are its own.
    """

    def __init__(self, memory: Value, length: Value, lanes: int) -> None:
        self.memory, self.lanes = memory, lanes
        self.length = length
        self.head = variable(0)

    def row(self, ring: Operand, age: Operand) -> Value:
        """Return a pointer to the values of `age` steps ago, counted from the latest."""
        return self._at(ring, self._place(age))

    def weigh(
        self, ring: Operand, weights: Value, ages: Value, sums: Value, by_lane: bool = False
    ) -> None:
        """Set `sums` to the weighted sum over the ages from `ages[0]` up to `ages[1]`.

        `weights` has one float for each age, or `by_lane` a row of them.
        """
        first, last = ages[0], ages[1]
        add_up = _sum_by_own_weights if by_lane else _sum_by_shared_weights
        weights = weights.at(first * BLOCK if by_lane else first)
        add_up(self._at(ring, 0), self.length, self._place(first), weights, last - first, sums)

    def push(self, latest: Iterable[tuple[Operand, Value]]) -> None:
        """Overwrite the oldest row of each ring, which comes with its number."""
        self.head[0] = select(self.head[0].equals(0), self.length, self.head[0]) - 1
        for ring, row in latest:
            self._all_lanes(self._at(ring, self.head[0]))[0] = self._all_lanes(row)[0]

    def scale(self, ring: Operand, factors: Value) -> None:
        """Multiply every value of a ring by its lane's factor."""
        factor = self._all_lanes(factors)[0]
        for place in span(0, self.length):
            row = self._at(ring, place)
            self._all_lanes(row)[0] = self._all_lanes(row)[0] * factor

    def _place(self, age: Operand) -> Value:
        """Return which row of a ring holds the values of this age."""
        place = self.head[0] + age
        return select(place < self.length, place, place - self.length)

    def _at(self, ring: Operand, place: Operand) -> Value:
        """Return a pointer to one row of one ring."""
        return self.memory.at((self.length * ring + place) * BLOCK)

    def _all_lanes(self, row: Value) -> Value:
        """Return a pointer to all the lanes of a row, as one vector."""
        return row.at(0, self.lanes)

"""Run a kernel on many cells, a window of its table at a time, so memory never grows with time."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .driver import BLOCK, PACK, Arguments, Kernel, Segment, compiled
from .ring import STRIP

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

WINDOW = 2**14  # table rows in one call; they stay in the CPU's cache
_WORK = 2**24  # cell-steps in one call, which nothing can interrupt

# Called between windows. It may raise to abandon the run.
CHECKPOINT: ContextVar[Callable[[], None]] = ContextVar("checkpoint", default=lambda: None)


class Table(NamedTuple):
    """The values that a group's cells share at each step."""

    rows: Callable[[Any, Ints], Sequence[Floats]]  # (group or groups, steps) -> columns
    period: Ints  # for each group, after how many steps the rows repeat; 0 for never


class Weights(NamedTuple):
    """How each group sums its ring."""

    values: Floats  # (groups, sums, depth), the latest first
    length: Ints


@dataclass
class Lanes:
    """Cells, sorted into groups that share a table and a clock."""

    kernel: Kernel
    state: Floats  # (states + rings * depth, cells); advancing changes it in place
    lane_numbers: Floats
    shared: Floats
    group: Ints
    table: Table
    weights: Weights | None = None
    alone: bool = False  # run cells one by one, unpadded; this can change the last bit

    def __post_init__(self) -> None:
        for name in ("state", "lane_numbers", "shared"):
            setattr(self, name, np.ascontiguousarray(getattr(self, name), dtype=float))
        if self.weights is None:
            self.weights = Weights(np.ones((len(self.shared), 1, 1)), self.per_group(1))

    def per_group(self, steps: Any) -> Ints:
        return np.full(len(self.shared), steps, dtype=np.int64)

    def rows_in_use(self) -> NDArray[np.bool_]:
        """(row, cell). A group with a short ring leaves the last rows of each ring untouched."""
        assert self.weights is not None
        ages = np.tile(np.arange(self.weights.values.shape[2]), self.kernel.rings)
        rows = np.concatenate([np.zeros(self.kernel.states), ages])
        return rows[:, None] < self.weights.length[self.group]

    def advance(self, begin: Any, end: Any, cells: Ints | None = None) -> None:
        """Take `cells` (all by default) from step `begin` to `end`, each given for each group."""
        self._run(self._sorted(cells), begin, end, np.empty((0, 0), np.int64), np.empty((0, 0, 0)))

    def record(
        self, begin: Any, stops: Ints, cells: Ints | None = None, rings: bool = False
    ) -> Floats:
        """Advance through each group's `stops`, and return the state at each: (row, cell, stop)."""
        rank = self._ranking(self.group if cells is None else self.group[cells])
        rows = len(self.state) if rings else self.kernel.states
        record = np.zeros((rows, len(rank), stops.shape[1]))
        stops = np.ascontiguousarray(stops, dtype=np.int64)
        self._run(rank if cells is None else cells[rank], begin, stops[:, -1], stops, record)
        if (rank[1:] > rank[:-1]).all():
            return record
        place = np.empty_like(rank)
        place[rank] = np.arange(len(rank))
        return record.take(place, axis=1)

    def _ranking(self, group: Ints) -> Ints:
        if (group[1:] >= group[:-1]).all():
            return np.arange(len(group))
        small = len(self.shared) <= 2**16  # NumPy sorts 16-bit keys in linear time
        return np.argsort(group.astype(np.uint16) if small else group, kind="stable")

    def _sorted(self, cells: Ints | None) -> Ints:
        return (
            self._ranking(self.group) if cells is None else cells[self._ranking(self.group[cells])]
        )

    def _run(self, order: Ints, begin: Any, end: Any, stops: Ints, record: Floats) -> None:
        assert self.weights is not None
        function, widened = compiled(self.kernel)
        weights, depth = np.ascontiguousarray(self.weights.values), self.weights.values.shape[2]
        size = np.bincount(self.group[order], minlength=len(self.shared))
        begin, end = self.per_group(begin), self.per_group(end)
        groups = np.flatnonzero((size > 0) & ((end > begin) | (stops.size > 0)))
        last, length = np.cumsum(size)[groups], self.weights.length[groups]
        ring_first = np.minimum(weights.any(axis=1).argmax(axis=1)[groups], length - 1)
        zero = np.zeros_like(groups)
        fields = last - size[groups], last, groups, begin[groups], zero, zero, zero, zero
        segments = np.stack([*fields, length, ring_first], axis=1)
        todo = Segment(*segments.T)  # views
        end, period = end[groups], self.table.period[groups]
        cost = (size[groups] + PACK) * (1 + self.kernel.rings * (length - ring_first) // 16)

        # A long ring is walked in narrower blocks, so that it stays in the fastest cache.
        block = 1 if self.alone else BLOCK if depth <= 16 else STRIP
        scratch = np.zeros(self.kernel.rings * depth * max(block, STRIP) + 8)
        scratch = scratch[-_address(scratch) % 64 // 8 :]
        arrays = self.state, self.lane_numbers, self.shared, weights, record, scratch
        fixed = [*map(_address, arrays)]
        sizes = len(self.group), len(order), stops.shape[1], depth, len(record) > self.kernel.states
        pack = PACK if widened and not self.alone else 1

        done = 0
        while done < len(groups):
            CHECKPOINT.get()()
            batch = slice(done, done + 1024)
            steps = np.minimum(end[batch] - todo.begin[batch], 1 + _WORK // cost[batch])
            wraps = (period[batch] > 0) & (period[batch] <= np.minimum(steps, WINDOW))
            steps = np.where(wraps, steps, np.minimum(steps, WINDOW))
            rows = np.where(wraps, period[batch], steps)
            # Take segments while they fit, up to the first that this window does not finish.
            fits = (np.cumsum(rows) <= WINDOW) & (np.cumsum(steps * cost[batch]) <= _WORK)
            fits[1:] &= (todo.begin[batch] + steps == end[batch])[:-1]
            fits[0] = True
            n = len(fits) if fits.all() else int(fits.argmin())
            batch, steps, rows = slice(done, done + n), steps[:n], rows[:n]
            todo.end[batch] = todo.begin[batch] + steps
            todo.rows[batch], todo.row[batch] = rows, np.cumsum(rows) - rows

            table = self._tabulate(Segment(*segments[batch].T))
            columns = np.array([_address(column) for column in table], dtype=np.uintp)
            pointers = map(_address, (segments[batch], order, stops, columns))
            function(*Arguments(*pointers, *fixed, n, *sizes, block, pack))
            todo.begin[batch] = todo.end[batch]
            done += n - int(todo.end[done + n - 1] < end[done + n - 1])

    def _tabulate(self, batch: Segment) -> list[Floats]:
        if not self.kernel.columns:
            return []
        if len(batch.group) == 1:
            group, steps = batch.group[0], np.arange(batch.begin[0], batch.begin[0] + batch.rows[0])
        else:
            group = np.repeat(batch.group, batch.rows)
            steps = np.arange(len(group)) + np.repeat(batch.begin - batch.row, batch.rows)
        table = [np.ascontiguousarray(c, dtype=float) for c in self.table.rows(group, steps)]
        assert [column.shape for column in table] == [steps.shape] * self.kernel.columns
        return table


def _address(array: NDArray[Any]) -> int:
    return array.__array_interface__["data"][0]

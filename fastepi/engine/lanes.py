"""Run a kernel on many cells, a window of its table at a time, so memory never grows with time."""

import ctypes
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from threading import Thread
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Bools, Floats, Ints
from ..compiler.codegen.native import HEARD_WITHIN
from ..compiler.codegen.staging import CACHE_LINE
from ..memory import check_room
from .driver import compiled
from .kernel import AGES_IN_A_STEP, BLOCK, Arguments, Kernel, OwnClock, Segment
from .windows import next_window

Steps: TypeAlias = int | Ints  # one number of steps for all groups, or one for each

_CALL_SECONDS = 0.25  # the aim for one call of the driver, which nothing can interrupt
_SIMILAR_STEPS = 0.05  # own clocks that differ by less are sorted by their delay instead
NOTHING = np.empty((0, 0), np.int64)  # for an argument of the driver that a call does not use

# Called between windows, with the cell-steps since the last call. It may raise to abandon the run.
CHECKPOINT: ContextVar[Callable[[int], None]] = ContextVar("checkpoint", default=lambda _: None)


class Table(NamedTuple):
    """The values that a group's cells share at each step."""

    rows: Callable[[int | Ints, Ints], Sequence[Floats]]  # (group or groups, steps) -> columns
    period: Ints  # for each group, after how many steps the rows repeat; 0 for never


class Weights(NamedTuple):
    """How each group sums its rings."""

    values: Floats  # (groups, weight sets, sums, depth), the latest first
    length: Ints  # of each group's rings

    def ages(self) -> Ints:
        """Return the first age that has a weight and the one after the last: (group, set, 2)."""
        weighted = np.asarray(self.values.any(axis=2))
        first = weighted.argmax(axis=-1)
        last = weighted.shape[-1] - weighted[..., ::-1].argmax(axis=-1)
        return np.stack([first, np.where(weighted.any(axis=-1), last, 0)], axis=-1)


class Work(NamedTuple):
    """Cells in the order in which the driver takes them, cut into segments."""

    order: Ints
    rank: Ints | None  # what sorted them, if anything had to
    segments: Ints  # (segment, Segment); `end` is where each is to arrive at last
    ages: Ints
    clocks: Ints = NOTHING  # (cell in order, OwnClock)

    def places(self, stops: Ints) -> Ints:
        """Return each cell's place in a record: among these cells, or without `stops` among all."""
        if not stops.size:
            return self.order
        return np.arange(len(self.order)) if self.rank is None else self.rank


@dataclass
class Lanes:
    """Cells, sorted into groups that share a table and a clock."""

    kernel: Kernel
    state: Floats  # (rows + rings * depth, cells), C-contiguous; advancing changes it in place
    lane_numbers: Sequence[Floats]
    shared: Floats  # (groups, numbers); one row if lanes have their own clocks
    constants: Floats
    group: Ints
    table: Table
    weights: Weights | None = None

    def __post_init__(self) -> None:
        """Compile the kernel, and lay out the arrays that every call of the driver takes."""
        kernel = self.kernel
        self.groups = len(self.table.period)
        weights = self.weights or Weights(np.zeros((self.groups, 0, 0, 1)), 0 * self.table.period)
        self._weights = np.ascontiguousarray(weights.values)
        self._ring_length = weights.length
        self._ages = weights.ages() if kernel.rings else np.zeros((self.groups, 0, 2), np.int64)
        self._depth = weights.values.shape[-1]
        self.lane_numbers = [np.ascontiguousarray(x, dtype=float) for x in self.lane_numbers]
        self._saw_failure, self._is_stopped = np.zeros((2, 1), dtype=np.int64)
        self._held: list[object] = []  # memory that the driver has been given the address of
        self._prepare()

    @property
    def saw_failure(self) -> bool:
        """Whether any value that it has recorded is not finite."""
        return bool(self._saw_failure[0])

    def per_group(self, steps: Steps) -> Ints:
        """Return a number of steps as an array with a value for each group."""
        return np.full(self.groups, steps, dtype=np.int64)

    def rows_in_use(self) -> Bools:
        """Say which rows of the state each group uses: (row, group).

        A group with short rings leaves the last rows of each untouched.
        """
        ages = np.tile(np.arange(self._depth), len(self.kernel.rings))
        plain = np.ones((self.kernel.rows, self.groups), dtype=bool)
        return np.concatenate([plain, ages[:, None] < self._ring_length])

    def advance(
        self,
        begin: Steps,
        end: Steps,
        cells: Ints | None = None,
        kinds: Ints | None = None,
        record: Sequence[Floats] = (),
    ) -> None:
        """Take `cells` (all by default) from step `begin` to `end`, each given for each group.

        If the cells are of several `kinds`, `end` has a row for each kind. A body that writes a
        `record` by itself needs an array (cell, time) of all the cells for each row.
        """
        self._run(self._work(begin, end, cells, kinds), record=record)

    def record(
        self, begin: Steps, stops: Ints, cells: Ints | None = None, rings: bool = False
    ) -> Floats:
        """Advance through each group's `stops`, and return the state at each: (row, cell, stop)."""
        shape = (len(self.group if cells is None else cells), stops.shape[1])
        if rings:  # short rings leave rows unwritten
            record = np.zeros((len(self.state), *shape))
        else:
            record = np.empty((self.kernel.rows, *shape))
        self.record_into(begin, stops, record, cells)  # type: ignore[arg-type]
        return record

    def record_into(
        self, begin: Steps, stops: Ints, rows: Sequence[Floats], cells: Ints | None = None
    ) -> None:
        """Do as `record` for the first rows, each into its own array (cell, stop)."""
        if len(rows) < self.kernel.rows:
            unwanted = np.broadcast_to(np.empty(stops.shape[1]), rows[0].shape)
            rows = [*rows, *[unwanted] * (self.kernel.rows - len(rows))]
        stops = np.ascontiguousarray(stops, dtype=np.int64)
        self._run(self._work(begin, stops[:, -1], cells, None), stops, rows)

    # Cutting the cells into segments.

    def _work(self, begin: Steps, end: Steps, cells: Ints | None, kinds: Ints | None) -> Work:
        """Return the work of taking these cells from `begin` to `end`.

        On a shared clock, a segment has the cells of one group and kind.
        """
        if self.kernel.own_clocks:
            return self._work_by_block(begin, end, cells, kinds)
        if self.groups == 1 and kinds is None:
            order = np.arange(len(self.group)) if cells is None else np.ascontiguousarray(cells)
            begin, end = np.asarray(begin).item(), np.asarray(end).item()
            one = Segment(0, len(order), 0, self._ring_length[0], begin, end, row=0, rows=0, stop=0)
            return Work(order, None, np.array([one], np.int64)[: len(order)], self._ages)
        rank, order, sizes = self._all_sorted if cells is None else self._sorted(cells, kinds)
        ends = end if kinds is None else np.asarray(end)[: len(sizes)]
        (present,) = sizes.ravel().nonzero()
        groups = present % self.groups
        last, zeros = sizes.cumsum()[present], 0 * present
        segments = Segment(
            first=last - sizes.take(present),
            last=last,
            group=groups,
            ring_length=self._ring_length[groups],
            begin=self.per_group(begin)[groups],
            end=np.full(sizes.shape, ends).take(present),
            row=zeros,
            rows=zeros,
            stop=zeros,
        )
        return Work(order, rank, _side_by_side(segments), self._ages)

    def _sorted(self, cells: Ints, kinds: Ints | None) -> tuple[Ints | None, Ints, Ints]:
        """Sort cells by kind and group.

        Return the permutation (None if they are in order), the sorted cells, and their count by
        (kind, group).
        """
        key = self.group[cells] if kinds is None else self.group[cells] + self.groups * kinds
        n_kinds = 1 if kinds is None else int(kinds.max()) + 1
        sizes = np.bincount(key, minlength=n_kinds * self.groups).reshape(n_kinds, self.groups)
        if (key[1:] >= key[:-1]).all():
            return None, np.ascontiguousarray(cells), sizes
        small = sizes.size <= 2**16  # NumPy sorts 16-bit keys in linear time
        rank = np.argsort(key.astype(np.uint16) if small else key, kind="stable")
        return rank, cells[rank], sizes

    @cached_property
    def _all_sorted(self) -> tuple[Ints | None, Ints, Ints]:
        """What `_sorted` returns for all the cells, which most calls take."""
        return self._sorted(np.arange(len(self.group)), None)

    def _work_by_block(
        self, begin: Steps, end: Steps, cells: Ints | None, kinds: Ints | None
    ) -> Work:
        """Return the work for lanes with own clocks, in which each segment is one block.

        A block takes as long as its slowest lane, so like goes with like.
        """
        cells = np.arange(len(self.group)) if cells is None else cells
        groups = self.group[cells]
        begins = self.per_group(begin)[groups]
        ends = self.per_group(end)[groups] if kinds is None else np.asarray(end)[kinds, groups]
        steps = np.maximum(ends - begins, 0)
        lengths = self._ring_length[groups]
        if self.kernel.rings:
            rank = np.lexsort((lengths, np.log1p(steps) // _SIMILAR_STEPS))
        else:
            rank = np.argsort(steps)
        clocks = _side_by_side(OwnClock(groups, lengths, begins, steps, stop=0 * steps))[rank]
        clock = OwnClock(*clocks.T)

        firsts = np.arange(0, len(cells), BLOCK)
        zeros = np.zeros_like(firsts)
        segments = Segment(
            first=firsts,
            last=np.minimum(firsts + BLOCK, len(cells)),
            group=np.arange(len(firsts)),
            ring_length=np.maximum.reduceat(clock.ring_length, firsts),
            begin=zeros,
            end=np.maximum.reduceat(clock.steps, firsts),
            row=zeros,
            rows=zeros,
            stop=zeros,
        )
        youngest = np.minimum.reduceat(self._ages[clock.group, :, 0], firsts)
        oldest = np.maximum.reduceat(self._ages[clock.group, :, 1], firsts)
        ages = np.stack([youngest, oldest], axis=-1)
        return Work(cells[rank], rank, _side_by_side(segments), ages, clocks)

    # Calling the driver.

    def _run(self, work: Work, stops: Ints = NOTHING, record: Sequence[Floats] = ()) -> None:
        """Do the work, and write the state at the `stops` to the `record`."""
        self._drive(self._arguments(work, stops, record), work)

    def _drive(self, arguments: Arguments[int], work: Work) -> None:
        """Call the driver, a window at a time, until each segment is at its end."""
        kernel = self.kernel
        if kernel.listens and {Segment(*x).end for x in work.segments.tolist()} == {1}:
            return self._launch(arguments, work.segments)  # one step is not cut into windows
        fields = Segment(*work.segments.T)
        segments = work.segments if arguments.n_stops else work.segments[fields.end > fields.begin]
        fields = Segment(*segments.T)
        end = fields.end.copy()
        cost = self._cost_of_a_step(fields, work.ages)
        # Without a table there is nothing to outgrow a window, as if one row repeated.
        period = self.table.period[fields.group] if self.kernel.columns else np.ones_like(end)

        done = 0
        while done < len(segments):
            left = end[done:] - fields.begin[done:]
            pace, columns = self._code.pace, self.kernel.columns
            steps, rows = next_window(
                left, period[done:], cost[done:], pace, columns, kernel.on_gpu
            )
            part = slice(done, done + len(steps))
            fields.end[part] = fields.begin[part] + steps
            fields.rows[part] = rows
            fields.row[part] = rows.cumsum() - rows
            self._call(arguments, segments[part], cell_steps=int(steps @ cost[part]))
            CHECKPOINT.get()(int(steps @ (fields.last[part] - fields.first[part])))
            fields.begin[part] = fields.end[part]
            last_is_unfinished = steps[-1] < left[len(steps) - 1]
            done = part.stop - int(last_is_unfinished)

    def _cost_of_a_step(self, segments: Segment[Ints], ages: Ints) -> Ints:
        """Return what one step of each segment costs, in cell-steps."""
        lanes = -(-(segments.last - segments.first) // self.kernel.width) * self.kernel.width
        if not self.kernel.rings or self.kernel.own_ages:
            return lanes
        summed = np.ptp(ages[segments.group], axis=-1)[:, self.kernel.rings].sum(axis=1)
        return lanes * (1 + summed // AGES_IN_A_STEP)

    def _arguments(self, work: Work, stops: Ints, record: Sequence[Floats]) -> Arguments[int]:
        """Return the driver's arguments for all the work at once, without segments or a table."""
        self._held = []
        self._held += (rows := self._record_at(record)), (places := work.places(stops))
        at, (scratch, workspace) = self._address, self._room()
        return Arguments(
            segments=0,
            clocks=at(work.clocks),
            order=at(work.order),
            stops=at(stops),
            ages=at(work.ages),
            own_ages=at(self._ages),
            columns=0,
            lane_numbers=self._addresses(self.lane_numbers),
            shared=at(self.shared),
            constants=at(self.constants),
            weights=at(self._weights),
            state=at(self.state),
            record=at(rows),
            record_places=at(places),
            saw_failure=at(self._saw_failure),
            is_stopped=at(self._is_stopped),
            scratch=scratch,
            workspace=workspace,
            n_segments=len(work.segments),
            n_cells=len(self.group),
            n_stops=stops.shape[1],
            depth=self._depth,
            record_rings=len(record) > self.kernel.rows,
        )

    def _addresses(self, arrays: Sequence[Floats]) -> int:
        """Return the address of a list of the arrays' addresses."""
        self._held += arrays, (listed := np.array([*map(self._address, arrays)], np.int64))
        return self._address(listed)

    def _call(self, arguments: Arguments[int], segments: Ints, cell_steps: int) -> None:
        """Run the driver on one window, and time it to find the size of the next."""
        held, columns = len(self._held), self._addresses(self._tabulate(Segment(*segments.T)))
        started = time.perf_counter()
        self._launch(arguments._replace(n_segments=len(segments), columns=columns), segments)
        seconds = time.perf_counter() - started
        del self._held[held:]
        pace = int(cell_steps * _CALL_SECONDS / seconds)
        # A short call is mostly overhead, so it shows only the least that the pace can be.
        self._code.pace = pace if seconds > _CALL_SECONDS / 1000 else max(pace, self._code.pace)

    # What the lanes of a GPU do otherwise.

    def _prepare(self) -> None:
        """Compile the kernel, and make room for the rings and the large arrays of one block."""
        kernel = self.kernel
        self._code = compiled(kernel)
        own_weights = kernel.weight_sets * kernel.sums if kernel.own_clocks else 0
        self._scratch = _aligned_zeros((len(kernel.rings) + own_weights) * self._depth * BLOCK)
        self._workspace = _aligned_zeros(self._code.workspace // 8)

    def _room(self) -> tuple[int, int]:
        """Return the addresses of the scratch memory and of the workspace."""
        return address(self._scratch), address(self._workspace)

    def _address(self, array: np.ndarray) -> int:
        """Return the address at which the driver finds an array."""
        return address(array)

    def _record_at(self, record: Sequence[Floats]) -> Ints:
        """Return the driver's argument `record`, for an array (cell, stop) for each row."""
        if isinstance(record, np.ndarray):  # which may have a million rows
            firsts = address(record) + record.strides[0] * np.arange(len(record))
            return _side_by_side([firsts, np.full(len(record), record.shape[2])])
        return np.array([(address(row[:1]), row.strides[0] // 8) for row in record], np.int64)

    def _launch(self, arguments: Arguments[int], segments: Ints) -> None:
        """Run the driver on these segments, which moves their `stop` on."""
        if self._code.may_loop and not self.kernel.listens:
            return self._run_on_a_thread(arguments._replace(segments=address(segments)))
        self._code.run(address(segments), *arguments[1:])

    def _run_on_a_thread(self, arguments: Arguments[int]) -> None:
        """Run the driver while this thread listens for Ctrl-C, since a step may take any time.

        The thread keeps the lanes and what they hold alive, even if a step never ends.
        """
        thread = Thread(target=lambda: self._code.run(*arguments), daemon=True)
        thread.start()
        try:
            thread.join(HEARD_WITHIN)
            while thread.is_alive():
                CHECKPOINT.get()(0)
                thread.join(HEARD_WITHIN)
        except BaseException:
            self._is_stopped[0] = 1
            time.sleep(HEARD_WITHIN)  # for it to finish writing a record, which is about to go
            raise

    def _tabulate(self, segments: Segment[Ints]) -> list[Floats]:
        """Return the table's columns for one window: the rows of its segments, in turn."""
        if not self.kernel.columns:
            return []
        if len(segments.group) == 1:
            group = segments.group[0]
            steps = segments.begin[0] + np.arange(segments.rows[0])
        else:
            group = np.repeat(segments.group, segments.rows)
            steps = np.arange(len(group)) + np.repeat(segments.begin - segments.row, segments.rows)
        table = [np.ascontiguousarray(c, dtype=float) for c in self.table.rows(group, steps)]
        assert [column.shape for column in table] == [steps.shape] * self.kernel.columns
        return table


def _side_by_side(fields: Sequence[Ints]) -> Ints:
    """Return arrays of one length as the columns of one table, as the driver reads it."""
    return np.array(fields, dtype=np.int64).T.copy()


def address(array: np.ndarray) -> int:
    """Return the address in memory of a contiguous array."""
    assert array.flags.c_contiguous
    # It is the first field of NumPy's C struct. Asking NumPy would add 5% to a small call.
    return ctypes.c_size_t.from_address(id(array) + object.__basicsize__).value


def _aligned_zeros(size: int) -> Floats:
    """Return at least `size` zeros that start on a cache line, so no vector straddles two."""
    check_room(8 * size)
    memory = np.zeros(size + CACHE_LINE // 8)
    return memory[-address(memory) % CACHE_LINE // 8 :]

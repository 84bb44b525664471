"""Skip the steps of a cell that has begun to repeat itself, bit for bit.

When the table is periodic and a cell's whole state, rings included, returns to the same bits
after some whole periods, it will do so for ever, and whole cycles can be left out with no error.
When a cell is examined depends on its group alone, so its neighbours never change its result.
"""

from collections.abc import Sequence

import numpy as np

from .._types import Bools, Ints
from ..memory import FLOATS_AT_ONCE
from .lanes import Lanes

_LONGEST_CYCLE = 12  # in periods; rounding seldom settles into a longer one
_LEAST_PAUSE = 2048  # steps between examinations, which cost about as much as this many
_PAUSE_IN_EXAMINATIONS = 4  # a pause is also this many times as long as an examination
_PAUSE_IN_RUN = 4  # and at least one part in this many of the run so far


class Leaper:
    """Advances `lanes` from step 0, and skips whole cycles of the cells that have one.

    `tallies` are the rows that the rest of the state does not read: running extremes, and the
    running sums, which `sums` lists again.
    """

    def __init__(self, lanes: Lanes, tallies: Sequence[int] = (), sums: Sequence[int] = ()) -> None:
        self.lanes = lanes
        self.tallies = np.array(tallies, np.int64)
        self.sums = np.array(sums, np.int64)
        self.now = lanes.per_group(0)
        self.cycle = np.zeros(len(lanes.group), dtype=np.int64)  # in periods; 0 if none is known
        # Without forcing any number of steps is a period, and this one has many divisors.
        self.period = np.where(lanes.table.period == 1, _LONGEST_CYCLE, lanes.table.period)
        self.examination = _LONGEST_CYCLE * self.period  # its length in steps
        self.pause = np.maximum(_LEAST_PAUSE, _PAUSE_IN_EXAMINATIONS * self.examination)
        self.due = self.pause.copy()

    def advance(self, end: Ints) -> None:
        """Take every cell to its group's step in `end`."""
        self._skip(np.flatnonzero(self.cycle), end)
        cells = np.flatnonzero(self.cycle == 0)
        while len(cells):
            examined = self._advance_to_examination(cells, end)
            cells = cells[examined[self.lanes.group[cells]]] if examined.any() else cells[:0]
            if len(cells):
                self._examine(cells, examined)
                self._skip(cells[self.cycle[cells] > 0], end)
                cells = cells[self.cycle[cells] == 0]
        self.now = end

    def _advance_to_examination(self, cells: Ints, end: Ints) -> Bools:
        """Advance to each group's next examination, or to the end if none is worth making.

        Return, for each group, whether it has stopped for one.
        """
        start = np.maximum(self.due, self.now)
        worthwhile = (self.period > 0) & (start + 2 * self.examination <= end)
        worthwhile &= not self.lanes.kernel.on_gpu  # whose states would have to be fetched
        until = np.where(worthwhile, start, end)
        everyone = len(cells) == len(self.cycle)
        self.lanes.advance(self.now, until, None if everyone else cells)
        self.now = until
        return worthwhile

    def _examine(self, cells: Ints, groups: Bools) -> None:
        """Step on, and note after how many periods each cell is first back at the same bits."""
        at_once = max(1, FLOATS_AT_ONCE // (_LONGEST_CYCLE * len(self.lanes.state)))
        for some in np.split(cells, range(at_once, len(cells), at_once)):
            self.cycle[some] = self._cycles(some)

        self.now = np.where(groups, self.now + self.examination, self.now)
        pause = np.maximum(self.pause, self.now // _PAUSE_IN_RUN)
        self.due = np.where(groups, self.now + pause, self.due)

    def _cycles(self, cells: Ints) -> Ints:
        """Step the cells on, and return the periods after which each first recurs; 0 for never."""
        lanes = self.lanes
        before = lanes.state[:, cells].view(np.int64)
        stops = self.now[:, None] + np.outer(self.period, np.arange(1, _LONGEST_CYCLE + 1))
        after = lanes.record(self.now, stops, cells, rings=True).view(np.int64)
        same = after == before[:, :, None]
        same[self.tallies] = True
        if lanes.kernel.rings:
            same[~lanes.rows_in_use()[:, lanes.group[cells]]] = True
        is_back = same.all(axis=0)
        return np.where(is_back.any(axis=1), is_back.argmax(axis=1) + 1, 0)

    def _skip(self, cells: Ints, end: Ints) -> None:
        """Take cells that have a cycle to the end, stepping only what whole cycles leave over."""
        if not len(cells):
            return
        lanes = self.lanes
        periods = self.cycle[cells]
        # These are over (periods in a cycle, group).
        length = np.maximum(np.arange(_LONGEST_CYCLE + 1)[:, None] * self.period, 1)
        cycles, rest = np.divmod(end - self.now, length)
        if len(self.tallies):  # they must see one whole cycle
            sums = np.ix_(self.sums, cells)
            earlier = lanes.state[sums]
            lanes.state[sums] = 0
            lanes.advance(self.now, self.now + length * (cycles > 0), cells, periods)
            lanes.state[sums] = earlier + lanes.state[sums] * cycles[periods, lanes.group[cells]]
        lanes.advance(self.now, self.now + rest, cells, periods)

"""How much to hand the driver in one call, so that its table stays small and Ctrl-C is heard."""

import numpy as np

from .._types import Ints

WINDOW = 2**15  # rows of the table in one call; a few columns of it then fit in a core's cache
_MOST_VALUES = 2**22  # in it, where each of many groups has its own wave
_MOST_SEGMENTS = 1024  # to look ahead, so that planning a window stays cheap beside running it
_ON_A_GPU = 32  # times as many rows and segments, since only 10⁵ cells at once keep it busy


def next_window(
    left: Ints, period: Ints, cost: Ints, most_work: int, columns: int, on_gpu: bool
) -> tuple[Ints, Ints]:
    """Return the steps, and the rows of the table, of as many segments as fit in one call.

    Each segment has `left` steps to take, at `cost` cell-steps each, and its rows repeat after
    `period` steps, if that is not 0. Only the last segment may be left unfinished.
    """
    room = _ON_A_GPU if on_gpu else 1
    left, period, cost = (x[: room * _MOST_SEGMENTS] for x in (left, period, cost))
    # A GPU's pace is that of many threads, and a few take as long as they.
    steps = np.minimum(left, np.minimum(1 + most_work // cost, room * WINDOW if on_gpu else left))
    window = min(room * WINDOW, _MOST_VALUES // max(columns, 1))
    tabulated = np.minimum(steps, window)
    wraps = (period > 0) & (period <= tabulated)
    steps = np.where(wraps, steps, tabulated)
    rows = np.where(wraps, period, steps)
    if len(left) == 1:
        return steps, rows
    has_room = (rows.cumsum() <= window) & ((steps * cost).cumsum() <= most_work)
    finishes = steps == left
    joins = has_room[1:] & finishes[:-1]
    count = 1 + (len(joins) if joins.all() else int(joins.argmin()))
    return steps[:count], rows[:count]

"""Find the infection-free attractor. It does not depend on transmission, so cells share it."""

from typing import Any, NamedTuple

import numpy as np

from ..engine.driver import Inputs, Update
from ..engine.lanes import Floats, Ints
from ..sweep.binding import bind
from ..sweep.cells import Cells
from ..systems.program import Frame, Program

_MERGED, _STALLED = 1e-13, 1e-10


class Search(NamedTuple):
    """The options of the threshold verbs."""

    t_end: float | None = None  # only for coefficients without a period
    window: float | None = None
    given_start: bool = False  # if so, the cells hold it, under the keys of `free_key`
    patience: int = 1  # multiplies the steps allowed for an average to converge


class Settled(NamedTuple):
    states: Floats  # (state, start, run, orbit), at step 0
    merged: Any  # for each orbit, whether the starts have become one
    still: Any  # and whether that one is a fixed point
    steps: Ints
    orbit: Ints  # for each cell, its orbit


def free_key(state: str) -> str:
    return f"@infection_free.{state}"


def starts(cells: Cells, search: Search) -> Floats:
    """(state, start, cell). Two, distant and not round: S = 1 can be an unstable fixed point."""
    equations = cells.equations
    x = np.zeros((len(equations.states), 1 if search.given_start else 2, len(cells)))
    for k, name in enumerate(equations.states):
        if name not in equations.infected:
            low, high = 0.1372 + 0.1 * (0.618 * k % 1), 0.8713 + 0.1 * (0.414 * k % 1)
            x[k] = cells.each(free_key(name)) if search.given_start else [[low], [high]]
    return x


def free_cells(cells: Cells, search: Search) -> tuple[Cells, Ints]:
    """The distinct infection-free systems, and which one each cell has."""
    equations = cells.equations
    cured = cells.fixing(dict.fromkeys((*equations.transmission, *equations.infection_only), 1.0))
    return cured.distinct(also=[free_key(name) for name in equations.states])


def uninfected(inputs: Inputs, program: Program) -> Update:
    frame = Frame(inputs, program)
    return Update(frame.cured(frame.step(frame.cured(frame.x))[0]))


def gap(x: Floats, earlier: Floats) -> Floats:
    """The relative distance between the starts in `x` (state, start, ...).

    A state that is dying out in both is measured against the others, or 1.
    """
    size, before = np.abs(x).max(axis=1), np.abs(earlier).max(axis=1)
    apart = np.where(size == 0, 0, np.abs(x[:, 0] - x[:, -1]) / size)
    dying = np.where(size < 0.99 * before, 100 * size / np.maximum(size.max(axis=0), 1), np.inf)
    return np.minimum(apart, dying).max(axis=0)


def settle(cells: Cells, search: Search, delays: Floats) -> Settled:
    """Run each start up to step 0 from ever further back, until the starts merge or cease to close.

    This only saves time: whoever goes on from here checks that the answer has converged.
    """
    free, orbit = free_cells(cells, search)
    copies = len(delays) if free.waves else 1  # without forcing, every phase is the same
    first = np.repeat(starts(free, search)[:, :, None], copies, axis=2)
    if search.given_start:  # set it beside itself, started a little later
        first = np.repeat(first, 2, axis=1)
    runs = free.shifted(delays[:copies]).tiled(2)
    lanes = bind(runs, uninfected, first.reshape(len(first), -1).copy(), rings=0)
    x = lanes.state.reshape(first.shape)
    index = np.arange(len(runs)).reshape(first.shape[1:])

    patience = np.maximum(4096, 64 * cells.longest_period(0.0) / cells.h)[free.group]
    best, strikes = np.full(len(free), np.inf), np.zeros(len(free), dtype=int)
    steps, active = np.zeros(len(free), dtype=np.int64), np.arange(len(free))
    length = 64
    while len(active):
        earlier, x[..., active] = x[..., active], first[..., active]
        if search.given_start:
            lanes.advance(-length, 0, index[0][:, active].ravel())
            lanes.advance(-length // 2, 0, index[1][:, active].ravel())
        else:
            lanes.advance(-length, 0, index[..., active].ravel())
        now = gap(x[..., active], earlier).max(axis=0)
        closing = now < 0.99 * best[active]
        strikes[active] = np.where(closing, 0, strikes[active] + 1)
        best[active], steps[active] = np.where(now <= best[active], now, best[active]), length
        stuck = (strikes[active] >= 2) & (length >= patience[active])
        stuck |= length >= np.clip(64 * patience[active], 2**22, 2**26)
        done = ~(now > _MERGED) | (~closing & (now < _STALLED)) | stuck
        best[active[done]] = now[done]
        active, length = active[~done], 4 * length
    merged, still = best < _STALLED, np.zeros(len(free), dtype=bool)
    if not free.waves and not cells.equations.custom:  # a user's orbit may feel transmission
        point = x[:, :1].copy()
        lanes.advance(0, 1)
        pair = np.concatenate([point, x[:, :1]], axis=1)
        still = merged & (gap(pair, 2 * pair)[0] < _MERGED)
    x = np.broadcast_to(x, (*x.shape[:2], len(delays), len(free)))
    return Settled(x[:, : 1 if search.given_start else 2], merged, still, steps, orbit)

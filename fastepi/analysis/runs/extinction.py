"""Run each cell many times, each run until its infection is gone or is established."""

import enum
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.keys import STREAM
from ...batch.plan import Plan
from ...compiler.rows import Rows, each, total
from ...compiler.staging import most, select
from ...engine.kernel import BLOCK, Update
from ...parameters.lines import oldest_age
from .stepping import start

ESTABLISHED = "@established"

_MOST_RUNS, _MOST_FLOATS = 2**16, 2**22  # at once: their states stay in the cache
# Runs that have ended are dropped after so many steps, and then after each such share of the time
# so far. So a run is stepped little longer than it lasts, and dropping costs little.
_LEAST_STEPS, _SHARE = 8, 1 / 8
_Z = 1.959963984540054  # of a two-sided 95% interval


class _Fate(enum.IntEnum):
    GOING = 0
    GONE = 1
    ESTABLISHED = 2
    FAILED = 3


class Extinction(NamedTuple):
    probability: Floats
    probability_lower: Floats
    probability_upper: Floats
    mean_time: Floats


def extinctions(
    plan: Plan, batch: Batch, t_end: float, repeats: range | Ints, carriers: tuple[str, ...]
) -> Extinction:
    """A cell with a failed run is NaN. `carriers` are the delays that infection waits in."""
    floats = batch.equations.size + len(batch.per_cell) + len(batch.equations.rings) * batch.depth
    at_once, runs = max(BLOCK, min(_MOST_RUNS, _MOST_FLOATS // floats)), len(batch) * len(repeats)
    gone, steps, failed = np.zeros((3, len(batch)))
    for first in range(0, runs, at_once):
        cell, turn = np.divmod(np.arange(first, min(first + at_once, runs)), len(repeats))
        streams = (
            repeats.start + repeats.step * turn if isinstance(repeats, range) else repeats[turn]
        )
        part = batch.take(cell).with_numbers({STREAM: streams.astype(float)})
        fate, taken = _fates(plan, part, t_end, carriers)
        is_gone = fate == _Fate.GONE
        for sums, own in (gone, is_gone), (steps, is_gone * taken), (failed, fate == _Fate.FAILED):
            sums += np.bincount(cell, own, len(batch))

    gone[failed > 0] = np.nan
    with np.errstate(invalid="ignore"):
        mean_time = steps / gone * batch.by_cell(batch.h)
    return Extinction(gone / len(repeats), *wilson(gone, len(repeats)), mean_time)


def wilson(count: Floats, trials: int) -> tuple[Floats, Floats]:
    """The 95% limits of a probability (Wilson 1927)."""

    def lower(count: Floats) -> Floats:
        spread = _Z * np.sqrt(count * (trials - count) / trials + _Z**2 / 4)
        return count**2 / trials / (count + _Z**2 / 2 + spread)

    return lower(count), 1 - lower(trials - count)


def _fates(
    plan: Plan, batch: Batch, t_end: float, carriers: tuple[str, ...]
) -> tuple[Floats, Floats]:
    """Of each lane's run, and its steps until then."""
    rings, reaches = _where_it_waits(batch, carriers)
    state = start(plan, batch, fate=0.0, steps=0.0, waiting=0.0)
    for own, reach in zip(rings, reaches.values(), strict=True):
        is_held = state.history[own].any(axis=(0, 1))
        state["waiting"] = np.maximum(state["waiting"], reach * is_held)
    infection = state["x"][list(batch.equations.infected_rows)].sum(axis=0)
    established = batch.each(ESTABLISHED)
    state["fate"] = np.select(
        [infection <= 0, infection >= established], [_Fate.GONE, _Fate.ESTABLISHED]
    )

    lanes = bind(
        batch, _until_it_ends, state, rings, per_cell={ESTABLISHED: established, **reaches}
    )
    now, end, going = 0, batch.steps(t_end), np.flatnonzero(state["fate"] == _Fate.GOING)
    while len(going):
        later = now + max(_LEAST_STEPS, batch.depth, int(_SHARE * now))
        lanes.advance(np.minimum(now, end), np.minimum(later, end), going)
        going = going[(state["fate"][going] == _Fate.GOING) & (end[batch.group[going]] > later)]
        now = later
    return state["fate"], state["steps"]


def _where_it_waits(
    batch: Batch, carriers: tuple[str, ...]
) -> tuple[tuple[range, ...], dict[str, Floats]]:
    """For each carrier its rings, and how many steps it holds a value for."""
    rings: list[range] = []
    reaches, first = {}, 0
    for delayed in batch.equations.delays:
        if delayed.name in carriers:
            reach = np.zeros(batch.groups)
            for line in delayed.lines:
                weights = line.weights(batch.h, batch.shape_by_group(line))
                reach = np.maximum(reach, oldest_age(weights))
            reaches[f"@reach{len(rings)}"] = reach[batch.group]
            rings.append(range(first, first + delayed.size))
        first += delayed.size
    return tuple(rings), reaches


def _until_it_ends(frame: Frame, rings: tuple[range, ...]) -> Update:
    x, pushed = frame.step(frame.x, frame.past)
    waiting = frame["waiting"] - 1
    for k, own in enumerate(rings):
        is_empty = total(each(abs, Rows.of(pushed).take(own))).equals(0.0)
        waiting = most(waiting, select(is_empty, 0.0, frame.number[f"@reach{k}"]))

    infection, is_going = frame.infection(x), frame["fate"].equals(_Fate.GOING)
    fate = select(infection >= frame.number[ESTABLISHED], _Fate.ESTABLISHED, _Fate.GOING)
    fate = select((infection <= 0) & (waiting <= 0), _Fate.GONE, fate)
    fate = select(abs(total(x)) < np.inf, fate, _Fate.FAILED)
    return frame.update(
        pushed,
        x=each(partial(select, is_going), x, frame.x),  # an outbreak's loops would grow and grow
        waiting=waiting,
        fate=select(is_going, fate, frame["fate"]),
        steps=frame["steps"] + select(is_going, 1.0, 0.0),
    )

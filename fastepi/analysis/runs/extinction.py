"""Run each cell many times, each run until its infection is gone or is established.

Counts reach 0, but a pathogen in water only decays. So a run also ends when all but nothing is left
of its peak, and it has then been extinct since its last case. A *case* is an infected element that
is a whole number above 0, in a model that draws counts.
"""

import enum
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.keys import STREAM
from ...batch.layout import State
from ...batch.plan import Plan
from ...compiler.codegen.rows import Rows, each, total
from ...compiler.codegen.staging import Value, least, most, select
from ...engine.kernel import BLOCK, Update
from ...engine.lanes import Lanes
from ...memory import FLOATS_AT_ONCE
from ...parameters.clock import round_down
from ...parameters.lines import oldest_age
from ..tolerances import EPSILON, GONE, ROUNDING
from .stepping import start

ESTABLISHED = "@established"

_MOST_RUNS = 2**16  # at once: their states stay in the cache
# Runs that have ended are dropped after so many steps, and then after each such share of the time
# so far. So a run is stepped little longer than it lasts, and dropping costs little.
_LEAST_STEPS, _SHARE = 8, 1 / 8
_FAINT = ROUNDING  # of its peak: an infection that is smaller at the end has died out
_OVERTIME = 2**10  # lengths of a run, after which a reservoir that is still there counts as lasting
_Z = 1.959963984540054  # of a two-sided 95% interval


class _Fate(enum.IntEnum):
    """How one run stands: it goes on, or it has ended in one of three ways."""

    GOING = 0
    GONE = 1
    ESTABLISHED = 2
    FAILED = 3


class Extinction(NamedTuple):
    """For each cell: the share of runs that died out, its 95% limits, and when on average."""

    probability: Floats
    probability_lower: Floats
    probability_upper: Floats
    mean_time: Floats


class Ending(NamedTuple):
    """What the model's code says of how its infection can end."""

    rows: tuple[int, ...]  # of all the states that carry it
    cases: tuple[int, ...]  # those of `rows` that are no reservoir
    outbreak: tuple[int, ...]  # those that count towards `established`
    carriers: tuple[str, ...]  # the delays that it waits in
    thinned: tuple[int, ...]  # those of `rows` from which a binomial draw takes whole numbers
    has_counts: bool
    can_arrive: bool  # from outside, so that a run which has had none yet goes on
    outlasts_gaps: bool  # a run without infection goes on too, since an outbreak may yet come


def counted(
    plan: Plan, batch: Batch, t_end: float, repeats: range | Ints, ending: Ending, k: int, n: int
) -> Floats:
    """Run each cell on the k-th of n shares of the random streams `repeats`.

    Return for each cell the runs that died out, the sum of their steps, and the runs that failed.
    """
    repeats = repeats[k::n]
    floats = batch.equations.size + len(batch.per_cell) + len(batch.equations.rings) * batch.depth
    at_once = max(BLOCK, batch.room * min(_MOST_RUNS, FLOATS_AT_ONCE // floats))
    runs, sums = len(batch) * len(repeats), np.zeros((3, len(batch)))
    for first in range(0, runs, at_once):
        cell, turn = np.divmod(np.arange(first, min(first + at_once, runs)), len(repeats))
        streams = (
            repeats.start + repeats.step * turn if isinstance(repeats, range) else repeats[turn]
        )
        part = batch.take(cell).with_numbers({STREAM: streams.astype(float)})
        fate, taken = _fates(plan, part, t_end, ending)
        is_gone = fate == _Fate.GONE
        sums += [
            np.bincount(cell, x, len(batch))
            for x in (is_gone, is_gone * taken, fate == _Fate.FAILED)
        ]
    return sums


def extinctions(sums: Floats, runs: int, h: Floats) -> Extinction:
    """Return the estimates from what `counted` gives. A cell with a failed run is NaN."""
    gone, steps, failed = sums
    gone[failed > 0] = np.nan
    return Extinction(gone / runs, *wilson(gone, runs), steps / gone * h)


def wilson(count: Floats, trials: int) -> tuple[Floats, Floats]:
    """Return the 95% limits of a probability, from a `count` in so many trials (Wilson 1927)."""

    def lower(count: Floats) -> Floats:
        spread = _Z * np.sqrt(count * (trials - count) / trials + _Z**2 / 4)
        return count**2 / trials / (count + _Z**2 / 2 + spread)

    return lower(count), 1 - lower(trials - count)


def _fates(plan: Plan, batch: Batch, t_end: float, ending: Ending) -> tuple[Floats, Floats]:
    """Return the fate of each lane's run, and the steps after which its infection was gone."""
    rings, reaches = _where_it_waits(batch, ending.carriers)
    state = start(plan, batch, fate=0.0, steps=0.0, waiting=0.0, peak=0.0, seen=0.0, had_case=0.0)
    for own, reach in zip(rings, reaches.values(), strict=True):
        is_held = state.history[own].any(axis=(0, 1))
        state["waiting"] = np.maximum(state["waiting"], reach * is_held)
    carried, established = state["x"][list(ending.rows)], batch.each(ESTABLISHED)
    state["peak"] = carried.sum(axis=0)
    state["seen"] = np.where((state["peak"] > 0) | (state["waiting"] > 0), 1.0, 0.0)
    cases = state["x"][list(ending.cases)]
    state["had_case"] = ending.has_counts & ((cases >= 1) & (cases % 1 == 0)).any(axis=0)
    is_large = state["x"][list(ending.outbreak)].sum(axis=0) >= established
    is_free = (state["seen"] == 0) & (not ending.can_arrive)
    state["fate"] = np.select([is_free, is_large], [_Fate.GONE, _Fate.ESTABLISHED])

    numbers = {ESTABLISHED: established, **reaches}
    lanes = bind(batch, _until_it_ends, state, rings, ending, per_cell=numbers)
    now, end, going = 0, batch.steps(t_end), np.flatnonzero(state["fate"] == _Fate.GOING)
    while len(going):
        later = now + max(_LEAST_STEPS, batch.depth, int(_SHARE * now))
        fractions = state["x"][list(ending.thinned)][:, going] % 1
        lanes.advance(np.minimum(now, end), np.minimum(later, end), going)
        _check_not_stuck(batch, ending, fractions, state["x"][list(ending.thinned)][:, going])
        going = going[(state["fate"][going] == _Fate.GOING) & (end[batch.group[going]] > later)]
        now = later
    _settle_those_without_a_case(lanes, state, ending, end)
    return state["fate"], state["seen"]


def _check_not_stuck(batch: Batch, ending: Ending, fractions: Floats, later: Floats) -> None:
    """Refuse a count that keeps the fraction that it had some steps before."""
    is_stuck = (fractions > 0) & (np.abs(later % 1 - fractions) <= EPSILON * _LEAST_STEPS * later)
    if is_stuck.any():
        row, lane = np.argwhere(is_stuck)[0]
        raise ValueError(
            f"{batch.equations.elements[ending.thinned[row]]} is {later[row, lane]:.16g}, which is "
            "no count, and a draw never takes a fraction away, so it cannot die out; round its "
            "start and all that is added to it, as with np.round"
        )


def _settle_those_without_a_case(lanes: Lanes, state: State, ending: Ending, end: Ints) -> None:
    """Decide the runs that reach `end` with no case, by whether what is left of them fades away.

    They go on past the end for as long as that keeps falling and no new case appears. The tally
    "seen" is one past the last step that had a case.
    """
    last_seen, now = state["seen"].copy(), end
    going = np.flatnonzero((state["fate"] == _Fate.GOING) & (last_seen <= end[lanes.group]))
    before = np.full(len(going), np.inf)
    while len(going):
        left = state["x"][list(ending.rows)][:, going].sum(axis=0)
        is_quiet = state["seen"][going] == last_seen[going]
        is_faint = (left <= _FAINT * state["peak"][going]) & (state["waiting"][going] <= 0)
        state["fate"][going] = np.where(is_quiet & is_faint, _Fate.GONE, _Fate.GOING)
        is_open = (
            is_quiet & ~is_faint & (left < before) & (now < _OVERTIME * end)[lanes.group[going]]
        )
        going, before = going[is_open], left[is_open]
        later = now + np.maximum(_LEAST_STEPS, _SHARE * now).astype(np.int64)
        if len(going):
            lanes.advance(now, later, going)
        now = later


def _where_it_waits(
    batch: Batch, carriers: tuple[str, ...]
) -> tuple[tuple[range, ...], dict[str, Floats]]:
    """Return the rings of each delay that carries infection, and how many steps it holds a value.

    The steps are given for each cell, under the key by which `_until_it_ends` reads them.
    """
    rings: list[range] = []
    reaches, first = {}, 0
    for delayed in batch.equations.delays:
        if delayed.name in carriers:
            weights = (line.weights(batch.h, batch.shape_by_group(line)) for line in delayed.lines)
            reach = reduce(np.maximum, map(oldest_age, weights), np.zeros(batch.groups))
            reaches[f"@reach{len(rings)}"] = reach[batch.group]
            rings.append(range(first, first + delayed.size))
        first += delayed.size
    return tuple(rings), reaches


def _until_it_ends(frame: Frame, rings: tuple[range, ...], ending: Ending) -> Update:
    """Take one step of a run that is still going, and decide whether it has now ended.

    The tally "seen" is one past the last step that had a case. "waiting" counts the steps for
    which a delay still holds some infection.
    """
    x, pushed = frame.step(frame.x, frame.past)
    carried = Rows.of(x).take(ending.rows)
    left, is_going = total(carried), frame["fate"].equals(_Fate.GOING)
    peak, steps = most(frame["peak"], left), frame["steps"] + select(is_going, 1.0, 0.0)
    waiting = frame["waiting"] - 1
    for k, own in enumerate(rings):
        is_empty = total(each(abs, Rows.of(pushed).take(own))) <= GONE * peak
        waiting = most(waiting, select(is_empty, 0.0, frame.number[f"@reach{k}"]))

    cases = total(each(_as_case, x.take(ending.cases))) * float(ending.has_counts)
    had_case = most(frame["had_case"], least(cases, 1.0))
    is_there = (cases > 0.0) | (had_case.equals(0.0) & (left > _FAINT * peak))
    is_there |= (waiting > 0.0) & (left <= 0.0)

    is_large = total(x.take(ending.outbreak)) >= frame.number[ESTABLISHED]
    fate = select(is_large, _Fate.ESTABLISHED, _Fate.GOING)
    if not ending.outlasts_gaps:
        is_gone = (left <= GONE * peak) & (waiting <= 0.0)
        fate = select(is_gone & (peak > 0.0) if ending.can_arrive else is_gone, _Fate.GONE, fate)
    fate = select(abs(total(x)) < np.inf, fate, _Fate.FAILED)
    return frame.update(
        pushed,
        x=each(partial(select, is_going), x, frame.x),  # an outbreak's loops would grow and grow
        waiting=select(is_going, waiting, frame["waiting"]),
        peak=peak,
        had_case=had_case,
        seen=select(is_going & is_there, steps + 1, frame["seen"]),
        fate=select(is_going, fate, frame["fate"]),
        steps=steps,
    )


def _as_case(x: Value) -> Value:
    """Return `x` if it is a whole number above 0, and else 0."""
    return select(round_down(x).equals(x), most(x, 0.0), 0.0)

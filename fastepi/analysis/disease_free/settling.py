"""Follow each start of the disease-free system to its attractor.

Each *round* is a run twice as long as the last. After each, Newton's method is tried from the lanes
that do not oscillate, and its answer is accepted if the eigenvalues say that it attracts. A lane
that oscillates may be on a cycle of its own round such a point, so it runs on until it stops
oscillating or keeps its range.

A *lane* is one system with one start, and its *end* is where that leads. States are (row, lane),
with a row for each element. A row below GONE has died out, or is *gone*. The runs keep such a row
from underflow by multiplying it up, which is called a *lift*. A *clock* is a row that only counts
time, and never settles. `batch.waves` are the parameters that vary in time.
"""

import enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ..tolerances import CEILING, CLOSE, EPSILON, GONE, ROUNDING, SMALL
from ..vectors import put, relative_change, total
from .runs import FreeRuns, Run, has_period_map
from .solving import solved, suits_newton

FIRST_RUN = 240  # steps; a multiple of the common short cycles
_LEAST_ROUNDS, _MOST_ROUNDS = 6, 14  # the runs are then of 15,360 and of 2 million steps
_MOST_IDLE_ROUNDS = 2  # rounds without progress, after which a lane wanders
_EARLY_SOLVES = 2  # tries of Newton's method before a lane has run for the least rounds


class Fate(enum.IntEnum):
    """How a run of the disease-free system ends. The later ones are the better known."""

    UNUSED = 0  # an empty slot in an array of ends
    FAILED = 1  # the step broke down, or a state that can return never did
    OVERFLOWS = 2  # it swings wider than floats can hold
    ESCAPES = 3  # without bound
    WANDERS = 4  # on a cycle of its own, in chaos, or still on its way
    REPEATS = 5  # with the forcing, or after some steps
    STILL = 6  # at an equilibrium, with no forcing


class Ends(NamedTuple):
    """Where some starts have led.

    The axes "..." are (lane,) or (end, system). The fields after `peak` have only those.
    """

    x: Floats  # (row, ...): the state on the orbit at step 0
    peak: Floats  # (row, ...): the greatest size on the orbit
    fate: Ints  # values of Fate
    error: Floats  # of x, relative
    is_isolated: Bools  # whether its eigenvalues show that all nearby starts come to it
    has_crashed: Bools  # whether a state swings down to almost nothing

    @staticmethod
    def at(x: Floats, fate: Fate) -> "Ends":
        """Return ends that stand at `x`, all with this fate."""
        shape = x.shape[1:]
        return Ends(
            x, np.abs(x), np.full(shape, fate), np.zeros(shape), *np.full((2, *shape), False)
        )

    @staticmethod
    def unused(rows: int, ends: int, systems: int) -> "Ends":
        """Return empty slots for so many `ends` of each of so many `systems`."""
        return Ends.at(np.zeros((rows, ends, systems)), Fate.UNUSED)

    def put(self, systems: Ints, found: "Ends") -> None:
        """Overwrite the ends of these `systems` with `found`, and mark any further slots UNUSED."""
        self.fate[:, systems], self.is_isolated[:, systems] = Fate.UNUSED, False
        put([x[..., : len(found.fate), :] for x in self], systems, found)


def settle(
    batch: Batch, x: Floats, is_given: bool, is_linear: bool = False, ticks: Bools | bool = False
) -> Ends:
    """Return the end that each lane's start `x` (row, lane) leads to.

    If the user gave the starts (`is_given`), each is followed closely, and its zeros stay zero. If
    the system `is_linear`, Newton's method is tried before any run. `ticks` says for each row
    whether it is a clock. Those rows are returned as they started.
    """
    settling = _Settling(batch, x, is_given, np.broadcast_to(ticks, len(x)))
    if is_given or is_linear:  # a run would also leave a given orbit that repels
        settling.try_newton(settling.active, only_checks=not is_linear)
    for number in range(_MOST_ROUNDS):
        if len(settling.active):
            settling.run(number)
    settling.ends.x[:] = np.where(settling.is_clock, x, settling.ends.x)
    settling.find_seasonal_states()
    settling.find_overflows()
    return settling.ends


class _Settling:
    """The lanes that are being followed, and what is known of each so far.

    `ends` has the result so far, and `active` the lanes that must run on. The arguments are as for
    `settle`.
    """

    def __init__(self, batch: Batch, x: Floats, is_given: bool, ticks: Bools) -> None:
        count = len(batch)
        self.batch, self.start, self.is_given = batch, x, is_given
        self.is_clock = ticks[:, None]
        self.ends = Ends.at(x.copy(), Fate.WANDERS)
        self.active = np.arange(count)
        has_map = has_period_map(batch)[batch.group]
        self.may_solve = suits_newton(batch) & has_map & ~ticks.any()
        self.is_from_newton = np.full(count, False)
        self.failed_solves, self.idle_rounds = np.zeros((2, count), dtype=np.int64)
        self.least_move = np.full(count, np.inf)  # the least relative change over any one run
        self.low, self.high = x.copy(), x.copy()  # each row's range in the last run

    @cached_property
    def runs(self) -> FreeRuns:
        """The runs of all the lanes, which are compiled only if they are needed."""
        return FreeRuns(self.batch, self.start, keeps_zeros=self.is_given)

    def try_newton(self, lanes: Ints, only_checks: bool = False) -> None:
        """Try Newton's method on these lanes, and write the ends that it finds into `self.ends`.

        A lane is done, and leaves `self.active`, if its solution attracts, has no bound, or is the
        given start itself. With `only_checks` the method takes no step, and so ends only a lane
        that is on a solution already.
        """
        lanes = lanes[self.may_solve[lanes]]
        if not len(lanes):
            return
        iterations = 0 if only_checks else None
        found = solved(self.batch.take(lanes), self.ends.x[:, lanes], self.is_given, iterations)
        escapes = (np.abs(found.x) >= CEILING).any(axis=0)
        is_accepted = found.attracts | escapes | (found.is_start & self.is_given)
        self.failed_solves[lanes] += 0 if only_checks else 1
        done = lanes[is_accepted]
        settled = Fate.REPEATS if self.batch.waves else Fate.STILL
        self.ends.x[:, done] = found.x[:, is_accepted]
        self.ends.peak[:, done] = np.abs(found.x[:, is_accepted])
        self.ends.fate[done] = np.where(escapes, Fate.ESCAPES, settled)[is_accepted]
        self.ends.error[done] = found.error[is_accepted]
        self.ends.is_isolated[done] = found.is_isolated[is_accepted]
        self.is_from_newton[done] = True
        self.active = self.active[~self.is_from_newton[self.active]]

    def run(self, number: int) -> None:
        """Run the active lanes for round `number`, and write where they are into `self.ends`.

        Those that have failed, escaped, come to repeat or stopped making progress leave
        `self.active`. Newton's method is then tried on the lanes that do not oscillate.
        """
        lanes = self.active
        run = self.runs.run(FIRST_RUN * 2**number, lanes, is_sampled=True)
        is_live = (run.peak > GONE) & ~self.is_clock
        move = np.where(is_live, relative_change(run.first, run.last), 0).max(axis=0)
        rounding = 4 * EPSILON * run.steps
        # `gain` is a row's log growth without the lifts. A gone row that gains is on its way back.
        gain = np.log(np.abs(run.last / run.first)) + np.log(SMALL) * run.lifts
        is_returning = ((run.peak < GONE) & (gain > rounding)).any(axis=0)
        is_steady = (move <= rounding) & ~is_returning
        is_flat = (~is_live | (run.high - run.low <= ROUNDING * run.peak)).all(axis=0)
        has_failed = ~np.isfinite(run.last).all(axis=0)
        has_escaped = total(np.abs(run.last)) > CEILING

        self.ends.x[:, lanes], self.ends.peak[:, lanes] = run.last, run.peak
        self.ends.error[lanes] = EPSILON * run.steps
        self.ends.fate[lanes] = np.select(
            [has_failed, has_escaped, is_returning, ~is_steady | self.is_clock.any()],
            [Fate.FAILED, Fate.ESCAPES, Fate.FAILED, Fate.WANDERS],
            np.where(is_flat & (not self.batch.waves), Fate.STILL, Fate.REPEATS),
        )
        makes_progress = is_returning | self._makes_progress(lanes, run, move, is_live)
        self.idle_rounds[lanes] = np.where(makes_progress, 0, self.idle_rounds[lanes] + 1)
        has_stalled = (self.idle_rounds[lanes] >= _MOST_IDLE_ROUNDS) & (number >= _LEAST_ROUNDS)

        # The outbreaks of a resident strain can take centuries to die down, or never do, since it
        # is lifted between them. So Newton's method is tried on a lane that has crashed, although
        # it oscillates.
        depth = GONE if self.is_given else CLOSE**2 * run.peak
        has_crashed = (run.turns & (run.low >= 0) & (run.low < depth)).any(axis=0)
        self.ends.has_crashed[lanes] = has_crashed
        is_worth_it = (
            (self.failed_solves[lanes] < _EARLY_SOLVES) | is_steady | (number >= _LEAST_ROUNDS)
        )
        is_calm = ~run.turns.any(axis=0) | (
            has_crashed & (self.failed_solves[lanes] < _EARLY_SOLVES)
        )
        self.active = lanes[~(has_failed | has_escaped | is_steady | has_stalled)]
        self.try_newton(lanes[is_calm & is_worth_it & ~(has_failed | has_escaped)])

    def _makes_progress(self, lanes: Ints, run: Run, move: Floats, is_live: Bools) -> Bools:
        """Say for each lane whether this `run` came closer to repeating, or moved a row's range.

        `move` is each lane's greatest relative change from the run's start to its end. `is_live`
        (row, lane) marks the rows that are neither gone nor clocks. The range and the least move
        are stored for the next round.
        """
        shift = np.maximum(abs(run.low - self.low[:, lanes]), abs(run.high - self.high[:, lanes]))
        has_moved = is_live & (shift > SMALL * (run.high - run.low) + ROUNDING * run.peak)
        is_closing = move < self.least_move[lanes] / 2
        self.low[:, lanes], self.high[:, lanes] = run.low, run.high
        self.least_move[lanes] = np.minimum(move, self.least_move[lanes])
        return is_closing | has_moved.any(axis=0)

    def find_seasonal_states(self) -> None:
        """Correct `self.ends` for states that are gone at step 0, but live in another season.

        Newton's method sees only step 0. So each forced lane that it solved, and that has a gone
        row, is run through the period for its true peaks. A row that revives takes its value from
        the end of that run.
        """
        ends = self.ends
        is_down = np.abs(ends.x) < GONE
        if self.batch.waves and len(
            lanes := np.flatnonzero(self.is_from_newton & is_down.any(axis=0))
        ):
            run = FreeRuns(self.batch.take(lanes), ends.x[:, lanes], keeps_zeros=True).run(1)
            ends.peak[:, lanes] = run.peak
            ends.x[:, lanes] = np.where(is_down[:, lanes] & (run.peak > GONE), run.last, run.first)

    def find_overflows(self) -> None:
        """Give the fate OVERFLOWS to the cycles in which a state returns only by being lifted.

        A lane with a row that swings to below GONE and back is run again without lifts or a floor.
        It overflows if that row then ends at 0 or NaN.
        """
        ends = self.ends
        has_sunk = (ends.peak > GONE) & (self.low >= 0) & (self.low < GONE) & ~self.is_clock
        is_open = ~self.is_from_newton & (ends.fate >= Fate.WANDERS)
        if len(lanes := np.flatnonzero(is_open & has_sunk.any(axis=0))):
            unaided = FreeRuns(self.batch.take(lanes), ends.x[:, lanes], keeps_zeros=True, floor=0)
            unaided.run(FIRST_RUN * 2**_LEAST_ROUNDS)
            is_lost = ~(unaided.run(FIRST_RUN).peak > 0) & has_sunk[:, lanes]
            ends.fate[lanes[is_lost.any(axis=0)]] = Fate.OVERFLOWS

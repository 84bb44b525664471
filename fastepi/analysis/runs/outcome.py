"""What a run shows: the rule behind `outcome`. It may use the growth rate, never the region.

Every test compares the run with itself, or with its growth rate, so no unit matters.

The tests compare the run's third quarter with its fourth. In each, a quantity has a `low`, a
`high`, and a `size`, which is its greatest magnitude. `change` is the log of the infection's size
in the fourth quarter over that in the third. `expected` is the change of a very small infection:
its growth rate times the length of a quarter. A *host* is a state that is not 0 on the disease-free
orbit.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..._types import Bools, Floats, Ints
from ...results import FAILED, NEGATIVE, Outcome
from ...systems.code import Code
from ...systems.structure import tallies
from .ranges import UNDERFLOW
from .stepping import initial_x
from .tallied_run import Run

_HALVING = math.log(2)
_RATE_SLACK = 2  # a fall within this factor of the growth rate is that of a vanishing infection
_TRACE = 1e-12  # of the peak: a trace, which is extinct if it falls at all like a vanishing one
_TRACE_RATE_SLACK = 4
_FOOTHOLD = 1e-6  # of the peak: less may be only the trough after one great outbreak
_STEADY = 0.1  # a log change below this is a foothold too, however low
_STEEPEST_SETTLING = math.log(10)  # an invader that falls faster in a quarter may yet be lost
_FADED = 3  # e-folds by which a small infection must fade in a quarter, for a plateau to tell
_PLATEAU = 0.02  # the greatest log change of a plateau, which leaves room for chaos
_PLATEAU_OF_FADING = 1e-3  # and as a share of that fading, so that a slow passage is none
_ROUNDING = 1e-9  # a smaller decline is none
_LEVELLING = 0.8  # a fall that is less than this share of the one before is levelling off
_LEVEL_OF_RANGE = 0.02  # a state that oscillates may shift by this much of its range
_LEVEL_OF_SIZE = 2e-3  # and any state by this much of its size
_LOST = 1e-6  # a state that has fallen to this share of what it was has levelled at 0


def outcome(run: Run, growth: Floats, error: Floats, free: Floats) -> NDArray[np.int8]:
    """Return each cell's `Outcome`, given its growth rate and that rate's error.

    `free` is (row, cell): the disease-free orbit on which that rate was taken, or NaN.
    """
    peak, size = run.measured["I_peak"], run.infection.fourth.size
    # The log change of the infection's envelope from the third quarter to the fourth, so that a
    # trough is no decline; and the change that a vanishing infection would show.
    change = np.log(size / run.infection.third.size)
    expected = growth * run.quarter
    shrinks = growth < -error
    present = run.long_enough & (run.infection.both.low > UNDERFLOW)
    is_trace = run.long_enough & (size < _TRACE * peak)
    has_taken_hold = (size > _FOOTHOLD * peak) | (np.abs(change) < _STEADY)

    is_gone = (size < UNDERFLOW) | (is_trace & (change < expected / _TRACE_RATE_SLACK))
    was_never_there = (peak == 0) & (size == 0)
    extinct = was_never_there | shrinks & (is_gone | run.long_enough & _is_fading(change, expected))
    falls_slowly = change > -np.minimum(expected / _RATE_SLACK, _STEEPEST_SETTLING)
    invaded = (growth > error) & has_taken_hold & falls_slowly
    # Growth is positive where the hosts are as on that orbit, and they may be leaving it for good.
    falls = _keeps_falling(run, change) | (size < UNDERFLOW)
    if len(cells := np.flatnonzero(~shrinks & falls & (invaded | is_trace))):
        dwindle, are_lost = _fate_of_hosts(run, cells, free[:, cells] != 0)
        invaded[cells] &= ~(dwindle | are_lost)
        extinct[cells] |= is_trace[cells] & are_lost
    lasting = np.isnan(growth) & has_taken_hold & _shows_no_decline(run, change)
    bistable = present & shrinks & _is_a_plateau(change, expected)
    if bistable.any():
        bistable[bistable] = _every_state_has_levelled(run, np.flatnonzero(bistable))

    verdict = np.full(len(growth), Outcome.UNRESOLVED, dtype=np.int8)
    verdict[present & (invaded | lasting | bistable)] = Outcome.PERSISTENT
    verdict[extinct] = Outcome.EXTINCT
    verdict[run.problems[NEGATIVE]] = Outcome.UNRESOLVED
    verdict[run.problems[FAILED]] = Outcome.FAILED
    return verdict


def _is_fading(change: Floats, expected: Floats) -> Bools:
    """Say where the infection has halved, at about the `expected` rate of a vanishing one."""
    fast_enough = change < np.minimum(expected / _RATE_SLACK, -_HALVING)
    return fast_enough & (change > expected * _RATE_SLACK)


def _is_a_plateau(change: Floats, expected: Floats) -> Bools:
    """Say where the infection stays level for a time in which a small one would have faded."""
    allowed = np.minimum(-expected * _PLATEAU_OF_FADING, _PLATEAU)
    return (expected < -_FADED) & (np.abs(change) < allowed)


def _keeps_falling(run: Run, change: Floats) -> Bools:
    """Say where the infection's highs, mean and lows all fell, with no sign of levelling off.

    The highs are early in each quarter and the lows late, so they show two successive falls.
    """
    (third, fourth), means = run.infection, run.means
    is_steady = (np.log(fourth.low / third.low) < _LEVELLING * change) | (fourth.low < UNDERFLOW)
    return (change < -_ROUNDING) & is_steady & (np.log(means[1] / means[0]) < change / 2)


def _shows_no_decline(run: Run, change: Floats) -> Bools:
    """Say where the infection's low, high or mean has held, and it neither doubled nor halved."""
    third, fourth = run.infection
    pairs = (third.low, fourth.low), (third.high, fourth.high), run.means
    holds = [later >= earlier * (1 - _ROUNDING) for earlier, later in pairs]
    return np.any(holds, axis=0) & (np.abs(change) < _HALVING)


def _fate_of_hosts(run: Run, cells: Ints, is_host: Bools) -> tuple[Bools, Bools]:
    """Return two masks over these cells: whether a host is falling, and whether one is dying out.

    `is_host` is (row, cell), for these cells alone.
    """
    third, fourth = run.ranges_of_elements(cells)
    falls = (fourth.high < third.high) & (fourth.low < third.low)
    former_size = np.maximum(np.abs(initial_x(run.batch.take(cells))), third.size)
    is_lost = (fourth.size < _LOST * former_size) & (
        (fourth.size < third.size / 2) | (fourth.size < UNDERFLOW)
    )
    return np.logical_or.reduce(is_host & falls), np.logical_or.reduce(is_host & is_lost)


def _every_state_has_levelled(run: Run, cells: Ints) -> Bools:
    """Say for each of these cells whether every state has stopped shifting, or has died out.

    A predator that is still rare, but rising, can yet end an infection that looks steady.
    """
    ranges = run.ranges_of_elements(cells)
    third, fourth = ranges
    allowed = _LEVEL_OF_RANGE * ranges.both.width + _LEVEL_OF_SIZE * ranges.both.size
    former_size = np.maximum(np.abs(initial_x(run.batch.take(cells))), third.size)
    lost = (fourth.size < third.size) & (fourth.size < _LOST * former_size)
    has_levelled = (ranges.shift <= allowed) | lost | (fourth.size < UNDERFLOW)
    equations = run.batch.equations
    # States that only add up, as cumulative cases do, or that infect nobody, need not level off.
    counters = (*tallies(Code.of(equations, run.batch.scheme)), *equations.passive)
    return np.all(np.delete(has_levelled, equations.rows_of(counters), axis=0), axis=0)

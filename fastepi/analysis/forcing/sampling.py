"""Which phases of the forcing a long-run average or extreme must visit.

Where h divides into the periods, the steps visit a few phases for ever, and one run over them is
exact. Otherwise they come to visit every phase, but near a resonance they take arbitrarily long
to do so. The runs then start from evenly spaced phases instead, in three sets that are offset
from each other. The sets disagree by about as much as any of them is wrong.

A *wave* is the shape in time of a parameter that varies, and a *phase* is a time within its period.
A *group* is the cells of a sweep that share a step h and their waves. `batch.shared[REPEAT]` is the
number of steps after which each group meets the same phases again, or 0 if it never does.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.keys import REPEAT
from ...parameters import clock
from .frozen import fits

SETS = np.array([0, 0.3819660112501051, 0.7071067811865476])  # offsets that no ratio comes near
_PHASES = 23  # in a set; prime, so that few step sizes resonate with it
_MOST_PHASES = 512  # in a set; where more would be needed, long runs visit them instead
_MOST_PIECES = 4096  # of a period; more constant pieces do not each get a phase
_FINE = 64  # with this many steps in a period, one run visits enough phases
_WINDOW_PERIODS = 16  # how many a smooth window needs to average a wave away
_COMMON_PERIODS = 64  # of the longest wave: a common period that is longer is of no use
_HARMONICS = range(1, 5)  # of two waves, which may beat against each other
_FAR = 2**22  # steps between runs that should have nothing in common
# How many times more phases a Function gets, as it may hide a pulse between a few; and one that
# is seen to have so narrow a piece that even these could miss it. Both are prime.
_THOROUGH, _MORE_THOROUGH = 47, 751

LONGEST_REPEAT = 2**17  # steps; a longer cycle of them meets every part of a period, even at a jump
# A repeat of up to that length is run whole. The limit is lower for smooth waves, where sampling
# does as well, and higher where sampling would have to span a long beat.
_EXACT_IF_SMOOTH, _EXACT_IF_BEATING = 2**10, 2**21
_EXACT_PERIODS = 32  # or so many periods, which sampling would cost too


class Sampling(NamedTuple):
    """The runs that together visit the phases, for cells with one number of phases."""

    shifts: Floats  # (sets, phases, groups): how much later each run starts
    steps: Ints  # for each group, the shortest useful run

    @property
    def runs(self) -> Floats:
        """The shifts as (run, group), with the sets one after the other."""
        return self.shifts.reshape(-1, self.shifts.shape[-1])


def common_period(batch: Batch) -> Floats:
    """Return for each group the common period of all its waves; 0 if none is of a useful length.

    It is 1 if no wave has a period, or there is none.
    """
    longest = batch.longest_period(otherwise=1.0)
    return longest * clock.repeats_after(longest, batch.periods, _COMMON_PERIODS)


def _beat(batch: Batch) -> Floats:
    """Return for each group the period of the slowest beat between two waves' first few harmonics.

    It is at least the longest period. Harmonics that are equal to rounding do not beat.
    """
    slowest = batch.longest_period(otherwise=0.0)
    for a, b in itertools.combinations(batch.periods, 2):
        for j, k in itertools.product(_HARMONICS, repeat=2):
            apart = np.abs(j / a - k / b)
            slowest = np.where(apart > clock.slack(j / a, 0), np.fmax(slowest, 1 / apart), slowest)
    return slowest


def is_smooth(batch: Batch) -> bool:
    """Say whether every wave is known to have no jump and no corner."""
    return all(term.wave.smooth for term in batch.waves if term.wave)


def phase_count(batch: Batch) -> int:
    """Return how many evenly spaced phases to take in one period.

    It is the least number from `_PHASES` up that puts equally many in each constant piece of a
    Cycle, unless the pieces are too many for that.
    """
    pieces = math.lcm(*(term.wave.pieces for term in batch.waves if term.wave))
    unit = pieces if pieces <= _MOST_PIECES else 1
    return unit * math.ceil(_PHASES / unit)


def phase_multiple(batch: Batch) -> Ints:
    """Return for each group the factor by which it needs more phases than `phase_count`.

    It is 1 unless a wave is a user's Function, which may hide a narrow pulse between two phases. It
    is larger still if sampling has shown that Function to have a very narrow piece.
    """
    factor = np.ones(batch.groups, dtype=np.int64)
    for term in batch.waves:
        if term.wave and not term.wave.known:
            found, which = fits(batch, term, t_end=None)
            gaps = [np.diff(x.edges).min() for x in found]
            is_narrow = np.array(gaps)[which] * _PHASES * _THOROUGH < common_period(batch)
            factor = np.maximum(factor, np.where(is_narrow, _MORE_THOROUGH, _THOROUGH))
    return factor


def phases(batch: Batch) -> Ints:
    """Return for each group how many starting phases each set needs, or 0 if no sets are needed.

    It is 0 without forcing, and where the steps repeat soon enough for one exact run over them.
    Where the steps are coarse, it is enough to resolve the common period. Where two waves beat
    slowly, it is `_PHASES`. Otherwise it is 1, and a long run visits the phases by itself.
    """
    if not batch.waves:
        return np.zeros(batch.groups, dtype=np.int64)
    repeat, common = batch.shared[REPEAT], common_period(batch)
    longest, shortest = batch.longest_period(otherwise=0.0), batch.shortest_period()
    is_beating = (common == 0) & (_beat(batch) > longest)
    limit = np.where(is_beating, _EXACT_IF_BEATING, _EXACT_PERIODS * longest / batch.h)
    limit = np.maximum(limit, _EXACT_IF_SMOOTH if is_smooth(batch) else LONGEST_REPEAT)
    count = np.rint(common / shortest) * phase_count(batch)
    is_coarse = (shortest / batch.h < _FINE) & (count > 0) & (count <= _MOST_PHASES)
    sampled = np.select([is_coarse, is_beating], [count, _PHASES], 1)
    return np.where((repeat > 0) & (repeat <= limit), 0, sampled).astype(np.int64)


def sampling(batch: Batch, count: int) -> Sampling:
    """Return when each run starts and how long it must be, for sets of `count` phases.

    `count` is as from `phases`. If it is 0 there is a single run, from t0, over one repeat of the
    steps.
    """
    if count == 0:
        return Sampling(np.zeros((1, 1, batch.groups)), batch.shared[REPEAT])
    common = common_period(batch)
    shares = (SETS[:, None, None] + np.arange(count)[:, None]) / count
    # Without a common period, only a shift by whole steps is sure to be one that the run makes.
    # The runs are spread over the slowest beat, or put far apart if a set has only one.
    loose = shares * (_beat(batch) if count > 1 else _FAR * batch.h)
    any_shift_will_do = is_smooth(batch) & (batch.shortest_period() / batch.h >= _FINE)
    loose = np.where(any_shift_will_do, loose, np.rint(loose / batch.h) * batch.h)
    window = _WINDOW_PERIODS * np.maximum(common, batch.longest_period(otherwise=0.0)) / batch.h
    phases_suffice = (common > 0) & (count > 1)
    steps = np.where(phases_suffice, phase_multiple(batch), np.maximum(np.ceil(window), _FINE))
    return Sampling(np.where(common > 0, shares * common, loose), steps.astype(np.int64))

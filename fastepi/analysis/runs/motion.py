"""What kind of attractor a run has reached, if any: the rule behind `motion`."""

from dataclasses import dataclass

import numpy as np

from ..._types import Bools, Floats, Ints
from ...results import Motion
from .ranges import UNDERFLOW, Quarters

_REPELS = 1e-4  # a log multiplier above this is not just the error of a neutral one
_CLEAR_STRETCH = 8.0  # e-folds; well above the few by which a perturbation of a loop wavers
_STRETCH_A_QUARTER = 1.0  # e-folds; without them in each quarter, the chaos was a transient
_CHAOTIC_SHIFT = 0.5  # of a range; chaos meets its extremes only now and then
_LOOP_SHIFT = 1e-3  # of a range; with 50 steps to a loop, they can miss its extremes by this much
_SHIFT_TO_MISMATCH = 0.01  # a spiral that loses less than about this a quarter passes for a loop
_LEAST_MISMATCH = 1e-4  # samples that repeat better than this are on their way to a period
_NEGLIGIBLE = 1e-6  # of an element's scale
_MOVING = 1e-4  # of an element's scale: the least range of a loop, well above the negligible


@dataclass(frozen=True)
class Evidence:
    """What the second half of each run has shown."""

    period: Ints
    log_multiplier: Floats
    at_rest: Bools  # its samples stand still under a forcing that allows no period
    mismatch: Floats  # how badly the samples repeat at best; infinite if they are a short arc
    stretch: Floats  # (quarter, cell): the log growth of a small perturbation
    ranges: Quarters  # of each element
    scale: Floats

    def motion(self) -> Ints:
        cases = [
            ((self.period > 0) & ~(self.log_multiplier <= _REPELS), Motion.UNSETTLED),
            (self.period > 0, Motion.PERIODIC),
            (self.at_rest & (self.stretch.sum(axis=0) < -_CLEAR_STRETCH), Motion.PERIODIC),
            (self.something_takes_off() | ~self.moves(), Motion.UNSETTLED),
            (self.stretches() & self.keeps_its_ranges(_CHAOTIC_SHIFT), Motion.CHAOTIC),
            (self.keeps_its_ranges(_LOOP_SHIFT) & self.is_no_spiral(), Motion.LIMIT_CYCLE),
        ]
        conditions, motions = zip(*cases, strict=True)
        return np.select(conditions, motions, Motion.UNSETTLED)

    def something_takes_off(self) -> Bools:
        """However small it still is."""
        third, fourth = self.ranges
        return np.any(fourth.size > 2 * third.size + UNDERFLOW, axis=0)

    def moves(self) -> Bools:
        return np.any(self.ranges.fourth.width > _MOVING * self.scale, axis=0)

    def stretches(self) -> Bools:
        throughout = (self.stretch > _STRETCH_A_QUARTER).all(axis=0)
        return throughout & (self.stretch.sum(axis=0) > _CLEAR_STRETCH)

    def keeps_its_ranges(self, share: float) -> Bools:
        return self._shifts_less_than(share * self.ranges.both.width)

    def is_no_spiral(self) -> Bools:
        """A run that spirals in on a cycle has that cycle's steady range. So its shift is held
        against the spiral's own radius, which is how badly the samples repeat."""
        radius = np.minimum(self.mismatch, 1) * self.ranges.both.size
        keeps_its_radius = self._shifts_less_than(_SHIFT_TO_MISMATCH * radius)
        return keeps_its_radius & (self.mismatch > _LEAST_MISMATCH)

    def _shifts_less_than(self, allowed: Floats) -> Bools:
        return np.all(self.ranges.shift <= allowed + _NEGLIGIBLE * self.scale, axis=0)

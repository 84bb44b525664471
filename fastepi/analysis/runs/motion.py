"""What kind of attractor a run has reached, if any: the rule behind `motion`."""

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


def motion(
    period: Ints,
    log_multiplier: Floats,
    at_rest: Bools,
    mismatch: Floats,
    stretch: Floats,
    ranges: Quarters,
    scale: Floats,
) -> Ints:
    """Return each cell's `Motion`, from what the second half of its run has shown.

    - `period` is 0 where the samples do not repeat, and `log_multiplier` is that of the cycle.
    - `at_rest` says where the samples stand still under a forcing that allows no period.
    - `mismatch` is how badly the samples repeat at best; it is infinite if they are a short arc.
    - `stretch` is (quarter, cell): the log growth of a small perturbation.
    - `ranges` has each element's least and greatest value (element, cell) in the run's third and
      fourth quarters. A range's `width` is their difference, and its `size` the greater magnitude.
    - `scale` is (element, cell): each element's typical size.
    """

    def shifts_less_than(allowed: Floats) -> Bools:
        """Say for each cell whether no element's low or high moved by more than `allowed`.

        That is from the third quarter to the fourth, and `allowed` is (element, cell).
        """
        return np.all(ranges.shift <= allowed + _NEGLIGIBLE * scale, axis=0)

    # An element that doubles is taking off, however small it still is.
    takes_off = np.any(ranges.fourth.size > 2 * ranges.third.size + UNDERFLOW, axis=0)
    moves = np.any(ranges.fourth.width > _MOVING * scale, axis=0)
    stretches = (stretch > _STRETCH_A_QUARTER).all(axis=0) & (stretch.sum(axis=0) > _CLEAR_STRETCH)
    # A run that spirals in on a cycle has that cycle's steady range. So its shift is held against
    # the spiral's own radius, which is how badly the samples repeat.
    radius = np.minimum(mismatch, 1) * ranges.both.size
    is_no_spiral = shifts_less_than(_SHIFT_TO_MISMATCH * radius) & (mismatch > _LEAST_MISMATCH)
    cases = [  # the first that holds decides
        ((period > 0) & ~(log_multiplier <= _REPELS), Motion.UNSETTLED),
        (period > 0, Motion.PERIODIC),
        (at_rest & (stretch.sum(axis=0) < -_CLEAR_STRETCH), Motion.PERIODIC),
        (takes_off | ~moves, Motion.UNSETTLED),
        (stretches & shifts_less_than(_CHAOTIC_SHIFT * ranges.both.width), Motion.CHAOTIC),
        (is_no_spiral & shifts_less_than(_LOOP_SHIFT * ranges.both.width), Motion.LIMIT_CYCLE),
    ]
    conditions, motions = zip(*cases, strict=True)
    return np.select(conditions, motions, Motion.UNSETTLED)

"""Carry states through a trough that is deeper than a float can hold.

After one great outbreak an infection may fall to 1e-1000 and still return. The states that are so
faint obey linear equations and move no others. So they are all multiplied by one factor before they
underflow, and divided by it again as they come back.

A state is *faint* if it is below `FAINT`, and a *lift* is one multiplication by `_FACTOR`. The code
is staged: it writes machine code for several cells (*lanes*) at once, and `variables.set(where,
name=value)` assigns only in the lanes where the condition holds.
"""

import numpy as np

from ..compiler.codegen.staging import Value, in_any_lane, look_up, most, select, span, when
from ..compiler.codegen.variables import Variables, indices
from ..compiler.graph import graph
from ..results import Cause
from .control import TINY
from .flow import Flow, Stride

FAINT = 2.0**-760  # 1e-229: a state below this may have been multiplied, and is reported as 0
_LOW, _HIGH, _FACTOR = 2.0**-860, 2.0**-830, 2.0**20  # the largest faint state stays in _LOW.._HIGH
_MOST_LIFTS = 2**12  # after a fall by a factor of 10**25000 they are gone
_GRADUAL = FAINT**0.75  # one that rises further in a step has been refilled, and has not grown


def changes_by_a_lift(flow: Flow) -> Value:
    """Return a pointer to how far a lift moves each state and each watched quantity.

    That is 0 where the quantity stays faint, as a multiple of a faint state does.
    """
    x, seen = flow.problem.x, flow.problem.shown
    lower = graph.where(graph.applied(np.absolute, x) < FAINT, x / _FACTOR, x)
    change = graph.applied(np.absolute, seen - graph.substituted([seen], {x: lower})[0])
    return flow.code.stored(graph.where(change < _GRADUAL, 0, change))


def carry(flow: Flow, step: Stride) -> None:
    """Rescale the faint states in `flow.x` after a step, and fail a lane whose scale is lost.

    `flow.kept.lifts` counts the lifts that have not been undone. `flow.kept.is_mixed` becomes 1 if
    a further state turns faint after a lift, as when two strains fall at different rates. One
    factor then no longer fits them all, so the lane fails with `Cause.UNDERFLOWS` if any of them
    grows back.
    """
    # `may_return` has the rows of the states whose own rate can change, so that they can recover.
    x, kept, rows, is_due = flow.x, flow.kept, flow.problem.may_return, step.has_moved
    seen = Variables(largest=0.0, has_joined=0.0, has_returned=0.0)
    for row in (look_up(rows, [k]) for k in indices(len(rows))):
        seen.set(abs(x[row]) < FAINT, largest=most(abs(x[row]), seen.largest))

    with when(in_any_lane(seen.largest + kept.lifts + kept.is_mixed > 0)):
        may_lift = is_due & (kept.lifts < _MOST_LIFTS)
        for row in (look_up(rows, [k]) for k in indices(len(rows), 0)):
            new, old = x[row], flow.polynomials.of_order(0)[row]
            is_sinking = may_lift & (new > 0) & (new < TINY)
            x[row] = select(is_sinking, TINY, new)
            seen.set(is_sinking | ((new > 0) & (new < FAINT) & (old >= FAINT)), has_joined=1.0)
            seen.set(
                (old > 0) & (old < FAINT) & (new >= FAINT) & (new < _GRADUAL), has_returned=1.0
            )
        flow.fail(is_due & (seen.has_returned > 0) & (kept.is_mixed > 0), Cause.UNDERFLOWS)
        kept.set(is_due & (kept.lifts > 0) & (seen.has_joined > 0), is_mixed=1.0)
        kept.set(is_due & seen.largest.equals(0.0), lifts=0.0, is_mixed=0.0)

        needs_lift = may_lift & (seen.largest < _LOW) & (seen.largest > 0)
        undoes_lift = is_due & (seen.largest > _HIGH) & (kept.lifts > 0) & kept.is_mixed.equals(0.0)
        kept.set(lifts=kept.lifts + select(needs_lift, 1.0, select(undoes_lift, -1.0, 0.0)))
        factor = select(needs_lift, _FACTOR, select(undoes_lift, 1 / _FACTOR, 1.0))
        for row in span(0, flow.problem.x.size):
            x[row] *= select(abs(x[row]) < FAINT, factor, 1.0)

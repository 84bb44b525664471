"""Share one search among the many step sizes of a sweep in which every cell has its own.

A *system* is the model without its infection, at one setting of its numbers and its step. The
*standard steps* are the powers of 2 ** (1/8). The search for attractors runs at the standard step
on either side of a system's own. If both find one attractor, an equilibrium, Newton's method takes
it to the system's own step. Any other system is searched at its own step.

The last axis of each field of `Attractors` is the systems. Before it comes the number of the
attractor, and before that, in `x` and `drifts`, the rows of the state.
"""

from collections.abc import Callable

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from ...batch.keys import DT
from ...systems.code import Code
from ..tolerances import SETTLED
from ..vectors import put
from .ends import Attractors
from .settling import Fate
from .sharing import Search, distinct_systems, find_attractors
from .solving import solved, suits_newton

_PER_DOUBLING = 8  # standard steps; they are 9% apart


def attractors_of(systems: Batch, search: Search, model: Code) -> Attractors:
    """Return the attractors of each system, with a shared search if they differ only in step.

    What a system gets never depends on the steps of the others. `model` is the code of the whole
    model, with its infection.
    """
    if not _differ_in_step_alone(systems, search):
        return find_attractors(systems, search, model)

    def at_standard_step(rounded: Callable[[Floats], Floats]) -> Attractors:
        """Return each system's attractors at the standard step below or above its own.

        `rounded` is `np.floor` for the one below, and `np.ceil` for the one above.
        """
        step = 2 ** (rounded(_PER_DOUBLING * np.log2(systems.shared[DT])) / _PER_DOUBLING)
        standard, which = distinct_systems(systems.clocked(step, step))
        return Attractors._make(x[..., which] for x in find_attractors(standard, search, model))

    found = at_standard_step(np.floor)
    own = solved(systems, found.x[:, 0], is_given=False)
    is_shared = _is_one_point(found) & _is_one_point(at_standard_step(np.ceil)) & own.is_isolated
    is_shared &= own.error <= SETTLED
    found.x[:, 0], found.fate[1:] = own.x, Fate.UNUSED
    if len(others := np.flatnonzero(~is_shared)):
        put(found, others, find_attractors(systems.take(others), search, model))
    return found


def _differ_in_step_alone(systems: Batch, search: Search) -> bool:
    """Say whether the systems are the same but for h > 0, and so can share a search.

    They must have no forcing, no delay and no given start. The sweep must also be one in which few
    cells share a step (`own_clocks`).
    """
    feel_the_clock = bool(systems.waves or systems.equations.rings)
    has_own_numbers = bool(systems.per_cell) or search.given_start
    has_own_steps = systems.own_clocks and bool(systems.h.all()) and systems.equations.size > 0
    return (
        has_own_steps
        and bool(suits_newton(systems).all())
        and not (feel_the_clock or has_own_numbers)
    )


def _is_one_point(found: Attractors) -> Bools:
    """Say for each system whether its only attractor is an isolated equilibrium."""
    is_plain = ~found.drifts[:, 0].any(axis=0)  # no state grows or shrinks for ever
    return is_plain & found.is_one & found.is_isolated[0] & (found.fate[0] == Fate.STILL)

"""Find every disease-free attractor that a wide choice of starts leads to.

The first starts form a *ladder*: sizes that are evenly spread over 30 decades. Where they lead
shows each state's own size. The second starts are scattered about those sizes. States that obey
linear equations need only one start, unless their eigenvalues show that they have several
attractors.

A *system* is the model without its infection, at one setting of its numbers. An *end* is where one
start leads, and its `Fate` says what kind of end that is: any above FAILED is usable, and any above
ESCAPES is bounded too. A *row* is one element of the state. A *clock* is a state that moves at a
pace on which no state has any effect. `model` is the code of the whole model, with its infection.
"""

from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...systems import structure
from ...systems.code import Code
from ..forcing.frozen import extremes, step_once
from ..periodic.starts import Starts
from ..tolerances import FLOOR, GONE, SMALL
from ..vectors import put
from .ends import Attractors, as_attractors, joined
from .following import FOLLOWED, Follower, is_solved
from .settling import Ends, Fate

# How many starts there are: on the first ladder, about known sizes, and where a size is still
# unknown. The last are a factor of 4.3 apart, which is less than the range of sizes from which a
# population with an Allee effect survives.
_COARSE, _SCATTERED, MOST_STARTS = 8, 24, 48
# In decades: how far a state lies from its rung, and how far below and above its size it is
# scattered. Every third start goes far below.
_OFF_THE_RUNG, _BELOW, _ABOVE = 0.05, (-2.0, -2.0, -8.0), 0.6


def attractors(
    systems: Batch, model: Code, start: Floats | None, t_end: float | None
) -> Attractors:
    """Return the attractors of each system: the one that `start` (row, system) leads to, or all.

    Forcing without a period has no past in which to settle, so a `start` is then returned as it is.
    `t_end` is needed only for such forcing.
    """
    equations = systems.equations
    if not equations.size:  # every state of the model is infected
        return as_attractors(systems, model, Ends.at(np.zeros((0, 1, len(systems))), Fate.STILL))
    if start is not None and not systems.periodic:
        return as_attractors(systems, model, Ends.at(start[:, None], Fate.REPEATS))
    code = Code.of(equations, systems.scheme)
    ticks = _ticking(systems, code, t_end)

    def compute(part: Batch, index: Ints) -> Attractors:
        """Return the attractors of the systems `index`, in which the same rows are clocks."""
        follower = Follower(
            t_end=t_end,
            is_given=start is not None,
            ticks=ticks[:, index[0]],
            is_linear=equations.mask(structure.linear_states(code)),
            feels_shares=structure.is_singular(model, model.uninfected),
        )
        if start is None:
            return _from_anywhere(part, model, follower)
        return as_attractors(part, model, follower.ends(part, start[:, None, index]))

    return systems.split(unique_rows(list(ticks))[1], compute)


def _ticking(systems: Batch, code: Code, t_end: float | None) -> Bools:
    """Return (row, system): whether a row is a clock that always runs the same way.

    It must move, and in one direction, under both the least and the greatest forcing.
    """
    is_clock = systems.equations.mask(structure.clocks(code))[:, None]
    zeros = np.zeros((len(is_clock), len(systems)))
    if not is_clock.any():
        return zeros > 0
    signs = [
        np.sign(step_once(frozen_systems, zeros)) for frozen_systems in extremes(systems, t_end)
    ]
    return is_clock & (signs[0] * signs[-1] > 0)


def _from_anywhere(systems: Batch, model: Code, follower: Follower) -> Attractors:
    """Return the attractors that a spread of starts leads to.

    Linear states get one start at first, and many if that leaves any doubt.
    """
    ends = _spread(systems, follower)
    found = as_attractors(systems, model, ends)
    is_valid = ends.fate > Fate.FAILED
    is_sure = is_valid.any(axis=0) & (ends.is_isolated | ~is_valid).all(axis=0)
    # Two rows that grow or shrink for ever may keep the proportions in which they started.
    is_sure &= found.drifts.sum(axis=0).max(axis=0) < 2
    if (follower.is_linear & ~follower.ticks).any() and len(again := np.flatnonzero(~is_sure)):
        wider = replace(follower, is_linear=np.full(len(follower.ticks), False))
        put(found, again, _from_anywhere(systems.take(again), model, wider))
    return found


def _spread(systems: Batch, follower: Follower) -> Ends:
    """Return the ends of a ladder of starts, and then of starts scattered about the sizes found.

    The scattering is repeated for as long as an end shows the size of a row that had none.
    """
    sizes = np.zeros((len(follower.ticks), len(systems)))
    ladder = _starts(systems, follower, sizes, _COARSE)
    if is_solved(systems):
        # At h = 0 with forcing or a delay, most of the ladder is too stiff to follow in time. So it
        # is run under constant forcing, and only the sizes of its ends are kept.
        calm = follower.frozen_ends(systems, ladder)
        ends, sizes = Ends.unused(len(sizes), 1, len(systems)), _sizes(calm)
    else:
        ends = follower.ends(systems, ladder)
        sizes = _sizes(ends)
        if not follower.is_varied.any():
            return ends

    is_open = np.full(len(systems), True)
    while is_open.any():
        more = Ends.unused(len(sizes), FOLLOWED, len(systems))
        has_unknown = (sizes[follower.is_varied] == 0).any(axis=0)
        for count, chosen in (_SCATTERED, ~has_unknown), (MOST_STARTS, has_unknown):
            if len(own := np.flatnonzero(is_open & chosen)):
                part, known = systems.take(own), Ends._make(x[..., own] for x in ends)
                starts = _starts(part, follower, sizes[:, own], count)
                more.put(own, follower.ends(part, starts, known))
        # UNUSED is 0, so this leaves out the slots that no system has filled.
        ends = joined(ends, Ends._make(x[..., more.fate.any(axis=1), :] for x in more))
        is_open = ((sizes == 0) & (_sizes(ends) > 0)).any(axis=0) & follower.is_varied.any()
        sizes = np.where(sizes > 0, sizes, _sizes(ends))
    return ends


def _sizes(ends: Ends) -> Floats:
    """Return (row, system): the row's greatest size on any bounded end; 0 if it dies out on all."""
    return np.where((ends.fate > Fate.ESCAPES) & (ends.peak > GONE), ends.peak, 0).max(axis=1)


def _starts(systems: Batch, follower: Follower, sizes: Floats, count: int) -> Floats:
    """Return `count` starts (row, start, system), scattered about `sizes` (row, system).

    A row whose size is 0, which means unknown, takes its values from the ladder. A linear row
    always starts just above its size, or above 1, and a clock at FLOOR. If there are no other rows,
    there is only one start. None is a round number, since S = 1 can be a fixed point that repels.
    """
    equations, count = systems.equations, count if follower.is_varied.any() else 1
    starts = Starts(equations, equations.mask(equations.signed) & follower.is_varied, count, seed=0)
    scattered = starts.scattered(sizes[:, None], np.resize(_BELOW, (count, 1)), _ABOVE)
    x = np.where(scattered != 0, scattered, starts.ladder(_OFF_THE_RUNG))
    x[follower.is_linear] = (np.where(sizes > 0, sizes, 1) * 10**SMALL)[follower.is_linear, None]
    return np.where(follower.ticks[:, None, None], FLOOR, x)

"""From many starts of each disease-free system to a few ends, at any step size h.

A *system* is the model without its infection, at one setting of its numbers. An *end* is where a
run leads in the long run: an equilibrium, a cycle, or no attractor at all. Its `Fate` says which,
and any fate above FAILED is a usable end. Starts, and the states `Ends.x`, are
(row, start or end, system), with a row for each element of the state. A *lane* is one system with
one start.

h = 0 means continuous time. `systems.h.all()` says that the steps are discrete, and `systems.waves`
lists the parameters that vary in time.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from ...batch.keys import DT, T0
from ...solver.control import ROUGHLY
from ...systems.derived import instantaneous
from ..forcing import intervals
from ..forcing.frozen import frozen
from ..newton import PATIENCE, fastest
from ..tangents import MOST_DIMENSIONS, as_map, jacobian, varied
from ..tolerances import CLOSE, FLOOR, SMALL
from ..vectors import put
from .ends import most_different, picked, places, plausible
from .runs import state_after
from .settling import FIRST_RUN, Ends, Fate, settle
from .solving import solved

FOLLOWED = 8  # of the starts, so many of the most different are followed to their ends
_TOGETHER = SMALL / 8  # starts whose logarithms differ by less have come together


def is_solved(systems: Batch) -> bool:
    """Say whether the systems must be run by the ODE solver, over fixed intervals of time.

    That is so at h = 0 under forcing or with a delay. Other runs at h = 0 can ignore the time.
    """
    return not systems.h.all() and bool(systems.waves or systems.equations.rings)


@dataclass(frozen=True, eq=False)
class Follower:
    """Takes starts to their ends, with what is known of the systems from the model's code."""

    t_end: float | None  # where the run ends, if the forcing has no period
    is_given: bool  # whether the user gave the start, so that no other attractor will do
    ticks: Bools  # for each row: whether it is a clock, which only counts time and never settles
    is_linear: Bools  # for each row: whether it obeys linear equations, so that one start will do
    feels_shares: bool  # whether the model depends on the proportions in which states die out

    @property
    def is_varied(self) -> Bools:
        """For each row, whether it needs starts of many sizes."""
        return ~(self.is_linear | self.ticks)

    def frozen_ends(self, systems: Batch, starts: Floats) -> Ends:
        """Return where the starts lead in a simpler system, which is quick to follow.

        It is in continuous time, with each coefficient constant at the middle of its range. It has
        no pulses, and its delays take no time.
        """
        constant = intervals.in_continuous_time(frozen(systems, self.t_end, level=0.5))
        # `frozen` gives each system a step of its own, which would override the step of 0.
        per_cell = {key: x for key, x in constant.per_cell.items() if key != DT}
        return self._thin_and_settle(replace(constant, per_cell=per_cell), starts, known=None)

    def ends(self, systems: Batch, starts: Floats, known: Ends | None = None) -> Ends:
        """Return where the starts lead. One that leads to a `known` end may be left out."""
        systems = intervals.solved(systems, self.t_end) if is_solved(systems) else systems
        return self._thin_and_settle(systems, starts, known)

    def _thin_and_settle(self, systems: Batch, starts: Floats, known: Ends | None) -> Ends:
        """Drop the starts that come together, and return the ends to which the others lead.

        A start that comes to one of the `known` ends may be dropped too.
        """
        if not systems.periodic:
            # Nothing is known of the time before t0, so the run's first half, repeated, stands in.
            assert self.t_end is not None
            middle = (systems.shared[T0] + self.t_end) / 2
            systems = intervals.looped(systems, systems.steps(middle))
        if not systems.h.all():
            systems = replace(systems, equations=instantaneous(systems.equations))
        ends = Ends.at(starts.copy(), Fate.WANDERS)
        if starts.shape[1] > 1:
            ends = self._thinned(systems, ends, known)
        if (used := ends.fate > Fate.FAILED).any():
            lanes, is_linear = systems.take(np.nonzero(used)[1]), bool(self.is_linear.all())
            put(ends, used, settle(lanes, ends.x[:, used], self.is_given, is_linear, self.ticks))
        return ends

    def _thinned(self, systems: Batch, ends: Ends, known: Ends | None) -> Ends:
        """Run the starts in `ends` briefly, and return up to FOLLOWED of them that still differ.

        They are returned at the states that they have reached. Those that fail, meet each other or
        meet an isolated `known` end are dropped. At h > 0 steps cost far less than Newton's method
        on each start, so there are up to three runs. At h = 0 they do not, so there is one.
        """
        rows, with_shares = ~self.is_linear, self.feels_shares and not self.is_linear.any()
        known_places = None
        if known is not None:
            known_places = np.where(known.is_isolated, places(known.x[rows], with_shares), np.inf)
        used = ends.fate > Fate.FAILED
        accuracy = ROUGHLY if systems.accuracy or not systems.h.all() else None
        for length in (0.5, 2, 8) if systems.h.all() else (1,):
            lanes = replace(systems, accuracy=accuracy).take(np.nonzero(used)[1])
            x = state_after(lanes, ends.x[:, used], int(length * FIRST_RUN), with_shares)
            ends.x[:, used] = np.where(self.ticks[:, None], FLOOR, x)
            if not systems.h.all():
                ends = ends._replace(x=_without_the_stiffest(systems, ends.x))
            ends.fate[~np.isfinite(ends.x).all(axis=0)] = Fate.FAILED
            place, is_plausible = places(ends.x[rows], with_shares), plausible(systems, ends)
            ends = picked(
                ends, most_different(place, is_plausible, FOLLOWED, _TOGETHER, known_places)
            )
            used = ends.fate > Fate.FAILED
            # A system's last start need not run on, unless it could still meet a known end.
            used &= used.sum(axis=0) > (1 if known is None else 0)
            if not used.any():
                break
        return ends


def _without_the_stiffest(systems: Batch, x: Floats) -> Floats:
    """Return `x` (row, start, system), with NaN for the starts that are too stiff to follow.

    Those are the starts whose fastest rate is over 1 / CLOSE times that of the system's calmest
    start. If a few steps of Newton's method take one to an equilibrium, it becomes that equilibrium
    instead. `x` itself may be overwritten. A system that is too large for a Jacobian is left as it
    is.
    """
    if len(x) > MOST_DIMENSIONS:
        return x
    lanes, flat = systems.tiled(x.shape[1]), x.reshape(len(x), -1)
    rate = fastest(jacobian(varied(as_map(lanes)), flat)[1]).reshape(x.shape[1:])
    calmest = np.where(rate > 0, rate, np.inf).min(axis=0)
    if len(stiff := np.flatnonzero(CLOSE * rate > calmest)):
        flat[:, stiff] = solved(
            lanes.take(stiff), flat[:, stiff], is_given=False, iterations=PATIENCE
        ).x
    return flat.reshape(x.shape)

"""From many starts of each disease-free system to a few ends, at any h.

An *end* is where a run leads in the long run: an equilibrium, a cycle, or no attractor at all.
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
    """Say whether h is 0 under forcing or a delay, so that the runs must keep to the time."""
    return not systems.h.all() and bool(systems.waves or systems.equations.rings)


@dataclass(frozen=True, eq=False)
class Follower:
    """Takes starts to their ends, knowing what the code shows of the systems.

    Starts and ends are (row, start or end, system).
    """

    t_end: float | None
    is_given: bool
    ticks: Bools  # for each row: whether it is a clock
    is_linear: Bools  # for each row: whether one start will do for it
    feels_shares: bool  # whether the model can tell in what proportions states die out

    @property
    def is_varied(self) -> Bools:
        """For each row, whether it needs starts of many sizes."""
        return ~(self.is_linear | self.ticks)

    def frozen_ends(self, systems: Batch, starts: Floats) -> Ends:
        """Return where the starts lead under the middle of the forcing, with no time for delays."""
        held = intervals.in_continuous_time(frozen(systems, self.t_end, 0.5))
        per_cell = {key: x for key, x in held.per_cell.items() if key != DT}
        return self._thin_and_settle(replace(held, per_cell=per_cell), starts, None)

    def ends(self, systems: Batch, starts: Floats, known: Ends | None = None) -> Ends:
        """Return where the starts lead. One that leads to a `known` end may be left out."""
        systems = intervals.solved(systems, self.t_end) if is_solved(systems) else systems
        return self._thin_and_settle(systems, starts, known)

    def _thin_and_settle(self, systems: Batch, starts: Floats, known: Ends | None) -> Ends:
        """Drop the starts that come together, and follow the others to their ends."""
        if not systems.periodic:  # nothing is known of the time before t0: the first half stands in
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
        """Return the starts that are left after short runs, which drop those that fail or meet.

        Even steps cost far less than Newton's method on each start. Adapting ones do not.
        """
        rows, with_shares = ~self.is_linear, self.feels_shares and not self.is_linear.any()
        before = None
        if known is not None:
            before = np.where(known.is_isolated, places(known.x[rows], with_shares), np.inf)
        used = ends.fate > Fate.FAILED
        accuracy = ROUGHLY if systems.accuracy or not systems.h.all() else None
        for length in (0.5, 2, 8) if systems.h.all() else (1,):
            lanes = replace(systems, accuracy=accuracy).take(np.nonzero(used)[1])
            x = state_after(lanes, ends.x[:, used], int(length * FIRST_RUN), with_shares)
            ends.x[:, used] = np.where(self.ticks[:, None], FLOOR, x)
            if not systems.h.all():
                ends = ends._replace(x=_without_the_stiffest(systems, ends.x))
            ends.fate[~np.isfinite(ends.x).all(axis=0)] = Fate.FAILED
            place, counts = places(ends.x[rows], with_shares), plausible(systems, ends)
            ends = picked(ends, most_different(place, counts, FOLLOWED, _TOGETHER, before))
            used = ends.fate > Fate.FAILED
            used &= used.sum(axis=0) > (known is None)  # one new end has nothing left to join
            if not used.any():
                break
        return ends


def _without_the_stiffest(systems: Batch, x: Floats) -> Floats:
    """Return `x` without the starts that are so large that no step could follow them.

    One that is so much stiffer than the calmest is kept only if it is near an equilibrium already.
    """
    if len(x) > MOST_DIMENSIONS:
        return x
    lanes, flat = systems.tiled(x.shape[1]), x.reshape(len(x), -1)
    rate = fastest(jacobian(varied(as_map(lanes)), flat)[1]).reshape(x.shape[1:])
    calmest = np.where(rate > 0, rate, np.inf).min(axis=0)
    if len(stiff := np.flatnonzero(CLOSE * rate > calmest)):
        flat[:, stiff] = solved(lanes.take(stiff), flat[:, stiff], False, PATIENCE).x
    return flat.reshape(x.shape)

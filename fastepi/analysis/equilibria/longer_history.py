"""Cycles with a delay, as ever more of their history is made an unknown.

A delay remembers one value for each earlier step, or *age*, and `batch.ring_length()` counts those.
The unknowns z (row, lane) are the states, and below them the history at a smaller number of
*nodes*. Each *lane* is one cycle, and its *modes* are its multipliers, the leading one first.
"""

import numpy as np

from ..._types import Bools, Floats
from .. import newton
from ..periodic.cycles import Cycles
from ..periodic.history import most_nodes
from ..tolerances import ROUGH, SMALL
from ..vectors import put, relative_change
from .modes import Modes, modes
from .posing import with_totals

_SETTLED = 4 * ROUGH * SMALL  # 2e-6: by how much the last doubling of the nodes may move a cycle


def with_more_history(cycles: Cycles, z: Floats, found: Modes) -> tuple[Floats, Modes, Bools]:
    """Double the nodes until each cycle and its leading multiplier stay put, or no age is left.

    It returns the states (row, lane) without their history, their modes, and for each lane whether
    the last doubling changed them by `ROUGH` at most. `found` has the modes of z, and is updated in
    place.
    """
    x, change, most = z[: cycles.states].copy(), np.zeros(len(cycles)), most_nodes(cycles.batch)
    lanes = np.arange(len(cycles))
    going = np.flatnonzero(cycles.batch.ring_length()[cycles.batch.group] > cycles.nodes)
    while len(going) and cycles.nodes < most:
        lanes, totals = lanes[going], cycles.totals
        cycles, z = cycles.take(going).with_nodes(min(2 * cycles.nodes, most), z[:, going])
        cycles = with_totals(cycles) if totals else cycles
        z = newton.refined(cycles.problem(), z, floor=0 * z)
        finer = modes(cycles, z, len(found.values), relative_error=_SETTLED / 16)
        # With a node for every age the cycle is exact, so its change counts as 0.
        is_whole = cycles.batch.ring_length()[cycles.batch.group] <= cycles.nodes
        change[lanes] = _change(x[:, lanes], z, found.growth[0, lanes], finer) * ~is_whole
        x[:, lanes] = z[: cycles.states]
        put(found, lanes, finer)
        going = np.flatnonzero(change[lanes] > _SETTLED)
    return x, found, change <= ROUGH


def _change(x: Floats, z: Floats, lead: Floats, finer: Modes) -> Floats:
    """Return for each lane the greatest relative change of its states or its leading mode.

    `x` and `lead` are the states and that mode's growth before the nodes were doubled. `z` and
    `finer` are the unknowns and the modes afterwards.
    """
    of_lead = np.nan_to_num(np.abs(lead - finer.growth[0]) / (1 + np.abs(finer.growth[0])))
    return np.maximum(relative_change(x, z[: len(x)]).max(axis=0), of_lead)

"""Cycles in ever more detail: RK4's as its steps are halved, and with ever more of a history."""

from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from .. import newton
from ..forcing import meshes
from ..forcing.frozen import longest_step
from ..invasion.situation import under_rk4
from ..periodic.cycles import Cycles
from ..periodic.history import NODES, most_nodes
from ..tolerances import ACCURATE, ROUGH, SMALL
from ..vectors import put, relative_change
from .modes import Modes, modes
from .posing import with_totals

_MOST_HALVINGS = 10
# The last halving moves a cycle by 15 times the error that is left; with a delay, by 3 times.
_SETTLED, _SETTLED_WITH_DELAYS = 2**8 * ACCURATE, ROUGH * SMALL * 4


def first_step(batch: Batch, hints: Floats) -> Floats:
    """Return for each cell a step with which RK4 follows the model near all of its hints."""
    x = np.where(np.isnan(hints), np.nan_to_num(hints[:, :1], nan=1), hints)
    lanes = under_rk4(batch).tiled(x.shape[1])
    step = longest_step(lanes, x.reshape(len(x), -1), None).reshape(x.shape[1:]).min(axis=0) / 2
    for line in batch.equations.lines:  # a history needs more ages than it has nodes
        length = batch.each(line.shape[0])
        step = np.minimum(step, np.where(length > 0, length / (2 * NODES), np.inf))
    return np.maximum(step, meshes.shortest_affordable(batch, None, _MOST_HALVINGS // 2))


def in_the_limit(cycles: Cycles, z: Floats, found: Modes) -> tuple[Floats, Modes, Floats, Bools]:
    """Halve the steps until each cycle and its leading multiplier stay put.

    It returns the cycles, their modes, the last step, and whether they did. A cycle that was only
    RK4's own is NaN.
    """
    tolerance = _SETTLED_WITH_DELAYS if cycles.nodes else _SETTLED
    z, step, has_converged = z.copy(), np.zeros(len(cycles)), np.full(len(cycles), False)
    lanes = np.arange(len(cycles))
    for _ in range(_MOST_HALVINGS):
        cycles = replace(cycles, batch=meshes.halved(cycles.batch))
        step[lanes] = cycles.batch.h[cycles.batch.group]
        before = z[:, lanes]
        z[:, lanes] = newton.refined(cycles.problem(), before, floor=0 * before)
        finer = modes(cycles, z[:, lanes], len(found.values), tolerance / 16)
        change = _change(before[: cycles.states], z[:, lanes], found.growth[0, lanes], finer)
        put(found, lanes, finer)
        has_converged[lanes] = change <= tolerance
        shortest = meshes.shortest_affordable(cycles.batch, None, halvings=1)
        going = np.flatnonzero((change > tolerance) & (step[lanes] >= shortest))
        if not len(going):
            break
        lanes, cycles = lanes[going], cycles.take(going)
    return z, found, step, has_converged


def with_more_history(cycles: Cycles, z: Floats, found: Modes) -> tuple[Floats, Modes, Bools]:
    """Double the nodes until each cycle and its leading multiplier stay put, or no age is left.

    It returns the states alone, their modes, and whether they are good to `ROUGH` at least.
    """
    x, change, most = z[: cycles.states].copy(), np.zeros(len(cycles)), most_nodes(cycles.batch)
    lanes = np.arange(len(cycles))
    going = np.flatnonzero(cycles.batch.ring_length()[cycles.batch.group] > cycles.nodes)
    while len(going) and cycles.nodes < most:
        lanes, totals = lanes[going], cycles.totals
        cycles, z = cycles.take(going).with_nodes(min(2 * cycles.nodes, most), z[:, going])
        cycles = with_totals(cycles) if totals else cycles
        z = newton.refined(cycles.problem(), z, floor=0 * z)
        finer = modes(cycles, z, len(found.values), _SETTLED_WITH_DELAYS / 16)
        is_whole = cycles.batch.ring_length()[cycles.batch.group] <= cycles.nodes
        change[lanes] = _change(x[:, lanes], z, found.growth[0, lanes], finer) * ~is_whole
        x[:, lanes] = z[: cycles.states]
        put(found, lanes, finer)
        going = np.flatnonzero(change[lanes] > _SETTLED_WITH_DELAYS)
    return x, found, change <= ROUGH


def _change(x: Floats, z: Floats, lead: Floats, finer: Modes) -> Floats:
    """Return how far each cycle and its leading mode have moved on being refined."""
    of_lead = np.nan_to_num(np.abs(lead - finer.growth[0]) / (1 + np.abs(finer.growth[0])))
    return np.maximum(relative_change(x, z[: len(x)]).max(axis=0), of_lead)

"""From some cells to the problem that Newton's method is to solve for them."""

from dataclasses import replace

import numpy as np

from ..._types import Floats
from ...batch.batch import Batch
from ...batch.keys import start_key
from ..forcing import meshes
from ..invasion.situation import under_rk4
from ..runs.stepping import initial_x
from ..tolerances import SMALL
from ..vectors import uneven
from .cycles import Cycles
from .history import NODES
from .starts import DECADES
from .totals import conserved, held_at

_PROBES = 6  # sizes at which a total must be conserved


def posed(batch: Batch, period: int, step: Floats) -> Cycles:
    """At h = 0 with forcing, RK4 takes steps of at most `step` for each cell."""
    batch = replace(batch, alone=False)
    if batch.h.all():
        return Cycles.of(batch, period)
    if not batch.waves:
        return Cycles(under_rk4(batch), period)
    stepped = meshes.first_steps(under_rk4(batch), step, None)
    return Cycles(stepped, period, NODES * bool(batch.equations.rings))


def with_totals(cycles: Cycles, weights: Floats | None = None) -> Cycles:
    """They are held at those of the initial state."""
    weights = weights_of_totals(cycles, given_state(cycles.batch)) if weights is None else weights
    z = cycles.with_history(initial_x(cycles.batch))
    return replace(cycles, totals=held_at(cycles.batch, weights, z))


def given_state(batch: Batch) -> Floats:
    """(row, 0 or 1, cell): the initial state, if there is one."""
    key = start_key(batch.equations.elements[0])
    if key in batch.per_cell or key in batch.shared:
        return initial_x(batch)[:, None]
    return np.empty((batch.equations.size, 0, len(batch)))


def weights_of_totals(cycles: Cycles, hints: Floats) -> Floats:
    rows = uneven(cycles.states)[:, None] * np.ones(len(cycles))
    points = [rows * size for size in np.logspace(*DECADES, _PROBES) / 10]
    if hints.size:
        size = np.nan_to_num(np.abs(hints)).max(axis=1)
        points.append(rows * np.where(size > 0, size, SMALL * size.max(axis=0)))
    return conserved(cycles.change, np.array([cycles.with_history(x) for x in points]))

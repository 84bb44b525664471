"""From some cells to the problem that Newton's method is to solve for them.

That problem is a `Cycles`. Its unknowns are the states, and below them any *nodes*: the values that
stand for a delay's history. A *total* is a weighted sum of the unknowns that the model conserves,
as a closed population does. `batch.h` is the step, which is 0 for a differential equation.
"""

from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from ...batch.keys import start_key
from ..forcing import intervals
from ..periodic.cycles import Cycles
from ..periodic.history import NODES
from ..periodic.starts import DECADES
from ..periodic.totals import conserved, held_at
from ..runs.stepping import initial_x
from ..tolerances import SMALL
from ..vectors import uneven

_IN_A_DELAY = 32  # intervals at h = 0: they hold more values than `with_more_history` has nodes
_BRIEF = 16  # delays in a period, at least
FEW_NODES = 6  # with which a search among such delays starts; they are doubled afterwards
_PROBES = 6  # sizes at which a total must be conserved


def posed(batch: Batch, period: int) -> Cycles:
    """Return the problem for cycles of this period, of which 1 gives the equilibria.

    With h > 0 it is posed for the scheme's steps. At h = 0 it is for the zeros of the vector field,
    or, if anything varies in time (`batch.waves`), for the solution over whole forcing periods.
    """
    batch = replace(batch, alone=False)
    if batch.h.all():
        return Cycles.of(batch, period)
    if not batch.waves:
        return Cycles(replace(batch, scheme="rk4"), period)
    solved = intervals.solved(batch, t_end=None, in_a_delay=_IN_A_DELAY)
    return Cycles(solved, period, nodes=NODES * bool(batch.equations.rings))  # 0 without delays


def has_brief_past(batch: Batch) -> Bools:
    """Say for each group whether its delays span so little of smooth seasons that few nodes do."""
    is_smooth = all(term.wave and term.wave.smooth for term in batch.waves)
    if not (batch.waves and batch.equations.rings and is_smooth and not batch.h.all()):
        return np.full(batch.groups, False)
    longest = intervals.lags(batch).max(axis=0)
    return (batch.h == 0) & (longest * _BRIEF <= batch.shortest_period())


def with_totals(cycles: Cycles, weights: Floats | None = None) -> Cycles:
    """Return the problem with each conserved total fixed at its value in the initial state.

    `weights` is (total, row, cell). If it is None, the totals are found here.
    """
    weights = weights_of_totals(cycles, given_state(cycles.batch)) if weights is None else weights
    z = cycles.with_history(initial_x(cycles.batch))
    return replace(cycles, totals=held_at(cycles.batch, weights, z))


def given_state(batch: Batch) -> Floats:
    """Return the initial state as (row, 1, cell), or as (row, 0, cell) if there is none."""
    key = start_key(batch.equations.elements[0])
    if key in batch.per_cell or key in batch.shared:
        return initial_x(batch)[:, None]
    return np.empty((batch.equations.size, 0, len(batch)))


def weights_of_totals(cycles: Cycles, hints: Floats) -> Floats:
    """Return the weights (total, row, cell) of the totals that are conserved at many sizes.

    They are tested at states across the whole range of `DECADES`, and at one of about the size of
    the `hints`. Those are states (row, hint, cell), of which there may be none.
    """
    rows = uneven(cycles.states)[:, None] * np.ones(len(cycles))
    points = [rows * size for size in np.logspace(*DECADES, _PROBES) / 10]
    if hints.size:
        size = np.nan_to_num(np.abs(hints)).max(axis=1)
        points.append(rows * np.where(size > 0, size, SMALL * size.max(axis=0)))
        # The solver is slow at absurd sizes, and the likeliest size mostly rules any total out.
        found = cycles.change(z := cycles.with_history(points[-1]))
        if np.isfinite(found[1]).all() and not (none := conserved(lambda _: found, z[None])).size:
            return none
    return conserved(cycles.change, np.array([cycles.with_history(x) for x in points]))

"""Cells beside their disease-free attractors: what every question about invasion starts from.

A *cell* is one setting of the model's numbers, and its *system* is the model without the infection,
which many cells may share. States are (row, cell), with a row for each element. h = 0 means
continuous time. A *passive* state is listed as infected but infects nobody, as the recovered do. A
*tally* only adds up what other states do, as cumulative cases do.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats, Ints, Reals
from ...batch.batch import Batch, Results
from ...systems import structure
from ...systems.code import Code
from ..disease_free.ends import Attractors
from ..disease_free.many_steps import attractors_of
from ..disease_free.sharing import Search, free_key, free_systems
from ..forcing.frozen import extremes
from ..tangents import as_map, monodromy
from .subsystem import linearised, tangent_size


@dataclass(frozen=True)
class DiseaseFreeCells:
    """Cells with their disease-free attractors. They all have h = 0, or all have h > 0.

    A system may have several attractors, and `end` is the number of one of them.
    """

    batch: Batch
    search: Search
    systems: Batch  # their distinct disease-free systems
    attractors: Attractors  # of those systems; `x` is (uninfected row, end, system)
    system: Ints  # for each cell, the index of its system

    def take(self, cells: Ints) -> "DiseaseFreeCells":
        """Return only these cells. The systems and their attractors are all kept."""
        return replace(self, batch=self.batch.take(cells), system=self.system[cells])

    def point(self, end: int) -> Floats:
        """Return the state (row, cell) on attractor number `end` at t0, with no infection."""
        x = np.zeros((self.batch.equations.size, len(self.systems)))
        x[self.batch.equations.uninfected_rows] = self.attractors.x[:, end]
        return x.take(self.system, axis=1)

    def infection_matrices(self, end: int, factor: Reals) -> list[Floats]:
        """Return the infection subsystem's matrices (cell, row, column) on attractor `end`.

        Each is the Jacobian in the infected rows: of the step for a map, and else of the vector
        field. There is one under the least forcing and one under the greatest, or only one if
        nothing varies. Transmission is multiplied by `factor`.
        """
        cells, x = linearised(self.batch, factor, is_at_rest=True), self.point(end)
        unit = np.tile(tangent_size(cells.equations, x), (len(cells.equations.infected_rows), 1))
        frozen_cells = extremes(cells, self.search.t_end)
        return [
            monodromy(y if y.scheme == "map" else as_map(y), x, unit).whole for y in frozen_cells
        ]


def at_disease_free_states(
    batch: Batch, search: Search, compute: Callable[[DiseaseFreeCells], Results]
) -> Results:
    """Find the cells' disease-free attractors, and return what `compute` makes of them.

    `compute` is called for the cells with h = 0 and for the others in turn, without the passive
    states and the tallies. It returns an array whose last axis is its cells, or a named tuple of
    such. The results are joined in the order of `batch`.
    """

    def of_one_kind(part: Batch, _: Ints) -> Results:
        part = part if part.h.all() else replace(part, scheme="rk4")
        systems, system = free_systems(part)
        found = attractors_of(systems, search, Code.of(part.equations, part.scheme))
        return compute(DiseaseFreeCells(part, search, systems, found, system))

    core = replace(batch, equations=batch.equations.without(_left_out(batch)))
    return core.split(batch.by_cell(batch.h == 0), of_one_kind)


def _left_out(batch: Batch) -> tuple[str, ...]:
    """Return the names of the passive states and the tallies, in a user's own model.

    They have no bearing on a small infection, and need never settle.
    """
    equations = batch.equations
    if not equations.users_own:
        return ()
    tallies = structure.tallies(Code.of(equations, batch.scheme))
    return tuple(dict.fromkeys([*equations.passive, *tallies]))


def with_all_states(batch: Batch, search: Search, orbit: Floats) -> Floats:
    """Return `orbit` (row, cell) with rows put back for the states that were `_left_out`.

    A passive state is 0. A tally has the value that the user gave in `infection_free`, or else NaN.
    """
    equations, left_out = batch.equations, _left_out(batch)
    if not left_out:
        return orbit
    whole = np.full((equations.size, len(batch)), np.nan)
    whole[~equations.mask(left_out)] = orbit
    whole[equations.mask(equations.passive)] = 0
    for row in equations.rows_of([name for name in left_out if name not in equations.passive]):
        if search.given_start:
            whole[row] = batch.each(free_key(equations.elements[row]))
    return whole

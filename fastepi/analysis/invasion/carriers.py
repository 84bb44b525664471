"""The check that no state outside `infected` carries the infection back into it.

Such a *carrier* is, say, an exposed class that the user forgot to list. A *cell* is one setting of
the model's numbers, and states are (row, cell). The check follows a *tangent*, which is an
infinitely small infection, under the linearised equations.
"""

from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...systems import structure
from ...systems.code import Code
from ..disease_free.settling import Fate
from ..disease_free.sharing import Search
from ..forcing import intervals
from ..tolerances import GONE
from .averages import SHORTEST
from .situation import DiseaseFreeCells, at_disease_free_states
from .subsystem import Invasion, linearised

_CELLS_AT_ONCE = 2**10  # each records all its states at dozens of steps


def check_carriers(batch: Batch, search: Search) -> None:
    """Raise ValueError if the infection passes through a state outside `infected`, and back.

    The code shows which states could carry it. The cells' own numbers may still close such a path,
    so it is tried on their disease-free attractors. Only a user's own model that draws no random
    numbers is checked.
    """
    equations = batch.equations
    is_readable = equations.users_own and not equations.random
    if is_readable and structure.possible_carriers(Code.of(equations, batch.scheme)):
        at_disease_free_states(batch, search, _check)


def _check(free: DiseaseFreeCells) -> Floats:
    """Raise ValueError if a suspected state that is empty on an attractor carries the infection.

    Each bounded attractor is tried. The result is an empty array, since `at_disease_free_states`
    needs one to join.
    """
    equations = free.batch.equations
    suspects = structure.possible_carriers(Code.of(equations, free.batch.scheme))
    for attractor, fates in enumerate(free.attractors.fate if suspects else ()):
        x = free.point(attractor)
        # One that is there without the infection is susceptible, or a source of imports.
        is_absent = np.array(
            [(np.abs(x[equations.mask([name])]) < GONE).all(axis=0) for name in suspects]
        )
        is_absent &= fates[free.system] > Fate.ESCAPES
        # `is_absent` is (suspect, cell). Cells that lack the same suspects are checked together.
        first, kind = unique_rows(list(is_absent))
        for k, cell in enumerate(first):
            if absent := tuple(np.array(suspects)[is_absent[:, cell]].tolist()):
                cells = np.flatnonzero(kind == k)
                _check_paths(free.take(cells), x[:, cells], absent)
    return np.empty((0, len(free.batch)))  # the check has no result


def _check_paths(free: DiseaseFreeCells, x: Floats, absent: tuple[str, ...]) -> None:
    """Raise ValueError if the infection feeds one of the `absent` states, which feeds it back.

    `x` is a disease-free state of each cell, at which the states named in `absent` are empty.
    """
    equations = free.batch.equations
    wider = replace(equations, infected=(*equations.infected, *absent))
    cells = linearised(replace(free.batch, equations=wider))
    fed = _reached(cells, x, equations.infected, free.search.t_end)
    for name in absent:
        feeds = _reached(cells, x, (name,), free.search.t_end)[list(equations.infected_rows)]
        if (fed[list(equations.rows[name])].any(axis=0) & feeds.any(axis=0)).any():
            raise ValueError(
                f"infected is {equations.infected}, but the infection passes through {name} and "
                f"back; add {name!r} to infected"
            )


def _reached(cells: Batch, x: Floats, names: tuple[str, ...], t_end: float | None) -> Bools:
    """Return (row, cell): whether a row is ever nonzero after the states `names` are seeded.

    The `linearised` cells run from the disease-free state `x`, with 1 in those states. The run
    covers two periods and two delays at least, or the time to `t_end` if the forcing has no period.
    """
    x = x.copy()
    x[list(cells.equations.rows_of(names))] = 1

    def compute(part: Batch, index: Ints) -> Bools:
        if not part.h.all():
            part = intervals.along(part, x[:, index], t_end)

        if part.periodic:
            period = part.longest_period(otherwise=0.0) / part.h
            steps = 2 * (SHORTEST + part.longest_delay() + np.ceil(period))
        else:
            assert t_end is not None
            steps = part.steps(t_end)
        stops = np.ceil(steps[:, None] * np.linspace(0, 1, 2 * SHORTEST + 1)[1:])
        run = Invasion(part, x[:, index], is_weighted=False)
        seen = run.state.entry(run.lanes.record(0, stops.astype(np.int64)), "x")
        return (np.isfinite(seen) & (seen != 0)).any(axis=-1)

    return cells.split(label=0, compute=compute, most=_CELLS_AT_ONCE)

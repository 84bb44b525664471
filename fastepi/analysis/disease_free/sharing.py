"""The cells' disease-free systems, and their attractors.

A *cell* is one setting of all the model's numbers, and its *system* is the model without the
infection. Cells share a system if they agree in every number that its code can depend on. A *group*
is the cells that share a step, a forcing and delays. A *term* is a parameter, and a *wave* its
shape in time. A call is computed in *chunks* of cells. `model` is the code of the whole model, with
its infection.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...batch.keys import DT, T0, H
from ...memory import FLOATS_AT_ONCE
from ...systems import derived, structure
from ...systems.code import Code
from ...systems.equations import Equations
from ..forcing.sampling import phases
from .ends import Attractors
from .search import MOST_STARTS, attractors
from .settling import settle
from .solving import drift_of_steps, refined, suits_newton

FEW_SYSTEMS = 128  # so few take less time to look up than one search does


@dataclass(frozen=True, eq=False)
class Search:
    """The options of one call of a threshold verb."""

    t_end: float | None = None  # only for coefficients without a period
    window: float | None = None  # over which R_lower and R_upper are taken; None for a period
    given_start: bool = False  # whether the cells hold `infection_free` values, under `free_key`


def free_key(element: str) -> str:
    """Return the key under which a cell holds the `infection_free` value of an element."""
    return f"@infection_free.{element}"


def terms_of_infection(equations: Equations, scheme: str) -> list[str]:
    """Return the names of the parameters on which the disease-free system cannot depend."""
    free = derived.disease_free(equations, scheme)
    read = equations.terms_of(structure.arguments_read(Code.of(free, scheme)))
    return [name for name in equations.terms if name not in read]


def free_systems(batch: Batch, *also: Floats) -> tuple[Batch, Ints]:
    """Return the distinct disease-free systems, and for each cell the index of its own.

    Each of `also` is a further value for each cell, in which cells must agree to share a system.
    """
    unread = terms_of_infection(batch.equations, batch.scheme)
    # Any one value will do for the parameters that are not read, so that they tell no cells apart.
    free = batch.fixing(dict.fromkeys(unread, 1.0))
    keys = {key for name in batch.equations.terms for key in free.terms[name].keys}
    keys |= {free_key(element) for element in batch.equations.elements}
    free = replace(
        free,
        equations=derived.disease_free(batch.equations, batch.scheme),
        terms={name: free.terms[name] for name in batch.equations.terms},
        per_cell={key: x for key, x in free.per_cell.items() if key in keys},
    )
    return distinct_systems(free, *also)


def distinct_systems(free: Batch, *also: Floats) -> tuple[Batch, Ints]:
    """Return the systems `free` without repeats, and for each the index of the one that is kept.

    Each of `also` is a further value for each system, in which two must agree to be the same.
    """
    alike = unique_rows(_clock_numbers(free))[1]
    of_groups = alike[free.group]
    first, inverse = unique_rows([of_groups, *free.per_cell.values(), *also])
    free = free.take(first)
    # `clocked` works out again after how many steps the forcing that is left repeats.
    return free.clocked(free.h, free.shared[DT]), inverse


def _clock_numbers(systems: Batch) -> list[Floats]:
    """Return the numbers that set the systems' steps, waves and delays, each for every group."""
    keys = [H, DT, T0, *(key for term in systems.waves for key in term.shape)]
    keys += [key for line in systems.equations.lines for key in line.shape]
    return [np.broadcast_to(systems.shared[key], systems.groups) for key in keys]


# Every chunk of a call would search the same few systems again, so each call remembers them: by
# what the systems have in common, and then by the bytes of each one's own numbers.
_Memory: TypeAlias = dict[Hashable, dict[bytes, Attractors]]
_memories: WeakKeyDictionary[Search, _Memory] = WeakKeyDictionary()


def has_searched(search: Search) -> bool:
    """Say whether a chunk of this call has searched for attractors yet."""
    return search in _memories


def find_attractors(systems: Batch, search: Search, model: Code) -> Attractors:
    """Return the attractors of distinct systems, from memory where this call has found them.

    The systems all have h = 0, or all have h > 0.
    """
    if len(systems) > FEW_SYSTEMS:
        return _searched(systems, search, model)
    constants = tuple((key, x) for key, x in systems.shared.items() if np.ndim(x) == 0)
    kind = systems.scheme, tuple(systems.terms.values()), tuple(systems.per_cell), constants
    memory = _memories.setdefault(search, {}).setdefault(kind, {})
    columns = [*(x[systems.group] for x in _clock_numbers(systems)), *systems.per_cell.values()]
    keys = [row.tobytes() for row in np.stack(columns, axis=1)]
    known = {key: memory[key] for key in keys if key in memory}
    if new := [k for k, key in enumerate(keys) if key not in known]:
        found = _searched(systems.take(np.array(new)), search, model)
        known |= {keys[k]: Attractors._make(x[..., n] for x in found) for n, k in enumerate(new)}
        if len(memory) * found.x[..., 0].size < FLOATS_AT_ONCE:
            memory.update(known)
    return Attractors._make(np.stack(x, axis=-1) for x in zip(*map(known.get, keys), strict=True))


def _searched(systems: Batch, search: Search, model: Code) -> Attractors:
    """Return the systems' attractors from a new search, of as many at a time as fit in memory."""

    def compute(part: Batch, _: Ints) -> Attractors:
        start = None
        if search.given_start:
            start = np.array([part.each(free_key(x)) for x in part.equations.elements])
        return attractors(part, model, start, search.t_end)

    size = systems.equations.size + 1
    floats = size * max(MOST_STARTS, size) + len(systems.equations.rings) * systems.depth
    return systems.split(label=0, compute=compute, most=max(1, FLOATS_AT_ONCE // floats))


class Moved(NamedTuple):
    """The result of `settled_again`."""

    x: Floats  # (row, cell)
    drift: Floats  # (cell,): the share by which RK4's error moves a neutral orbit in a period, or 0


def settled_again(batch: Batch, x: Floats, is_isolated: bool) -> Moved:
    """Return `x` (row, cell) with its uninfected rows moved onto the cells' disease-free orbit.

    `x` is on that orbit for another step size or starting time than the cells now have. If the
    orbit `is_isolated`, so that all nearby starts come to it, Newton's method corrects `x`.
    Otherwise, or where that fails, `x` is followed until it settles.
    """
    rows = batch.equations.uninfected_rows
    if not len(rows):
        return Moved(x, np.zeros(len(batch)))
    systems, which = free_systems(batch, *x[rows])
    starts = np.zeros((len(rows), len(systems)))
    starts[:, which] = x[rows]
    found, drift = np.full(starts.shape, np.nan), np.zeros(len(systems))
    if len(lanes := np.flatnonzero(suits_newton(systems) & (phases(systems) == 0)[systems.group])):
        if is_isolated:
            found[:, lanes] = refined(systems.take(lanes), starts[:, lanes])
        else:
            drift[lanes] = drift_of_steps(systems.take(lanes), starts[:, lanes])
    if len(lanes := np.flatnonzero(np.isnan(found).any(axis=0))):
        found[:, lanes] = settle(systems.take(lanes), starts[:, lanes], is_given=True).x
    moved = x.copy()
    moved[rows] = found[:, which]
    return Moved(moved, drift[which])

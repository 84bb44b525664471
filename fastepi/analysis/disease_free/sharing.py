"""The cells' disease-free systems, and their attractors.

Cells share a system if they agree in every number that its code can depend on.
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
    window: float | None = None
    given_start: bool = False  # if so, the cells hold it, under the keys of `free_key`


def free_key(element: str) -> str:
    """Return the key under which a cell holds the `infection_free` value of an element."""
    return f"@infection_free.{element}"


def terms_of_infection(equations: Equations, scheme: str) -> list[str]:
    """Return the terms on which the disease-free system cannot depend."""
    free = derived.disease_free(equations, scheme)
    read = equations.terms_of(structure.arguments_read(Code.of(free, scheme)))
    return [name for name in equations.terms if name not in read]


def free_systems(batch: Batch, *also: Floats) -> tuple[Batch, Ints]:
    """Return the distinct disease-free systems of the cells, and which one each cell has."""
    unread = terms_of_infection(batch.equations, batch.scheme)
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
    """Return one system for each set that agrees in its numbers and in `also`, and whose it is."""
    alike = unique_rows(_clock_numbers(free))[1]
    of_groups = alike[free.group]
    first, inverse = unique_rows([of_groups, *free.per_cell.values(), *also])
    free = free.take(first)
    return free.clocked(free.h, free.shared[DT]), inverse


def _clock_numbers(systems: Batch) -> list[Floats]:
    """Return the numbers of each group that the systems feel: steps, waves and delays."""
    keys = [H, DT, T0, *(key for term in systems.waves for key in term.shape)]
    keys += [key for line in systems.equations.lines for key in line.shape]
    return [np.broadcast_to(systems.shared[key], systems.groups) for key in keys]


# Every chunk of a call would search the same few systems again.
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
    """Search the systems, as many at a time as fit in memory."""

    def compute(part: Batch, _: Ints) -> Attractors:
        start = None
        if search.given_start:
            start = np.array([part.each(free_key(x)) for x in part.equations.elements])
        return attractors(part, model, start, search.t_end)

    size = systems.equations.size + 1
    floats = size * max(MOST_STARTS, size) + len(systems.equations.rings) * systems.depth
    return systems.split(0, compute, max(1, FLOATS_AT_ONCE // floats))


class Moved(NamedTuple):
    x: Floats
    drift: Floats  # see `drift_of_steps`


def settled_again(batch: Batch, x: Floats, is_isolated: bool) -> Moved:
    """Return `x`, moved to the disease-free orbit under the cells' own steps and shifts."""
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

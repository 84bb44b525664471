"""All the equilibria of some cells, in order, with their eigenvalues and their doubts."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch, Results
from ...results import DOUBTS, Doubt
from ...systems import structure
from ...systems.code import Code
from .. import newton
from ..forcing.frozen import frozen
from ..periodic.cycles import Cycles
from ..tolerances import ROUGH
from ..vectors import put, relative_change, total
from .longer_history import with_more_history
from .modes import Modes, modes
from .posing import FEW_NODES, given_state, has_brief_past, posed
from .roots import Roots, distinct
from .search import search, searched
from .sliding import Sliding, sliding

_AT_ONCE = 2**12  # rows of cells; their starts then stay in the cache


class Solutions(NamedTuple):
    """The equilibria or cycles of some cells, in any order."""

    cycles: Cycles  # of the cells
    roots: Roots  # (row, solution, cell)
    modes: Modes  # (mode, solution, cell)
    doubt: Ints
    is_coarse: Bools  # whether `cycles` has too few nodes for them
    on_jumps: Sliding  # the further equilibria that rest on a jump of the equations


class Listing(NamedTuple):
    """The same in order of their infection, as a result has them."""

    x: Floats  # (row, equilibrium, cell)
    values: np.ndarray  # (mode, equilibrium, cell)
    stable: Floats
    number: Ints
    doubt: Ints


def listing(batch: Batch, period: int, most: int, count_of_modes: int) -> Listing:
    """Return up to `most` solutions of each cell, with so many modes of each."""

    def compute(part: Batch, _: Ints) -> Listing:
        found = solutions(part, period, count_of_modes, has_brief_past(part)[part.group[0]])
        x = np.hstack([found.roots.z[: part.equations.size], found.on_jumps.x])
        exists = ~np.isnan(x[0])
        infection = total(x[list(part.equations.infected_rows)])
        keys = [_rounded(row) for row in (*x[::-1], infection)]
        order = np.lexsort([*keys, ~exists], axis=0)[:most]

        def listed(values: np.ndarray) -> np.ndarray:
            """Return values (..., solution, cell) in that order, padded with NaN."""
            result = np.full((*values.shape[:-2], most, len(part)), np.nan, values.dtype)
            result[..., : len(order), :] = values[..., order, np.arange(len(part))]
            return result

        count = exists.sum(axis=0)
        doubt = found.doubt | (count > most) * DOUBTS(Doubt.INCOMPLETE)
        values = np.hstack([found.modes.values, found.on_jumps.values])
        stable = np.vstack([found.modes.stable, found.on_jumps.stable])
        return Listing(listed(x), listed(values), listed(stable), count, doubt)

    return _by_kind(batch, period, compute, max(1, _AT_ONCE // batch.equations.size))


def _rounded(x: Floats) -> Floats:
    """Return `x` in single precision, so that rounding does not decide the order."""
    mantissa, twos = np.frexp(x)
    return np.ldexp(mantissa.astype(np.float32).astype(float), twos)


def _by_kind(
    batch: Batch, period: int, compute: Callable[[Batch, Ints], Results], most: int
) -> Results:
    """Run `compute` on parts whose cells have the same unknowns, and all or none have h = 0."""
    h = np.where(batch.h > 0, batch.h, np.inf)
    ages = batch.clocked(h, h).ring_length() if batch.equations.rings else 0
    has_history = bool(batch.waves) or period > 1
    kind = np.where(batch.h > 0, 2 + has_history * ages, has_brief_past(batch))
    return batch.split(kind[batch.group], compute, most)


def solutions(batch: Batch, period: int, count_of_modes: int, is_brief: bool = False) -> Solutions:
    """Search cells of one kind, refine what is found, and give each solution its modes.

    If the delays are brief, the search itself knows their history only roughly, which is faster.
    """
    given = given_state(batch)
    hints = np.concatenate([given, _without_forcing(batch, given)], axis=1)
    cycles = posed(batch, period)
    cycles, roots, doubt = searched(replace(cycles, nodes=FEW_NODES) if is_brief else cycles, hints)

    exists, is_coarse = roots.exists, np.full(len(batch), False)
    shape = count_of_modes, *exists.shape
    found = Modes(np.full(shape, np.nan * 1j), np.full(shape, np.nan), np.zeros(exists.shape))
    if len(cell := np.nonzero(exists)[1]):
        part, z = cycles.take(cell), roots.z[:, exists]
        own = modes(
            part,
            z,
            count_of_modes,
            np.where(roots.is_singular, ROUGH, roots.relative_error)[exists],
        )
        if cycles.nodes:
            z = roots.z[:, exists]
            x, own, has_converged = with_more_history(part, z, own)
            doubt[cell[~has_converged]] |= Doubt.INCOMPLETE
            is_coarse[cell[(relative_change(z[: len(x)], x) > ROUGH).any(axis=0)]] = True
            roots.z[: len(x), exists] = x
            x = roots.z[: cycles.states]
            roots.z[:, ~distinct(x, newton.CONVERGED * np.abs(x))] = np.nan
        put(found, exists, own)

    # One on the rim of a continuum is not isolated either.
    is_still = np.abs(found.values - cycles.batch.h.all()) <= found.edge
    roots.z[:, is_still.any(axis=0) & (doubt & Doubt.CONTINUUM > 0)] = np.nan
    for values in found:
        values[..., ~roots.exists] = np.nan
    code = Code.of(batch.equations, batch.scheme)
    if batch.equations.custom and batch.equations.infected and structure.lacks_jacobian(code):
        is_free = roots.exists & ~roots.z[list(batch.equations.infected_rows)].any(axis=0)
        found.values[:, is_free] = found.growth[:, is_free] = np.nan
        doubt[~is_free.any(axis=0) & (period == 1)] |= Doubt.INCOMPLETE
    on_jumps = sliding(cycles, hints, count_of_modes)
    doubt |= on_jumps.doubt
    doubt[(roots.exists & np.isnan(found.stable)).any(axis=0)] |= Doubt.NEUTRAL
    if period == 1 and batch.equations.infected:  # which all but always has a disease-free one
        doubt[~roots.exists.any(axis=0) & (doubt == 0)] |= Doubt.INCOMPLETE
    return Solutions(cycles, roots, found, doubt, is_coarse, on_jumps)


def _without_forcing(batch: Batch, given: Floats) -> Floats:
    """Return (row, hint, cell): the equilibria that there would be without seasons and pulses.

    Each coefficient is held midway between its extremes. The forced search starts from these.
    """
    if not batch.waves:
        return given[:, :0]
    calm = frozen(batch if batch.h.all() else replace(batch, scheme="rk4"), t_end=None, level=0.5)
    found = search(Cycles(replace(calm, alone=False)), given)
    return found.known.only(found.counts).z

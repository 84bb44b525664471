"""All the equilibria of some cells, in order, with their eigenvalues and their doubts."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch, Results
from ...batch.keys import start_key
from ...results import DOUBTS, Doubt
from .. import newton
from ..forcing import meshes
from ..forcing.frozen import frozen, longest_step
from ..invasion.situation import under_rk4
from ..runs.stepping import initial_x
from ..tolerances import ACCURATE, ROUGH, SMALL
from ..vectors import relative_change, times, total, uneven
from .cycles import NODES, Cycles
from .modes import Modes, modes
from .roots import Roots, distinct, packed
from .search import search
from .starts import DECADES
from .totals import Totals, conserved

_AT_ONCE = 2**12  # rows of cells; their starts then stay in the cache
_PROBES = 6  # sizes at which a total must be conserved
_MOST_HALVINGS = 10
_DIGITS = 2**4 * ACCURATE  # the aim at h = 0: a halving then moves a cycle by 16 times its error


class Solutions(NamedTuple):
    cycles: Cycles  # of the cells; at h = 0 with forcing, on the steps of the search
    roots: Roots  # (row, solution, cell)
    modes: Modes  # (mode, solution, cell)
    step: Floats  # for each cell, one that is short enough for all of its cycles
    doubt: Ints


class Listing(NamedTuple):
    x: Floats  # (row, equilibrium, cell)
    values: np.ndarray  # (mode, equilibrium, cell)
    stable: Floats
    count: Ints
    doubt: Ints


def listing(batch: Batch, period: int, most: int, count_of_modes: int) -> Listing:
    def compute(part: Batch, _: Ints) -> Listing:
        found = solutions(part, period, count_of_modes)
        x, exists = found.roots.z[: part.equations.size], found.roots.exists
        infection = total(x[list(part.equations.infected_rows)])
        keys = [_rounded(row) for row in (*x[::-1], infection)]
        order = np.lexsort([*keys, ~exists], axis=0)[:most]

        def listed(values: np.ndarray) -> np.ndarray:
            result = np.full((*values.shape[:-2], most, len(part)), np.nan, values.dtype)
            result[..., : len(order), :] = values[..., order, np.arange(len(part))]
            return result

        count = exists.sum(axis=0)
        doubt = found.doubt | (count > most) * DOUBTS(Doubt.INCOMPLETE)
        return Listing(*map(listed, (x, found.modes.values, found.modes.stable)), count, doubt)

    return by_kind(batch, period, compute, max(1, _AT_ONCE // batch.equations.size))


def _rounded(x: Floats) -> Floats:
    """So that rounding does not decide the order."""
    mantissa, twos = np.frexp(x)
    return np.ldexp(mantissa.astype(np.float32).astype(float), twos)


def by_kind(
    batch: Batch, period: int, compute: Callable[[Batch, Ints], Results], most: int
) -> Results:
    """The cells of a part all have h = 0 or all have h > 0, and have the same unknowns."""
    h = np.where(batch.h > 0, batch.h, np.inf)
    ages = batch.clocked(h, h).ring_length() if batch.equations.rings else 0
    has_history = bool(batch.waves) or period > 1
    kind = np.where(batch.h > 0, 1 + has_history * ages, 0)
    return batch.split(kind[batch.group], compute, most)


def solutions(batch: Batch, period: int, count_of_modes: int) -> Solutions:
    """For cells of one kind."""
    is_limit = bool(batch.waves) and not batch.h.all()
    given = _given(batch)
    hints = np.concatenate([given, _of_mean_forcing(batch, given)], axis=1)
    step = _first_step(batch, hints) if is_limit else np.zeros(len(batch))
    cycles = posed(batch, period, step)
    weights = _weights_of_totals(cycles, hints)
    is_closed = weights.any(axis=(0, 1))
    doubt = np.zeros(len(batch), DOUBTS)

    roots = Roots(*np.full((2, cycles.size, 1, len(batch)), np.nan))
    if given.size and is_closed.any():
        cycles = with_totals(cycles, weights)
    else:
        doubt[is_closed] |= Doubt.CONTINUUM
    for chosen in ~is_closed, is_closed & bool(given.size):
        if len(cells := np.flatnonzero(chosen)):
            part = cycles.take(cells)
            found = search(
                part if is_closed[cells[0]] else replace(part, totals=None), hints[..., cells]
            )
            roots = _put(roots, cells, packed(found.known, found.counts))
            doubt[cells[found.is_continuum]] |= Doubt.CONTINUUM
            doubt[cells[found.is_exhausted]] |= Doubt.INCOMPLETE

    exists = roots.exists
    cell = np.nonzero(exists)[1]
    shape = count_of_modes, *exists.shape
    found_modes = Modes(np.full(shape, np.nan * 1j), np.full(shape, np.nan), np.zeros(exists.shape))
    if len(cell):
        part, z = cycles.take(cell), roots.z[:, exists]
        blur = np.where(roots.is_singular, ROUGH, roots.blur)[exists]
        own = modes(part, z, count_of_modes, blur)
        if is_limit:
            roots.z[:, exists], own, shortest, has_converged = _in_the_limit(part, z, own)
            np.minimum.at(step, cell, shortest)
            doubt[cell[~has_converged]] |= Doubt.INCOMPLETE
            roots.z[:, ~distinct(roots.z, newton.CONVERGED * np.abs(roots.z))] = np.nan
        for whole, values in zip(found_modes, own, strict=True):
            whole[..., exists] = values

    # One on the rim of a continuum is not isolated either.
    is_still = np.abs(found_modes.values - (batch.h.all() or is_limit)) <= found_modes.edge
    roots.z[:, is_still.any(axis=0) & (doubt & Doubt.CONTINUUM > 0)] = np.nan
    for values in found_modes:
        values[..., ~roots.exists] = np.nan
    doubt[(roots.exists & np.isnan(found_modes.stable)).any(axis=0)] |= Doubt.NEUTRAL
    if period == 1 and batch.equations.infected:  # which all but always has a disease-free one
        doubt[~roots.exists.any(axis=0) & (doubt == 0)] |= Doubt.INCOMPLETE
    return Solutions(cycles, roots, found_modes, step, doubt)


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
    weights = _weights_of_totals(cycles, _given(cycles.batch)) if weights is None else weights
    z = cycles.with_history(initial_x(cycles.batch))
    return replace(cycles, totals=Totals(weights, times(weights.transpose(2, 0, 1), z)))


def _put(roots: Roots, cells: Ints, own: Roots) -> Roots:
    more = (0, 0), (0, max(0, own.z.shape[1] - roots.z.shape[1])), (0, 0)
    roots = Roots(*(np.pad(x, more, constant_values=np.nan) for x in roots))
    for whole, values in zip(roots, own, strict=True):
        whole[:, : values.shape[1], cells] = values
    return roots


def _given(batch: Batch) -> Floats:
    """(row, 0 or 1, cell): the initial state, if there is one."""
    key = start_key(batch.equations.elements[0])
    if key in batch.per_cell or key in batch.shared:
        return initial_x(batch)[:, None]
    return np.empty((batch.equations.size, 0, len(batch)))


def _of_mean_forcing(batch: Batch, given: Floats) -> Floats:
    """(row, hint, cell): the equilibria that there would be without seasons and pulses."""
    if not batch.waves:
        return given[:, :0]
    calm = frozen(batch if batch.h.all() else under_rk4(batch), None, 0.5)
    found = search(Cycles(replace(calm, alone=False)), given)
    return packed(found.known, found.counts).z


def _first_step(batch: Batch, hints: Floats) -> Floats:
    """For each cell, one with which RK4 follows the model near all of its hints."""
    x = np.where(np.isnan(hints), np.nan_to_num(hints[:, :1], nan=1), hints)
    lanes = under_rk4(batch).tiled(x.shape[1])
    step = longest_step(lanes, x.reshape(len(x), -1), None).reshape(x.shape[1:]).min(axis=0) / 2
    for line in batch.equations.lines:  # a history needs more ages than it has nodes
        length = batch.each(line.shape[0])
        step = np.minimum(step, np.where(length > 0, length / (2 * NODES), np.inf))
    return np.maximum(step, meshes.shortest_affordable(batch, None, _MOST_HALVINGS // 2))


def _weights_of_totals(cycles: Cycles, hints: Floats) -> Floats:
    rows = uneven(cycles.states)[:, None] * np.ones(len(cycles))
    points = [rows * size for size in np.logspace(*DECADES, _PROBES) / 10]
    if hints.size:
        size = np.nan_to_num(np.abs(hints)).max(axis=1)
        points.append(rows * np.where(size > 0, size, SMALL * size.max(axis=0)))
    is_infected = cycles.batch.equations.mask(cycles.batch.equations.infected)
    is_spared = np.pad(is_infected, (0, cycles.size - cycles.states), constant_values=True)
    return conserved(cycles.change, np.array([cycles.with_history(x) for x in points]), is_spared)


def _in_the_limit(cycles: Cycles, z: Floats, found: Modes) -> tuple[Floats, Modes, Floats, Bools]:
    """Halve the steps until each cycle and its leading multiplier stay put.

    Also the last step, and whether they did. A cycle that was only RK4's own is NaN.
    """
    tolerance = ROUGH * SMALL * 4 if cycles.nodes else 16 * _DIGITS  # a delay is of order 2
    z, step, has_converged = z.copy(), np.zeros(len(cycles)), np.full(len(cycles), False)
    lanes = np.arange(len(cycles))
    for _ in range(_MOST_HALVINGS):
        cycles = replace(cycles, batch=meshes.halved(cycles.batch))
        step[lanes] = cycles.batch.h[cycles.batch.group]
        before = z[:, lanes]
        z[:, lanes] = newton.refined(cycles.problem(), before, floor=0 * before)
        change = relative_change(before, z[:, lanes])[: cycles.states].max(axis=0)
        finer = modes(cycles, z[:, lanes], len(found.values), tolerance / 16)
        lead = found.growth[0, lanes], finer.growth[0]
        change = np.maximum(change, np.nan_to_num(np.abs(lead[0] - lead[1]) / (1 + abs(lead[1]))))
        for whole, values in zip(found, finer, strict=True):
            whole[..., lanes] = values
        has_converged[lanes] = change <= tolerance
        shortest = meshes.shortest_affordable(cycles.batch, None, halvings=1)
        going = np.flatnonzero((change > tolerance) & (step[lanes] >= shortest))
        if not len(going):
            break
        lanes, cycles = lanes[going], cycles.take(going)
    return z, found, step, has_converged

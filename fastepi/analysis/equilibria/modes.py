"""The eigenvalues of an equilibrium, or the multipliers of a cycle, and whether it is stable."""

from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ..periodic.cycles import Cycles
from ..periodic.history import most_nodes, nodes_needed
from ..tangents import MOST_TWOS
from ..tolerances import DIFFERENCED, EPSILON, GONE, SMALL
from ..vectors import eigenvalues
from .delays import at_rest_with_delays, unless_unseen

OF_A_HISTORY = 8  # modes that are kept, beyond one for each state
_SLACK = 64  # times the rounding of an eigenvalue: one that is nearer the edge is on it


class Modes(NamedTuple):
    """Eigenvalues or multipliers as (mode, lane), the least stable first, and NaN last."""

    values: np.ndarray
    growth: Floats  # the real part, or the logarithm of a multiplier's modulus
    edge: Floats  # (lane,): a growth that is smaller may be 0

    @property
    def stable(self) -> Floats:
        """For each lane: 1, 0, or NaN if the eigenvalues do not tell."""
        lead = self.growth[0]
        return np.select([lead < -self.edge, lead > self.edge], [1.0, 0.0], np.nan)


def modes(cycles: Cycles, z: Floats, count: int, relative_error: Floats | float = 0.0) -> Modes:
    """Return `count` modes of each solution z, which has this `relative_error`.

    The neutral mode of a conserved total is left out.
    """
    is_continuous = not cycles.batch.h.all()
    noise = EPSILON if cycles.batch.equations.is_exact else DIFFERENCED
    error = _SLACK * np.maximum(cycles.noise, noise) + relative_error

    def compute(part: Cycles, lanes: Ints) -> Modes:
        values = _values(part, z[:, lanes])
        totals = part.totals.number if part.totals else np.zeros(len(part), dtype=np.int64)
        for k in range(totals.max()):
            has_more = np.flatnonzero(totals > k)
            distance = np.nan_to_num(np.abs(values[has_more] - (not is_continuous)), nan=np.inf)
            values[has_more, distance.argmin(axis=1)] = np.nan
        values = np.pad(values, ((0, 0), (0, count)), constant_values=np.nan)
        growth = values.real if is_continuous else np.log(np.abs(values))
        order = np.lexsort((-values.imag, -growth))[:, :count]
        values, growth = (np.take_along_axis(x, order, axis=1).T for x in (values, growth))
        fastest = np.fmax.reduce(np.abs(values), axis=0) if is_continuous else 1
        return Modes(
            np.where(np.isnan(growth), np.nan * 1j, values), growth, error[lanes] * fastest
        )

    return cycles.in_parts(compute)


def _values(cycles: Cycles, z: Floats) -> np.ndarray:
    """Return all the modes (lane, mode) in any order, with as much history as they need."""
    batch = cycles.batch
    if batch.equations.rings and not cycles.nodes:
        return at_rest_with_delays(batch, z, cycles.is_thorough)
    if not cycles.nodes or cycles.nodes >= batch.depth:
        return _as_posed(cycles, z)

    ages = batch.ring_length()[batch.group]
    needed, wanted = np.minimum(nodes_needed(batch, z[: cycles.states]), ages)
    nodes = np.minimum(wanted if cycles.is_thorough else needed, most_nodes(batch))
    nodes = np.maximum(nodes, cycles.nodes)
    room = 2 * (cycles.states + nodes.max() * len(batch.equations.rings))
    values = np.full((len(cycles), room), np.nan * 1j)
    for count in np.unique(nodes).tolist():
        lanes = np.flatnonzero(nodes == count)
        found = _as_posed(*cycles.take(lanes).with_nodes(count, z[:, lanes]))
        values[lanes, : found.shape[1]] = found
    return unless_unseen(values, nodes < needed, are_multipliers=True)


def _as_posed(cycles: Cycles, z: Floats) -> np.ndarray:
    """Return the eigenvalues (lane, mode) of the problem with the unknowns that it has."""
    batch, matrix = cycles.batch, _linearised(cycles, z)
    values = _multipliers(matrix, z == 0) if batch.waves else eigenvalues(matrix).astype(complex)
    if len(lanes := np.flatnonzero(np.isnan(values).all(axis=1) & ~z.any(axis=0))):
        values[lanes, 0] = _growth_from_nothing(cycles.take(lanes))
    return values


def _linearised(cycles: Cycles, z: Floats) -> Floats:
    """Return the Jacobian of the whole cycle, or at h = 0 of the vector field."""
    return (cycles.later(z, cycles.period) if cycles.batch.h.all() else cycles.change(z))[1]


def _growth_from_nothing(cycles: Cycles) -> Floats:
    """Return the greatest eigenvalue with which one state grows by itself from 0, or NaN.

    With S / N a model has no Jacobian where all is 0, but that point is unstable if a state can.
    """
    found = np.full(len(cycles), np.nan)
    for row, alone in enumerate(np.eye(cycles.size)):
        z = np.outer(alone, np.full(len(cycles), GONE))
        column = _linearised(cycles, z)[..., row]
        grows = (cycles.change(z)[0][row] > 0) & (column[:, row] > cycles.batch.h.all())
        grows &= (column != 0).sum(axis=1) == 1
        found = np.fmax(found, np.where(grows, column[:, row], np.nan))
    return found


def _multipliers(matrix: Floats, is_zero: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of each matrix, those of the states that are 0 taken apart.

    An invader's may be 1e80, which would drown the residents'. One that is still lost in the
    rounding of a greater is NaN.
    """
    rows, columns = is_zero.T[:, :, None], is_zero.T[:, None, :]
    is_apart = ~(matrix * (rows & ~columns)).any(axis=(1, 2))[:, None, None]
    blocks = [np.where(~is_apart | (~rows & ~columns), matrix, 0)]
    blocks.append(np.where(is_apart & rows & columns, matrix, 0))
    values = np.concatenate([eigenvalues(block).astype(complex) for block in blocks], axis=1)
    floor = _SLACK * EPSILON * np.abs(values).reshape(len(matrix), 2, -1).max(axis=2)
    floor = np.repeat(floor, len(is_zero), axis=1)
    is_lost = (np.abs(values) < floor) & (floor > SMALL)
    values[np.abs(values) > 2.0**MOST_TWOS * EPSILON] = np.inf

    # Each block has a 0 for every row of the other, and those go.
    own = np.where(is_apart[:, 0], is_zero.sum(axis=0)[:, None], 0)
    own = np.repeat(np.hstack([len(is_zero) - own, own]), len(is_zero), axis=1)
    rank = np.argsort(np.argsort(-np.abs(values).reshape(len(matrix), 2, -1))).reshape(own.shape)
    is_undefined = np.isnan(values).any(axis=1, keepdims=True)
    return np.where((rank < own) & ~is_lost & ~is_undefined, values, np.nan)

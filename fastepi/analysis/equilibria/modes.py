"""The eigenvalues of an equilibrium, or the multipliers of a cycle, and whether it is stable.

A delay has infinitely many. In continuous time they are those of its generator, discretised at
Chebyshev's nodes (Breda, Maset and Vermiglio 2005). Only those that two sets of nodes give are kept.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._types import Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...systems.derived import opened
from ..forcing.frozen import step_once
from ..tangents import MOST_DIMENSIONS, MOST_TWOS, as_map, jacobian, varied
from ..tolerances import CLOSE, DIFFERENCED, EPSILON, GONE, SMALL
from ..vectors import eigenvalues
from .cycles import NODES, Cycles, interpolation

OF_A_HISTORY = 8  # modes that are kept, beyond one for each state
_MOST_NODES = 128
_QUADRATURE = 2**13  # steps over a distributed delay
_SLACK = 64  # times the rounding of an eigenvalue: one that is nearer the edge is on it


class Modes(NamedTuple):
    """(mode, lane), the least stable first, and NaN last."""

    values: np.ndarray
    growth: Floats  # the real part, or the logarithm of a multiplier's modulus
    edge: Floats  # (lane,): a growth that is smaller may be 0

    @property
    def unstable(self) -> Ints:
        """For each lane, how many modes grow."""
        return (self.growth > self.edge).sum(axis=0)

    @property
    def stable(self) -> Floats:
        """For each lane: 1, 0, or NaN if the eigenvalues do not tell."""
        lead = self.growth[0]
        return np.select([lead < -self.edge, lead > self.edge], [1.0, 0.0], np.nan)


def modes(cycles: Cycles, z: Floats, count: int, blur: Floats | float = 0.0) -> Modes:
    """So many, for solutions with a relative error of `blur`. A total's neutral one is left out."""
    is_continuous = not cycles.batch.h.all()
    noise = EPSILON if cycles.batch.equations.is_exact else DIFFERENCED
    error = _SLACK * np.maximum(cycles.noise, noise) + blur

    def compute(part: Cycles, lanes: Ints) -> Modes:
        values = _values(part, z[:, lanes])
        for k in range(part.totals.rows.sum(axis=0).max() if part.totals else 0):
            assert part.totals is not None
            has_more = np.flatnonzero(part.totals.rows.sum(axis=0) > k)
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
    """(lane, mode), in any order."""
    batch = cycles.batch
    if batch.equations.rings and not cycles.nodes:
        return _at_rest_with_delays(batch, z)
    matrix = _linearised(cycles, z)
    values = _multipliers(matrix, z == 0) if batch.waves else eigenvalues(matrix).astype(complex)
    if len(lanes := np.flatnonzero(np.isnan(values).all(axis=1) & ~z.any(axis=0))):
        values[lanes, 0] = _of_a_pioneer(cycles.take(lanes))
    return values


def _linearised(cycles: Cycles, z: Floats) -> Floats:
    return (cycles.later(z, cycles.period) if cycles.batch.h.all() else cycles.change(z))[1]


def _of_a_pioneer(cycles: Cycles) -> Floats:
    """With S / N a model has no Jacobian where all is 0. That is unstable if one state can grow
    there by itself, and this is the greatest such eigenvalue. Else it is NaN."""
    found = np.full(len(cycles), np.nan)
    for row, alone in enumerate(np.eye(cycles.size)):
        column = _linearised(cycles, np.outer(alone, np.full(len(cycles), GONE)))[..., row]
        grows = (column[:, row] > cycles.batch.h.all()) & ((column != 0).sum(axis=1) == 1)
        found = np.fmax(found, np.where(grows, column[:, row], np.nan))
    return found


def _multipliers(matrix: Floats, is_zero: np.ndarray) -> np.ndarray:
    """An invader's may be 1e80, which drowns all others. So it is taken apart from the residents.

    One that is still lost in the rounding of a greater is NaN.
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


# Equilibria with delays.


class _Values(NamedTuple):
    values: np.ndarray


def _at_rest_with_delays(batch: Batch, x: Floats) -> np.ndarray:
    rings = len(batch.equations.rings)
    room = len(x) + max(MOST_DIMENSIONS, rings * NODES)

    def padded(values: np.ndarray) -> _Values:
        values = np.take_along_axis(values, np.argsort(np.isnan(values), axis=1), axis=1)[:, :room]
        return _Values(
            np.pad(values.T + 0j, ((0, room - values.shape[1]), (0, 0)), constant_values=np.nan)
        )

    def in_steps(part: Batch, lanes: Ints) -> _Values:
        def at(nodes: int) -> np.ndarray:
            cycles = Cycles(part, nodes=nodes)
            return eigenvalues(cycles.later(cycles.with_history(x[:, lanes]), 1)[1])

        if len(x) + rings * part.depth <= room:
            return padded(at(part.depth))
        fine, coarse = (np.log(at(nodes) + 0j) for nodes in (NODES, NODES - 4))
        return padded(np.exp(_resolved(fine, coarse, part.depth)))

    if batch.h.all():
        return batch.split(batch.ring_length()[batch.group], in_steps).values.T

    terms = characteristic_terms(batch, x)
    length = np.max([batch.each(line.shape[0]) for line in batch.equations.lines], axis=0)

    def continuously(part: Batch, lanes: Ints) -> _Values:
        at = functools.partial(_of_generator, part, terms[lanes])
        return padded(_resolved(at(nodes[lanes[0]]), at(nodes[lanes[0]] - 4), length[lanes, None]))

    nodes = _nodes_needed(terms, len(x), length)
    return batch.split(nodes, continuously).values.T


def characteristic_terms(batch: Batch, x: Floats) -> Floats:
    """(lane, row, column): the blocks [[A, B], [C, 0]] of x' = A x + B u, where u is C x delayed."""
    cells = replace(as_map(batch), equations=opened(batch.equations))
    remembered = step_once(cells, np.pad(x, ((0, len(batch.equations.rings)), (0, 0))))[len(x) :]
    return jacobian(varied(cells), np.concatenate([x, remembered]))[1]


def _nodes_needed(terms: Floats, states: int, length: Floats) -> Ints:
    """A mode that grows turns no faster than the terms allow, and needs two nodes for a radian."""
    A, B, C = (np.abs(x) for x in _blocks(terms, states))
    bound = np.abs(eigenvalues(A * (1 - np.eye(states)) + B @ C)).max(axis=1)
    most = max(NODES, min(_MOST_NODES, 2 * MOST_DIMENSIONS // B.shape[2]))
    return np.clip(8 * np.ceil((np.nan_to_num(bound * length) + 16) / 8), NODES, most).astype(int)


def _blocks(terms: Floats, states: int) -> tuple[Floats, Floats, Floats]:
    return terms[:, :states, :states], terms[:, :states, states:], terms[:, states:, :states]


def _of_generator(batch: Batch, terms: Floats, nodes: int) -> np.ndarray:
    """A ring's first node is C x, and the others are unknowns that move along it as it ages."""
    equations, states = batch.equations, batch.equations.size
    A, B, C = _blocks(terms, states)
    size = states + (nodes - 1) * len(equations.rings)
    generator = np.zeros((len(batch), size, size))
    generator[:, :states, :states] = A
    for ring, number in enumerate(equations.line_of_rings):
        line = equations.lines[number]
        length = batch.each(line.shape[0])
        weights = _quadrature(line.weights, length, nodes)
        own = slice(states + ring * (nodes - 1), states + (ring + 1) * (nodes - 1))
        reads, emits = B[:, :, ring, None], C[:, None, ring]
        # A delay of no length reads only the first node, and the others may age at any pace.
        ageing = -_differentiation(nodes)[1:] / np.where(length > 0, length, 1)[:, None, None]
        generator[:, :states, :states] += reads * weights[:, :1, None] * emits
        generator[:, :states, own] = reads * weights[:, None, 1:]
        generator[:, own, :states] = ageing[..., :1] * emits
        generator[:, own, own] = ageing[..., 1:]
    return eigenvalues(generator)


def _quadrature(weights: Callable[..., Floats], length: Floats, nodes: int) -> Floats:
    """(lane, node): what a delay reads of each node."""
    first, which = unique_rows([length])
    rows = []
    for tau in length[first, None]:
        by_age = weights(np.where(tau > 0, tau / _QUADRATURE, 1), [tau])[0]
        ages = np.flatnonzero(by_age)
        rows.append(by_age[ages] @ _at_ages(nodes)[ages])
    return np.array(rows)[which]


@functools.cache
def _at_ages(nodes: int) -> Floats:
    return interpolation(nodes, np.arange(_QUADRATURE + 4) / _QUADRATURE)


@functools.cache
def _differentiation(nodes: int) -> Floats:
    """Of a polynomial on [0, 1], by its values at Chebyshev's nodes."""
    points = chebyshev.chebpts2(nodes)
    slopes = chebyshev.chebvander(points, nodes - 2) @ chebyshev.chebder(np.eye(nodes))
    return 2 * slopes @ np.linalg.inv(chebyshev.chebvander(points, nodes - 1))


def _resolved(fine: np.ndarray, coarse: np.ndarray, length: Floats | int) -> np.ndarray:
    """The rates that both have, for a history of this length. The others are NaN.

    If one that grows is among those, the nodes are too few, and then all are NaN unless another
    shows the instability.
    """
    distance = np.abs(fine[:, :, None] - coarse[:, None, :]).min(axis=2)
    is_resolved = distance <= CLOSE * SMALL * (np.abs(fine) + 1 / length)
    grows = fine.real > 0
    is_blind = (grows & ~is_resolved).any(axis=1) & ~(grows & is_resolved).any(axis=1)
    return np.where(is_resolved & ~is_blind[:, None], fine, np.nan)

"""The eigenvalues of an equilibrium with delays, of which there are very many.

In continuous time they are those of the generator, discretised at Chebyshev's nodes (Breda, Maset
and Vermiglio 2005). Only those that two sets of nodes give alike are kept.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._types import Floats, Ints
from ...batch.batch import Batch, unique_rows
from ..tangents import MOST_DIMENSIONS
from ..tolerances import CLOSE, SMALL
from ..vectors import eigenvalues
from .characteristic import QUADRATURE, Characteristic, characteristic
from .cycles import NODES, Cycles, interpolation

_MOST_NODES = 128


class _Values(NamedTuple):
    values: np.ndarray


def at_rest_with_delays(batch: Batch, x: Floats) -> np.ndarray:
    """(lane, mode): eigenvalues at h = 0, and else the multipliers of a step."""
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

    terms = characteristic(batch, x)
    length = np.max([batch.each(line.shape[0]) for line in batch.equations.lines], axis=0)

    def continuously(part: Batch, lanes: Ints) -> _Values:
        at = functools.partial(_of_generator, part, Characteristic._make(y[lanes] for y in terms))
        return padded(_resolved(at(nodes[lanes[0]]), at(nodes[lanes[0]] - 4), length[lanes, None]))

    nodes = _nodes_needed(terms, length)
    return batch.split(nodes, continuously).values.T


def _nodes_needed(terms: Characteristic, length: Floats) -> Ints:
    """A mode that grows turns no faster than the terms allow, and needs two nodes for a radian."""
    A, B, C = map(np.abs, terms[:3])
    bound = np.abs(eigenvalues(A * (1 - np.eye(A.shape[1])) + B @ C)).max(axis=1)
    most = max(NODES, min(_MOST_NODES, 2 * MOST_DIMENSIONS // B.shape[2]))
    return np.clip(8 * np.ceil((np.nan_to_num(bound * length) + 16) / 8), NODES, most).astype(int)


def _of_generator(batch: Batch, terms: Characteristic, nodes: int) -> np.ndarray:
    """A ring's first node is C x, and the others are unknowns that move along it as it ages."""
    equations, states = batch.equations, batch.equations.size
    A, B, C, _ = terms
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
        by_age = weights(np.where(tau > 0, tau / QUADRATURE, 1), [tau])[0]
        ages = np.flatnonzero(by_age)
        rows.append(by_age[ages] @ _at_ages(nodes)[ages])
    return np.array(rows)[which]


@functools.cache
def _at_ages(nodes: int) -> Floats:
    return interpolation(nodes, np.arange(QUADRATURE + 4) / QUADRATURE)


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

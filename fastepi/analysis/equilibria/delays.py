"""The eigenvalues of an equilibrium with delays, of which there are very many.

In continuous time they are those of the generator, discretised at Chebyshev's nodes (Breda, Maset
and Vermiglio 2005). Only those that two sets of nodes give alike are kept.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from ..._types import Floats, Ints
from ...batch.batch import Batch, unique_rows
from ..periodic.characteristic import QUADRATURE, characteristic, weights_by_age
from ..periodic.cycles import WHOLE_HISTORY, Cycles
from ..periodic.history import most_nodes, nodes_needed
from ..tolerances import CLOSE, SMALL
from ..vectors import eigenvalues

_FEWER = 4  # nodes in the second set


def at_rest_with_delays(batch: Batch, x: Floats, is_thorough: bool) -> np.ndarray:
    """Return (lane, mode): the eigenvalues at h = 0, and else the multipliers of a step."""
    most, is_stepped = most_nodes(batch), bool(batch.h.all())
    room = len(x) + most * len(batch.equations.rings)
    ages = batch.ring_length()[batch.group] if is_stepped else np.full(len(batch), np.inf)
    is_short = ages <= (most if is_thorough else min(most, WHOLE_HISTORY))
    needed, wanted = np.where(
        is_short, ages, [[0], [0]] if is_short.all() else nodes_needed(batch, x)
    )
    nodes = np.minimum(wanted if is_thorough else needed, np.minimum(ages, most)).astype(np.int64)
    values = np.full((len(batch), room), np.nan * 1j)

    def compute(part: Batch, own: Ints) -> np.ndarray:
        found = _with_nodes(part, x[:, lanes[own]], int(nodes[lanes[own[0]]]))
        unused = (0, room - found.shape[1]), (0, 0)
        return np.pad(found.T + 0j, unused, constant_values=np.nan)

    lanes = np.arange(len(batch))
    while len(lanes):  # where none is resolved, there are more nodes to try
        kind = nodes[lanes] + (most + 1) * np.nan_to_num(ages[lanes], posinf=0)
        values[lanes] = batch.take(lanes).split(kind, compute).T
        lanes = np.flatnonzero(np.isnan(values).all(axis=1) & (nodes < np.minimum(ages, most)))
        nodes[lanes] = np.minimum(2 * nodes, np.minimum(ages, most))[lanes]
    return unless_unseen(values, nodes < np.minimum(needed, ages), is_stepped)


def unless_unseen(values: np.ndarray, has_too_few: np.ndarray, are_multipliers: bool) -> np.ndarray:
    """Return the modes, or NaN where none grows and too few nodes could hide one that does."""
    grows = np.abs(values) > 1 if are_multipliers else values.real > 0
    return np.where((has_too_few & ~grows.any(axis=1))[:, None], np.nan, values)


def _with_nodes(batch: Batch, x: Floats, nodes: int) -> np.ndarray:
    """Return the modes that a history of so many nodes resolves."""
    if not batch.h.all():
        taus = [batch.each(line.shape[0]) for line in batch.equations.lines]
        reaches = [(line.reach + line.step)[batch.group] for line in weights_by_age(batch)]
        lengths = np.minimum(taus, reaches)
        fine, coarse = (_of_generator(batch, x, lengths, n) for n in (nodes, nodes - _FEWER))
        return _resolved(fine, coarse, lengths.max(axis=0)[:, None])

    def at(nodes: int) -> np.ndarray:
        cycles = Cycles(batch, nodes=nodes)
        return eigenvalues(cycles.later(cycles.with_history(x), 1)[1])

    if nodes >= batch.depth:
        return at(nodes)
    fine, coarse = (np.log(at(n) + 0j) for n in (nodes, nodes - _FEWER))
    return np.exp(_resolved(fine, coarse, batch.depth))


def _of_generator(batch: Batch, x: Floats, lengths: Floats, nodes: int) -> np.ndarray:
    """Return the eigenvalues of the discretised generator.

    A ring's first node is C x, and the others are unknowns that move along it as it ages.
    """
    equations, states = batch.equations, batch.equations.size
    A, B, C, _ = characteristic(batch, x)
    size = states + (nodes - 1) * len(equations.rings)
    generator = np.zeros((len(batch), size, size))
    generator[:, :states, :states] = A
    for ring, number in enumerate(equations.line_of_rings):
        length = lengths[number]
        weights = _quadrature(equations.lines[number].weights, length, nodes)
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
    """Return (lane, node): the weights that sum a past, known at its nodes, as a delay does.

    `weights(h, [length])` gives the delay's weight of each age at a step h, as (1, age). It is
    taken with `QUADRATURE` steps and with half as many, for Richardson's extrapolation.
    """
    first, which = unique_rows([length])
    rows = []
    for tau in length[first, None]:
        row = np.zeros(nodes)
        for stride, share in (1, 4 / 3), (2, -1 / 3):
            by_age = weights(np.where(tau > 0, stride * tau / QUADRATURE, 1), [tau])[0]
            ages = np.flatnonzero(by_age)
            row += share * by_age[ages] @ _at_ages(nodes)[stride * ages]
        rows.append(row)
    return np.array(rows)[which]


@functools.lru_cache(maxsize=8)
def _at_ages(nodes: int) -> Floats:
    """Return the matrix (age, node) that reads a polynomial off its values at Chebyshev's nodes."""
    at_nodes = chebyshev.chebvander(chebyshev.chebpts2(nodes), nodes - 1)
    places = 2 * np.arange(QUADRATURE + 8) / QUADRATURE - 1
    return chebyshev.chebvander(places, nodes - 1) @ np.linalg.inv(at_nodes)


@functools.cache
def _differentiation(nodes: int) -> Floats:
    """Return the matrix that differentiates a polynomial on [0, 1] at Chebyshev's nodes."""
    points = chebyshev.chebpts2(nodes)
    slopes = chebyshev.chebvander(points, nodes - 2) @ chebyshev.chebder(np.eye(nodes))
    return 2 * slopes @ np.linalg.inv(chebyshev.chebvander(points, nodes - 1))


def _resolved(fine: np.ndarray, coarse: np.ndarray, length: Floats | int) -> np.ndarray:
    """Return the rates that both sets of nodes give, for a history of this length, and else NaN.

    If one that grows is among those, the nodes are too few, and then all are NaN unless another
    shows the instability.
    """
    distance = np.abs(fine[:, :, None] - coarse[:, None, :]).min(axis=2)
    is_resolved = distance <= CLOSE * SMALL * (np.abs(fine) + 1 / length)
    grows = fine.real > 0
    is_blind = (grows & ~is_resolved).any(axis=1) & ~(grows & is_resolved).any(axis=1)
    return np.where(is_resolved & ~is_blind[:, None], fine, np.nan)

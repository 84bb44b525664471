"""A long history as a polynomial, and the degree that it needs.

Its unknowns are its values at Chebyshev's nodes.
"""

import functools

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ..forcing.frozen import frozen
from ..tangents import MOST_DIMENSIONS, Basis
from ..tolerances import CLOSE
from ..vectors import eigenvalues
from .characteristic import characteristic, weights_by_age

NODES = 24  # at least; they follow about six waves
_FREQUENCIES = 48  # at which the gain is looked at, besides the resonances


def most_nodes(batch: Batch) -> int:
    """Return the most nodes that each ring of these cells may have."""
    return max(NODES, min(MOST_DIMENSIONS, 2 * MOST_DIMENSIONS // len(batch.equations.rings)))


def nodes_needed(batch: Batch, x: Floats) -> tuple[Ints, Ints]:
    """Return for each lane the nodes that any growing mode near `x` needs, and the leading one.

    A mode can only grow at a frequency at which the loop through the delays has a gain of 1 or more
    (the small-gain theorem). It leads near the greatest gain. Forcing is held at its greatest.
    """
    batch = batch.unsolved()
    step, variation, length = _of_the_lines(batch)
    still = frozen(batch, None, 1) if batch.waves else batch
    A, B, C, _ = map(np.nan_to_num, characteristic(still, x))
    own = eigenvalues(A)
    resonances = np.abs(np.angle(own)) / step if batch.scheme == "map" else np.abs(own.imag)
    fastest = np.pi / step
    if batch.scheme == "rk4":
        fastest = np.abs(eigenvalues(np.abs(A) + np.abs(B) @ np.abs(C))).max(axis=1, keepdims=True)
    ladder = fastest * np.minimum(1 / (fastest * length), 1) ** np.linspace(1, 0, _FREQUENCIES)
    frequencies = np.hstack([ladder, resonances * (1 + CLOSE)])

    gains = np.zeros(frequencies.shape)
    for k, omega in enumerate(frequencies.T[..., None]):
        lanes = np.flatnonzero(omega * length >= 1)
        turn = np.exp(1j * omega * step)
        z = {"map": turn, "euler": (turn - 1) / step, "rk4": 1j * omega}[batch.scheme][lanes, None]
        loop = C[lanes] @ np.linalg.solve(z * np.eye(len(x)) - A[lanes], B[lanes] + 0j)
        passed = np.minimum(variation / np.abs(turn - 1), 1)[lanes, None]  # by the delay's weights
        gains[lanes, k] = np.abs(eigenvalues(np.abs(loop) * passed)).max(axis=1)

    radians = np.minimum(frequencies * length, 2**30)
    growing = (radians * (gains >= 1)).max(axis=1)
    leading = np.maximum(growing, radians[np.arange(len(batch)), gains.argmax(axis=1)])
    return _nodes_for(growing), _nodes_for(leading)


def _nodes_for(radians: Floats) -> Ints:
    """Return the nodes for a mode that turns so far within the delay.

    One for each radian is twice the least that will do. Round numbers share their work.
    """
    return np.maximum(8 * np.ceil(radians / 8 + 2), NODES).astype(np.int64)


def _of_the_lines(batch: Batch) -> tuple[Floats, Floats, Floats]:
    """Return the time between two ages, the total variation of the weights, and the longest delay.

    Each is (lane, 1), but the variation is (lane, ring).
    """
    lines = list(weights_by_age(batch))
    step = np.min([line.step for line in lines], axis=0)
    of_lines = [
        np.abs(np.diff(x.weights, prepend=0, append=0)).sum(axis=1) * step / x.step for x in lines
    ]
    variation = np.array(of_lines)[list(batch.equations.line_of_rings)]
    length = np.max([line.reach + line.step for line in lines], axis=0)
    return step[batch.group, None], variation.T[batch.group], length[batch.group, None]


@functools.lru_cache(maxsize=64)
def basis(ages: int, nodes: int) -> Basis:
    """Return the matrices between a history's ages and its nodes.

    A short history is held whole. A longer one is fitted by least squares.
    """
    if ages <= nodes:
        return Basis(np.eye(ages, nodes), np.eye(nodes, ages))
    # Gram's polynomials are orthogonal over even steps, and tend to Legendre's.
    gram, places = np.full((nodes, ages), ages**-0.5), np.linspace(-1, 1, ages)
    for k in range(1, nodes):
        gram[k] = places * gram[k - 1]
        gram[k] -= (gram[:k] @ gram[k]) @ gram[:k]
        gram[k] /= np.linalg.norm(gram[k])
    at_nodes = legendre.legvander(chebyshev.chebpts2(nodes), nodes - 1)
    at_nodes *= np.sqrt((2 * np.arange(nodes) + 1) / ages)
    return Basis(gram.T @ np.linalg.inv(at_nodes), at_nodes @ gram)

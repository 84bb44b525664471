"""Totals that a model conserves, as a closed population does.

Whether it does may hang on a parameter, such as a death rate of 0, so it is seen in each cell. The
weights of a total annihilate the change and its Jacobian everywhere. Each total then takes the
place of one equation, which the others imply.

A total is a weighted sum of the unknowns z (row, lane), where a *lane* is one cell. The *change* is
the vector field, or what a cycle adds to z. A *ring* is the history of one delayed quantity. What
is on its way through a delay, such as those who are still incubating, counts towards a total too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ..tolerances import CLOSE, FLOOR, ROUNDING, SMALL
from ..vectors import total, uneven
from .characteristic import characteristic, mean_lags

_BALANCING = 3  # passes over the rows and the columns, which take out their units


class Totals(NamedTuple):
    """The totals that each lane conserves, and the values that a solution must give them."""

    weights: Floats  # (total, row, lane); 0 where a lane has fewer totals
    waiting: Floats  # (total, ring, lane): how much is in a delay, per unit of its quantity
    held: Floats  # (total, lane): the value that each must have

    @property
    def number(self) -> Ints:
        """How many totals each lane has."""
        return np.asarray(self.weights.any(axis=1).sum(axis=0))

    def at(self, batch: Batch, z: Floats) -> tuple[Floats, Floats]:
        """Return the totals' values (total, lane) at z, and their gradients (total, row, lane)."""
        values = total((self.weights * z).swapaxes(0, 1))
        if not self.waiting.any():
            return values, self.weights
        terms = characteristic(batch, z)
        values = values + total((self.waiting * terms.remembered.T).swapaxes(0, 1))
        return values, self.weights + np.einsum("trl,lrx->txl", self.waiting, terms.C)

    def imposed(
        self, batch: Batch, z: Floats, g: Floats, jacobian: Floats
    ) -> tuple[Floats, Floats]:
        """Return the residual `g` and its Jacobian, with each total in the place of one equation.

        `g` is (row, lane) and `jacobian` is (lane, row, column). The new equation says that the
        total has its `held` value. It takes the row of the total's greatest term, so a state that
        is 0 keeps its own equation.
        """
        values, slopes = self.at(batch, z)
        weights, lack = self.weights, self.held - values
        g, jacobian, lanes = g.copy(), jacobian.copy(), np.arange(z.shape[1])
        for k in range(len(weights)):
            row = (np.abs(weights[k]) * (np.abs(z) + FLOOR)).argmax(axis=0)
            pivot = weights[k, row, lanes]
            own = np.flatnonzero(pivot)
            g[row[own], own] = (lack[k] / pivot)[own]
            jacobian[own, row[own]] = -(slopes[k] / pivot).T[own]
            # Eliminate this row from the other totals, so that each takes a different row.
            factors = np.nan_to_num(weights[:, row, lanes] / pivot)
            weights, slopes = (x - factors[:, None] * x[k] for x in (weights, slopes))
            lack = lack - factors * lack[k]
        return g, jacobian


def held_at(batch: Batch, weights: Floats, z: Floats) -> Totals:
    """Return the totals with these `weights` (total, row, lane), fixed at their values at z.

    A total is NaN if what it gains from a delay is not in proportion to the delayed sum. That is
    tested by comparing the slope at z with that at another state.
    """
    waiting = np.zeros((len(weights), 0, len(batch)))
    if batch.equations.rings and len(z) == batch.equations.size:  # z leaves the history out
        elsewhere = (z + np.abs(z).max(axis=0) * SMALL) * uneven(len(z))[:, None] * 2
        # B is the derivative of the change by the delayed sums. The axes below are p for the two
        # states, t for total, x for row, r for ring and l for lane.
        reads = np.array([characteristic(batch, x).B for x in (z, elsewhere)])
        here, there = np.einsum("txl,plxr->ptrl", weights, reads)
        noise = CLOSE**2 * np.einsum("txl,plxr->trl", np.abs(weights), np.abs(reads))
        here = np.where(np.abs(here - there) <= noise, here * (np.abs(here) > noise), np.nan)
        waiting = here * mean_lags(batch)
    totals = Totals(weights, waiting, np.zeros(0))
    return totals._replace(held=totals.at(batch, z)[0])


def conserved(change: Callable[[Floats], tuple[Floats, Floats]], points: Floats) -> Floats:
    """Return the weights (total, row, lane) of the totals that are conserved at all the `points`.

    `points` is (point, row, lane). `change(z)` returns the change (row, lane) and its Jacobian
    (lane, row, column). The weights are the left null vectors of all those side by side, and are 0
    where a lane has fewer totals than another.
    """
    columns = []
    for z in points:
        g, jacobian = change(z)
        columns += [g.T[..., None], jacobian]
    matrix = np.concatenate(columns, axis=2)
    is_sound = np.isfinite(matrix).all(axis=1, keepdims=True)
    matrix = np.where(is_sound, matrix, 0)

    unit = np.ones((*matrix.shape[:2], 1))
    for _ in range(_BALANCING):
        matrix = matrix / _greatest(matrix, axis=1)
        unit, matrix = unit * _greatest(matrix, axis=2), matrix / _greatest(matrix, axis=2)

    size = matrix.shape[1]
    counts = (np.linalg.svd(matrix, compute_uv=False) < 2**8 * ROUNDING).sum(axis=1)
    # With no more finite columns than there are rows, a null vector shows nothing.
    counts *= is_sound.sum(axis=(1, 2)) > size
    weights = np.zeros((len(matrix), counts.max(), size))
    for count in np.unique(counts[counts > 0]):
        lanes = np.flatnonzero(counts == count)
        null = np.linalg.svd(matrix[lanes], full_matrices=False).U[..., size - count :]
        weights[lanes, :count] = _echelon(null @ null.swapaxes(1, 2), count) / unit[lanes].swapaxes(
            1, 2
        )
    return weights.transpose(1, 2, 0)


def _greatest(matrix: Floats, axis: int) -> Floats:
    """Return the greatest absolute value along an axis, which is kept, or 1 where all are 0."""
    greatest = np.abs(matrix).max(axis=axis, keepdims=True)
    return np.where(greatest > 0, greatest, 1)


def _echelon(projector: Floats, count: int) -> Floats:
    """Return a basis (lane, vector, row) of each projector's range, by Gauss-Jordan elimination.

    `projector` is (lane, row, row), of rank `count`. Each vector is 1 in a row in which the others
    are 0, which keeps apart the totals of separate populations.
    """
    lanes, weights = np.arange(len(projector)), np.zeros(projector[:, :count].shape)
    for k in range(count):
        row = (np.diagonal(projector, axis1=1, axis2=2) * uneven(len(projector[0]))).argmax(axis=1)
        vector = projector[lanes, row] / projector[lanes, row, row][:, None]
        projector = projector - projector[lanes, :, row][..., None] * vector[:, None]
        weights -= weights[lanes, :, row][..., None] * vector[:, None]
        weights[:, k] = vector
    return np.where(np.abs(weights) > ROUNDING, weights, 0)

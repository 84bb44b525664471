"""Totals that a model conserves, as a closed population does.

Whether it does may hang on a parameter, such as a death rate of 0, so it is seen in each cell. The
weights of a total annihilate the change and its Jacobian everywhere. Each total then takes the
place of one equation, which the others imply.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats
from ..tolerances import ROUNDING
from ..vectors import times, uneven

_BALANCING = 3  # passes over the rows and the columns, which take out their units


class Totals(NamedTuple):
    weights: Floats  # (row, column, lane); they are 0 in a row that keeps its equation
    held: Floats  # (row, lane)

    @property
    def rows(self) -> Bools:
        """(row, lane): those that a total takes."""
        return np.asarray(self.weights.any(axis=1))

    def imposed(self, z: Floats, g: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        weights = self.weights.transpose(2, 0, 1)
        lack = self.held - times(weights, z)
        return np.where(self.rows, lack, g), np.where(self.rows.T[..., None], -weights, jacobian)


def conserved(
    change: Callable[[Floats], tuple[Floats, Floats]], points: Floats, is_spared: Bools
) -> Floats:
    """The weights of `Totals`, from `points` (point, row, lane) of many sizes.

    A row that `is_spared` keeps its equation if it can, so that its state can stay at 0.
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
    weights = np.zeros((len(matrix), size, size))
    counts = (np.linalg.svd(matrix, compute_uv=False) < 2**8 * ROUNDING).sum(axis=1)
    counts *= is_sound.sum(axis=(1, 2)) > size
    for count in np.unique(counts[counts > 0]):
        lanes = np.flatnonzero(counts == count)
        null = np.linalg.svd(matrix[lanes], full_matrices=False).U[..., size - count :]
        own = _echelon(null @ null.swapaxes(1, 2), count, is_spared)
        weights[lanes] = own * unit[lanes] / unit[lanes].swapaxes(1, 2)
    return weights.transpose(1, 2, 0)


def _greatest(matrix: Floats, axis: int) -> Floats:
    greatest = np.abs(matrix).max(axis=axis, keepdims=True)
    return np.where(greatest > 0, greatest, 1)


def _echelon(projector: Floats, count: int, is_spared: Bools) -> Floats:
    """A basis of its range, by Gauss-Jordan. Each vector stands in the row in which it has a 1."""
    lanes, weights = np.arange(len(projector)), np.zeros(projector.shape)
    favour = np.where(is_spared, ROUNDING**0.5, 1) * uneven(len(is_spared))  # so that none tie
    for _ in range(count):
        merit = np.diagonal(projector, axis1=1, axis2=2) * favour
        row = merit.argmax(axis=1)
        vector = projector[lanes, row] / projector[lanes, row, row][:, None]
        projector = projector - projector[lanes, :, row][..., None] * vector[:, None]
        weights -= weights[lanes, :, row][..., None] * vector[:, None]
        weights[lanes, row] = vector
    return np.where(np.abs(weights) > ROUNDING, weights, 0)

"""Small operations on arrays of (row, cell). None depends on how many cells there are."""

from collections.abc import Iterable

import numpy as np

from .._types import Floats
from .tolerances import SETTLED

_SQUARINGS = 8, 48  # of a matrix; the most resolve a gap of 1e-13 between its eigenvalues


def total(rows: Floats) -> Floats:
    """Return the sum over the first axis, in order. NumPy's own order depends on the shape."""
    return sum(rows, np.zeros(rows.shape[1:]))


def put(whole: Iterable[np.ndarray], cells: np.ndarray, part: Iterable[np.ndarray]) -> None:
    """Write the arrays of some cells' result into those of all the cells."""
    for target, source in zip(whole, part, strict=True):
        target[..., cells] = source


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Return each cell's matrix (cell, row, column) times its vector (column, cell)."""
    columns = np.ascontiguousarray(vectors.T)[..., None]
    return (np.ascontiguousarray(matrices) @ columns)[..., 0].T


def eigenvalues(matrices: Floats) -> np.ndarray:
    """Return the eigenvalues (cell, mode). They are NaN for a matrix that is not finite."""
    if matrices.shape[-1] == 1:
        return np.where(np.isfinite(matrices[:, 0]), matrices[:, 0], np.nan)
    is_finite = np.isfinite(matrices).all(axis=(1, 2))
    found = np.full(matrices.shape[:2], np.nan, dtype=complex)
    found[is_finite] = np.linalg.eigvals(matrices[is_finite])
    return found


def inverses(matrices: Floats, size: Floats) -> Floats:
    """Return the inverse of each matrix, or NaN for one that is singular.

    Each is scaled by the `size` (row, cell) of its states, so that a rare one keeps its digits.
    """
    scale = np.where(size > 0, size, 1).T
    ratio = scale[:, None, :] / scale[:, :, None]
    scaled = matrices * ratio
    try:
        return np.linalg.inv(scaled) / ratio
    except np.linalg.LinAlgError:
        scaled[np.linalg.slogdet(scaled).sign == 0] = np.nan
        return np.linalg.inv(scaled) / ratio


def leading(matrices: Floats, vectors: Floats) -> Floats:
    """Return where power iteration takes each vector, with a total of 1. It squares the matrix."""
    power = np.ascontiguousarray(matrices)
    result, cells = np.full(vectors.shape, np.nan), np.arange(len(matrices))
    for number in range(_SQUARINGS[1]):
        power = power / np.abs(power).max(axis=(1, 2), keepdims=True)
        power = power @ power
        if number >= _SQUARINGS[0] and len(cells):
            found = times(power, vectors[:, cells])
            found /= total(np.abs(found))
            moves = (relative_change(found, result[:, cells]) > SETTLED).any(axis=0)
            moves |= number == _SQUARINGS[0]
            result[:, cells] = found
            power, cells = power[moves], cells[moves]
    return result


def relative_change(before: Floats, after: Floats) -> Floats:
    """Return the change of each element as a share of its size. From 0 to 0 it is 0."""
    size = np.maximum(np.abs(before), np.abs(after))
    return np.where(before == after, 0, np.abs(after - before) / size)


def apart(a: Floats, b: Floats) -> Floats:
    """Return the distance between two rates. Two of -inf are not apart."""
    return np.where(a == b, 0, np.abs(a - b))


def uneven(count: int) -> Floats:
    """Return weights from 1 to 2, of which no two are alike, so that no symmetry cancels a sum."""
    golden_ratio = (1 + np.sqrt(5)) / 2
    return 1 + np.arange(count) * golden_ratio % 1

"""The largest Floquet multiplier of each periodic run."""

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.keys import REPEAT
from ..tangents import MOST_DIMENSIONS, monodromy, with_history
from .perturbation import Point

_MATRIX_FLOATS = 2**20  # 8 MB of matrices at once


def log_multipliers(batch: Batch, point: Point, step: Ints, period: Ints, rough: Floats) -> Floats:
    """Return the log of the largest Floquet multiplier of each cell's cycle.

    The cells are at `point` after their group's `step`, and repeat in `period` samples. The result
    is NaN where `period` is 0, and the `rough` value where the matrix would be too large.
    """
    dimensions = len(point.x) + len(point.history) * batch.ring_length()[batch.group]
    wanted = (period > 0) & (dimensions <= MOST_DIMENSIONS)

    def compute(part: Batch, cells: Ints) -> Floats:
        if not wanted[cells[0]]:
            return np.where(period[cells] > 0, rough[cells], np.nan)
        history = point.history[:, : part.depth, cells]
        varying, x, past, unit = with_history(
            part, point.x[:, cells], history, point.scale[:, cells]
        )
        steps = period[cells] * part.shared[REPEAT][part.group]
        return monodromy(varying, x, unit, steps, step[batch.group[cells]], past).log_radius()

    # Each pair of a period and a size of matrix has its own label, and all other cells have 0.
    alike = np.where(wanted, period * (MOST_DIMENSIONS + 1) + dimensions, 0)
    at_once = _MATRIX_FLOATS // min(dimensions.max(), MOST_DIMENSIONS) ** 2
    return batch.split(alike, compute, at_once)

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

    `point` has the cells' states, their delays' history and each state's scale, after `step` steps.
    `step` has a value for each group of cells that share a clock. A cell repeats after `period`
    samples, which are `batch.shared[REPEAT]` steps apart. The result is NaN where `period` is 0,
    and the estimate `rough` where the matrix would be too large.
    """
    dimensions = len(point.x) + len(point.history) * batch.ring_length()[batch.group]
    wanted = (period > 0) & (dimensions <= MOST_DIMENSIONS)

    def compute(part: Batch, cells: Ints) -> Floats:
        """Return the result for `part`, the batch of these `cells`, which all have one label."""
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

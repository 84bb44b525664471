"""Each state's own scale, in which a tangent is measured and beside which it counts as gone.

It is the greatest size that the state has shown. But a state that has faded may never have been
large enough to matter: an infection can start at 1e-9, or at 0, and die. Its scale is the size at
which, by the Jacobian, it would move another state by that one's own size.

A *tangent* is a small perturbation that follows the linearised model. A state that is an array has
several rows, its *elements*.
"""

from dataclasses import replace

import numpy as np

from ..._types import Floats
from ...batch.batch import Batch
from ..forcing import intervals
from ..tangents import Tangents, above_zeros, varied
from ..tolerances import SMALL

_STEPS = 4  # enough to pass through the stages of an infection; no run has fewer with data


def scales_of_elements(batch: Batch, x: Floats, peak: Floats) -> Floats:
    """Return the scales (row, cell) of runs that are at `x` and have been as large as `peak`.

    The elements of an array share a unit, and so a scale.
    """
    peak = _greatest_by_state(batch, peak)
    has_faded = _greatest_by_state(batch, np.abs(x)) <= SMALL * peak
    largest = peak.max(axis=0)
    scale = np.where(peak > 0, peak, np.where(largest > 0, largest, 1))
    found = scale.copy()
    for rows in batch.equations.rows.values():
        if len(cells := np.flatnonzero(has_faded[rows.start])):
            moved = _effect(batch.take(cells), x[:, cells], scale[:, cells], rows)
            # This is the greatest move of a state that has not faded, in its own scale.
            effect = np.fmax.reduce(np.where(has_faded[:, cells], 0, moved / scale[:, cells]))
            acts = (effect > 0) & (effect < np.inf)
            found[rows.start : rows.stop, cells[acts]] /= effect[acts]
    return np.maximum(found, peak)


def _greatest_by_state(batch: Batch, sizes: Floats) -> Floats:
    """Return `sizes` (row, cell), with each row replaced by the greatest row of the same state."""
    rows = batch.equations.rows.values()
    greatest = np.maximum.reduceat(sizes, [each.start for each in rows])
    return greatest.repeat([len(each) for each in rows], axis=0)


def _effect(batch: Batch, x: Floats, scale: Floats, rows: range) -> Floats:
    """Return (row, cell): how far each row moves in a few steps if `rows` change by their scale.

    The response is linearised about `x`, and each delay acts at once.
    """
    if batch.accuracy:  # at h = 0 a step may be of any length, so take the solver's own
        batch = intervals.at_its_own_pace(batch, x)
    # `start` is x with a tangent of 0 below it, and `varying` has the equations of both.
    varying, start = varied(replace(batch, alone=False)), above_zeros(x)
    start[len(x) + rows.start : len(x) + rows.stop] = scale[rows.start : rows.stop]
    run = Tangents(varying, start, history=None, unit=scale)
    run.lanes.advance(0, _STEPS)
    return np.abs(run.state["x"][len(x) :]) * np.exp(run.log_shrunk)

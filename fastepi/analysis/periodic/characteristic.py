"""A model with delays, linearised at a state that it has always had.

A *ring* is the history of one delayed quantity, and the model reads a weighted sum of it. A *line*
is the weights of such a sum, by *age*: the number of steps back. A *lane* is one cell of the batch,
and the cells of a *group* share their step h and their delays. The *rule* is the model's vector
field, or the step of a map.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ...batch.batch import Batch
from ...parameters.lines import oldest_age
from ...systems.derived import opened
from ..forcing.frozen import step_once
from ..tangents import as_map, jacobian, varied

QUADRATURE = 2**13  # steps over a distributed delay, at h = 0


class Characteristic(NamedTuple):
    """The rule is A x + B u, where u is C x delayed. Each matrix is (lane, row, column)."""

    A: Floats
    B: Floats
    C: Floats
    remembered: Floats  # (lane, ring): the value of each delayed quantity at the state


def characteristic(batch: Batch, x: Floats) -> Characteristic:
    """Return the linearisation of cells that have always been at `x` (row, lane)."""
    cells = batch if batch.scheme == "map" else as_map(batch)
    # `opened` takes the delayed sums as further states, and gives the delayed quantities as further
    # results. So one Jacobian holds all three matrices.
    cells, n = replace(cells, equations=opened(batch.equations, batch.scheme)), len(x)
    remembered = step_once(cells, np.pad(x, ((0, len(batch.equations.rings)), (0, 0))))[n:]
    matrix = jacobian(varied(cells), np.concatenate([x, remembered]))[1]
    return Characteristic(matrix[:, :n, :n], matrix[:, :n, n:], matrix[:, n:, :n], remembered.T)


class ByAge(NamedTuple):
    """The weights of one delay."""

    step: Floats  # for each group, the time between two ages
    weights: Floats  # (group, age)

    @property
    def reach(self) -> Floats:
        """For each group, how far back in time any weight is. That may be well short of tau."""
        return self.step * oldest_age(self.weights)


def weights_by_age(batch: Batch) -> Iterator[ByAge]:
    """Yield the weights of each line. At h = 0 its length tau is cut into `QUADRATURE` steps."""
    for line in batch.equations.lines:
        shape = batch.shape_by_group(line)
        h = batch.h if batch.h.all() else np.where(shape[0] > 0, shape[0] / QUADRATURE, 1)
        yield ByAge(h, line.weights(h, shape))


def mean_lags(batch: Batch) -> Floats:
    """Return the mean delay (ring, lane): in steps for a map, and else in time."""
    lags = []
    for h, weights in weights_by_age(batch):
        # The last of a cumulative sum adds in a fixed order, whatever the array's shape.
        steps = (weights * np.arange(weights.shape[1])).cumsum(axis=1)[:, -1]
        lags.append((steps if batch.scheme == "map" else steps * h)[batch.group])
    return np.array(lags)[list(batch.equations.line_of_rings)]

"""Carry a tangent along the run of `attractor`, and tally each element on the way."""

from typing import NamedTuple

import numpy as np

from ..._types import Floats
from ...batch.batch import Batch
from ...batch.frame import Frame
from ...engine.kernel import Update
from ..tangents import Tangents, carried, scaled_back, with_history
from ..tolerances import FLOOR
from ..vectors import uneven
from . import tallies


class Point(NamedTuple):
    """Where some cells are, and the scales in which a tangent of them is measured."""

    x: Floats  # (row, cell)
    history: Floats  # (ring, age, cell)
    scale: Floats  # (row, cell)


def _perturbed(frame: Frame) -> Update:
    kept = tallies.of_each_element(len(frame.x) // 2)
    return scaled_back(frame, carried(frame), **tallies.updated(frame, kept))


class Perturbed(Tangents):
    """Lanes that run from `start`, with a tangent in every direction at once."""

    def __init__(self, batch: Batch, start: Point) -> None:
        self.elements = len(start.x)
        varying, x, history, self.units = with_history(batch, *start)
        tangent = self.units * uneven(len(self.units))[:, None]
        length = batch.ring_length()[batch.group]
        in_use = np.arange(history.shape[1])[:, None] < length
        x[self.elements :] = tangent[: self.elements]
        of_rings = tangent[self.elements :].reshape(start.history.shape) * in_use
        history[np.flatnonzero(varying.equations.rings)] = of_rings
        rows = tallies.empty(tallies.of_each_element(self.elements))
        # What waits unseen in a ring is scaled up with the rest, and must not overflow.
        least = FLOOR ** (1 / np.maximum(length, 1))
        super().__init__(varying, x, history, start.scale, _perturbed, rows, least=least)

    @property
    def x(self) -> Floats:
        return self.state["x"][: self.elements]

    @property
    def point(self) -> Point:
        return Point(self.x, np.delete(self.state.history, self.rings, axis=0), self.unit)

    @property
    def log_size(self) -> Floats:
        of_rings = self.state.history[self.rings].reshape(-1, len(self.batch))
        tangent = np.concatenate([self.state["x"][self.elements :], of_rings])
        return self.log_shrunk + np.log(np.abs(tangent / self.units).max(axis=0))

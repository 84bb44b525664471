"""Carry a tangent along the run of `attractor`, and sample and tally each element on the way.

The *tangent* is a small perturbation that follows the linearised model. It has a row for each
*element* of the state, below those, and is scaled back whenever it grows or shrinks far. A *tally*
is a running low, high or sum. A *ring* is the history of one delayed quantity, and the cells of a
*group* share a clock, so numbers of steps are given for each group.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.frame import Frame
from ...engine.kernel import Update
from ..forcing.frozen import step_once
from ..tangents import Tangents, as_map, carried, scaled_back, with_history
from ..tolerances import FLOOR
from ..vectors import uneven
from . import tallies


class Point(NamedTuple):
    """Where some cells are, and the scales in which a tangent of them is measured."""

    x: Floats  # (row, cell)
    history: Floats  # (ring, age, cell)
    scale: Floats  # (row, cell)


def _perturbed(frame: Frame) -> Update:
    """Return the update for one step of the state and its tangent, with each element's tallies."""
    kept = tallies.Keeping(frame, tallies.of_each_element(len(frame.x) // 2))
    return scaled_back(frame, carried(frame, kept), **kept.entries)


class Perturbed(Tangents):
    """Cells that run from `start` at step `now`, with a tangent that has a part in every row.

    `samples` is (row, cell, sample), and is filled as they pass the steps `stops` (group, sample).
    """

    def __init__(self, batch: Batch, start: Point, now: Ints, stops: Ints) -> None:
        self.now = now
        self.stops = stops
        self.samples = np.empty((*start.x.shape, stops.shape[1]))
        self._waiting = np.ones(stops.shape, dtype=bool)
        self.elements = len(start.x)
        # `varying` has the equations with the tangent. `units` has a size for each of the tangent's
        # rows: the states', and then each ring's at each age.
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
        """The model's state (row, cell), without the tangent."""
        return self.state["x"][: self.elements]

    @property
    def log_size(self) -> Floats:
        """The log of the tangent's largest element in its units, had it never been scaled back."""
        of_rings = self.state.history[self.rings].reshape(-1, len(self.batch))
        tangent = np.concatenate([self.state["x"][self.elements :], of_rings])
        return self.log_shrunk + np.log(np.abs(tangent / self.units).max(axis=0))

    def log_size_at(self, end: Ints, is_flow: bool) -> Floats:
        """Advance to step `end`, and return the log of the tangent's size there, for each cell.

        `is_flow` says whether the model is a differential equation without periodic forcing.
        On the limit cycle of such a flow the tangent swells and shrinks with the run's speed,
        by many decades in a deep trough. So it is then counted in lengths of the last step, in
        which it stays the same.
        """
        if not is_flow:
            self.advance(end)
            return self.log_size
        self.advance(np.maximum(end - 1, self.now))
        before = self.x.copy()
        self.advance(end)
        move = self.x - before
        # At h = 0 the last step may be long, so the vector field gives the speed instead.
        if self.batch.accuracy and not self.batch.equations.delays:
            move = step_once(as_map(self.batch), self.state["x"])[: self.elements]
        return self.log_size - np.log((np.abs(move) / self.unit).max(axis=0))

    def advance(self, end: Ints) -> None:
        """Take each group to its step in `end`, and keep the samples that it passes."""
        due = self._waiting & (self.stops <= end[:, None])
        wanted = np.flatnonzero(due.any(axis=0))
        if len(wanted):  # a group that is not due at one of these records it all the same
            columns = slice(wanted[0], wanted[-1] + 1)
            stops = np.clip(self.stops[:, columns], self.now[:, None], end[:, None])
            record = self.state.entry(self.lanes.record(self.now, stops), "x")[: self.elements]
            np.copyto(self.samples[..., columns], record, where=due[self.lanes.group, columns])
            self._waiting &= ~due
            self.now = stops[:, -1]
        self.lanes.advance(self.now, end)
        self.now = end

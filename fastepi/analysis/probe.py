"""Follow a vanishing infection along the infection-free orbit, with the system's own step.

The infection is scaled back to its seed after each step, and the logs of those factors add up to
its growth. No Jacobian is needed, for any number of infected states or any delay.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..engine import maths
from ..engine.driver import Inputs, Update
from ..engine.lanes import Floats, Ints
from ..engine.routine import Routine
from ..engine.staging import Value, most, select, total
from ..sweep.binding import bind
from ..sweep.cells import Cells
from ..systems.program import Frame, Program

TINY = 2.0**-200
SEED = "@seed"
_LOG = Routine(maths.log)


def log(x: Value) -> Value:
    return _LOG({"x": x})[0]


def invade(frame: Frame, past: Sequence[Any], hosts: tuple[str, ...]) -> tuple[Update, Value]:
    """One step of the orbit and of the infection, and the log of the infection's factor."""
    infected, seed = frame.program.infected, frame.number.get(SEED, TINY)
    orbit, _ = frame.step(frame.cured(frame.x))
    grown, pushed = frame.step(frame.x, past)
    size = total(abs(grown[k]) for k in infected)
    growth = log(size * (1 / seed))
    for name in hosts:  # a host as rare as the seed leaves no room for a vanishing infection
        growth = select(
            frame.x[frame.program.states.index(name)] > seed * 2.0**50, growth, math.nan
        )
    scale = select(size > 0, seed / size, 1.0)
    for k in infected:
        orbit[k] = (
            select(size > 0, grown[k] * scale, frame.x[k]) if pushed or infected[1:] else frame.x[k]
        )
    return Update(orbit, pushed, scale if pushed else None), growth


def _summing(inputs: Inputs, program: Program, hosts: tuple[str, ...]) -> Update:
    frame = Frame(inputs, program)
    update, growth = invade(frame, frame.past[0] if frame.past else (), hosts)
    weight, (plain, weighted, weights) = frame.column["@column", 0], frame.rest
    sums = plain + growth, weighted + weight * growth, weights + weight
    return update._replace(state=[*update.state, *sums])


def _resting(inputs: Inputs, program: Program, hosts: tuple[str, ...]) -> Update:
    """More rows: the sum of logs; if asked, the last log, its variation, its largest move."""
    frame = Frame(inputs, program)
    growth, (so_far, *more) = invade(frame, (), hosts)[1], frame.rest
    if more:
        move = abs(growth - more[0])
        more = [growth, more[1] + move, most(more[2], move)]
    return Update([*frame.x, so_far + growth, *more])


def log_growth_at(cells: Cells, point: Floats, steps: int, may_jump: bool) -> tuple[Floats, Floats]:
    """The sum of the logs of one period's factors, for an infection that is held at `point`, and
    how much they vary in all if they jump."""
    n, state = len(point), seeded(cells, point, TINY, 4 if may_jump else 1, 0)
    lanes = bind(cells, _resting, state, cells.equations.hosts)
    if may_jump:
        lanes.advance(-1, 0)
        lanes.state[[n, n + 2, n + 3]] = 0
    lanes.advance(0, steps)
    variation, largest = lanes.state[n + 2 :] if may_jump else np.zeros((2, len(cells)))
    return lanes.state[n], np.where(largest > 20 * variation / steps, variation, 0)


def seeded(cells: Cells, orbit: Floats, seed: Any, tallies: int, depth: int) -> Floats:
    """The rows of a probe that starts on `orbit`: states, tallies, and a ring of `depth`."""
    equations = cells.equations
    state = np.empty((len(orbit) + tallies + depth, len(cells)))
    rows = orbit.reshape(len(orbit), 1, -1)  # repeated, if there are more cells than points
    state[: len(orbit)].reshape(len(orbit), -1, rows.shape[2])[:] = rows
    for name in equations.infected:
        state[list(equations.states).index(name)] = seed / len(equations.infected)
    state[len(orbit) : len(orbit) + tallies] = 0
    state[len(orbit) + tallies :] = seed
    return state


class Probe:
    """`cells` on `orbit` (state, ...), which holds one point for each."""

    def __init__(self, cells: Cells, orbit: Floats, seed: Floats | None = None) -> None:
        self.n = len(orbit)
        state = seeded(cells, orbit, TINY if seed is None else seed, 3, cells.ring_length().max())
        own = None if seed is None else {SEED: seed}
        hosts = cells.equations.hosts
        self.lanes = bind(cells, _summing, state, hosts, own=own, column=self._weight)
        self.orbit = self.lanes.state[: self.n]
        self.plain, self.weighted, self.weights = self.lanes.state[self.n : self.n + 3]

    def open_window(self, begin: Ints, length: Ints, block: Any = 1) -> None:
        """Start new sums, weighted over `length` steps, in which each `block` steps count alike.

        The weights fall smoothly to 1e-13 at both ends. A weighted mean of a quasi-periodic
        sequence then converges exponentially, where a plain one converges as 1/n.
        """
        self._begin, self._block = begin, self.lanes.per_group(block)
        self._blocks = np.maximum(length // self._block, 1)
        self.lanes.state[self.n : self.n + 3] = 0

    def _weight(self, group: Any, steps: Ints) -> Floats:
        place = (steps - self._begin[group]) // self._block[group]
        x = (2 * place + 1) / self._blocks[group] - 1
        return np.exp(30 * (np.sqrt(1 - x * x) - 1))

"""The problem whose solutions are a model's equilibria, or its cycles of some period.

The unknown z is the state at t0. Where a delay's history does not stand still, z holds that too: a
short one whole, and a long one as a polynomial.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch, Results
from ...batch.binding import bind, held
from ...batch.frame import one_step
from ...batch.keys import REPEAT
from ...batch.layout import State
from ...compiler.codegen.elimination import MOST_UNROLLED
from ...memory import FLOATS_AT_ONCE
from ...systems.derived import uncancelled
from .. import newton
from ..forcing.frozen import step_once
from ..tangents import as_map, in_terms_of, jacobian, jacobian_with_history, varied
from ..tolerances import EPSILON
from ..vectors import times
from .history import NODES, basis
from .in_lanes import MOST_IN_LANES, compiled_steps
from .totals import Totals

WHOLE_HISTORY = 64  # ages that are each an unknown


class Evaluated(NamedTuple):
    """A state and its Jacobian, with the lanes last."""

    g: Floats
    columns: Floats  # (row, column, lane)


@dataclass(frozen=True)
class Cycles:
    """The problem for each cell of `batch`, a lane each. Only one that `is_flow` may have h = 0."""

    batch: Batch
    period: int = 1
    nodes: int = 0  # unknowns for each ring
    totals: Totals | None = None
    is_thorough: bool = True  # or else only the modes that decide on stability matter
    is_stepped: bool = False  # whether a scheme's own step is solved, and not its vector field

    @staticmethod
    def of(batch: Batch, period: int) -> "Cycles":
        """Return the problem with as many unknowns for a delay's history as that needs."""
        if not (batch.equations.rings and (batch.waves or period > 1)):
            return Cycles(batch, period)
        return Cycles(batch, period, batch.depth if batch.depth <= WHOLE_HISTORY else NODES)

    def __len__(self) -> int:
        return len(self.batch)

    def take(self, lanes: Ints) -> "Cycles":
        totals = self.totals and Totals._make(x[..., lanes] for x in self.totals)
        return replace(self, batch=self.batch.take(lanes), totals=totals)

    def in_parts(self, compute: Callable[["Cycles", Ints], Results]) -> Results:
        """Return `compute(part, lanes)` for all lanes, in parts whose Jacobians fit in memory."""
        most = max(1, FLOATS_AT_ONCE // self.size**2)
        return self.batch.split(0, lambda _, lanes: compute(self.take(lanes), lanes), most)

    # The rows of z.

    @property
    def states(self) -> int:
        """How many rows of z are the model's states."""
        return self.batch.equations.size

    @property
    def size(self) -> int:
        """How many rows z has."""
        return self.states + self.nodes * len(self.batch.equations.rings)

    @property
    def is_nonnegative(self) -> Bools:
        """For each row, whether a solution counts only if that is not negative."""
        equations = self.batch.equations
        rows = ~equations.mask(equations.signed) & bool(equations.infected)
        return np.pad(rows, (0, self.size - self.states))

    def with_history(self, x: Floats) -> Floats:
        """Return z for lanes that have always been at `x`."""
        if not self.nodes:
            return x
        return np.concatenate([x, np.repeat(held(self.batch, x)[:, 0], self.nodes, axis=0)])

    def with_nodes(self, nodes: int, z: Floats) -> tuple["Cycles", Floats]:
        """Return the problem and its solutions z again, with a history of more nodes."""
        ages = self.batch.ring_length()[self.batch.group]
        nodes = max(self.nodes, min(nodes, int(ages.max())))
        old = z[self.states :].reshape(-1, self.nodes, len(self)).T
        new = [
            basis(n, nodes).to_nodes @ (basis(n, self.nodes).to_ages @ np.ascontiguousarray(own))
            for n, own in zip(ages.tolist(), old, strict=True)
        ]
        z = np.vstack([z[: self.states], np.transpose(new).reshape(-1, len(self))])
        return replace(self, nodes=nodes, totals=None), z

    # The residual.

    @property
    def is_flow(self) -> bool:
        """Whether the solutions are the zeros of a vector field."""
        is_still = self.period == 1 and not self.batch.waves
        return is_still and self.batch.scheme != "map" and not self.is_stepped

    @property
    def steps(self) -> Ints:
        """The steps in one period, for each lane."""
        return self.batch.shared[REPEAT][self.batch.group]

    @property
    def noise(self) -> Floats:
        """The rounding of a whole cycle in each lane, as a share of the state."""
        return (
            2
            * EPSILON
            * np.sqrt(self.steps * self.period)
            * self.batch.steps_within
            * (not self.is_flow)
        )

    def later(self, z: Floats, periods: int) -> tuple[Floats, Floats]:
        """Return z after so many periods, and its Jacobian."""
        steps = periods * self.steps
        if not self.nodes:
            return jacobian(varied(self.batch), z, steps)

        def compute(part: Batch, lanes: Ints) -> Evaluated:
            x, history = np.split(z[:, lanes], [self.states])
            history = history.reshape(-1, self.nodes, len(lanes))
            own = basis(part.depth, self.nodes)
            new, matrix = jacobian_with_history(part, x, history, steps[lanes], own)
            return Evaluated(new, matrix.transpose(1, 2, 0))

        found = self.batch.split(self.batch.ring_length()[self.batch.group], compute)
        return found.g, found.columns.transpose(2, 0, 1)

    def run_on(self, z: Floats, periods: int) -> Floats:
        """Return z after so many periods, for a small part of the cost of `later`."""

        def compute(part: Batch, lanes: Ints) -> Floats:
            x, nodes = np.split(z[:, lanes], [self.states])
            own = basis(part.depth, self.nodes) if self.nodes else None
            past = own and in_terms_of(own.to_ages, nodes.reshape(-1, self.nodes, len(lanes)))
            state = State(x, past)
            bind(part, one_step, state).advance(0, periods * part.shared[REPEAT])
            past = in_terms_of(own.to_nodes, state.history) if own else state.history
            return np.vstack([state["x"], past.reshape(len(nodes), len(lanes))])

        ages = self.batch.ring_length()[self.batch.group] if self.nodes else 0
        return self.batch.split(ages, compute)

    def change(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the vector field, or what the whole cycle adds to z; and its Jacobian."""
        if self.is_flow:
            return jacobian(varied(as_map(self.batch)), z)
        new, matrix = self.later(z, self.period)
        return new - z, matrix - np.eye(self.size)

    def residual(self, z: Floats) -> tuple[Floats, Floats]:
        """Return the change and its Jacobian, with any conserved totals in place of equations."""
        change = self.change(z)
        return self.totals.imposed(self.batch, z, *change) if self.totals else change

    def rounding(self, z: Floats, matrix: Floats) -> Floats:
        """Return how much of the residual may be rounding. `matrix` is its Jacobian."""
        noise = np.maximum(self.noise, EPSILON) * times(np.abs(matrix), np.abs(z))
        if self.is_flow:
            terms = replace(self.batch, equations=uncancelled(self.batch.equations))
            return noise + EPSILON * step_once(as_map(terms), z)
        return noise + self.noise * np.abs(z)

    @property
    def is_in_lanes(self) -> bool:
        """Whether whole steps of Newton's method can be compiled."""
        is_one_step = self.period == 1 and not self.batch.waves
        return is_one_step and self.size <= MOST_IN_LANES and not self.totals

    @property
    def is_small(self) -> bool:
        """Whether those steps are so cheap that a search can afford many starts."""
        return self.is_in_lanes and self.size <= MOST_UNROLLED

    def problem(self, is_compiled: bool = False) -> newton.Problem:
        """Return it in the form that `newton` takes, with compiled steps if it can have them."""

        def residual(lanes: Ints, z: Floats) -> tuple[Floats, Floats]:
            return self.take(lanes).residual(z)

        steps = (
            compiled_steps(self.batch, self.is_flow) if is_compiled and self.is_in_lanes else None
        )
        is_signed = ~self.is_nonnegative
        return newton.Problem(residual, not self.is_flow, self.noise, is_signed, False, steps)

"""A checked call of a verb: its plan, and the grid that the plan spans."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .._types import Floats, Ints
from ..batch.keys import SEED, H
from ..batch.plan import Plan
from ..checks import highest
from ..parameters import clock
from ..parameters.lines import DelayLine
from ..systems.equations import Equations
from .grid import Grid

_STEPS_OF_A_SOLUTION = 2**14


@dataclass(frozen=True)
class Call:
    """A verb's checked arguments: the plan to compute, and the grid of cells that it spans."""

    plan: Plan
    grid: Grid
    t0: float
    t_end: float | None
    arguments: dict[str, Any]  # what the result records
    seed: int | None = None
    seed_is_drawn: bool = False

    def with_plan(self, **changes: Any) -> "Call":
        """Return the call with these fields of its plan changed."""
        return replace(self, plan=replace(self.plan, **changes))

    def seeded(self, seed: int | None, is_drawn: bool) -> "Call":
        """Return the call with this seed, which its plan holds as two 32-bit words."""
        if seed is None:
            return self
        words = dict(zip(SEED, (float(seed % 2**32), float(seed >> 32)), strict=True))
        plan = replace(self.plan, numbers={**self.plan.numbers, **words})
        return replace(self, plan=plan, seed=seed, seed_is_drawn=is_drawn)

    @property
    def equations(self) -> Equations:
        return self.plan.equations

    @cached_property
    def steps(self) -> Floats:
        """Return the number of whole steps from t0 to t_end, over the grid of h; 0 where h is 0."""
        assert self.t_end is not None
        return clock.steps_until(self.t_end, self.t0, self.step_or_infinity)

    @property
    def work(self) -> Floats:
        """Return the steps of a run, with a guess at what a solution is worth in steps."""
        h = self.plan.numbers[H]
        return np.where(h, self.steps if highest(h) else 0.0, _STEPS_OF_A_SOLUTION)

    def steps_back(self, line: DelayLine) -> Ints:
        """Return a delay's length in steps, over the grid of its numbers; 0 where h is 0."""
        return line.steps(self.step_or_infinity, [self.plan.numbers[key] for key in line.shape])

    @cached_property
    def longest_delay(self) -> Ints:
        """Return the steps in the longest delay, over the grid of the delays' numbers."""
        lengths = map(self.steps_back, self.equations.lines)
        return reduce(np.maximum, lengths, np.zeros((), dtype=np.int64))

    @property
    def ring_length(self) -> Ints:
        """Return how many floats of its past a cell keeps, over the grid of the delays' numbers."""
        return np.asarray(len(self.equations.rings) * self.longest_delay)

    @cached_property
    def step_or_infinity(self) -> Floats:
        """Return h with infinity in place of 0, so that a time divided by it is 0 steps there."""
        h = self.plan.numbers[H]
        return np.where(h > 0, h, np.inf)

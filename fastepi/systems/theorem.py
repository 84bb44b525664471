"""What a theorem may ask about a set of cells, and what it answers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._types import Bools, Floats, Ints, Reals
from ..compiler.lower.rule import Rule
from ..results import Unmet


class Range(NamedTuple):
    """The least and the greatest value of something, for each cell."""

    low: Floats
    high: Floats
    error: Reals = 0.0


class Bound(NamedTuple):
    """One of the papers' numbers. It is NaN where its orbit does not attract."""

    value: Floats
    error: Reals  # relative
    orbit: dict[str, Floats] = {}  # that orbit at t0


class Bounds(NamedTuple):
    """What a theorem answers: its lower and upper number, and where its hypotheses fail."""

    lower: Bound
    upper: Bound
    unmet: np.ndarray  # for each cell, bits of Unmet
    numbers: dict[str, Floats] = {}  # the system's own further variables
    persists: Bools | bool = False  # where a theorem of its own proves persistence
    refine: Callable[[Ints, Range], dict[str, Floats]] | None = None  # (cells, the watched range)


class Study(Protocol):
    """What a theorem may ask about a set of cells.

    Each answer broadcasts against the cells. "Over time" means over the steps of a cell's h.
    """

    @property
    def continuous(self) -> Bools:
        """For each cell, whether its h is 0."""

    def range(self, name: str) -> Range:
        """Return a coefficient's least and greatest values over time."""

    def margin(self, larger: str, smaller: str) -> Floats:
        """Return the least value over time of one coefficient minus another."""

    def product(self, limsup: bool = False, **fixed: float) -> Bound:
        """Return the liminf or limsup of the product of the step's factors.

        It is taken along the infection-free orbit, with some coefficients `fixed`.
        """

    def orbit_range(self, state: str) -> Range:
        """Return a state's least and greatest values on the infection-free orbit."""

    def scan(self, rule: Rule, up_to: Floats) -> Range:
        """Return the range of a function of I, over time and over I from 0 to `up_to`."""

    def steepest(self, names: Sequence[str], rate: Callable[..., Floats]) -> Floats:
        """Return the greatest slope in time of `rate(*coefficients)`; NaN unless it is smooth."""


def flags(*reasons: tuple[Unmet, Bools | bool]) -> np.ndarray:
    """Return each cell's bits of `Unmet`, from pairs of a reason and where it holds."""
    bits = (np.int8(reason) * np.asarray(holds) for reason, holds in reasons)
    return sum(bits, np.zeros((), dtype=np.int8))


def varies(study: Study, names: Sequence[str]) -> Bools:
    """Say in which cells any of these coefficients changes with time."""
    return np.any([r.low != r.high for r in map(study.range, names)], axis=0)


def touches_zero(study: Study, *names: str) -> Bools:
    """Say in which cells any of these coefficients is at some time 0 or less."""
    return np.any([study.range(name).low <= 0 for name in names], axis=0)

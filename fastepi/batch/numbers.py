"""The numbers and the constant arrays that a kernel is given."""

from collections.abc import Mapping

import numpy as np

from .._types import Floats, Reals
from .batch import Batch
from .keys import DT


class Numbers:
    """Collects, by key and in order, the numbers that a kernel reads, and its constant arrays."""

    def __init__(self, batch: Batch, extra: Mapping[str, Floats], own_clocks: bool) -> None:
        self.batch = batch
        self.own_clocks = own_clocks
        self.varying: dict[str, Floats] = {}  # a value for each cell
        self.shared: dict[str, Reals] = {}  # one value, or one for each group
        self.constants: list[Floats] = [np.empty(0)]
        per_cell = {**batch.per_cell, **extra}
        keys = [key for term in batch.coefficients for key in (term.name, term.amplitude) if key]
        for key in [*keys, DT, *extra]:
            if key in per_cell:
                self.varying[key] = per_cell[key]
            else:
                self.add_shared(key, batch.shared[key])

    def add_shared(self, key: str, value: Reals) -> None:
        """Add one value for all groups, or one for each.

        Lanes with their own clocks share no group, so each gets its group's value.
        """
        if self.own_clocks and isinstance(value, np.ndarray):
            self.varying[key] = value[self.batch.group]
        else:
            self.shared[key] = value

    def add_constant(self, array: Floats) -> int:
        """Add an array to the constants, and return the index at which it starts among them."""
        start = sum(map(len, self.constants))
        self.constants.append(array.ravel())
        return start

    def by_group(self) -> Floats:
        """Return the shared numbers as (group, number), or as one row with own clocks."""
        table = np.empty((1 if self.own_clocks else self.batch.groups, len(self.shared)))
        for k, value in enumerate(self.shared.values()):
            table[:, k] = value
        return table

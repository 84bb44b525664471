"""The state of a run, by name: the same `Layout` serves staged code and NumPy.

A state has a column for each cell. Its rows are the model's vector "x", then whatever a body
keeps beside it, such as tallies, and last the rings of the delays.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from .._types import Floats, Reals
from ..compiler.codegen.rows import Rows
from ..compiler.codegen.staging import Operand
from ..memory import check_room


@dataclass(frozen=True)
class Layout:
    """Which rows each entry has. An entry is one row (None), or a list of that many."""

    entries: tuple[tuple[str, int | None], ...]

    @cached_property
    def places(self) -> dict[str, int | slice]:
        """For each entry, what picks it out of a list or an array of rows."""
        places: dict[str, int | slice] = {}
        start = 0
        for name, count in self.entries:
            places[name] = start if count is None else slice(start, start + count)
            start += 1 if count is None else count
        return places

    @cached_property
    def size(self) -> int:
        """How many rows the entries have together."""
        return sum(1 if count is None else count for _, count in self.entries)

    def rows(self, *names: str) -> list[int]:
        """Return the numbers of these entries' rows."""
        numbers = np.arange(self.size)
        return [row for name in names for row in np.ravel(numbers[self.places[name]]).tolist()]

    def replaced(self, rows: Rows, changes: Mapping[str, Operand | Sequence[Operand]]) -> Rows:
        """Return a copy of `rows` with new values for some entries."""
        values = Rows.of(*(x if isinstance(x, Sequence) else [x] for x in changes.values()))
        return rows.replaced(self.rows(*changes), values)


_layout = lru_cache(maxsize=256)(Layout)  # so that `places` is worked out once for each


class State:
    """The array that the engine advances. `state["low"]` is a view of that entry's rows.

    Each entry is given as one row (a number, or one for each cell), or as a two-dimensional
    array of rows. `history` is (ring, age, cell), the latest first.
    """

    def __init__(self, x: Floats, history: Floats | None = None, **others: Reals) -> None:
        entries = {"x": x, **others}
        counts = (len(x) if getattr(x, "ndim", 0) == 2 else None for x in entries.values())  # type: ignore[arg-type]
        self.layout = _layout(tuple(zip(entries, counts, strict=True)))
        self.rings, self.depth = (0, 0) if history is None else history.shape[:2]
        rows = self.layout.size + self.rings * self.depth
        check_room(8 * rows * x.shape[1])
        self.array = np.empty((rows, x.shape[1]))
        for name, value in entries.items():
            self[name] = value
        if history is not None:
            self.history[:] = history

    def add(self, **rows: float) -> None:
        """Add single rows with these values, or give them those again if it has them."""
        if new := tuple((name, None) for name in rows if name not in self.layout.places):
            size, added = self.layout.size, np.empty((len(new), self.array.shape[1]))
            self.array = np.concatenate([self.array[:size], added, self.array[size:]])
            self.layout = _layout(self.layout.entries + new)
        for name, value in rows.items():
            self[name] = value

    def __getitem__(self, name: str) -> Floats:
        return self.array[self.layout.places[name]]

    def __setitem__(self, name: str, value: Reals) -> None:
        self.array[self.layout.places[name]] = value

    def __contains__(self, name: str) -> bool:
        return name in self.layout.places

    @property
    def history(self) -> Floats:
        """The rings of the delays, as a view: (ring, age, cell)."""
        return self.array[self.layout.size :].reshape(self.rings, self.depth, self.array.shape[1])

    def entry(self, record: Floats, name: str) -> Floats:
        """Return one entry's rows of a record (row, cell, stop) that lanes made of this state."""
        return record[self.layout.places[name]]

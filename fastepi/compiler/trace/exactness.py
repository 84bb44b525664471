"""Where a graph's floats would not do what Python does in a function of numbers."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..graph import graph
from ..graph.graph import Node
from ..jit.whole import GROWING, PASSING, ROUNDING
from . import draws, library
from .array import CONDITION, Array, Item, leaves, node_of
from .tables import is_inside

_EXACT = 2.0**53  # below it a float holds every whole number


class Exactness:
    """Collects, as a function is read, where its step `fails` and where it is in `doubt`."""

    def __init__(self) -> None:
        self.fails = graph.known(0)  # where Python would raise at a rounding or at an index
        self._wholes: dict[Node, Node] = {}  # computed whole numbers, with where each is reached
        self._may_raise: dict[Node, Node] = {}  # the same for the results of leaves

    def doubt(self, results: Sequence[Node]) -> Node:
        """Return where floats may not do what Python does.

        There a whole number has passed 2**53, or a call has failed and its NaN is only tested.
        """
        hidden = draws.tested(results)
        limits = [(x, at, _EXACT) for x, at in self._wholes.items()]
        limits += [(x, at, np.inf) for x, at in self._may_raise.items() if x in hidden]
        return sum(
            (at * (graph.applied(np.absolute, x) < limit).equals(0) for x, at, limit in limits),
            graph.known(0),
        )

    def note_call(self, fn: Callable, args: list, result: Any) -> None:
        """Note where a library's call would raise in Python, or give other whole numbers."""
        if fn in ROUNDING and self._is_whole(result):  # which is exact at any size
            self._fail_unless(graph.applied(np.absolute, node_of(result)) < np.inf)
        elif fn is operator.mod and isinstance(args[1], int) and 0 < args[1] < _EXACT:
            pass  # what is left is exact too, as in int(t) % 7
        elif fn not in PASSING:
            numbers = args if fn in GROWING else [result, *args]  # a power may be a fraction
            if all(map(self._is_whole, leaves(numbers))):
                _note(self._wholes, (result, *args))

    def note_index(self, container: Any, index: object) -> None:
        """Note where an index that is not known yet lies outside."""
        parts = index if isinstance(index, tuple) else (index,)
        if any(part is None or part is ... for part in parts):
            return
        lengths = container.shape if isinstance(index, tuple) else [len(container)]
        for part, length in zip(parts, lengths, strict=False):
            if type(part) is Array and not part.ndim:
                self._fail_unless(node_of(is_inside(part, length)))

    def note_look_up(self, table: object, index: object, item: object) -> None:
        """Note where `item`, which is `table[index]`, does not exist or has lost digits."""
        self.note_index(table, index)
        if _has_large_wholes(table):
            _note(self._wholes, item)

    def note_constant(self, n: int) -> None:
        """Note a known whole number, if no float is equal to it."""
        if not (abs(n) < 2**1023 and float(n) == n):
            _note(self._wholes, n)

    def note_leaf(self, results: Item) -> None:
        """Note the results of a leaf, which may have raised or be large whole numbers."""
        _note(self._wholes, library.wholes_among(results))
        _note(self._may_raise, results)

    def _fail_unless(self, is_fine: Node) -> None:
        """Make the step fail in each lane that comes here and in which `is_fine` is false."""
        self.fails += (CONDITION.get() or graph.known(1)) * is_fine.equals(0)

    def _is_whole(self, x: object) -> bool:
        """Say whether Python would hold `x` as an integer, unless it is a negative power of one."""
        if isinstance(x, Array):
            return not x.ndim and (x.dtype.kind == "i" or node_of(x) in self._wholes)
        return isinstance(x, int)


def _note(notes: dict[Node, Node], result: object) -> None:
    """Note the single numbers of `result`, each with the condition that reaches it."""
    for x in leaves([result]):
        if isinstance(x, Array | int) and not np.ndim(x):
            notes[node_of(x)] = notes.get(node_of(x), 0) + (CONDITION.get() or graph.known(1))


def _has_large_wholes(table: object) -> bool:
    """Say whether a table holds a known whole number that a float may not."""
    parts = [np.asarray(x) for x in leaves([table]) if isinstance(x, int | np.ndarray | np.integer)]
    return any(x.dtype.kind in "iuO" and np.any(abs(x) > _EXACT) for x in parts)

"""Where a graph's floats would not do what Python does, in a function of single numbers.

A graph has only floats. So it loses digits of a whole number past 2**53, and has a NaN where Python
would raise. A `Node` of the graph can be a condition, which is true where it is not 0, and
`CONDITION` is the one under which the current line is *reached*, or None if it always is. An
`Array` stands in for a value that is not known yet, and a *leaf* is a call that numba compiles.
"""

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
    """Collects two conditions while a function is read.

    Where `fails` is true, Python would raise, and the step must fail. Where `doubt` is true, the
    graph may be wrong, and numba's code must take the step instead.
    """

    def __init__(self) -> None:
        self.fails = graph.known(0)  # where Python would raise at a rounding or at an index
        self._wholes: dict[Node, Node] = {}  # computed whole numbers, with where each is reached
        self._may_raise: dict[Node, Node] = {}  # the same for the results of leaves

    def doubt(self, results: Sequence[Node]) -> Node:
        """Return the condition under which the graph of these results may differ from Python.

        There a whole number has passed 2**53, or a leaf has failed and a comparison could hide its
        NaN from the results.
        """
        hidden = draws.tested(results)
        # Each is a value, the condition that reaches it, and the size that it must stay below.
        limits = [(x, at, _EXACT) for x, at in self._wholes.items()]
        limits += [(x, at, np.inf) for x, at in self._may_raise.items() if x in hidden]
        return sum(
            (at * (graph.applied(np.absolute, x) < limit).equals(0) for x, at, limit in limits),
            graph.known(0),
        )

    def note_call(self, fn: Callable, args: list, result: Any) -> None:
        """Note what can go wrong in `result = fn(*args)`, a library's function or an operator.

        Rounding an infinity or a NaN to an integer fails. Arithmetic on whole numbers is noted, so
        that `doubt` watches their size. `GROWING` has the operators such as + and **, and `PASSING`
        those that make no number larger, such as `abs` and the comparisons.
        """
        if fn in ROUNDING and self._is_whole(result):  # which is exact at any size
            self._fail_unless(graph.applied(np.absolute, node_of(result)) < np.inf)
        elif fn is operator.mod and isinstance(args[1], int) and 0 < args[1] < _EXACT:
            pass  # what is left is exact too, as in int(t) % 7
        elif fn not in PASSING:
            numbers = args if fn in GROWING else [result, *args]  # a power may be a fraction
            if all(map(self._is_whole, leaves(numbers))):
                _note(self._wholes, (result, *args))

    def note_index(self, container: Any, index: object) -> None:
        """Make the step fail where an unknown index into `container` is out of range."""
        parts = index if isinstance(index, tuple) else (index,)
        if any(part is None or part is ... for part in parts):
            return
        lengths = container.shape if isinstance(index, tuple) else [len(container)]
        for part, length in zip(parts, lengths, strict=False):
            if type(part) is Array and not part.ndim:
                self._fail_unless(node_of(is_inside(part, length)))

    def note_look_up(self, table: object, index: object, item: object) -> None:
        """Note `item = table[index]`: it fails if out of range, and may be a large whole number."""
        self.note_index(table, index)
        if _has_large_wholes(table):
            _note(self._wholes, item)

    def note_constant(self, n: int) -> None:
        """Note a constant integer that no float equals, so that its use is in doubt."""
        if not (abs(n) < 2**1023 and float(n) == n):
            _note(self._wholes, n)

    def note_leaf(self, results: Item) -> None:
        """Note the results of a leaf, which may have raised or be large whole numbers."""
        _note(self._wholes, library.wholes_among(results))
        _note(self._may_raise, results)

    def _fail_unless(self, is_fine: Node) -> None:
        """Make the step fail wherever the current line is reached and `is_fine` is false."""
        self.fails += (CONDITION.get() or graph.known(1)) * is_fine.equals(0)

    def _is_whole(self, x: object) -> bool:
        """Say whether Python would hold `x` as an integer, unless it is a negative power of one."""
        if isinstance(x, Array):
            return not x.ndim and (x.dtype.kind == "i" or node_of(x) in self._wholes)
        return isinstance(x, int)


def _note(notes: dict[Node, Node], result: object) -> None:
    """Add each single number in `result` to `notes`, with the condition under which it is reached.

    If it is there already, the two conditions are added, which means that either holds.
    """
    for x in leaves([result]):
        if isinstance(x, Array | int) and not np.ndim(x):
            notes[node_of(x)] = notes.get(node_of(x), 0) + (CONDITION.get() or graph.known(1))


def _has_large_wholes(table: object) -> bool:
    """Say whether a table, or nested lists of them, holds a constant integer beyond 2**53."""
    parts = [np.asarray(x) for x in leaves([table]) if isinstance(x, int | np.ndarray | np.integer)]
    return any(x.dtype.kind in "iuO" and np.any(abs(x) > _EXACT) for x in parts)

"""The recurrences for the Taylor coefficients of a graph (Jorba and Zou 2005).

A node's k-th coefficient is linear in its operands' k-th coefficients, as its derivative is. A
product adds a *convolution* of their earlier ones. Every other function is reduced to that by
y' = slope * x', with the slope that `derivative.py` has for it.

A `Node` is an array-valued expression: an operation `op` on the operands `args`. Nothing is
computed here. The results are new expressions, with placeholder arguments that taylor.py fills in
for each k. A node's *degree* is that as a polynomial in time: 0 if it is constant during a step,
and inf if it is no polynomial.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Ints
from ..compiler.graph import graph
from ..compiler.graph.derivative import SLOPES, STEEP_SLOPES
from ..compiler.graph.graph import Node, Op
from .switches import Degrees

KTH = "@kth"  # begins the names of the k-th coefficients of the states and of the time


class NoSeries(Exception):
    """The graph has an operation for which no recurrence is known."""


class Kind(NamedTuple):
    """What some convolutions share. Each is the sum of a[j] * b[k - j] for j from 1 to k - 1."""

    degree_of_a: float  # its later coefficients are 0
    degree_of_b: float
    is_weighted: bool  # whether each term counts j / k times


class Recurrences:
    """The graph of the k-th coefficients of some results, and what it must be given.

    All the coefficients that a convolution reads are in one table. The states `x` have its first
    rows, and the nodes in `kept` have those from `rows` on.
    """

    def __init__(self, x: Node, results: Sequence[Node], rows: int) -> None:
        self.rows, self.kept = rows, list[Node]()
        self.at_start: dict[Node, Node] = {}  # the arguments that stand for values at the start
        self.sums: list[Node] = []  # and those that stand for the convolutions, one after another
        self.convolutions: dict[Kind, list[Ints]] = defaultdict(list)  # (sum, row of a, row of b)
        self._degree, self._kth = Degrees(results), dict[Node, Node]()
        self._rows: dict[Node, Ints] = {x: np.arange(x.size)}

        # Operands come first, so that no recursion goes deep. Those of a constant are skipped.
        for node in graph.in_sequence(results, lambda x: x.args * bool(self._degree[x])):
            self.kth(node)
        for node in self.kept:  # which grows meanwhile, as when a sine needs its cosine
            self.kth(node)

    def kth(self, node: Node) -> Node:
        """Return the graph of a node's k-th coefficient, for any k from 1 on."""
        if node not in self._kth:
            found = self._derived(node) if self._degree[node] else graph.known(0)
            self._kth[node] = found.broadcast(node.shape)
        return self._kth[node]

    def _derived(self, node: Node) -> Node:
        """Return the k-th coefficient of a node that varies, by the rule for its operation.

        It raises `NoSeries` if there is no such rule.
        """
        op, args = node.op, node.args
        if op is Op.INPUT:
            return graph.argument(KTH + node.data, node.shape)
        if op is Op.TAKE or op in graph.LINEAR:
            return graph.rebuilt(node, [self.kth(arg) for arg in args])
        if op is np.where:
            return graph.where(self._first(args[0]), self.kth(args[1]), self.kth(args[2]))
        if op is np.multiply:
            return self._of_product(*args)
        if op is Op.FOLD and node.data is np.add:
            return self._of_sum(*args)
        if op is np.divide:
            a, b = args
            rest = self._first(node) * self.kth(b) + self._convolution(node, b)
            return (self.kth(a) - rest) * self._first(1 / b)
        if op is np.power:
            slope = args[1] * node / args[0]
        elif rule := SLOPES.get(op) or STEEP_SLOPES.get(op):  # type: ignore[arg-type]
            slope = rule(args[0], node)
        else:
            raise NoSeries
        return self._first(slope) * self.kth(args[0]) + self._convolution(
            args[0], slope, is_weighted=True
        )

    def _of_product(self, a: Node, b: Node) -> Node:
        """Return the k-th coefficient of a * b: the sum of a[j] * b[k - j] for j from 0 to k."""
        ends = self._times(a, self.kth(b)) + self._times(b, self.kth(a))
        return ends + self._convolution(a, b)

    def _of_sum(self, a: Node, b: Node | None = None) -> Node:
        """Return the coefficient of a sum along the last axis, of `a` or of its product with b."""
        if b is None:
            return graph.folded(np.add, self.kth(a))
        if self._degree[a] and self._degree[b]:
            return graph.folded(np.add, self._of_product(a, b))
        fixed, varying = (b, a) if self._degree[a] else (a, b)
        return graph.folded(np.add, self._first(fixed), self.kth(varying))

    def _times(self, node: Node, coefficient: Node) -> Node:
        """Return the node's value at the start of the step times `coefficient`, which may be 0."""
        return coefficient if coefficient.is_all(0) else self._first(node) * coefficient

    def _first(self, node: Node) -> Node:
        """Return an expression for a node's value at the start of the step, its 0th coefficient.

        For a computed node that is a placeholder, which is noted in `at_start`.
        """
        if not node.args:
            return node
        if node.op is Op.TAKE and len(node.args) == 1:
            return graph.rebuilt(node, [self._first(node.args[0])])
        name = f"@start{len(self.at_start)}"
        return self.at_start.setdefault(node, graph.argument(name, node.shape))

    def _convolution(self, a: Node, b: Node, is_weighted: bool = False) -> Node:
        """Return a placeholder for the sum of a[j] * b[k - j] for j from 1 to k - 1.

        It is taken element by element, and noted in `sums` and `convolutions` for taylor.py to
        compute. If it `is_weighted`, each term counts j / k times. It is 0 if either node is
        constant.
        """
        if not (self._degree[a] and self._degree[b]):
            return graph.known(0)
        rows = np.broadcast_arrays(self._rows_of(a), self._rows_of(b))
        places = sum(x.size for x in self.sums) + np.arange(rows[0].size)
        kind = Kind(self._degree[a], self._degree[b], is_weighted)
        self.convolutions[kind].append(np.array([places, *map(np.ravel, rows)]))
        self.sums.append(graph.argument(f"@sum{len(self.sums)}", rows[0].shape))
        return self.sums[-1]

    def _rows_of(self, node: Node) -> Ints:
        """Return the table's row for each element of a node, which gets new rows if need be."""
        if node.op is Op.TAKE:
            # It only picks elements, so it shares their rows. `data` says from which operand each
            # comes, and from where in it.
            firsts = np.cumsum([0, *(arg.size for arg in node.args)])
            rows = np.concatenate([self._rows_of(arg).ravel() for arg in node.args])
            return rows[firsts[node.data[0]] + node.data[1]]
        if node not in self._rows:
            self._rows[node] = self.rows + np.arange(node.size).reshape(node.shape)
            self.rows += node.size
            self.kept.append(node)
        return self._rows[node]

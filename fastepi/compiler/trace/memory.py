"""What lies behind a stand-in for an array: the nodes that its elements are in.

A *stand-in* is the `Array` that a model is given in place of a NumPy array, and a `Node` is one
operation of the graph that it builds. A node never changes, so a write adds a new node and points
the elements at that. `offsets` are indexes into a memory, and *places* are indexes into a flattened
node. A condition is a node too, and only the run knows where it holds.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Ints
from ..graph import graph
from ..graph.graph import Node


class Narrower(NamedTuple):
    """The other dtype of a value whose dtype depends on an `if`.

    After `x = 1 if c else 0.5`, x is held as a float. Its narrower `dtype` is int, and `holds` is
    c.
    """

    dtype: np.dtype
    holds: Node  # the condition under which the value has that dtype

    @staticmethod
    def of_all(dtype: np.dtype, memories: Sequence["Memory"]) -> "Narrower | None":
        """Return the `Narrower` of a result whose operands have these memories.

        The result has `dtype` where every operand that has a narrower dtype has that one. If no
        operand has one, this returns None.
        """
        both = functools.partial(graph.applied, np.logical_and)
        conditions = dict.fromkeys(x.narrower.holds for x in memories if x.narrower)
        return Narrower(dtype, functools.reduce(both, conditions)) if conditions else None


class Memory:
    """The elements that an array shares with its views: each is at some place in some node."""

    narrower: Narrower | None = None  # None unless its dtype depends on an `if`
    twins: tuple["Memory", ...] = ()  # those of its reshapes, which in NumPy might be views of it
    is_in_doubt = False  # whether a twin has been changed

    def __init__(self, node: Node, is_writable: bool = True) -> None:
        self.nodes = [node]
        self.is_writable = is_writable

    @functools.cached_property
    def which(self) -> Ints:
        """For each element, the index in `nodes` of the node that holds it now."""
        return np.zeros(self.nodes[0].size, dtype=np.int64)

    @functools.cached_property
    def places(self) -> Ints:
        """For each element, its place in the node that holds it now."""
        return np.arange(self.nodes[0].size)

    def read(self, offsets: Ints) -> Node:
        """Return a node of the shape of `offsets`, with the values that those elements have now."""
        if self.is_in_doubt:
            raise TypeError(
                "this array and a ravel or a reshape of it are both used after one was changed, "
                "and NumPy may or may not share their elements; take a .copy(), or use .flat"
            )
        if len(self.nodes) == 1 and not offsets.ndim:  # as in each turn of a user's loop
            return graph.element(self.nodes[0], int(offsets))
        return graph.taken(self.nodes, self.which[offsets], self.places[offsets])

    def write(self, offsets: Ints, node: Node, condition: Node | None) -> None:
        """Set the elements at `offsets` to those of `node`, which broadcasts.

        They change only where `condition` holds, or with None always.
        """
        if not self.is_writable:
            raise TypeError("a parameter cannot be changed; assign to a .copy() of it")
        if condition:
            node = graph.where(condition, node, self.read(offsets))
        self.places[offsets] = np.arange(node.size).reshape(node.shape)
        self.which[offsets] = len(self.nodes)
        self.nodes.append(node)
        for twin in self.twins:
            twin.is_in_doubt = True


class Either(Memory):
    """The memory of a variable that names one of several arrays, as an `if` or an index decides.

    Each of the `choices` has a condition, the memory of an array, and the offsets of that array's
    elements there. Just one condition holds.
    """

    def __init__(self, choices: Sequence[tuple[Node, Memory, Ints]]) -> None:
        self.choices = choices

    def read(self, offsets: Ints) -> Node:
        """Return the node of the elements at `offsets`, from the array whose condition holds."""
        *others, (_, chosen) = [
            (holds, memory.read(own[offsets])) for holds, memory, own in self.choices
        ]
        for holds, node in others:
            chosen = graph.where(holds, node, chosen)
        return chosen

    def write(self, offsets: Ints, node: Node, condition: Node | None) -> None:
        """Write to each of the arrays, where both its own condition and any `condition` hold."""
        for holds, memory, own in self.choices:
            within = graph.applied(np.logical_and, condition or 1, holds)
            memory.write(np.asarray(own[offsets]), node, within)

"""What lies behind a stand-in for an array: the nodes that its elements are in."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Ints
from ..graph import graph
from ..graph.graph import Node


class Narrower(NamedTuple):
    """A number that is whole in just one arm of an `if` is held as a float, with this."""

    dtype: np.dtype
    holds: Node  # where it has that

    @staticmethod
    def of_all(dtype: np.dtype, memories: Sequence["Memory"]) -> "Narrower | None":
        """Return that of a result which has `dtype` where all its operands are narrower."""
        both = functools.partial(graph.applied, np.logical_and)
        conditions = dict.fromkeys(x.narrower.holds for x in memories if x.narrower)
        return Narrower(dtype, functools.reduce(both, conditions)) if conditions else None


class Memory:
    """The elements that an array shares with its views: each is at some place in some node."""

    narrower: Narrower | None = None
    twins: tuple["Memory", ...] = ()  # those that NumPy might share with this one
    is_in_doubt = False  # whether a twin has been changed

    def __init__(self, node: Node, is_writable: bool = True) -> None:
        self.nodes = [node]
        self.is_writable = is_writable

    @functools.cached_property
    def which(self) -> Ints:
        return np.zeros(self.nodes[0].size, dtype=np.int64)

    @functools.cached_property
    def places(self) -> Ints:
        return np.arange(self.nodes[0].size)

    def read(self, offsets: Ints) -> Node:
        """Return the node of the elements at these places."""
        if self.is_in_doubt:
            raise TypeError(
                "this array and a ravel or a reshape of it are both used after one was changed, "
                "and NumPy may or may not share their elements; take a .copy(), or use .flat"
            )
        if len(self.nodes) == 1 and not offsets.ndim:  # as in each turn of a user's loop
            return graph.element(self.nodes[0], int(offsets))
        return graph.taken(self.nodes, self.which[offsets], self.places[offsets])

    def write(self, offsets: Ints, node: Node, condition: Node | None) -> None:
        """Put the elements of `node` at these places, in the lanes where `condition` holds."""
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

    Each comes with its condition, its memory and its places there. Just one condition holds.
    """

    def __init__(self, choices: Sequence[tuple[Node, Memory, Ints]]) -> None:
        self.choices = choices

    def read(self, offsets: Ints) -> Node:
        *others, (_, chosen) = [
            (holds, memory.read(own[offsets])) for holds, memory, own in self.choices
        ]
        for holds, node in others:
            chosen = graph.where(holds, node, chosen)
        return chosen

    def write(self, offsets: Ints, node: Node, condition: Node | None) -> None:
        for holds, memory, own in self.choices:
            within = graph.applied(np.logical_and, condition or 1, holds)
            memory.write(np.asarray(own[offsets]), node, within)

"""What lies behind a stand-in for an array: the nodes that its elements are in."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._types import Ints
from .. import graph
from ..graph import Node

if TYPE_CHECKING:
    from .array import Array


class Narrower(NamedTuple):
    """A number that is whole in just one arm of an `if` is held as a float, with this."""

    dtype: np.dtype
    holds: Node  # where it has that

    @staticmethod
    def of_all(dtype: np.dtype, memories: Sequence["Memory"]) -> "Narrower | None":
        """For a result that has `dtype` where all of its operands have their other."""
        both = functools.partial(graph.applied, np.logical_and)
        conditions = dict.fromkeys(x.narrower.holds for x in memories if x.narrower)
        return Narrower(dtype, functools.reduce(both, conditions)) if conditions else None


class Memory:
    """The elements that an array shares with its views: each is at some place in some node."""

    narrower: Narrower | None = None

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
        if len(self.nodes) == 1 and not offsets.ndim:  # as in each turn of a user's loop
            return graph.element(self.nodes[0], int(offsets))
        return graph.taken(self.nodes, self.which[offsets], self.places[offsets])

    def write(self, offsets: Ints, node: Node, condition: Node | None) -> None:
        if not self.is_writable:
            raise TypeError("a parameter cannot be changed; assign to a .copy() of it")
        if condition:
            node = graph.where(condition, node, self.read(offsets))
        self.places[offsets] = np.arange(node.size).reshape(node.shape)
        self.which[offsets] = len(self.nodes)
        self.nodes.append(node)


class Either(Memory):
    """That of a variable which names one of several arrays, as an `if` or an index has decided.

    Each comes with its condition, and just one of those holds.
    """

    def __init__(self, choices: Sequence[tuple[Node, "Array"]]) -> None:
        self.choices = choices

    def read(self, offsets: Ints) -> Node:
        *others, (_, chosen) = [
            (holds, x.memory.read(x.offsets.ravel()[offsets])) for holds, x in self.choices
        ]
        for holds, node in others:
            chosen = graph.where(holds, node, chosen)
        return chosen

    def write(self, offsets: Ints, node: Node, condition: Node | None) -> None:
        for holds, array in self.choices:
            within = graph.applied(np.logical_and, condition or 1, holds)
            array.memory.write(np.asarray(array.offsets.ravel()[offsets]), node, within)

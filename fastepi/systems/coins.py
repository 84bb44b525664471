"""The exact mean of a graph in which some nodes are true or false by chance.

Such a node is a *coin*. The mean of anything that depends on one is its mean where the coin is
true and its mean where it is false, weighted by their probabilities (Shannon's expansion). So a
coin may be stored, combined with others, and tested as often as a model likes.
"""

import functools
from collections.abc import Sequence

import numpy as np

from ..compiler.graph import graph
from ..compiler.graph.graph import Node, Op

_PREFIX = "@coin"
_MOST_TERMS = 5000  # in a mean; their number can double with each coin


def _coin(name: float, probability: float) -> float:
    """The operation of a coin's node. Its first operand tells it from every other coin."""
    raise NotImplementedError


def tossed(origin: Node, probability: Node) -> Node:
    """Return the coin that stands for the node `origin`."""
    return Node.of(_coin, [graph.argument(f"{_PREFIX}{id(origin)}", origin.shape), probability])


def _coins_of(node: Node) -> set[str]:
    """Return the names of the coins on which a node depends."""
    return {name for name in node.reads if name.startswith(_PREFIX)}


def across_elements(node: Node) -> Node:
    """Return what stands for a node that takes or sums the elements of an array.

    Some elements of an array of coins are coins again. A sum of them is a count, and like any
    other count it is replaced by its mean.
    """
    arrays = [x for x in graph.in_sequence([node]) if x.op is _coin and x.shape]
    if node.op is Op.TAKE and node.args == tuple(arrays[-1:]):
        parts = (graph.rebuilt(node, [x.broadcast(arrays[-1].shape)]) for x in arrays[-1].args)
        return Node.of(_coin, parts)
    return averaged([node])[0] if arrays else node


def averaged(results: Sequence[Node]) -> list[Node]:
    """Return the mean of each result over all the coins that it depends on."""

    @functools.cache
    def mean(node: Node) -> Node:
        """Return a node's mean, by expanding its last coin unless the node is linear."""
        if not _coins_of(node):
            return node
        if mean.cache_info().currsize > _MOST_TERMS:
            raise RecursionError
        if _is_linear(node):
            return graph.rebuilt(node, list(map(mean, node.args)))
        coin = [x for x in graph.in_sequence([node]) if x.op is _coin][-1]
        (yes,), (no,) = graph.either_way([node], coin)
        return mean(coin.args[1] * yes + (1 - coin.args[1]) * no)

    try:
        return [mean(node).broadcast(node.shape) for node in results]
    except RecursionError:
        raise ValueError(
            "the model has no mean field: too many of its chance events depend on each other; "
            "draw how many happen, with np.random.binomial"
        ) from None


def _is_linear(node: Node) -> bool:
    """Say whether the node's mean is the same operation on the means of its operands."""
    if node.op is np.multiply or (node.op is Op.FOLD and node.data is np.add):
        return len(node.args) == 1 or _coins_of(node.args[0]).isdisjoint(_coins_of(node.args[1]))
    if node.op in (np.divide, np.where):  # the divisor, or the condition, must be certain
        return not _coins_of(node.args[1 if node.op is np.divide else 0])
    return node.op in (Op.TAKE, *graph.LINEAR) or (node.op is Op.FOLD and node.data is np.multiply)

"""Turn a user's Python loop back into operations on whole arrays, so that its code stays short.

A loop leaves a copy of its body in the graph for each turn. Like operations that are equally far
from the arguments cannot depend on each other. So they are done as one, on stacked operands:
superword-level parallelism (Larsen and Amarasinghe 2000).

Nodes are *like* if they have the same operation, and operands of the same shapes.
"""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ..graph import graph
from ..graph.graph import Node, Op
from .ufuncs import Compiled

_LEAST_TURNS = 16  # fewer compile quickly as they are, and keep their values in registers
_MOST_ELEMENTS = 4096  # in one stack; more would crowd the cache


def vectorised(results: Sequence[Node], inputs: Mapping[Node, Node]) -> list[Node]:
    """Return the results, computed with each large group of like nodes done as one operation.

    Each node that is a key of `inputs` is replaced by its value there. The results are the same to
    the last bit, except that a long sum may be added in another order.
    """
    new = dict(inputs)
    for group in _groups([node for node in graph.in_sequence(results) if node not in inputs]):
        operands = [[new[arg] for arg in node.args] for node in group]
        if len(group) < _LEAST_TURNS:
            new.update(
                (node, graph.with_operands(node, args))
                for node, args in zip(group, operands, strict=True)
            )
        else:
            new.update(zip(group, _as_one(group[0], operands), strict=True))
    return [new[node] for node in results]


def _groups(sequence: list[Node]) -> list[list[Node]]:
    """Return the nodes in groups of like ones that are equally far from the arguments.

    In `sequence` each node comes after its operands, and so does each group in the result.
    """
    # The longest chain of operations up to each node. An Op.TAKE only picks, and does not count.
    depth: dict[Node, int] = defaultdict(int)
    alike: dict[Hashable, list[Node]] = defaultdict(list)
    for node in sequence:
        depth[node] = max((depth[arg] for arg in node.args), default=0) + (node.op is not Op.TAKE)
        alike[depth[node], _kind(node)].append(node)
    height: dict[Node, int] = defaultdict(int)  # the longest chain from each node to a result
    for node in reversed(sequence):
        for arg in node.args:
            height[arg] = max(height[arg], height[node] + 1)

    groups: list[list[Node]] = []
    for group in sorted(alike.values(), key=lambda x: (depth[x[0]], x[0].op is Op.TAKE)):
        parts: dict[int, list[Node]] = defaultdict(list)
        is_large = len(group) * max([1, *(arg.size for arg in group[0].args)]) > _MOST_ELEMENTS
        for node in group:  # nested loops are done a turn of the inner one at a time
            parts[height[node] if is_large and node.op is not Op.FOLD else 0].append(node)
        groups += parts.values()
    return groups


def _kind(node: Node) -> Hashable:
    """Return a key that is equal for like nodes. A node that cannot be stacked is its own key."""
    if isinstance(node.op, Op) and node.op is not Op.FOLD:
        return node
    # Draws that differ only in their serial numbers are alike.
    op = node.op.leaf if isinstance(node.op, Compiled) else node.op
    return op, node.data, node.shape, tuple(arg.shape for arg in node.args)


def _as_one(first: Node, operands: list[list[Node]]) -> list[Node]:
    """Do the operation of `first` once on stacked operands, and return each node's slice of that.

    `operands[k]` are the operands of the k-th node of a group of like ones.
    """
    ndim = max([len(first.shape), *(len(arg.shape) for arg in first.args)])
    stacks = [_stacked(column, ndim) for column in zip(*operands, strict=True)]
    whole = Node.of(first.op, stacks, (len(operands), *first.shape), first.data)
    return [graph.part(whole, k * first.size, first.shape) for k in range(len(operands))]


def _stacked(nodes: Sequence[Node], ndim: int) -> Node:
    """Return the nodes stacked along a new first axis, with axes of length 1 to make `ndim` more.

    If they are all the same node, it is returned as it is, and will broadcast.
    """
    if len(set(nodes)) == 1:
        return nodes[0]
    shape = (1,) * (ndim - len(nodes[0].shape)) + nodes[0].shape
    which, places = np.indices((len(nodes), nodes[0].size)).reshape(2, len(nodes), *shape)
    return graph.taken(nodes, which, places)

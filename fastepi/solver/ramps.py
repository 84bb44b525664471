"""Replace each jump on a state by a steep ramp, along which a solution can slide.

The words are those of switches.py. A *gap* is the difference between a comparison's two sides.
"""

from collections.abc import Sequence

import numpy as np

from ..compiler.graph import graph
from ..compiler.graph.derivative import differentiated
from ..compiler.graph.graph import Node, Op, applied, where
from .switches import LOGICAL, WIDTHS, Degrees, X, followed, spelled_out

_MOST_GROWTH = 8  # of a graph, as its switches are moved outwards


def ramped(results: Sequence[Node]) -> tuple[list[Node], dict[Node, tuple[Node, Node]]]:
    """Return the results with each jump on a state as a ramp, along which a solution can slide.

    A ramp mixes the two sides of its switch, from the switch to its width beyond, on the side
    of the greater states. So two that spell one threshold differently coincide. As the width
    goes to 0 the solution is that of Filippov (1988). The widths are the arguments that start with
    `WIDTHS`, and with a width of 0 a switch is as it was. The second result maps each ramp to the
    gap between its switch's two sides, and its width.
    """
    results = _with_switches_outermost(_one_way_round(spelled_out(results, only_jumps=True)))
    tests, shares = set(_tests_of_states(results)), set()
    ramps: dict[Node, tuple[Node, Node]] = {}

    def rebuild(node: Node, args: list[Node]) -> Node:
        """Return the node on its new operands `args`, with a comparison of states as a ramp.

        `shares` collects the nodes that were true or false and may now lie between 0 and 1.
        """
        is_share = [arg in shares for arg in node.args]
        are_truths = [x in shares or _is_truth(x) for x in node.args]
        if node in tests:
            shares.add(node)
            gap, rises = args[0] - args[1], _rises(args[0] - args[1])
            gap = where(rises, gap, -gap)
            width = graph.argument(f"{WIDTHS}{len(ramps)}", gap.shape)
            ramp = where(gap > 0, where(gap < width, gap / width, 1), 0)
            ramps[ramp] = gap, width
            return where(rises, ramp, where(gap.equals(0), 0, 1 - ramp))
        if any(is_share) and all(are_truths) and node.op in (np.where, Op.TAKE, *LOGICAL):
            shares.add(node)
        if node.op is np.where and is_share[0]:
            return _mixed(*args)
        if node.op in LOGICAL and node in shares:
            a, b = args[0], args[-1]
            # These are and, or, xor and not, as for independent probabilities.
            return [a * b, a + b - a * b, a + b - 2 * a * b, 1 - a][LOGICAL.index(node.op)]
        return graph.with_operands(node, args)

    return graph.substituted(results, {}, rebuild), ramps


def _one_way_round(results: Sequence[Node]) -> list[Node]:
    """Return the results with b > a in terms of a > b where they have both, so as one switch."""
    first: dict[frozenset[Node], Node] = {}
    for test in _tests_of_states(results):
        first.setdefault(frozenset(test.args), test)

    def rebuild(node: Node, args: list[Node]) -> Node:
        if node.op is np.greater and first.get(frozenset(node.args), node) is not node:
            return where(args[1] > args[0], 0, applied(np.not_equal, *args))
        return graph.with_operands(node, args)

    return graph.substituted(results, {}, rebuild)


def _rises(gap: Node) -> Node:
    """Return whether a gap grows as all the states do, each by another amount."""
    (x,) = (node for node in graph.arguments([gap]) if node.data == X)
    direction = {x: graph.known(1 / (np.pi + np.arange(x.size)))}
    return graph.held(applied(np.logical_not, differentiated([gap], direction, {}).tangents[0] < 0))


def _mixed(share: Node, yes: Node, no: Node) -> Node:
    """Return share * yes + (1 - share) * no. An arm whose weight is 0 may be NaN without harm."""
    is_0, is_1 = (graph.held(share.equals(end)) for end in (0, 1))
    return where(is_0, no, where(is_1, yes, no + share * (yes - no)))


def _is_truth(node: Node) -> bool:
    """Say whether a node is a comparison, a logical operation, or the constant 0 or 1."""
    return node.op in graph.TESTS or node.is_all(0) or node.is_all(1)


def _tests_of_states(results: Sequence[Node]) -> list[Node]:
    """Return the comparisons of something that moves with the states."""
    degree = Degrees(results)
    tests = (x for x in followed(results) if x.op in graph.ORDERS)
    return [test for test in tests if any(degree[x] and X in x.reads for x in test.args)]


def _with_switches_outermost(results: Sequence[Node]) -> Sequence[Node]:
    """Return each result as where(test, result if true, result if false), for tests of states.

    A ramp then mixes the rates of the two sides, even where those are not linear in the switch. A
    test is left in place if it is an array, or if moving it would make the graph too large.
    """
    most = _MOST_GROWTH * len(list(graph.in_sequence(results)))
    for test in (x for x in _tests_of_states(results) if not x.shape):
        arms = zip(*graph.either_way(results, test), strict=True)
        outermost = [where(test, *pair) for pair in arms]
        results = outermost if len(list(graph.in_sequence(outermost))) <= most else results
    return results

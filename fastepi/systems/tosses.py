"""The draws that decide an event, as the toss of a coin does, and for which no mean can stand."""

import functools
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..compiler.graph import graph
from ..compiler.graph.distributions import BELOW, COUNTS
from ..compiler.graph.graph import Node, Op
from ..compiler.lower.sampling import UNIFORM, Draw

_UNIFORM = "random", "uniform", "random.random", "random.uniform"
ROUNDINGS = np.floor, np.ceil, np.trunc, np.rint


class Tosses(NamedTuple):
    """The draws of a rule that decide events."""

    exact: dict[Node, int]  # the comparisons whose chance is known, with which operand is the draw
    inexact: str  # the name of a draw that decides an event in any other way, if there is one


def is_coin(node: Node) -> bool:
    """Say whether a node is a single trial, which is 0 or 1."""
    return _name(node) == "binomial" and node.args[1].is_all(1)


def value_operands(node: Node) -> tuple[Node, ...]:
    """Return the operands that a node's value is made of: all but the condition of a `where`."""
    return node.args[1:] if node.op is np.where else node.args


def _name(node: Node) -> str:
    """Return the name of a draw's distribution, and "" for any other node."""
    return node.op.name if isinstance(node.op, Draw) else ""


@functools.lru_cache(maxsize=256)
def tosses(results: tuple[Node, ...]) -> Tosses:
    """Find the draws that decide an event in these results, and whether each has a known chance."""
    nodes = list(graph.in_sequence(results))
    uses = Counter([*results, *(arg for node in nodes for arg in node.args)])
    exact = {
        node: side
        for node in nodes
        if node.op in graph.ORDERS
        for side, arg in enumerate(node.args)
        if _name(arg) in BELOW and uses[arg] == 1
    }
    # What reaches a result as an amount, and not only through a test.
    amounts = set(results)
    for node in reversed(nodes):
        if node in amounts and node.op not in graph.TESTS:
            amounts.update(value_operands(node))

    settled = {node.args[side] for node, side in exact.items()}
    for node in nodes:
        if _name(node) and not (node in amounts or node in settled or _is_harmless(node, nodes)):
            return Tosses(exact, _name(node))
        if node not in exact and (draw := _uniform_within(node)):
            return Tosses(exact, _name(draw))
    return Tosses(exact, "")


def _is_harmless(draw: Node, nodes: list[Node]) -> bool:
    """Say whether a mean can stand for a draw that is only tested.

    It can for a coin, and for a count that depends on the arguments and is compared with a level
    above 1, as a count of reported cases is.
    """
    users = [node for node in nodes if draw in node.args]
    if is_coin(draw):
        return all(node.op in (*graph.TESTS, np.where, np.trunc, Op.TAKE) for node in users)
    asks_for_any = any(x.is_all(0) or x.is_all(1) for node in users for x in node.args)
    varies = any(not name.startswith(UNIFORM) for name in draw.reads)
    return _name(draw) in COUNTS and _name(draw) != "randint" and varies and not asks_for_any


def _uniform_within(node: Node) -> Node | None:
    """Return the uniform number that a node tests, or that it rounds as part of a sum."""
    operands = list(node.args) if node.op in (*graph.TESTS, *ROUNDINGS) else []
    if node.op in ROUNDINGS and operands[0].op in graph.LINEAR:
        operands += operands[0].args
    return next((x for x in operands if _name(x) in _UNIFORM), None)

"""A model with each draw replaced by its mean, and with no count rounded.

An event that happens by chance, as in `if np.random.random() < p`, gives the mean of its two arms.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..compiler.graph import graph
from ..compiler.graph.distributions import BELOW, COUNTS, MEANS
from ..compiler.graph.graph import Node, Op
from ..compiler.lower.rule import Graph, Rule
from ..compiler.lower.sampling import Draw
from ..compiler.lower.ufuncs import AS_IN_PYTHON, Compiled, on_integers
from ..compiler.trace.array import Array, node_of
from ..compiler.trace.traceable import traceable
from . import coins
from .equations import Equations
from .tosses import ROUNDINGS, is_coin, tosses, value_operands

_QUOTIENTS = np.floor_divide, on_integers(np.floor_divide)
_REMAINDERS = np.remainder, on_integers(np.remainder)
_KEEP_WHOLE = np.add, np.subtract, np.negative, np.minimum, np.maximum, np.fmin, np.fmax, Op.TAKE


def mean_field(equations: Equations) -> Equations:
    """Return the equations with each draw replaced by its mean, and no count rounded.

    A draw in code that cannot be read stays as it is.
    """
    if not equations.random:
        return equations
    rules = equations.rules
    noisy = _noisy(tuple(rules), tuple(equations.states), tuple(d.name for d in equations.delays))
    counts = _counts(rules[0], tuple(equations.states))
    own, *others = (
        Rule(functools.partial(_means, x, noisy, counts), "mean", x, noisy, counts) for x in rules
    )
    emits = zip(equations.delays, others[len(equations.pulses) :], strict=True)
    return replace(
        equations,
        step=equations.step and own,
        field=equations.field and own,
        pulses=dict(zip(equations.pulses, others, strict=False)),
        delays=tuple(delayed._replace(emit=emit) for delayed, emit in emits),
    )


def checked_mean_field(equations: Equations) -> Equations:
    """Return `mean_field`, or refuse a model with a draw for which no mean can stand."""
    derived = mean_field(equations)
    if derived.random:
        raise ValueError(
            f"{equations.name} has no mean field: it draws in code that cannot be read, such as a "
            "`while` loop, or from a distribution that fastepi does not know; use loops of fixed "
            "length and np.random.binomial or its like"
        )
    for rule in equations.rules if equations.random else ():
        if draw := tosses(rule.results).inexact:
            raise ValueError(
                f"{equations.name} has no mean field: it tests or rounds a draw of {draw}, and "
                "doing so to the mean gives no average; draw the event itself, with "
                "np.random.binomial(1, p) or np.random.random() < p"
            )
    return derived


def draws_of(equations: Equations) -> list[Node]:
    """Return the draws of all its rules, as far as they can be read."""
    nodes = graph.in_sequence(x for rule in equations.rules for x in rule.results)
    return [node for node in nodes if isinstance(node.op, Draw)]


@functools.lru_cache(maxsize=256)
def _counts(rule: Rule, states: tuple[str, ...]) -> tuple[str, ...]:
    """Return the states that a step keeps whole numbers, if all were before it."""
    whole: set[Node] = set()
    for node in graph.in_sequence(rule.results):
        if node.op is Op.KNOWN:
            is_whole = not (np.nan_to_num(node.data) % 1).any()
        elif node.op is np.where or node.op in _KEEP_WHOLE or node.data is np.add:
            is_whole = whole.issuperset(value_operands(node))
        else:
            is_source = node.op is Op.INPUT and node.data in states
            is_whole = is_source or node.op in ROUNDINGS or getattr(node.op, "name", "") in COUNTS
        whole |= {node} if is_whole else set()
    return tuple(name for name, x in zip(states, rule.results, strict=True) if x in whole)


@functools.lru_cache(maxsize=256)
def _noisy(
    rules: tuple[Rule, ...], states: tuple[str, ...], delays: tuple[str, ...]
) -> tuple[str, ...]:
    """Return the states and delays that chance reaches. Any other, as a clock, is still rounded."""
    steps, emits = rules[: len(rules) - len(delays)], rules[len(rules) - len(delays) :]
    results = [pair for rule in steps for pair in zip(states, rule.results, strict=True)]
    results += [(name, emit.results[0]) for name, emit in zip(delays, emits, strict=True)]
    noisy: tuple[str, ...] = ()
    while True:
        reached = _reached([node for _, node in results], noisy)
        found = tuple(sorted({name for name, node in results if node in reached}))
        if found == noisy:
            return noisy
        noisy = found


def _reached(results: Sequence[Node], noisy: Sequence[str]) -> set[Node]:
    """Return the nodes that depend on a draw, or on one of the `noisy` arguments."""
    nodes: set[Node] = set()
    for node in graph.in_sequence(results):
        is_source = isinstance(node.op, Draw) or (node.op is Op.INPUT and node.data in noisy)
        if is_source or not nodes.isdisjoint(node.args):
            nodes.add(node)
    return nodes


def _means(rule: Rule, noisy: tuple[str, ...], counts: tuple[str, ...]) -> Graph:
    """Return the graph of a rule with means for its draws, and with no `noisy` number rounded."""
    results = rule.results
    reached, exact = _reached(results, noisy), tosses(results).exact
    rounded: dict[Node, Node] = {}  # for an index or a remainder, which needs whole numbers
    smooth: dict[Node, Node] = {}
    divided = {tuple(x.args) for x in reached if x.op in _QUOTIENTS}
    for node in graph.in_sequence(results):
        rounded[node] = _with_means(node, [rounded[arg] for arg in node.args])
        args = [smooth[arg] for arg in node.args]
        if node in exact:
            smooth[node] = coins.tossed(node, _chance_of(node, exact[node], smooth))
        elif is_coin(node):
            smooth[node] = coins.tossed(node, _with_means(node, args))
        elif node in reached and (count := _count_tested_for_any(node, counts)):
            test = np.greater if node.op in (np.greater_equal, np.less_equal) else np.less_equal
            smooth[node] = graph.applied(test, smooth[count], 0).broadcast(node.shape)
        elif node in reached and node.op in ROUNDINGS:
            smooth[node] = args[0]
        elif node in reached and node.op in _QUOTIENTS:
            smooth[node] = args[0] / args[1]
        elif node.op in _REMAINDERS and tuple(node.args) in divided:  # that quotient leaves none
            smooth[node] = graph.known(0).broadcast(node.shape)
        else:
            smooth[node] = rounded[node] if _needs_whole(node) else _with_means(node, args)
        if node.op in (Op.TAKE, Op.FOLD):
            smooth[node] = coins.across_elements(smooth[node])
    return Graph(coins.averaged([smooth[node] for node in results]))


def _chance_of(test: Node, side: int, means: Mapping[Node, Node]) -> Node:
    """Return the probability of a comparison, whose operand on this `side` is a draw."""
    draw, level = test.args[side], test.args[1 - side]
    numbers = (Array.of(means[x]) for x in (level, *draw.args[1:]))
    below = node_of(traceable(BELOW[draw.op.name])(*numbers)).broadcast(test.shape)  # type: ignore[union-attr]
    return below if (test.op in (np.less, np.less_equal)) == (side == 0) else 1 - below


def _count_tested_for_any(node: Node, counts: Sequence[str]) -> Node | None:
    """Return the count that a node tests as in `I >= 1` or `I < 1`; None for any other node.

    Of a whole number this asks whether there is any, which of a mean is `I > 0`.
    """
    if node.op not in graph.ORDERS:
        return None
    side = 1 if node.op in (np.greater, np.less_equal) else 0
    count, least = node.args[side], node.args[1 - side]
    while count.op in (np.trunc, Op.TAKE):
        count = count.args[0]
    is_count = count.op is Op.INPUT and count.data in counts
    return node.args[side] if is_count and least.is_all(1) else None


def _with_means(node: Node, args: list[Node]) -> Node:
    """Return the node's operation on other operands; for a draw, its mean with those."""
    if not isinstance(node.op, Draw):
        return (
            graph.with_operands(node, args)
            if node.data is AS_IN_PYTHON
            else graph.rebuilt(node, args)
        )
    mean = traceable(MEANS[node.op.name])(*map(Array.of, args[1:]))
    return node_of(mean).broadcast(node.shape)


def _needs_whole(node: Node) -> bool:
    """Say whether a node needs its operands rounded: `==`, a remainder, or integer code."""
    if node.op in (np.equal, np.not_equal):
        return not any(arg.is_all(0) for arg in node.args)
    return node.op in (np.remainder, np.fmod) or type(node.op) is Compiled


def reservoirs_of(equations: Equations) -> set[str]:
    """Return the states that are amounts and no counts: a step adds an unrounded product to them.

    A pathogen in water is one, even where it happens to be a whole number.
    """
    amounts: set[Node] = set()
    results = equations.rules[0].results
    for node in graph.in_sequence(results):
        is_scaled = node.op in (np.multiply, np.divide) and any(
            (x.op is Op.INPUT and x.data not in equations.states)
            or (x.op is Op.KNOWN and (x.data % 1).any())
            for x in node.args
        )
        passes_on = node.op in (np.multiply, np.divide, np.where, *_KEEP_WHOLE)
        if is_scaled or (passes_on and not amounts.isdisjoint(value_operands(node))):
            amounts.add(node)
    pairs = zip(equations.states, results, strict=True)
    return {name for name, x in pairs if x in amounts}

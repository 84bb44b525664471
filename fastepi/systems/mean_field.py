"""A model with each draw replaced by its mean, and with no count rounded."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..checks import warn
from ..compiler import graph
from ..compiler.distributions import MEANS
from ..compiler.drawing_routine import DrawingRoutine
from ..compiler.fingerprint import fingerprint
from ..compiler.graph import Node, Op
from ..compiler.graph_rule import GraphRule, MakesItsGraph
from ..compiler.routine import Routine
from ..compiler.sampling import Draw
from ..compiler.tracing.array import Array, node_of
from ..compiler.tracing.traceable import traceable
from ..compiler.ufuncs import Compiled, on_integers
from .equations import Equations, Rule

_ROUNDINGS = np.floor, np.ceil, np.trunc, np.rint
_QUOTIENTS = np.floor_divide, on_integers(np.floor_divide)
_ORDERS = np.less, np.less_equal, np.greater, np.greater_equal
_TESTS = *_ORDERS, np.equal, np.not_equal, np.logical_and, np.logical_or
_UNIFORM = "random", "uniform", "random.random", "random.uniform"


def mean_field(equations: Equations) -> Equations:
    """A draw in code that cannot be read stays as it is."""
    if not equations.random:
        return equations
    rules = [_readable(rule) for rule in equations.rules]
    noisy = _noisy(tuple(rules), tuple(equations.states), tuple(d.name for d in equations.delays))
    own, *others = (_of_rule(rule, noisy, bool(equations.dims)) for rule in rules)
    emits = zip(equations.delays, others[len(equations.pulses) :], strict=True)
    return replace(
        equations,
        step=equations.step and own,
        field=equations.field and own,
        pulses=dict(zip(equations.pulses, others, strict=False)),
        delays=tuple(delayed._replace(emit=emit) for delayed, emit in emits),
    )


def checked_mean_field(equations: Equations) -> Equations:
    derived = mean_field(equations)
    if derived.random:
        raise ValueError(
            f"{equations.name} has no mean field: it draws in code that cannot be read, such as a "
            "`while` loop, or from a distribution that fastepi does not know; use loops of fixed "
            "length and np.random.binomial or its like"
        )
    if equations.random:
        _warn_of_tests(equations)
    return derived


def draws_of(equations: Equations) -> set[str]:
    """The names of their distributions."""
    return {node.op.name for node in _nodes(equations) if isinstance(node.op, Draw)}


def _nodes(equations: Equations) -> list[Node]:
    return list(graph.in_sequence(x for rule in equations.rules for x in _readable(rule).results))


def _warn_of_tests(equations: Equations) -> None:
    """An `if` that is put to a mean may do otherwise than it does on average."""
    nodes = _nodes(equations)
    tested = [arg for x in nodes if x.op in (*_TESTS, *_ROUNDINGS) for arg in x.args]
    if _coins(nodes).intersection(tested + [x.args[0] for x in nodes if x.op is np.where]):
        warn(
            f"{equations.name} tests or rounds a uniform number or the toss of a coin, and doing "
            "so to its mean gives no average; multiply by np.random.binomial(1, p) instead",
            UserWarning,
        )
    reached = (
        _reached(nodes, equations.infected)
        if draws_of(equations) & {"binomial", "poisson"}
        else set()
    )
    for node in (x for x in nodes if x.op in _ORDERS):
        count, least = node.args if node.op in (np.less, np.greater_equal) else node.args[::-1]
        if count in reached and least.is_all(1) and count.op in (Op.INPUT, np.trunc):
            warn(
                f"{equations.name} takes a count below 1 for none, so in its mean field no small "
                "infection can grow; test `> 0` instead",
                UserWarning,
            )


def _coins(nodes: Sequence[Node]) -> set[Node]:
    """The uniform numbers and the single trials, with their sums and multiples."""
    coins: set[Node] = set()
    for node in nodes:
        name = node.op.name if isinstance(node.op, Draw) else ""
        is_made_of = node.op in (*graph.LINEAR, np.multiply, Op.TAKE) and coins.intersection(
            node.args
        )
        if is_made_of or name in _UNIFORM or (name == "binomial" and node.args[1].is_all(1)):
            coins.add(node)
    return coins


def _readable(rule: Rule) -> Rule:
    return DrawingRoutine(rule, 1) if isinstance(rule, Routine) and rule.is_random else rule


@functools.lru_cache(maxsize=256)
def _noisy(
    rules: tuple[Rule, ...], states: tuple[str, ...], delays: tuple[str, ...]
) -> tuple[str, ...]:
    """The states and delays that chance reaches. Any other, such as a clock, is still rounded."""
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
    nodes: set[Node] = set()
    for node in graph.in_sequence(results):
        is_source = isinstance(node.op, Draw) or (node.op is Op.INPUT and node.data in noisy)
        if is_source or not nodes.isdisjoint(node.args):
            nodes.add(node)
    return nodes


@functools.lru_cache(maxsize=256)
def _of_rule(rule: Rule, noisy: tuple[str, ...], has_arrays: bool) -> Rule:
    reached = _reached(rule.results, noisy)
    changes = any(isinstance(x.op, Draw) or x.op in (*_ROUNDINGS, *_QUOTIENTS) for x in reached)
    if changes or (rule.uniforms and rule.width > 1):  # a draw may be unused, and still be made
        return _MeanRule(rule, noisy, rule.width if has_arrays else 1)
    return rule


class _MeanRule(MakesItsGraph):
    def __init__(self, source: Rule, noisy: tuple[str, ...], width: int) -> None:
        self.source, self.noisy, self.width = source, noisy, width
        self.names = source.names
        self._fingerprint = fingerprint(source, noisy, width, "mean field")

    def _graph_rule(self) -> GraphRule:
        results = self.source.results
        reached = _reached(results, self.noisy)
        rounded: dict[Node, Node] = {}  # for an index or a remainder, which needs whole numbers
        smooth: dict[Node, Node] = {}
        for node in graph.in_sequence(results):
            rounded[node] = _with_means(node, [rounded[arg] for arg in node.args])
            args = [smooth[arg] for arg in node.args]
            if node in reached and node.op in _ROUNDINGS:
                smooth[node] = args[0]
            elif node in reached and node.op in _QUOTIENTS:
                smooth[node] = args[0] / args[1]
            else:
                smooth[node] = rounded[node] if _needs_whole(node) else _with_means(node, args)
        return GraphRule([smooth[node] for node in results], self.width, self._fingerprint)


def _with_means(node: Node, args: list[Node]) -> Node:
    if node.op is Op.CALL:  # an analysis tries states that the author of a loop never had in mind
        routine = Routine(node.data.fn, node.size, node.data.tuples, must_end=True)
        return Node.of(Op.CALL, args, node.shape, node.data if node.data.is_random else routine)
    if not isinstance(node.op, Draw):
        return graph.rebuilt(node, args)
    mean = traceable(MEANS[node.op.name])(*map(Array.of, args[1:]))
    return node_of(mean).broadcast(node.shape)


def _needs_whole(node: Node) -> bool:
    if node.op in (np.equal, np.not_equal):
        return not any(arg.is_all(0) for arg in node.args)
    return node.op in (np.remainder, np.fmod) or type(node.op) is Compiled

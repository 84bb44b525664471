"""A pulse that a `When` sets off.

Its rule is the jump where the condition holds, and no change elsewhere. So all that is derived from
the rules sees what the condition reads, and the condition can be found again in any of them.
"""

import functools
from collections.abc import Mapping

import numpy as np

from ..compiler.graph import graph
from ..compiler.graph.graph import Node, Shape
from ..compiler.lower.rule import Graph, Rule


def level_key(pulse: str) -> str:
    """Return the name of the term that holds the level of a pulse's condition."""
    return f"{pulse}.level"


def triggered(
    name: str, jump: Rule, of: Rule | str, is_above: bool, states: Mapping[str, Shape]
) -> Rule:
    """Return the rule of the pulse `name`, which makes its `jump` where `of` is past the level."""
    parts = name, jump, of, is_above, tuple(states.items())
    return Rule(functools.partial(_triggered, *parts), "triggered", *parts)


def _triggered(
    name: str, jump: Rule, of: Rule | str, is_above: bool, states: tuple[tuple[str, Shape], ...]
) -> Graph:
    value = summed(of, dict(states))
    holds = Node.of(np.greater if is_above else np.less, [value, graph.argument(level_key(name))])
    results, stepped = (
        [
            graph.where(holds, new, graph.argument(*old))
            for new, old in zip(own, states, strict=True)
        ]
        for own in (jump.results, jump.graph.stepped or jump.results)
    )
    return Graph(results, stepped)


@functools.lru_cache(maxsize=256)
def taken_apart(name: str, rule: Rule) -> tuple[Rule, Rule]:
    """Return the jump and the condition of a pulse's rule.

    Without a condition it changes nothing.
    """
    level = graph.argument(level_key(name))
    nodes = graph.in_sequence([*rule.results, *(rule.graph.stepped or ())])
    tests = [x for x in nodes if x.op in graph.ORDERS and x.args[1] is level]
    results, stepped = (
        own and graph.substituted(own, dict.fromkeys(tests, graph.known(1)), graph.with_operands)
        for own in (rule.results, rule.graph.stepped)
    )
    jump = Rule(lambda: Graph(results or (), stepped), rule, "jump")
    return jump, Rule.derived(tests[:1] or [graph.known(0)], rule, "condition")


def summed(of: Rule | str, states: Mapping[str, Shape]) -> Node:
    """Return the graph of a state, given by its name, or of a rule. An array is summed."""
    value = graph.argument(of, states[of]) if isinstance(of, str) else of.results[0]
    return graph.folded(np.add, value.rearranged(np.ravel)) if value.shape else value

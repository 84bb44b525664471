"""The check that no state of a user's model depends on a counter."""

from collections.abc import Mapping, Sequence

from ..compiler.graph import graph
from ..compiler.graph.graph import Node, Op
from ..compiler.jit.dependence import depends
from ..compiler.lower.rule import Rule


def check_counters(
    counters: Sequence[str],
    states: Sequence[str],
    rules: Sequence[tuple[str, Rule]],
    emits: Mapping[str, Rule],
) -> None:
    """Refuse a counter that another state reads, since the analyses leave counters out.

    `rules` come with their functions' names, and return every state.
    """
    readers = [(f"the delay {name!r}", emit.results[0]) for name, emit in emits.items()]
    for name, rule in rules:
        pairs = zip(states, rule.results, strict=True)
        readers += [(f"{state} in {name}", node) for state, node in pairs if state not in counters]
    for counter in counters:
        for reader in (text for text, node in readers if _reads(node, counter)):
            raise ValueError(
                f"counters has {counter!r}, but {reader} depends on it; "
                "take it out of counters, or out of that equation"
            )


def _reads(result: Node, argument: str) -> bool:
    """Say whether a result depends on an argument, which a leaf may take and yet not use."""
    dependent: set[Node] = set()
    for node in graph.in_sequence([result] if argument in result.reads else ()):
        operands = node.args
        if node.op is Op.TAKE and not node.shape and (call := operands[0]).op is Op.CALL:
            given = (k for k, x in enumerate(call.args[1:]) if x in dependent)
            used = (k for k in given if depends(call.data, int(node.data[1]), k))
            operands = call.args[0], *(call.args[1 + k] for k in used)
        if argument in node.reads and (node.op is Op.INPUT or not dependent.isdisjoint(operands)):
            dependent.add(node)
    return result in dependent

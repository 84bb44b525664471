"""The check that no state of a user's model depends on a counter."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from ..compiler import graph
from ..compiler.array_routine import ArrayRoutine
from ..compiler.dependence import depends
from ..compiler.drawing_routine import DrawingRoutine
from ..compiler.routine import Routine

UsersRule: TypeAlias = Routine | ArrayRoutine | DrawingRoutine


def check_counters(
    counters: Sequence[str],
    states: Sequence[str],
    rules: Sequence[UsersRule],
    emits: Mapping[str, UsersRule],
) -> None:
    """`rules` return every state. The analyses leave counters out, so no other may feel them."""
    others = tuple(k for k, name in enumerate(states) if name not in counters)
    for counter in counters:
        readers = [f"the delay {name!r}" for name, x in emits.items() if _reads(x, (0,), counter)]
        for rule in (rule for rule in rules if _reads(rule, others, counter)):
            dependent = (states[k] for k in others if _reads(rule, (k,), counter))
            readers += [f"{state} in {rule.fn.__name__}" for state in dependent]
        if readers:
            raise ValueError(
                f"counters has {counter!r}, but {readers[0]} depends on it; "
                "take it out of counters, or out of that equation"
            )


def _reads(routine: UsersRule, results: tuple[int, ...], argument: str) -> bool:
    nodes = [routine.results[k] for k in results]
    if argument not in graph.reads(nodes):
        return False
    is_opaque = any(node.op is graph.Op.CALL for node in graph.in_sequence(nodes))
    if not is_opaque or isinstance(routine, ArrayRoutine):
        return True
    compiled = routine if isinstance(routine, Routine) else routine.compiled()
    return depends(compiled, results, argument)

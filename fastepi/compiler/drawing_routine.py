"""A function of numbers that draws. It runs from its graph, as its draws loop over vectors."""

import functools
from collections.abc import Callable
from contextlib import suppress

from . import cache, graph, interpreter, library
from .fingerprint import fingerprint
from .graph import Node
from .graph_rule import GraphRule, MakesItsGraph
from .looped_draws import WithOwnDraws
from .routine import Routine
from .sampling import Draw
from .tracing import draws
from .tracing.array import Unreadable, leaves, node_of

_MOST_DRAWS = 512  # a loop with more takes many seconds to compile once unrolled, and stays a loop


class DrawingRoutine(MakesItsGraph):
    """It takes `width` lanes, or one if all its draws are in code that cannot be read."""

    def __init__(self, source: Routine, width: int) -> None:
        self.source = source
        self.fn, self.names = source.fn, source.names
        with cache.COMPILING:
            nodes = graph.in_sequence(_graph_of(source)[0])
        self.width = width if any(isinstance(node.op, Draw) for node in nodes) else 1
        self._fingerprint = fingerprint(source, "drawing", self.width)

    def _graph_rule(self) -> GraphRule:
        results, failure = _graph_of(self.source)
        return GraphRule(results, self.width, self._fingerprint, failure)

    def compiled(self) -> Routine:
        """As numba has it, with fastepi's draws."""
        return _with_own_draws(self.source)


def may_draw(fn: Callable) -> bool:
    copier = WithOwnDraws()
    copier.function(fn)
    return copier.may_draw


def _with_own_draws(source: Routine) -> Routine:
    return Routine(WithOwnDraws().function(source.fn), source.returns, blame=source.fn)


@functools.lru_cache(maxsize=256)
def _graph_of(source: Routine) -> tuple[tuple[Node, ...], Node | None]:
    """Its results, and whether a draw has failed."""

    def read() -> tuple[tuple[Node, ...], Node | None]:
        with draws.counted(_MOST_DRAWS) as drawn:
            results = interpreter.read(source)
        if drawn.is_seeded:
            raise Unreadable
        return results, drawn.failure(results)

    def unread() -> tuple[tuple[Node, ...], None]:
        with draws.counted():
            returned = library.opaque(source.fn, interpreter.arguments_of(source), {})
        return tuple(map(node_of, leaves([returned]))), None

    for attempt in read, unread:
        with suppress(Exception):
            results, failure = attempt()
            is_steady = results == attempt()[0]  # or else a generator of the user's is frozen in
            if is_steady and [x.shape for x in results] == [()] * source.returns:
                return results, failure
    _with_own_draws(source).compile()  # which tells what is wrong, at the user's line
    return source.results, None

"""Random draws on stand-ins: fastepi's own, or else numba's, for one element at a time."""

import functools
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from ...kernels import exits
from ..graph import graph
from ..graph.distributions import DISTRIBUTIONS, SEEDING
from ..graph.graph import Node, Op, Shape
from ..jit.leaf import Leaf
from ..lower.sampling import UNIFORM, Draw
from ..lower.ufuncs import AS_IN_PYTHON, Compiled
from .array import CONDITION, Array, Item, Unknown, Unreadable, node_of, refuse
from .dtypes import as_written

_MOST_DRAWS = 512  # a loop with more takes many seconds to compile once unrolled, and stays a loop


@dataclass
class Draws:
    """The draws of one run of a function."""

    of_numbers: bool  # whether it is a function of numbers, which can be left to numba
    uniforms: int = 0
    by_numba: int = 0
    made: dict[Node, Node] = field(default_factory=dict)  # fastepi's own, and where each is reached

    def failure(self, results: Sequence[Node]) -> Node:
        """Return a node that is 0, or NaN if a draw has failed that the results only test."""
        faults = [
            graph.where(self.made[draw], as_written(np.multiply, draw, 0), 0)
            for draw in filter(tested(results).__contains__, self.made)
        ]
        return graph.folded(np.add, graph.joined(faults)) if faults else graph.known(0)


_DRAWS: ContextVar[Draws] = ContextVar("draws")


@contextmanager
def counted(of_numbers: bool) -> Iterator[Draws]:
    """Keep count of the draws of the function that is about to be run."""
    token = _DRAWS.set(Draws(of_numbers))
    try:
        yield _DRAWS.get()
    finally:
        _DRAWS.reset(token)


def are_made() -> bool:
    """Say whether the function that is being run has made any of fastepi's own draws so far."""
    return _DRAWS.get().uniforms > 0


def tested(results: Sequence[Node]) -> set[Node]:
    """Return the nodes whose NaN a comparison or its like could hide from the results."""
    nodes: set[Node] = set()
    for node in reversed(list(graph.in_sequence(results))):
        hides = node.op in (*graph.TESTS, np.fmin, np.fmax, Op.CALL) or type(node.op) is Compiled
        if node in nodes or hides or node.data is AS_IN_PYTHON:
            nodes.update(node.args)
        elif node.op is np.where:
            nodes.add(node.args[0])
    return nodes


def are_in(results: Sequence[Node]) -> bool:
    """Say whether the results need any draw."""
    return any(
        isinstance(x.op, Draw) or (x.op is Op.CALL and (x.data.is_random or x.data.has_own_draws))
        for x in graph.in_sequence(results)
    )


def uniforms(shape: Shape) -> Node:
    """Return an argument of the rule that holds uniform numbers which no other draw has."""
    first = _DRAWS.get().uniforms
    _DRAWS.get().uniforms += math.prod(shape)
    return graph.argument(f"{UNIFORM}{first:09}", shape)


def serial_number() -> int:
    """Return a new number, which keeps two of numba's draws with the same arguments apart."""
    _DRAWS.get().by_numba += 1
    return _DRAWS.get().by_numba


def _seed(*args: object) -> NoReturn:
    raise Unreadable("a seed would make every step draw the same; give seed= to the verb instead")


def _guarded(one: Callable, count: int) -> Leaf:
    """Return the leaf of one of numba's samplers, which is NaN where it is not reached.

    A sampler may never end on a NaN, which an arm of an `if` that is not taken often holds.
    """

    def draw(x: tuple[float, ...]) -> float:
        total = 0.0
        for value in x:
            total += value
        return one(*x[1:]) if x[0] and math.isfinite(total) else math.nan

    return Leaf(draw, packed=1 + count)


def _draw(function: Callable, *args: Item, size: Any = None, **named: Item) -> Array:
    """Stand in for a function that draws, and return its node as a number or an array."""
    if _DRAWS.get().of_numbers and len(_DRAWS.get().made) >= _MOST_DRAWS:
        raise Unreadable
    distribution = DISTRIBUTIONS[function]
    signature = inspect.signature(distribution.mean)
    count = len(signature.parameters)
    if len(args) > count:
        size = args[count:] if function in (np.random.rand, np.random.randn) else args[count]
    if function is np.random.randint and len(args) == 1 and not named:
        args = (0, *args)
    try:
        given = signature.bind(*args[:count], **named)
    except TypeError:
        refuse(f"{function.__name__} with these arguments")
    given.apply_defaults()
    operands = [node_of(x) for x in given.arguments.values()]
    shapes = [x.shape for x in operands]
    shape = np.broadcast_shapes(*shapes) if size is None else np.empty(size).shape
    operands = [x.broadcast(shape) for x in operands]
    is_reached = CONDITION.get() or graph.known(1)
    if distribution.is_own:
        draw = Draw(_leaf(distribution.sampler), name=distribution.name)
        node = Node.of(draw, [uniforms(shape), *operands])
        _DRAWS.get().made[node] = is_reached
    else:
        draw = Draw(_guarded(distribution.sampler, count), serial_number(), distribution.name)
        node = Node.of(draw, [is_reached.broadcast(shape), *operands])
    return Array.of(node, int if distribution.is_count else float).as_python()


_leaf = functools.cache(Leaf)


def of_another_kind(function: Callable, *args: Item, **named: Item) -> NoReturn:
    """Stand in for a draw that is not in the table. The interpreter then has numba compile it."""
    raise Unknown(f"{function.__name__} cannot be drawn here; use np.random.binomial and its like")


STAND_INS: dict[Callable, Callable] = {
    **{function: functools.partial(_draw, function) for function in DISTRIBUTIONS},
    **dict.fromkeys(SEEDING, _seed),
    exits.exits: functools.partial(exits.drawn_with, functools.partial(_draw, np.random.binomial)),
}

"""Random draws on stand-ins: fastepi's own, or else numba's, for one element at a time."""

import functools
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...kernels import exits
from .. import graph
from ..distributions import DISTRIBUTIONS, SEEDING
from ..graph import Node, Shape
from ..routine import Routine
from ..sampling import UNIFORM, Draw
from ..ufuncs import Compiled
from .array import CONDITION, Array, Unknown, Unreadable, node_of, refuse, settled
from .dtypes import as_written

_TESTS = (
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.logical_and, np.logical_or, np.logical_not, np.fmin, np.fmax, graph.Op.CALL),
)


@dataclass
class Draws:
    """Those of one run of a function."""

    most: float  # calls of fastepi's own
    uniforms: int = 0
    by_numba: int = 0
    is_seeded: bool = False  # then every step would draw the same, so the numbers are known
    made: dict[Node, Node] = field(default_factory=dict)  # fastepi's own, and where each is reached

    def failure(self, results: Sequence[Node]) -> Node | None:
        """0, or NaN if a draw has failed whose NaN a test could hide from the results."""
        tested: set[Node] = set()
        for node in reversed(list(graph.in_sequence(results))):
            if node.op is np.where:
                tested.add(node.args[0])
            elif node in tested or node.op in _TESTS or type(node.op) is Compiled:
                tested.update(node.args)
        faults = [
            graph.where(is_reached, as_written(np.multiply, draw, 0), 0)
            for draw, is_reached in self.made.items()
            if draw in tested
        ]
        return graph.folded(np.add, graph.joined(faults)) if faults else None


_DRAWS: ContextVar[Draws] = ContextVar("draws")


@contextmanager
def counted(most: float = math.inf) -> Iterator[Draws]:
    token = _DRAWS.set(Draws(most))
    try:
        yield _DRAWS.get()
    finally:
        _DRAWS.reset(token)


def are_of_a_run() -> bool:
    """Whether a function of numbers is being read in order to be stepped, and not analysed."""
    return (drawn := _DRAWS.get(None)) is not None and drawn.most < math.inf


def uniforms(shape: Shape) -> Node:
    """Ones that no other draw of this rule has."""
    first = _DRAWS.get().uniforms
    _DRAWS.get().uniforms += math.prod(shape)
    return graph.argument(f"{UNIFORM}{first:09}", shape)


def serial_number() -> int:
    """It keeps two of numba's draws with the same arguments apart."""
    _DRAWS.get().by_numba += 1
    return _DRAWS.get().by_numba


def _seed(function: Callable, *args: Any) -> None:
    _DRAWS.get().is_seeded = True
    function(*args)


def _guarded(one: Callable, count: int) -> Routine:
    """A sampler may never end on NaN, which an arm of an `if` that is not taken often holds."""

    def draw(x: tuple[float, ...]) -> float:
        total = 0.0
        for value in x:
            total += value
        return one(*x[1:]) if x[0] and math.isfinite(total) else math.nan

    return Routine(draw, tuples={"x": 1 + count})


def _draw(function: Callable, *args: Any, size: Any = None, **named: Any) -> Any:
    if _DRAWS.get().is_seeded:
        return function(*settled(args), **named, **({} if size is None else {"size": size}))
    if len(_DRAWS.get().made) >= _DRAWS.get().most:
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
        draw = Draw(_routine(distribution.sampler), name=distribution.name)
        node = Node.of(draw, [uniforms(shape), *operands])
        _DRAWS.get().made[node] = is_reached
    else:
        draw = Draw(_guarded(distribution.sampler, count), serial_number(), distribution.name)
        node = Node.of(draw, [is_reached.broadcast(shape), *operands])
    return Array.of(node, int if distribution.is_count else float).as_python()


_routine = functools.cache(Routine)


def of_another_kind(function: Callable, *args: Any, **named: Any) -> Any:
    """Drawn now, its number would be the same in every step. The interpreter compiles the call."""
    if _DRAWS.get().is_seeded:
        return function(*settled(args), **named)
    raise Unknown(f"{function.__name__} cannot be drawn here; use np.random.binomial and its like")


STAND_INS: dict[Callable, Callable] = {
    **{function: functools.partial(_draw, function) for function in DISTRIBUTIONS},
    **{function: functools.partial(_seed, function) for function in SEEDING},
    exits.exits: functools.partial(exits.drawn_with, functools.partial(_draw, np.random.binomial)),
}

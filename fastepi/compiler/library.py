"""Operators and library functions on stand-ins for numbers, and opaque calls for all the rest."""

import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import graph, traceable
from .graph import Node, Op
from .routine import Routine
from .tracing import CONDITION, Array, elementwise, is_traced, node_of, where

# Methods that change the list or the array that they belong to.
CHANGING = "append", "extend", "insert", "pop", "remove", "reverse", "clear", "fill", "sort"
_BITWISE = {operator.and_, operator.or_, operator.invert, np.bitwise_and, np.bitwise_or, np.invert}
_TRUTHS = {
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
    *(np.logical_and, np.logical_or, np.logical_not, np.isnan, np.isinf, np.isfinite),
}


class Unreadable(Exception):
    """This code cannot be turned into a graph."""


def bound(fn: Callable, args: Sequence, keywords: dict) -> list:
    """A value for each of its parameters, in order."""
    call = inspect.signature(fn).bind(*args, **keywords)
    call.apply_defaults()
    return list(call.arguments.values())


def call(fn: Callable, args: Sequence, keywords: dict) -> Any:
    """Raises if `fn` cannot take these stand-ins."""
    given = [*args, *keywords.values()]
    if is_traced(given):
        if any(isinstance(x, type | np.dtype) and np.dtype(x) != float for x in given):
            raise Unreadable  # the graph has floats alone
        if fn in _BITWISE and not all(_is_truth(node_of(x)) for x in args):
            raise Unreadable
        fn = _OF_NUMBERS.get(fn, fn)
    return traceable.stand_in(fn)(*args, **keywords)


def _is_truth(node: Node) -> bool:
    if node.op is np.where:
        return all(map(_is_truth, node.args[1:]))
    return node.op in _TRUTHS or node.is_all(0) or node.is_all(1)


def item(container: Any, index: Any) -> Any:
    if not is_traced(index):
        return container[index]
    if is_traced(container):
        chosen = Array.of(graph.known(np.nan))
        for k, element in enumerate(container):
            chosen = where((index == k) | (index == k - len(container)), element, chosen)
        return chosen
    if isinstance(index, tuple):
        return opaque(lambda table, i, j: table[int(i), int(j)], [container, *index], {})
    return opaque(lambda table, i: table[int(i)], [container, index], {})


def _interp(x: Array, xs: Sequence[float], ys: Sequence[float]) -> Array:
    """Only the search for the piece is opaque."""
    edges, values = np.array(xs, dtype=float), np.array(ys, dtype=float)
    slopes = np.concatenate([[0], np.nan_to_num(np.diff(values) / np.diff(edges)), [0]])
    found = opaque(np.searchsorted, [edges, x, "right"], {})
    piece = Array.of(graph.held(node_of(found), node_of(x)))
    left, start = (item(np.append(table[0], table), piece) for table in (edges, values))
    return start + item(slopes, piece) * (x - left)


_OF_NUMBERS: dict[Callable, Callable] = {
    **dict.fromkeys((float, np.float64), lambda x: x),
    **dict.fromkeys((int, np.int64), lambda x: elementwise(np.trunc, x)),
    **dict.fromkeys((round, np.round), lambda x: elementwise(np.rint, x)),
    **dict.fromkeys((bool, operator.truth), lambda x: x if _is_truth(node_of(x)) else x != 0),
    operator.not_: lambda x: x == 0,
    operator.contains: lambda items, x: sum(x == other for other in items) > 0,
    divmod: lambda a, b: (a // b, a % b),
    np.interp: _interp,
    **traceable.BUILT_IN,
}


def opaque(fn: Callable, args: Sequence, keywords: dict) -> Any:
    """Compile the call as it stands, with its known arguments written in."""
    scope: dict[str, Any] = {"fn": fn, "__name__": "__main__"}
    unknown: list[Array] = []

    def written(x: Any) -> str:
        if isinstance(x, Array) and not x.ndim:
            unknown.append(x)
            return f"x[{len(unknown) - 1}]"
        if is_traced(x) and type(x) is tuple:
            return f"({', '.join(map(written, x))},)"
        if is_traced(x):  # it could be changed, or be read by name
            raise Unreadable
        name = f"known{len(scope)}"
        scope[name] = x
        return name

    parts = [*map(written, args), *(f"{name}={written(x)}" for name, x in keywords.items())]
    wrapper = eval(f"lambda x: fn({', '.join(parts)})", scope)
    routine = Routine(wrapper, None, {"x": len(unknown)}, must_end=True)
    results = tuple(map(Array.of, called(routine, [tuple(unknown)])))
    return results if routine.compile().facts["returns_tuple"] else results[0]


def called(routine: Routine, args: Sequence) -> list[Node]:
    """Its results, which depend on all of its arguments. It runs only where the code reaches it."""
    numbers = [node_of(x) for arg in args for x in (arg if isinstance(arg, tuple) else [arg])]
    results = Array.of(
        Node.of(Op.CALL, [CONDITION.get() or graph.known(1), *numbers], (routine.returns,), routine)
    )
    return [node_of(result) for result in results]

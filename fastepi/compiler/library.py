"""For the interpreter: library functions on stand-ins, and opaque calls for all the rest."""

import inspect
import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from . import graph, looped_draws
from .graph import Node, Op
from .routine import Routine
from .tracing import draws, selections, traceable
from .tracing.array import (
    CONDITION,
    Array,
    Unreadable,
    as_array,
    is_traced,
    node_of,
    refuse_either_dtype,
    settled,
)


def undecided(what: str) -> Unreadable:
    return Unreadable(
        f"a condition that is not known until the run decides {what}; use np.where, or move this "
        "into a helper that takes single numbers"
    )


def bound(fn: Callable, args: Sequence, keywords: dict) -> list:
    """A value for each of its parameters, in order."""
    call = inspect.signature(fn).bind(*args, **keywords)
    call.apply_defaults()
    return list(call.arguments.values())


def call(fn: Callable, args: Sequence, keywords: dict) -> Any:
    """Raises if `fn` cannot take these stand-ins."""
    if is_traced([args, list(keywords.values())]):
        fn = _OF_STAND_INS.get(fn, fn)
    return traceable.stand_in(traceable.BUILT_IN.get(fn, fn))(*args, **keywords)


def item(container: Any, index: Any) -> Any:
    index = settled(index)
    if isinstance(index, Array) and isinstance(container, list | tuple):
        index = index.astype(int)  # True is no mask here, but 1
    if is_traced(index) and isinstance(container, list | tuple | np.ndarray):
        return selections.item(container, index)
    return traceable.stand_in(container)[index]


def _converted(dtype: type) -> Callable[[Array], Array]:
    def converted(x: Array) -> Array:
        if x.size != 1:
            raise ValueError(
                f"an array of shape {x.shape} stands where one {dtype.__name__} must; "
                "use np.where, .any() or .all(), with & and | between conditions"
            )
        return x.reshape(()).astype(dtype).as_python()

    return converted


def _is(a: Any, b: Any) -> Any:
    """There is one True and one False, and NumPy has one of each of its own."""
    if a is b or not all(isinstance(x, Array | bool | np.bool_) for x in (a, b)):
        return a is b
    a, b = as_array(a), as_array(b)
    if any(x.memory.narrower and x.narrowest.kind == "b" for x in (a, b)):
        refuse_either_dtype()
    are_alike = a.dtype == b.dtype == bool and a.ndim == b.ndim == 0 and a.is_python == b.is_python
    return (a == b).as_python() if are_alike else False


_OF_STAND_INS: dict[Callable, Callable] = {
    **{dtype: _converted(dtype) for dtype in (float, int, bool)},
    **{dtype: operator.methodcaller("astype", dtype) for dtype in (np.float64, np.int64)},
    operator.is_: _is,
    operator.is_not: lambda a, b: _is(a, b) ^ True,
    operator.truth: _converted(bool),
    operator.not_: lambda x: ~_converted(bool)(x),
    operator.contains: lambda items, x: sum(x == other for other in items) > 0,
}


def opaque(fn: Callable, args: Sequence, keywords: dict) -> Any:
    """Compile the call as it stands, with its known arguments written in."""
    scope: dict[str, Any] = {"fn": fn, "__name__": "__main__"}
    unknown: list[Array] = []

    def written(x: Any) -> str:
        if isinstance(x, Array) and not x.ndim:
            unknown.append(x)
            number = f"x[{len(unknown) - 1}]"
            return {"b": f"{number} != 0", "i": f"int({number})"}.get(x.dtype.kind, number)
        if is_traced(x) and type(x) is tuple:
            return f"({', '.join(map(written, x))},)"
        if is_traced(x):  # it could be changed, or be read by name
            raise Unreadable
        name = f"known{len(scope)}"
        scope[name] = x
        return name

    parts = [*map(written, args), *(f"{name}={written(x)}" for name, x in keywords.items())]
    wrapper = eval(f"lambda x: fn({', '.join(parts)})", scope)
    if routine := _with_own_draws(wrapper, len(unknown)):
        u = graph.where(CONDITION.get() or graph.known(1), draws.uniforms(()), np.nan)
        unknown.append(Array.of(u))
    elif draws.are_of_a_run():
        routine = Routine(_where_reached(wrapper), None, {"x": len(unknown) + 1})
        unknown.append(Array.of(CONDITION.get() or graph.known(1)))
    routine = routine or Routine(wrapper, None, {"x": len(unknown)}, must_end=True)
    nodes = called(routine, [tuple(unknown)], draws.serial_number() if routine.is_random else 1)
    results = tuple(Array.of(node).as_python() for node in nodes)
    return results if routine.compile().facts["returns_tuple"] else results[0]


def _where_reached(fn: Callable) -> Callable:
    """A run's loops may be of any length, so a lane that takes the other arm must stay out."""

    def guarded(x: tuple[float, ...]) -> Any:
        if not x[-1]:
            raise ValueError
        return fn(x)

    return guarded


def _with_own_draws(fn: Callable, count: int) -> Routine | None:
    """It takes a uniform number after the others. None if fastepi's draws have no part in it."""
    copier = looped_draws.WithOwnDraws()
    copy = copier.function(fn)
    if not copier.may_draw:
        return None

    def drawing(x: tuple[float, ...]) -> Any:
        looped_draws.begin(x[-1])
        return copy(x)

    with suppress(TypeError):  # as for a draw with size=, which numba's own can make
        if Routine(copy, None, {"x": count}).compile().facts["has_own_draws"]:
            return Routine(drawing, None, {"x": count + 1})
    return None


def called(routine: Routine, args: Sequence, serial_number: int = 1) -> list[Node]:
    """Its results, which depend on all of its arguments. It runs only where the code reaches it."""
    numbers = [node_of(x) for arg in args for x in (arg if isinstance(arg, tuple) else [arg])]
    is_reached = (CONDITION.get() or graph.known(1)) * serial_number
    results = Array.of(Node.of(Op.CALL, [is_reached, *numbers], (routine.returns,), routine))
    return [node_of(result) for result in results]

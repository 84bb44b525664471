"""For the interpreter: library functions on stand-ins, and opaque calls for all the rest.

A *stand-in* is an `Array`, whose values are not known yet and whose operations build a graph.
`is_traced(x)` says whether x is or holds one. An *opaque call* is one whose code is not made into a
graph: numba compiles it as a whole, as a `Leaf`.
"""

import functools
import inspect
import itertools
import operator
from collections.abc import Callable, Sequence

import numpy as np

from ..graph import graph
from ..graph.graph import Node, Op
from ..jit import looped_draws
from ..jit.leaf import Leaf
from . import draws, selections, traceable
from .array import (
    CONDITION,
    Array,
    Item,
    Unreadable,
    is_traced,
    leaves,
    node_of,
    settled,
)


def undecided(what: str) -> Unreadable:
    """Return the error which says that `what` depends on an `if` that only the run can decide."""
    return Unreadable(
        f"a condition that is not known until the run decides {what}; use np.where, or move this "
        "into a helper that takes single numbers"
    )


def bound(fn: Callable, args: Sequence, keywords: dict) -> list:
    """Return a value for each of a function's parameters, in order."""
    call = inspect.signature(fn).bind(*args, **keywords)
    call.apply_defaults()
    return list(call.arguments.values())


def call(fn: Callable, args: Sequence, keywords: dict) -> object:
    """Return the result of a library's function, by way of its version for stand-ins if it has one.

    It raises if the function cannot take the stand-ins that it is given.
    """
    if is_traced([args, list(keywords.values())]):
        fn = _OF_STAND_INS.get(fn, fn)
    return traceable.stand_in(traceable.BUILT_IN.get(fn, fn))(*args, **keywords)


def item(container: object, index: object) -> object:
    """Return `container[index]`, of which either may be or hold a stand-in."""
    index = settled(index)
    if isinstance(index, Array) and isinstance(container, list | tuple):
        index = index.astype(int)  # True is no mask here, but 1
    if is_traced(index) and isinstance(container, list | tuple | np.ndarray):
        return selections.item(container, index)
    return traceable.stand_in(container)[index]


def _converted(dtype: type) -> Callable[[Array], Array]:
    """Return a version of `float`, `int` or `bool` that takes a stand-in with one element."""

    def converted(x: Array) -> Array:
        if x.size != 1:
            raise ValueError(
                f"an array of shape {x.shape} stands where one {dtype.__name__} must; "
                "use np.where, .any() or .all(), with & and | between conditions"
            )
        return x.reshape(()).astype(dtype).as_python()

    return converted


def _is(a: object, b: object) -> bool:
    """Return `a is b`, or raise if one is an unknown truth value and the other is not None."""
    if (
        a is not None
        and b is not None
        and any(isinstance(x, Array) and x.dtype == bool for x in (a, b))
    ):
        raise Unreadable("`is` cannot test a state or a parameter; use == or the value itself")
    return a is b


_OF_STAND_INS: dict[Callable, Callable] = {
    **{dtype: _converted(dtype) for dtype in (float, int, bool)},
    **{dtype: operator.methodcaller("astype", dtype) for dtype in (np.float64, np.int64)},
    operator.is_: _is,
    operator.is_not: lambda a, b: not _is(a, b),
    operator.truth: _converted(bool),
    operator.not_: lambda x: ~_converted(bool)(x),
    operator.contains: lambda items, x: sum(x == other for other in items) > 0,
}


def opaque(fn: Callable, args: Sequence, keywords: dict, returns: int | None = None) -> Item:
    """Return stand-ins for the results of `fn(*args, **keywords)`, which numba compiles as a leaf.

    They are one number or a tuple, as `fn` returns them. `returns` is how many there must be, or
    None for any count. Arguments that are no stand-ins are compiled in as constants, and every
    result counts as depending on all the others. The call is needed only where the enclosing `if`s
    hold.
    """
    scope: dict[str, object] = {"fn": fn, "__name__": "__main__"}
    unknown: list[Array] = []

    def written(x: object) -> str:
        """Return the source text of an argument, for a wrapper that takes one tuple `x` of floats.

        A stand-in is added to `unknown` and read from that tuple, and a constant is added to
        `scope`.
        """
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
    make = functools.partial(Leaf, returns=returns, blame=fn if hasattr(fn, "__code__") else None)
    leaf = _with_own_draws(wrapper, len(unknown), make) or make(wrapper, packed=len(unknown))
    facts, operands = leaf.compile().facts, list(map(node_of, unknown))
    operands += [draws.uniforms(())] if leaf.has_own_draws else []
    # The serial number keeps two random calls with the same arguments from becoming one node.
    is_reached = (CONDITION.get() or graph.known(1)) * (
        draws.serial_number() if leaf.is_random else 1
    )
    call = Array.of(Node.of(Op.CALL, [is_reached, *operands], (facts["returns"],), leaf))
    return tuple(x.as_python() for x in call) if facts["returns_tuple"] else call[0].as_python()


def wholes_among(results: Item) -> list[Array]:
    """Return those results of an `opaque` call that Python would hold as whole numbers."""
    numbers = list(leaves([results]))
    (call,) = node_of(numbers[0]).args  # each is an element of the one node, whose data is the leaf
    return list(itertools.compress(numbers, call.data.compile().facts["are_whole"]))


def _with_own_draws(fn: Callable, count: int, make: Callable[..., Leaf]) -> Leaf | None:
    """Return a leaf of `fn` with fastepi's seeded draws for NumPy's, or None if it has none.

    `fn` takes one tuple of `count` floats, and the leaf takes a uniform number after those.
    `make(function, packed=n)` makes the leaf of a function of n floats. It also returns None if
    `fn` sets a seed, or compiles only with numba's own draws.
    """
    copier = looped_draws.WithOwnDraws()
    copy = copier.function(fn)

    def drawing(x: tuple[float, ...]) -> object:
        looped_draws.begin(x[-1])
        return copy(x)

    try:
        if copier.may_draw and make(copy, packed=count).has_own_draws:
            return make(drawing, packed=count + 1)
    except TypeError as error:  # numba's own draws can do more, such as take size=
        try:
            make(fn, packed=count).compile()
        except TypeError:
            raise error from None
    return None

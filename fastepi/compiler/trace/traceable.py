"""A copy of a user's function in which math, NumPy and Python's own functions accept stand-ins.

A *stand-in* for a value is an `Array`, whose numbers are not known yet and whose operations build a
graph. `is_traced(x)` says whether x is or holds one. The stand-in for a function is one that
accepts those, and `FUNCTIONS` has NumPy's. NumPy hands most of its calls to an `Array` by itself,
and this file deals with the rest. `as_python()` marks a result as a Python number, and not NumPy's.
"""

import dis
import functools
import itertools
import math
import random
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types

from ..graph import graph
from ..graph.distributions import is_a_draw
from ..source.declaration import DECLARATION
from ..source.snapshot import Freezer, codes_of, from_library
from . import draws, moves
from .array import (
    FUNCTIONS,
    UNKNOWNS,
    Array,
    Item,
    Unknown,
    Unreadable,
    as_array,
    is_traced,
    leaves,
    with_narrower,
)
from .elementwise import applied, of_math, of_numbers
from .selections import Selected

_MODULES = math, random, np, np.random, np.linalg
# What these make of floats can be assigned states without the interpreter, which is slower.
_NEW_ARRAYS = np.zeros, np.ones, np.empty


def traceable(fn: Callable[..., Item]) -> Callable[..., Item]:
    """Return a copy of `fn` whose libraries and built-in functions accept stand-ins."""
    return _StandIns().function(fn)


@contextmanager
def nothing_hidden() -> Iterator[None]:
    """Raise again an `Unknown` that an `except` in the user's code has caught within `with`.

    Otherwise the graph would be that of the `except` arm, which no run with real values takes.
    """
    raised: list[Unknown] = []
    token = UNKNOWNS.set(raised)
    try:
        yield
    finally:
        UNKNOWNS.reset(token)
    for error in raised:  # a traceback starts at the frame that has caught its error
        if error.__traceback__ and is_users(error.__traceback__.tb_frame):
            raise error


def is_users(frame: FrameType) -> bool:
    """Say whether a frame runs the user's code, whose copies are all in the module "__main__"."""
    return frame.f_globals.get("__name__") == "__main__"


def tests_identity(fn: Callable) -> bool:
    """Say whether a function or one of its helpers uses `is`, other than in `is None`.

    Such a function must be interpreted, since Python would compare the stand-in and not its value.
    """
    pairs = (x for code in codes_of(fn) for x in itertools.pairwise(dis.get_instructions(code)))
    return any(op.opname == "IS_OP" and last.argval is not None for last, op in pairs)


def takes_floats(fn: Callable) -> bool:
    """Say whether all the types that a helper's numba decorator declares, if any, are float64.

    Any other type would round the helper's numbers, which a graph of its code would not do.
    """
    declaration = getattr(fn, DECLARATION, None)
    if declaration is None:
        return True
    kinds = [kind for s in declaration.signatures for kind in (*s.args, s.return_type)]
    kinds += declaration.options.get("locals", {}).values()
    return all(getattr(kind, "dtype", kind) == types.float64 for kind in kinds)


class _StandIns(Freezer):
    """Copies a function, with a stand-in for each function of a library that needs one."""

    def value(self, value: object, names: frozenset[str]) -> object:
        """Return what the copy reads in place of `value`, a global or a variable of a closure.

        `names` are the globals and attributes that the function's code names.
        """
        replacement = stand_in(value)
        return super().value(value, names) if replacement is value else replacement

    def finish(self, twin: FunctionType, original: Callable) -> Callable:
        """Return `twin`, the copy of `original`, with stand-ins for built-ins such as `min`.

        It raises `Unknown` if numba's decorator on the original declares integers.
        """
        for signature in getattr(getattr(original, DECLARATION, None), "signatures", ()):
            if any(isinstance(x, types.Integer) for x in (*signature.args, signature.return_type)):
                raise Unknown(f"{twin.__name__} is declared for integers; give it single numbers")
        twin.__globals__.update({old.__name__: new for old, new in BUILT_IN.items()})
        return twin


def stand_in(thing: Any) -> Any:
    """Return the stand-in for a module or a function of a library, and anything else as it is."""
    if any(thing is module for module in _MODULES):
        twin = ModuleType(thing.__name__)
        vars(twin)["__getattr__"] = lambda name: stand_in(getattr(thing, name))
        return twin
    if thing is np.r_ or thing is np.c_:
        return moves.Joiner(thing)
    if not callable(thing) or type(thing).__hash__ is None or isinstance(thing, np.ufunc):
        return thing
    if thing is np.isscalar or thing is np.iterable:
        return _of_its_type(thing)
    if thing in draws.STAND_INS:
        return draws.STAND_INS[thing]
    if is_a_draw(thing):
        return functools.partial(draws.of_another_kind, thing)
    if thing in FUNCTIONS or thing in _NEW_ARRAYS:
        return functools.partial(_numpys, thing)
    if getattr(thing, "__module__", None) == "math" and from_library(thing):
        return functools.partial(_maths, thing)
    return thing


def _numpys(function: Callable, *args: Item, **options: Item) -> Item:
    """Return the result of a NumPy function, by its stand-in if an argument is or holds an `Array`.

    A new array of floats from `np.zeros`, `np.ones` or `np.empty` is returned as an `Array`, so
    that states can be assigned to it. That from `np.empty` is full of NaN.
    """
    given = list(leaves([args, list(options.values())]))
    if selected := [x for x in given if isinstance(x, Selected)]:  # x[mask], for an unknown mask
        return selected[0].__array_function__(function, (), args, options)
    if function in FUNCTIONS and is_traced(given):
        # `with_narrower` notes on the result if its dtype depends on an earlier `if`.
        return with_narrower(FUNCTIONS[function](*args, **options), function, args, options)
    result = function(*args, **options)
    if function not in _NEW_ARRAYS or result.dtype != float:
        return result
    return Array.of(graph.known(np.full_like(result, math.nan) if function is np.empty else result))


def _maths(function: Callable, *args: Any) -> Item:
    """Return the result of a function of `math`, by its stand-in if an argument is an `Array`."""
    if function in (math.fsum, math.prod):
        args = (items := list(args[0]),)
        if is_traced(items):
            return sum(items) if function is math.fsum else math.prod(items)
    return of_math(function, *args) if is_traced(args) else function(*args)


def _extreme(ufunc: np.ufunc, built_in: Callable[..., Item]) -> Callable[..., Item]:
    """Return the stand-in for `built_in`, which is Python's `min` or `max`.

    It combines stand-ins two at a time by `ufunc`, which is `np.minimum` or `np.maximum`.
    """

    def extreme(*args: Any, **options: Item) -> Item:
        items = list(args[0] if len(args) == 1 else args)
        if options or not is_traced(items):
            return built_in(items, **options)
        are_python = all(as_array(x).is_python for x in items)
        return functools.reduce(
            functools.partial(of_numbers if are_python else applied, ufunc), items
        )

    return extreme


def _sum(items: Iterable, start: Any = 0) -> Item:
    """Stand in for Python's `sum`. An `Array` is summed along its first axis, in one operation."""
    is_array = isinstance(items, Array)
    return start + items.sum(0) if is_array else sum(items, start)  # type: ignore[attr-defined]


def _whether(combine: Callable, built_in: Callable[[Iterable], bool]) -> Callable[..., Item]:
    """Return the stand-in for `built_in`, which is Python's `any` or `all`.

    For stand-ins it calls `combine`, which is `np.any` or `np.all`.
    """

    def whether(items: Iterable) -> Item:
        if isinstance(items, Array):
            return combine(items).as_python()
        items = list(items)
        return combine(as_array(items)).as_python() if is_traced(items) else built_in(items)

    return whether


def _of_its_type(ask: Callable[..., bool]) -> Callable[..., bool]:
    """Return the stand-in for `ask(x, ...)`, a question about x's type such as `isinstance`.

    If x is an `Array`, the question is put to zeros of the type that it stands for. If that type
    depends on an `if`, it raises `Unreadable`.
    """

    def asked(x: object, *args: object) -> bool:
        if type(x) is Array and x.memory.narrower:
            raise Unreadable(f"{ask.__name__} depends on an `if` here; give both arms one type")
        example = np.zeros((1,) * x.ndim, x.dtype)[()] if isinstance(x, Array) else x
        return ask(example.item() if getattr(x, "is_python", False) else example, *args)  # type: ignore[attr-defined]

    return asked


def _no_print(*args: Item, **options: Item) -> None:
    raise TypeError("print cannot show values from inside a sweep; save them with fe.simulate")


BUILT_IN: dict[Callable, Callable] = {
    min: _extreme(np.minimum, min),
    max: _extreme(np.maximum, max),
    any: _whether(np.any, any),
    all: _whether(np.all, all),
    sum: _sum,
    isinstance: _of_its_type(isinstance),
    hasattr: _of_its_type(hasattr),
    print: _no_print,
}
